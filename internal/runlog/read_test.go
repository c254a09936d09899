package runlog

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/acvi-project/acvi/internal/fault"
)

func folderWith(t *testing.T, files map[string]string) string {
	t.Helper()
	dir := t.TempDir()
	if err := os.Mkdir(filepath.Join(dir, GridsDir), 0o777); err != nil {
		t.Fatal(err)
	}
	for name, content := range files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func TestReadARunInProgress(t *testing.T) {
	run, err := Read(folderWith(t, map[string]string{
		DescriptionFile: `{"format": 1, "status": "running"}`,
		ConfigFile:      `{"method": "gda", "generator": { "exact": true }, "seed": 18446744073709551615}`,
		MetricsFile:     `{"step":1}` + "\n" + `{"step":1}` + "\n\x00\n" + `{"step":2,"fid":3,"samples":9}` + "\n" + `{"step":3}`,

		"samples/step-100000000.png": "", "samples/step-20000000.png": "", "samples/step-1.png": "",
	}))
	if err != nil {
		t.Fatal(err)
	}
	if want := []Record{{Step: 1, Values: Values{}}, {Step: 2, Values: Values{"fid": 3}, Scores: &Scores{Samples: 9}}}; !reflect.DeepEqual(run.Records, want) {
		t.Errorf("records = %+v", run.Records)
	}
	if want := []Setting{{"generator", `{"exact":true}`}, {"method", "gda"}, {"seed", "18446744073709551615"}}; !reflect.DeepEqual(run.Settings, want) {
		t.Errorf("settings = %v", run.Settings)
	}
	if len(run.Grids) != 2 || run.Grids[0].Step != 20_000_000 || len(run.Warnings) != 1 || !strings.Contains(run.Warnings[0], "2 damaged") {
		t.Errorf("grids = %v, warnings = %v", run.Grids, run.Warnings)
	}
}

func TestOtherFoldersAreRefused(t *testing.T) {
	for want, files := range map[string]map[string]string{
		"has no run.json":   nil,
		"damaged":           {DescriptionFile: "{"},
		"no format version": {DescriptionFile: "{}"},
		"upgrade":           {DescriptionFile: `{"format": 2}`},
	} {
		if _, err := Read(folderWith(t, files)); !fault.IsInput(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// FuzzRead checks that the steps of a log rise, and that resuming would cut it only between lines.
func FuzzRead(f *testing.F) {
	f.Add(`{"format": 1, "started": "2026-01-02T03:04:05Z", "data": {"side": 28}}`, `{"method": "gda", "generator": {"exact": true}}`,
		`{"step":1,"violation":0.5}`+"\n\x00\n"+`{"step":2,"fid":3}`+"\n"+`{"step":3`)
	f.Fuzz(func(t *testing.T, description, config, metrics string) {
		step := 0
		err := ScanRecords(strings.NewReader(metrics), func(record *Record, end int64) bool {
			if metrics[end-1] != '\n' || record != nil && record.Step <= step {
				t.Fatalf("after step %d: %+v, ending at byte %d", step, record, end)
			}
			if record != nil {
				step = record.Step
			}
			return true
		})
		if err != nil {
			t.Fatal(err)
		}
		run, err := Read(folderWith(t, map[string]string{DescriptionFile: description, ConfigFile: config, MetricsFile: metrics}))
		if err != nil && !fault.IsInput(err) || err == nil && step > 0 && run.Records[len(run.Records)-1].Step != step {
			t.Fatalf("got %+v, and error %v", run, err)
		}
	})
}
