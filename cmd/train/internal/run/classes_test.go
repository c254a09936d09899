package run

import (
	"bytes"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/acvi-project/acvi/cmd/train/internal/settings"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/runlog"
)

// classesFixture returns a copy of the stored run, and the changes that take it to step 12.
func classesFixture(t *testing.T) (dir string, changes []settings.Assignment) {
	t.Helper()
	project := t.TempDir()
	must(t, os.CopyFS(project, os.DirFS("testdata/classes")))
	return filepath.Join(project, "run"), []settings.Assignment{{Name: "steps", Value: "12"}, {Name: "data", Value: filepath.Join(project, "images.npz")}}
}

func TestARunOfEdition2KeepsItsClassesAndItsSplit(t *testing.T) {
	dir, changes := classesFixture(t)
	summary, err := Resume(t.Context(), dir, changes, until(t, -1).Host)
	must(t, err)
	losses := func(path string) (values []float64) {
		content, err := os.ReadFile(path)
		must(t, err)
		must(t, runlog.ScanRecords(bytes.NewReader(content), func(r *runlog.Record, _ int64) bool {
			values = append(values, *r.Loss)
			return true
		}))
		return values
	}
	got, want := losses(filepath.Join(dir, runlog.MetricsFile)), losses("testdata/classes/unbroken.jsonl")
	if !slices.EqualFunc(got, want, func(a, b float64) bool { return math.Abs(a-b) < 1e-4 }) {
		t.Errorf("got  %.5f\nwant %.5f", got, want)
	}
	description, err := runlog.ReadDescription(dir)
	if err != nil || summary.Samples != 3 || !slices.Equal(description.Classes, []string{"0", "1", "3"}) {
		t.Errorf("%d images are held out, of the classes %q: %v", summary.Samples, description.Classes, err)
	}
}

// That release stored the hash of its held-out images only as the hash of its classifier.
func TestARunOfEdition2RefusesOtherHeldOutImages(t *testing.T) {
	dir, changes := classesFixture(t)
	path := filepath.Join(dir, runlog.DescriptionFile)
	description, err := runlog.ReadDescription(dir)
	must(t, err)
	content, err := os.ReadFile(path)
	must(t, err)
	must(t, os.WriteFile(path, bytes.Replace(content, []byte(description.Classifier.Hash), []byte("0123456789abcdef"), 1), 0o666))
	if _, err := Resume(t.Context(), dir, changes, until(t, -1).Host); !fault.IsInput(err) || !strings.Contains(err.Error(), "test split changed") {
		t.Error(err)
	}
}
