// Package run trains any problem in a run folder: it logs, scores, saves checkpoints, stops when asked, resumes, and
// writes a report. However a process ends, the run continues to the same weights and the same log as an unbroken one.
//
// Most programs need only Train. A Folder gives the same work in parts, to a program that builds its problem from what
// the folder has stored, as the command train does.
package run

import (
	"context"
	"errors"
	"time"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/training"
)

// ErrInterrupted is wrapped by the error of a run whose context ended. The run was saved, and its Summary is valid.
var ErrInterrupted = errors.New("interrupted")

// Options says how a run is kept. None changes the weights at a given step. Start from Defaults.
type Options struct {
	// Time, unless it is 0, ends the run after so much training in all its sessions.
	Time Duration `json:"time" group:"Run" arg:"DURATION" is:"resumable" help:"stop after this much training in all, such as 10m"`
	// These say every how many steps the run is scored, saved, pictured, logged and measured against its constraints.
	// All that also happens at its end. An EvalEvery of 0 turns off scores that need preparing, even there.
	EvalEvery       int `json:"eval_every" check:"[0,1e9]" is:"resumable" help:"score every N steps and at the end; 0 is never"`
	CheckpointEvery int `json:"checkpoint_every" check:"[0,1e9]" is:"resumable" help:"save every N steps, at each best score and at the end"`
	GridEvery       int `json:"grid_every,omitempty" check:"[0,1e9]" is:"resumable" help:"draw a sample grid every N steps, with each score and at the end"`
	LogEvery        int `json:"log_every" check:"[1,1e9]" is:"resumable" help:"log the losses every N steps, and with each measurement"`
	MeasureEvery    int `json:"measure_every" check:"[0,1e9]" is:"resumable" help:"measure violation, active constraints and ‖x−y‖ every N steps"`
	// Keep is how many of the last checkpoints stay, beside the best.
	Keep int `json:"keep" check:"[2,1e9]" is:"resumable" help:"keep the last N checkpoints, and the one with the best score"`

	// Note gets lines for the user. Warnings begin with "warning: ".
	Note func(line string) `json:"-"`
	// Progress is called after every step, and again for a scored step once its scores are known.
	Progress func(Progress) `json:"-"`
	// ResumeCommand, if it is set, is shown in errors after which the run can go on.
	ResumeCommand string `json:"-"`
}

// Defaults returns options that score, save and picture a run every 500 steps.
func Defaults() Options {
	return Options{EvalEvery: 500, CheckpointEvery: 500, GridEvery: 500, LogEvery: 1, MeasureEvery: 10, Keep: 3}
}

// Duration is a time.Duration that is stored as text, such as "1h30m0s".
type Duration time.Duration

// MarshalText implements encoding.TextMarshaler.
func (d Duration) MarshalText() ([]byte, error) { return []byte(time.Duration(d).String()), nil }

// UnmarshalText reads what time.ParseDuration does.
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, err := time.ParseDuration(string(text))
	if err != nil || parsed < 0 {
		return fault.Input("%q is not a length of time, such as 90s, 10m or 1h30m", text)
	}
	*d = Duration(parsed)
	return nil
}

// Train starts a run of a new trainer in dir, or continues the one that is there, which must be of the same problem but
// may have fewer steps. When ctx ends, it finishes the step, saves, and returns ErrInterrupted. Afterwards the trainer
// stands at the run's last step, ready to deliver.
func Train(ctx context.Context, dir string, t *training.Trainer, o Options) (Summary, error) {
	open := Create
	if runlog.IsRun(dir) {
		open = Resume
	}
	f, err := open(dir, o.Note)
	if err != nil {
		return Summary{}, err
	}
	defer func() { _ = f.Close() }() // all that matters has been synced
	return f.Train(ctx, t, o)
}
