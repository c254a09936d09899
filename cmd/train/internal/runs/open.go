// Package runs joins a run folder to the settings that a command line or the folder itself gives, and builds its trainer.
package runs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/acvi-project/acvi/checkpoints"
	"github.com/acvi-project/acvi/cmd/train/internal/config"
	"github.com/acvi-project/acvi/cmd/train/internal/frontend"
	"github.com/acvi-project/acvi/cmd/train/internal/shell"
	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/outfile"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/run"
	"github.com/acvi-project/acvi/training"
)

// Run is a run folder with its settings, and any changes that the user asked for. Close it after use.
type Run struct {
	*run.Folder
	Settings config.Settings

	given   []config.Assignment
	host    frontend.Host
	closers []func() error
}

// Source names one checkpoint of a run. Reading it takes no lock, so the run may be in progress.
type Source struct {
	Dir        string
	Checkpoint string              // "last", "best" or a step; "" is the last
	Changes    []config.Assignment // as for Resume; the device is auto and the threads are all unless set here
}

// Open reads the checkpoint.
func (src Source) Open(host frontend.Host) (*Run, error) {
	here := []config.Assignment{{Name: "device", Value: "auto"}, {Name: "threads", Value: "0"}}
	f, err := run.Read(src.Dir, src.Checkpoint, host.Note)
	if err != nil {
		return nil, withStartOver(err, src.Dir)
	}
	r := &Run{Folder: f, host: host}
	if err = r.readSettings(append(here, src.Changes...)); err == nil && f.State.Step == 0 {
		err = fault.Input("%q has no checkpoint yet; wait for one, or continue the run with: %s", src.Dir, ResumeCommand(src.Dir))
	}
	return r, err
}

// ResumeCommand is the command line that continues the run in dir.
func ResumeCommand(dir string) string { return "train resume " + shell.Path(dir) }

// withStartOver adds to the error of a run that has no intact checkpoint what can be done about it.
func withStartOver(err error, dir string) error {
	if !errors.Is(err, checkpoints.ErrDamaged) {
		return err
	}
	path := filepath.Join(dir, runlog.ConfigFile)
	s, _ := config.ReadStored(path) // without them, the advice is of the default task
	return fmt.Errorf("%w; restore the folder from a copy, or start over with: train %s --config %s", err, cmp.Or(s.Task, config.Tasks()[0]), shell.Path(path))
}

// readSettings reads the stored settings, finds their files, and applies changes that leave the recipe as it is.
func (r *Run) readSettings(changes []config.Assignment) (err error) {
	if r.Settings, err = config.ReadStored(r.Path(runlog.ConfigFile)); err != nil {
		return err
	}
	for _, path := range r.Settings.Paths() { // inputs may have moved along with the run
		if _, err := os.Stat(*path); *path != "" && err != nil {
			if relative, err := filepath.Rel(r.Description.Folder, *path); err == nil && r.Has(relative) {
				*path = r.Path(relative)
			}
		}
	}
	r.useKeptModels()
	r.given = changes
	if err := r.Settings.Change(changes); err != nil || r.Recipe == nil {
		return err
	}
	return r.Settings.CheckRecipe(r.Recipe)
}

// Device opens the run's.
func (r *Run) Device() (device.Device, error) {
	on, err := r.host.Open(r.Settings.Device, r.Settings.Threads)
	if err == nil {
		r.closers = append(r.closers, on.Close)
	}
	return on, err
}

// Close releases the device and the folder. Every result has been read or synced by then.
func (r *Run) Close() {
	for _, release := range append(r.closers, r.Folder.Close) {
		_ = release()
	}
}

// Trainer loads the run's inputs and builds its trainer, at the checkpoint if there is one. It writes nothing. Notes on
// the data go to the reader. An unscored trainer can only be exported.
func (r *Run) Trainer(ctx context.Context, reader frontend.Host, unscored bool) (t *training.Trainer, err error) {
	in := config.Inputs{Folder: r.Folder, Given: r.given, Note: r.host.Note, Unscored: unscored}
	if in.Device, err = r.Device(); err != nil {
		return nil, err
	}
	if in.Set, err = r.loadData(ctx, reader); err != nil {
		return nil, err
	}
	p, err := r.Settings.Own.Problem(ctx, in)
	if err != nil {
		return nil, err
	}
	if t, err = training.New(p, in.Device); err == nil {
		err = r.Restore(t)
	}
	return t, r.ExplainFiles(err)
}

// loadData reads the images under the run's classes, and checks them against the run's if it has any yet.
func (r *Run) loadData(ctx context.Context, reader frontend.Host) (*data.Set, error) {
	isStored := r.Description.Data.Hash != ""
	side, channels, err := r.Settings.Own.Recipe().ImageShape()
	if err != nil {
		return nil, err
	}
	set, err := reader.LoadImages(ctx, r.Settings.Data, data.Options{Side: side, Channels: channels, Edition: r.Description.Data.ReadBy()})
	if err != nil {
		if isStored && ctx.Err() == nil {
			err = fmt.Errorf("the run's data: %w; if it has moved, give --data", err)
		}
		return nil, err
	}
	if err := r.UseData(set.Describe()); err != nil {
		return nil, fmt.Errorf("%w, as --data", err)
	} else if isStored {
		return r.restoreClasses(set)
	}
	chosen, err := r.chooseClasses(set, reader)
	if err == nil {
		r.Description.Classes, r.Description.Data.Renumbered = chosen.Classes, !slices.Equal(chosen.Classes, set.Classes)
	}
	return chosen, err
}

// ExplainFiles adds the files behind a stored run's constraints to an error about them.
func (r *Run) ExplainFiles(err error) error {
	files := r.Settings.RecipeFiles()
	switch {
	case len(files) == 0 || r.Description.Format == 0 || !fault.IsInput(err):
		return err
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("%w; if the run's constraints file has moved, give --constraints-file or correct %s", err, runlog.ConfigFile)
	}
	return fmt.Errorf("%w (constraints were read from %q)", err, files)
}

// CheckOut refuses an output file that would replace one of another kind, or something that a run needs, or a further input.
func (r *Run) CheckOut(out string, kind outfile.Kind, further ...string) error {
	inputs := append([]string{r.Dir}, further...)
	for _, path := range r.Settings.Paths() {
		inputs = append(inputs, *path)
	}
	return outfile.Check(out, kind, inputs...)
}
