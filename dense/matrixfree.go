package dense

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/acvi-project/acvi/dense/internal/halpern"
	"github.com/acvi-project/acvi/dense/internal/kkt"
	"github.com/acvi-project/acvi/dense/internal/linalg"
)

// matrixFree is Auto for any operator and any set: adaptive PI-ACVI, and for a moderate size a Newton polish each time
// the number of rounds has quadrupled.
func (s *solver) matrixFree() error {
	if err := s.prepareStart(); err != nil {
		return err
	}
	a, err := s.newAdaptive()
	if err != nil {
		return err
	}
	polishAt := 20 + s.n/4
	for err == nil && s.proceed(func() Iterate { return Iterate{X: a.y} }) {
		if s.iterations%10 == 0 && s.settings.TargetError == 0 {
			c := s.offer(s.checkNearest(a.y, string(kkt.Rounds)))
			if s.n <= mostPolished && (c.passes() || s.iterations >= polishAt) {
				s.newtonPolish(c)
				polishAt *= 4
			}
			if s.best.passes() {
				return nil
			}
		}
		s.iterations++
		err = a.round()
	}
	if err == nil {
		s.offer(s.checkNearest(a.y, string(kkt.Rounds)))
	}
	return err
}

// adaptive is PI-ACVI with β kept above the local Lipschitz constant of F. The x step is then a contraction, which
// needs no step size and shows when it has converged. Its state is z = y + λ/β.
type adaptive struct {
	*solver
	equalities *subspace
	anchor     *halpern.Anchor
	beta       float64
	steepest   float64 // the largest slope of F seen since the last restart

	x, f, y, z              []float64 // f is F(x)
	trial, next             []float64
	restartY, restartLambda []float64 // at the last restart
}

func (s *solver) newAdaptive() (*adaptive, error) {
	a := &adaptive{solver: s, equalities: newSubspace(s.region), beta: 2 * s.slope(), y: slices.Clone(s.start)}
	if err := s.project(s.ctx, a.y); err != nil {
		return nil, err
	}
	a.x, a.z, a.restartY, a.anchor = slices.Clone(a.y), slices.Clone(a.y), slices.Clone(a.y), halpern.New(a.y)
	a.f, a.trial, a.next, a.restartLambda = make([]float64, s.n), make([]float64, s.n), make([]float64, s.n), make([]float64, s.n)
	a.evaluate()
	return a, nil
}

// evaluate sets f to F(x). Where F is not finite outside the inequalities, it continues F by its value at the nearest
// point inside, which changes no solution.
func (a *adaptive) evaluate() {
	if a.apply(a.f, a.x); !linalg.Finite(a.f) {
		copy(a.trial, a.x)
		if a.projectOnInequalities(a.ctx, a.trial) == nil {
			a.apply(a.f, a.trial)
		}
	}
}

func (a *adaptive) round() error {
	if !a.solveX() {
		if a.beta > 1e200 {
			return errRunaway
		}
		a.restart(2 * a.beta)
		copy(a.x, a.y)
		a.evaluate()
		return nil
	}
	for i, x := range a.x {
		a.next[i] = a.z[i] + x - a.y[i]
	}
	due := a.anchor.Advance(a.z, a.next, linalg.Distance(a.x, a.y), 1.8)
	if a.runaway(a.z) {
		return errRunaway
	}
	copy(a.y, a.z)
	if err := a.projectOnInequalities(a.ctx, a.y); err != nil {
		return err
	}
	if linalg.Norm(a.y) > 1e13*(1+linalg.Norm(a.start)) { // a steady drift, which rounding would stop short of runaway
		return errRunaway
	}
	if due {
		a.restart(a.balancedBeta())
	}
	return nil
}

// solveX iterates x ← Π₌(y − (λ + F(x))/β) until x moves little beside its distance from y. It returns false if that
// does not contract.
func (a *adaptive) solveX() bool {
	last := math.Inf(1)
	for {
		for i, y := range a.y {
			a.trial[i] = 2*y - a.z[i] - a.f[i]/a.beta
		}
		a.equalities.project(a.trial)
		move := linalg.Distance(a.trial, a.x)
		if move <= 1e-14*(linalg.Norm(a.x)+linalg.Norm(a.f)/a.beta) && !math.IsInf(move, 1) {
			return true
		}
		if !(move < 0.7*last) {
			return false
		}
		a.steepest, last = max(a.steepest, a.beta*move/last), move
		a.x, a.trial = a.trial, a.x
		if a.evaluate(); move <= 0.1*linalg.Distance(a.x, a.y) {
			return linalg.Finite(a.f)
		}
	}
}

// balancedBeta moves β towards ‖Δλ‖/‖Δy‖ over the last period, but not below twice the slope of F.
func (a *adaptive) balancedBeta() float64 {
	for i, y := range a.y {
		a.trial[i] = a.beta * (a.z[i] - y)
	}
	ratio := linalg.Distance(a.trial, a.restartLambda) / linalg.Distance(a.y, a.restartY) / a.beta
	if math.IsNaN(ratio) {
		return a.beta
	}
	return max(a.beta*math.Sqrt(min(max(ratio, 1.0/16), 16)), 2*a.steepest)
}

// restart anchors at the current y and λ, with a new β.
func (a *adaptive) restart(beta float64) {
	copy(a.restartY, a.y)
	for i, y := range a.y {
		a.restartLambda[i] = a.beta * (a.z[i] - y)
	}
	a.beta, a.steepest = beta, 0
	floats.AddScaledTo(a.z, a.y, 1/beta, a.restartLambda)
	a.anchor.Restart(a.z)
}
