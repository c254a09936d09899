package report

import (
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/acvi-project/acvi/internal/digits"
	"github.com/acvi-project/acvi/internal/runlog"
)

// Group summarises the runs that differ only in their seed. Its statistics are over one finished run of each seed
// or, while there is none, of the run that got furthest. One that no run has a value for is nil.
type Group struct {
	Label      string   `json:"label"`
	Method     string   `json:"method"`
	Seeds      []uint64 `json:"seeds"`    // of the runs in the statistics
	Finished   bool     `json:"finished"` // whether those runs are
	LeftOut    int      `json:"left_out"` // runs that failed, are unfinished or repeat a seed
	Classifier string   `json:"classifier,omitempty"`
	Samples    int      `json:"samples,omitempty"`

	Steps   *Stat `json:"steps"`
	Seconds *Stat `json:"seconds"`
	// Scores has each metric at the latest evaluation, by its name.
	Scores map[string]*Stat `json:"scores,omitempty"`
	// These repeat the scores of their names. Accuracy is a fraction.
	FID      *Stat `json:"fid"`
	IS       *Stat `json:"is"`
	Accuracy *Stat `json:"accuracy,omitempty"`

	// These are of the first evaluation at or below TargetFID, over the runs that have one.
	TargetFID         float64 `json:"target_fid,omitempty"`
	SecondsToTarget   *Stat   `json:"seconds_to_target"`
	StepsToTarget     *Stat   `json:"steps_to_target"`
	GradientsToTarget *Stat   `json:"gradients_to_target"`
}

// Stat is a mean over N runs.
type Stat struct {
	Mean float64  `json:"mean"`
	SD   *float64 `json:"sd"` // the sample standard deviation; nil for one run
	N    int      `json:"n"`
}

const missing = "–"

// String returns "mean ± sd", or the mean alone if the runs do not differ.
func (s *Stat) String() string {
	switch {
	case s == nil:
		return missing
	case s.SD != nil && *s.SD > 0:
		return digits.PlusMinus(s.Mean, *s.SD)
	}
	return digits.Three(s.Mean)
}

func statOf[T any](items []T, value func(T) float64) *Stat {
	if len(items) == 0 {
		return nil
	}
	values := make([]float64, len(items))
	for i, item := range items {
		values[i] = value(item)
	}
	s := &Stat{Mean: stat.Mean(values, nil), N: len(values)}
	if slices.Min(values) == slices.Max(values) && s.N > 1 {
		s.Mean, s.SD = values[0], new(0.0)
	} else if s.N > 1 {
		s.SD = new(stat.StdDev(values, nil))
	}
	return s
}

// quantity reads one number from a record.
type quantity func(runlog.Record) float64

func stepOf(r runlog.Record) float64      { return float64(r.Step) }
func gradientsOf(r runlog.Record) float64 { return float64(r.Gradients) }
func secondsOf(r runlog.Record) float64   { return r.Seconds }

func valueOf(name string) quantity { return func(r runlog.Record) float64 { return r.Values[name] } }

// score is a metric at the latest evaluation of the counted runs.
func (g *group) score(name string) *Stat {
	var latest []runlog.Record
	for _, r := range g.counted {
		latest = append(latest, r.latest())
	}
	return statOf(having(latest, name), valueOf(name))
}

func (g *group) summary(target float64) Group {
	first := g.counted[0]
	summary := Group{
		Label: g.label, Method: first.Method, Finished: first.Status == runlog.Finished, LeftOut: len(g.runs) - len(g.counted),
		Classifier: first.latest().Classifier, Samples: first.latest().Samples, TargetFID: target, Scores: map[string]*Stat{},
	}
	var ends, arrivals []runlog.Record
	for _, r := range g.counted {
		summary.Seeds, ends = append(summary.Seeds, r.Seed), append(ends, r.last())
		if i := slices.IndexFunc(r.scored, func(record runlog.Record) bool { return record.Values[fid] <= target }); i >= 0 && target > 0 {
			arrivals = append(arrivals, r.scored[i])
		}
	}
	summary.Steps, summary.Seconds = statOf(ends, stepOf), statOf(ends, secondsOf)
	for _, m := range scoredMetrics(g.counted) {
		summary.Scores[m.Name] = g.score(m.Name)
	}
	summary.FID, summary.IS, summary.Accuracy = summary.Scores[fid], summary.Scores["is"], summary.Scores["accuracy"]
	summary.SecondsToTarget, summary.StepsToTarget = statOf(arrivals, secondsOf), statOf(arrivals, stepOf)
	summary.GradientsToTarget = statOf(arrivals, gradientsOf)
	return summary
}
