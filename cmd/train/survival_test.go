//go:build linux || darwin

package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/acvi-project/acvi/cmd/train/internal/config"
	"github.com/acvi-project/acvi/cmd/train/internal/runs"
	"github.com/acvi-project/acvi/gan"
	"github.com/acvi-project/acvi/internal/rng"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/run"
)

// endless is a budget that no test reaches, so that a process is still training whenever its signal comes.
const endless = "1000000"

func unfinishedFiles(t *testing.T, dir string) []string {
	t.Helper()
	names, err := filepath.Glob(filepath.Join(dir, runlog.CheckpointsDir, ".*.partial"))
	if err != nil {
		t.Fatal(err)
	}
	return names
}

// finish resumes a run for a few more steps, and returns their total.
func finish(t *testing.T, dir string) int {
	t.Helper()
	saved, err := checkpointsOf(dir).Steps()
	if err != nil {
		t.Fatal(err)
	}
	total := slices.Max(append(saved, 0)) + 8
	spawnTrain(t, "resume", dir, "--steps", strconv.Itoa(total)).expect(0)
	if left := unfinishedFiles(t, dir); len(left) > 0 {
		t.Errorf("resuming left %v behind", left)
	}
	return total
}

// finishAndCompare holds a finished run to an unbroken one, which neither scores nor saves on its way.
func finishAndCompare(t *testing.T, dir string) {
	t.Helper()
	total := finish(t, dir)
	s, err := config.Resolve(filepath.Join(dir, runlog.ConfigFile), nil)
	if err != nil {
		t.Fatal(err)
	}
	s.Out, s.Own.(*config.GAN).Steps, s.EvalEvery, s.CheckpointEvery, s.Threads = t.TempDir(), total+1, 0, 0, 1
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	host := newDisplay(io.Discard).host()
	host.Progress = func(p run.Progress) {
		if p.Step == total {
			stop() // which spares the time of a report
		}
	}
	if _, err := runs.Start(ctx, s, host); !errors.Is(err, run.ErrInterrupted) {
		t.Fatal(err)
	}
	expectSameTraining(t, dir, s.Out)
}

func TestSignalsFinishTheStepAndSave(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "it's a run")
	args, reached := tinyGAN(t, dir, "--steps", endless, "--checkpoint-every", "0", "--json"), 0
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM} {
		p := spawnTrain(t, args...).await(hasLogged(dir, reached+3))
		spawnTrain(t, "resume", dir).expect(2, "another process")
		summary := decodeOutput[printed](p.stop(signal).expect(1, "train resume '"+filepath.Dir(dir)+`/it'\''s a run'`))
		if reached = len(strictRecords(t, dir)); summary.Status != runlog.Interrupted || summary.Steps != reached {
			t.Fatalf("%v: got %+v after %d logged steps", signal, summary, reached)
		}
		if _, err := os.Stat(checkpointsOf(dir).Path(reached)); err != nil {
			t.Fatalf("%v did not save: %v", signal, err)
		}
		args = []string{"resume", dir, "--json"}
	}
	spawnTrain(t, tinyGAN(t, dir)...).expect(2, "never overwritten")
	finishAndCompare(t, dir)
}

// killInsideSave kills resumed processes until one leaves a checkpoint half written.
func killInsideSave(t *testing.T, dir string) {
	t.Helper()
	for range 100 {
		old := unfinishedFiles(t, dir)
		isNew := func(name string) bool { return !slices.Contains(old, name) }
		saving := func() bool { return slices.ContainsFunc(unfinishedFiles(t, dir), isNew) }
		if spawnTrain(t, "resume", dir, "--checkpoint-every", "1").await(saving).stop(syscall.SIGKILL); saving() {
			return
		}
	}
	t.Fatal("no kill landed inside a save")
}

func TestKilledRunsResumeToTheSameBits(t *testing.T) {
	for m, method := range gan.Methods() {
		t.Run(method, func(t *testing.T) {
			dir, key := filepath.Join(t.TempDir(), "killed"), rng.New(uint64(m), "kills")
			args := tinyGAN(t, dir, "--method", method, "--steps", endless, "--classifier", digitClassifierFile)
			spawnTrain(t, args...).await(func() bool { return runlog.IsRun(dir) }).stop(syscall.SIGKILL)
			killInsideSave(t, dir)
			for i, evalEvery := range []int{0, 6 + m, 0} {
				reached := len(mustReadRun(t, dir).Records)
				p := spawnTrain(t, "resume", dir, "--threads", fmt.Sprint(1+i), "--checkpoint-every", fmt.Sprint(2+i),
					"--eval-every", fmt.Sprint(evalEvery))
				p.await(hasLogged(dir, reached+max(evalEvery, 7)))
				time.Sleep(time.Duration(key.Uniform(uint64(i)) * float64(10*time.Millisecond)))
				p.stop(syscall.SIGKILL)
			}
			finishAndCompare(t, dir)
		})
	}
}

var kills = flag.Int("kills", 3, "how often TestKillsDuringBackgroundSaves kills a run")

// Each kill comes at a random time after a checkpoint was begun, while the run trains on. Ten kills go to each run.
func TestKillsDuringBackgroundSaves(t *testing.T) {
	flags := []string{"--eval-every", "9", "--checkpoint-every", "4", "--measure-every", "2", "--classifier", digitClassifierFile}
	key, torn := rng.New(1, "kills"), 0
	for first := 0; first < *kills; first += 10 {
		dir, unbroken := filepath.Join(t.TempDir(), "killed"), t.TempDir()
		flags := append(slices.Clone(flags), "--seed", fmt.Sprint(first))
		args := tinyGAN(t, dir, append(flags, "--steps", endless)...)
		for kill := first; kill < min(first+10, *kills); kill++ {
			// Up to three saves may end first, so that kills meet scored steps too.
			seen, wanted := unfinishedFiles(t, dir), 1+kill%4
			p := spawnTrain(t, args...).await(func() bool {
				for _, name := range unfinishedFiles(t, dir) {
					if !slices.Contains(seen, name) {
						seen, wanted = append(seen, name), wanted-1
					}
				}
				return wanted <= 0
			})
			time.Sleep(time.Duration(key.Uniform(uint64(kill)) * float64(time.Millisecond)))
			p.stop(syscall.SIGKILL)
			torn, args = torn+len(unfinishedFiles(t, dir)), []string{"resume", dir}
		}
		spawnTrain(t, tinyGAN(t, unbroken, append(flags, "--steps", strconv.Itoa(finish(t, dir)))...)...).expect(0)
		expectSameTraining(t, dir, unbroken)
		got, want := strictRecords(t, dir), strictRecords(t, unbroken)
		if got[8].Scores == nil || !reflect.DeepEqual(got, want) {
			t.Error("the logs differ in more than their timings")
		}
		if a, b := mustReadRun(t, dir), mustReadRun(t, unbroken); len(a.Grids) != len(b.Grids) || string(a.FinalScores) != string(b.FinalScores) {
			t.Errorf("the grids, %d and %d, or the final scores differ", len(a.Grids), len(b.Grids))
		}
	}
	t.Logf("%d of %d kills left a checkpoint half written", torn, *kills)
}

func mustReadRun(t *testing.T, dir string) *runlog.Run {
	t.Helper()
	log, err := runlog.Read(dir)
	if err != nil {
		t.Fatal(err)
	}
	return log
}

func TestDamagedCheckpointsFallBack(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "damaged")
	spawnTrain(t, tinyGAN(t, dir, "--steps", "20")...).expect(0)
	flipped, cut := checkpointsOf(dir).Path(20), checkpointsOf(dir).Path(15)
	content, err := os.ReadFile(flipped)
	if err != nil {
		t.Fatal(err)
	}
	content[len(content)/2] ^= 1
	if err := os.WriteFile(flipped, content, 0o666); err != nil {
		t.Fatal(err)
	}
	if err := os.Truncate(cut, 5000); err != nil {
		t.Fatal(err)
	}
	spawnTrain(t, "resume", dir).expect(0, "warning", "checksum does not match", "cut off", "falling back to the checkpoint of step 10")
	finishAndCompare(t, dir)

	steps, _ := checkpointsOf(dir).Steps()
	for _, step := range steps {
		if err := os.Truncate(checkpointsOf(dir).Path(step), 0); err != nil {
			t.Fatal(err)
		}
	}
	spawnTrain(t, "resume", dir, "--steps", "40").expect(2, "is intact", "start over")
	if lines := len(strictRecords(t, dir)); lines != 28 {
		t.Errorf("a refused resume left %d of 28 lines", lines)
	}
}

// A file size limit fails a write as a full disk does, here in a checkpoint and then in a log.
func TestFailedWritesLoseNothing(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "limited")
	spawnTrain(t, tinyGAN(t, dir, "--steps", "10")...).expect(0)
	t.Setenv(childFileSizeVariable, "200000")
	spawnTrain(t, "resume", dir, "--steps", endless).expect(1, "step-00000015", "disk is full", "step 10 is intact", "train resume")
	if left := unfinishedFiles(t, dir); len(left) > 0 {
		t.Errorf("the failed save left %v behind", left)
	}
	t.Setenv(childFileSizeVariable, "20000")
	spawnTrain(t, "resume", dir, "--checkpoint-every", "0").expect(1, "disk is full", "step 10 is intact")
	strictRecords(t, dir)
	t.Setenv(childFileSizeVariable, "")
	finishAndCompare(t, dir)
}

func TestDivergenceKeepsTheLastGoodState(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "diverged")
	// Plain ACVI steps multiply x − y by 1 − rate = −99.
	spawnTrain(t, tinyGAN(t, dir, "--steps", "60", "--constraints", "0", "--optimizer", "plain", "--rate", "100",
		"--warmup", "500", "--checkpoint-every", "1", "--json")...).expect(1, "diverged", "is intact")
	c, err := checkpointsOf(dir).Latest(func(_ int, err error) { t.Error(err) })
	if log := mustReadRun(t, dir); err != nil || log.Status != runlog.Failed || log.Step != c.Step || len(strictRecords(t, dir)) < c.Step {
		t.Errorf("got %+v, the checkpoint of step %d, and error %v", log.Description, c.Step, err)
	}
}
