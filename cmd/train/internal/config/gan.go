package config

import (
	"context"

	"github.com/acvi-project/acvi/eval"
	"github.com/acvi-project/acvi/gan"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/internal/scoring"
	"github.com/acvi-project/acvi/training"
)

// defaultTask is that of settings which name none, as those of the first release do not.
const defaultTask = "gan"

// GAN is the settings of `train gan`.
type GAN struct {
	gan.Config
	gan.Scoring
}

func init() {
	kinds["gan"] = kind{
		preset: func(s *Settings, name string) (err error) {
			own := &GAN{Scoring: gan.Scoring{Samples: 5000}}
			if s.Own = own; name == "quick" || name == "best" {
				s.EvalEvery, s.CheckpointEvery, s.GridEvery, s.MeasureEvery = 1000, 1000, 1000, 50
			}
			own.Config, err = gan.Preset(name)
			return err
		},
		// The paper's recipe never changes, so its value of a newer setting is the behaviour from before that setting.
		storedPreset: "paper",
		choices:      map[string][]string{"preset": gan.Presets()},
		sets:         map[string]string{"generator": "generator", "discriminator": "discriminator"},
	}
}

// Recipe implements Task.
func (g *GAN) Recipe() Recipe { return &g.Config }

// Labels implements Task.
func (g *GAN) Labels() (reads, predicts bool) { return g.Conditional, false }

func (g *GAN) impliedPreset() string {
	switch {
	case g.Arch == "resnet":
		return "resnet"
	case len(g.Generator.Sparse) > 0:
		return "sparse"
	}
	return "default"
}

func (g *GAN) resolve(s *Settings, isGiven func(string) bool) error {
	if len(g.Generator.Spectral)+len(g.Discriminator.Spectral) > 0 && !isGiven("measure_every") {
		s.MeasureEvery = max(s.MeasureEvery, 100) // each measurement of a spectral set costs some steps' time
	}
	rows := g.RandomRows
	if g.Config = g.Resolved(); g.RandomRows != rows && (isGiven("random_rows") || isGiven(constraintsShorthand)) {
		return fault.Input("the %d random rows cover every layer, so they cannot be projected together with a sparse or spectral set; "+
			"leave them out, or give --random-rows 0", rows)
	}
	return nil
}

// Problem implements Task. A run scores with its own copy of a perceptron, unless the user names one now, so that its
// scores stay comparable on a machine that would train another.
func (g *GAN) Problem(ctx context.Context, in Inputs) (training.Problem, error) {
	p, err := gan.Problem(g.Config, in.Set, in.Device)
	if err != nil || in.Unscored {
		return p, err
	}
	s := g.Scoring
	isPerceptron := !scoring.Choice{Classifier: s.Classifier}.Resizes()
	if isPerceptron && Assigned(in.Given, "classifier") == "" && in.Folder.Description.Format > 0 && in.Folder.Has(runlog.ClassifierFile) {
		s.Name, s.Classifier = s.Classifier, in.Folder.Path(runlog.ClassifierFile)
	}
	if s.Note = in.Note; g.Trained == nil {
		s.Trained = func(c *eval.Classifier) error { return c.Save(in.Folder.Path(runlog.ClassifierFile)) }
	}
	return p, s.AddTo(ctx, &p, g.Config, in.Set)
}
