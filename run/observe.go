package run

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime/debug"

	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/training"
)

// After a step, the session observes it: it takes from the trainer whatever is due, which needs the device. Storing
// the observation does not, and happens in the background while training goes on.

// observation is all that is to be stored of one step. It shares nothing with the trainer.
type observation struct {
	record  runlog.Record
	log     bool            // whether the record goes into the log
	picture []byte          // a PNG, or nil
	score   *training.Score // nil if the step is not scored
	state   *training.State // nil if the step cannot become a checkpoint
	save    bool            // whether it does so even without the best score
}

// pending is what is due at a step, beyond its line of the log.
type pending struct{ measure, picture, score, save bool }

func due(step, every int) bool { return every > 0 && step%every == 0 }

// pending is that of the trainer's step. Everything is due at the last.
func (r *session) pending() pending {
	step, last := r.trainer.Steps(), r.spent()
	score := r.scoresAt(step, last)
	return pending{
		measure: last || score || due(step, r.MeasureEvery),
		picture: r.problem.Picture != nil && (last || score || due(step, r.GridEvery)),
		score:   score,
		save:    last || due(step, r.CheckpointEvery),
	}
}

// afterStep is the hook that follows each step. The processor has that step's losses by then. A GPU has only those of
// the step before, and is left at work unless something is due:
//
//	after step 7, nothing due:   log line 6
//	after step 8, a score due:   log line 7, wait for step 8, and observe it
func (r *session) afterStep(ctx context.Context) error {
	if r.storing.overdue() {
		if err := r.collect(); err != nil {
			return err
		}
	}
	if r.pending() == (pending{}) {
		return r.logKnown()
	}
	if known, _ := r.trainer.Losses(); known < r.trainer.Steps() {
		if err := r.logKnown(); err != nil {
			return err
		}
		if err := r.trainer.Wait(); err != nil {
			return err
		}
	}
	return r.observe(ctx, r.pending()) // the wait may have spent the time
}

// record is the line of the newest step whose losses have arrived.
func (r *session) record() runlog.Record {
	step, losses := r.trainer.Losses()
	values := runlog.Values{}
	for i, loss := range r.Description.Losses {
		values[loss.Name] = losses[i]
	}
	return runlog.Record{Step: step, Gradients: r.trainer.Gradients(step), Seconds: r.trained(), Values: values}
}

func (r *session) logsAt(step int) bool { return step == 1 || due(step, r.LogEvery) }

// logKnown stores that line alone, unless the step has been seen.
func (r *session) logKnown() error {
	record := r.record()
	if record.Step <= r.seenStep {
		return nil
	}
	r.seenStep = record.Step
	r.showProgress(record)
	return r.store(observation{record: record, log: r.logsAt(record.Step)})
}

// observe takes what is pending from the trainer, which has made all its steps, and has it stored.
func (r *session) observe(ctx context.Context, todo pending) (err error) {
	o := observation{record: r.record(), save: todo.save}
	o.log, r.seenStep = todo.measure || r.logsAt(o.record.Step), o.record.Step
	if todo.picture || todo.score || todo.save {
		// One observation is stored at a time, which keeps the files in order and only one state in memory.
		if err := r.collect(); err != nil {
			return err
		}
	}
	if todo.measure {
		report, err := r.trainer.Diagnose()
		if err != nil {
			return fmt.Errorf("step %d: %w", o.record.Step, err)
		}
		o.record.Constraints = (*runlog.Constraints)(&report)
	}
	// Only a time budget's last step can be interrupted here, as scoring is still unprepared. Resuming then scores it.
	stop := r.capture(ctx, &o, todo)
	if stop != nil && !errors.Is(stop, ErrInterrupted) {
		return stop
	}
	if o.save || o.score != nil {
		if o.state, err = r.snapshot(); err != nil {
			return err
		}
	}
	if err = r.store(o); err == nil && r.spent() {
		err = r.collect()
	}
	if !r.spent() || !r.isScored() { // otherwise collect has shown it
		r.showProgress(o.record)
	}
	return cmp.Or(err, stop)
}

// capture does the device's share of a picture and of a score.
func (r *session) capture(ctx context.Context, o *observation, todo pending) (err error) {
	if todo.picture {
		if o.picture, err = r.problem.Picture(r.trainer); err != nil {
			return fmt.Errorf("step %d: %w", o.record.Step, err)
		}
	}
	if todo.score {
		o.score, err = r.startScore(ctx)
	}
	return err
}

// observeAgain makes up what a run lacks when it is resumed with no budget left.
func (r *session) observeAgain(ctx context.Context) error {
	o, todo := observation{record: r.record()}, r.pending()
	todo.score = todo.score && (!r.Has(runlog.ScoresFile) || !r.isScored())
	if err := r.capture(ctx, &o, todo); err != nil {
		return err
	}
	return r.store(o)
}

// saveNow writes the checkpoint of the current step, unless there is one.
func (r *session) saveNow() error {
	if r.trainer.Steps() == r.savedStep {
		return nil
	}
	state, err := r.snapshot()
	if err != nil {
		return err
	}
	if err := r.store(observation{record: r.record(), state: state, save: true}); err != nil {
		return err
	}
	return r.collect()
}

// snapshot copies the trainer's state. That is the peak of a run's memory, so the garbage of scoring goes first.
func (r *session) snapshot() (*training.State, error) {
	debug.FreeOSMemory()
	state, err := r.trainer.State()
	return &state, err
}
