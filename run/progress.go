package run

import (
	"maps"

	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/training"
)

// Progress is a run after a step.
type Progress struct {
	Step, Steps int     // Steps is the budget, or 0
	Done        float64 // the share of the budget that is spent
	// Values has the step's Losses, and the latest of each of the Metrics, by name. It is good until the next call.
	Values          map[string]float64
	Losses, Metrics []training.Metric
	// Scored says that the scores are of this step, and Samples how many examples are behind them.
	Scored  bool
	Samples int
	// Violation is the latest distance of the iterate from its constraints, and nil before any is measured.
	Violation *float64
}

// update moves on to a record.
func (p *Progress) update(record runlog.Record) {
	if p.Values == nil || record.Scores != nil {
		p.Values = map[string]float64{}
	}
	maps.Copy(p.Values, record.Values)
	if p.Step, p.Scored = record.Step, record.Scores != nil; p.Scored {
		p.Samples = record.Samples
	}
	if record.Constraints != nil {
		p.Violation = &record.Violation
	}
}

func (r *session) showProgress(record runlog.Record) {
	r.latest.update(record)
	r.latest.Steps, r.latest.Done = r.problem.Settings.Steps, r.done()
	if r.Progress != nil {
		r.Progress(r.latest)
	}
}
