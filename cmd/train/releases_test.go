package main

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"fmt"
	"io/fs"
	"maps"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/acvi-project/acvi/internal/format/npy"
	"github.com/acvi-project/acvi/internal/format/safetensors"
)

// These tests see only the command line and the files, so that they hold whatever trains behind them.

// leaves maps the path of each number, text and truth value in a JSON text to its spelling.
type leaves map[string]string

func (l leaves) add(path string, content json.RawMessage) leaves {
	var object map[string]json.RawMessage
	var list []json.RawMessage
	switch {
	case content[0] == '{' && json.Unmarshal(content, &object) == nil:
		for key, value := range object {
			l.add(path+"/"+key, value)
		}
	case content[0] == '[' && json.Unmarshal(content, &list) == nil:
		l[path+"/length"] = fmt.Sprint(len(list))
		for i, value := range list {
			l.add(fmt.Sprint(path, "/", i), value)
		}
	default:
		l[path] = string(content)
	}
	return l
}

// expectLeaves wants each value of want in got, which may have more. Instruction sets round differently, so numbers
// are met to a tolerance.
func expectLeaves(t *testing.T, got, want leaves) {
	t.Helper()
	var wrong []string
	for path, text := range want {
		var a, b float64
		_, err := fmt.Sscan(got[path]+" "+text, &a, &b)
		isCount := !strings.ContainsAny(got[path]+text, ".e")
		if got[path] != text && (err != nil || isCount || !(math.Abs(a-b) <= 1e-4*max(1, math.Abs(b)))) {
			wrong = append(wrong, fmt.Sprintf("%s is %s, want %s", path, got[path], text))
		}
	}
	if slices.Sort(wrong); len(wrong) > 0 {
		t.Errorf("%d of %d values differ:\n%s", len(wrong), len(want), strings.Join(wrong[:min(len(wrong), 12)], "\n"))
	}
}

func logAsList(t *testing.T, path ...string) json.RawMessage {
	t.Helper()
	return fmt.Appendf(nil, "[%s]", bytes.ReplaceAll(bytes.TrimSpace(contentOf(t, path...)), []byte("\n"), []byte(",")))
}

// addResults adds what eval prints and a digest of the exported tensors, as testdata/record.py does.
func (l leaves) addResults(t *testing.T, path, dir string) {
	t.Helper()
	printed, _ := runOnData(t, 0, []string{"eval", dir, "--json"})
	l.add(path+"/eval", []byte(printed))
	weights := filepath.Join(t.TempDir(), "w.safetensors")
	runOnData(t, 0, []string{"export", dir, "--out", weights})
	file, err := safetensors.Open(weights)
	succeed(t, err)
	for _, tensor := range file.Tensors {
		values, err := safetensors.Read[float64](file, tensor.Name)
		succeed(t, err)
		nonzero, square, probe := 0, 0.0, 0.0
		for i, v := range values {
			if square, probe = square+v*v, probe+v*math.Cos(float64(i)); v != 0 {
				nonzero++
			}
		}
		shape, _ := json.Marshal(tensor.Shape)
		l.add(path+"/tensors/"+tensor.Name, fmt.Appendf(nil, `{"shape":%s,"nonzero":%d,"norm":%e,"probe":%e}`, shape, nonzero, math.Sqrt(square), probe))
	}
	succeed(t, file.Close())
}

// secondRelease unpacks the runs of ccd4c95 with their data, and returns the folder of the runs.
func secondRelease(t *testing.T) string {
	t.Helper()
	t.Setenv("ACVI_CACHE", t.TempDir())
	archive, err := zip.OpenReader("testdata/ccd4c95.zip")
	succeed(t, err)
	project := t.TempDir()
	succeed(t, os.CopyFS(project, archive))
	succeed(t, archive.Close())
	return filepath.Join(project, "runs")
}

// changedSince matches a run's name and the path of a value that may differ from that release's.
var changedSince = regexp.MustCompile(strings.Join([]string{
	`/summary/best/`,           // each stop is scored, and the unbroken run had none
	`gan.*/eval/classifier$`,   // the hash of an ONNX scorer now covers the choice of its features
	`spectral-norm/.*\._[uv]/`, // that release exported the vectors of the imported file
	`fit-spectral-norm/.*/eval/(lipschitz|layers/0/name)$`,
	`fit-(free|gaps|normalised|pattern|pictures|pruned|rows|sparse|spectral)/.*/eval/(layers/|density)`, // a position table is no layer
}, "|"))

// stopsTwice matches the runs that show a checkpoint of this release to keep their rules too.
var stopsTwice = regexp.MustCompile(`sparse|spectral-norm|gaps`)

func TestRunsOfTheSecondReleaseGoOnAsItWould(t *testing.T) {
	runs := secondRelease(t)
	records, err := fs.Glob(os.DirFS(runs), "*.json")
	if succeed(t, err); len(records) == 0 {
		t.Fatal("no runs")
	}
	for _, record := range records {
		name := strings.TrimSuffix(record, ".json")
		t.Run(name, func(t *testing.T) {
			dir, got, want := filepath.Join(runs, name), leaves{}, leaves{}.add("", contentOf(t, runs, record))
			if !strings.HasPrefix(name, "unsaved") {
				got.addResults(t, "/stored", dir)
				runOnData(t, 0, []string{"export", dir, "--out", filepath.Join(t.TempDir(), "n.onnx")})
			}
			if stopsTwice.MatchString(name) {
				runOnData(t, 0, []string{"resume", dir, "--steps", "7"})
			}
			summary, _ := runOnData(t, 0, []string{"resume", dir, "--steps", "12", "--json"})
			got.add("/summary", []byte(summary)).add("/log", logAsList(t, dir, "metrics.jsonl")).addResults(t, "/last", dir)
			maps.DeleteFunc(want, func(path, _ string) bool { return changedSince.MatchString(name + path) })
			expectLeaves(t, got, want)
		})
	}
}

// That release stored the hash of its held-out images only as the hash of its classifier.
func TestARunOfTheSecondReleaseRefusesOtherHeldOutImages(t *testing.T) {
	dir := filepath.Join(secondRelease(t), "fit-gaps")
	content := contentOf(t, dir, "run.json")
	hash := leaves{}.add("", content)["/classifier/hash"]
	succeed(t, os.WriteFile(filepath.Join(dir, "run.json"), bytes.Replace(content, []byte(hash), []byte(`"0123456789abcdef"`), 1), 0o666))
	runOnData(t, 2, []string{"resume", dir, "--steps", "6"}, "test split changed")
}

func pixelsOf(t *testing.T, path string) []float64 {
	t.Helper()
	array, err := npy.Open(path)
	succeed(t, err)
	pixels, err := array.Float64s(1 << 20)
	succeed(t, err)
	return pixels
}

func TestARunOfTheFirstReleaseGoesOnAsItWould(t *testing.T) {
	t.Setenv("ACVI_CACHE", t.TempDir())
	project, folder := t.TempDir(), t.TempDir()
	succeed(t, os.CopyFS(project, os.DirFS("testdata/d8bfdcd")))
	dir, samples := filepath.Join(project, "run"), filepath.Join(t.TempDir(), "samples.npy")
	runOnData(t, 0, []string{"sample", dir, "--n", "4", "--out", samples})
	if !slices.EqualFunc(pixelsOf(t, samples), pixelsOf(t, filepath.Join(project, "samples.npy")), func(a, b float64) bool { return math.Abs(a-b) <= 1 }) {
		t.Error("the checkpoint draws other images than it did")
	}
	runOnData(t, 0, []string{"eval", dir, "--classifier", "../../eval/classifier_mnist.safetensors", "--samples", "20"})
	runOnData(t, 0, []string{"export", dir, "--out", filepath.Join(t.TempDir(), "w.safetensors")})

	// That release read train.npy alone from this folder, which now holds three classes.
	for _, name := range []string{"bus.npy", "cat.npy", "train.npy"} {
		succeed(t, os.WriteFile(filepath.Join(folder, name), contentOf(t, project, "images.npy"), 0o666))
	}
	if stdout, _ := runOnData(t, 0, []string{"data", folder, "--json"}); !strings.Contains(stdout, `["bus","cat","train"]`) {
		t.Fatalf("the folder reads as %s", stdout)
	}
	runOnData(t, 0, []string{"resume", dir, "--data", folder, "--steps", "9"}, "Resuming from step 8")
	runOnData(t, 0, []string{"resume", dir, "--steps", "14"}, "Resuming from step 9")
	want := leaves{}.add("", logAsList(t, project, "unbroken.jsonl"))
	maps.DeleteFunc(want, func(path, _ string) bool { return strings.HasSuffix(path, "/seconds") })
	expectLeaves(t, leaves{}.add("", logAsList(t, dir, "metrics.jsonl")), want)
}
