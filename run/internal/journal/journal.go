// Package journal writes the log of a run.
package journal

import (
	"encoding/json"
	"errors"
	"io"
	"os"

	"github.com/acvi-project/acvi/internal/atomicfile"
	"github.com/acvi-project/acvi/internal/runlog"
)

// Journal appends to metrics.jsonl.
//
// The lines up to a step are synced before that step's checkpoint is written, and resuming cuts off all later ones.
// So whenever a process dies, no line is lost, torn or doubled.
type Journal struct {
	file *os.File
	size int64
}

// Open keeps the lines up to a step, and appends after them.
func Open(path string, step int) (*Journal, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o666)
	if err != nil {
		return nil, atomicfile.Explain(path, err)
	}
	j := &Journal{file: file}
	err = runlog.ScanRecords(file, func(record *runlog.Record, end int64) bool {
		if record != nil && record.Step <= step {
			j.size = end
		}
		return record == nil || record.Step < step
	})
	if err == nil {
		err = file.Truncate(j.size)
	}
	if err != nil {
		return nil, errors.Join(atomicfile.Explain(path, err), file.Close())
	}
	return j, nil
}

// Append adds a line, whole or not at all.
func (j *Journal) Append(record runlog.Record) error {
	line, err := json.Marshal(record)
	if err != nil {
		return err
	}
	line = append(line, '\n')
	if _, err := j.file.WriteAt(line, j.size); err != nil {
		_ = j.file.Truncate(j.size) // resuming cuts the torn line off if this cannot
		return atomicfile.Explain(j.file.Name(), err)
	}
	j.size += int64(len(line))
	return nil
}

// Close closes the file.
func (j *Journal) Close() error { return j.file.Close() }

// Sync makes the lines so far durable.
func (j *Journal) Sync() error { return atomicfile.Explain(j.file.Name(), j.file.Sync()) }

// Upto returns the last line that is of a step or an earlier one, or the zero value.
func (j *Journal) Upto(step int) (last runlog.Record, err error) {
	err = runlog.ScanRecords(io.NewSectionReader(j.file, 0, j.size), func(record *runlog.Record, _ int64) bool {
		if record != nil && record.Step <= step {
			last = *record
		}
		return record == nil || record.Step < step
	})
	return last, err
}
