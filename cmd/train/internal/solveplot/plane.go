package solveplot

import (
	"context"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/acvi-project/acvi/dense"
	"github.com/acvi-project/acvi/internal/chart"
)

// Plane is the background of a problem in two variables: its feasible set and its central path.
type Plane struct {
	sides   []halfPlane
	central []chart.XY
}

// halfPlane is a·x + b·y ≤ c.
type halfPlane struct{ a, b, c float64 }

// NewPlane takes a valid problem in two variables. It does not draw smooth constraints that are given as functions.
func NewPlane(ctx context.Context, p dense.Problem) *Plane {
	return &Plane{sides(p.Set), centralPath(ctx, p)}
}

func sides(set dense.Set) []halfPlane {
	var all []halfPlane
	both := func(a, b, c float64) { all = append(all, halfPlane{a, b, c}, halfPlane{-a, -b, -c}) }
	// covers returns 1 for each variable in x[from:to], and 0 for the other.
	covers := func(from, to int) (a, b float64) { return float64(1 - from), float64(1 - to%2) }
	if n := len(set.Lower); n > 0 {
		all = append(all, halfPlane{-1, 0, -set.Lower[0]}, halfPlane{0, -1, -set.Lower[n-1]})
	}
	if n := len(set.Upper); n > 0 {
		all = append(all, halfPlane{1, 0, set.Upper[0]}, halfPlane{0, 1, set.Upper[n-1]})
	}
	all = append(all, rowsOf(set.A, set.SparseA, set.B)...)
	for _, row := range rowsOf(set.C, set.SparseC, set.D) {
		both(row.a, row.b, row.c)
	}
	for _, simplex := range set.Simplices {
		a, b := covers(simplex.From, simplex.To)
		both(a, b, simplex.Total)
		all = append(all, halfPlane{-a, 0, 0}, halfPlane{0, -b, 0})
	}
	for _, ball := range set.L1Balls {
		a, b := covers(ball.From, ball.To)
		all = append(all, halfPlane{a, b, ball.Radius}, halfPlane{-a, b, ball.Radius}, halfPlane{a, -b, ball.Radius}, halfPlane{-a, -b, ball.Radius})
	}
	for _, ball := range set.L2Balls {
		a, b := covers(ball.From, ball.To)
		for degrees := 0.0; degrees < 360; degrees += 3 {
			sin, cos := math.Sincos(degrees * math.Pi / 180)
			all = append(all, halfPlane{a * cos, b * sin, ball.Radius})
		}
	}
	return all
}

// rowsOf returns the rows of a matrix in either form, with their right-hand sides.
func rowsOf(full *mat.Dense, sparse *dense.Sparse, rhs []float64) []halfPlane {
	times := dense.Affine{M: full}.Apply
	if sparse != nil {
		times = dense.SparseAffine{M: sparse}.Apply
	}
	a, b, rows := make([]float64, len(rhs)), make([]float64, len(rhs)), make([]halfPlane, len(rhs))
	times(a, []float64{1, 0})
	times(b, []float64{0, 1})
	for i, c := range rhs {
		rows[i] = halfPlane{a[i], b[i], c}
	}
	return rows
}

// centralPath runs exact ACVI to convergence at each μ. A set with no barrier has no path.
func centralPath(ctx context.Context, p dense.Problem) (path []chart.XY) {
	const rounds, values = 200, 70
	settings := dense.Settings{Method: dense.ACVI, Rounds: rounds, MaxIterations: 1, Tolerance: math.SmallestNonzeroFloat64}
	var mu float64
	settings.Callback = func(it dense.Iterate) bool {
		if mu = it.Mu; it.Iteration > 0 && it.Iteration%rounds == 0 {
			path = append(path, chart.XY{X: it.Y[0], Y: it.Y[1]})
		}
		return true
	}
	if _, err := dense.Solve(ctx, p, settings); err != nil {
		return nil
	}
	settings.Mu, settings.MaxIterations = 4*mu, rounds*values // from well before the default first μ
	if _, err := dense.Solve(ctx, p, settings); err != nil {
		return nil
	}
	return path
}

// paths returns the trajectory of x, and that of y if the method has one.
func (t Trace) paths() []chart.Series {
	x, y := chart.Series{Label: "x"}, chart.Series{Label: "y", Style: 1}
	for _, s := range t {
		x.Points = append(x.Points, chart.At(s.X[0], s.X[1]))
		if s.Y != nil {
			y.Points = append(y.Points, chart.At(s.Y[0], s.Y[1]))
		}
	}
	if y.Points == nil {
		return []chart.Series{x}
	}
	return []chart.Series{x, y}
}

// Draw returns the trajectories of a trace over the background, with a ring at their start and a cross at end.
func (pl *Plane) Draw(title string, end []float64, trace Trace) chart.Chart {
	goal, paths := chart.XY{X: end[0], Y: end[1]}, trace.paths()
	seen := append([]chart.XY{goal}, pl.central...)
	for _, path := range paths {
		for _, point := range path.Points {
			seen = append(seen, chart.XY{X: point.X, Y: point.Y})
		}
	}
	// Show a set whole, unless it is unbounded or far larger than the trajectories.
	wide := around(seen, 5)
	if set := pl.clip(wide); len(set) > 0 && strictlyWithin(set, wide) {
		seen = append(seen, set...)
	}
	view := around(seen, 0.1)
	return chart.Chart{Title: title, XLabel: "x₁", YLabel: "x₂", Series: paths, Plane: &chart.Plane{
		Min: view[0], Max: view[2], Region: pl.clip(view), Guide: pl.central, GuideLabel: "Central path", Goal: goal,
	}}
}

// extent is the bounding box of the points that are small enough to be drawn.
func extent(points []chart.XY) (left, right, bottom, top float64) {
	left, right, bottom, top = math.Inf(1), math.Inf(-1), math.Inf(1), math.Inf(-1)
	for _, p := range points {
		if math.Hypot(p.X, p.Y) < 1e100 {
			left, right, bottom, top = min(left, p.X), max(right, p.X), min(bottom, p.Y), max(top, p.Y)
		}
	}
	if left > right {
		return 0, 0, 0, 0
	}
	return left, right, bottom, top
}

// around returns the corners of the bounding box, grown on each side by a share of its larger extent.
func around(points []chart.XY, share float64) []chart.XY {
	left, right, bottom, top := extent(points)
	margin := share * max(right-left, top-bottom)
	if margin <= 1e-9*max(-left, right, -bottom, top) {
		margin = share * max(1, -left, right, -bottom, top)
	}
	left, right, bottom, top = left-margin, right+margin, bottom-margin, top+margin
	return []chart.XY{{X: left, Y: bottom}, {X: right, Y: bottom}, {X: right, Y: top}, {X: left, Y: top}}
}

func strictlyWithin(points, box []chart.XY) bool {
	left, right, bottom, top := extent(points)
	return left > box[0].X && bottom > box[0].Y && right < box[2].X && top < box[2].Y
}

// clip cuts a convex polygon down to the feasible set, by the algorithm of Sutherland and Hodgman.
func (pl *Plane) clip(polygon []chart.XY) []chart.XY {
	for _, side := range pl.sides {
		excess := func(p chart.XY) float64 { // the slack keeps the line between an equality's two sides
			return side.a*p.X + side.b*p.Y - side.c - 1e-9*(math.Abs(side.a*p.X)+math.Abs(side.b*p.Y)+math.Abs(side.a)+math.Abs(side.b))
		}
		var kept []chart.XY
		for i, from := range polygon {
			to := polygon[(i+1)%len(polygon)]
			if excess(from) <= 0 {
				kept = append(kept, from)
			}
			if (excess(from) <= 0) != (excess(to) <= 0) {
				t := excess(from) / (excess(from) - excess(to))
				kept = append(kept, chart.XY{X: from.X + t*(to.X-from.X), Y: from.Y + t*(to.Y-from.Y)})
			}
		}
		polygon = kept
	}
	return polygon
}
