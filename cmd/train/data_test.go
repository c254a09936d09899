package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/acvi-project/acvi/cmd/train/internal/config"
	"github.com/acvi-project/acvi/internal/format/npy"
	"github.com/acvi-project/acvi/internal/rng"
)

// runOnData runs a command line, and checks its status and phrases on standard error.
func runOnData(t *testing.T, status int, args []string, phrases ...string) (stdout, stderr string) {
	t.Helper()
	var out, errs bytes.Buffer
	if got := execute(t.Context(), args, &out, &errs); got != status {
		t.Fatalf("%v: status %d, want %d:\n%s", args, got, status, &errs)
	}
	for _, phrase := range phrases {
		if !strings.Contains(errs.String(), phrase) {
			t.Errorf("%v: standard error lacks %q:\n%s", args, phrase, &errs)
		}
	}
	return out.String(), errs.String()
}

// classArrays writes 40 images of noise for each class, at 8×8. If the classes differ, each has a bright row of its own.
func classArrays(t *testing.T, differ bool, classes ...string) string {
	t.Helper()
	t.Setenv("ACVI_CACHE", t.TempDir())
	dir := t.TempDir()
	for class, name := range classes {
		pixels, key := make([]uint8, 40*64), rng.New(1, name)
		for i := range pixels {
			if pixels[i] = uint8(64 * key.Uniform(uint64(i))); differ && i%64/8 == class {
				pixels[i] = 255
			}
		}
		var content bytes.Buffer
		if err := npy.WriteUint8(&content, []int{40, 8, 8}, pixels); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(filepath.Join(dir, name+".npy"), content.Bytes(), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func TestDataShowsAndWritesWhatWasRead(t *testing.T) {
	dir, out := classArrays(t, true, "cat", "dog"), t.TempDir()
	array, grid := filepath.Join(out, "a.npy"), filepath.Join(out, "a.png")
	stdout, _ := runOnData(t, 0, []string{"data", dir, "--json", "--out", array})
	if want := `"count":80,"held_out":0,"side":28,"channels":1,"classes":["cat","dog"],"class_counts":[40,40]`; !strings.Contains(stdout, want) {
		t.Errorf("the result is %s", stdout)
	}
	if written, err := npy.Open(array); err != nil || !slices.Equal(written.Shape, []int{80, 28, 28}) {
		t.Errorf("wrote %+v, %v", written, err)
	}
	if stdout, _ = runOnData(t, 0, []string{"data", dir, "--out", grid}); !strings.Contains(stdout, "dog    40") || !strings.Contains(stdout, "resized images of 8×8") {
		t.Errorf("the text is %s", stdout)
	}
	runOnData(t, 2, []string{"eval", grid, "--data", dir}, "grids of many samples")
	runOnData(t, 2, []string{"data", dir, "--out", filepath.Join(dir, "cat.npy")}, "as an input")
	runOnData(t, 2, []string{"data", dir, "--out", "a.gif"}, "must end in .png")
}

func TestEvalCutsASortedSetFairlyAndSaysWhichSetItMeans(t *testing.T) {
	dir := classArrays(t, true, "a", "b")
	stdout, stderr := runOnData(t, 0, []string{"eval", dir, "--data", dir, "--samples", "40", "--json"},
		fmt.Sprintf("real images (%s): resized", dir), fmt.Sprintf("scored images (%s): resized", dir))
	var result printed
	if err := json.Unmarshal([]byte(stdout), &result); err != nil || result.Samples != 40 || slices.Min(result.Classes.Samples) < 0.3 {
		t.Errorf("%d samples, with the class shares %v: %v", result.Samples, result.Classes.Samples, err)
	}
	if strings.Contains(stderr, "chance") {
		t.Error(stderr)
	}
}

func TestTrainingNamesItsClassesAndWarnsIfTheyMeanNothing(t *testing.T) {
	runOnData(t, 0, []string{"gan", "--data", classArrays(t, false, "cat", "dog"), "--out", t.TempDir(), "--steps", "1", "--width", "2",
		"--constraints", "0", "--fit-samples", "100", "--eval-samples", "20"}, "2 classes: cat, dog.", "no better than chance")
}

func TestMNISTIsBuiltInUnlessAFileHasItsName(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, want := range []string{"", "mnist"} {
		if s, err := config.Resolve("", []config.Assignment{{Name: "data", Value: "mnist"}}); err != nil || s.Data != want {
			t.Errorf("the data is %q, want %q: %v", s.Data, want, err)
		}
		if err := os.MkdirAll("mnist", 0o777); err != nil {
			t.Fatal(err)
		}
	}
}
