package compare

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/acvi-project/acvi/checkpoints"
	"github.com/acvi-project/acvi/cmd/train/internal/config"
	"github.com/acvi-project/acvi/cmd/train/internal/frontend"
	"github.com/acvi-project/acvi/cmd/train/internal/runs"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/gan"
	"github.com/acvi-project/acvi/internal/engine/cpu"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/npy"
	"github.com/acvi-project/acvi/internal/rng"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/report"
	"github.com/acvi-project/acvi/run"
)

const (
	tinyRun = "preset=paper width=2 batch=4 constraints=4 warmup=2 inner=2 fit-samples=100 steps=4 eval-every=0 "
	scored  = "eval-every=2 eval-samples=30 classifier=../../../../eval/classifier_mnist.safetensors "
)

// noise writes images and returns the setting that names them. It also keeps the test from the user's cache and the network.
func noise(t *testing.T, seed uint64) string {
	t.Helper()
	t.Setenv("ACVI_CACHE", t.TempDir())
	t.Setenv("ACVI_MNIST_MIRROR", "off")
	pixels, key := make([]uint8, 30*784), rng.New(seed, "noise")
	for i := range pixels {
		pixels[i] = uint8(key.Bits(uint64(i)))
	}
	var content bytes.Buffer
	must(t, npy.WriteUint8(&content, []int{30, 28, 28}, pixels))
	path := filepath.Join(t.TempDir(), "noise.npy")
	must(t, os.WriteFile(path, content.Bytes(), 0o666))
	return path
}

func openCPU(_ string, threads int) (device.Device, error) { return cpu.New(threads), nil }

// tiny compares PI-ACVI and GDA on the given seeds.
func tiny(t *testing.T, dir, images, more string, seeds ...uint64) *Comparison {
	t.Helper()
	spec := Spec{Methods: []string{"pi-acvi", "gda"}, Seeds: seeds, Settings: append(assignments(tinyRun+more), config.Assignment{Name: "data", Value: images})}
	return &Comparison{
		Dir: dir, Jobs: plan(t, spec), Devices: []string{"cpu"}, Report: report.Options{TargetFID: 1e6},
		Host: func(string) frontend.Host { return frontend.Host{Open: openCPU} }, Note: func(string) {},
	}
}

func lastState(t *testing.T, dir string, step int) checkpoints.Checkpoint {
	t.Helper()
	c, err := checkpoints.Read(checkpoints.Folder(filepath.Join(dir, runlog.CheckpointsDir)).Path(step))
	must(t, err)
	return c
}

func expectSameWeights(t *testing.T, got, want []Outcome) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("%d runs, want %d", len(got), len(want))
	}
	for _, a := range got {
		b := want[slices.IndexFunc(want, func(b Outcome) bool { return b.Name == a.Name })]
		if a.Status != runlog.Finished || !reflect.DeepEqual(lastState(t, a.Dir, a.Steps).Tensors, lastState(t, b.Dir, b.Steps).Tensors) {
			t.Errorf("%s is %s, or its weights differ", a.Name, a.Status)
		}
	}
}

func withoutTimes(groups []report.Group) []report.Group {
	groups = slices.Clone(groups)
	for i := range groups {
		groups[i].Seconds, groups[i].SecondsToTarget = nil, nil
	}
	return groups
}

func TestMergedShardsEqualTheUnshardedComparison(t *testing.T) {
	images := noise(t, 1)
	whole, err := tiny(t, t.TempDir(), images, scored, 0, 1).Run(t.Context())
	must(t, err)
	if g := whole.Groups; len(g) != 2 || g[0].FID.N != 2 || *g[0].FID.SD == 0 || g[0].StepsToTarget.Mean != 2 {
		t.Fatalf("groups %+v", g)
	}

	// Shards 1 and 2 share a folder; shard 3 is on a machine of its own.
	shared, apart := t.TempDir(), t.TempDir()
	var runs []Outcome
	for i, dir := range []string{shared, shared, apart} {
		c := tiny(t, dir, images, scored, 0, 1)
		c.Shard = Shard{i + 1, 3}
		part, err := c.Run(t.Context())
		must(t, err)
		if runs = append(runs, part.Runs...); !strings.Contains(fmt.Sprint(part.Notes), "have not started") {
			t.Errorf("shard %d does not say that runs are missing: %q", i+1, part.Notes)
		}
	}
	expectSameWeights(t, runs, whole.Runs)

	must(t, os.CopyFS(filepath.Join(shared, runs[3].Name), os.DirFS(runs[3].Dir)))
	c := tiny(t, shared, images, scored, 0, 1)
	c.Host = nil // nothing is left to train
	merged, err := c.Run(t.Context())
	must(t, err)
	if !reflect.DeepEqual(withoutTimes(merged.Groups), withoutTimes(whole.Groups)) {
		t.Errorf("merged: %+v\nwhole: %+v", merged.Groups, whole.Groups)
	}
}

func TestInterruptedComparisonResumesAndExtendsOnTwoDevices(t *testing.T) {
	images, dir := noise(t, 1), t.TempDir()
	unbroken, err := tiny(t, t.TempDir(), images, "steps=6", 0).Run(t.Context())
	must(t, err)

	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	c := tiny(t, dir, images, "", 0)
	c.Host = func(name string) frontend.Host {
		return frontend.Host{Open: openCPU, Progress: func(p run.Progress) {
			if name == "gda/seed-0" && p.Step == 3 {
				interrupt()
			}
		}}
	}
	stopped, err := c.Run(ctx)
	if !errors.Is(err, run.ErrInterrupted) || stopped.Runs[0].Status != runlog.Finished || stopped.Runs[1].Status != runlog.Interrupted || stopped.Runs[1].Steps != 3 {
		t.Fatalf("%+v, %v", stopped.Runs, err)
	}

	c = tiny(t, dir, images, "steps=6", 0)
	c.Devices = []string{"cuda:0", "cuda:1"}
	var turn sync.Mutex
	var steps []int
	var bothBusy sync.WaitGroup
	bothBusy.Add(2)
	used := map[string]bool{}
	c.Host = func(name string) frontend.Host {
		return frontend.Host{
			Open: func(opened string, threads int) (device.Device, error) {
				if name != opened { // not the check before the runs
					turn.Lock()
					used[opened] = true
					turn.Unlock()
					bothBusy.Done()
					bothBusy.Wait()
				}
				return openCPU(opened, threads)
			},
			Progress: func(p run.Progress) { turn.Lock(); steps = append(steps, p.Step); turn.Unlock() },
		}
	}
	resumed, err := c.Run(t.Context())
	must(t, err)
	expectSameWeights(t, resumed.Runs, unbroken.Runs)
	if slices.Sort(steps); !slices.Equal(steps, []int{4, 5, 5, 6, 6}) || len(used) != 2 {
		t.Errorf("trained steps %v on %v", steps, used)
	}

	for want, other := range map[string]*Comparison{
		"has width 2, not 3": tiny(t, dir, images, "steps=6 width=3", 0),
		"past --steps 4":     tiny(t, dir, images, "", 0),
		"on other images":    tiny(t, dir, noise(t, 2), "steps=6", 0),
		"or a single run":    tiny(t, resumed.Runs[0].Dir, images, "", 0),
	} {
		if _, err := other.Run(t.Context()); !fault.IsInput(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func TestFailedRunsDoNotStopTheOthersAndAreTriedAgain(t *testing.T) {
	images, dir := noise(t, 1), t.TempDir()
	c := tiny(t, dir, images, "", 0, 1)
	blocked := filepath.Join(dir, "pi-acvi", "seed-0")
	must(t, os.MkdirAll(filepath.Dir(blocked), 0o777))
	must(t, os.WriteFile(blocked, nil, 0o666))
	c.Host = func(name string) frontend.Host {
		return frontend.Host{Open: openCPU, Progress: func(run.Progress) {
			if name == "gda/seed-0" {
				panic("a bug")
			}
		}}
	}
	result, err := c.Run(t.Context())
	if err == nil || fault.IsInput(err) || !strings.Contains(err.Error(), "2 of 4 runs failed") || !strings.Contains(err.Error(), "a bug") {
		t.Fatal(err)
	}
	for _, group := range result.Groups {
		if !slices.Equal(group.Seeds, []uint64{1}) || !strings.Contains(fmt.Sprint(result.Notes), "pi-acvi/seed-0 failed to start") {
			t.Errorf("%s counts seeds %v; notes %q", group.Label, group.Seeds, result.Notes)
		}
	}
	must(t, os.Remove(blocked))
	result, err = tiny(t, dir, images, "", 0, 1).Run(t.Context())
	must(t, err)
	if len(result.Groups) != 2 || len(result.Groups[0].Seeds) != 2 || len(result.Groups[1].Seeds) != 2 {
		t.Errorf("groups %+v", result.Groups)
	}
}

func TestLostDeviceCostsOneRun(t *testing.T) {
	c := tiny(t, t.TempDir(), noise(t, 1), "time=1ns", 0, 1)
	c.Devices = []string{"auto", "cpu"}
	lost := make(chan struct{})
	c.Host = func(string) frontend.Host {
		return frontend.Host{Open: func(name string, threads int) (device.Device, error) {
			if name == "auto" {
				close(lost) // a second run on it would fail by this panic
				return nil, errors.New("gone")
			}
			<-lost
			return openCPU(name, threads)
		}}
	}
	result, err := c.Run(t.Context())
	if err == nil || !strings.Contains(err.Error(), "1 of 4 runs failed") || result.Groups[0].Steps.Mean != 1 {
		t.Errorf("%v; runs %+v", err, result.Runs)
	}
}

// TestMethodsShareTheirStartAndIgnoreOthersSettings holds methodUses to the trainer.
func TestMethodsShareTheirStartAndIgnoreOthersSettings(t *testing.T) {
	images := noise(t, 1)
	train := func(more []config.Assignment) *runlog.Run {
		s, err := config.Resolve("", append(assignments(tinyRun), more...))
		must(t, err)
		s.Data, s.Out = images, t.TempDir()
		_, err = runs.Start(t.Context(), s, frontend.Host{Open: openCPU})
		must(t, err)
		log, err := runlog.Read(s.Out)
		must(t, err)
		return log
	}
	others := assignments("beta=9 warmup=1 inner=1 barrier-mu=9 barrier-rounds=1 lookahead-steps=1 lookahead-alpha=0.1")
	firstLoss := train(nil).Records[0].Values["loss_d"]
	for _, method := range gan.Methods() {
		plain := train(assignments("method=" + method))
		ignored := slices.DeleteFunc(slices.Clone(others), func(a config.Assignment) bool { return config.MethodUses(method, a.Name) })
		if changed := train(append(ignored, assignments("method="+method)...)); changed.Records[3].Values["loss_g"] != plain.Records[3].Values["loss_g"] {
			t.Errorf("%s depends on one of %v", method, ignored)
		}
		if loss := plain.Records[0].Values["loss_d"]; loss != firstLoss && method != "eg" { // EG logs the loss after extrapolating
			t.Errorf("%s starts with loss %v, and PI-ACVI with %v", method, loss, firstLoss)
		}
	}
}
