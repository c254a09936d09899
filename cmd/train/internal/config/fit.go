package config

import (
	"context"

	"github.com/acvi-project/acvi/fit"
	"github.com/acvi-project/acvi/training"
)

// Fit is the settings of `train fit`.
type Fit struct {
	fit.Config
	Radii []float64 // at which the classifier is certified; nil is the usual ones
}

func init() {
	kinds["fit"] = kind{
		preset: func(s *Settings, name string) (err error) {
			own := new(Fit)
			s.Own, s.EvalEvery, s.CheckpointEvery, s.MeasureEvery = own, 1000, 1000, 250
			own.Config, err = fit.Preset(name)
			return err
		},
		storedPreset: "default",
		choices:      map[string][]string{"preset": fit.Presets(), "model": fit.Models()},
		sets:         map[string]string{"model": "set"},
		impliedBy:    []string{"model", "set"},
		lacks:        []string{"grid_every"},
	}
}

// Recipe implements Task.
func (f *Fit) Recipe() Recipe { return &f.Config }

// Labels implements Task.
func (f *Fit) Labels() (reads, predicts bool) { return true, true }

func (f *Fit) impliedPreset() string { return "default" }

func (f *Fit) resolve(*Settings, func(string) bool) error {
	f.Config = f.Resolved()
	return nil
}

// Problem implements Task.
func (f *Fit) Problem(_ context.Context, in Inputs) (training.Problem, error) {
	return fit.Problem(f.Config, in.Set, fit.Options{Radii: f.Radii, Note: in.Note})
}
