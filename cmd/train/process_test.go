//go:build linux || darwin

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/acvi-project/acvi/checkpoints"
	"github.com/acvi-project/acvi/eval"
	"github.com/acvi-project/acvi/internal/format/npy"
	"github.com/acvi-project/acvi/internal/rng"
	"github.com/acvi-project/acvi/internal/runlog"
)

// Variables that turn the test binary into the train command.
const (
	childArgsVariable     = "ACVI_TEST_ARGS"
	childFileSizeVariable = "ACVI_TEST_FILE_SIZE"
)

const digitClassifierFile = "../../eval/classifier_mnist.safetensors"

// TestAsChildProcess is main, for the tests that need a process to signal or to limit.
func TestAsChildProcess(t *testing.T) {
	var args []string
	if json.Unmarshal([]byte(os.Getenv(childArgsVariable)), &args) != nil {
		t.Skip("only runs as the child of another test")
	}
	if size, err := strconv.ParseUint(os.Getenv(childFileSizeVariable), 10, 64); err == nil {
		if err := syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: size, Max: size}); err != nil {
			t.Fatal(err)
		}
	}
	os.Exit(execute(context.Background(), args, os.Stdout, os.Stderr))
}

// trainProcess is a running train command.
type trainProcess struct {
	t              *testing.T
	cmd            *exec.Cmd
	stdout, stderr bytes.Buffer
	exited         chan struct{}
}

func spawnTrain(t *testing.T, args ...string) *trainProcess {
	t.Helper()
	encoded, err := json.Marshal(args)
	if err != nil {
		t.Fatal(err)
	}
	p := &trainProcess{t: t, cmd: exec.Command(os.Args[0], "-test.run=^TestAsChildProcess$"), exited: make(chan struct{})}
	p.cmd.Env = append(os.Environ(), childArgsVariable+"="+string(encoded))
	p.cmd.Stdout, p.cmd.Stderr = &p.stdout, &p.stderr
	if err := p.cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = p.cmd.Wait() // the exit status is read from ProcessState
		close(p.exited)
	}()
	t.Cleanup(func() { p.stop(syscall.SIGKILL) })
	return p
}

// await polls until the condition holds, and fails if the process ends first.
func (p *trainProcess) await(condition func() bool) *trainProcess {
	p.t.Helper()
	for !condition() {
		select {
		case <-p.exited:
			p.t.Fatalf("the process ended early, with %v:\n%s", p.cmd.ProcessState, &p.stderr)
		case <-time.After(200 * time.Microsecond):
		}
	}
	return p
}

func (p *trainProcess) stop(signal syscall.Signal) *trainProcess {
	_ = p.cmd.Process.Signal(signal) // it may have ended
	<-p.exited
	return p
}

// expect waits for the exit status and for phrases on standard error.
func (p *trainProcess) expect(status int, phrases ...string) *trainProcess {
	p.t.Helper()
	<-p.exited
	if p.cmd.ProcessState.ExitCode() != status {
		p.t.Fatalf("got %v, want status %d:\n%s", p.cmd.ProcessState, status, &p.stderr)
	}
	for _, phrase := range phrases {
		if !strings.Contains(p.stderr.String(), phrase) {
			p.t.Errorf("standard error lacks %q:\n%s", phrase, &p.stderr)
		}
	}
	return p
}

func decodeOutput[T any](p *trainProcess) (result T) {
	p.t.Helper()
	if err := json.Unmarshal(p.stdout.Bytes(), &result); err != nil {
		p.t.Fatalf("standard output is not one JSON object: %v\n%s", err, &p.stdout)
	}
	return result
}

// tinyGAN returns a `train gan` command line for a few hundred steps a second. An epoch takes 7.5 steps, and an ACVI
// round 3, so most steps are in the middle of both.
func tinyGAN(t *testing.T, out string, more ...string) []string {
	t.Helper()
	t.Setenv("ACVI_CACHE", t.TempDir())
	t.Setenv("ACVI_MNIST_MIRROR", "off")
	const count = 30
	pixels, key := make([]uint8, count*28*28), rng.New(1, "waves")
	for i := range pixels {
		pixels[i] = uint8(127 + 127*math.Sin(float64(i%784)*key.Uniform(uint64(i/784))))
	}
	var content bytes.Buffer
	images := filepath.Join(t.TempDir(), "waves.npy")
	if err := npy.WriteUint8(&content, []int{count, 28, 28}, pixels); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(images, content.Bytes(), 0o666); err != nil {
		t.Fatal(err)
	}
	return append([]string{
		"gan", "--out", out, "--data", images, "--device", "cpu", "--preset", "paper", "--width", "2", "--batch", "4",
		"--constraints", "8", "--rate", "0.01", "--warmup", "4", "--inner", "3", "--average", "10", "--fit-samples", "100",
		"--eval-every", "0", "--eval-samples", "40", "--checkpoint-every", "5",
	}, more...)
}

// hasLogged is true once a run's log has reached a step.
func hasLogged(dir string, step int) func() bool {
	return func() bool {
		content, _ := os.ReadFile(filepath.Join(dir, runlog.MetricsFile)) // absent at first
		return bytes.Count(content, []byte("\n")) >= step
	}
}

func checkpointsOf(dir string) checkpoints.Folder {
	return checkpoints.Folder(filepath.Join(dir, runlog.CheckpointsDir))
}

// strictRecords reads a log that must have exactly one whole line for each step, and drops the timings.
func strictRecords(t *testing.T, dir string) []runlog.Record {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(dir, runlog.MetricsFile))
	if err != nil {
		t.Fatal(err)
	}
	var records []runlog.Record
	seconds := 0.0
	for line := range bytes.Lines(content) {
		var record runlog.Record
		if err := json.Unmarshal(line, &record); err != nil || record.Step != len(records)+1 || line[len(line)-1] != '\n' {
			t.Fatalf("line %d of the log is lost, torn or doubled: %q", len(records)+1, line)
		}
		if record.Seconds <= seconds {
			t.Fatalf("the training time does not rise at step %d", record.Step)
		}
		seconds, record.Seconds = record.Seconds, 0
		records = append(records, record)
	}
	return records
}

// expectSameTraining compares the losses of every step, and every bit of the last state.
func expectSameTraining(t *testing.T, got, want string) {
	t.Helper()
	a, b := strictRecords(t, got), strictRecords(t, want)
	if !slices.EqualFunc(a, b, func(a, b runlog.Record) bool { return sameLosses(a, b) && a.Gradients == b.Gradients }) {
		t.Fatalf("the logs, of %d and %d steps, differ", len(a), len(b))
	}
	var states [2]map[string][]uint32
	for i, dir := range []string{got, want} {
		c, err := checkpoints.Read(checkpointsOf(dir).Path(len(a)))
		if err != nil {
			t.Fatal(err)
		}
		states[i] = map[string][]uint32{}
		for name, values := range c.Tensors {
			for _, v := range values {
				states[i][name] = append(states[i][name], math.Float32bits(v))
			}
		}
	}
	if len(states[0]) == 0 || !reflect.DeepEqual(states[0], states[1]) {
		t.Fatal("the last checkpoints differ")
	}
}

// printed has the keys of a run's result and of an evaluation, as a program would read them.
type printed struct {
	eval.Result
	runlog.Weights
	Dir, Method, Device string
	Status              runlog.Status
	Steps               int
	MaxViolation        float64 `json:"max_violation"`
	SecondsPerStep      float64 `json:"seconds_per_step"`
	Accuracy            *float64
	Certified           map[string]float64
}

func sameLosses(a, b runlog.Record) bool {
	same := func(name string) bool { return a.Values[name] == b.Values[name] }
	return same("loss") && same("loss_d") && same("loss_g") && a.Values["loss"]+a.Values["loss_d"] != 0
}
