package kkt

import (
	"cmp"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/acvi-project/acvi/dense/internal/linalg"
)

// bound is one finite side of the box, sign·(u[index] − at) = slack > 0, with its multiplier.
type bound struct {
	index         int
	sign, at      float64
	slack, dual   float64
	dSlack, dDual float64
}

// path follows the central path of ACVI's log barrier by Newton steps, with Mehrotra's predictor and corrector. A step
// costs a factorisation, but their number hardly depends on the conditioning, so it takes over when rounds stall.
//
// Redundant or forcing constraints leave the multipliers unbounded, and the barrier would push them so far that their
// rounding drowns the rest. So the path is that of Hᵢ(u) + εᵢuᵢ with εᵢ = μ/(R·max(R, |uᵢ|)): a pull that holds idle
// coordinates near R, and vanishes with μ.
type path struct {
	*system
	u, h, du []float64
	bounds   []bound
	radius   float64 // R
	factor   factor
	d        []float64 // the diagonal of factor

	rhs, residual, correction []float64
}

// reaches returns two guesses at a distance from the origin that covers the solution. The near one trusts u, and the
// part of k that the box does not absorb. The far one also believes loose bounds and right-hand sides.
func (s *system) reaches(u []float64) (near, far float64) {
	for i, k := range s.k {
		near = max(near, math.Abs(u[i]), math.Abs(s.clip(i, -k)))
		for _, size := range []float64{k, s.lower[i], s.upper[i]} {
			if !math.IsInf(size, 0) {
				far = max(far, math.Abs(size))
			}
		}
	}
	near = 10 * cmp.Or(near, far, 1)
	return near, min(max(far, 1e4*near), 1e12*near)
}

// newPath starts well inside the box, at about the distance reach from its bounds.
func (s *system) newPath(reach float64) *path {
	p := &path{system: s, radius: 30 * reach}
	for _, v := range []*[]float64{&p.u, &p.h, &p.du, &p.d, &p.rhs, &p.residual, &p.correction} {
		*v = make([]float64, s.size)
	}
	for i := range p.u {
		margin := min(reach, (s.upper[i]-s.lower[i])/2)
		p.u[i] = min(max(0, s.lower[i]+margin), s.upper[i]-margin)
	}
	s.multiply(p.h, p.u)
	mu := reach * max(reach, linalg.MaxAbs(p.h))
	p.bounds = make([]bound, 0, s.size)
	for i, k := range s.k {
		// A huge cost, or a row that is far from binding, holds its coordinate near the bound all along.
		if at := s.clip(i, math.Copysign(math.Inf(1), -k)); math.Abs(k) > 10*mu/reach && math.Abs(p.u[i]-at) <= reach {
			p.u[i] = at + math.Copysign(min(mu/math.Abs(k), math.Abs(p.u[i]-at)), k)
		}
		u := p.u[i]
		for _, b := range []bound{{index: i, sign: 1, at: s.lower[i]}, {index: i, sign: -1, at: s.upper[i]}} {
			if b.slack = b.sign * (u - b.at); s.lower[i] < s.upper[i] && !math.IsInf(b.slack, 1) {
				b.slack = max(b.slack, 1e-16*math.Abs(u))
				b.dual = mu / b.slack
				p.bounds = append(p.bounds, b)
			}
		}
	}
	return p
}

// mu returns the mean complementarity after a step of the given length.
func (p *path) mu(step float64) float64 {
	sum := 0.0
	for _, b := range p.bounds {
		sum += (b.slack + step*b.dSlack) * (b.dual + step*b.dDual)
	}
	return sum / float64(max(1, len(p.bounds)))
}

// pull returns εᵢ for a given μ.
func (p *path) pull(mu float64, i int) float64 {
	return mu / (p.radius * max(p.radius, math.Abs(p.u[i])))
}

// step returns false when it can make no progress.
func (p *path) step() bool {
	const regularisation = 1e-12
	d, mu, metric := p.d, p.mu(0), p.metric(p.u)
	for i := range d {
		if d[i] = max(regularisation*metric[p.block(i)], p.pull(mu, i)); p.lower[i] == p.upper[i] {
			d[i] = math.Inf(1)
		}
	}
	for i := range p.bounds {
		b := &p.bounds[i]
		d[b.index] += b.dual / b.slack
		b.dSlack, b.dDual = 0, 0
	}
	if p.factor = p.newFactor(d, 1e-5, p.factor); p.factor == nil {
		return false
	}
	p.operator(p.h, p.u)

	target := 0.0
	length := p.direction(0)
	if mu > 0 {
		target = mu * min(1, math.Pow(p.mu(min(1, length))/mu, 3))
	}
	if length = p.direction(target); length < 0.1 { // the corrector misled: centre instead
		for i := range p.bounds {
			p.bounds[i].dSlack = 0
		}
		length = p.direction(max(target, mu/2))
	}
	if length = min(1, 0.99*length); !(length > 1e-10) || !linalg.Finite(p.du) {
		return false
	}
	linalg.Axpy(p.u, length, p.du)
	for i := range p.bounds {
		b := &p.bounds[i]
		b.slack += length * b.dSlack
		b.dual += length * b.dDual
		if b.slack <= 2*math.Abs(p.u[b.index]) { // rounding on the way from afar must not part u from its slack
			p.u[b.index] = b.at + b.sign*b.slack
		}
	}
	return true
}

// direction solves for the Newton step to complementarity target, corrected by the second-order term of the last
// direction. It returns the longest step that keeps slacks and duals positive.
func (p *path) direction(target float64) float64 {
	rhs, residual, correction := p.rhs, p.residual, p.correction
	floats.ScaleTo(rhs, -1, p.h)
	for i, u := range p.u {
		rhs[i] -= p.pull(target, i) * u
	}
	for _, b := range p.bounds {
		rhs[b.index] += b.sign * (target - b.dSlack*b.dDual) / b.slack
	}
	p.factor.Solve(p.du, rhs)
	p.multiply(residual, p.du) // one step of iterative refinement
	for i, d := range p.d {
		if !math.IsInf(d, 1) {
			residual[i] = rhs[i] - residual[i] - d*p.du[i]
		}
	}
	p.factor.Solve(correction, residual)
	linalg.Axpy(p.du, 1, correction)

	longest := math.Inf(1)
	for i := range p.bounds {
		b := &p.bounds[i]
		dSlack := b.sign * p.du[b.index]
		b.dSlack, b.dDual = dSlack, (target-b.dSlack*b.dDual-b.dual*dSlack)/b.slack-b.dual
		if b.dSlack < 0 {
			longest = min(longest, -b.slack/b.dSlack)
		}
		if b.dDual < 0 {
			longest = min(longest, -b.dual/b.dDual)
		}
	}
	return longest
}

// normal returns y + λ for the active set that the path points to, and the share of bounds that are still undecided.
func (p *path) normal() (z []float64, undecided float64) {
	z = append(z, p.u...)
	metric := p.metric(p.u)
	for _, b := range p.bounds {
		ratio := b.dual / b.slack / metric[p.block(b.index)]
		if ratio > 1 {
			z[b.index] = b.at - b.sign*b.dual
		}
		if ratio > 1e-3 && ratio < 1e3 {
			undecided++
		}
	}
	return z, undecided / float64(max(1, len(p.bounds)))
}
