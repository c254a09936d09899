package kkt

import (
	"math"
	"slices"

	"github.com/acvi-project/acvi/dense/internal/halpern"
)

const (
	// firstBeta suits the equilibrated system, whose rows have norms near 1.
	firstBeta = 0.7
	// unboundedBeta weakens the pull of y on a coordinate without bounds, which needs no splitting. For the
	// multiplier of an equality this makes the x step satisfy it almost exactly.
	unboundedBeta = 1e-4
	// refactorRatio is how far the balanced β must be from the current one to pay for a new factorisation.
	refactorRatio = 4
)

// rounds runs P-ACVI on the system, with one β for x and one for w. Its whole state is z = y + λ/β, as y is the
// projection of z.
type rounds struct {
	*system
	blockBeta [2]float64
	beta      []float64 // for each coordinate
	factor    factor
	z         []float64
	anchor    *halpern.Anchor
	x, y, rhs []float64
	next      []float64 // x + λ/β: the state after a plain round

	restartY, restartLambda []float64 // at the last restart
}

// newRounds starts at u. It returns nil if K + βI is singular, which a monotone problem never is.
func (s *system) newRounds(u []float64) *rounds {
	r := &rounds{system: s, z: slices.Clone(u), next: slices.Clone(u)}
	for _, v := range []*[]float64{&r.beta, &r.x, &r.y, &r.rhs, &r.restartY, &r.restartLambda} {
		*v = make([]float64, s.size)
	}
	copy(r.restartY, u)
	if !r.setBeta([2]float64{firstBeta, firstBeta}) {
		return nil
	}
	// From λ = 0, a row that is far from binding would first throw x as far.
	for i, k := range s.k {
		if s.clip(i, math.Copysign(math.Inf(1), -k)) == u[i] {
			r.z[i], r.restartLambda[i] = u[i]-k/r.beta[i], -k
		}
	}
	r.anchor = halpern.New(r.z)
	return r
}

func (r *rounds) setBeta(blockBeta [2]float64) bool {
	beta := make([]float64, r.size)
	for i := range beta {
		if beta[i] = blockBeta[r.block(i)] * r.weight[i]; r.unbounded(i) {
			beta[i] *= unboundedBeta
		}
	}
	f := r.newFactor(beta, blockBeta[1]/100, nil)
	if f != nil {
		r.blockBeta, r.beta, r.factor = blockBeta, beta, f
	}
	return f != nil
}

// step does one round: (K + β)x = βy − λ − k, then the y and λ steps, over-relaxed and anchored.
func (r *rounds) step() {
	for i, z := range r.z {
		r.y[i] = r.clip(i, z)
		r.rhs[i] = r.beta[i]*(2*r.y[i]-z) - r.k[i]
	}
	r.factor.Solve(r.x, r.rhs)
	squares := 0.0
	for i, x := range r.x {
		move := x - r.y[i]
		r.next[i] = r.z[i] + move
		squares += r.beta[i] * move * move
	}
	if r.anchor.Advance(r.z, r.next, math.Sqrt(squares), 2) {
		r.balance()
		r.anchor.Restart(r.z)
	}
}

// lambda returns λᵢ after the last round.
func (r *rounds) lambda(i int) float64 { return r.beta[i] * (r.next[i] - r.clip(i, r.next[i])) }

// balance moves each block's β towards ‖Δλ‖/‖Δy‖ over the period that just ended, as PDLP does with its primal weight.
func (r *rounds) balance() {
	var dy, dLambda [2]float64
	for i, z := range r.next {
		y, lambda := r.clip(i, z), r.lambda(i)
		if !r.unbounded(i) {
			dy[r.block(i)] += (y - r.restartY[i]) * (y - r.restartY[i])
			dLambda[r.block(i)] += (lambda - r.restartLambda[i]) * (lambda - r.restartLambda[i])
		}
		r.restartY[i], r.restartLambda[i] = y, lambda
	}
	balanced, far := r.blockBeta, false
	for b, beta := range balanced {
		if dy[b] > 0 && dLambda[b] > 0 {
			ratio := math.Sqrt(dLambda[b]/dy[b]) / beta
			far = far || ratio > refactorRatio || ratio < 1.0/refactorRatio
			balanced[b] = min(max(beta*math.Sqrt(min(max(ratio, 1e-3), 1e3)), 1e-6), 1e6)
		}
	}
	if !far || !r.setBeta(balanced) {
		return
	}
	for i := range r.z {
		r.z[i] = r.restartY[i] + r.restartLambda[i]/r.beta[i]
	}
	copy(r.next, r.z)
}

// normal returns y + λ, the form in which the polish takes a point with its active set.
func (r *rounds) normal() []float64 {
	z := make([]float64, r.size)
	for i := range z {
		z[i] = r.clip(i, r.next[i]) + r.lambda(i)
	}
	return z
}
