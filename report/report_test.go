package report

import (
	"encoding/csv"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/runlog"
)

func read(t *testing.T, path ...string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(path...))
	must(t, err)
	return string(content)
}

// svgText returns a drawing's text, and fails if it is malformed or has a script.
func svgText(t *testing.T, svg string) string {
	t.Helper()
	var text strings.Builder
	for decoder := xml.NewDecoder(strings.NewReader(svg)); ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return text.String()
		}
		must(t, err)
		switch token := token.(type) {
		case xml.StartElement:
			if token.Name.Local == "script" {
				t.Error("a script in a figure")
			}
		case xml.CharData:
			text.Write(token)
		}
	}
}

func TestNamesStayTextInEveryOutput(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows allows no such folder names")
	}
	root := t.TempDir()
	var dirs []string
	for i, name := range []string{"<script>", "=1+1", "a|b_\\input{x}\x1b\n"} {
		dirs = append(dirs, madeUp{name: name, method: name, fids: []float64{90, float64(i + 1)}, config: map[string]string{name: name}}.write(t, root))
	}
	written, err := Write(filepath.Join(root, "out.html"), dirs, Options{Title: "<script>", Notes: []string{"<script>"}})
	must(t, err)

	page := read(t, written.HTML)
	if strings.Contains(page, "<script") || !strings.Contains(page, ">&lt;script&gt;</td>") || !strings.Contains(page, ">=1&#43;1</td>") {
		t.Error("the page does not show the names as text")
	}
	for _, link := range regexp.MustCompile(`(?:src|href)="(.{5})`).FindAllStringSubmatch(page, -1) {
		if link[1] != "data:" {
			t.Errorf("the page refers to something outside: %s", link[0])
		}
	}
	entries, err := os.ReadDir(written.Files)
	must(t, err)
	if len(entries) != 3*12+7+1 {
		t.Errorf("%d files", len(entries))
	}
	for _, entry := range entries {
		content, ok := read(t, written.Files, entry.Name()), true
		switch filepath.Ext(entry.Name()) {
		case ".svg":
			text := svgText(t, content)
			ok = ok && strings.Contains(text, "<script>") && strings.Contains(text, "=1+1")
		case ".csv":
			rows, err := csv.NewReader(strings.NewReader(content)).ReadAll()
			ok = ok && err == nil && rows[1][0] == "<script>" && rows[2][0] == "'=1+1" && !strings.Contains(content, ",=")
		case ".md":
			ok = ok && strings.Contains(content, "&lt;script&gt;") && strings.Contains(content, `a\|b\_`) && !strings.Contains(content, "<")
		case ".tex":
			ok = ok && strings.Contains(content, `\textless{}script`) && !strings.Contains(content, `\input`)
		}
		if !ok {
			t.Errorf("%s: %.600q", entry.Name(), content)
		}
	}
	var terminal strings.Builder
	must(t, written.WriteText(&terminal))
	if !strings.Contains(terminal.String(), "=1+1") || strings.Contains(terminal.String(), "\x1b") {
		t.Errorf("terminal: %q", terminal.String())
	}
}

func TestRunInProgress(t *testing.T) {
	dir := madeUp{name: "live", method: "eg", status: runlog.Running, fids: []float64{8, 7}}.write(t, t.TempDir())
	metrics := filepath.Join(dir, runlog.MetricsFile)
	must(t, os.WriteFile(metrics, []byte(read(t, metrics)+`{"step":300,"lo`), 0o666))
	out := filepath.Join(dir, runlog.ReportFile)
	written, err := Write(out, []string{dir, dir + string(filepath.Separator)}, Options{})
	must(t, err)
	page := read(t, out)
	if g := written.Groups[0]; g.Finished || g.LeftOut != 0 || g.FID.Mean != 7 || !strings.Contains(page, "at step 200 of 300") {
		t.Errorf("summary: %+v", g)
	}
	if strings.Contains(page, "Final evaluation") {
		t.Error("the scores of an earlier finish are shown as final")
	}

	// With no record yet, the old figures go and the user's own file stays.
	must(t, os.Remove(metrics))
	must(t, os.WriteFile(filepath.Join(written.Files, "mine.png"), nil, 0o666))
	_, err = Write(out, []string{dir}, Options{})
	must(t, err)
	if left, _ := filepath.Glob(filepath.Join(written.Files, "*.png")); len(left) != 1 || filepath.Base(left[0]) != "mine.png" {
		t.Errorf("left: %q", left)
	}
}

func TestBadInput(t *testing.T) {
	root := t.TempDir()
	good, broken := madeUp{name: "good"}.write(t, root), madeUp{name: "broken"}.write(t, root)
	must(t, os.WriteFile(filepath.Join(broken, runlog.DescriptionFile), []byte("{"), 0o666))
	out := filepath.Join(root, "out.html")
	for want, c := range map[string]struct {
		out, dir string
		target   float64
	}{
		"ends in .html":   {filepath.Join(good, runlog.ConfigFile), good, 0},
		"positive number": {out, good, math.NaN()},
		"holds no run":    {out, t.TempDir(), 0},
		"is a file":       {out, filepath.Join(good, runlog.ConfigFile), 0},
		"nowhere":         {out, filepath.Join(root, "nowhere"), 0},
		"is damaged":      {out, broken, 0},
	} {
		if _, err := Write(c.out, []string{c.dir}, Options{TargetFID: c.target}); !fault.IsInput(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an input error with %q", err, want)
		}
	}
	written, err := Write(out, []string{root}, Options{})
	if err != nil || len(written.Groups) != 1 || !strings.Contains(strings.Join(written.Notes, ""), "is damaged") {
		t.Errorf("one damaged run among others: %v, %q", err, written.Notes)
	}
}

func TestOnlyReportsAreReplaced(t *testing.T) {
	root := t.TempDir()
	dir := madeUp{name: "run"}.write(t, root)
	must(t, os.Mkdir(filepath.Join(root, "b-files"), 0o777))
	for page, mine := range map[string]string{"a.html": "a.html", "b.html": "b-files/summary.csv"} {
		must(t, os.WriteFile(filepath.Join(root, mine), []byte("mine"), 0o666))
		if _, err := Write(filepath.Join(root, page), []string{dir}, Options{}); !fault.IsInput(err) || read(t, root, mine) != "mine" {
			t.Errorf("%s: got %v", mine, err)
		}
	}
	if _, err := Write("", nil, Options{}); err == nil || (Written{}).WriteText(nil) == nil {
		t.Error("empty arguments gave no error")
	}
}

func TestScoresThatAreNoNumbersAreLeftOut(t *testing.T) {
	for _, nan := range []string{"null", "NaN", `"NaN"`} {
		dir := madeUp{name: "run", fids: []float64{8, 7}}.write(t, t.TempDir())
		for _, name := range []string{runlog.MetricsFile, runlog.ScoresFile} {
			must(t, os.WriteFile(filepath.Join(dir, name), []byte(strings.ReplaceAll(read(t, dir, name), `"fid":7`, `"fid":`+nan)), 0o666))
		}
		r, err := readRun(dir)
		if err != nil || r.lowestCost() != 8 || r.latest().Values[fid] != 8 || len(r.Warnings) != 2 {
			t.Errorf("%s: got %+v, error %v", nan, r, err)
		}
	}
}

// writeAutoencoder writes a finished run of a task that this package has never heard of.
func writeAutoencoder(t *testing.T, root string, seed uint64, density float64) {
	t.Helper()
	dir := filepath.Join(root, fmt.Sprint("autoencoder-", seed))
	must(t, os.MkdirAll(dir, 0o777))
	writeJSON(t, filepath.Join(dir, runlog.DescriptionFile), runlog.Description{
		Format: runlog.Format, Status: runlog.Finished, Method: "pi-acvi", Seed: seed, Data: runlog.Data{Name: "signals", Count: 90},
		Losses:  []runlog.Metric{{Name: "error", Label: "Squared error"}},
		Metrics: []runlog.Metric{{Name: "mse", Label: "MSE"}, {Name: "../Kept", Label: "Variance kept", HigherIsBetter: true, Percent: true}},
	})
	for name, content := range map[string]string{
		runlog.ConfigFile:  `{}`,
		runlog.MetricsFile: `{"step":1,"error":9,"mse":8,"../Kept":0.1,"samples":10}` + "\n" + `{"step":2,"error":1}` + "\n",
		runlog.ScoresFile: fmt.Sprintf(`{"mse":%d,"../Kept":0.5,"samples":10,"lipschitz":3,"density":%[2]g,"layers":[{"name":"encoder","density":%[2]g}]}`,
			seed, density),
	} {
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o666))
	}
}

func TestAnyTaskGetsAFullReport(t *testing.T) {
	root := t.TempDir()
	out := filepath.Join(root, "out.html")
	writeAutoencoder(t, root, 1, 0.25)
	writeAutoencoder(t, root, 3, 0.25)
	written, err := Write(out, []string{root}, Options{})
	must(t, err)
	if g := written.Groups[0]; len(written.Groups) != 1 || g.Scores["mse"].Mean != 2 || g.FID != nil || len(written.Notes) > 0 {
		t.Errorf("got %+v", written)
	}
	for file, wants := range map[string][]string{
		"summary.md":  {"MSE", "2.0 ± 1.4", "Variance kept (%)", "50.00", "10 held-out examples of signals"},
		"summary.csv": {",mse,mse_sd,", ",2,1.414"}, "runs.csv": {",mse,", ",3,0.5"}, "certificate.md": {"Density of encoder", "25.00"},
		"mse-steps.svg": {">MSE<", ">PI-ACVI<"}, "kept-time.pdf": {"%PDF"}, "error.svg": {">Squared error<"},
	} {
		for _, want := range wants {
			if !strings.Contains(read(t, written.Files, file), want) {
				t.Errorf("%s lacks %q", file, want)
			}
		}
	}
	if shown := regexp.MustCompile(`data:[^"]*`).ReplaceAllString(read(t, out), ""); strings.Contains(shown, "FID") || strings.Contains(shown, "images") {
		t.Error("the page speaks of another task")
	}

	// Beside another task it has its own panel, and its figures go when it does.
	other := madeUp{name: "other", fids: []float64{2}}.write(t, root)
	if written, err = Write(out, []string{root}, Options{}); err != nil || len(written.summaries) != 2 {
		t.Errorf("%d summaries, error %v", len(written.summaries), err)
	}
	_, err = Write(out, []string{other}, Options{})
	if left, _ := filepath.Glob(filepath.Join(written.Files, "mse*")); err != nil || len(left) > 0 {
		t.Errorf("left %q, error %v", left, err)
	}
}

func TestDensitiesShowOnlyIfALayerIsSparse(t *testing.T) {
	for density, rows := range map[float64]int{1: 1, 0.9999: 1, 0.9: 3} {
		root := t.TempDir()
		writeAutoencoder(t, root, 1, density)
		s, err := loadStudy([]string{root}, Options{})
		must(t, err)
		if table := s.panels[0].certificateTable(); len(table.Rows) != rows || strings.Contains(table.Caption, "Density") != (rows > 1) {
			t.Errorf("at density %g: %+v", density, table)
		}
	}
}

func TestMetricsOfAnyNameAndOrderAreReported(t *testing.T) {
	root := t.TempDir()
	for seed := range uint64(2) {
		dir := filepath.Join(root, fmt.Sprint(seed))
		must(t, os.Mkdir(dir, 0o777))
		writeJSON(t, filepath.Join(dir, runlog.DescriptionFile), runlog.Description{
			Format: runlog.Format, Status: runlog.Finished, Method: "gda", Seed: seed,
			Losses:  []runlog.Metric{{Name: "损失"}, {Name: "%"}, {Name: strings.Repeat("long", 99)}},
			Metrics: []runlog.Metric{{Name: "classes"}, {Name: fid}},
		})
		for name, content := range map[string]string{
			runlog.ConfigFile:  `{}`,
			runlog.MetricsFile: `{"step":1,"损失":1,"%":1,"` + strings.Repeat("long", 99) + `":1,"classes":0.125,"fid":3,"samples":10}` + "\n",
			runlog.ScoresFile:  `{"classes":0.125,"fid":3,"samples":10}`,
		} {
			must(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o666))
		}
	}
	written, err := Write(filepath.Join(root, "r.html"), []string{root}, Options{})
	must(t, err)
	if runs := read(t, written.Files, runsFile); len(written.Notes) > 0 || strings.Count(runs, "0.125") != 2 {
		t.Errorf("the notes are %q, and the runs\n%s", written.Notes, runs)
	}
	for _, name := range []string{"损失.svg", "figure.svg", strings.Repeat("long", 10) + ".svg"} {
		read(t, written.Files, name)
	}
}

func TestAUsersFileAmongAReportsIsNotReplaced(t *testing.T) {
	dir := madeUp{name: "run", fids: []float64{8, 7}}.write(t, t.TempDir())
	out := filepath.Join(dir, runlog.ReportFile)
	written, err := Write(out, []string{dir}, Options{})
	must(t, err)
	must(t, os.Remove(filepath.Join(written.Files, listFile))) // the releases without PDFs kept no list
	_, err = Write(out, []string{dir}, Options{})
	must(t, err)
	must(t, os.Remove(filepath.Join(written.Files, listFile)))
	must(t, os.WriteFile(filepath.Join(written.Files, "violation.pdf"), []byte("%PDF-1.4 mine"), 0o666))
	if _, err := Write(out, []string{dir}, Options{}); !fault.IsInput(err) || read(t, written.Files, "violation.pdf") != "%PDF-1.4 mine" {
		t.Errorf("got %v", err)
	}
}
