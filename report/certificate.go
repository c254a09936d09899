package report

import (
	"slices"
	"strings"

	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/report/internal/tables"
)

// facts returns those of the certificates of a group's counted runs.
func (g *group) facts() (facts []runlog.Fact) {
	for _, r := range g.counted {
		facts = append(facts, r.facts...)
	}
	return facts
}

// certificateTable has a column for each group, or no rows without a full evaluation. It has densities only if some
// layer is sparse.
func (p *panel) certificateTable() tables.Table {
	t := tables.Table{Labels: 1, Header: []string{"Delivered weights"}}
	groups := slices.DeleteFunc(slices.Clone(p.groups), func(g *group) bool { return len(g.facts()) == 0 })
	var rows []runlog.Fact
	shown := map[string]bool{}
	for _, g := range groups {
		t.Header = append(t.Header, g.title)
		for _, fact := range g.facts() {
			shown[fact.Metric] = shown[fact.Metric] || fact.Metric != "density" || fact.IsSparse()
			if fact.Value = 0; !slices.Contains(rows, fact) {
				rows = append(rows, fact)
			}
		}
	}
	rows = slices.DeleteFunc(rows, func(f runlog.Fact) bool { return !shown[f.Metric] })
	for _, meaning := range [][2]string{
		{"certified", "A certified image is read correctly, and provably stays so under any change within the radius, for pixels in [0, 1]."},
		{"lipschitz", "The Lipschitz bound is an upper one, in the L2 norm, from the network's input to its output."},
		{"density", "Density is the share of non-zero weights, without biases and norms."},
	} {
		if shown[meaning[0]] {
			t.Caption = strings.TrimSpace(t.Caption + " " + meaning[1])
		}
	}
	for _, row := range rows {
		cells, format := []string{row.Name()}, (*Stat).String
		if row.IsShare() {
			cells, format = []string{row.Name() + " (%)"}, percent
		}
		for _, g := range groups {
			same := slices.DeleteFunc(g.facts(), func(f runlog.Fact) bool { return f.Name() != row.Name() })
			cells = append(cells, format(statOf(same, func(f runlog.Fact) float64 { return f.Value })))
		}
		t.Rows = append(t.Rows, cells)
	}
	return t
}
