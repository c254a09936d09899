package report

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/acvi-project/acvi/eval"
	"github.com/acvi-project/acvi/report/internal/tables"
)

// furtherMetrics names the metrics that have no fixed column. Theirs follow the fixed ones.
func (s *study) furtherMetrics() (names []string) {
	for _, m := range scoredMetrics(s.runs) {
		if !slices.Contains([]string{fid, "is", "accuracy"}, m.Name) {
			names = append(names, m.Name)
		}
	}
	return names
}

func (s *Stat) fields() []tables.Field {
	fields := make([]tables.Field, 2)
	if s != nil {
		fields[0] = tables.Number(s.Mean)
		if s.SD != nil {
			fields[1] = tables.Number(*s.SD)
		}
	}
	return fields
}

func (s *study) summaryCSV(groups []Group) string {
	header := strings.Fields("setting method finished seeds left_out classifier samples fid fid_sd is is_sd steps steps_sd " +
		"seconds seconds_sd target_fid reached seconds_to_target seconds_to_target_sd steps_to_target steps_to_target_sd " +
		"gradients_to_target gradients_to_target_sd accuracy accuracy_sd")
	further := s.furtherMetrics()
	for _, name := range further {
		header = append(header, name, name+"_sd")
	}
	var rows [][]tables.Field
	for _, g := range groups {
		target := make([]tables.Field, 2)
		if g.TargetFID > 0 {
			target = []tables.Field{tables.Number(g.TargetFID), tables.Number(g.reached())}
		}
		row := slices.Concat(
			[]tables.Field{
				tables.Label(g.Label), tables.Label(g.Method), tables.Label(strconv.FormatBool(g.Finished)),
				tables.Number(len(g.Seeds)), tables.Number(g.LeftOut), tables.Label(g.Classifier), tables.Number(g.Samples),
			},
			g.FID.fields(), g.IS.fields(), g.Steps.fields(), g.Seconds.fields(),
			target, g.SecondsToTarget.fields(), g.StepsToTarget.fields(), g.GradientsToTarget.fields(), g.Accuracy.fields())
		for _, name := range further {
			row = append(row, g.Scores[name].fields()...)
		}
		rows = append(rows, row)
	}
	return tables.CSV(header, rows)
}

func (s *study) runsCSV() string {
	var rows [][]tables.Field
	further := s.furtherMetrics()
	for _, g := range s.groups {
		for _, r := range g.runs {
			score := func(name string) tables.Field { return r.score(name).fields()[0] }
			var best, samples, classifier tables.Field
			if len(r.scored) > 0 {
				samples = tables.Number(r.latest().Samples)
			}
			if r.ranksByFID() {
				best, classifier = tables.Number(r.lowestCost()), tables.Label(r.latest().Classifier)
			}
			row := []tables.Field{
				tables.Label(r.name), tables.Label(g.label), tables.Label(string(r.Status)),
				tables.Label(strconv.FormatBool(slices.Contains(g.counted, r))), tables.Label(r.seed()),
				tables.Number(r.last().Step), tables.Number(r.last().Gradients), tables.Number(r.last().Seconds),
				score(fid), best, score("is"), samples, classifier, score("accuracy"),
			}
			for _, name := range further {
				row = append(row, score(name))
			}
			rows = append(rows, row)
		}
	}
	header := strings.Fields("run setting status in_means seed steps gradients seconds fid best_fid is samples classifier accuracy")
	return tables.CSV(append(header, further...), rows)
}

// metricsCSV has a line for each metric of each run.
func (s *study) metricsCSV() string {
	var rows [][]tables.Field
	for _, g := range s.groups {
		for _, r := range g.runs {
			if r.result == nil {
				continue
			}
			for _, m := range r.result.Metrics {
				heldOut := cmp.Or(m.HeldOut, &eval.Estimate{Value: math.NaN(), Error: math.NaN()})
				rows = append(rows, []tables.Field{
					tables.Label(r.name), tables.Label(g.label), tables.Label(r.seed()), tables.Label(r.result.Classifier),
					tables.Label(m.Key), tables.Number(m.Value), tables.Number(m.Error), tables.Number(m.Samples),
					tables.Number(heldOut.Value), tables.Number(heldOut.Error),
				})
			}
		}
	}
	return tables.CSV(strings.Fields("run setting seed classifier metric value error samples held_out held_out_error"), rows)
}

// certificateCSV has a line for each fact of each run.
func (s *study) certificateCSV() string {
	var rows [][]tables.Field
	for _, g := range s.groups {
		for _, r := range g.runs {
			for _, f := range r.facts {
				rows = append(rows, []tables.Field{
					tables.Label(r.name), tables.Label(g.label), tables.Label(r.seed()), tables.Label(f.Metric), tables.Label(f.Of), tables.Number(f.Value),
				})
			}
		}
	}
	return tables.CSV(strings.Fields("run setting seed metric of value"), rows)
}
