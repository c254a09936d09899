package report

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/acvi-project/acvi/internal/chart"
	"github.com/acvi-project/acvi/internal/runlog"
)

// study is the runs of a report, sorted into groups and panels.
type study struct {
	title  string
	runs   []*run
	groups []*group
	panels []*panel
	notes  []string
}

// group is the runs that differ only in their seed.
type group struct {
	label   string // for programs, in the words of the flags: "pi-acvi beta=0.5"
	title   string // for people: "PI-ACVI, β = 0.5"
	runs    []*run
	counted []*run // the runs behind the group's means; at least one
	style   int    // in charts, or −1 if there is no room for the group
}

// panel is the groups whose scores may share an axis: those of one chief metric, classifier and training set.
type panel struct {
	metrics    []runlog.Metric // the chief one first; none for runs without scores
	classifier runlog.Classifier
	data       runlog.Data
	groups     []*group
	target     float64 // 0 for none
}

// incidental names the seed, the paths of files, and the settings that leave the trained weights as they are.
var incidental = []string{
	"seed", "out", "device", "threads", "data", "constraints_file", "classifier", "keep",
	"eval_every", "eval_samples", "checkpoint_every", "grid_every", "log_every", "measure_every",
}

func loadStudy(dirs []string, options Options) (*study, error) {
	runs, notes, err := loadRuns(dirs)
	if err != nil {
		return nil, err
	}
	s := &study{title: options.Title, runs: runs, notes: slices.Concat(options.Notes, notes)}
	s.formGroups()
	s.labelGroups()
	s.formPanels(options.TargetFID)
	s.assignStyles()
	s.noteCaveats()
	switch {
	case s.title != "":
	case len(runs) == 1:
		s.title = runs[0].name
	case len(s.groups) == 1:
		s.title = fmt.Sprintf("%s, %d runs", s.groups[0].title, len(runs))
	default:
		s.title = fmt.Sprintf("Comparison of %d settings, %d runs", len(s.groups), len(runs))
	}
	return s, nil
}

// recipe returns what decides a run's result, apart from its seed. Files count by their content, not their path.
func (r *run) recipe() map[string]string {
	recipe := map[string]string{}
	for _, setting := range r.Settings {
		if !slices.Contains(incidental, setting.Name) {
			recipe[setting.Name] = setting.Value
		}
	}
	recipe["method"], recipe["data"] = r.Method, short(r.Data.Hash)
	if r.Constraints != "" {
		recipe["constraints"] = short(r.Constraints)
	}
	return recipe
}

func short(hash string) string { return fmt.Sprintf("%.12s", hash) }

func (s *study) formGroups() {
	// A run that has no score yet joins its seeds, so the scored runs go first.
	ordered := slices.Clone(s.runs)
	slices.SortStableFunc(ordered, func(a, b *run) int { return min(len(b.scored), 1) - min(len(a.scored), 1) })
	for _, r := range ordered {
		recipe, scores := r.recipe(), r.latest()
		i := slices.IndexFunc(s.groups, func(g *group) bool {
			theirs := g.runs[0].latest()
			return (len(r.scored) == 0 || scores.Classifier == theirs.Classifier && scores.Samples == theirs.Samples) &&
				r.chief() == g.runs[0].chief() && maps.Equal(recipe, g.runs[0].recipe())
		})
		if i < 0 {
			i, s.groups = len(s.groups), append(s.groups, &group{})
		}
		s.groups[i].runs = append(s.groups[i].runs, r)
	}
	for _, g := range s.groups {
		s.chooseCounted(g)
	}
}

// chooseCounted takes one finished run of each seed or, while there is none, the run that got furthest.
func (s *study) chooseCounted(g *group) {
	reasons := map[*run]string{}
	for _, r := range g.runs {
		twin := slices.IndexFunc(g.counted, func(other *run) bool { return other.Seed == r.Seed })
		switch {
		case r.Status != runlog.Finished:
		case twin >= 0:
			reasons[r] = "repeats the seed and settings of " + g.counted[twin].name
		case len(r.scored) == 0 && len(g.counted) > 0 && len(g.counted[0].scored) > 0:
			reasons[r] = "was not scored"
		default:
			g.counted = append(g.counted, r)
		}
	}
	if len(g.counted) == 0 {
		g.counted = []*run{slices.MaxFunc(g.runs, func(a, b *run) int { return a.last().Step - b.last().Step })}
	}
	for _, r := range g.runs {
		note := r.name + " " + cmp.Or(reasons[r], r.progress())
		switch {
		case !slices.Contains(g.counted, r):
			s.notes = append(s.notes, note+". It is left out of the means and figures.")
		case r.Status == runlog.Finished:
		case len(r.scored) > 0:
			s.notes = append(s.notes, fmt.Sprintf("%s. Its scores are of step %d.", note, r.scored[len(r.scored)-1].Step))
		default:
			s.notes = append(s.notes, note+".")
		}
	}
}

func (r *run) progress() string {
	step := fmt.Sprintf("step %d", r.last().Step)
	if r.Steps > 0 {
		step += fmt.Sprintf(" of %d", r.Steps)
	}
	switch r.Status {
	case runlog.Failed:
		return "failed after " + step + ": " + strings.TrimSuffix(r.Error, ".")
	case runlog.Interrupted:
		return "was interrupted at " + step
	}
	return "has not finished: it is at " + step
}

// labelGroups keeps the names of runs that the user listed one by one, if none are averaged. Otherwise a label is
// the method, with just enough settings to tell the method's groups apart.
func (s *study) labelGroups() {
	if len(s.runs) == 1 || len(s.groups) == len(s.runs) && !slices.ContainsFunc(s.runs, func(r *run) bool { return !r.given }) {
		for _, g := range s.groups {
			g.label, g.title = g.runs[0].name, g.runs[0].name
		}
		slices.SortStableFunc(s.groups, func(a, b *group) int { return slices.Index(s.runs, a.runs[0]) - slices.Index(s.runs, b.runs[0]) })
		return
	}
	byMethod := map[string][]*group{}
	for _, g := range s.groups {
		g.label, g.title = g.runs[0].Method, chart.MethodName(g.runs[0].Method)
		byMethod[g.label] = append(byMethod[g.label], g)
	}
	for _, groups := range byMethod {
		distinguish(groups)
	}
	slices.SortStableFunc(s.groups, func(a, b *group) int { return compareNaturally(a.label, b.label) })
}

// symbols has the settings that papers write as a letter.
var symbols = map[string]string{"beta": "β", "beta1": "β₁", "beta2": "β₂", "warmup": "ℓ₀", "inner": "ℓ", "barrier_mu": "μ"}

// commonRate returns the learning rate of all players, or "" if they differ.
func commonRate(recipe map[string]string) string {
	rates := map[string]bool{}
	for name, value := range recipe {
		if name == "rate" || strings.HasPrefix(name, "rate_") {
			rates[value] = true
		}
	}
	if len(rates) != 1 {
		return ""
	}
	return slices.Collect(maps.Keys(rates))[0]
}

// distinguish appends settings to the labels, the most telling first, until all differ.
func distinguish(groups []*group) {
	recipes, names := make([]map[string]string, len(groups)), map[string]string{}
	for i, g := range groups {
		scores := g.runs[0].latest()
		recipes[i] = g.runs[0].recipe()
		recipes[i]["classifier"], recipes[i]["samples"] = short(scores.Classifier), fmt.Sprint(scores.Samples)
		maps.Copy(names, recipes[i])
	}
	// --rate sets every player's rate, and a label that named one would mislead. "rate" sorts first, so it wins the tie.
	if !slices.ContainsFunc(recipes, func(recipe map[string]string) bool { return commonRate(recipe) == "" }) {
		for _, recipe := range recipes {
			recipe["rate"], names["rate"] = commonRate(recipe), ""
		}
	}
	// A preset stands for many settings, so it wins ties.
	candidates := append([]string{"preset"}, slices.Sorted(maps.Keys(names))...)
	distinctWith := func(name string) int {
		labels := map[[2]string]bool{}
		for i, g := range groups {
			labels[[2]string{g.label, recipes[i][name]}] = true
		}
		return len(labels)
	}
	for {
		best := slices.MaxFunc(candidates, func(a, b string) int { return distinctWith(a) - distinctWith(b) })
		if distinctWith(best) == distinctWith("") {
			return
		}
		for i, g := range groups {
			value := cmp.Or(recipes[i][best], "none")
			g.label += " " + best + "=" + value
			g.title += ", " + cmp.Or(symbols[best], strings.ReplaceAll(best, "_", " ")) + " = " + value
		}
	}
}

func (s *study) formPanels(target float64) {
	for _, g := range s.groups {
		r := g.counted[0]
		classifier := runlog.Classifier{Hash: r.latest().Classifier}
		if r.Classifier.Hash == classifier.Hash {
			classifier.Name = r.Classifier.Name
		}
		i := slices.IndexFunc(s.panels, func(p *panel) bool {
			first := p.groups[0].counted[0]
			return p.classifier.Hash == classifier.Hash && p.data.Hash == r.Data.Hash &&
				first.chief() == r.chief() && (len(first.scored) > 0) == (len(r.scored) > 0)
		})
		if i < 0 {
			i, s.panels = len(s.panels), append(s.panels, &panel{classifier: classifier, data: r.Data, target: target})
		}
		s.panels[i].groups = append(s.panels[i].groups, g)
	}
	for _, p := range s.panels {
		var runs []*run
		for _, g := range p.groups {
			runs = append(runs, g.counted...)
		}
		if p.metrics = scoredMetrics(runs); !p.ranksByFID() {
			p.target = 0
		} else if p.target == 0 && len(p.groups) > 1 {
			p.target = p.commonTarget()
		}
	}
	slices.SortStableFunc(s.panels, func(a, b *panel) int { return min(len(b.metrics), 1) - min(len(a.metrics), 1) })
}

func (p *panel) isScored() bool { return len(p.metrics) > 0 }

// scoredMetrics lists the metrics of which some run's last evaluation has a value.
func scoredMetrics(runs []*run) (metrics []runlog.Metric) {
	for _, r := range runs {
		for _, m := range r.Metrics {
			_, has := r.latest().Values[m.Name]
			if has && !slices.ContainsFunc(metrics, func(listed runlog.Metric) bool { return listed.Name == m.Name }) {
				metrics = append(metrics, m)
			}
		}
	}
	return metrics
}

// assignStyles leaves the groups with the worst scores out of the charts, if there are too many.
func (s *study) assignStyles() {
	cost := func(g *group) float64 {
		chief := g.counted[0].chief()
		if s := g.score(chief.Name); s != nil {
			return chief.Cost(s.Mean)
		}
		return math.Inf(1)
	}
	shown := s.groups
	if len(shown) > chart.Styles {
		shown = slices.SortedStableFunc(slices.Values(shown), func(a, b *group) int { return cmp.Compare(cost(a), cost(b)) })[:chart.Styles]
		s.notes = append(s.notes, fmt.Sprintf("The figures show the %d settings with the best scores; the tables have all %d.", len(shown), len(s.groups)))
	}
	style := 0
	for _, g := range s.groups {
		if g.style = -1; slices.Contains(shown, g) {
			g.style, style = style, style+1
		}
	}
}

func (s *study) noteCaveats() {
	machines, warned := map[string]bool{}, map[string][]string{}
	for _, r := range s.runs {
		if len(r.Records) > 0 {
			machines[fmt.Sprint(deviceIndex.ReplaceAllString(r.Device, ""), r.Hardware.CPU, r.Hardware.Cores)] = true
		}
		for _, warning := range r.Warnings {
			warned[warning] = append(warned[warning], r.name)
		}
	}
	for _, warning := range slices.Sorted(maps.Keys(warned)) {
		who := strings.Join(warned[warning], ", ")
		switch count := len(warned[warning]); {
		case len(s.runs) == 1:
			who = "Warning"
		case count == len(s.runs):
			who = "All runs"
		case count > 3:
			who = fmt.Sprintf("%d runs", count)
		}
		s.notes = append(s.notes, who+": "+warning+".")
	}
	if len(machines) > 1 {
		s.notes = append(s.notes, "The runs used different devices, so their times do not compare.")
	}
	if len(s.panels) > 1 && s.panels[1].isScored() {
		s.notes = append(s.notes, "The runs were scored by different metrics or classifiers, or against different data. "+
			"Such scores do not compare, so each kind has its own tables and axes.")
	}
	for _, p := range s.panels {
		if len(p.sampleCounts()) > 1 && p.ranksByFID() {
			s.notes = append(s.notes, "The runs were scored on different numbers of samples, and fewer samples raise FID.")
			break
		}
	}
}

// deviceIndex matches the number that tells equal GPUs apart.
var deviceIndex = regexp.MustCompile(`:\d+`)

func (p *panel) sampleCounts() []int {
	var counts []int
	for _, g := range p.groups {
		counts = append(counts, g.counted[0].latest().Samples)
	}
	slices.Sort(counts)
	return slices.Compact(counts)
}
