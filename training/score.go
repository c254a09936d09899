package training

import (
	"encoding/json"

	"github.com/acvi-project/acvi/internal/runlog"
)

// Metric describes a loss or a score: its Name in logs, such as "fid", its Label for people, whether a HigherIsBetter
// value is, and whether it is a share that is shown in Percent.
type Metric = runlog.Metric

// Evaluator is the Name and the Hash of what gives the scores: a classifier, or the held-out data. Scores compare only
// under one Hash.
type Evaluator = runlog.Classifier

// Score is one rating of the delivered weights.
type Score struct {
	// Values has the problem's Metrics by name. It may leave out any but the first.
	Values map[string]float64
	// Samples is the number of examples behind them.
	Samples  int
	Warnings []string

	// Later, if it is set, gives the score in place of all the other fields. It must use neither the trainer nor its
	// device, as it runs while training goes on.
	Later func() (Score, error)

	// A final score may add a JSON object of Details, the Text that shows it in place of the Values, and Remarks, which
	// are warnings that only the full evaluation lists.
	Details json.RawMessage
	Text    string
	Remarks []string
}
