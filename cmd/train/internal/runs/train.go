package runs

import (
	"context"
	"fmt"

	"github.com/acvi-project/acvi/checkpoints"
	"github.com/acvi-project/acvi/cmd/train/internal/config"
	"github.com/acvi-project/acvi/cmd/train/internal/frontend"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/run"
)

// Start trains a new run in s.Out, or in a new folder under runs/. Bad settings or input leave nothing behind.
func Start(ctx context.Context, s config.Settings, host frontend.Host) (run.Summary, error) {
	if err := s.Validate(); err != nil {
		return run.Summary{}, err
	}
	f, err := run.Create(s.Out, host.Note)
	if err != nil {
		if err = fmt.Errorf("%w with --out", err); runlog.IsRun(s.Out) {
			err = fmt.Errorf("%w, or continue it with: %s", err, ResumeCommand(s.Out))
		}
		return run.Summary{}, err
	}
	r := &Run{Folder: f, Settings: s.Clone(), host: host}
	defer r.Close()
	return r.train(ctx)
}

// Resume continues the run in dir from its newest intact checkpoint. The changes may set any resumable setting.
func Resume(ctx context.Context, dir string, changes []config.Assignment, host frontend.Host) (run.Summary, error) {
	if f := (&run.Folder{Dir: dir}); f.Has(runlog.LockFile) && f.Has(runlog.ConfigFile) && !f.Has(runlog.DescriptionFile) {
		return restart(ctx, dir, changes, host)
	}
	f, err := run.Resume(dir, host.Note)
	if err != nil {
		return run.Summary{}, withStartOver(err, dir)
	}
	r := &Run{Folder: f, host: host}
	defer r.Close()
	if err := r.readSettings(changes); err != nil {
		return run.Summary{}, err
	}
	return r.train(ctx)
}

// restart begins a run that was killed between storing its settings and its description.
func restart(ctx context.Context, dir string, changes []config.Assignment, host frontend.Host) (run.Summary, error) {
	f, err := run.Create(dir, nil)
	if err != nil {
		return run.Summary{}, withStartOver(fault.Input("%w: %q has lost its %s", checkpoints.ErrDamaged, dir, runlog.DescriptionFile), dir)
	}
	r := &Run{Folder: f}
	if err := r.readSettings(changes); err != nil {
		return run.Summary{}, err
	}
	r.Settings.Out = dir
	return Start(ctx, r.Settings, host)
}

func (r *Run) train(ctx context.Context) (run.Summary, error) {
	t, err := r.Trainer(ctx, r.host, false)
	if err != nil {
		return run.Summary{}, err
	}
	resolved := t.Problem().Settings
	if err := r.Claim(resolved.Method); err != nil {
		return run.Summary{}, err
	}
	if err := r.Settings.Set("precision", string(resolved.Precision)); err != nil {
		return run.Summary{}, err
	}
	if err := r.keepInputs(); err != nil {
		return run.Summary{}, err
	}
	r.host.NoteClasses(r.Description.Classes)
	options := r.Settings.Options
	options.Progress, options.ResumeCommand = r.host.Progress, ResumeCommand(r.Dir)
	return r.Train(ctx, t, options)
}
