package compare

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/gofrs/flock"

	"github.com/acvi-project/acvi/cmd/train/internal/config"
	"github.com/acvi-project/acvi/cmd/train/internal/frontend"
	"github.com/acvi-project/acvi/cmd/train/internal/runs"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/report"
	"github.com/acvi-project/acvi/run"
)

// reportLock keeps shards that end together from writing the report at once.
const reportLock = "report.lock"

// Comparison is a plan with the place and the means to carry it out.
type Comparison struct {
	Dir   string
	Jobs  []Job
	Shard Shard
	// Devices each train one run at a time; at least one. A device that is listed twice trains two.
	Devices []string
	Report  report.Options

	// Host returns the host of one run, given its name. Hosts are used at the same time if there are several devices.
	Host func(name string) frontend.Host
	// Note gets lines about the whole comparison, from any goroutine.
	Note func(line string)
}

// Result is where a comparison stands.
type Result struct {
	Dir  string    `json:"dir"`
	Runs []Outcome `json:"runs"` // of this shard
	// Written is the report on all runs in Dir. It is nil after an interruption, or if there are none.
	*report.Written
}

// Survey says where each of the shard's runs stands, and changes nothing.
func (c *Comparison) Survey(ctx context.Context) (Result, error) {
	tasks, err := c.survey(ctx)
	return c.result(tasks), err
}

// Run trains whatever the shard has not finished, and writes the report. A run that fails does not stop the others:
// the error then comes with a valid Result. When ctx ends, the runs under way are saved.
func (c *Comparison) Run(ctx context.Context) (Result, error) {
	tasks, err := c.survey(ctx)
	if err != nil {
		return Result{}, err
	}
	left := slices.DeleteFunc(slices.Clone(tasks), func(t *task) bool { return t.Status == runlog.Finished })
	if len(left) > 0 {
		if err := c.checkDevices(); err != nil {
			return Result{}, err
		}
	}
	c.announce(len(tasks), len(left))
	c.trainAll(ctx, left)
	result := c.result(tasks)
	if ctx.Err() != nil {
		return result, fmt.Errorf("%w, and saved. The same command continues the comparison in %q", run.ErrInterrupted, c.Dir)
	}
	result.Written, err = c.writeReport(tasks)
	return result, errors.Join(failures(tasks), err)
}

func (c *Comparison) result(tasks []*task) Result {
	result := Result{Dir: c.Dir, Runs: make([]Outcome, len(tasks))}
	for i, t := range tasks {
		result.Runs[i] = t.Outcome
	}
	return result
}

func (c *Comparison) announce(runs, left int) {
	line := fmt.Sprintf("Comparison of %d runs in %q", len(c.Jobs), c.Dir)
	if c.Shard.Count > 0 {
		line += fmt.Sprintf("; shard %s has %d", c.Shard, runs)
	}
	c.Note(fmt.Sprintf("%s: %d finished, %d to train.", line, runs-left, left))
}

// checkDevices finds a mistyped or absent GPU before any run is spent on it.
func (c *Comparison) checkDevices() error {
	for _, name := range c.Devices {
		choice, err := config.ParseDevice(name)
		if err == nil && choice.CUDA {
			var opened device.Device
			if opened, err = c.Host(name).Open(name, 1); err == nil {
				err = opened.Close()
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// trainAll gives the next task to whichever device is free.
func (c *Comparison) trainAll(ctx context.Context, tasks []*task) {
	queue := make(chan int, len(tasks))
	for i := range tasks {
		queue <- i
	}
	close(queue)
	var workers sync.WaitGroup
	for _, device := range c.Devices {
		workers.Go(func() {
			for i := range queue {
				if ctx.Err() != nil {
					return
				}
				c.Note(fmt.Sprintf("Run %d of %d: %s, on %s.", i+1, len(tasks), tasks[i].Name, device))
				if !c.train(ctx, tasks[i], device) {
					c.Note(fmt.Sprintf("warning: %s cannot be opened, and gets no more runs.", device))
					return
				}
				debug.FreeOSMemory() // or the last run's buffers would sit beside the next one's
			}
		})
	}
	workers.Wait()
}

// train carries out one task and records its outcome. It reports whether the device is still usable.
func (c *Comparison) train(ctx context.Context, t *task, deviceName string) (usable bool) {
	host := c.Host(t.Name)
	open, usable := host.Open, true
	host.Open = func(name string, threads int) (device.Device, error) {
		opened, err := open(name, threads)
		usable = err == nil
		return opened, err
	}
	threads := t.settings.Threads
	if threads == 0 && len(c.Devices) > 1 {
		threads = max(1, runtime.GOMAXPROCS(0)/len(c.Devices))
	}
	summary, err := t.startOrResume(ctx, deviceName, threads, host)
	t.Steps, t.Error = cmp.Or(summary.Steps, t.Steps), ""
	switch {
	case err == nil:
		t.Status = runlog.Finished
	case ctx.Err() != nil:
		t.Status = cmp.Or(summary.Status, t.Status)
	default:
		t.Status, t.err = runlog.Failed, err
		t.Error, _, _ = strings.Cut(err.Error(), "\n")
		c.Note(fmt.Sprintf("warning: %s failed: %v", t.Name, err))
	}
	return usable
}

func (t *task) startOrResume(ctx context.Context, device string, threads int, host frontend.Host) (summary run.Summary, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("internal error: %v\n%s", cause, debug.Stack())
		}
	}()
	if t.started {
		place := []config.Assignment{{Name: "device", Value: device}, {Name: "threads", Value: strconv.Itoa(threads)}}
		return runs.Resume(ctx, t.Dir, slices.Concat(t.changes, place), host)
	}
	s := t.settings
	s.Out, s.Device, s.Threads = t.Dir, device, threads
	return runs.Start(ctx, s, host)
}

// writeReport covers every run in the folder, those of other shards too, so the shard that ends last merges them all.
func (c *Comparison) writeReport(tasks []*task) (*report.Written, error) {
	isRun := func(job Job) bool { return runlog.IsRun(filepath.Join(c.Dir, job.Name)) }
	if !slices.ContainsFunc(c.Jobs, isRun) {
		return nil, nil
	}
	// NFS grants an exclusive lock only on a file that is open for writing.
	lock := flock.New(filepath.Join(c.Dir, reportLock), flock.SetFlag(os.O_CREATE|os.O_RDWR), flock.SetPermissions(0o666))
	if err := lock.Lock(); err != nil {
		return nil, fmt.Errorf("cannot lock %q to write the report: %w", c.Dir, err)
	}
	defer func() { _ = lock.Close() }() // nothing was written to it
	options, missing := c.Report, 0
	for _, job := range c.Jobs {
		if isRun(job) {
			continue
		}
		if at := slices.IndexFunc(tasks, func(t *task) bool { return t.Name == job.Name && t.err != nil }); at >= 0 {
			options.Notes = append(options.Notes, fmt.Sprintf("%s failed to start: %s.", job.Name, tasks[at].Error))
		} else {
			missing++
		}
	}
	if missing > 0 {
		options.Notes = append(options.Notes, fmt.Sprintf("%d of the comparison's %d runs have not started in this folder.", missing, len(c.Jobs)))
	}
	written, err := report.Write(filepath.Join(c.Dir, runlog.ReportFile), []string{c.Dir}, options)
	if err != nil {
		return nil, fmt.Errorf("the runs are saved, but their report is not: %w", err)
	}
	return &written, nil
}

// failures lists the runs that did not finish. It is an input error only if bad input stopped every run.
func failures(tasks []*task) error {
	var lines []string
	allInput := true
	for _, t := range tasks {
		allInput = allInput && fault.IsInput(t.err)
		if t.Status != runlog.Finished {
			lines = append(lines, fmt.Sprintf("\n  %s: %s", t.Name, cmp.Or(t.Error, "no device was left for it")))
		}
	}
	if lines == nil {
		return nil
	}
	err := fmt.Errorf("%d of %d runs failed; the same command tries them again:%s", len(lines), len(tasks), strings.Join(lines, ""))
	if allInput {
		return fault.Input("%w", err)
	}
	return err
}
