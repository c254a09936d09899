package dense

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/acvi-project/acvi/dense/internal/kkt"
	"github.com/acvi-project/acvi/dense/internal/linalg"
	"github.com/acvi-project/acvi/dense/internal/sparse"
)

// mostPolished is the most variables for which matrixFree builds a Jacobian.
const mostPolished = 500

// newtonPolish runs Josephy's Newton method from c: it solves the problem with F and the curved constraints linearised,
// and the curvature of those constraints added to the Jacobian. It offers each point, and stops once they stop improving.
func (s *solver) newtonPolish(c candidate) {
	const mostSteps, patience = 30, 3
	best, misses := c.excess, 0
	for range mostSteps {
		x := s.newtonStep(c.x)
		if x == nil {
			return
		}
		c = s.checkNearest(x, "Newton polish")
		if c = s.offer(c); c.excess < best/2 {
			best, misses = c.excess, 0
		} else if misses++; misses == patience || s.best.passes() {
			return
		}
	}
}

func (s *solver) newtonStep(x []float64) (next []float64) {
	model := Affine{M: mat.NewDense(s.n, s.n, nil), Q: make([]float64, s.n)}
	s.apply(model.Q, x)
	if f, ok := s.problem.F.(affine); ok {
		f.m.Entries(model.M.Set)
	} else {
		s.addJacobian(model.M, 1, s.apply, x)
	}
	multipliers, curved := s.multipliers(s.ctx, x, model.Q), s.curved()
	for _, a := range multipliers {
		if a.label > 0 {
			s.addJacobian(model.M, a.value, gradientOf(curved[a.label-1]), x)
		}
	}
	for i := range model.Q {
		model.Q[i] -= linalg.Dot(model.M.RawRowView(i), x)
	}
	if !linalg.Finite(model.Q) {
		return nil
	}

	p := s.linearProgram(affine{sparse.FromDense(model.M), model.Q}, s.tangents(x), x, multipliers)
	p.start.Warm = true
	_, _ = kkt.Solve(s.ctx, p.Problem, p.start, kkt.Monitor{ // a step that fails leaves next nil
		Step: func(func() kkt.Point) bool { return s.ctx.Err() == nil },
		Offer: func(point kkt.Point, _ kkt.Stage, exact bool) bool {
			if exact {
				next = point.X[:s.n]
			}
			return exact
		},
		Satisfied: func() bool { return false },
	})
	return next
}

func gradientOf(phi Constraint) Func {
	return func(dst, x []float64) {
		clear(dst)
		phi(dst, x)
	}
}

// addJacobian adds weight times the Jacobian of f at x to a, by forward differences that step away from an upper bound.
func (r *region) addJacobian(a *mat.Dense, weight float64, f Func, x []float64) {
	base, shifted, probe := make([]float64, r.n), make([]float64, r.n), slices.Clone(x)
	f(base, x)
	size := cmp.Or(linalg.MaxAbs(x), 1)
	for j, xj := range x {
		h := 1e-7 * max(math.Abs(xj), size/10)
		if xj+h > r.upper[j] {
			h = -h
		}
		probe[j] = xj + h
		f(shifted, probe)
		h, probe[j] = probe[j]-xj, xj
		for i := range shifted {
			a.Set(i, j, a.At(i, j)+weight*(shifted[i]-base[i])/h)
		}
	}
}
