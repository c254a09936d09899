package run

import (
	"os"
	"runtime/debug"

	"github.com/acvi-project/acvi/checkpoints"
	"github.com/acvi-project/acvi/internal/atomicfile"
	"github.com/acvi-project/acvi/internal/runlog"
)

// mostWaiting bounds the lines of the log that wait in memory behind a slow disk.
const mostWaiting = 10_000

// storing is an observation on its way to the disk. Until it is collected, its goroutine alone writes to the logs.
type storing struct {
	done    chan stored
	waiting []runlog.Record // the lines of later steps
}

// stored is what became of an observation.
type stored struct {
	record   runlog.Record // with its scores
	warnings []string
	scoreErr error
	saved    bool
	err      error
}

// overdue reports whether the work is done, or has taken so long that training must wait for it.
func (s *storing) overdue() bool {
	return s != nil && (len(s.done) > 0 || len(s.waiting) >= mostWaiting)
}

// store logs a plain line at once or queues it, and starts anything more in the background.
func (r *session) store(o observation) error {
	switch {
	case o.picture != nil || o.score != nil || o.state != nil:
		done := make(chan stored, 1)
		r.storing = &storing{done: done}
		go func() {
			outcome := r.write(o)
			if o.state != nil {
				o.state.Tensors = nil
				debug.FreeOSMemory() // or the next scoring would find the snapshot's pages still there
			}
			done <- outcome
		}()
	case !o.log:
	case r.storing != nil:
		r.storing.waiting = append(r.storing.waiting, o.record)
	default:
		return r.log(o.record)
	}
	return nil
}

// collect waits for the work in the background, if there is any, takes in its outcome and logs the lines behind it.
func (r *session) collect() error {
	if r.storing == nil {
		return nil
	}
	outcome, waiting := <-r.storing.done, r.storing.waiting
	r.storing = nil
	r.warnOnce(outcome.warnings...)
	if outcome.err != nil {
		return outcome.err
	}
	if outcome.saved {
		r.savedStep = outcome.record.Step
	}
	if outcome.record.Scores != nil {
		r.showProgress(outcome.record)
	}
	for _, record := range waiting {
		if err := r.log(record); err != nil {
			return err
		}
	}
	return r.tolerate(outcome.scoreErr, outcome.record.Step)
}

// write runs in the background. The checkpoint comes last, so it vouches for the rest.
func (r *session) write(o observation) (s stored) {
	s.record = o.record
	if o.picture != nil {
		s.err = r.writePicture(o.record.Step, o.picture)
	}
	if s.err == nil && o.score != nil {
		s.err = r.finishScore(*o.score, &s)
	}
	if s.err == nil && o.log {
		s.err = r.log(s.record)
	}
	var c checkpoints.Checkpoint
	if isBest := r.rank(&c, s.record); s.err != nil || o.state == nil || !o.save && !isBest {
		return s
	}
	if s.err = r.journal.Sync(); s.err == nil {
		s.err = r.save(c, *o.state, o.record.Seconds, r.Keep)
	}
	s.saved = s.err == nil
	return s
}

func (r *session) log(record runlog.Record) error {
	if err := r.journal.Append(record); err != nil {
		return err
	}
	return r.events.Record(record)
}

func (r *session) writePicture(step int, content []byte) error {
	if err := os.MkdirAll(r.Path(runlog.GridsDir), 0o777); err != nil {
		return atomicfile.Explain(r.Path(runlog.GridsDir), err)
	}
	grid := runlog.Grid{Step: step, Path: r.Path(runlog.GridsDir, runlog.GridName(step))}
	_, missing := os.Stat(grid.Path)
	for _, path := range []string{grid.Path, r.Path(runlog.FinalGridFile)} {
		if err := atomicfile.WriteBytes(path, content); err != nil {
			return err
		}
	}
	if missing == nil {
		return nil // replay has sent it
	}
	return r.events.Grid(grid)
}
