package dense

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/acvi-project/acvi/dense/internal/kkt"
	"github.com/acvi-project/acvi/dense/internal/linalg"
	"github.com/acvi-project/acvi/dense/internal/sparse"
	"github.com/acvi-project/acvi/internal/fault"
)

// Game is a two-player zero-sum game. The row player maximises rowᵀ·Payoffs·column and the column player minimises it.
// As an Operator it acts on x = (row, column).
type Game struct{ Payoffs *mat.Dense }

// Problem returns the search for an equilibrium in mixed strategies. Its gap is the sum of what the two players could
// gain by deviating.
func (g Game) Problem() Problem {
	if linalg.Rows(g.Payoffs) == 0 {
		return Problem{F: g}
	}
	m, n := g.Payoffs.Dims()
	return Problem{Dim: m + n, F: g, Players: []int{m, n}, Set: Set{Simplices: []Simplex{{0, m, 1}, {m, m + n, 1}}}}
}

// checked returns the number of variables, or what is wrong with the payoffs.
func (g Game) checked() (n int, err error) {
	if linalg.Rows(g.Payoffs) == 0 {
		return 0, fault.Input("the game has no payoffs")
	}
	rows, columns := g.Payoffs.Dims()
	if min(rows, columns) > MaxFactored {
		return 0, errOrder(min(rows, columns))
	}
	for i := range rows {
		if j := firstNonFinite(g.Payoffs.RawRowView(i)); j >= 0 {
			return 0, notFinite("the payoffs", i, j, g.Payoffs.At(i, j))
		}
	}
	return rows + columns, nil
}

// fits reports whether x has one entry for each strategy.
func (g Game) fits(x []float64) bool {
	m := linalg.Rows(g.Payoffs)
	return m > 0 && len(x) == m+g.Payoffs.RawMatrix().Cols
}

// Apply sets dst to (−Payoffs·column, Payoffsᵀ·row), or to NaN if the lengths do not fit.
func (g Game) Apply(dst, x []float64) {
	if !g.fits(dst) || !g.fits(x) {
		undefined(dst)
		return
	}
	m := linalg.Rows(g.Payoffs)
	clear(dst[m:])
	for i, weight := range x[:m] {
		payoffs := g.Payoffs.RawRowView(i)
		dst[i] = -linalg.Dot(payoffs, x[m:])
		linalg.Axpy(dst[m:], weight, payoffs)
	}
}

func (g Game) addTerms(dst, x []float64) {
	m := linalg.Rows(g.Payoffs)
	for i, weight := range x[:m] {
		payoffs := sparse.Vector{Value: g.Payoffs.RawRowView(i)}
		dst[i] += payoffs.AbsDot(x[m:])
		payoffs.AbsAddTo(dst[m:], weight)
	}
}

// Outcome splits the X of a Result into the two strategies, and returns the row player's expected payoff. For an x of
// another length it returns no strategies and NaN.
func (g Game) Outcome(x []float64) (row, column []float64, value float64) {
	if !g.fits(x) {
		return nil, nil, math.NaN()
	}
	m := linalg.Rows(g.Payoffs)
	row, column = x[:m:m], x[m:]
	for i, weight := range row {
		value += weight * linalg.Dot(g.Payoffs.RawRowView(i), column)
	}
	return row, column, value
}

// spread returns the difference between the largest and the smallest payoff.
func (g Game) spread() float64 { return mat.Max(g.Payoffs) - mat.Min(g.Payoffs) }

// centre returns a guess at the value and at the size of the payoffs that matter, from the best guarantees of pure
// strategies, between which the value lies.
func (g Game) centre() (shift, unit float64) {
	maximin, columnMax := math.Inf(-1), slices.Clone(g.Payoffs.RawRowView(0))
	for i := range linalg.Rows(g.Payoffs) {
		row := g.Payoffs.RawRowView(i)
		maximin = max(maximin, floats.Min(row))
		for j, v := range row {
			columnMax[j] = max(columnMax[j], v)
		}
	}
	minimax := floats.Min(columnMax)
	return maximin/2 + minimax/2, minimax/2 - maximin/2
}

// robustCentre is centre by medians, which a few huge payoffs for forbidden moves do not sway.
func (g Game) robustCentre() (shift, unit float64) {
	values := mat.DenseCopyOf(g.Payoffs).RawMatrix().Data
	slices.Sort(values)
	shift = values[len(values)/2]
	return shift, max(shift-values[len(values)/4], values[3*len(values)/4]-shift)
}

// program poses the game for the player with fewer strategies: minimise v with Losses·y ≤ v on the simplex. The
// multipliers are the other player's strategy, so the operator that package kkt builds is again that of the game.
// A shift changes no strategy, and one near the value removes the dominant direction from the matrix.
func (g Game) program(start []float64, shift, unit float64) program {
	m, n := g.Payoffs.Dims()
	short, long, transposed := n, m, m < n
	if transposed {
		short, long = m, n
	}
	split := func(x []float64) (own, other []float64) {
		if transposed {
			return x[:m], x[m:]
		}
		return x[m:], x[:m]
	}

	unit = math.Ldexp(1, math.Ilogb(unit))
	rows := linalg.NewDense(long+1, short+1)
	for i := range m {
		for j, payoff := range g.Payoffs.RawRowView(i) {
			if transposed {
				rows.Set(j, i, (shift-payoff)/unit)
			} else {
				rows.Set(i, j, (payoff-shift)/unit)
			}
		}
	}
	for i := range long {
		rows.Set(i, short, -1)
	}
	for j := range short {
		rows.Set(long, j, 1)
	}
	p := kkt.Problem{
		Q: make([]float64, short+1), G: sparse.FromDense(rows), H: make([]float64, long+1), Inequalities: long,
		Lower: make([]float64, short+1), Upper: filled(short+1, math.Inf(1)),
	}
	p.Q[short], p.H[long], p.Lower[short] = 1, 1, math.Inf(-1)

	own, other := split(start)
	value := 0.0
	for i, weight := range other {
		value += weight * linalg.Dot(rows.RawRowView(i)[:short], own)
	}
	first := kkt.Point{X: slices.Concat(own, []float64{value}), W: slices.Concat(other, []float64{-value})}
	return program{Problem: p, start: first, answer: func(point kkt.Point) ([]float64, []multiplier) {
		x := make([]float64, m+n)
		own, other := split(x)
		asStrategy(own, point.X[:short])
		asStrategy(other, point.W[:long])
		return x, nil
	}}
}

// asStrategy scales non-negative weights to sum 1. Unlike a projection, that keeps zeros zero.
func asStrategy(dst, weights []float64) {
	sum := floats.Sum(weights)
	for i, weight := range weights {
		if dst[i] = weight / sum; !(sum > 0) {
			dst[i] = 1 / float64(len(dst))
		}
	}
}

// resolvent eliminates the longer strategy, and factors I + AᵀA/β² for the shorter.
func (g Game) resolvent(beta float64) (func(v []float64), bool) {
	m, n := g.Payoffs.Dims()
	b := new(mat.Dense) // the x step is long − b·short = v_long, short + bᵀ·long = v_short
	if m >= n {
		b.Scale(1/beta, g.Payoffs)
	} else {
		b.Scale(-1/beta, g.Payoffs.T())
	}
	schur := identity(min(m, n))
	linalg.AddGram(schur, b)
	lu, ok := linalg.Factor(schur)
	return func(v []float64) {
		long, short := v[:m], v[m:]
		if m < n {
			long, short = short, long
		}
		for i, weight := range long {
			linalg.Axpy(short, -weight, b.RawRowView(i))
		}
		lu.Solve(short)
		for i := range long {
			long[i] += linalg.Dot(b.RawRowView(i), short)
		}
	}, ok
}
