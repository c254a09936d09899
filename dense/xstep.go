package dense

import (
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/acvi-project/acvi/dense/internal/linalg"
	"github.com/acvi-project/acvi/internal/fault"
)

// factorable is an affine operator Mx + q.
type factorable interface {
	// resolvent factors I + M/β, and returns a function that solves with it in place, or false if it is singular.
	resolvent(beta float64) (func(v []float64), bool)
}

// xResidual returns the function that sets g to x + P_c(F(x) + λ)/β − P_c·y − d_c, for target = y − λ/β.
func (s *solver) xResidual(beta float64) func(g, x, target []float64) {
	equalities := newSubspace(s.region)
	return func(g, x, target []float64) {
		s.apply(g, x)
		floats.AddScaledTo(g, target, -1/beta, g)
		equalities.project(g)
		floats.SubTo(g, x, g)
	}
}

// inexactX takes ℓ steps of GDA or EG on the residual, ℓ₀ in the first round.
func (s *solver) inexactX(beta, step float64) func(x, target []float64) {
	residual, g := s.xResidual(beta), make([]float64, s.n)
	players := []int{s.n}
	if s.settings.Alternating {
		players = s.problem.Players
	}
	var ahead []float64
	if s.settings.InnerMethod == EG {
		ahead = make([]float64, s.n)
	}
	steps := s.settings.Warmup
	return func(x, target []float64) {
		for k := 0; k < steps && s.ctx.Err() == nil; k++ {
			from := 0
			for _, size := range players {
				residual(g, x, target)
				if ahead != nil {
					floats.AddScaledTo(ahead, x, -step, g)
					residual(g, ahead, target)
				}
				linalg.Axpy(x[from:from+size], -step, g[from:from+size])
				from += size
			}
		}
		steps = s.settings.Inner
	}
}

// exactX solves for x. For an affine F it factors once: I + M/β, and the Schur complement of the equalities.
func (s *solver) exactX(beta float64) (func(x, target []float64), error) {
	f, ok := s.problem.F.(factorable)
	if !ok {
		return s.convergedX(beta), nil
	}
	errSingular := fault.Input("the x step cannot be factored for β = %v, as M is not monotone or is too large; use a larger β, or %s", beta, PIACVI)
	resolve, ok := f.resolvent(beta)
	if !ok {
		return nil, errSingular
	}
	q := s.operatorAt(make([]float64, s.n))

	rows, offsets := newSubspace(s.region).normals(s.n)
	responses, nu := make([][]float64, len(rows)), make([]float64, len(rows)) // of x to each multiplier
	var schur *linalg.LU
	if len(rows) > 0 {
		complement := mat.NewDense(len(rows), len(rows), nil)
		for j, row := range rows {
			responses[j] = slices.Clone(row)
			resolve(responses[j])
			for i := range rows {
				complement.Set(i, j, linalg.Dot(rows[i], responses[j]))
			}
		}
		if schur, ok = linalg.Factor(complement); !ok {
			return nil, errSingular
		}
	}
	return func(x, target []float64) {
		s.calls++
		floats.AddScaledTo(x, target, -1/beta, q)
		if resolve(x); schur == nil {
			return
		}
		for i, row := range rows {
			nu[i] = offsets[i] - linalg.Dot(row, x)
		}
		schur.Solve(nu)
		for j, response := range responses {
			linalg.Axpy(x, nu[j], response)
		}
	}, nil
}

// convergedX solves for x with a general F, by EG with a backtracked step until rounding stops it. The residual is
// strongly monotone, so the rate is linear.
func (s *solver) convergedX(beta float64) func(x, target []float64) {
	const mostSteps = 10_000
	residual := s.xResidual(beta)
	g, ahead, gAhead := make([]float64, s.n), make([]float64, s.n), make([]float64, s.n)
	return func(x, target []float64) {
		step := 0.5
		residual(g, x, target)
		for k := 0; k < mostSteps && s.ctx.Err() == nil && linalg.Norm(g) > 1e-13*(linalg.Norm(x)+linalg.Norm(target)); k++ {
			floats.AddScaledTo(ahead, x, -step, g)
			residual(gAhead, ahead, target)
			if !(linalg.Distance(g, gAhead) <= 0.8*linalg.Norm(g)) {
				step /= 2
				continue
			}
			linalg.Axpy(x, -step, gAhead)
			residual(g, x, target)
		}
	}
}
