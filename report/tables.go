package report

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/acvi-project/acvi/eval"
	"github.com/acvi-project/acvi/internal/chart"
	"github.com/acvi-project/acvi/internal/digits"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/report/internal/tables"
)

// whole formats a count, which needs no decimals.
func whole(s *Stat) string {
	switch {
	case s == nil:
		return missing
	case s.SD != nil && *s.SD > 0:
		return fmt.Sprintf("%.0f ± %.0f", s.Mean, math.Ceil(*s.SD))
	}
	return fmt.Sprintf("%.0f", s.Mean)
}

// percent formats a statistic of fractions, to a hundredth of a percent.
func percent(s *Stat) string {
	switch {
	case s == nil:
		return missing
	case s.SD != nil && *s.SD >= 5e-5:
		return fmt.Sprintf("%.2f ± %.2f", 100*s.Mean, 100**s.SD)
	}
	return fmt.Sprintf("%.2f", 100*s.Mean)
}

// heading names a metric with its unit.
func heading(m runlog.Metric) string {
	if m.Percent {
		return m.Label + " (%)"
	}
	return m.Label
}

// cell formats a statistic under its metric's heading.
func cell(m runlog.Metric, s *Stat) string {
	if m.Percent {
		return percent(s)
	}
	return s.String()
}

func (p *panel) provenance() string {
	if !p.isScored() {
		return "Nothing has been scored."
	}
	var counts []string
	for _, count := range p.sampleCounts() {
		counts = append(counts, strconv.Itoa(count))
	}
	samples := strings.Join(counts, " or ")
	if p.ranksByFID() {
		return p.features(samples)
	}
	if p.data.TestSplit == runlog.NoTestSplit {
		return fmt.Sprintf("Scores are those of the delivered weights, on %s samples; nothing was held out.", samples)
	}
	return fmt.Sprintf("Scores are those of the delivered weights, on %s held-out examples of %s.", samples, cmp.Or(p.data.Name, "the data"))
}

func (s *study) summaryTable(p *panel) tables.Table {
	t := tables.Table{Labels: 1, Header: []string{"Setting", "Seeds"}, Caption: p.provenance()}
	for _, m := range p.metrics {
		t.Header = append(t.Header, heading(m))
	}
	t.Header = append(t.Header, "Steps", "Time (s)")
	if p.target > 0 {
		t.Header = append(t.Header, fmt.Sprintf("FID ≤ %g", p.target), "at step", "at time (s)")
		t.Caption = fmt.Sprintf("The last three columns give the seeds that reached FID %g, and their first evaluation there. %s", p.target, t.Caption)
	}
	if slices.ContainsFunc(p.groups, func(g *group) bool { return len(g.counted) > 1 }) {
		t.Caption = "Mean ± standard deviation over seeds. " + t.Caption
	}
	for _, g := range p.groups {
		summary := g.summary(p.target)
		row := []string{g.title, strconv.Itoa(len(summary.Seeds))}
		if !summary.Finished {
			row[0] += " (" + string(g.counted[0].Status) + ")"
		}
		if summary.LeftOut > 0 {
			row[1] += fmt.Sprintf(" of %d", len(g.runs))
		}
		for _, m := range p.metrics {
			row = append(row, cell(m, summary.Scores[m.Name]))
		}
		row = append(row, whole(summary.Steps), summary.Seconds.String())
		if p.target > 0 {
			row = append(row, fmt.Sprintf("%d of %d", summary.reached(), len(summary.Seeds)),
				whole(summary.StepsToTarget), summary.SecondsToTarget.String())
		}
		t.Rows = append(t.Rows, row)
	}
	if len(s.runs) == 1 {
		t.Header[0], t.Header[1], t.Rows[0][1], t.Labels = "Run", "Method", chart.MethodName(s.runs[0].Method), 2
	}
	return t
}

func (g Group) reached() int {
	if g.StepsToTarget == nil {
		return 0
	}
	return g.StepsToTarget.N
}

// results returns the full evaluations of a group's counted runs.
func (g *group) results() (results []*eval.Result) {
	for _, r := range g.counted {
		if r.result != nil {
			results = append(results, r.result)
		}
	}
	return results
}

func (g *group) metrics(key string) (metrics []eval.Metric) {
	for _, result := range g.results() {
		if i := slices.IndexFunc(result.Metrics, func(m eval.Metric) bool { return m.Key == key }); i >= 0 {
			metrics = append(metrics, result.Metrics[i])
		}
	}
	return metrics
}

func (p *panel) evaluated() []*group {
	return slices.DeleteFunc(slices.Clone(p.groups), func(g *group) bool { return len(g.results()) == 0 })
}

// metricsTable has a row for each metric and a column for each group, or no rows without a full evaluation.
func (p *panel) metricsTable() tables.Table {
	groups := p.evaluated()
	if len(groups) == 0 {
		return tables.Table{}
	}
	t := tables.Table{Labels: 2, Header: []string{"Metric", "Better"}, Caption: "± is one standard error over the samples. "}
	for _, g := range groups {
		t.Header = append(t.Header, g.title)
		if len(g.results()) > 1 {
			t.Caption = "± is the standard deviation over seeds; for a single seed and for the held-out images, " +
				"it is one standard error over the samples. "
		}
	}
	t.Header, t.Caption = append(t.Header, "Held-out real", "Samples"), t.Caption+p.provenance()
	fullest := slices.MaxFunc(groups, func(a, b *group) int { return len(a.results()[0].Metrics) - len(b.results()[0].Metrics) })
	for _, metric := range fullest.results()[0].Metrics { // conditional runs have one more
		row, count := []string{metric.Name(), metric.Better()}, strconv.Itoa(metric.Samples)
		for _, g := range groups {
			metrics := g.metrics(metric.Key)
			switch len(metrics) {
			case 0:
				row = append(row, missing)
			case 1:
				row = append(row, metrics[0].String())
			default:
				row = append(row, statOf(metrics, func(m eval.Metric) float64 { return m.Value }).String())
			}
			if len(metrics) > 0 && metrics[0].Samples != metric.Samples {
				count = "varies"
			}
		}
		heldOut := missing
		if metric.HeldOut != nil {
			heldOut = metric.HeldOut.String()
		}
		t.Rows = append(t.Rows, append(row, heldOut, count))
	}
	return t
}

func (r *run) seed() string { return strconv.FormatUint(r.Seed, 10) }

func (s *study) runsTable() tables.Table {
	t := tables.Table{Labels: 3, Header: []string{"Run", "Setting", "Status", "Seed", "Steps", "Time (s)"}, Caption: "Every run."}
	metrics, withFID := scoredMetrics(s.runs), slices.ContainsFunc(s.runs, (*run).ranksByFID)
	for _, m := range metrics {
		t.Header = append(t.Header, heading(m))
	}
	if withFID {
		t.Header = append(t.Header, "Best FID", "Classifier")
		t.Caption += " Best FID is the lowest of all its evaluations, and so flatters it."
	}
	for _, g := range s.groups {
		for _, r := range g.runs {
			row := []string{r.name, g.title, string(r.Status), r.seed(), strconv.Itoa(r.last().Step), digits.Three(r.last().Seconds)}
			for _, m := range metrics {
				row = append(row, cell(m, r.score(m.Name)))
			}
			if r.ranksByFID() {
				row = append(row, digits.Three(r.lowestCost()), short(r.latest().Classifier))
			}
			t.Rows = append(t.Rows, append(row, slices.Repeat([]string{missing}, len(t.Header)-len(row))...))
		}
	}
	return t
}

// score is a metric at the run's latest evaluation, or nil.
func (r *run) score(name string) *Stat { return (&group{counted: []*run{r}}).score(name) }

// environment returns what a run was run with.
func (r *run) environment() []runlog.Setting {
	examples := "examples"
	if r.Data.Side > 0 {
		examples = fmt.Sprintf("images of %d×%d×%d", r.Data.Side, r.Data.Side, r.Data.Channels)
	}
	return []runlog.Setting{
		{Name: "Version", Value: r.Version},
		{Name: "Device", Value: r.Device},
		{Name: "Processor", Value: fmt.Sprintf("%s, %d cores", r.Hardware.CPU, r.Hardware.Cores)},
		{Name: "System", Value: r.Hardware.System + ", " + r.Hardware.Go},
		{Name: "Data", Value: fmt.Sprintf("%s, %d %s (%s)", r.Data.Name, r.Data.Count, examples, short(r.Data.Hash))},
		{Name: "Started", Value: r.Started.UTC().Format("2 January 2006")},
	}
}

// distinct joins the different values that runs have.
func distinct(runs []*run, value func(*run) string) string {
	var values []string
	for _, r := range runs {
		if v := cmp.Or(value(r), missing); !slices.Contains(values, v) {
			values = append(values, v)
		}
	}
	return strings.Join(values, "; ")
}

func (s *study) environment() []runlog.Setting {
	facts := s.runs[0].environment()
	for i := range facts {
		facts[i].Value = distinct(s.runs, func(r *run) string { return r.environment()[i].Value })
	}
	return facts
}

// settings returns those that all groups share, and a table of the others.
func (s *study) settings() (shared []runlog.Setting, differing tables.Table) {
	names := map[string]bool{}
	for _, r := range s.runs {
		for _, setting := range r.Settings {
			names[setting.Name] = true
		}
	}
	if len(s.runs) > 1 {
		delete(names, "out")
	}
	differing = tables.Table{Labels: 1, Header: []string{"Setting"}, Caption: "The settings that differ."}
	columns := make([][]string, len(s.groups))
	for _, name := range slices.Sorted(maps.Keys(names)) {
		values := make([]string, len(s.groups))
		for i, g := range s.groups {
			values[i] = distinct(g.runs, func(r *run) string { return r.setting(name) })
		}
		if slices.Min(values) == slices.Max(values) {
			shared = append(shared, runlog.Setting{Name: name, Value: values[0]})
			continue
		}
		differing.Header = append(differing.Header, name)
		for i, g := range s.groups {
			if columns[i] == nil {
				columns[i] = []string{g.title}
			}
			columns[i] = append(columns[i], values[i])
		}
		differing.Rows = columns
	}
	if !slices.ContainsFunc(differing.Rows, func(row []string) bool { return len(row) > 2 || row[0] != chart.MethodName(row[1]) }) {
		differing.Rows = nil // the labels, which are then the methods, say it all
	}
	return shared, differing
}
