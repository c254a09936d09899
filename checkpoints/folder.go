package checkpoints

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/acvi-project/acvi/internal/atomicfile"
	"github.com/acvi-project/acvi/internal/fault"
)

// ErrNone is the error of Latest for a folder without checkpoints.
var ErrNone = errors.New("there is no checkpoint")

// Folder is the path of a folder of checkpoints, named by step. One process may write there while others read.
type Folder string

// Path returns the file of a step.
func (f Folder) Path(step int) string { return filepath.Join(string(f), fileName(step)) }

func fileName(step int) string { return fmt.Sprintf("step-%08d.safetensors", step) }

// Steps lists the saved steps in rising order.
func (f Folder) Steps() ([]int, error) {
	entries, err := os.ReadDir(string(f))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var steps []int
	for _, entry := range entries {
		var step int
		if _, err := fmt.Sscanf(entry.Name(), "step-%d.", &step); err == nil && entry.Name() == fileName(step) {
			steps = append(steps, step)
		}
	}
	slices.Sort(steps)
	return steps, nil
}

// Save writes a checkpoint and, once it is safely on disk, removes all but the last keep and the best under the
// classifier of the latest score. The new one always stays.
func (f Folder) Save(c Checkpoint, keep int) error {
	if err := os.MkdirAll(string(f), 0o777); err != nil {
		return atomicfile.Explain(string(f), err)
	}
	if err := Write(f.Path(c.Step), c); err != nil {
		return err
	}
	steps, err := f.Steps()
	if err != nil {
		return err
	}
	best, _, found := f.Best()
	for _, step := range steps[:len(steps)-min(max(keep, 0), len(steps))] {
		if step != c.Step && (!found || step != best) {
			_ = os.Remove(f.Path(step)) // Windows refuses while a reader has it open; the next Save tries again
		}
	}
	return nil
}

// Best finds the step with the best score under the classifier of the latest score, the earliest of equals.
// It reads headers only.
func (f Folder) Best() (step int, score Score, found bool) {
	steps, _ := f.Steps() // what cannot be listed has no best
	for _, candidate := range slices.Backward(steps) {
		c, err := read(f.Path(candidate), false)
		if err != nil || c.Step != candidate || !c.Score.ranks() {
			continue
		}
		if !found || c.Score.Classifier == score.Classifier && c.Score.FID <= score.FID {
			step, score, found = candidate, c.Score, true
		}
	}
	return step, score, found
}

// Latest loads the newest intact checkpoint, and calls damaged, unless it is nil, for each newer one.
func (f Folder) Latest(damaged func(step int, err error)) (Checkpoint, error) {
	steps, err := f.Steps()
	if err != nil {
		return Checkpoint{}, err
	}
	if len(steps) == 0 {
		return Checkpoint{}, ErrNone
	}
	for _, step := range slices.Backward(steps) {
		c, err := Read(f.Path(step))
		if err == nil && c.Step != step {
			err = fault.Input("%w %q: it holds step %d", ErrDamaged, f.Path(step), c.Step)
		}
		if _, gone := os.Lstat(f.Path(step)); errors.Is(err, fs.ErrNotExist) && gone != nil {
			return f.Latest(damaged) // the writer has moved on
		}
		if !errors.Is(err, ErrDamaged) {
			return c, err
		}
		if damaged != nil {
			damaged(step, err)
		}
	}
	return Checkpoint{}, fault.Input("%w: none in %q is intact", ErrDamaged, string(f))
}

// SetAside renames a damaged checkpoint, so that it no longer counts as one of those to keep.
func (f Folder) SetAside(step int) error { return os.Rename(f.Path(step), f.Path(step)+".damaged") }
