package run

import (
	"errors"
	"fmt"

	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/report"
	"github.com/acvi-project/acvi/training"
)

// Summary is where a run stands when Train returns. In JSON, its Values stand beside its other keys.
type Summary struct {
	Dir    string `json:"dir"`
	Status Status `json:"status"`
	Task   string `json:"task"`
	Method string `json:"method"`
	Device string `json:"device"`
	Steps  int    `json:"steps"`
	// Seconds is the training time of all sessions, and SecondsPerStep the mean after the first tenth of the steps.
	Seconds        float64 `json:"seconds"`
	SecondsPerStep float64 `json:"seconds_per_step"`
	// MaxViolation is the largest distance of the delivered weights from a constraint that they break.
	MaxViolation float64 `json:"max_violation"`

	// Values has the losses of the last step by name, and if it was scored the problem's Metrics.
	Values  map[string]float64 `json:"-"`
	Metrics []training.Metric  `json:"-"`
	// Samples counts what is behind those scores, in a Unit such as "held-out examples". Evaluator is the hash of what gave them.
	Unit      string `json:"-"`
	Samples   int    `json:"samples,omitempty"`
	Evaluator string `json:"classifier,omitempty"`
	Best      *Best  `json:"best,omitempty"`
}

// MarshalJSON implements json.Marshaler.
func (s Summary) MarshalJSON() ([]byte, error) {
	type plain Summary
	return runlog.Join(plain(s), s.Values)
}

// Best is the checkpoint with the best Value of the problem's first Metric.
type Best struct {
	Step   int     `json:"step"`
	Metric string  `json:"-"`
	Value  float64 `json:"-"`
}

// MarshalJSON gives the value under the name of its metric.
func (b Best) MarshalJSON() ([]byte, error) {
	type plain Best
	return runlog.Join(plain(b), runlog.Values{b.Metric: b.Value})
}

// end records how the loop has ended: with nil, ErrInterrupted or a failure.
func (r *session) end(err error) (summary Summary, _ error) {
	status := runlog.Finished
	if errors.Is(err, ErrInterrupted) {
		status, err = runlog.Interrupted, r.saveNow()
	}
	if err == nil {
		summary, err = r.summarize(status)
	}
	if err == nil {
		err = r.setStatus(status, nil)
	}
	switch {
	case err != nil:
		return Summary{}, r.fail(err)
	case status == runlog.Interrupted:
		return summary, fmt.Errorf("%w at step %d, and saved%s", ErrInterrupted, summary.Steps, r.howToResume("Continue"))
	}
	if err := r.writeReport(); err != nil {
		return summary, fmt.Errorf("the run is finished and saved, but its report is not: %w", err)
	}
	return summary, nil
}

func (r *session) summarize(status Status) (_ Summary, err error) {
	last, d := r.record(), r.Description
	s := Summary{
		Dir: r.Dir, Status: status, Task: r.problem.Task, Method: d.Method, Device: d.Device,
		Steps: last.Step, Seconds: last.Seconds, Values: last.Values, Metrics: d.Metrics, Unit: samplesOf(r.problem),
	}
	if r.isScored() {
		s.Values, s.Samples, s.Evaluator = r.latest.Values, r.latest.Samples, d.Classifier.Hash
	}
	bestStep, _, _ := r.checkpoints().Best()
	best, err := r.journal.Upto(bestStep)
	if err != nil {
		return s, err
	} else if best.Step == bestStep && best.Scores != nil && len(d.Metrics) > 0 {
		s.Best = &Best{bestStep, d.Metrics[0].Name, best.Values[d.Metrics[0].Name]}
	}
	tenth, err := r.journal.Upto(last.Step / 10)
	if err != nil {
		return s, err
	}
	s.SecondsPerStep = (last.Seconds - tenth.Seconds) / float64(max(last.Step-tenth.Step, 1))
	if status == runlog.Finished {
		warnings, err := r.trainer.EmptyLayers()
		if err != nil {
			return s, err
		}
		r.warnOnce(warnings...)
	}
	s.MaxViolation, err = r.trainer.DeliveredViolation()
	return s, err
}

func samplesOf(p training.Problem) string {
	if p.HeldOut != nil && p.Prepare == nil {
		return "held-out examples"
	}
	return "samples"
}

// fail records a failure, and tells the user what is left of the run.
func (r *session) fail(cause error) error {
	_ = r.setStatus(runlog.Failed, cause) // on a full disk this fails too, and the cause says more
	left := "No checkpoint had been saved yet"
	if r.savedStep > 0 {
		left = fmt.Sprintf("The checkpoint of step %d is intact", r.savedStep)
	}
	if errors.Is(cause, training.ErrDiverged) {
		_ = r.writeReport() // the curves show how it happened; the cause says more than a failure here
		return fmt.Errorf("%w\n%s", cause, left)
	}
	return fmt.Errorf("%w\n%s%s", cause, left, r.howToResume("Once that is put right, continue"))
}

func (r *session) howToResume(opening string) string {
	if r.ResumeCommand == "" {
		return ""
	}
	return fmt.Sprintf(". %s with:\n  %s", opening, r.ResumeCommand)
}

func (r *session) writeReport() error {
	_, err := report.Write(r.Path(runlog.ReportFile), []string{r.Dir}, report.Options{})
	return err
}
