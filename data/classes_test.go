package data

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/acvi-project/acvi/internal/fault"
)

// The pictures are 0.png, 1.png, … in the folders. "second" is what edition 2 read; "" is the same as now.
func TestATableThatNamesThePicturesIsTheirList(t *testing.T) {
	const flat, nested = "train train train", "train/a train/b train/c val val"
	type lists = map[string]string
	records := func(fields ...string) (lines string) {
		for i, field := range fields {
			lines += fmt.Sprintf("{\"file_name\": \"%d.png\", %s}\n", i, field)
		}
		return lines
	}
	captions := strings.Split(headings(`"text": "picture %d"`, 21), ",")
	for name, c := range map[string]struct {
		folders           string
		lists             lists
		now, second, note string
	}{
		"any heading":      {flat, lists{"l.csv": "id,breed\n0,pug\n1,akita\n2,pug"}, "[akita pug] [1 2]", "3", `column "breed"`},
		"label first":      {flat, lists{"l.csv": "level;photo\n1;0\n0;1\n1;2"}, "[0 1] [1 2]", "3", ""},
		"row numbers":      {flat, lists{"l.csv": ",image,kind\n0,2,a\n1,0,b\n2,1,b"}, "[a b] [1 2]", "3", ""},
		"title":            {flat, lists{"l.csv": "Pets, May\nphoto,kind\n9.png,c\n0.png,a\n1.png,b\n2.png,b"}, "[a b] [1 2]", "3", `column "kind"`},
		"one-hot":          {flat, lists{"l.csv": "image,MEL,BCC,AK\n0,1.0,0,0\n1,0,1,0\n2,0,1,"}, "[MEL BCC AK] [1 2 0]", "3", ""},
		"several hot":      {flat, lists{"l.csv": "image,a,b\n0,1,1\n1,0,1\n2,1,0"}, "3", "", "line 2"},
		"several columns":  {flat, lists{"l.csv": "image,dx,age\n0,a,1\n1,b,2\n2,a,3"}, "3", "", `headed "label"`},
		"GTSRB":            {flat, lists{"l.csv": "Width,ClassId,Path\n9,4,train/0.png\n9,5,train/1.png\n9,4,train/2.png"}, "[4 5] [2 1]", "3", ""},
		"absolute paths":   {flat, lists{"meta/l.txt": "C:\\x\\train\\0.png a\n/x/train/1.png b\n./train/2.png a"}, "[a b] [2 1]", "3", ""},
		"boxes and prose":  {flat, lists{"labels/0.txt": "0 1\n1 2\n2 2", "notes.txt": "\"Hello"}, "3", "", ""},
		"the headed wins":  {flat, lists{"a.csv": "id,age\n0,5\n1,6\n2,7", "b.csv": "id,label\n0,a\n1,b\n2,a"}, "[a b] [2 1]", "", ""},
		"lists as splits":  {"x x x", lists{"train.txt": "0.png a\n1.png b", "val.txt": "2.png b"}, "[a b] [1 1] | [0 1]", "3", ""},
		"column of splits": {"x x x", lists{"l.csv": "file,label,split\n0.png,a,train\n1.png,b,train\n2.png,b,test"}, "[a b] [1 1] | [0 1]", "[a b] [1 2]", ""},
		"labels headed id": {flat, lists{"l.csv": "Image,Id\n0.png,w_a\n1.png,w_b\n2.png,w_a"}, "[w_a w_b] [2 1]", "3", ""},
		"just ids":         {flat, lists{"l.csv": "Image,Id\n0.png,7\n1.png,8\n2.png,9"}, "3", "", ""},
		"other endings":    {flat, lists{"l.csv": "photo,kind\n0.jpg,a\n1.jpg,b\n2.jpg,b"}, "[a b] [1 2]", "3", ""},
		"names as splits":  {"a a b b", lists{"meta/test.txt": "a/0\nb/2"}, "[a b] [1 1] | [1 1]", "[a b] [2 2]", "splits from the lists"},
		"no test labels":   {"x x x", lists{"train.csv": "id,kind\n0,a\n1,b", "test.csv": "id\n2"}, "[a b] [1 1] | 1", "3", ""},
		"labels, no names": {"a a b b", lists{"y_test.txt": "0\n1\n1"}, "[a b] [2 2]", "", ""},
		"only a test list": {"x x", lists{"x/val.txt": "0.png a\n1.png b"}, "[a b] [1 1]", "2", ""},
		"numbers in text":  {nested, lists{"val.txt": "3.png 0\n4.png 2"}, "[a b c] [1 1 1] | [1 0 1]", "[a b c] [1 1 1] | 2", `only the training split has images of "b"`},
		"numbers from 1":   {nested, lists{"val.csv": "file,label\n3.png,1\n4.png,3"}, "[a b c] [1 1 1] | [1 0 1]", "[1 3 a b c] [0 0 1 1 1] | [1 1 0 0 0]", "from 1"},
		"too large":        {nested, lists{"val.txt": "3.png 0\n4.png 3"}, "refused", "[a b c] [1 1 1] | 2", ""},
		"train list's own": {nested, lists{"train.txt": "a/0.png 2\nb/1.png 0\nc/2.png 1", "val.txt": "3.png 0\n4.png 0"}, "[a b c] [1 1 1] | [0 2 0]", "[a b c] [1 1 1] | 2", ""},
		"string order":     {"train/c2 train/c10 val", lists{"val.txt": "2.png 0"}, "[c2 c10] [1 1] | [0 1]", "[c2 c10] [1 1] | 1", "string order"},
		"padded folders":   {"train/01 train/02 train/03 val", lists{"val.txt": "3.png 02"}, "[01 02 03] [1 1 1] | [0 1 0]", "[01 02 03] [1 1 1] | 1", ""},
		"any key":          {flat, lists{"train/metadata.jsonl": records(`"breed": "pug"`, `"breed": "akita"`, `"breed": "pug"`)}, "[akita pug] [1 2]", "3", `key "breed"`},
		"a headed key":     {flat, lists{"metadata.jsonl": records(`"class": 1, "age": 5`, `"class": 0, "age": 6`, `"class": 1, "age": 7`)}, "[0 1] [1 2]", "3", ""},
		"several keys":     {flat, lists{"metadata.jsonl": records(`"a": 1, "b": 5`, `"a": 0, "b": 6`, `"a": 1, "b": 7`)}, "3", "", ""},
		"boxes in JSON":    {flat, lists{"metadata.jsonl": records(`"objects": [1]`, `"objects": [2]`, `"objects": [1]`)}, "3", "", ""},
		"captions in JSON": {strings.Repeat("x ", len(captions)), lists{"metadata.jsonl": records(captions...)}, "21", "", "as with captions"},
		"a caption twice":  {strings.Repeat("x ", 22), lists{"metadata.jsonl": strings.ReplaceAll(records(append(captions, captions[0])...), "text", "about")}, "22", "", "as with captions"},
		"a few captions":   {flat, lists{"metadata.jsonl": records(captions[:3]...)}, "3", "", "as with captions"},
		"many endings":     {flat, lists{"l.csv": "id,breed\n" + "0" + strings.Repeat(".png", 9) + ",pug"}, "3", "", ""},
		"a key, folders":   {"p p q", lists{"metadata.jsonl": records(`"by": "a"`, `"by": "b"`, `"by": "b"`)}, "[p q] [2 1]", "", "groups the pictures otherwise"},
		"label, folders":   {"p p q", lists{"l.csv": "file,label\n0.png,a\n1.png,b\n2.png,b"}, "[a b] [1 2]", "[p q] [2 1]", "not the classes"},
		"author, folders":  {"p p q", lists{"l.csv": "file,author\n0.png,a\n1.png,b\n2.png,b"}, "[p q] [2 1]", "", "groups the pictures otherwise"},
	} {
		content := files{}.inFolders(c.folders)
		for name, text := range c.lists {
			content[name] = []byte(text)
		}
		root := content.write(t)
		if now, second := outcome(t, root, 0), outcome(t, root, 2); now != c.now || second != cmp.Or(c.second, c.now) {
			t.Errorf("%s: read %s, and by edition 2 %s", name, now, second)
		}
		if set, err := Load(t.Context(), root, Options{}); err == nil && !strings.Contains(fmt.Sprint(set.Notes), c.note) {
			t.Errorf("%s: the notes are %q", name, set.Notes)
		}
	}
}

func TestAListOfWordsMayNamePicturesWithSpaces(t *testing.T) {
	content := files{}.inFolders("x x")
	content = files{"my cat.png": content["x/0.png"], "my old dog.png": content["x/1.png"], "l.txt": []byte("my cat.png 0\nmy old dog.png 1")}
	if got := outcome(t, content.write(t), 0); got != "[0 1] [1 1]" {
		t.Errorf("read %s", got)
	}
}

func TestIdsMayLackTheZerosOfTheFileNames(t *testing.T) {
	picture := greyPNG(waves(1, 28, 1, 0).Pixels)
	for name, c := range map[string]struct {
		lists  files
		labels string
	}{
		"headed":        {files{"l.csv": []byte("id,label\n10,b\n2,b\n1,b\n0,a")}, "[0 1 1 1]"},
		"bare numbers":  {files{"l.txt": []byte("0 1\n1 0\n2 0\n10 1")}, "[1 0 0 1]"},
		"with endings":  {files{"l.csv": []byte("photo,kind\n0.png,b\n1.png,a\n2.png,b\n10.png,a")}, "[1 0 1 0]"},
		"row numbers":   {files{"l.csv": []byte("id,photo,label\n0,01,a\n1,00,b\n2,10,a\n3,02,b")}, "[1 0 1 0]"},
		"class numbers": {files{"a.csv": []byte("id,class\n0,z\n1,y"), "l.csv": []byte("photo,kind\n00,a\n01,b\n02,a\n10,b")}, "[0 1 0 1]"},
	} {
		for _, id := range []string{"00", "01", "02", "10"} {
			c.lists[id+".png"] = picture
		}
		for edition, want := range map[int]string{0: c.labels, 2: "[]"} {
			set, err := c.lists.load(t, "", Options{Edition: edition})
			must(t, err)
			if fmt.Sprint(set.Labels) != want {
				t.Errorf("%s: edition %d read the labels %v", name, edition, set.Labels)
			}
		}
	}
}

func TestLabelsMeanTheSameInEveryFile(t *testing.T) {
	three := npyImages(waves(3, 28, 1, 0))
	numbers := func(labels ...int64) []byte { return npyBytes("<i8", labels, len(labels)) }
	statistics := files{"mu": numbers(1, 2, 3), "sigma": npyBytes("|u1", make([]uint8, 256), 16, 16), "arr_0": three, "arr_1": numbers(0, 1, 1)}
	// The labels of this file are 0 and 2, twice each. The second copy has its names in another order.
	table := testdata(t, "labelled.parquet")
	turned := bytes.ReplaceAll(table, []byte(`"zebra", "ant", "bee"`), []byte(`"ant", "zebra", "cow"`))
	for name, c := range map[string]struct {
		content     files
		now, second string
	}{
		"a gap":           {files{"x.npy": three, "y.npy": numbers(0, 3, 1)}, "[0 1 2 3] [1 1 0 1]", "[0 1 3] [1 1 1]"},
		"no zero":         {files{"x.npy": three, "y.npy": numbers(1, 2, 4)}, "[1 2 4] [1 1 1]", ""},
		"folders":         {files{}.inFolders("0 90"), "[0 90] [1 1]", ""},
		"names by split":  {files{"train.parquet": table, "test.parquet": turned}, "[zebra ant bee cow] [2 0 2 0] | [0 2 0 2]", "[zebra ant bee] [2 0 2] | [2 0 2]"},
		"names by shard":  {files{"train-0-of-2.parquet": table, "train-1-of-2.parquet": turned}, "[zebra ant bee cow] [2 2 2 2]", "[zebra ant bee] [4 0 4]"},
		"names, numbers":  {files{"x_train.npy": three, "y_train.npy": textArray("b", "a", "b"), "x_test.npy": three, "y_test.npy": numbers(0, 0, 1)}, "[a b] [1 2] | [2 1]", "[0 1 a b] [0 0 1 2] | [2 1 0 0]"},
		"with statistics": {files{"a.npz": npzBytes(statistics)}, "[0 1] [1 2]", "refused"},
	} {
		root := c.content.write(t)
		if now, second := outcome(t, root, 0), outcome(t, root, 2); now != c.now || second != cmp.Or(c.second, c.now) {
			t.Errorf("%s: read %s, and by edition 2 %s", name, now, second)
		}
	}
}

func TestWithClassesKeepsEachImagesName(t *testing.T) {
	set := waves(3, 4, 1, 0)
	set.Classes, set.HeldOut = []string{"a", "b", "c", "none"}, waves(2, 4, 1, 0)
	got, err := set.WithClasses([]string{"c", "new", "a", "b"})
	must(t, err)
	if !slices.Equal(got.Labels, []int{2, 3, 0}) || !slices.Equal(got.HeldOut.Labels, []int{2, 3}) || !slices.Equal(set.Labels, []int{0, 1, 2}) {
		t.Errorf("labels %v and %v, from %v", got.Labels, got.HeldOut.Labels, set.Labels)
	}
	twins := waves(3, 4, 1, 0)
	twins.Classes = []string{"a", "a", "b"}
	for _, c := range []struct {
		set           *Set
		names, phrase string
	}{
		{set, "a b", `"c"`}, {set, "a b c a", "twice"}, {twins, "a b", "two classes"}, {twins, "b a", "two classes"}, {nil, "a b", "no labels"},
	} {
		if _, err := c.set.WithClasses(strings.Fields(c.names)); !fault.IsInput(err) || !strings.Contains(err.Error(), c.phrase) {
			t.Errorf("%s: %v", c.names, err)
		}
	}
}
