// Package tensorboard mirrors a run's metrics and sample grids in a TensorBoard event file.
package tensorboard

import (
	"bytes"
	"errors"
	"fmt"
	"image/png"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/acvi-project/acvi/internal/atomicfile"
	"github.com/acvi-project/acvi/internal/runlog"
)

// TensorBoard reads the files of a folder in the order of their names, which hold a Unix time.
const namePrefix, nameSuffix = "events.out.tfevents.", ".acvi"

// Writer appends to an event file. Each event reaches the file before its call returns.
//
// An event's wall time is the run's start plus its training time, so TensorBoard's relative axis shows training
// time, and the pause before a resume leaves no gap.
type Writer struct {
	file    *os.File
	run     runlog.Description
	seconds float64 // of the latest record
}

// Open starts a new event file in the run's folder, holding the records and grids that the run has so far, and
// removes the files of earlier sessions. Steps that a resume discards therefore vanish, as does a torn last event.
func Open(run *runlog.Run) (*Writer, error) {
	dir := filepath.Join(run.Dir, runlog.TensorBoardDir)
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return nil, atomicfile.Explain(dir, err)
	}
	earlier, stamp, err := earlierFiles(dir)
	if err != nil {
		return nil, err
	}
	path := filepath.Join(dir, fmt.Sprintf("%s%010d%s", namePrefix, max(stamp+1, time.Now().Unix()), nameSuffix))
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return nil, atomicfile.Explain(path, err)
	}
	w := &Writer{file: file, run: run.Description}
	if err := w.replay(run); err != nil {
		return nil, errors.Join(err, file.Close(), os.Remove(path))
	}
	for _, old := range earlier {
		_ = os.Remove(old) // Windows refuses while TensorBoard reads it; the start event overrides it anyway
	}
	return w, nil
}

// earlierFiles lists our event files, and returns the latest time in their names.
func earlierFiles(dir string) (paths []string, latest int64, err error) {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		rest, starts := strings.CutPrefix(entry.Name(), namePrefix)
		digits, ends := strings.CutSuffix(rest, nameSuffix)
		if stamp, err := strconv.ParseInt(digits, 10, 64); starts && ends && err == nil {
			paths, latest = append(paths, filepath.Join(dir, entry.Name())), max(latest, stamp)
		}
	}
	return paths, latest, err
}

func (w *Writer) replay(run *runlog.Run) error {
	if err := errors.Join(w.write(0, fileVersion()), w.write(0, sessionStart())); err != nil {
		return err
	}
	for records, grids := run.Records, run.Grids; len(records)+len(grids) > 0; {
		var err error
		if len(grids) == 0 || len(records) > 0 && records[0].Step <= grids[0].Step {
			err, records = w.Record(records[0]), records[1:]
		} else {
			err, grids = w.Grid(grids[0]), grids[1:]
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Record writes the scalars of one record.
func (w *Writer) Record(r runlog.Record) error {
	var values []message
	add := func(tag, name string) {
		if value, has := r.Values[name]; has {
			values = append(values, scalar(tag, value))
		}
	}
	for _, loss := range w.run.Losses {
		add("loss/"+loss.Player, loss.Name)
	}
	if c := r.Constraints; c != nil {
		values = append(values, scalar("constraints/violation", c.Violation),
			scalar("constraints/active", float64(c.Active)), scalar("constraints/residual", c.Residual))
	}
	for _, m := range w.run.Metrics {
		if r.Scores != nil { // TensorBoard overlays equal tags, so the tag keeps different classifiers apart
			add(fmt.Sprintf("scores-%.12s/%s", r.Classifier, m.Name), m.Name)
		}
	}
	w.seconds = r.Seconds
	return w.write(r.Step, summary(values...))
}

// Grid writes a sample grid. One that is missing or damaged is left out: it must not stop a run.
func (w *Writer) Grid(g runlog.Grid) error {
	if content, err := os.ReadFile(g.Path); err == nil {
		if header, err := png.DecodeConfig(bytes.NewReader(content)); err == nil {
			return w.write(g.Step, summary(picture("samples", header, content)))
		}
	}
	return nil
}

func (w *Writer) write(step int, what message) error {
	wallTime := float64(w.run.Started.UnixMicro())/1e6 + w.seconds
	_, err := w.file.Write(frame(event(wallTime, step, what)))
	return atomicfile.Explain(w.file.Name(), err)
}

// Close closes the file.
func (w *Writer) Close() error { return atomicfile.Explain(w.file.Name(), w.file.Close()) }
