package paper

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/acvi-project/acvi/cmd/train/internal/solveplot"
	"github.com/acvi-project/acvi/dense"
	"github.com/acvi-project/acvi/internal/chart"
	"github.com/acvi-project/acvi/internal/cputime"
)

// sweep measures the cost of reaching a relative error: a line for each variant, over the values of one parameter.
type sweep struct {
	axis     chart.Chart
	column   string // the parameter's name in the table
	values   []float64
	variants []variant
	// pose returns the problem at one value, and the settings that differ from the paper's.
	pose func(value float64) (dense.Problem, func(*dense.Settings))
}

// compared are the methods of the paper's HBG figures, and the default one.
var compared = variantsOf(dense.ACVI, dense.IACVI, dense.EG, dense.OGDA, dense.Lookahead, dense.GDA, dense.Auto, dense.MirrorProx, dense.MirrorDescent)

func stopAt(target float64, limit int) func(*dense.Settings) {
	return func(s *dense.Settings) { s.TargetError, s.MaxIterations = target, limit }
}

func timeToError(ctx context.Context, size int) (figure, error) {
	return sweep{
		chart.Chart{XLabel: "Relative error", LogX: true, Floor: solveplot.LogFloor}, "target", []float64{0.5, 0.1, 0.02, 1e-3, 1e-4, 1e-5, 1e-6}, compared,
		func(target float64) (dense.Problem, func(*dense.Settings)) {
			return dense.HBG(size, 0.05), stopAt(target, 1000)
		},
	}.run(ctx)
}

// rotation allows 1,000 iterations where the paper allows 50, which would cut off the baselines just short of the target.
func rotation(ctx context.Context, size int) (figure, error) {
	return sweep{
		chart.Chart{XLabel: "η (0 is pure rotation)", Floor: solveplot.LogFloor}, "eta", []float64{0.01, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.99}, compared,
		func(eta float64) (dense.Problem, func(*dense.Settings)) {
			return dense.HBG(size, eta), stopAt(0.02, 1000)
		},
	}.run(ctx)
}

func warmUp(ctx context.Context, size int) (figure, error) {
	var variants []variant
	for _, rounds := range []int{1, 5, 10, 20, 30, 40, 50, 60, 70} {
		variants = append(variants, variant{fmt.Sprintf("K+ = %d", rounds), dense.IACVI, func(s *dense.Settings) { s.Rounds = rounds }})
	}
	return sweep{
		chart.Chart{XLabel: "K₀"}, "first_rounds", []float64{5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100, 110, 120, 130}, variants,
		func(first float64) (dense.Problem, func(*dense.Settings)) {
			return dense.HBG(size, 0.05), func(s *dense.Settings) {
				s.FirstRounds, s.TargetError, s.MaxIterations = int(first), 1e-4, 5000
			}
		},
	}.run(ctx)
}

// conditioning also runs EG with the default step, as the paper's exceeds the stable 1/L from α = 7 on.
func conditioning(ctx context.Context, size int) (figure, error) {
	return sweep{
		chart.Chart{XLabel: "Largest α (the smallest is 1)", Floor: solveplot.LogFloor}, "alpha_max", []float64{1, 2, 3, 4, 5, 6, 7, 8, 9, 10},
		append(variantsOf(dense.ACVI, dense.IACVI, dense.EG, dense.Auto),
			variant{"eg, default step", dense.EG, func(s *dense.Settings) { s.Step = 0 }}),
		func(alphaMax float64) (dense.Problem, func(*dense.Settings)) {
			return dense.HBGv2(size, alphaMax), stopAt(0.02, 20_000)
		},
	}.run(ctx)
}

// run draws iterations, operator calls and CPU time. A run that misses its target is in the table, but has no point.
func (w sweep) run(ctx context.Context) (figure, error) {
	f := figure{Figure: chart.Figure{Columns: 3}, table: [][]string{slices.Concat([]string{"run", w.column}, resultColumns, []string{"cpu_milliseconds"})}}
	for _, cost := range []string{"Iterations", "Operator calls", "CPU time (ms)"} {
		w.axis.YLabel = cost
		f.Charts = append(f.Charts, w.axis)
	}
	for style, v := range w.variants {
		var points [3][]chart.Point
		for _, value := range w.values {
			r, cpu, err := w.measure(ctx, v, value)
			if err != nil {
				return f, err
			}
			milliseconds := 1000 * cpu.Seconds()
			f.table = append(f.table, slices.Concat(
				[]string{v.name, solveplot.Cell(value)}, r.cells(), []string{fmt.Sprintf("%.2f", milliseconds)}))
			for i, cost := range []float64{float64(r.Iterations), float64(r.OperatorCalls), milliseconds} {
				if r.reached() {
					points[i] = append(points[i], chart.At(value, cost))
				}
			}
		}
		label := strings.Replace(v.name, string(v.method), chart.MethodName(string(v.method)), 1)
		if len(points[0]) == 0 {
			label += " (never reaches the target)"
		}
		for i := range f.Charts {
			f.Charts[i].Series = append(f.Charts[i].Series, chart.Series{Label: label, Style: style, Points: points[i]})
		}
	}
	return f, nil
}

// measure times a whole solve, with its set-up and its last check. Of a short one it takes the best of several.
func (w sweep) measure(ctx context.Context, v variant, value float64) (r result, cpu time.Duration, err error) {
	const mostRepeats, enough = 20, 10 * time.Millisecond
	p, change := w.pose(value)
	cpu = math.MaxInt64
	for repeats, total := 0, time.Duration(0); repeats < mostRepeats && total < enough && err == nil; repeats++ {
		before := cputime.Used()
		r, err = v.solve(ctx, p, change)
		spent := cputime.Used() - before
		cpu, total = min(cpu, spent), total+spent
	}
	return r, cpu, err
}
