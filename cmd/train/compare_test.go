package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/acvi-project/acvi/cmd/train/internal/compare"
	"github.com/acvi-project/acvi/internal/format/npy"
)

func TestCompareCommand(t *testing.T) {
	t.Setenv("ACVI_CACHE", t.TempDir())
	t.Setenv("ACVI_MNIST_MIRROR", "off")
	t.Chdir(t.TempDir())
	var images bytes.Buffer
	if npy.WriteUint8(&images, []int{8, 28, 28}, bytes.Repeat([]uint8{0, 90, 255, 30}, 2*784)) != nil || os.WriteFile("a.npy", images.Bytes(), 0o666) != nil {
		t.Fatal("cannot write the images")
	}
	command := func(status int, more string) (stdout, stderr string) {
		t.Helper()
		var out, notes bytes.Buffer
		args := strings.Fields("compare --method gda --seeds 4 --grid batch=2,3 --data a.npy --width 2 --constraints 2 --fit-samples 100 --steps 2 --eval-every 0 " + more)
		if got := execute(t.Context(), args, &out, &notes); got != status {
			t.Fatalf("%s: status %d, want %d:\n%s", more, got, status, &notes)
		}
		return out.String(), notes.String()
	}

	listed, _ := command(0, "--dry-run")
	if _, err := os.Stat("runs"); err == nil || strings.Count(listed, "pending") != 2 {
		t.Errorf("the dry run wrote a folder, or listed:\n%s", listed)
	}
	printed, notes := command(0, "--devices cpu,cpu --json")
	var result compare.Result
	if err := json.Unmarshal([]byte(printed), &result); err != nil || len(result.Groups) != 2 || result.HTML != filepath.Join(result.Dir, "report.html") {
		t.Fatalf("%v in %s", err, printed)
	}
	if !strings.Contains(notes, "gda_batch=3/seed-4: step 2/2") {
		t.Errorf("progress lacks the run's name:\n%s", notes)
	}
	if table, notes := command(0, ""); !strings.Contains(notes, "2 finished, 0 to train") || !strings.Contains(table, "GDA, batch = 3") {
		t.Errorf("the same command printed:\n%s%s", notes, table)
	}
	for _, bad := range []string{"--shard 3/2", "--shard=", "--devices gpu --out other", "--devices=", "--target-fid -1", "--batch 2", "--data absent.npy"} {
		command(2, bad)
	}
}

// The tasks of the example job array must cover a comparison once, and hand on their arguments as they are.
func TestSlurmExampleCoversTheComparison(t *testing.T) {
	const script = "../../examples/slurm/compare.sbatch"
	source, err := os.ReadFile(script)
	array := regexp.MustCompile(`(?m)^#SBATCH --array=1-(\d+)$`).FindSubmatch(source)
	if err != nil || array == nil {
		t.Fatalf("no array in the script: %v", err)
	}
	if _, err := exec.LookPath("bash"); err != nil {
		t.Skip("needs bash")
	}
	printArguments := filepath.Join(t.TempDir(), "train")
	if err := os.WriteFile(printArguments, []byte("#!/bin/sh\nprintf '%s\\n' \"$@\"\n"), 0o777); err != nil {
		t.Fatal(err)
	}
	tasks, _ := strconv.Atoi(string(array[1]))
	for task := 1; task <= tasks; task++ {
		job := exec.CommandContext(t.Context(), "bash", script, "--title", "a $b *")
		job.Env = append(os.Environ(), "TRAIN="+printArguments, fmt.Sprint("SLURM_ARRAY_TASK_ID=", task))
		got, err := job.Output()
		if want := fmt.Sprintf("compare\n--shard\n%d/%d\n--title\na $b *\n", task, tasks); err != nil || string(got) != want {
			t.Errorf("task %d runs %q, want %q; %v", task, got, want, err)
		}
	}
}
