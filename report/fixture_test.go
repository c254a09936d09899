package report

import (
	"bytes"
	"encoding/json"
	"fmt"
	"image"
	"image/png"
	"os"
	"path/filepath"
	"testing"

	"github.com/acvi-project/acvi/eval"
	"github.com/acvi-project/acvi/internal/runlog"
)

// madeUp describes a run folder for tests. It has a record for each FID, 100 steps and pace seconds apart.
type madeUp struct {
	name       string
	method     string
	seed       uint64
	status     runlog.Status // finished if empty
	classifier string        // "aaaa" if empty
	config     map[string]string
	fids       []float64
	pace       float64
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func writeJSON[T any](t *testing.T, path string, values ...T) {
	t.Helper()
	var lines bytes.Buffer
	for _, value := range values {
		must(t, json.NewEncoder(&lines).Encode(value))
	}
	must(t, os.WriteFile(path, lines.Bytes(), 0o666))
}

func (m madeUp) write(t *testing.T, root string) string {
	t.Helper()
	dir := filepath.Join(root, m.name)
	must(t, os.MkdirAll(filepath.Join(dir, runlog.GridsDir), 0o777))
	if m.status == "" {
		m.status = runlog.Finished
	}
	if m.classifier == "" {
		m.classifier = "aaaa"
	}
	writeJSON(t, filepath.Join(dir, runlog.DescriptionFile),
		runlog.Description{Format: runlog.Format, Status: m.status, Method: m.method, Seed: m.seed, Steps: 300, Error: "it diverged"})
	writeJSON(t, filepath.Join(dir, runlog.ConfigFile), m.config)
	var records []json.RawMessage
	for i, fid := range m.fids {
		records = append(records, fmt.Appendf(nil, `{"step":%d,"gradients":%d,"seconds":%g,"loss_d":1,"loss_g":%[4]g,`+
			`"violation":%[5]d,"active":%[5]d,"residual":%[4]g,"fid":%[4]g,"is":5,"samples":5000,"classifier":%[6]q}`,
			100*(i+1), 200*(i+1), m.pace*float64(i+1), fid, i, m.classifier))
		var grid bytes.Buffer
		must(t, png.Encode(&grid, image.NewGray(image.Rect(0, 0, 4, 4))))
		must(t, os.WriteFile(filepath.Join(dir, runlog.GridsDir, runlog.GridName(100*(i+1))), grid.Bytes(), 0o666))
	}
	writeJSON(t, filepath.Join(dir, runlog.MetricsFile), records...)
	if len(m.fids) > 0 {
		fid := eval.Estimate{Value: m.fids[len(m.fids)-1], Error: 0.25, Samples: 5000}
		writeJSON(t, filepath.Join(dir, runlog.ScoresFile), eval.Result{
			Score:   eval.Score{FID: fid.Value, IS: 5, Samples: 5000, Classifier: m.classifier},
			Metrics: []eval.Metric{{Key: "fid", Estimate: fid, HeldOut: &eval.Estimate{Value: 0.125, Error: 0.01, Samples: 5000}}},
			Classes: eval.ClassShares{Names: []string{m.name, "b"}, Samples: []float64{1, 0}, Training: []float64{0.5, 0.5}},
			Nearest: []eval.Match{{SampleImage: make([]uint8, 12), TrainingImage: make([]uint8, 12)}}, Side: 2,
		})
	}
	return dir
}

// studyOf writes the runs below one folder, and loads that.
func studyOf(t *testing.T, options Options, runs ...madeUp) *study {
	t.Helper()
	root := t.TempDir()
	for _, m := range runs {
		m.write(t, root)
	}
	s, err := loadStudy([]string{root}, options)
	must(t, err)
	return s
}

func labelsOf(groups []*group) (labels []string) {
	for _, g := range groups {
		labels = append(labels, g.label)
	}
	return labels
}
