package report

import (
	"slices"

	"github.com/acvi-project/acvi/internal/chart"
	"github.com/acvi-project/acvi/internal/runlog"
)

// figure is a chart with the name of its files.
type figure struct {
	name string
	chart.Chart
}

// lines returns a series for each group that is drawn and has data.
func lines(groups []*group, trackOf func(*run) track) (series []chart.Series) {
	for _, g := range groups {
		if g.style < 0 {
			continue
		}
		tracks := make([]track, len(g.counted))
		for i, r := range g.counted {
			tracks[i] = trackOf(r)
		}
		if points := combine(tracks); len(points) > 0 {
			series = append(series, chart.Series{Label: g.title, Style: g.style, Points: points})
		}
	}
	return series
}

func drawable(figures []figure) []figure {
	return slices.DeleteFunc(figures, func(f figure) bool { return len(f.Series) == 0 })
}

// heldOutLevel returns what real images score, if that is known for the panel's one sample count.
func (p *panel) heldOutLevel(key string) []chart.Level {
	for _, g := range p.groups {
		if metrics := g.metrics(key); len(metrics) > 0 && metrics[0].HeldOut != nil && len(p.sampleCounts()) == 1 {
			return []chart.Level{{Label: "Held-out real", Y: metrics[0].HeldOut.Value}}
		}
	}
	return nil
}

const stepAxis = "Training steps"

// curve draws a metric against x. One that falls towards zero may get a logarithmic axis.
func curve(groups []*group, m runlog.Metric, falls bool, x quantity, records func(*run) []runlog.Record) chart.Chart {
	c, y := chart.Chart{YLabel: heading(m)}, valueOf(m.Name)
	if m.Percent {
		y = func(r runlog.Record) float64 { return 100 * r.Values[m.Name] }
	}
	c.Series = lines(groups, func(r *run) track {
		t := newTrack(having(records(r), m.Name), x, y)
		falls = falls && !slices.ContainsFunc(t.ys, func(v float64) bool { return v < 0 })
		return t.thinned(mostPoints, mean)
	})
	if falls {
		c.Floor = 1e-7
	}
	return c
}

func (p *panel) scoreFigures() (figures []figure) {
	for _, m := range p.metrics {
		var levels []chart.Level
		if !m.Percent {
			levels = p.heldOutLevel(m.Name)
			if p.ranksByFID() && p.classifier.Name != runlog.Inception {
				m.Label += " (classifier features)"
			}
		}
		if m.Name == fid && p.target > 0 {
			levels = append(levels, chart.Level{Label: "Target", Y: p.target, Dotted: true})
		}
		for _, x := range []struct {
			name, label string
			value       quantity
		}{{"steps", stepAxis, stepOf}, {"gradients", "Gradient evaluations", gradientsOf}, {"time", "Training time (s)", secondsOf}} {
			c := curve(p.groups, m, !m.HigherIsBetter, x.value, func(r *run) []runlog.Record { return r.scored })
			c.XLabel, c.Levels = x.label, levels
			figures = append(figures, figure{m.Name + "-" + x.name, c})
		}
	}
	return drawable(figures)
}

// lossFigures has one for each kind of loss. A lone player's loss falls, and those of a game need not.
func (s *study) lossFigures() (figures []figure) {
	var drawn []runlog.Metric
	for _, first := range s.runs {
		for _, loss := range first.Losses {
			if slices.Contains(drawn, loss) {
				continue
			}
			c := curve(s.groups, loss, len(first.Losses) == 1, stepOf, func(r *run) []runlog.Record {
				if !slices.Contains(r.Losses, loss) {
					return nil
				}
				return r.Records
			})
			c.XLabel = stepAxis
			drawn, figures = append(drawn, loss), append(figures, figure{loss.Name, c})
		}
	}
	return drawable(figures)
}

func (s *study) constraintFigures() []figure {
	measure := func(name, label string, floor float64, value quantity, most int, merge func([]float64) float64) figure {
		return figure{name, chart.Chart{XLabel: stepAxis, YLabel: label, Floor: floor, Series: lines(s.groups, func(r *run) track {
			measured := r.recordsWith(func(r runlog.Record) bool { return r.Constraints != nil })
			return newTrack(measured, stepOf, value).thinned(most, merge)
		})}}
	}
	residual := measure("residual", "Primal residual ‖x − y‖", 1e-7, func(r runlog.Record) float64 { return r.Residual }, mostPeaks, slices.Max)
	residual.Series = slices.DeleteFunc(residual.Series, func(series chart.Series) bool { // methods without y
		return !slices.ContainsFunc(series.Points, func(p chart.Point) bool { return p.High > 0 })
	})
	return drawable([]figure{
		measure("violation", "Constraint violation", 1e-7, func(r runlog.Record) float64 { return max(r.Violation, 0) }, mostPoints, slices.Max),
		measure("active", "Active constraints", 0, func(r runlog.Record) float64 { return float64(r.Active) }, mostPoints, mean),
		residual,
	})
}

// classFigures returns the class histogram, if the panel has a full evaluation.
func (p *panel) classFigures() []figure {
	groups := p.evaluated()
	if len(groups) == 0 {
		return nil
	}
	classes := groups[0].results()[0].Classes
	if count := len(classes.Training); count == 0 || count > 100 { // Inception has 1,008
		return nil
	}
	f := figure{"classes", chart.Chart{XLabel: "Predicted class", YLabel: "Share of images (%)", BarsLabel: "Training set"}}
	for class, share := range classes.Training {
		f.Categories, f.Bars = append(f.Categories, classes.Name(class)), append(f.Bars, 100*share)
	}
	f.Series = lines(groups, func(r *run) (t track) {
		if r.result != nil && len(r.result.Classes.Samples) == len(f.Bars) {
			for class, share := range r.result.Classes.Samples {
				t.xs, t.ys = append(t.xs, float64(class)), append(t.ys, 100*share)
			}
		}
		return t
	})
	return drawable([]figure{f})
}
