package task

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/acvi-project/acvi/cmd/train/internal/runfolder"
	"github.com/acvi-project/acvi/cmd/train/internal/scoring"
	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/fit"
	"github.com/acvi-project/acvi/internal/runlog"
)

// fitTask is `train fit`.
type fitTask struct {
	setup
	*fit.Trainer
	heldOut *data.Set
	labels  runlog.Classifier // identifies heldOut
}

func openFit(s setup) (Task, error) {
	train, heldOut, err := fit.Split(s.data)
	if err != nil {
		return nil, err
	}
	if err := s.run.CheckTestSplit(s.data, heldOut); err != nil {
		return nil, err
	}
	if train != s.data {
		s.host.Notef("%q has no labelled test split, so %d of its images are held out to measure accuracy.", s.data.Name, heldOut.Len())
		if unmeasured := classesLacking(heldOut, train); unmeasured != nil {
			s.host.Warnf("no image of the classes %.200q is held out, so accuracy says nothing of them; give each class two or more", unmeasured)
		}
	}
	t := &fitTask{setup: s, heldOut: heldOut, labels: runlog.Classifier{Name: "held-out labels", Hash: heldOut.Hash()[:16]}}
	t.Trainer, err = fit.New(s.run.Settings.Fit, train, s.device)
	if saved := s.run.State; err == nil && saved.Step > 0 {
		loss := cmp.Or(saved.Losses.Loss, new(0.0))
		err = t.Restore(fit.State{Steps: saved.Step, Loss: *loss, Constraints: saved.Constraints["model"], Tensors: saved.Tensors})
	}
	return t, s.run.ExplainFiles(err)
}

// classesLacking names the classes that have images in other, and none in set.
func classesLacking(set, other *data.Set) (names []string) {
	seen := make([]bool, len(set.Classes))
	for _, label := range set.Labels {
		seen[label] = true
	}
	for _, label := range other.Labels {
		if !seen[label] {
			names, seen[label] = append(names, set.Classes[label]), true
		}
	}
	return names
}

func (t *fitTask) Close() error { return errors.Join(t.Trainer.Close(), t.setup.Close()) }

func (t *fitTask) Record() runlog.Record {
	step, loss := t.KnownLoss()
	return runlog.Record{Step: step, Gradients: t.Gradients() / max(t.Steps(), 1) * step, Losses: runlog.Losses{Loss: &loss}}
}

func (t *fitTask) Diagnose() (*runlog.Constraints, error) {
	d, err := t.Trainer.Diagnose()
	return &runlog.Constraints{Violation: d.Violation, Active: d.Active, Residual: d.Residual}, err
}

func (t *fitTask) State() (runfolder.State, error) {
	s, err := t.Trainer.State()
	return runfolder.State{Step: s.Steps, Losses: t.Record().Losses, Constraints: map[string]string{"model": s.Constraints}, Tensors: s.Tensors}, err
}

func (t *fitTask) Picture() ([]byte, error) { return nil, nil }

func (t *fitTask) Export(w io.Writer, options ExportOptions) error {
	options.Metadata["model"] = filepath.Base(t.run.Settings.Fit.Model)
	return t.Trainer.Export(w, fit.ExportOptions{Constraints: options.Constraints, Metadata: t.withClasses(options.Metadata)})
}

func (t *fitTask) ExportONNX(w io.Writer) error {
	classifier, err := t.Classifier()
	if err != nil {
		return err
	}
	model, net := classifier.Model()
	return net.WriteONNXWithMetadata(w, model, t.withClasses(map[string]string{}))
}

func (t *fitTask) Describe() Description {
	c := t.run.Settings.Fit
	return Description{
		Device: t.device.Name(), Constraints: describeConstraints(c.RandomRows, c.ConstraintsFile, c.Set), Classes: t.data.Classes,
		Schedule: c.ScheduleSteps, Notes: t.Notes(), AlwaysScored: true,
	}
}

func (t *fitTask) KeepInputs() error { return nil }

func (t *fitTask) PrepareScoring(context.Context) (runlog.Classifier, error) { return t.labels, nil }

func (t *fitTask) Warnings() ([]string, error) {
	classifier, err := t.Classifier()
	if err != nil {
		return nil, err
	}
	model, net := classifier.Model()
	return emptyLayerWarnings(network{"", model, net})
}

func (t *fitTask) StartScore(everyMetric bool) (Scoring, error) {
	classifier, err := t.Classifier()
	if err != nil {
		return nil, err
	}
	margins, err := classifier.Margins(t.heldOut)
	score := Score{Scores: runlog.Scores{Accuracy: new(margins.Accuracy()), Samples: len(margins), Classifier: t.labels.Hash}}
	if err != nil {
		return nil, err
	}
	// Until a schedule has ended, the weights may be too far from the set for their projection to be any good.
	if chance, isChance := atChance(*score.Accuracy, t.heldOut); isChance && (everyMetric || t.Steps() >= t.run.Settings.Fit.ScheduleSteps) {
		score.Warnings = []string{fmt.Sprintf("the accuracy is no better than chance: always naming the commonest class gets %.1f%%; "+
			"check the classes with `train data`, and try more steps, another rate or looser constraints", 100*chance)}
	}
	if everyMetric {
		score.Result, err = t.certify(classifier, margins, &score)
	}
	return func() (Score, error) { return score, nil }, err
}

// atChance reports whether an accuracy is within two standard errors of that of always naming the commonest class.
func atChance(accuracy float64, test *data.Set) (chance float64, is bool) {
	counts := make([]int, len(test.Classes))
	for _, label := range test.Labels {
		counts[label]++
	}
	n := float64(test.Len())
	chance = float64(slices.Max(counts)) / n
	return chance, (accuracy < 1 || chance == 1) && accuracy <= chance+2*math.Sqrt(chance*(1-chance)/n)
}

func (t *fitTask) certify(classifier *fit.Classifier, margins fit.Margins, score *Score) (r scoring.ClassifierResult, err error) {
	r = scoring.ClassifierResult{Scores: score.Scores, Step: t.Steps(), Data: t.data.Name}
	if r.Warnings, err = t.Warnings(); err != nil {
		return r, err
	}
	r.Warnings = append(r.Warnings, score.Warnings...)
	model, net := classifier.Model()
	if r.Weights, err = (network{"", model, net}).certify(); err != nil || r.Lipschitz == nil {
		r.Warnings = append(r.Warnings, r.Unbounded+", so nothing is certified")
		if len(t.run.Settings.Fit.Set.Spectral) > 0 { // a certificate is what such a run is for
			score.Warnings = r.Warnings
		}
		return r, err
	}
	r.Certified = map[string]float64{}
	for _, radius := range t.options.radii() {
		r.Certified[strconv.FormatFloat(radius, 'g', -1, 64)] = margins.Certified(*r.Lipschitz, radius)
	}
	return r, nil
}
