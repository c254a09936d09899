package compare

import (
	"fmt"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/acvi-project/acvi/cmd/train/internal/config"
	"github.com/acvi-project/acvi/internal/fault"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// settings reads "name=value name=value".
func assignments(text string) []config.Assignment {
	var assignments []config.Assignment
	for pair := range strings.FieldsSeq(text) {
		name, value, _ := strings.Cut(pair, "=")
		assignments = append(assignments, config.Assignment{Name: name, Value: value})
	}
	return assignments
}

func plan(t *testing.T, spec Spec, grid ...string) []Job {
	t.Helper()
	for _, text := range grid {
		axis, err := ParseAxis(text)
		must(t, err)
		spec.Grid = append(spec.Grid, axis)
	}
	jobs, err := spec.Plan()
	must(t, err)
	return jobs
}

func TestGridSkipsSettingsThatAMethodIgnores(t *testing.T) {
	spec := Spec{Methods: []string{"pi-acvi", "gda"}, Seeds: []uint64{7}, Settings: assignments("rate-d=0.5 time=1m")}
	var got []string
	for _, job := range plan(t, spec, "warmup=100,500", "lr=0.1, 0.2") {
		got = append(got, fmt.Sprint(job.Name, " ", ganOf(job.Settings).RateG, ganOf(job.Settings).RateD, ganOf(job.Settings).Seed, ganOf(job.Settings).Steps))
	}
	want := []string{
		"pi-acvi_rate=0.1_warmup=100/seed-7 0.1 0.5 7 0", "pi-acvi_rate=0.2_warmup=100/seed-7 0.2 0.5 7 0",
		"pi-acvi_rate=0.1_warmup=500/seed-7 0.1 0.5 7 0", "pi-acvi_rate=0.2_warmup=500/seed-7 0.2 0.5 7 0",
		"gda_rate=0.1/seed-7 0.1 0.5 7 0", "gda_rate=0.2/seed-7 0.2 0.5 7 0",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestAnyValueGetsItsOwnSafeFolder(t *testing.T) {
	jobs := plan(t, Spec{Methods: []string{"gda"}, Seeds: []uint64{0}},
		"data=../../a,../../A,<script>,"+strings.Repeat("long", 99), "generator={boxes: [{lower: -1, upper: 1}]},{boxes: [{lower: -2, upper: 1}]}")
	names := map[string]bool{}
	for _, job := range jobs {
		folder := path.Dir(job.Name)
		if names[folder] = true; unsafeInName.MatchString(folder) || len(folder) > 120 {
			t.Errorf("unsafe folder %q", folder)
		}
	}
	if len(names) != 8 {
		t.Errorf("%d folders for 8 variants", len(names))
	}
}

func TestFiguresAreThePapers(t *testing.T) {
	for name, want := range map[string]string{
		"paper-methods": "16 runs: 100/20 500/20 gda eg",
		"paper-warmup":  "16 runs: 20/10 50/10 100/10 200/10 400/10 600/10 800/10 1000/10",
		"paper-inner":   "4 runs: 400/10 gda",
	} {
		jobs := plan(t, Spec{Figure: name})
		got := fmt.Sprint(len(jobs), " runs:")
		for _, job := range jobs {
			switch s := job.Settings; {
			case s.Preset != "paper" || ganOf(s).Beta != 0.5:
				t.Errorf("%s does not use the paper's recipe", job.Name)
			case ganOf(s).Seed == 0 && ganOf(s).Method == "pi-acvi":
				got += fmt.Sprintf(" %d/%d", ganOf(s).Warmup, ganOf(s).Inner)
			case ganOf(s).Seed == 0:
				got += " " + ganOf(s).Method
			}
		}
		if got != want {
			t.Errorf("%s is %q", name, got)
		}
	}
}

func TestShardsCountedFromZeroOrOneSplitThePlanEvenly(t *testing.T) {
	jobs := plan(t, Spec{Figure: "paper-methods"})
	for count := 1; count < 20; count++ {
		for first := range 2 {
			taken := map[string]int{}
			for index := first; index < first+count; index++ {
				shard, err := ParseShard(fmt.Sprintf("%d/%d", index, count))
				must(t, err)
				own := slices.DeleteFunc(slices.Clone(jobs), func(job Job) bool { return !shard.holds(job) })
				for _, job := range own {
					taken[job.Name]++
				}
				if len(own) < len(jobs)/count || len(own) > len(jobs)/count+1 {
					t.Errorf("shard %v has %d of %d runs", shard, len(own), len(jobs))
				}
			}
			if slices.ContainsFunc(jobs, func(job Job) bool { return taken[job.Name] != 1 }) {
				t.Errorf("%d shards from %d take %v", count, first, taken)
			}
		}
	}
}

func TestDefaultFolderFollowsTheRecipeAlone(t *testing.T) {
	dir := func(spec Spec) string { return DefaultDir("", plan(t, spec)) }
	if plain := dir(Spec{}); plain != dir(Spec{Seeds: []uint64{9}, Settings: assignments("steps=7")}) || plain == dir(Spec{Settings: assignments("width=7")}) {
		t.Error("the folder must change with the width, and not with the seeds or the budget")
	}
}

func TestBadPlansAreInputErrors(t *testing.T) {
	planned := func(spec Spec) error { _, err := spec.Plan(); return err }
	seeds := func(text string) error { _, err := ParseSeeds(text); return err }
	axis := func(text string) error { _, err := ParseAxis(text); return err }
	shard := func(text string) error { _, err := ParseShard(text); return err }
	many := Axis{"batch", slices.Repeat([]string{"1"}, 999)}
	for want, err := range map[string]error{
		"unknown method":        planned(Spec{Methods: []string{"sgd"}}),
		"unknown figure":        planned(Spec{Figure: "3"}),
		"did you mean":          planned(Spec{Grid: []Axis{{"widht", []string{"8"}}}}),
		"width is 0":            planned(Spec{Grid: []Axis{{"width", []string{"8", "0"}}}}),
		"are the same runs":     planned(Spec{Grid: []Axis{{"rate", []string{"0.1", "1e-1"}}}}),
		"none of the methods":   planned(Spec{Grid: []Axis{{"lookahead-steps", []string{"2"}}}}),
		"given a second time":   planned(Spec{Figure: "paper-warmup", Settings: assignments("warmup=3")}),
		"limit of 1000":         planned(Spec{Grid: []Axis{many, many, many, many}}),
		"split the comparison":  seeds("0-18446744073709551615"),
		"seed 2 is given twice": seeds("1-3,2"),
		"neither a seed":        seeds("3-1"),
		"not a setting with":    axis("width"),
		"with --seeds":          axis("seed=1,2"),
		`"3/2" is not I/N`:      shard("3/2"),
		`"0/0" is not I/N`:      shard("0/0"),
	} {
		if !fault.IsInput(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func ganOf(s config.Settings) *config.GAN { return s.Own.(*config.GAN) }
