package main

import (
	"bytes"
	"encoding/json"
	"image/png"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"codeberg.org/sbinet/npyio"
	"gonum.org/v1/gonum/mat"

	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/models"
)

func contentOf(t *testing.T, path ...string) []byte {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return content
}

func TestConditionalRunDrawsAndScoresClasses(t *testing.T) {
	images, dir, out := classArrays(t, true, "cat", "dog", "eel"), t.TempDir(), t.TempDir()
	classifier := filepath.Join(out, "classifier.safetensors")
	runOnData(t, 0, []string{"classifier", "--data", images, "--steps", "10", "--out", classifier})
	trained, _ := runOnData(t, 0, []string{
		"gan", "--data", images, "--out", dir, "--conditional", "--augment", "--loss", "wasserstein", "--width", "1", "--batch", "4",
		"--steps", "2", "--fit-samples", "1", "--eval-samples", "30", "--classifier", classifier, "--json",
	}, "Wasserstein loss grows without limit", "Read as its class")
	evaluated, _ := runOnData(t, 0, []string{"eval", dir, "--json"})
	var shares [2]printed
	for i, result := range []string{trained, evaluated} {
		if err := json.Unmarshal([]byte(result), &shares[i]); err != nil || shares[i].ClassAccuracy == nil {
			t.Fatalf("no class accuracy in %s: %v", result, err)
		}
	}
	if *shares[0].ClassAccuracy != *shares[1].ClassAccuracy || !bytes.Contains(contentOf(t, dir, runlog.ReportFile), []byte("Read as its class")) {
		t.Error("the run, eval and the report do not agree on the class accuracy")
	}
	if grid, err := png.DecodeConfig(bytes.NewReader(contentOf(t, dir, runlog.FinalGridFile))); err != nil || grid.Width != 302 || grid.Height != 92 {
		t.Errorf("the grid of three classes is %d×%d: %v", grid.Width, grid.Height, err)
	}

	noise := func(name string, rows, columns int) string {
		var content bytes.Buffer
		path := filepath.Join(out, name)
		if err := npyio.Write(&content, mat.NewDense(rows, columns, nil)); err != nil || os.WriteFile(path, content.Bytes(), 0o666) != nil {
			t.Fatal("cannot write the noise", err)
		}
		return path
	}
	zeros, array := noise("zeros.npy", 3, models.Latent), filepath.Join(out, "a.npy")
	draw := func(class string) []byte {
		runOnData(t, 0, []string{"sample", dir, "--noise", zeros, "--class", class, "--out", array})
		return contentOf(t, array)
	}
	if dogs := draw("dog"); !bytes.Contains(dogs, []byte("(3, 28, 28)")) || !bytes.Equal(dogs, draw("1")) || bytes.Equal(dogs, draw("Cat")) {
		t.Error("a class's name and its number must draw the same three images, and another class others")
	}
	for want, args := range map[string][]string{
		`choose one of 0 "cat", 1 "dog", 2 "eel"`: {"--class", "3", "--out", array},
		"needs numbers of shape (N, 128)":         {"--noise", noise("short.npy", 2, 64), "--out", array},
		"zeros.npy":                               {"--noise", zeros, "--out", zeros},
	} {
		runOnData(t, 2, append([]string{"sample", dir}, args...), want)
	}
}

func TestSettingsOfNetworksAreChecked(t *testing.T) {
	for want, args := range map[string][]string{
		`"rate_g": 0.0002,`:       {"--arch", "resnet"},
		`"augment": "all"`:        {"--augment"},
		`"augment": "flip,shift"`: {"--augment", "flip,shift"},
	} {
		if printed, _ := runOnData(t, 0, slices.Concat([]string{"gan"}, args, []string{"--print-config"})); !strings.Contains(printed, want) {
			t.Errorf("%v gives %s", args, printed)
		}
	}
	for want, args := range map[string][]string{
		"unknown change":       {"--augment", "blur"},
		"d_steps is 0":         {"--d-steps", "0"},
		"28, 32, 64 or 128":    {"--side", "48"},
		"batch of at most 128": {"--side", "128", "--batch", "129"},
		"optimize=False":       {"--discriminator-model", "../../models/testdata/tutorial-d.new-default.onnx"},
	} {
		runOnData(t, 2, append([]string{"gan", "--out", t.TempDir()}, args...), want)
	}
}
