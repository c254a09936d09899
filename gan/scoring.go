package gan

import (
	"cmp"
	"context"
	"encoding/json"
	"path/filepath"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/eval"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/scoring"
	"github.com/acvi-project/acvi/internal/setting"
	"github.com/acvi-project/acvi/training"
)

// fixedNoise is the seed of the samples behind every score and grid.
const fixedNoise = 0

// Scoring says how a generator's samples are rated, by FID and IS. The zero value takes 5,000 samples, and the built-in
// classifier for MNIST, or else one that it trains on the labelled data.
type Scoring struct {
	Samples int `json:"eval_samples" check:"[2,2e5]" is:"resumable" help:"samples for each score"`
	// Classifier is "inception", an ONNX file, or a perceptron's file.
	Classifier       string `json:"classifier" arg:"FILE" is:"path resumable" unless:"inception" help:"the classifier for scores: inception, an .onnx file, the paper's .pth, or one from 'train classifier' (default: built in for MNIST, else trained on the data)"`
	InceptionWeights string `json:"inception_weights,omitempty" arg:"FILE" is:"path resumable" help:"the .pth file for --classifier inception (default: from PyTorch's cache, or downloaded)"`

	// Statistics names a file of pytorch-fid that stands in for the real images.
	Statistics string `json:"-"`
	// Name is what a run calls the classifier, in place of the name of its file.
	Name string `json:"-"`
	// Trained, if it is set, is given a classifier that was trained on the data. Keep it, as another machine may train
	// one whose scores do not compare.
	Trained func(*eval.Classifier) error `json:"-"`
	// Note gets lines for the user, such as the progress of slow work.
	Note func(line string) `json:"-"`
}

// AddTo gives the Problem of a Config and a set its metrics. It reads any classifier at once, and leaves the slow work
// until the first score.
func (s Scoring) AddTo(ctx context.Context, p *training.Problem, c Config, set *data.Set) error {
	s.Samples = cmp.Or(s.Samples, 5000)
	if err := setting.Check(s); err != nil {
		return err
	}
	if ctx == nil || p == nil || set.Len() == 0 {
		return fault.Input("scoring needs a context, a problem and its images")
	}
	classifier, err := scoring.Choice{Classifier: s.Classifier, InceptionWeights: s.InceptionWeights, Statistics: s.Statistics}.Load(ctx, set, s.Note)
	if err != nil {
		return err
	}
	r := &scoringRun{Scoring: s, config: c, set: set}
	p.Score, p.Unscorable, p.Metrics = r.score, scoring.CheckScorable(classifier, set), []training.Metric{
		{Name: "fid", Label: "FID"}, {Name: "is", Label: "IS", HigherIsBetter: true},
		{Name: "class_accuracy", Label: "Read as its class", HigherIsBetter: true, Percent: true},
	}
	if set.HeldOut != nil {
		p.HeldOut = &data.Images{Set: set.HeldOut, Black: -1, White: 1}
	}
	p.Prepare = func(ctx context.Context, t *training.Trainer) (_ training.Evaluator, err error) {
		if r.scorer, err = scoring.New(ctx, classifier, set, s.Statistics, t.Device(), s.Note); err != nil {
			return training.Evaluator{}, err
		}
		if classifier == nil && !r.scorer.BuiltIn && s.Trained != nil {
			err = s.Trained(r.scorer.Network)
		} else if classifier != nil {
			r.scorer.Name = filepath.Base(cmp.Or(s.Name, s.Classifier))
		}
		return r.scorer.Classifier, err
	}
	return nil
}

// scoringRun is a Scoring at work.
type scoringRun struct {
	Scoring
	config Config
	set    *data.Set
	scorer *scoring.Scorer // nil until it is prepared
}

func (r *scoringRun) score(t *training.Trainer, final bool) (training.Score, error) {
	if r.scorer == nil {
		return training.Score{}, fault.Input("call the problem's Prepare before its Score")
	}
	g, err := r.config.GeneratorOf(t)
	if err != nil {
		return training.Score{}, err
	}
	var asked []int // the data's class of each sample
	if g.Classes() != nil {
		asked = g.Labels(r.Samples)
	}
	if final {
		return r.evaluate(g, asked)
	}
	embedding, err := r.scorer.Embed(r.Samples, asked, func(runner *eval.Runner) (eval.Embedding, error) { return g.Embed(runner, r.Samples, fixedNoise) })
	return training.Score{Later: func() (training.Score, error) {
		score, err := r.scorer.Score(embedding)
		return scoreOf(score), err
	}}, err
}

// evaluate gives every metric. That needs the device throughout.
func (r *scoringRun) evaluate(g *Generator, asked []int) (score training.Score, err error) {
	pixels, err := g.Sample(r.Samples, fixedNoise)
	if err != nil {
		return score, err
	}
	result := scoring.Result{Data: scoring.RealName(r.set, r.Statistics)}
	if result.Result, err = r.scorer.Evaluate(pixels, asked); err != nil {
		return score, err
	}
	score = scoreOf(result.Score)
	score.Text = result.Text()
	score.Details, err = json.Marshal(result)
	return score, err
}

func scoreOf(s eval.Score) training.Score {
	score := training.Score{Values: map[string]float64{"fid": s.FID, "is": s.IS}, Samples: s.Samples, Warnings: s.Warnings}
	if s.ClassAccuracy != nil {
		score.Values["class_accuracy"] = *s.ClassAccuracy
	}
	return score
}
