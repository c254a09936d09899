package run

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/internal/setting"
	"github.com/acvi-project/acvi/run/internal/journal"
	"github.com/acvi-project/acvi/run/internal/tensorboard"
	"github.com/acvi-project/acvi/training"
)

// session is one process's turn at a run. Its hooks are in observe.go, and its writing in store.go.
type session struct {
	*Folder
	Options
	trainer *training.Trainer
	problem training.Problem
	before  time.Duration // for which the trainer had been busy already

	journal *journal.Journal
	events  *tensorboard.Writer
	storing *storing // nil while nothing is
	latest  Progress
	warned  []string

	savedStep, seenStep                    int // the last that is in a checkpoint, and that the log has been offered
	prepared, unscorable, warnedOfSchedule bool
}

// errSpent ends the trainer's loop when the time is up.
var errSpent = errors.New("the budget is spent")

// Train restores a trainer, if that has not been done, and runs it until its steps or the time are spent, ctx
// ends or something fails, and records which. A finished run gets its report.
func (f *Folder) Train(ctx context.Context, t *training.Trainer, o Options) (Summary, error) {
	if err := f.accept(ctx, t, o); err != nil {
		return Summary{}, err
	}
	r := &session{Folder: f, Options: o, trainer: t, problem: t.Problem(), before: t.Busy(), savedStep: f.State.Step, seenStep: f.State.Step}
	if err := f.Claim(r.problem.Settings.Method); err != nil {
		return Summary{}, err
	}
	defer r.closeLogs()
	if err := r.begin(); err != nil {
		if runlog.IsRun(f.Dir) {
			err = r.fail(err)
		}
		return Summary{}, err
	}
	r.announce()
	err := r.loop(ctx)
	// What was observed before a failure is still stored, and a failure to store it came first.
	if stored := errors.Join(r.logKnown(), r.collect()); stored != nil {
		err = stored
	}
	return r.end(err)
}

// accept makes all checks that come before anything is written.
func (f *Folder) accept(ctx context.Context, t *training.Trainer, o Options) error {
	if ctx == nil {
		return fault.Input("Train needs a context")
	}
	if err := setting.Check(o); err != nil {
		return err
	}
	if f.Config == nil {
		if err := f.adopt(t.Problem(), o); err != nil {
			return err
		}
	}
	if err := f.Restore(t); err != nil || t.Steps() == f.State.Step {
		return err
	}
	return fault.Input("the trainer has moved from step %d to %d; open the folder again, for a new trainer", f.State.Step, t.Steps())
}

// loop has the trainer make its steps, with the session's work as hooks.
func (r *session) loop(ctx context.Context) error {
	if r.spent() {
		return r.observeAgain(ctx)
	}
	// Scoring is prepared before the step that needs it, so that an interruption never costs a line its scores.
	prepareNext := func(*training.Trainer) error {
		if r.checkSchedule(); r.spent() {
			return errSpent
		}
		if next := r.trainer.Steps() + 1; r.scoresAt(next, next == r.problem.Settings.Steps) {
			return r.prepareScoring(ctx)
		}
		return nil
	}
	err := prepareNext(r.trainer)
	if err == nil {
		err = r.trainer.Run(ctx, func(*training.Trainer) error { return r.afterStep(ctx) }, prepareNext)
	}
	switch {
	case errors.Is(err, errSpent):
		return nil
	case ctx.Err() != nil && (errors.Is(err, ctx.Err()) || errors.Is(err, ErrInterrupted)):
		return cmp.Or(r.trainer.Wait(), ErrInterrupted)
	}
	return err
}

// trained is the training time of all sessions, in seconds.
func (r *session) trained() float64 { return r.seconds + (r.trainer.Busy() - r.before).Seconds() }

// done is the share of the budget that is spent.
func (r *session) done() (share float64) {
	if steps := r.problem.Settings.Steps; steps > 0 {
		share = float64(r.trainer.Steps()) / float64(steps)
	}
	if r.Time > 0 {
		share = max(share, r.trained()/time.Duration(r.Time).Seconds())
	}
	return min(share, 1)
}

func (r *session) spent() bool { return r.done() == 1 }

// checkSchedule warns, as soon as the pace shows it, of a budget that ends before sparse or spectral sets are reached.
func (r *session) checkSchedule() {
	const paceSeconds = 2 // the first steps are slower
	end, budget, reach := r.problem.Settings.ScheduleSteps, time.Duration(r.Time).Seconds(), r.trainer.Steps()
	switch {
	case r.warnedOfSchedule || reach >= end:
		return
	case r.spent():
	case budget > 0 && r.trained() >= paceSeconds:
		reach = int(float64(reach) * budget / r.trained())
	default:
		return
	}
	if r.warnedOfSchedule = reach < end; r.warnedOfSchedule {
		r.note.Warnf("the budget ends at about step %d, and the schedule of %s at step %d. The weights will meet the constraints, "+
			"but only by a projection that training has not prepared for. Give more time, or start anew with %d steps, which the schedule follows",
			reach, r.problem.Settings.Method, end, reach)
	}
}

func (r *session) warnOnce(warnings ...string) {
	for _, warning := range warnings {
		if !slices.Contains(r.warned, warning) {
			r.warned = append(r.warned, warning)
			r.note.Warnf("%s", warning)
		}
	}
}
