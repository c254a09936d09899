package runs_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"image"
	"image/color"
	"image/png"
	"maps"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/acvi-project/acvi/cmd/train/internal/config"
	"github.com/acvi-project/acvi/cmd/train/internal/frontend"
	"github.com/acvi-project/acvi/cmd/train/internal/runs"
	"github.com/acvi-project/acvi/cmd/train/internal/sampling"
	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/eval"
	"github.com/acvi-project/acvi/fit"
	"github.com/acvi-project/acvi/internal/engine/cpu"
	"github.com/acvi-project/acvi/internal/engine/plain"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/npy"
	"github.com/acvi-project/acvi/internal/format/safetensors"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/run"
	"github.com/acvi-project/acvi/training"
)

// stripes writes labelled 32×32 colour images: a folder of rows, and one of columns.
func stripes(t testing.TB, dir string) string {
	t.Helper()
	for i := range 16 {
		picture, class := image.NewRGBA(image.Rect(0, 0, 32, 32)), i%2
		for at := range 32 * 32 {
			place := [2]int{at % 32, at / 32}
			picture.Set(place[0], place[1], color.RGBA{uint8(place[class] * (8 + i)), uint8(i * 15), 40, 255})
		}
		var content bytes.Buffer
		must(t, png.Encode(&content, picture))
		must(t, os.MkdirAll(filepath.Join(dir, fmt.Sprint(class)), 0o777))
		must(t, os.WriteFile(filepath.Join(dir, fmt.Sprint(class), fmt.Sprint(i, ".png")), content.Bytes(), 0o666))
	}
	return dir
}

// tiny returns the settings of a quick, endless run in project/run, on project/images.
func tiny(t testing.TB, project string) config.Settings {
	t.Helper()
	t.Setenv("ACVI_CACHE", t.TempDir())
	t.Setenv("ACVI_MNIST_MIRROR", "off")
	s, err := config.Defaults("gan", "paper")
	must(t, err)
	s.Out, s.Data = filepath.Join(project, "run"), stripes(t, filepath.Join(project, "images"))
	ganOf(s).Steps, ganOf(s).Width, ganOf(s).Batch, ganOf(s).RandomRows, ganOf(s).Warmup, ganOf(s).Inner = 1e6, 1, 4, 3, 4, 3
	ganOf(s).FitSamples, s.EvalEvery, ganOf(s).Samples = 100, 0, 20
	return s
}

// witness is a host that keeps the notes, and interrupts a run at a step.
type witness struct {
	frontend.Host
	ctx   context.Context
	notes strings.Builder
}

func until(t testing.TB, step int) *witness {
	ctx, stop := context.WithCancel(t.Context())
	t.Cleanup(stop)
	w := &witness{ctx: ctx}
	w.Open = func(string, int) (device.Device, error) { return cpu.New(1), nil }
	w.Note = func(line string) { w.notes.WriteString(line + "\n") }
	w.Progress = func(p run.Progress) {
		if p.Step == step {
			stop()
		}
	}
	return w
}

func (w *witness) start(t testing.TB, s config.Settings) run.Summary {
	t.Helper()
	summary, err := runs.Start(w.ctx, s, w.Host)
	if !errors.Is(err, run.ErrInterrupted) {
		t.Fatal(err)
	}
	return summary
}

func (w *witness) resume(t *testing.T, dir string, changes ...config.Assignment) run.Summary {
	t.Helper()
	summary, err := runs.Resume(w.ctx, dir, changes, w.Host)
	if !errors.Is(err, run.ErrInterrupted) {
		t.Fatal(err)
	}
	return summary
}

func (w *witness) expectNote(t *testing.T, phrase string) {
	t.Helper()
	if !strings.Contains(w.notes.String(), phrase) {
		t.Errorf("the notes lack %q:\n%s", phrase, &w.notes)
	}
}

// writeSumBound writes a constraints file that bounds the sum of each network's parameters.
func writeSumBound(t *testing.T, path string, bound float32) {
	t.Helper()
	shape := models.DCGAN{Width: 1, Side: 32, Channels: 3}
	var tensors []safetensors.Tensor
	for tag, n := range map[string]int{"G": shape.Generator().Len(), "D": shape.Discriminator().Len()} {
		tensors = append(tensors, safetensors.Of(tag+".A", []int{1, n}, slices.Repeat([]float32{1}, n)),
			safetensors.Of(tag+".b", []int{1}, []float32{bound}))
	}
	must(t, safetensors.WriteFile(path, tensors, nil))
}

func TestMovedInputsAreFoundAndChangedOnesNamed(t *testing.T) {
	project, moved := filepath.Join(t.TempDir(), "old"), filepath.Join(t.TempDir(), "new")
	s := tiny(t, project)
	ganOf(s).ConstraintsFile = filepath.Join(project, "sums.safetensors")
	writeSumBound(t, ganOf(s).ConstraintsFile, 1)
	until(t, 5).start(t, s)
	s.Out = t.TempDir()
	want := until(t, 9).start(t, s)

	must(t, os.Rename(project, moved))
	until(t, 6).resume(t, filepath.Join(moved, "run"))
	dir := filepath.Join(t.TempDir(), "alone")
	must(t, os.Rename(filepath.Join(moved, "run"), dir))
	until(t, 7).resume(t, dir)

	refused := func(phrase string, changes ...config.Assignment) {
		t.Helper()
		_, err := runs.Resume(t.Context(), dir, changes, until(t, 0).Host)
		expectInputError(t, err, phrase)
	}
	other := filepath.Join(t.TempDir(), "other.safetensors")
	writeSumBound(t, other, 2)
	refused("generator's saved state: the constraints changed", config.Assignment{Name: "constraints-file", Value: other})
	must(t, os.Rename(moved, project))
	refused("if it has moved, give --data")
	refused("give --constraints-file", config.Assignment{Name: "data", Value: s.Data})
	must(t, os.Remove(filepath.Join(s.Data, "0", "0.png")))
	refused("(16 images of 32×32×3, hash", config.Assignment{Name: "data", Value: s.Data})

	got := until(t, 9).resume(t, dir, config.Assignment{Name: "data", Value: stripes(t, t.TempDir())}, config.Assignment{Name: "constraints-file", Value: ganOf(s).ConstraintsFile})
	if got.Values["loss_d"] != want.Values["loss_d"] || got.Values["loss_g"] != want.Values["loss_g"] {
		t.Errorf("got %+v, want %+v", got, want)
	}

	stored := filepath.Join(dir, runlog.ConfigFile)
	content, err := os.ReadFile(stored)
	must(t, err)
	must(t, os.WriteFile(stored, bytes.Replace(content, []byte(`"seed": 0`), []byte(`"seed": 1`), 1), 0o666))
	refused("seed changed from 0 to 1")
}

func TestAnotherDeviceContinuesWithinRounding(t *testing.T) {
	s := tiny(t, t.TempDir())
	until(t, 5).start(t, s)
	other := until(t, 8)
	other.Open = func(string, int) (device.Device, error) { return new(plain.Backend[float64]), nil }
	got := other.resume(t, s.Out)
	other.expectNote(t, "rounds differently")
	s.Out = t.TempDir()
	if want := until(t, 8).start(t, s); math.Abs(got.Values["loss_d"]-want.Values["loss_d"]) > 1e-3 || math.Abs(got.Values["loss_g"]-want.Values["loss_g"]) > 1e-3 {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestOtherDataGetsItsOwnClassifier(t *testing.T) {
	s := tiny(t, t.TempDir())
	s.EvalEvery = 2
	first := until(t, 2)
	summary := first.start(t, s)
	first.expectNote(t, "training a classifier on its 2 classes")
	digits, err := eval.MNISTClassifier()
	must(t, err)
	if summary.Evaluator == "" || summary.Evaluator == digits.Hash() || *summary.Best != (run.Best{Step: 2, Metric: "fid", Value: summary.Values["fid"]}) {
		t.Fatalf("got %+v", summary)
	}
	dir := s.Out
	s.Out = t.TempDir()
	second := until(t, 2)
	if again := second.start(t, s); !maps.Equal(again.Values, summary.Values) || again.Evaluator != summary.Evaluator {
		t.Errorf("from the cache: %+v, at first: %+v", again, summary)
	}
	second.expectNote(t, "cached classifier")

	t.Setenv("ACVI_CACHE", filepath.Join(dir, runlog.ConfigFile)) // a file, so nothing can be cached
	third := until(t, 4)
	if later := third.resume(t, dir); later.Evaluator != summary.Evaluator || strings.Contains(third.notes.String(), "training a") {
		t.Errorf("the run did not keep its classifier:\n%s", &third.notes)
	}
	third.expectNote(t, "cannot be cached")

	array := filepath.Join(t.TempDir(), "colour.npy")
	if _, err := sampling.Write(runs.Source{Dir: dir, Checkpoint: "best"}, sampling.Options{Count: 3}, array, third.Host); err != nil {
		t.Fatal(err)
	}
	if stored, err := npy.Open(array); err != nil || !slices.Equal(stored.Shape, []int{3, 32, 32, 3}) {
		t.Errorf("got %+v, error %v", stored, err)
	}
}

func TestUnlabelledDataIsNotScored(t *testing.T) {
	s := tiny(t, t.TempDir())
	s.Data, s.EvalEvery = filepath.Join(s.Data, "0"), 1
	w := until(t, 2)
	if summary := w.start(t, s); summary.Evaluator != "" || summary.Steps != 2 {
		t.Errorf("got %+v", summary)
	}
	w.expectNote(t, "warning: this run is not scored")
}

func TestLargeImagesAreToldHowToBeScoredAtTheStart(t *testing.T) {
	s := tiny(t, t.TempDir())
	ganOf(s).Side, s.EvalEvery = 64, 1000
	w := until(t, 1)
	w.start(t, s)
	w.expectNote(t, "reads at most 3072; give --classifier inception")
}

func TestTimeBudgetCountsAllSessions(t *testing.T) {
	s := tiny(t, t.TempDir())
	first := until(t, 20).start(t, s)
	budget := first.Seconds * 1.25
	summary, err := runs.Resume(t.Context(), s.Out, []config.Assignment{{Name: "time", Value: fmt.Sprintf("%.9fs", budget)}}, until(t, 0).Host)
	must(t, err)
	log, err := runlog.Read(s.Out)
	must(t, err)
	if before := log.Records[len(log.Records)-2]; before.Seconds >= budget+1e-9 || summary.Seconds < budget-1e-9 || log.Status != runlog.Finished {
		t.Errorf("a budget of %g s ended at %g, after %g", budget, summary.Seconds, before.Seconds)
	}
	tenth := log.Records[summary.Steps/10-1]
	if want := (summary.Seconds - tenth.Seconds) / float64(summary.Steps-tenth.Step); summary.SecondsPerStep != want {
		t.Errorf("seconds per step = %g, want %g", summary.SecondsPerStep, want)
	}
}

func TestRefusedStartsTouchNothing(t *testing.T) {
	s := tiny(t, t.TempDir())
	must(t, s.Set("generator", "{boxes: {lower: 1}, l2: {radius: 1}}"))
	_, err := runs.Start(t.Context(), s, until(t, 1).Host)
	expectInputError(t, err, "generator's constraints")
	if _, err := os.Stat(s.Out); err == nil {
		t.Error("a refused run left its folder")
	}
	s.Out = filepath.Dir(fileWith(t, runlog.ConfigFile, "mine"))
	_, err = runs.Start(t.Context(), s, until(t, 1).Host)
	expectInputError(t, err, "would overwrite")
}

func TestResumeAfterTheEarliestKill(t *testing.T) {
	s := tiny(t, t.TempDir())
	want := until(t, 3).start(t, s)
	dir := t.TempDir()
	for _, name := range []string{runlog.LockFile, runlog.ConfigFile} {
		must(t, os.Rename(filepath.Join(s.Out, name), filepath.Join(dir, name)))
	}
	if got := until(t, 3).resume(t, dir); got.Values["loss_d"] != want.Values["loss_d"] {
		t.Errorf("got %+v, want %+v", got, want)
	}
	must(t, os.RemoveAll(filepath.Join(dir, runlog.CheckpointsDir)))
	_, err := runs.Resume(t.Context(), dir, nil, until(t, 1).Host)
	expectInputError(t, err, "checkpoints are gone")
}

// BenchmarkMemoryOver5000Steps reports the live heap, and all memory taken from the system, early and late in a run
// that scores, draws and saves.
func BenchmarkMemoryOver5000Steps(b *testing.B) {
	for b.Loop() {
		s, w := tiny(b, b.TempDir()), until(b, 5000)
		ganOf(s).Width, s.EvalEvery, ganOf(s).Samples, s.CheckpointEvery = 2, 250, 300, 100
		stop := w.Progress
		w.Progress = func(p run.Progress) {
			if stop(p); p.Step == 1000 || p.Step == 5000 {
				var stats runtime.MemStats
				runtime.GC()
				runtime.GC() // the second empties the pools
				runtime.ReadMemStats(&stats)
				b.ReportMetric(float64(stats.HeapAlloc)/1e6, fmt.Sprintf("live-MB@%d", p.Step))
				b.ReportMetric(float64(stats.Sys)/1e6, fmt.Sprintf("system-MB@%d", p.Step))
			}
		}
		w.start(b, s)
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expectInputError(t *testing.T, err error, phrase string) {
	t.Helper()
	if !fault.IsInput(err) || !strings.Contains(err.Error(), phrase) {
		t.Errorf("got %v, want an input error with %q", err, phrase)
	}
}

func fileWith(t *testing.T, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	must(t, os.WriteFile(path, []byte(content), 0o666))
	return path
}

func ganOf(s config.Settings) *config.GAN { return s.Own.(*config.GAN) }

func TestARefusedResumeKeepsTheRunsClassifier(t *testing.T) {
	s := tiny(t, t.TempDir())
	s.EvalEvery = 2
	until(t, 2).start(t, s)
	kept, other := filepath.Join(s.Out, runlog.ClassifierFile), filepath.Join(t.TempDir(), "other.safetensors")
	before, err := os.ReadFile(kept)
	must(t, err)
	set, err := data.Load(t.Context(), s.Data, data.Options{})
	must(t, err)
	classifier, err := eval.TrainClassifier(t.Context(), set, nil, eval.ClassifierOptions{Steps: 1})
	must(t, err)
	must(t, classifier.Save(other))
	_, err = runs.Resume(t.Context(), s.Out, []config.Assignment{{Name: "steps", Value: "1"}, {Name: "classifier", Value: other}}, until(t, 0).Host)
	expectInputError(t, err, "already at step 2")
	if after, _ := os.ReadFile(kept); !bytes.Equal(before, after) {
		t.Error("the run's classifier was replaced")
	}
}

func TestARunFromGoOpensOnlyIfItsSettingsRebuildIt(t *testing.T) {
	s := tiny(t, t.TempDir())
	set, err := data.Load(t.Context(), s.Data, data.Options{})
	must(t, err)
	c, _ := fit.Preset("default")
	c.Steps, c.Batch = 2, 2
	for _, net := range []*models.Network{nil, models.LeNet300(32, 3, 2)} {
		p, err := fit.Problem(c, set, fit.Options{Network: net})
		must(t, err)
		trainer, err := training.New(p, new(plain.Backend[float32]))
		must(t, err)
		dir := t.TempDir()
		_, err = run.Train(t.Context(), dir, trainer, run.Defaults())
		must(t, err)
		_, err = runs.Resume(t.Context(), dir, []config.Assignment{{Name: "steps", Value: "3"}, {Name: "data", Value: s.Data}}, until(t, 0).Host)
		if net == nil {
			must(t, err)
		} else {
			expectInputError(t, err, "a program of its own")
		}
	}
}
