package run

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/acvi-project/acvi/checkpoints"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/training"
)

func (r *session) scoresAt(step int, last bool) bool {
	atEnd := r.EvalEvery > 0 || r.problem.Prepare == nil
	return r.problem.Score != nil && !r.unscorable && (last && atEnd || due(step, r.EvalEvery))
}

// isScored reports whether the latest scores are of the current step.
func (r *session) isScored() bool { return r.latest.Scored && r.latest.Step == r.trainer.Steps() }

// prepare readies a problem's scoring, after Restore, and names what scores.
func (f *Folder) prepare(ctx context.Context, t *training.Trainer) (e training.Evaluator, err error) {
	if prepare := t.Problem().Prepare; prepare != nil {
		e, err = prepare(ctx, t)
	}
	if e.Hash == "" {
		e = training.Evaluator{Name: cmp.Or(e.Name, "held-out data"), Hash: fmt.Sprintf("%.16s", f.Description.Data.TestSplit)}
	}
	return e, err
}

// prepareScoring does its work once. Data that cannot be scored does not stop the training.
func (r *session) prepareScoring(ctx context.Context) error {
	if r.prepared || r.unscorable {
		return nil
	}
	evaluator, err := r.prepare(ctx, r.trainer)
	switch {
	case err != nil && ctx.Err() != nil:
		return ErrInterrupted
	case fault.IsInput(err):
		r.giveUpScoring(err)
		return nil
	case err != nil:
		return err
	}
	if r.prepared = true; r.Description.Classifier.Hash != evaluator.Hash {
		r.Description.Classifier = evaluator
	}
	return r.setStatus(runlog.Running, nil)
}

func (r *session) giveUpScoring(cause error) {
	r.unscorable = true
	r.note.Warnf("this run is not scored: %v", cause)
}

// startScore begins to rate the delivered weights. At the last step that is the full evaluation, whose JSON becomes the
// score's Details. It returns nil if the run cannot be scored.
func (r *session) startScore(ctx context.Context) (_ *training.Score, err error) {
	if err := r.prepareScoring(ctx); err != nil || r.unscorable {
		return nil, err
	}
	var score training.Score
	if r.spent() {
		score, err = r.evaluate(r.trainer, r.Description.Classifier)
	} else {
		score, err = r.problem.Score(r.trainer, false)
		score.Details = nil
	}
	if err != nil {
		return nil, r.tolerate(err, r.trainer.Steps())
	}
	return &score, nil
}

var errNotFinite = errors.New("the score is not finite")

// tolerate returns a failure to score a step, unless training can go on without that score, or without any.
func (r *session) tolerate(err error, step int) error {
	switch {
	case errors.Is(err, errNotFinite):
		r.note.Warnf("step %d: %v, and is left out", step, err)
	case fault.IsInput(err):
		r.giveUpScoring(err)
	case err != nil:
		return fmt.Errorf("scoring step %d: %w", step, err)
	}
	return nil
}

// finishScore runs in the background, and adds the scores to the outcome.
func (r *session) finishScore(score training.Score, outcome *stored) error {
	details := score.Details
	if score, outcome.scoreErr = finish(score, r.problem.Metrics); outcome.scoreErr != nil {
		return nil
	}
	maps.Copy(score.Values, outcome.record.Values)
	outcome.record.Values, outcome.warnings = score.Values, score.Warnings
	outcome.record.Scores = &runlog.Scores{Samples: score.Samples, Classifier: r.Description.Classifier.Hash}
	if details == nil {
		return nil
	}
	return writeJSON(r.Folder, runlog.ScoresFile, details)
}

// finish completes a score, with a copy of its values.
func finish(score training.Score, metrics []training.Metric) (_ training.Score, err error) {
	if score.Later != nil {
		if score, err = score.Later(); err != nil {
			return score, err
		}
	}
	if _, has := score.Values[metrics[0].Name]; !has {
		return score, fault.Input("the score lacks the problem's first metric, %q", metrics[0].Name)
	}
	score.Values = maps.Clone(score.Values)
	for name, value := range score.Values {
		if !slices.ContainsFunc(metrics, func(m training.Metric) bool { return m.Name == name }) {
			return score, fault.Input("the score has %q, which is not among the problem's Metrics", name)
		} else if value-value != 0 {
			return score, errNotFinite
		}
	}
	return score, nil
}

// rank gives a checkpoint the score of its record, and reports whether that beats the best so far.
func (r *session) rank(c *checkpoints.Checkpoint, record runlog.Record) bool {
	if record.Scores == nil {
		return false
	}
	primary := r.problem.Metrics[0]
	c.Metric = checkpoints.Metric{Name: primary.Name, Value: record.Values[primary.Name], HigherIsBetter: primary.HigherIsBetter}
	c.Score = checkpoints.Score{FID: c.Metric.Cost(), Classifier: record.Classifier}
	_, best, _ := r.checkpoints().Best()
	return c.Score.Classifier != best.Classifier || c.Score.FID < best.FID
}
