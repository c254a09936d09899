//go:build linux || darwin

package main

import (
	"bytes"
	"image/png"
	"math"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/acvi-project/acvi/cmd/train/internal/config"
	"github.com/acvi-project/acvi/internal/format/npy"
	"github.com/acvi-project/acvi/internal/format/safetensors"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/run"
	"github.com/acvi-project/acvi/training"
)

func TestARunFromStartToScores(t *testing.T) {
	dir, out := t.TempDir(), t.TempDir()
	p := spawnTrain(t, tinyGAN(t, dir, "--steps", "12", "--eval-every", "6", "--classifier", digitClassifierFile, "--json")...)
	p.expect(0, "Device: cpu", "step 1/12", "Results are in "+dir)
	for _, key := range []string{"steps", "seconds_per_step", "loss_d", "loss_g", "max_violation", "fid", "is"} {
		if !strings.Contains(p.stdout.String(), `"`+key+`":`) {
			t.Errorf("the result lacks %s: %s", key, &p.stdout)
		}
	}
	summary := decodeOutput[printed](p)
	for _, name := range []string{runlog.ReportFile, runlog.ScoresFile, runlog.FinalGridFile, runlog.TensorBoardDir} {
		if _, err := os.Stat(filepath.Join(dir, name)); err != nil {
			t.Error(err)
		}
	}

	array, grid := filepath.Join(out, "new", "a.npy"), filepath.Join(out, "a.png")
	spawnTrain(t, "sample", dir, "--n", "40", "--out", array).expect(0)
	spawnTrain(t, "sample", dir, "--n", "5", "--out", grid).expect(0)
	expectGridOfArray(t, grid, array)

	stored, err := config.Resolve(filepath.Join(dir, runlog.ConfigFile), nil)
	if err != nil {
		t.Fatal(err)
	}
	for _, args := range [][]string{{dir}, {array, "--data", stored.Data, "--classifier", digitClassifierFile}} {
		got := decodeOutput[printed](spawnTrain(t, append([]string{"eval", "--json"}, args...)...).expect(0))
		if got.FID != summary.FID || got.IS != summary.IS || got.Samples != 40 || got.Classifier != summary.Classifier {
			t.Errorf("eval %v gives %+v, and the run %+v", args, got.Score, summary.Score)
		}
	}

	for want, args := range map[string][]string{
		"must end in .png":         {"sample", dir, "--out", filepath.Join(out, "a.gif")},
		"--n is 0":                 {"sample", dir, "--n", "0", "--out", grid},
		"one of the steps":         {"sample", dir, "--checkpoint", "11", "--out", grid},
		"needs that file":          {"export", dir, "--out", checkpointsOf(dir).Path(12)},
		"not a run folder":         {"resume", out},
		"already at step 12":       {"resume", dir, "--steps", "11"},
		"width changed from 2 to":  {"resume", dir, "--width", "3"},
		"(random_rows) changed":    {"resume", dir, "--constraints", "9"},
		"the data changed":         {"resume", dir, "--data", array},
		"no labels":                {"eval", array, "--data", array},
		"unknown device":           {"gan", "--device", "cuda:x"},
		"not a whole number":       {"gan", "--steps", "2.5"},
		"neither a number of rows": {"gan", "--constraints", "absent.safetensors"},
	} {
		spawnTrain(t, args...).expect(2, want)
	}
	if log := mustReadRun(t, dir); log.Status != runlog.Finished || log.FinalScores == nil || len(log.Records) != 12 {
		t.Errorf("refused commands changed the run: %+v", log.Description)
	}
}

// expectGridOfArray finds the array's fifth image in the second row and column of a grid of five.
func expectGridOfArray(t *testing.T, grid, array string) {
	t.Helper()
	stored, err := npy.Open(array)
	if err != nil {
		t.Fatal(err)
	}
	pixels, err := stored.Float64s(1 << 20)
	if err != nil || npy.FormatShape(stored.Shape) != "(40, 28, 28)" {
		t.Fatalf("shape %v, error %v", stored.Shape, err)
	}
	content, err := os.ReadFile(grid)
	if err != nil {
		t.Fatal(err)
	}
	picture, err := png.Decode(bytes.NewReader(content))
	if err != nil {
		t.Fatal(err)
	}
	for i, want := range pixels[4*784:][:784] {
		if got, _, _, _ := picture.At(32+i%28, 32+i/28).RGBA(); float64(got>>8) != want {
			t.Fatalf("pixel %d is %d in the grid and %g in the array", i, got>>8, want)
		}
	}
}

// exportedViolation is the largest signed distance of a network's exported weights from its exported constraints.
func exportedViolation(t *testing.T, file *safetensors.File, parameters []string, tag string) float64 {
	t.Helper()
	read := func(name string) []float64 {
		values, err := safetensors.Read[float64](file, tag+"."+name)
		if err != nil {
			t.Fatal(err)
		}
		return values
	}
	var theta []float64
	for _, name := range parameters {
		theta = append(theta, read(name)...)
	}
	a, b, worst := read("A"), read("b"), math.Inf(-1)
	if len(a) != len(b)*len(theta) {
		t.Fatalf("%s.A has %d entries, for %d rows of %d", tag, len(a), len(b), len(theta))
	}
	for i, bound := range b {
		dot, square := 0.0, 0.0
		for j, entry := range a[i*len(theta):][:len(theta)] {
			dot, square = dot+entry*theta[j], square+entry*entry
		}
		worst = max(worst, (dot-bound)/math.Sqrt(square))
	}
	return worst
}

func TestExportedWeightsAreFeasible(t *testing.T) {
	parameters := map[string][]string{
		"G": strings.Fields("0.weight 1.weight 1.bias 3.weight 4.weight 4.bias 6.weight 7.weight 7.bias 9.weight"),
		"D": strings.Fields("0.weight 2.weight 3.weight 3.bias 5.weight 6.weight 6.bias 8.weight"),
	}
	for _, method := range []string{"pi-acvi", "gda", "eg"} {
		dir, out := t.TempDir(), filepath.Join(t.TempDir(), "weights.safetensors")
		// Step 5 is inside a round, and the export is of a run in progress.
		p := spawnTrain(t, tinyGAN(t, dir, "--method", method, "--constraints", "50", "--steps", endless, "--keep", "1000")...)
		p.await(hasLogged(dir, 6))
		spawnTrain(t, "export", dir, "--checkpoint", "5", "--with-constraints", "--out", out).expect(0)
		p.stop(syscall.SIGKILL)
		file, err := safetensors.Open(out)
		if err != nil {
			t.Fatal(err)
		}
		// Near zero from below as well: some constraint must be at work, or the test would show nothing.
		g, d := exportedViolation(t, file, parameters["G"], "G"), exportedViolation(t, file, parameters["D"], "D")
		if worst := max(g, d); math.Abs(worst) > 2e-5 {
			t.Errorf("%s: the largest distances are %g (G) and %g (D)", method, g, d)
		}
		if err := file.Close(); err != nil {
			t.Fatal(err)
		}
	}
}

func TestPlainProgressIsSparse(t *testing.T) {
	var out bytes.Buffer
	d := newDisplay(&out)
	for step := 1; step <= 100; step++ {
		p := run.Progress{
			Step: step, Steps: 100, Done: float64(step) / 100, Scored: step == 50, Values: map[string]float64{"loss_d": 1, "loss_g": 2},
			Losses: []training.Metric{{Name: "loss_d"}, {Name: "loss_g"}}, Metrics: []training.Metric{{Name: "fid", Label: "FID"}, {Name: "is", Label: "IS"}},
		}
		if step >= 50 {
			p.Values["fid"], p.Values["is"] = 3, 4
		}
		d.progress(p)
		d.start, d.shown = time.Now().Add(-49*time.Minute), time.Now().Add(time.Hour)
	}
	want := "step 1/100  loss D 1.000 G 2.000\n" +
		"step 50/100  loss D 1.000 G 2.000  FID 3.000  IS 4.000  50m0s left\n" +
		"step 100/100  loss D 1.000 G 2.000  last FID 3.000\n"
	if out.String() != want {
		t.Errorf("got\n%swant\n%s", &out, want)
	}
}
