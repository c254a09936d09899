package run

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/atomicfile"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/run/internal/journal"
	"github.com/acvi-project/acvi/run/internal/tensorboard"
	"github.com/acvi-project/acvi/training"
)

// begin brings the folder into line with the trainer's step, and opens the logs.
func (r *session) begin() (err error) {
	if err := r.tidy(); err != nil {
		return err
	}
	if err := r.describe(); err != nil {
		return err
	}
	if r.journal, err = journal.Open(r.Path(runlog.MetricsFile), r.savedStep); err != nil {
		return err
	}
	log, err := runlog.Read(r.Dir)
	if err != nil {
		return err
	}
	r.warnOnce(log.Warnings...)
	r.latest = Progress{Losses: r.Description.Losses, Metrics: r.Description.Metrics}
	for _, record := range log.Records {
		r.latest.update(record)
	}
	r.events, err = tensorboard.Open(log)
	return err
}

// tidy removes what a killed process left half written, and what describes later steps than training continues from.
func (r *session) tidy() error {
	for _, dir := range []string{"", runlog.CheckpointsDir, runlog.GridsDir} {
		atomicfile.RemovePartial(r.Path(dir))
	}
	var stale []string
	if !r.spent() || r.Description.Status != runlog.Finished || len(r.damaged) > 0 {
		stale = append(stale, r.Path(runlog.ScoresFile))
	}
	for _, grid := range runlog.ListGrids(r.Dir) {
		if grid.Step > r.savedStep {
			stale = append(stale, grid.Path)
		}
	}
	for _, path := range stale {
		if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	for _, step := range r.damaged {
		if err := r.checkpoints().SetAside(step); err != nil {
			return err
		}
	}
	return nil
}

// describe stores what this session runs. The description comes last: with it, the folder is a run.
func (r *session) describe() (err error) {
	d, s, device := &r.Description, r.problem.Settings, r.trainer.Device().Name()
	switch {
	case d.Format == 0:
		d.Started = time.Now().UTC().Truncate(time.Millisecond)
	case r.spent():
		r.note.Notef("The run has spent its budget at step %d; more steps or time extend it.", r.savedStep)
	case r.savedStep == 0:
		r.note.Notef("The run stopped before its first checkpoint, so it starts over.")
	default:
		r.note.Notef("Resuming from step %d.", r.savedStep)
	}
	if r.savedStep > 0 && (d.Hardware.CPU != hardware().CPU || family(d.Device) != family(device)) {
		r.note.Notef("The run was on %s, %s; another device rounds differently, so the bits will not match an unbroken run's.", d.Device, d.Hardware.CPU)
	}
	if d.Folder, err = filepath.Abs(r.Dir); err != nil {
		return err
	}
	d.Format, d.Version, d.Hardware, d.Device = runlog.Format, runlog.Version(), hardware(), device
	d.Method, d.Seed, d.Steps, d.Losses, d.Metrics = s.Method, s.Seed, s.Steps, r.trainer.LossMetrics(), r.problem.Metrics
	config, err := runlog.Merge(r.Config)
	if err != nil {
		return err
	}
	if err := atomicfile.WriteBytes(r.Path(runlog.ConfigFile), config); err != nil {
		return err
	}
	return r.setStatus(runlog.Running, nil)
}

func (r *session) setStatus(status Status, cause error) error {
	r.Description.Status, r.Description.Step, r.Description.Error = status, r.savedStep, ""
	if cause != nil {
		r.Description.Error = cause.Error()
	}
	return writeJSON(r.Folder, runlog.DescriptionFile, r.Description)
}

// announce tells the user what is about to be trained.
func (r *session) announce() {
	s, d := r.problem.Settings, r.Description.Data
	var under []string
	isConstrained := func(p training.Player) bool { return !reflect.ValueOf(p.Constraints).IsZero() }
	if s.ConstraintsFile != "" || slices.ContainsFunc(r.problem.Players, isConstrained) {
		under = append(under, "the given constraints")
	}
	if s.RandomRows > 0 {
		under = append(under, fmt.Sprintf("%d random inequalities a network", s.RandomRows))
	}
	r.note.Notef("Training with %s on %s (%s), under %s, in %q.",
		s.Method, d.Name, amount(d.Count, d.Side, d.Channels), cmp.Or(strings.Join(under, " and "), "no constraints"), r.Dir)
	if native := device.Precisions(r.trainer.Device()); !slices.Contains(native, s.Precision) {
		r.note.Warnf("This device has no hardware for %s, only for %v. It emulates the rounding, which is slower than float32.", s.Precision, native)
	} else if s.Precision != device.Float32 {
		r.note.Notef("Precision: %s for the products in training, float32 for all else.", s.Precision)
	}
	r.warnOnce(r.problem.Warnings...)
	if r.EvalEvery > 0 && r.problem.Unscorable != nil {
		r.giveUpScoring(r.problem.Unscorable)
	}
}

// closeLogs has nothing to report, as all that matters has been synced.
func (r *session) closeLogs() {
	if r.journal != nil {
		_ = r.journal.Close()
	}
	if r.events != nil {
		_ = r.events.Close()
	}
}
