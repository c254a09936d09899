package paper

import (
	"context"
	"fmt"
	"slices"

	"github.com/acvi-project/acvi/cmd/train/internal/solveplot"
	"github.com/acvi-project/acvi/dense"
	"github.com/acvi-project/acvi/internal/chart"
)

// muValues is how many values of μ the paper's 2D runs take: from 3, halving, down to 1e-4.
const muValues = 15

// drawPaths runs each variant on 2D-BG, and draws every iterate or only the last at each μ. The cross in each panel is
// the solution.
func drawPaths(ctx context.Context, variants []variant, onlyLast bool) (figure, error) {
	p := dense.Bilinear2D()
	plane := solveplot.NewPlane(ctx, p)
	f := figure{Figure: chart.Figure{Columns: 4}, table: [][]string{slices.Concat([]string{"run"}, resultColumns)}}
	for _, v := range variants {
		var trace solveplot.Trace
		r, err := v.solve(ctx, p, func(s *dense.Settings) {
			s.MaxIterations = 1000
			s.Callback = func(it dense.Iterate) bool { return onlyLast && it.Iteration%s.Rounds != 0 || trace.Record(it) }
		})
		if err != nil {
			return f, err
		}
		title := chart.MethodName(v.name)
		if r.crossed {
			title += fmt.Sprintf(": crossed in round %d", r.Iterations)
		}
		f.Charts = append(f.Charts, plane.Draw(title, p.Solution, trace))
		f.table = append(f.table, slices.Concat([]string{v.name}, r.cells()))
	}
	return f, nil
}

func trajectories(ctx context.Context, _ int) (figure, error) {
	paths := []variant{{"ACVI, K = 20", dense.ACVI, func(s *dense.Settings) { s.MaxIterations = muValues * s.Rounds }}}
	for _, rounds := range []int{20, 10, 5} {
		paths = append(paths, variant{fmt.Sprintf("I-ACVI, K = %d, ℓ = 2", rounds), dense.IACVI, func(s *dense.Settings) {
			s.Rounds, s.Inner, s.MaxIterations = rounds, 2, muValues*rounds
		}})
	}
	return drawPaths(ctx, paths, true)
}

func barriers(ctx context.Context, _ int) (figure, error) {
	var paths []variant
	for _, barrier := range []dense.Barrier{dense.LogBarrier, dense.ExtendedBarrier} {
		for _, pair := range []struct{ step, c float64 }{{0.3, 10}, {0.4, 1}, {0.5, 0.2}, {0.6, 0}} {
			title := fmt.Sprintf("%s, step %g", barrier, pair.step)
			if barrier == dense.ExtendedBarrier {
				title += fmt.Sprintf(", c = %g", pair.c)
			}
			paths = append(paths, variant{title, dense.IACVI, func(s *dense.Settings) {
				s.Barrier, s.Step, s.BarrierC, s.MaxIterations = barrier, pair.step, pair.c, muValues*s.Rounds
			}})
		}
	}
	return drawPaths(ctx, paths, false)
}

func baselines(ctx context.Context, _ int) (figure, error) {
	return drawPaths(ctx, variantsOf(
		dense.PIACVI, dense.GDA, dense.EG, dense.OGDA, dense.Lookahead, dense.ProximalPoint, dense.MirrorDescent, dense.MirrorProx,
	), false)
}

func innerSteps(ctx context.Context, _ int) (figure, error) {
	var paths []variant
	for _, inner := range []int{1, 4, 10, 100} {
		paths = append(paths, variant{fmt.Sprintf("PI-ACVI, ℓ = %d", inner), dense.PIACVI, func(s *dense.Settings) {
			s.Inner, s.Step, s.MaxIterations = inner, 0.2, 150
		}})
	}
	return drawPaths(ctx, paths, false)
}
