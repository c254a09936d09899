//go:build linux || darwin

package main

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/acvi-project/acvi/internal/format/npy"
	"github.com/acvi-project/acvi/internal/outfile"
	"github.com/acvi-project/acvi/internal/runlog"
)

// tinyFit returns a `train fit` command line on two classes of stripes. Its schedule ends at step 12.
func tinyFit(t *testing.T, out, set string, more ...string) []string {
	t.Helper()
	images := t.TempDir()
	for class, name := range []string{"across", "down"} {
		pixels := make([]uint8, 10*28*28)
		for i := range pixels {
			pixels[i] = uint8([]int{i / 28, i}[class] % 2 * (100 + i/784))
		}
		err := outfile.Write(filepath.Join(images, name+".npy"), func(w io.Writer) error { return npy.WriteUint8(w, []int{10, 28, 28}, pixels) })
		if err != nil {
			t.Fatal(err)
		}
	}
	return append([]string{
		"fit", "--out", out, "--data", images, "--threads", "1", "--set", set, "--batch", "4", "--steps", "20", "--warmup", "3", "--inner", "3",
	}, more...)
}

func TestFitIsAnOrdinaryRun(t *testing.T) {
	root := t.TempDir()
	dir, unbroken := filepath.Join(root, "killed"), filepath.Join(root, "unbroken")
	const set = "{sparse: {density: 0.02}}"
	p := spawnTrain(t, tinyFit(t, unbroken, set, "--eval-every", "0", "--json")...).expect(0, "2 of its images are held out")
	if s := decodeOutput[printed](p); s.Steps != 20 || s.Accuracy == nil || s.MaxViolation != 0 || strings.Contains(p.stdout.String(), "loss_d") {
		t.Errorf("got %s", &p.stdout)
	}

	// One kill while β rises, and one on the fixed support. The first run has the schedule of the short one.
	args := tinyFit(t, dir, set, "--checkpoint-every", "2", "--keep", "99", "--steps", endless,
		"--schedule-steps", "12", "--decay-start", "12", "--decay-end", "20")
	for _, step := range []int{5, 15} {
		spawnTrain(t, args...).await(hasLogged(dir, step)).stop(syscall.SIGKILL)
		args = []string{"resume", dir}
	}
	spawnTrain(t, "resume", unbroken, "--steps", strconv.Itoa(finish(t, dir))).expect(0)
	expectSameTraining(t, dir, unbroken)

	result := decodeOutput[printed](spawnTrain(t, "eval", dir, "--radius", "0,1e9", "--json").expect(0))
	nonZero := 0
	for _, layer := range result.Layers {
		nonZero += layer.NonZero
	}
	if nonZero != (784*300+300*100+100*2)/50 || result.Certified["0"] != *result.Accuracy || result.Certified["1e+09"] != 0 || *result.Lipschitz <= 0 {
		t.Errorf("got %+v", result)
	}
	page, err := os.ReadFile(filepath.Join(dir, runlog.ReportFile))
	if err != nil || !bytes.Contains(page, []byte("Density of fc1")) || bytes.Contains(page, []byte(">FID<")) {
		t.Errorf("the report is not a classifier's; error %v", err)
	}

	weights := filepath.Join(root, "w.safetensors")
	for range 2 {
		spawnTrain(t, "export", dir, "--sparse", "--out", weights).expect(0)
	}
	if file, err := os.Stat(weights); err != nil || file.Size() > 4*265_400/20 {
		t.Errorf("the sparse file is too large; error %v", err)
	}
	for phrase, args := range map[string][]string{
		"w.safetensors":        {"export", dir, "--out", filepath.Join(root, "w.pt")},
		"needs that file":      {"export", dir, "--out", filepath.Join(unbroken, runlog.ConfigFile)},
		"a run of 'train fit'": {"sample", dir, "--out", filepath.Join(root, "s.png")},
		"has no setting":       {"resume", dir, "--width", "3"},
		"not for 'train gan'":  {"gan", "--config", filepath.Join(dir, runlog.ConfigFile)},
	} {
		spawnTrain(t, args...).expect(2, phrase)
	}
}

func TestAnEmptiedLayerIsWarnedOf(t *testing.T) {
	spawnTrain(t, tinyFit(t, t.TempDir(), "{boxes: {lower: 0, upper: 0, layers: fc1}}", "--steps", "1")...).expect(0, "every weight of layer fc1 is zero")
}
