package kkt

import (
	"context"
	"math"
	"slices"

	"github.com/acvi-project/acvi/dense/internal/linalg"
	"github.com/acvi-project/acvi/dense/internal/sparse"
)

// Proof is what Solve has shown about a problem. The zero value makes no claim: the candidates speak for themselves.
type Proof struct {
	// Empty, if not nil, weighs the rows of G so that no x in the box satisfies their sum.
	Empty []float64
	// NoSolution says that some x satisfies the constraints, but none is a solution.
	NoSolution bool
}

// provedEmpty looks for a contradiction among the constraints, once.
func (r *run) provedEmpty() bool {
	if !r.triedEmpty {
		set := Problem{G: r.g, H: r.k[r.n:], Inequalities: r.inequalities, Lower: r.lower[:r.n], Upper: r.upper[:r.n]}
		r.proof.Empty, r.triedEmpty = contradiction(r.ctx, set), true
		for i := range r.proof.Empty {
			r.proof.Empty[i] *= r.scale[r.n+i]
		}
	}
	return r.proof.Empty != nil
}

// provedNoSolution looks for a contradiction in the signs that H must have. At a solution, Hᵢ(u) ≥ 0 if uᵢ has no upper
// bound, and Hᵢ(u) ≤ 0 if it has no lower one. For a monotone problem the converse holds too: if some u in the box has
// these signs, there is a solution.
func (r *run) provedNoSolution() bool {
	rows := make(sparse.Matrix, r.size) // of K
	r.entries(func(i, j int, value float64) { rows[i].Append(j, value) })
	signs := Problem{Lower: r.lower, Upper: r.upper}
	for i, row := range rows {
		if math.IsInf(r.upper[i], 1) {
			signs.G, signs.H = append(signs.G, row.Times(-1)), append(signs.H, r.k[i])
		}
		if math.IsInf(r.lower[i], -1) {
			signs.G, signs.H = append(signs.G, row), append(signs.H, -r.k[i])
		}
	}
	signs.Inequalities = len(signs.G)
	r.proof.NoSolution = contradiction(r.ctx, signs) != nil
	return r.proof.NoSolution
}

// contradiction returns weights that prove the set of p empty, or nil. They are the multipliers of the linear program
//
//	minimise t ≥ 0 over the box, with Gx − t ≤ H, and −Gx − t ≤ −H for the equalities,
//
// which always has a solution.
func contradiction(ctx context.Context, p Problem) (weights []float64) {
	if len(p.G) == 0 {
		return nil
	}
	n := len(p.Lower)
	least := Problem{Q: make([]float64, n+1), Lower: append(slices.Clip(p.Lower), 0), Upper: append(slices.Clip(p.Upper), math.Inf(1))}
	least.Q[n] = 1
	relax := func(from int, sign float64) {
		for i := from; i < len(p.G); i++ {
			row := p.G[i].Times(sign)
			row.Append(n, -1)
			least.G, least.H = append(least.G, row), append(least.H, sign*p.H[i])
		}
	}
	relax(0, 1)
	relax(p.Inequalities, -1)
	least.Inequalities = len(least.G)

	_, _ = Solve(ctx, least, Point{}, Monitor{ // a program that is too large proves nothing
		Step: func(func() Point) bool { return ctx.Err() == nil },
		Offer: func(candidate Point, _ Stage, exact bool) bool {
			w := candidate.W[:len(p.G)]
			for i, opposite := range candidate.W[len(p.G):] {
				w[p.Inequalities+i] -= opposite
			}
			zeroBelow(w, 1e-15*linalg.MaxAbs(w))
			if excess, _ := p.Excess(w); excess > 0 {
				weights = w
			}
			return exact
		},
		Satisfied: func() bool { return weights != nil },
	})
	return weights
}

// Excess checks a certificate of Farkas. It returns the least of wᵀ(Gx − H) over the box, or 0 unless that is clearly
// positive, and the weight ‖Gᵀw‖₁ that this puts on the bounds.
func (p Problem) Excess(w []float64) (excess, onBounds float64) {
	const rounding = 1e-11
	sum, sizes, terms := make([]float64, len(p.Lower)), make([]float64, len(p.Lower)), 0.0
	for i, row := range p.G {
		row.AddTo(sum, w[i])
		row.AbsAddTo(sizes, w[i])
		excess, terms = excess-w[i]*p.H[i], terms+math.Abs(w[i]*p.H[i])
	}
	floor := 1e-3 * linalg.MaxAbs(sizes)
	for j, slope := range sum {
		bound := p.Lower[j]
		if slope < 0 {
			bound = p.Upper[j]
		}
		if math.Abs(slope) > rounding*(sizes[j]+floor) {
			excess, terms, onBounds = excess+slope*bound, terms+math.Abs(slope*bound), onBounds+math.Abs(slope)
		}
	}
	if !(excess > 1e-13*terms) {
		return 0, 0
	}
	return excess, onBounds
}
