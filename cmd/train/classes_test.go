package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"image"
	"image/png"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/acvi-project/acvi/internal/format/onnx"
	"github.com/acvi-project/acvi/internal/format/safetensors"
)

func succeed(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// writeDot writes a picture of 4×4 with one bright pixel.
func writeDot(t *testing.T, path string, place int) {
	t.Helper()
	picture, content := image.NewGray(image.Rect(0, 0, 4, 4)), new(bytes.Buffer)
	picture.Pix[place] = 255
	succeed(t, png.Encode(content, picture))
	succeed(t, os.MkdirAll(filepath.Dir(path), 0o777))
	succeed(t, os.WriteFile(path, content.Bytes(), 0o666))
}

// dotFolders writes both splits, with the k-th class's dot at pixel k.
func dotFolders(t *testing.T, classes ...string) string {
	t.Helper()
	dir := t.TempDir()
	for place, name := range classes {
		for _, file := range []string{"train/%s/a.png", "train/%s/b.png", "val/%s/a.png"} {
			writeDot(t, filepath.Join(dir, fmt.Sprintf(file, name)), place)
		}
	}
	return dir
}

// fitDots returns a command line that hardly trains a classifier whose logit k is pixel k.
func fitDots(t *testing.T, logits int, images string, more ...string) (args []string, dir string) {
	t.Helper()
	weights := make([]float32, 16*logits)
	for k := range logits {
		weights[k*logits+k] = 10
	}
	content, err := (&onnx.Graph{
		Opset: 13, Inputs: []onnx.Port{{Name: "x", Shape: []int{onnx.Free, 16}}}, Outputs: []onnx.Port{{Name: "y", Shape: []int{onnx.Free, logits}}},
		Nodes:   []*onnx.Node{{Op: "MatMul", Inputs: []string{"x", "w"}, Outputs: []string{"y"}}},
		Tensors: map[string]*onnx.Tensor{"w": {Shape: []int{16, logits}, Floats: weights}},
	}).Encode()
	succeed(t, err)
	model, dir := filepath.Join(t.TempDir(), "M.onnx"), filepath.Join(t.TempDir(), "run")
	succeed(t, os.WriteFile(model, content, 0o666))
	return append([]string{"fit", "--model", model, "--data", images, "--steps", "1", "--batch", "2", "--rate", "1e-9", "--out", dir, "--json"}, more...), dir
}

func accuracyOf(t *testing.T, args []string, phrases ...string) float64 {
	t.Helper()
	stdout, _ := runOnData(t, 0, args, phrases...)
	var summary printed
	succeed(t, json.Unmarshal([]byte(stdout), &summary))
	return *summary.Accuracy
}

// expectExportedClasses looks for a JSON list in both kinds of export. "" expects none.
func expectExportedClasses(t *testing.T, dir, want string) {
	t.Helper()
	weights, network := filepath.Join(t.TempDir(), "w.safetensors"), filepath.Join(t.TempDir(), "n.onnx")
	runOnData(t, 0, []string{"export", dir, "--out", weights})
	runOnData(t, 0, []string{"export", dir, "--out", network})
	file, err := safetensors.Open(weights)
	succeed(t, err)
	succeed(t, file.Close())
	content, err := os.ReadFile(network)
	succeed(t, err)
	entry := fmt.Sprintf("\n\x07classes\x12%c%s", len(want), want) // protobuf's key and value
	if file.Metadata["classes"] != want || bytes.Contains(content, []byte(entry)) != (want != "") {
		t.Errorf("the classes are %s, want %s; the ONNX file ends in %q", file.Metadata["classes"], want, content[len(content)-60:])
	}
}

func TestClassesGivesAnImportedHeadItsOrder(t *testing.T) {
	images := dotFolders(t, "c1", "c10", "c2,x")
	const order = `c1,c10,"c2,x"`
	args, _ := fitDots(t, 3, images)
	if got := accuracyOf(t, args, "--classes '"+order+"'"); got != 1.0/3 {
		t.Errorf("in the order of the numbers, the accuracy is %v", got)
	}
	config := filepath.Join(t.TempDir(), "c.yaml")
	succeed(t, os.WriteFile(config, []byte(`classes: [c1, c10, "c2,x", none]`), 0o666))
	for _, given := range [][]string{{"--classes", order + ", none"}, {"--config", config}} {
		args, dir := fitDots(t, 4, images, given...)
		if accuracyOf(t, args) != 1 || accuracyOf(t, []string{"resume", dir, "--steps", "2", "--json"}) != 1 {
			t.Errorf("%q did not order the classes", given)
		}
		expectExportedClasses(t, dir, `["c1","c10","c2,x","none"]`)
		runOnData(t, 2, []string{"resume", dir, "--classes", order}, "the classes changed")
	}
	if stdout, _ := runOnData(t, 0, []string{"data", images, "--json", "--classes", "none," + order}); !strings.Contains(stdout, `"class_counts":[0,2,2,2]`) {
		t.Error(stdout)
	}
	runOnData(t, 2, []string{"data", images, "--classes", "c1,c10"}, `"c2,x"`)
}

func TestLabelKIsLogitKWhereTheHeadHasOne(t *testing.T) {
	for _, c := range []struct {
		labels, places []int
		logits         int
		classes, note  string
	}{
		{[]int{0, 1, 3}, []int{0, 1, 3}, 4, `["0","1","2","3"]`, ""},
		{[]int{1, 3}, []int{1, 3}, 5, `["0","1","2","3","4"]`, "label k is taken as logit k"},
		{[]int{1, 2, 3}, []int{0, 1, 2}, 3, `["1","2","3"]`, "class 0 is the label 1"},
		{[]int{0, 1, 3}, []int{0, 1, 2}, 3, `["0","1","3"]`, "class 2 is the label 3"},
	} {
		images, list := t.TempDir(), ""
		for i := range 2 * len(c.labels) {
			writeDot(t, filepath.Join(images, fmt.Sprintf("p%d.png", i)), c.places[i/2])
			list += fmt.Sprintf("p%d %d\n", i, c.labels[i/2])
		}
		succeed(t, os.WriteFile(filepath.Join(images, "list.txt"), []byte(list), 0o666))
		args, dir := fitDots(t, c.logits, images)
		if accuracyOf(t, args, c.note) != 1 || accuracyOf(t, []string{"eval", dir, "--json"}) != 1 {
			t.Errorf("the labels %v miss a head of %d", c.labels, c.logits)
		}
		expectExportedClasses(t, dir, c.classes)
	}
}

func TestOnlyAConditionalGeneratorExportsClasses(t *testing.T) {
	images := classArrays(t, true, "cat", "dog")
	for conditional, want := range map[string]string{"true": `["dog","cat"]`, "false": ""} {
		dir := t.TempDir()
		runOnData(t, 0, []string{
			"gan", "--data", images, "--out", dir, "--steps", "1", "--width", "1", "--batch", "2", "--constraints", "0", "--fit-samples", "2",
			"--eval-every", "0", "--classes", "dog,cat", "--conditional=" + conditional,
		})
		expectExportedClasses(t, dir, want)
	}
}

func TestARunRefusesAnotherTestSplit(t *testing.T) {
	images := dotFolders(t, "a", "b")
	val, aside := filepath.Join(images, "val"), filepath.Join(t.TempDir(), "val")
	refused := func(dir, phrase string) {
		t.Helper()
		for _, args := range [][]string{{"resume", dir, "--steps", "2"}, {"eval", dir}, {"export", dir, "--out", filepath.Join(t.TempDir(), "n.onnx")}} {
			runOnData(t, 2, args, "the test split changed", phrase)
		}
	}
	args, with := fitDots(t, 2, images)
	runOnData(t, 0, args)
	succeed(t, os.Rename(val, aside))
	refused(with, "no test split")

	args, without := fitDots(t, 2, images)
	runOnData(t, 0, args)
	succeed(t, os.Rename(aside, val))
	refused(without, "a test split of 2 images")
	runOnData(t, 0, []string{"resume", with, "--steps", "2"})

	generator := t.TempDir()
	runOnData(t, 0, []string{
		"gan", "--data", images, "--out", generator, "--steps", "1", "--width", "1", "--batch", "2", "--constraints", "0", "--fit-samples", "2", "--eval-every", "0",
	})
	writeDot(t, filepath.Join(val, "a", "a.png"), 7)
	refused(with, "a test split of 2 images")
	runOnData(t, 2, []string{"resume", generator, "--steps", "2"}, "the test split changed")
	runOnData(t, 0, []string{"export", generator, "--out", filepath.Join(t.TempDir(), "n.onnx")})
}

func TestNoCommandPrintsEscapeCodes(t *testing.T) {
	const name = "a\x1b[2J\u009b\r\u202e\x7f"
	images := t.TempDir()
	for place, file := range []string{"p.png", "q.png"} {
		writeDot(t, filepath.Join(images, file), place)
	}
	entry, _ := json.Marshal(name)
	list := fmt.Sprintf(`{"labels": [["p.png", %s], ["q.png", "b"]]}`, entry)
	succeed(t, os.WriteFile(filepath.Join(images, "dataset.json"), []byte(list), 0o666))
	stdout, _ := runOnData(t, 0, []string{"data", images, "--json"})
	var result dataResult
	if succeed(t, json.Unmarshal([]byte(stdout), &result)); !slices.Contains(result.Classes, name) {
		t.Errorf("JSON has the classes %q", result.Classes)
	}
	var stderr strings.Builder
	execute(t.Context(), []string{"eval", name}, io.Discard, &stderr)
	if text := stdout + stderr.String(); strings.ContainsAny(text, "\x1b\u009b\r\u202e\x7f") || !strings.Contains(stderr.String(), `a\u001b[2J`) {
		t.Errorf("printed %q", text)
	}
}
