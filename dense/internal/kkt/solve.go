package kkt

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/acvi-project/acvi/dense/internal/linalg"
)

// Point is a candidate answer X with the multipliers W of the rows of G.
type Point struct {
	X, W []float64
	// Warm marks a start that is likely to have nearly the right active set.
	Warm bool
}

// Stage names the part of the method that produced a candidate.
type Stage string

// The stages, in the order in which they are tried.
const (
	Rounds      Stage = "rounds"
	ActiveSet   Stage = "active-set polish"
	CentralPath Stage = "central-path polish"
)

// Monitor connects a solve to the caller, who alone can judge a point on the original data.
type Monitor struct {
	// Step is called after each round or Newton step, with a function that returns the iterate. False ends the solve.
	Step func(iterate func() Point) bool
	// Offer is given each candidate, and whether it solves the scaled problem up to rounding. True ends the solve.
	Offer func(candidate Point, stage Stage, exact bool) bool
	// Satisfied is asked before the last resorts. True says that some candidate will do, and ends the solve.
	Satisfied func() bool
	// Diagnose asks for a proof that there is no solution, should none be found.
	Diagnose bool
}

// run is one call of Solve. Each of its stages reports whether the solve is over.
type run struct {
	*system
	Monitor
	ctx        context.Context
	proof      Proof
	triedEmpty bool // whether provedEmpty has searched
}

// Solve offers candidates until the monitor takes one, or until it has no more. It overwrites the matrices of p. Its
// only error is for a problem that is too large.
func Solve(ctx context.Context, p Problem, start Point, monitor Monitor) (Proof, error) {
	if p.tall() && byFewRows(ctx, p, start, monitor) {
		return Proof{}, nil
	}
	return solve(ctx, p, start, monitor)
}

func solve(ctx context.Context, p Problem, start Point, monitor Monitor) (Proof, error) {
	s, err := newSystem(p)
	if err != nil {
		return Proof{}, err
	}
	u := make([]float64, s.size)
	copy(u[:s.n], start.X)
	copy(u[s.n:], start.W)
	floats.Div(u, s.scale)
	r := &run{system: s, Monitor: monitor, ctx: ctx}
	if start.Warm && r.fromWarmStart(u) || r.byRounds(u) {
		return r.proof, nil
	}
	near, far := s.reaches(u)
	for _, reach := range []float64{near, far, near / 1e3} {
		if r.byCentralPath(reach) || r.Satisfied() || reach == near && r.Diagnose && (r.provedEmpty() || r.provedNoSolution()) {
			break
		}
	}
	return r.proof, nil
}

// offerPolished polishes z = y + λ, with at most the given number of pivots, and offers the result.
func (r *run) offerPolished(z []float64, pivots int, stage Stage) (over bool) {
	polished, exact := r.polish(r.ctx, z, pivots)
	return r.Offer(r.point(polished), stage, exact)
}

// fromWarmStart polishes at once.
func (r *run) fromWarmStart(u []float64) (over bool) {
	z := make([]float64, r.size)
	r.operator(z, u)
	for i, h := range z {
		if z[i] = u[i]; u[i] <= r.lower[i] || u[i] >= r.upper[i] {
			z[i] -= h
		}
	}
	return r.offerPolished(z, 100+int(r.factorCost), ActiveSet)
}

// byRounds runs P-ACVI from u, where it leaves the last iterate, and polishes each time the number of rounds has
// quadrupled. It gives up before it has cost as much as the central path would.
func (r *run) byRounds(u []float64) (over bool) {
	p := r.newRounds(u)
	if p == nil {
		return false
	}
	iterate := func() Point { return r.point(p.next) }
	const negligibleWork = 2e5
	done, first, reach := 0, 25+int(0.4*r.factorCost), math.Inf(1)
	for _, until := range []int{first, 4 * first, 16 * first} {
		if done > 0 && float64(until) > max(10*r.factorCost, negligibleWork/r.solveWork) {
			break
		}
		for ; done < until; done++ {
			if p.step(); !linalg.Finite(p.z) {
				return false
			}
			if !r.Step(iterate) {
				r.Offer(iterate(), Rounds, false)
				return true
			}
		}
		r.Offer(iterate(), Rounds, false)
		for i, z := range p.next {
			u[i] = r.clip(i, z)
		}
		// Multipliers that keep growing are the mark of an empty set, on which the later stages are at their slowest.
		previous := reach
		if reach = linalg.MaxAbs(u[r.n:]); reach > 3*previous && r.Diagnose && !r.Satisfied() && r.provedEmpty() {
			return true
		}
		if r.offerPolished(p.normal(), 2*until+int(r.factorCost/2), ActiveSet) {
			return true
		}
	}
	return false
}

// byCentralPath takes Newton steps, and polishes whenever μ has fallen far enough to give a new guess of the active set.
// Each polish gets four times the pivots of the last.
func (r *run) byCentralPath(reach float64) (over bool) {
	const mostSteps, patience, mostPivots = 150, 15, 6400
	p := r.newPath(reach)
	iterate := func() Point { return r.point(p.u) }
	polishedAt, pivots := math.Inf(1), 100
	record, recordStep := math.Inf(1), 0 // when μ last halved
	for step := 1; ; step++ {
		moved := p.step()
		if !r.Step(iterate) {
			r.Offer(iterate(), CentralPath, false)
			return true
		}
		mu := p.mu(0)
		if mu < record/2 {
			record, recordStep = mu, step
		}
		z, undecided := p.normal()
		stuck := !moved || step == mostSteps || step > recordStep+patience || mu < 1e-40*reach*reach
		if size := linalg.MaxAbs(p.u); !stuck && (undecided >= 0.02 || mu > min(1e-6*size*size, polishedAt/1e3)) {
			continue
		}
		r.Offer(iterate(), CentralPath, false)
		if over = r.offerPolished(z, pivots+int(r.factorCost), CentralPath); over || stuck || pivots == mostPivots {
			return over
		}
		polishedAt, pivots = mu, 4*pivots
	}
}
