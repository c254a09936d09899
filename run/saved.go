package run

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/acvi-project/acvi/checkpoints"
	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/training"
)

// info is what a checkpoint holds beside its tensors. The losses stand beside these keys.
type info struct {
	Config      json.RawMessage   `json:"config"` // the recipe
	Data        runlog.Data       `json:"data"`
	Constraints map[string]string `json:"constraints"`
	Seconds     float64           `json:"seconds"`
	Networks    map[string]string `json:"networks"`
	Turns       json.RawMessage   `json:"turns"`
}

// Resume locks the run in dir, and reads its newest intact checkpoint. Close the folder after use.
func Resume(dir string, note func(string)) (*Folder, error) {
	f := &Folder{Dir: dir, note: note}
	if _, err := runlog.ReadDescription(dir); err != nil { // so that no other folder gets a lock
		return nil, err
	}
	if err := f.takeLock(); err != nil {
		return nil, err
	}
	err := f.read("last")
	if err == nil && f.State.Step == 0 && f.Description.Step > 0 {
		err = fault.Input("%w: %q reached step %d, but its checkpoints are gone", checkpoints.ErrDamaged, dir, f.Description.Step)
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// Read reads a run at a checkpoint: "last", "best" or a step. It takes no lock and changes nothing, so the run may be in
// progress, and may have no checkpoint yet.
func Read(dir, checkpoint string, note func(string)) (*Folder, error) {
	f := &Folder{Dir: dir, note: note}
	return f, f.read(cmp.Or(checkpoint, "last"))
}

func (f *Folder) read(choice string) (err error) {
	if f.Description, err = runlog.ReadDescription(f.Dir); err != nil {
		return err
	}
	c, err := f.load(choice)
	if errors.Is(err, checkpoints.ErrNone) {
		return nil
	} else if err != nil {
		return err
	}
	var stored info
	losses, err := runlog.Split([]byte(c.Info), &stored)
	if err != nil {
		return fault.Input("%q is not a checkpoint of a run: %w", f.checkpoints().Path(c.Step), err)
	}
	f.Description.Data, f.seconds, f.Recipe, f.turns = stored.Data, stored.Seconds, stored.Config, stored.Turns
	f.State = training.State{Step: c.Step, Losses: losses, Constraints: stored.Constraints, Networks: stored.Networks, Tensors: c.Tensors}
	return nil
}

func (f *Folder) load(choice string) (checkpoints.Checkpoint, error) {
	store := f.checkpoints()
	if choice == "last" {
		c, err := store.Latest(func(step int, err error) {
			f.damaged = append(f.damaged, step)
			f.note.Warnf("%v", err)
		})
		if err == nil && len(f.damaged) > 0 {
			f.note.Warnf("falling back to the checkpoint of step %d", c.Step)
		}
		return c, err
	}
	steps, err := store.Steps()
	if err != nil {
		return checkpoints.Checkpoint{}, err
	}
	step, err := strconv.Atoi(choice)
	if choice == "best" {
		var found bool
		if step, _, found = store.Best(); !found {
			return checkpoints.Checkpoint{}, fault.Input("no checkpoint of %q has been scored, so none is the best; use the last", f.Dir)
		}
	} else if err != nil || !slices.Contains(steps, step) {
		return checkpoints.Checkpoint{}, fault.Input("%q has no checkpoint %q; choose last, best or one of the steps %v", f.Dir, choice, steps)
	}
	return checkpoints.Read(store.Path(step))
}

// save completes a checkpoint with a state that took so many seconds of training, writes it, and
// removes all but keep and the best.
func (f *Folder) save(c checkpoints.Checkpoint, state training.State, seconds float64, keep int) error {
	details, err := runlog.Join(info{f.Recipe, f.Description.Data, state.Constraints, seconds, state.Networks, f.turns}, state.Losses)
	if err != nil {
		return err
	}
	c.Step, c.Info, c.Tensors = state.Step, string(details), state.Tensors
	return f.checkpoints().Save(c, keep)
}

// UseData records the data of a new run, and refuses any other for a stored one.
func (f *Folder) UseData(now data.Description) error {
	d := &f.Description.Data
	if d.Hash == "" {
		f.Description.Classes = now.Classes
	} else if d.Hash != now.Hash {
		return fault.Input("the data changed: the run began with %q (%s, hash %.12s), and now has %q (%s, hash %.12s); give it the original, with any test split",
			d.Name, amount(d.Count, d.Side, d.Channels), d.Hash, now.Name, amount(now.Count, now.Side, now.Channels), now.Hash)
	}
	d.Name, d.Hash, d.Count, d.Side, d.Channels, d.Edition = now.Name, now.Hash, now.Count, now.Side, now.Channels, now.Edition
	return nil
}

func amount(count, side, channels int) string {
	if side == 0 {
		return fmt.Sprintf("%d examples", count)
	}
	return fmt.Sprintf("%d images of %d×%d×%d", count, side, side, channels)
}

// Restore brings a new trainer to the folder's checkpoint, if it has one. It refuses a problem that would be scored on
// other held-out data than the run began with, as that might be data that the run has trained on.
func (f *Folder) Restore(t *training.Trainer) error {
	p := t.Problem()
	switch steps := p.Settings.Steps; {
	case f.restored == t:
		return nil
	case f.restored != nil || t.Steps() > 0:
		return fault.Input("a folder restores one trainer, which must be new; open it again for another")
	case f.lock != nil && steps != 0 && steps < f.State.Step:
		return fault.Input("the run is already at step %d, past the budget of %d; give the total number of steps, not how many to add", f.State.Step, steps)
	}
	if p.Score != nil {
		if err := f.useHeldOut(p); err != nil {
			return err
		}
	}
	if f.turns != nil {
		if err := checkSame(f.turns, turnsOf(p)); err != nil {
			return err
		}
	}
	if f.State.Step > 0 {
		if err := t.Restore(f.State); err != nil {
			return err
		}
	}
	f.restored, f.turns, f.State.Tensors = t, turnsOf(p), nil
	return nil
}

func (f *Folder) useHeldOut(p training.Problem) error {
	was, now := f.Description.Data.TestSplit, data.Description{Hash: runlog.NoTestSplit}
	if p.HeldOut != nil {
		now = p.HeldOut.Describe()
		now.Hash += fmt.Sprint("/", p.Data.Len()) // the same examples may have been left in the training data
	}
	same := was == now.Hash || was == ""
	if was == "" && p.Prepare == nil && p.HeldOut != nil { // earlier releases stored only this, once they had scored
		same = strings.HasPrefix(now.Hash, f.Description.Classifier.Hash)
	}
	if !same {
		has := "no test split that it can use"
		if p.HeldOut != nil && p.Data.Len() == f.Description.Data.Count {
			has = "a test split of " + amount(now.Count, now.Side, now.Channels) + ", which it did not begin with"
		}
		return fault.Input("the test split changed: in %q the run now finds %s; restore the data as it was, or give a copy that is", f.Description.Data.Name, has)
	}
	f.Description.Data.TestSplit = now.Hash
	return nil
}
