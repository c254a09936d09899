package run

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/training"
)

// Evaluate restores a trainer, if that has not been done, and scores it as a run does at its end. The score's
// Details are all that scores.json holds, with the densities and Lipschitz bounds, its Text shows the same, and its
// Remarks are all its warnings. If keep is set, a finished run that has no scores yet keeps these.
func (f *Folder) Evaluate(ctx context.Context, t *training.Trainer, keep bool) (training.Score, error) {
	if ctx == nil || t.Problem().Score == nil {
		return training.Score{}, fault.Input("Evaluate needs a context, and a problem with a Score")
	}
	if err := f.Restore(t); err != nil {
		return training.Score{}, err
	}
	evaluator, err := f.prepare(ctx, t)
	if err != nil {
		return training.Score{}, err
	}
	score, err := f.evaluate(t, evaluator)
	if err == nil && keep && f.Description.Status == runlog.Finished && !f.Has(runlog.ScoresFile) && f.takeLock() == nil {
		if now, err := runlog.ReadDescription(f.Dir); err == nil && now.Status == runlog.Finished && now.Step == t.Steps() {
			_ = writeJSON(f, runlog.ScoresFile, score.Details) // the caller has the result, and the folder may be read-only
		}
		_ = f.Close()
	}
	return score, err
}

// evaluation is what scores.json holds beside a score's values and details, and the weights of the other players.
type evaluation struct {
	training.Weights // of the last player
	runlog.Scores
	Warnings []string `json:"warnings,omitempty"`
	Step     int      `json:"step"`
}

func (f *Folder) evaluate(t *training.Trainer, evaluator training.Evaluator) (training.Score, error) {
	p := t.Problem()
	score, err := p.Score(t, true)
	if err == nil {
		score, err = finish(score, p.Metrics)
	}
	if err != nil {
		return score, err
	}
	empty, err := t.EmptyLayers()
	if err != nil {
		return score, err
	}
	weights, err := t.Certify()
	if err != nil {
		return score, err
	}
	last := p.Players[len(p.Players)-1].Title
	score.Remarks = slices.Concat(score.Warnings, empty, score.Remarks)
	own, err := runlog.Join(evaluation{weights[last], runlog.Scores{Samples: score.Samples, Classifier: evaluator.Hash}, score.Remarks, t.Steps()}, score.Values)
	delete(weights, last)
	rivals, failed := json.Marshal(weights)
	if err = cmp.Or(err, failed); err != nil {
		return score, err
	}
	score.Details, err = runlog.Merge(encode(map[string]string{"data": f.Description.Data.Name}), score.Details, rivals, own)
	score.Text = f.evaluationText(t, score)
	return score, err
}

func (f *Folder) evaluationText(t *training.Trainer, score training.Score) string {
	var text strings.Builder
	if score.Text != "" {
		fmt.Fprintf(&text, "%q at step %d %s\n", f.Dir, t.Steps(), score.Text)
	} else {
		fmt.Fprintf(&text, "%q at step %d, on %d %s of %s\n", f.Dir, t.Steps(), score.Samples, samplesOf(t.Problem()), f.Description.Data.Name)
	}
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, m := range t.Problem().Metrics {
		if value, has := score.Values[m.Name]; has && score.Text == "" {
			fmt.Fprintf(table, "%s\t%s\n", m.Label, m.Text(value))
		}
	}
	facts := runlog.Facts(score.Details, t.LossMetrics())
	for _, fact := range facts {
		if fact.Metric == "density" && !slices.ContainsFunc(facts, runlog.Fact.IsSparse) {
			continue
		} else if fact.IsShare() {
			fmt.Fprintf(table, "%s\t%.2f%%\n", fact.Name(), 100*fact.Value)
		} else {
			fmt.Fprintf(table, "%s\t%.6g\n", fact.Name(), fact.Value)
		}
	}
	_ = table.Flush() // memory cannot fail
	for _, warning := range score.Remarks {
		if !strings.Contains(score.Text, warning) {
			fmt.Fprintln(&text, "warning:", warning)
		}
	}
	return text.String()
}
