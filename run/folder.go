package run

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/gofrs/flock"

	"github.com/acvi-project/acvi/checkpoints"
	"github.com/acvi-project/acvi/internal/atomicfile"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/notes"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/training"
)

// Folder is a run folder, at one of its checkpoints.
type Folder struct {
	Dir         string
	Description Description
	// State is that of the checkpoint, and zero if there is none. Restore releases its tensors.
	State training.State
	// Recipe is the settings that the checkpoint was trained with. Train stores it in each new one, and Config as
	// config.json. Both are JSON objects. Unless the caller has checked the data and the recipe, and set Config,
	// Train takes all three from the problem.
	Recipe, Config json.RawMessage

	note     notes.Func
	seconds  float64         // of training, up to the state
	damaged  []int           // the steps that were passed over
	turns    json.RawMessage // see turnsOf; earlier releases stored none
	lock     *flock.Flock
	restored *training.Trainer
}

// The content of a folder's run.json; docs/formats.md lists its keys.
type (
	// Description says what was run, on what, and how far it got.
	Description = runlog.Description
	// Data identifies the examples.
	Data = runlog.Data
	// Hardware describes the host.
	Hardware = runlog.Hardware
	// Status is how the last process left a run: "running", "interrupted", "failed" or "finished".
	Status = runlog.Status
)

// Create prepares a new run in dir, or for "" in a new folder under runs/. It refuses a folder in which the run would
// replace anything, and writes nothing yet. The note may be nil; see Options.Note.
func Create(dir string, note func(string)) (*Folder, error) {
	f := &Folder{Dir: dir, note: note}
	if dir == "" {
		return f, nil
	}
	return f, f.checkFree()
}

// Path names a file in the folder.
func (f *Folder) Path(names ...string) string {
	return filepath.Join(append([]string{f.Dir}, names...)...)
}

// Has reports whether the folder holds a file of that name.
func (f *Folder) Has(name string) bool {
	_, err := os.Lstat(f.Path(name))
	return err == nil
}

func (f *Folder) checkpoints() checkpoints.Folder {
	return checkpoints.Folder(f.Path(runlog.CheckpointsDir))
}

func (f *Folder) checkFree() error {
	if info, err := os.Stat(f.Dir); err == nil && !info.IsDir() {
		return fault.Input("%q is a file; choose a new folder for the run", f.Dir)
	}
	if f.Has(runlog.DescriptionFile) {
		return fault.Input("%q already holds a run, and is never overwritten; choose another folder", f.Dir)
	}
	names := []string{
		runlog.MetricsFile, runlog.ScoresFile, runlog.ReportFile, runlog.FinalGridFile,
		runlog.GridsDir, runlog.CheckpointsDir, runlog.TensorBoardDir,
	}
	if !f.Has(runlog.LockFile) { // beside a lock, these are from a start that was killed
		names = append(names, runlog.ConfigFile, runlog.ClassifierFile, runlog.ModelsDir)
	}
	if i := slices.IndexFunc(names, f.Has); i >= 0 {
		return fault.Input("%q already has %s, which a run would overwrite; choose another folder", f.Dir, names[i])
	}
	return nil
}

// Claim makes the folder of a new run, and locks it. Without a Dir it is runs/NAME-DATE-TIME, with a number after it
// if that is taken. Train claims a folder itself; claim it earlier to store files of your own in it.
func (f *Folder) Claim(name string) error {
	switch {
	case f.lock != nil:
		return nil
	case f.Dir != "":
		if err := os.MkdirAll(f.Dir, 0o777); err != nil {
			return atomicfile.Explain(f.Dir, err)
		}
	default:
		if err := os.MkdirAll("runs", 0o777); err != nil {
			return fault.Input("%w; choose a folder for the run", err)
		}
		base, err := filepath.Join("runs", name+time.Now().Format("-20060102-150405")), fs.ErrExist
		for dir, n := base, 2; errors.Is(err, fs.ErrExist); dir, n = fmt.Sprintf("%s-%d", base, n), n+1 {
			f.Dir, err = dir, os.Mkdir(dir, 0o777)
		}
		if err != nil {
			return atomicfile.Explain(f.Dir, err)
		}
	}
	if err := f.takeLock(); err != nil {
		return err
	}
	if err := f.checkFree(); err != nil { // another process may have begun here since Create
		return errors.Join(err, f.Close())
	}
	return nil
}

// takeLock keeps other processes out. The system drops it when its process ends, however that happens.
func (f *Folder) takeLock() error {
	lock := flock.New(f.Path(runlog.LockFile), flock.SetFlag(os.O_CREATE|os.O_RDWR), flock.SetPermissions(0o666))
	switch held, err := lock.TryLock(); {
	case err != nil:
		return fmt.Errorf("cannot lock %q: %w", f.Dir, err)
	case !held:
		return fault.Input("%q is locked: another process is using this run; wait for it or stop it", f.Dir)
	}
	f.lock = lock
	return nil
}

// Close releases the folder's lock, if it has taken it.
func (f *Folder) Close() (err error) {
	if f.lock != nil {
		err, f.lock = f.lock.Close(), nil
	}
	return err
}

// writeJSON replaces a file of the folder with a value's JSON, indented.
func writeJSON[T any](f *Folder, name string, value T) error {
	content, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	return atomicfile.WriteBytes(f.Path(name), append(content, '\n'))
}
