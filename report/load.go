package report

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/acvi-project/acvi/eval"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/runlog"
)

const (
	searchDepth = 4 // levels of folders below a given one
	mostRuns    = 1000
	giveRuns    = "give the folder that a run or a comparison wrote"
)

// run is a run folder, ready to be reported.
type run struct {
	*runlog.Run
	name   string
	given  bool            // named by the user, not found below a folder
	scored []runlog.Record // the evaluations under the run's latest classifier
	result *eval.Result    // the full evaluation of a finished run's samples, if it has one
	facts  []runlog.Fact   // of the certificate of a finished run
}

func (r *run) last() runlog.Record {
	if len(r.Records) == 0 {
		return runlog.Record{}
	}
	return r.Records[len(r.Records)-1]
}

func (r *run) recordsWith(has func(runlog.Record) bool) (records []runlog.Record) {
	for _, record := range r.Records {
		if has(record) {
			records = append(records, record)
		}
	}
	return records
}

// latest returns the last evaluation. It has no values if the run was never scored.
func (r *run) latest() runlog.Record {
	if len(r.scored) == 0 {
		return runlog.Record{Scores: new(runlog.Scores)}
	}
	return r.scored[len(r.scored)-1]
}

// chief is the metric that ranks runs, or the zero value if the run has none.
func (r *run) chief() runlog.Metric {
	if len(r.Metrics) == 0 {
		return runlog.Metric{}
	}
	return r.Metrics[0]
}

// lowestCost is that of the chief metric, over all the run's evaluations.
func (r *run) lowestCost() float64 {
	best := math.Inf(1)
	for _, record := range r.scored {
		best = min(best, r.chief().Cost(record.Values[r.chief().Name]))
	}
	return best
}

// having returns the records that have a value of a metric.
func having(records []runlog.Record, name string) (found []runlog.Record) {
	for _, record := range records {
		if _, has := record.Values[name]; has {
			found = append(found, record)
		}
	}
	return found
}

func (r *run) setting(name string) string {
	if i := slices.IndexFunc(r.Settings, func(s runlog.Setting) bool { return s.Name == name }); i >= 0 {
		return r.Settings[i].Value
	}
	return ""
}

// loadRuns reads every run once. A damaged one that was merely found is skipped, with a note.
func loadRuns(dirs []string) (runs []*run, notes []string, err error) {
	if len(dirs) == 0 {
		return nil, nil, fault.Input("no run folder to report on: " + giveRuns)
	}
	seen := map[string]bool{}
	for _, dir := range dirs {
		found, err := runsIn(dir)
		if err != nil {
			return nil, nil, err
		}
		for _, path := range found {
			identity := absolute(path)
			if resolved, err := filepath.EvalSymlinks(identity); err == nil {
				identity = resolved
			}
			if seen[identity] {
				continue
			}
			if seen[identity] = true; len(seen) > mostRuns {
				return nil, nil, fault.Input("more than %d runs are too many for one report: give fewer folders", mostRuns)
			}
			r, err := readRun(path)
			switch {
			case err == nil:
				r.given, runs = path == dir, append(runs, r)
			case path == dir:
				return nil, nil, err
			default:
				notes = append(notes, fmt.Sprintf("Left out: %v.", err))
			}
		}
	}
	if len(runs) == 0 {
		return nil, nil, fault.Input("no run could be read. %s", strings.Join(notes, " "))
	}
	nameRuns(runs)
	return runs, notes, nil
}

func runsIn(dir string) ([]string, error) {
	if info, err := os.Stat(dir); err != nil {
		return nil, fault.Input("%w; %s", err, giveRuns)
	} else if !info.IsDir() {
		return nil, fault.Input("%q is a file: %s", dir, giveRuns)
	}
	found := findRuns(dir, searchDepth)
	if len(found) == 0 {
		return nil, fault.Input("%q holds no run: there is no %s in it or up to %d levels below; %s", dir, runlog.DescriptionFile, searchDepth, giveRuns)
	}
	return found, nil
}

func findRuns(dir string, depth int) (found []string) {
	if runlog.IsRun(dir) {
		return []string{dir}
	}
	if depth == 0 {
		return nil
	}
	entries, _ := os.ReadDir(dir) // a file, or a folder that is not ours to read
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), ".") && !entry.Type().IsRegular() {
			found = append(found, findRuns(filepath.Join(dir, entry.Name()), depth-1)...)
		}
	}
	slices.SortStableFunc(found, compareNaturally)
	return found
}

func readRun(dir string) (*run, error) {
	log, err := runlog.Read(dir)
	if err != nil {
		return nil, err
	}
	r := &run{Run: log}
	r.scored = having(r.recordsWith(func(record runlog.Record) bool { return record.Scores != nil }), r.chief().Name)
	if r.FinalScores != nil && r.Status == runlog.Finished {
		r.readResult()
	}
	all, classifier := len(r.scored), r.latest().Classifier
	r.scored = slices.DeleteFunc(r.scored, func(record runlog.Record) bool { return record.Classifier != classifier })
	if len(r.scored) < all {
		r.Warnings = append(r.Warnings, fmt.Sprintf("%d earlier score(s) by another classifier are left out", all-len(r.scored)))
	}
	return r, nil
}

// readResult also makes the full evaluation the score of the last step.
func (r *run) readResult() {
	var result eval.Result
	values, err := runlog.Split(r.FinalScores, new(runlog.Weights))
	if _, has := values[r.chief().Name]; !has || err != nil {
		r.Warnings = append(r.Warnings, runlog.ScoresFile+" holds no evaluation and was skipped")
		return
	}
	// Another task may use the keys of an eval.Result for other things. Those that every task has are still read.
	if json.Unmarshal(r.FinalScores, &result) == nil && len(result.Metrics) > 0 {
		r.result = &result
	}
	r.facts, r.Warnings = runlog.Facts(r.FinalScores, r.Losses), append(r.Warnings, result.Warnings...)
	final := r.last()
	final.Values, final.Scores = values, &runlog.Scores{Samples: result.Samples, Classifier: result.Classifier}
	r.scored = append(slices.DeleteFunc(r.scored, func(record runlog.Record) bool { return record.Step == final.Step }), final)
}

func absolute(path string) string {
	if full, err := filepath.Abs(path); err == nil {
		return full
	}
	return path
}

// nameRuns names each run by its path below the folder that holds them all.
func nameRuns(runs []*run) {
	paths := make([][]string, len(runs))
	shared := 1 << 30
	for i, r := range runs {
		paths[i] = strings.Split(filepath.ToSlash(absolute(r.Dir)), "/")
		shared = min(shared, len(paths[i])-1)
		for !slices.Equal(paths[i][:shared], paths[0][:shared]) {
			shared--
		}
	}
	for i, r := range runs {
		r.name = strings.Join(paths[i][shared:], "/")
	}
}

// compareNaturally orders "warmup=20" before "warmup=100", and "lr=0.25" before "lr=0.5".
func compareNaturally(a, b string) int {
	for a != "" && b != "" {
		numberA, restA, okA := cutNumber(a)
		numberB, restB, okB := cutNumber(b)
		if !okA || !okB {
			numberA, restA, numberB, restB = float64(a[0]), a[1:], float64(b[0]), b[1:]
		}
		if order := cmp.Compare(numberA, numberB); order != 0 {
			return order
		}
		a, b = restA, restB
	}
	return cmp.Compare(len(a), len(b))
}

var leadingNumber = regexp.MustCompile(`^\d+(\.\d+)?(e[-+]\d+)?`)

func cutNumber(text string) (number float64, rest string, ok bool) {
	digits := leadingNumber.FindString(text)
	number, err := strconv.ParseFloat(digits, 64)
	return number, text[len(digits):], err == nil
}
