// Package run trains any task in a run folder: it logs, scores, saves checkpoints, stops when asked, and resumes.
//
// However a process ends, Resume continues to the same weights and the same log as an unbroken run.
package run

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/acvi-project/acvi/checkpoints"
	"github.com/acvi-project/acvi/cmd/train/internal/frontend"
	"github.com/acvi-project/acvi/cmd/train/internal/runfolder"
	"github.com/acvi-project/acvi/cmd/train/internal/settings"
	"github.com/acvi-project/acvi/cmd/train/internal/task"
	"github.com/acvi-project/acvi/cmd/train/internal/tensorboard"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/runlog"
)

// ErrInterrupted is wrapped by the error of a run whose context ended. The run was saved, and its Summary is valid.
var ErrInterrupted = errors.New("interrupted")

// session is one process's turn at a run.
type session struct {
	*runfolder.Saved
	plan    settings.Plan
	host    frontend.Host
	task    task.Task
	about   task.Description
	closers []func() error

	journal *runfolder.Journal
	events  *tensorboard.Writer
	storing *storing // nil while nothing is

	prepared, unscorable bool     // for scoring
	warned               []string // about the scores
	warnedOfSchedule     bool

	latest    frontend.Progress
	savedStep int
	unlogged  int // the step that a GPU is still making, or 0
	best      checkpoints.Score
}

// Start trains a new run in s.Out, or in a new folder under runs/. Bad settings or input leave nothing behind.
// When ctx ends, it finishes the step, saves, and returns ErrInterrupted.
func Start(ctx context.Context, s settings.Settings, host frontend.Host) (Summary, error) {
	r := &session{Saved: &runfolder.Saved{Folder: runfolder.Folder(s.Out), Settings: s}, host: host}
	defer r.close()
	if err := s.Validate(); err != nil {
		return Summary{}, err
	}
	if s.Out != "" {
		if err := r.Folder.CheckFree(); err != nil {
			return Summary{}, err
		}
	}
	if err := r.setUp(ctx, s.Classifier); err != nil {
		return Summary{}, err
	}
	if err := r.claimFolder(); err != nil {
		return Summary{}, err
	}
	r.Description.Started = time.Now().UTC().Truncate(time.Millisecond)
	return r.train(ctx)
}

// Resume continues the run in dir from its newest intact checkpoint. The changes may set any Resumable option.
func Resume(ctx context.Context, dir string, changes []settings.Assignment, host frontend.Host) (Summary, error) {
	if f := runfolder.Folder(dir); f.Has(runlog.LockFile) && f.Has(runlog.ConfigFile) && !f.Has(runlog.DescriptionFile) {
		return restart(ctx, f, changes, host)
	}
	r := &session{host: host}
	defer r.close()
	if _, err := runlog.ReadDescription(dir); err != nil {
		return Summary{}, err
	}
	lock, err := runfolder.Folder(dir).Lock()
	if err != nil {
		return Summary{}, err
	}
	r.closers = append(r.closers, lock.Close)
	if r.Saved, err = runfolder.Open(dir, runfolder.Last, changes, host); err != nil {
		return Summary{}, err
	}
	if err := checkResumable(r.Saved); err != nil {
		return Summary{}, err
	}
	if err := r.setUp(ctx, r.ClassifierFile(changes)); err != nil {
		return Summary{}, err
	}
	switch {
	case r.spent():
		host.Notef("The run has spent its budget at step %d; --steps or --time extends it.", r.savedStep)
	case r.savedStep == 0:
		host.Notef("The run stopped before its first checkpoint, so it starts over.")
	default:
		host.Notef("Resuming from step %d.", r.savedStep)
	}
	return r.train(ctx)
}

// restart begins a run that was killed between storing its settings and its description.
func restart(ctx context.Context, f runfolder.Folder, changes []settings.Assignment, host frontend.Host) (_ Summary, err error) {
	s := runfolder.Saved{Folder: f}
	if f.CheckFree() != nil {
		return Summary{}, fault.Input("%q has lost its %s; %s", f, runlog.DescriptionFile, s.StartOverAdvice())
	}
	if s.Settings, err = settings.ReadStored(f.Path(runlog.ConfigFile)); err != nil {
		return Summary{}, err
	}
	if err := s.Settings.Change(changes); err != nil {
		return Summary{}, err
	}
	s.Settings.Out = string(f)
	return Start(ctx, s.Settings, host)
}

func checkResumable(s *runfolder.Saved) error {
	if s.State.Step == 0 && s.Description.Step > 0 {
		return fault.Input("%q reached step %d, but its checkpoints are gone; %s", s.Folder, s.Description.Step, s.StartOverAdvice())
	}
	if steps := s.Settings.Plan().Steps; steps != 0 && steps < s.State.Step {
		return fault.Input("the run is already at step %d, past --steps %d; give the total number of steps, not how many to add",
			s.State.Step, steps)
	}
	return nil
}

// setUp builds the task, at the saved state if there is one. It writes nothing.
func (r *session) setUp(ctx context.Context, classifierFile string) (err error) {
	if r.task, err = task.Open(ctx, r.Saved, task.Options{ClassifierFile: classifierFile}, r.host); err != nil {
		return err
	}
	r.closers = append(r.closers, r.task.Close)
	r.Settings.SetPrecision(r.task.Precision())
	r.plan, r.about, r.savedStep = r.Settings.Plan(), r.task.Describe(), r.State.Step
	return nil
}

func (r *session) close() {
	for _, release := range slices.Backward(r.closers) {
		_ = release() // all that matters has been synced or read by now
	}
}
