package run

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/plain"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/safetensors"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
	"github.com/acvi-project/acvi/projection"
	"github.com/acvi-project/acvi/training"
)

func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

// line is a regression of 8 steps whose score at each step is given. Higher is better.
func line(scores ...float64) training.Problem {
	net := models.New([]int{1}, func(l nn.Layers, x *nn.Node) *nn.Node { return l.Linear("fc", x, 1) })
	points := func(x ...float32) data.Arrays { return data.Arrays{"x": {Shape: []int{1}, Values: x}} }
	s := training.Defaults()
	s.Steps, s.Batch = 8, 2
	return training.Problem{
		Task: "line", Settings: s, Data: points(1, 2, 3), HeldOut: points(4),
		Players: []training.Player{{Name: "line", Network: net, Input: "x", Rate: 0.1}},
		Losses: func(b *training.Batch) []*nn.Node {
			return []*nn.Node{nn.SquaredError(net.Forward(b.Layers(0), b.Input("x")), b.Input("x"))}
		},
		Metrics: []training.Metric{{Name: "merit", HigherIsBetter: true}},
		Score: func(t *training.Trainer, _ bool) (training.Score, error) {
			return training.Score{Values: map[string]float64{"merit": scores[(t.Steps()-1)%len(scores)]}, Samples: 1}, nil
		},
	}
}

// train scores every step, and returns the notes too.
func train(t *testing.T, dir string, p training.Problem) (Summary, string, error) {
	t.Helper()
	trainer, o, notes := must(training.New(p, nil))(t), Defaults(), ""
	defer func() { _ = trainer.Close() }()
	o.EvalEvery, o.Keep, o.Note = 1, 2, func(line string) { notes += line + "\n" }
	summary, err := Train(t.Context(), dir, trainer, o)
	return summary, notes, err
}

func TestTheBestCheckpointIsKeptUnderItsOwnMetric(t *testing.T) {
	dir := t.TempDir()
	summary, notes, err := train(t, dir, line(3, 40, math.NaN(), 7, 40, 1, 2, 5))
	if err != nil || *summary.Best != (Best{2, "merit", 40}) || summary.Values["merit"] != 5 || !strings.Contains(notes, "step 3: the score is not finite") {
		t.Fatalf("got %+v, error %v, and the notes\n%s", summary, err, notes)
	}
	if printed := string(must(json.Marshal(summary))(t)); !strings.Contains(printed, `"best":{"step":2,"merit":40}`) || !strings.Contains(printed, `"merit":5`) {
		t.Errorf("the summary is %s", printed)
	}
	best := must(Read(dir, "best", nil))(t)
	header := must(safetensors.Parse("best", must(os.ReadFile(best.checkpoints().Path(2)))(t)))(t).Metadata
	if best.State.Step != 2 || header["metric"] != "merit" || header["score"] != "40" || header["fid"] != "" {
		t.Errorf("step %d has the header %v", best.State.Step, header)
	}
	if steps := must(best.checkpoints().Steps())(t); !slices.Equal(steps, []int{2, 8}) {
		t.Errorf("the checkpoints are %v", steps)
	}
}

func TestARunIsExtendedButNeverChanged(t *testing.T) {
	dir := t.TempDir()
	if _, _, err := train(t, dir, line(1)); err != nil {
		t.Fatal(err)
	}
	other := data.Arrays{"x": {Shape: []int{1}, Values: []float32{9}}}
	for want, change := range map[string]func(p *training.Problem){
		"the data changed":           func(p *training.Problem) { p.Data = other },
		"the test split changed":     func(p *training.Problem) { p.HeldOut = other },
		"seed changed from 0":        func(p *training.Problem) { p.Settings.Seed++ },
		"line's rate changed from":   func(p *training.Problem) { p.Players[0].Rate++ },
		"line's turns changed":       func(p *training.Problem) { p.Players[0].Turns = 2 },
		"own changed from null to 1": func(p *training.Problem) { p.Recipe = []byte(`{"own": 1}`) },
		"other layers than": func(p *training.Problem) {
			*p.Players[0].Network = *models.New([]int{1}, func(l nn.Layers, x *nn.Node) *nn.Node { return l.Linear("other", x, 1) })
		},
		"task changed from":       func(p *training.Problem) { p.Task = "curve" },
		"the constraints changed": func(p *training.Problem) { p.Players[0].Constraints.L2 = []projection.Ball{{Radius: 1}} },
		"past the budget of 7":    func(p *training.Problem) { p.Settings.Steps = 7 },
	} {
		p := line(1)
		change(&p)
		if _, _, err := train(t, dir, p); !fault.IsInput(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an input error with %q", err, want)
		}
	}
	longer := line(1)
	longer.Settings.Steps = 11
	extended, _, err := train(t, dir, longer)
	unbroken, _, _ := train(t, t.TempDir(), longer)
	if log := must(runlog.Read(dir))(t); err != nil || !maps.Equal(extended.Values, unbroken.Values) || len(log.Records) != 11 {
		t.Errorf("got %+v with %d lines, want %+v; error %v", extended, len(log.Records), unbroken, err)
	}
}

func TestAFaultyScoreDoesNotCostTheRun(t *testing.T) {
	p := line(1)
	p.Metrics[0].Name = "other"
	if summary, notes, err := train(t, t.TempDir(), p); err != nil || summary.Steps != 8 || strings.Count(notes, `lacks the problem's first metric`) != 1 {
		t.Errorf("got %+v, error %v, and the notes\n%s", summary, err, notes)
	}
}

// late reports each step's losses during the next, as a GPU does.
type late struct{ engine.Backend }

func (d late) ReadLater(dst []float32, src engine.Buffer) (bool, error) {
	_, err := d.Backend.ReadLater(dst, src)
	return false, err
}

func TestLateLossesAndInterruptionsLoseNoLine(t *testing.T) {
	var logs [2][]runlog.Values
	for i, on := range []device.Device{new(plain.Backend[float32]), late{new(plain.Backend[float32])}} {
		dir, o := t.TempDir(), Defaults()
		for _, stopAt := range []int{4, 0} {
			ctx, stop := context.WithCancel(t.Context())
			trainer := must(training.New(line(1), on))(t)
			o.MeasureEvery, o.Progress = 3, func(p Progress) {
				if p.Step == stopAt {
					stop()
				}
			}
			_, err := Train(ctx, dir, trainer, o)
			if saved := must(Read(dir, "last", nil))(t).State.Step; saved != trainer.Steps() || errors.Is(err, ErrInterrupted) != (stopAt > 0) {
				t.Errorf("step %d was saved at step %d, with the error %v", saved, trainer.Steps(), err)
			}
			stop()
		}
		for _, record := range must(runlog.Read(dir))(t).Records {
			logs[i] = append(logs[i], record.Values)
		}
	}
	if len(logs[0]) != 8 || !reflect.DeepEqual(logs[0], logs[1]) {
		t.Errorf("the logs are\n%v\n%v", logs[0], logs[1])
	}
}

func TestAFolderInPartsChecksAndKeepsWhatTrainDoes(t *testing.T) {
	dir := t.TempDir()
	inParts := func(open func(string, func(string)) (*Folder, error), steps int, seed uint64) error {
		f, p := must(open(dir, nil))(t), line(1)
		defer func() { _ = f.Close() }()
		p.Settings.Steps, p.Settings.Seed = steps, seed
		_, err := f.Train(t.Context(), must(training.New(p, new(plain.Backend[float32])))(t), Defaults())
		return err
	}
	must(0, inParts(Create, 2, 0))(t)
	config := filepath.Join(dir, runlog.ConfigFile)
	must(0, os.WriteFile(config, must(runlog.Merge(must(os.ReadFile(config))(t), []byte(`{"data": "mine"}`)))(t), 0o666))(t)
	if err := inParts(Resume, 4, 1); !fault.IsInput(err) {
		t.Errorf("another seed gave %v", err)
	}
	must(0, inParts(Resume, 4, 0))(t)
	if stored := string(must(os.ReadFile(config))(t)); !strings.Contains(stored, `"steps": 4`) || !strings.Contains(stored, `"data": "mine"`) {
		t.Errorf("the settings are %s", stored)
	}
}
