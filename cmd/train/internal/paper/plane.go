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

// path is one panel of a 2D figure.
type path struct {
	title  string
	method dense.Method
	every  int // draw only the iterations that are multiples of this
	change func(*dense.Settings)
}

// drawPaths runs each path on 2D-BG. The cross in each panel is the solution.
func drawPaths(ctx context.Context, paths []path) (figure, error) {
	p := dense.Bilinear2D()
	plane := solveplot.NewPlane(ctx, p)
	f := figure{Figure: chart.Figure{Columns: 4}, table: [][]string{slices.Concat([]string{"run"}, resultColumns)}}
	for _, path := range paths {
		var trace solveplot.Trace
		result, crossed, err := solve(ctx, p, path.method, func(s *dense.Settings) {
			path.change(s)
			s.Callback = func(it dense.Iterate) bool { return it.Iteration%path.every != 0 || trace.Record(it) }
		})
		if err != nil {
			return f, err
		}
		title := chart.MethodName(path.title)
		if crossed {
			title += fmt.Sprintf(": crossed in round %d", result.Iterations)
		}
		f.Charts = append(f.Charts, plane.Draw(title, p.Solution, trace.Paths()...))
		f.table = append(f.table, slices.Concat([]string{path.title}, resultCells(result, crossed, 0)))
	}
	return f, nil
}

// trajectories shows the last iterate at each μ.
func trajectories(ctx context.Context, _ int) (figure, error) {
	paths := []path{{"ACVI, K = 20", dense.ACVI, 20, func(s *dense.Settings) { s.MaxIterations = muValues * s.Rounds }}}
	for _, rounds := range []int{20, 10, 5} {
		paths = append(paths, path{fmt.Sprintf("I-ACVI, K = %d, ℓ = 2", rounds), dense.IACVI, rounds, func(s *dense.Settings) {
			s.Rounds, s.Inner, s.MaxIterations = rounds, 2, muValues*rounds
		}})
	}
	return drawPaths(ctx, paths)
}

func barriers(ctx context.Context, _ int) (figure, error) {
	var paths []path
	for _, barrier := range []dense.Barrier{dense.LogBarrier, dense.ExtendedBarrier} {
		for _, pair := range []struct{ step, c float64 }{{0.3, 10}, {0.4, 1}, {0.5, 0.2}, {0.6, 0}} {
			title := fmt.Sprintf("%s, step %g", barrier, pair.step)
			if barrier == dense.ExtendedBarrier {
				title += fmt.Sprintf(", c = %g", pair.c)
			}
			paths = append(paths, path{title, dense.IACVI, 1, func(s *dense.Settings) {
				s.Barrier, s.Step, s.BarrierC, s.MaxIterations = barrier, pair.step, pair.c, muValues*s.Rounds
			}})
		}
	}
	return drawPaths(ctx, paths)
}

func baselines(ctx context.Context, _ int) (figure, error) {
	var paths []path
	for _, method := range []dense.Method{
		dense.PIACVI, dense.GDA, dense.EG, dense.OGDA, dense.Lookahead, dense.ProximalPoint, dense.MirrorDescent, dense.MirrorProx,
	} {
		paths = append(paths, path{string(method), method, 1, func(s *dense.Settings) { s.MaxIterations = 1000 }})
	}
	return drawPaths(ctx, paths)
}

func innerSteps(ctx context.Context, _ int) (figure, error) {
	var paths []path
	for _, inner := range []int{1, 4, 10, 100} {
		paths = append(paths, path{fmt.Sprintf("PI-ACVI, ℓ = %d", inner), dense.PIACVI, 1, func(s *dense.Settings) {
			s.Inner, s.Step, s.MaxIterations = inner, 0.2, 150
		}})
	}
	return drawPaths(ctx, paths)
}
