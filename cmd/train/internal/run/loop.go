package run

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/acvi-project/acvi/cmd/train/internal/runfolder"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/runlog"
)

// train runs until the budget is spent, ctx ends or something fails, and records which.
func (r *session) train(ctx context.Context) (Summary, error) {
	if err := r.begin(); err != nil {
		if runlog.IsRun(string(r.Folder)) {
			err = r.fail(err)
		}
		return Summary{}, err
	}
	r.announce()
	status, err := runlog.Finished, r.loop(ctx)
	if r.unlogged > 0 {
		err = cmp.Or(r.onDevice(r.task.Wait), err)
	}
	// What was observed before a failure is still stored, and a failure to store it came first.
	if err = cmp.Or(r.collect(), err); errors.Is(err, ErrInterrupted) {
		status, err = runlog.Interrupted, r.saveNow()
	}
	var summary Summary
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
		return summary, fmt.Errorf("%w at step %d, and saved. Continue with:\n  %s", ErrInterrupted, summary.Steps, runfolder.ResumeCommand(summary.Dir))
	}
	if err := r.writeReport(); err != nil {
		return summary, fmt.Errorf("the run is finished and saved, but its report is not: %w", err)
	}
	return summary, nil
}

func (r *session) announce() {
	what, images := r.about, r.Description.Data
	r.host.Notef("Training with %s on %s (%d images), under %s, in %q.", r.plan.Method, images.Name, images.Count, what.Constraints, r.Folder)
	if precision := r.task.Precision(); !slices.Contains(r.task.Precisions(), precision) {
		r.host.Warnf("This device has no hardware for %s, only for %v. It emulates the rounding, which is slower than float32.", precision, r.task.Precisions())
	} else if precision != device.Float32 {
		r.host.Notef("Precision: %s for the products in training, float32 for all else.", precision)
	}
	r.host.NoteClasses(what.Classes)
	r.warnOnce(what.Notes)
	if r.Settings.EvalEvery > 0 && what.Unscorable != nil {
		r.giveUpScoring(what.Unscorable)
	}
}

func (r *session) step() int { return r.task.Steps() }

func (r *session) record() runlog.Record {
	record := r.task.Record()
	record.Seconds = r.Seconds
	return record
}

func (r *session) loop(ctx context.Context) error {
	if r.spent() {
		return r.observeAgain(ctx)
	}
	for !r.spent() {
		// Scoring is prepared before the step that needs it, so that an interruption never costs a line its scores.
		if next := r.step() + 1; r.scoresAt(next, next == r.plan.Steps) {
			if err := r.prepareScoring(ctx); err != nil {
				return err
			}
		}
		if ctx.Err() != nil {
			return ErrInterrupted
		}
		if err := r.advance(ctx); err != nil {
			return err
		}
		r.checkSchedule()
	}
	return nil
}

// checkSchedule warns, as soon as the pace shows it, of a budget that ends before sparse or spectral sets are reached.
func (r *session) checkSchedule() {
	const paceSeconds = 2 // the first steps are slower
	end, budget := r.about.Schedule, time.Duration(r.Settings.Time).Seconds()
	if r.warnedOfSchedule || r.step() >= end {
		return
	}
	reach := r.step()
	switch {
	case r.spent():
	case budget > 0 && r.Seconds >= paceSeconds:
		reach = int(float64(r.step()) * budget / r.Seconds)
	default:
		return
	}
	if r.warnedOfSchedule = reach < end; r.warnedOfSchedule {
		r.host.Warnf("the budget ends at about step %d, and the schedule of %s at step %d. The weights will meet the constraints, "+
			"but only by a projection that training has not prepared for. Give more time, or start anew with --steps %d, which the schedule follows",
			reach, r.plan.Method, end, reach)
	}
}

// advance makes a step and observes it. If only its line of the log is due, a GPU is left at work, and the line is
// written during the next step.
func (r *session) advance(ctx context.Context) error {
	if err := r.onDevice(r.task.Step); err != nil {
		return err
	}
	if r.task.Record().Step < r.step() {
		if !r.isMoreThanLogged() {
			r.unlogged = r.step()
			return nil
		}
		if err := r.onDevice(r.task.Wait); err != nil {
			return err
		}
	}
	return r.observe(ctx)
}

// onDevice counts the time of a call as training, and then logs the step that was left at work.
func (r *session) onDevice(call func() error) error {
	start := time.Now()
	err := call()
	r.Seconds += time.Since(start).Seconds()
	if record := r.record(); r.unlogged > 0 && record.Step == r.unlogged {
		r.unlogged = 0
		err = cmp.Or(r.store(observation{record: record, log: r.logsAt(record.Step)}), err)
		r.showProgress(record)
	}
	return err
}

// done is the share of the budget that is spent.
func (r *session) done() float64 {
	share := 0.0
	if r.plan.Steps > 0 {
		share = float64(r.step()) / float64(r.plan.Steps)
	}
	if r.Settings.Time > 0 {
		share = max(share, r.Seconds/time.Duration(r.Settings.Time).Seconds())
	}
	return min(share, 1)
}

func (r *session) spent() bool { return r.done() == 1 }

func due(step, every int) bool { return every > 0 && step%every == 0 }
