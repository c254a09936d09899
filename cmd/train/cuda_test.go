//go:build nvidia

package main

import (
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/acvi-project/acvi/checkpoints"
	"github.com/acvi-project/acvi/internal/runlog"
)

func requireSimulatedGPU(t *testing.T) {
	t.Helper()
	if os.Getenv("CUSIM_BUILD") == "" {
		t.Skip("needs the simulated driver: run it under cuda/sim/run")
	}
}

func gpuRun(t *testing.T, device, steps string, more ...string) (dir string, p *trainProcess) {
	t.Helper()
	dir = filepath.Join(t.TempDir(), "run")
	return dir, spawnTrain(t, tinyGAN(t, dir, append([]string{"--device", device, "--steps", steps, "--rate", "0.001"}, more...)...)...)
}

func TestGPUCheckpointsResumeOnTheOtherDevice(t *testing.T) {
	requireSimulatedGPU(t)
	unbroken, p := gpuRun(t, "cpu", "8")
	p.expect(0)
	want := strictRecords(t, unbroken)
	for _, order := range [][2]string{{"cpu", "cuda"}, {"cuda", "cpu"}} {
		dir, p := gpuRun(t, order[0], "5")
		p.expect(0, "Device: "+order[0])
		spawnTrain(t, "resume", dir, "--steps", "8", "--device", order[1]).expect(0, "Device: "+order[1])
		got := strictRecords(t, dir)
		if len(got) != len(want) {
			t.Fatalf("%v: %d steps, want %d", order, len(got), len(want))
		}
		for i := range want {
			if !(math.Abs(got[i].Values["loss_d"]-want[i].Values["loss_d"]) < 1e-4 && math.Abs(got[i].Values["loss_g"]-want[i].Values["loss_g"]) < 1e-4) {
				t.Errorf("%v: got %+v, want %+v", order, got[i], want[i])
			}
		}
	}
}

func TestGPUFailureLeavesTheLastCheckpointWhole(t *testing.T) {
	requireSimulatedGPU(t)
	unbroken, p := gpuRun(t, "cuda", "12", "--checkpoint-every", "2")
	p.expect(0)
	// A refused launch and a fault while running, both some steps in.
	for _, failure := range []string{"cuGraphLaunch:3:701", "kernel:700:700"} {
		t.Setenv("CUSIM_FAIL", failure)
		dir, p := gpuRun(t, "cuda", "12", "--checkpoint-every", "2")
		p.expect(1, "train doctor")
		steps, err := checkpointsOf(dir).Steps()
		if err != nil || len(steps) == 0 || slices.Max(steps) >= 12 {
			t.Fatalf("%s: checkpoints at %v, %v", failure, steps, err)
		}
		if _, err := checkpoints.Read(checkpointsOf(dir).Path(slices.Max(steps))); err != nil {
			t.Fatal(err)
		}
		t.Setenv("CUSIM_FAIL", "")
		spawnTrain(t, "resume", dir).expect(0)
		expectSameTraining(t, dir, unbroken)
	}
}

func TestGPUTroubleHasItsMessageAndAutoTakesTheCPU(t *testing.T) {
	requireSimulatedGPU(t)
	// An empty file comes first in the search, and so hides any driver.
	noDriver := t.TempDir()
	if err := os.WriteFile(filepath.Join(noDriver, "libcuda.so.1"), nil, 0o666); err != nil {
		t.Fatal(err)
	}
	for _, c := range [][3]string{
		{"LD_LIBRARY_PATH", noDriver, "no Nvidia driver found"},
		{"CUSIM_DEVICES", "0", "no GPU is visible"},
		{"CUSIM_DRIVER", "10010", "driver is too old"},
		{"ACVI_CUBLAS", filepath.Join(noDriver, "absent"), "no cuBLAS found"},
	} {
		t.Run(c[0], func(t *testing.T) {
			t.Setenv(c[0], c[1])
			_, p := gpuRun(t, "cuda", "1")
			p.expect(1, c[2])
			_, p = gpuRun(t, "auto", "1")
			p.expect(0, "Device: cpu", c[2])
			if c[0] == "CUSIM_DRIVER" || c[0] == "ACVI_CUBLAS" { // there is a card
				p.expect(0, "WARNING: this machine has an Nvidia GPU")
			}
		})
	}
	_, p := gpuRun(t, "cuda:3", "1")
	p.expect(2, "no GPU 3", "cuda:0")
	t.Setenv("CUSIM_MEMORY_MB", "1")
	_, p = gpuRun(t, "cuda", "1")
	p.expect(1, "out of memory", "--batch")
}

func TestGPUScoresAndSamples(t *testing.T) {
	requireSimulatedGPU(t)
	var fids [2]float64
	for i, device := range []string{"cpu", "auto"} {
		dir, p := gpuRun(t, device, "2", "--eval-every", "2", "--classifier", digitClassifierFile, "--json")
		fids[i] = decodeOutput[struct{ FID float64 }](p.expect(0, []string{"Device: cpu", "Device: cuda:0"}[i])).FID
		spawnTrain(t, "sample", dir, "--n", "4", "--out", filepath.Join(dir, "more.png"), "--device", device).expect(0)
	}
	if !(math.Abs(fids[1]/fids[0]-1) < 1e-3) {
		t.Errorf("FID is %v on the GPU and %v on the CPU", fids[1], fids[0])
	}
}

func TestGPUDoctor(t *testing.T) {
	requireSimulatedGPU(t)
	t.Setenv("CUSIM_DEVICES", "2")
	out, _ := runDoctor(t, 0, "--device", "cuda:1", "--json")
	if d := decodeDiagnosis(t, out); !d.OK || len(d.Devices) != 1 || !strings.HasPrefix(d.Devices[0].Name, "cuda:1 (simulated GPU") {
		t.Fatalf("got %s", out)
	} else if p := d.Devices[0].Profile; len(d.CuBLAS) == 0 || p.NoGraphs != "" || len(p.Kernels) < 10 || p.Kernels[0].OfBandwidth <= 0 {
		t.Errorf("got %s", out)
	}
	if candidates, _, err := chooseCandidates("auto"); err != nil || len(candidates) != 3 {
		t.Errorf("auto checks %d devices, want the CPU and both GPUs; %v", len(candidates), err)
	}
	if _, message := runDoctor(t, 2, "--device", "cuda:2"); !strings.Contains(message, "no GPU 2") {
		t.Errorf("got %q", message)
	}
}

func TestGPURunsKeepTheirPrecisionAndTheirWholeLog(t *testing.T) {
	requireSimulatedGPU(t)
	t.Setenv("CUSIM_CAPABILITY", "80")
	expectStored := func(dir, want string) {
		t.Helper()
		if text, err := os.ReadFile(filepath.Join(dir, runlog.ConfigFile)); err != nil || !strings.Contains(string(text), `"precision": "`+want) {
			t.Errorf("want the precision %s in:\n%s%v", want, text, err)
		}
	}
	// A run that measures every step reads no loss late.
	prompt, p := gpuRun(t, "cuda", "7", "--precision", "fp16", "--measure-every", "1")
	p.expect(0, "Precision: fp16")
	late, p := gpuRun(t, "cuda", "4", "--precision", "fp16", "--measure-every", "0")
	p.expect(0)
	spawnTrain(t, "resume", late, "--steps", "7").expect(0)
	if !slices.EqualFunc(strictRecords(t, late), strictRecords(t, prompt), func(a, b runlog.Record) bool {
		return a.Step == b.Step && a.Gradients == b.Gradients && sameLosses(a, b)
	}) {
		t.Errorf("the log is %+v, want %+v", strictRecords(t, late), strictRecords(t, prompt))
	}

	dir, p := gpuRun(t, "cuda", "1", "--preset", "paper")
	p.expect(0)
	expectStored(dir, "float32")
	dir, p = gpuRun(t, "cuda", "1", "--preset", "default")
	p.expect(0)
	t.Setenv("CUSIM_CAPABILITY", "75")
	spawnTrain(t, "resume", dir, "--steps", "2").expect(0, "no hardware for tf32")
	expectStored(dir, "tf32")
}

func TestGPUFitsAClassifier(t *testing.T) {
	requireSimulatedGPU(t)
	t.Setenv("CUSIM_CAPABILITY", "80")
	var logs [2][]runlog.Record
	for i, device := range []string{"cpu", "cuda"} {
		dir := filepath.Join(t.TempDir(), "run")
		spawnTrain(t, tinyFit(t, dir, "{sparse: {density: 0.5}}", "--device", device, "--steps", "4", "--precision", "fp16")...).expect(0)
		logs[i] = strictRecords(t, dir)
	}
	if len(logs[0]) == 0 || !slices.EqualFunc(logs[0], logs[1], func(a, b runlog.Record) bool {
		return a.Step == b.Step && a.Values["loss"] > 0 && math.Abs(a.Values["loss"]-b.Values["loss"]) < 1e-2
	}) {
		t.Errorf("the GPU logs %+v, and the CPU %+v", logs[1], logs[0])
	}
}
