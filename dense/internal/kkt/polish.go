package kkt

import (
	"cmp"
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/acvi-project/acvi/dense/internal/linalg"
)

// side says where a coordinate is in the box.
type side int8

const (
	inside side = iota
	atLower
	atUpper
)

// polish corrects an almost right active set, one index at a time.
//
// It solves the proximal problem of H(u) + δ(u − centre), whose linear systems are regular however degenerate the
// problem is, and recentres until δ leaves no trace. With u and λ complementary, f = H(u) + δ(u − centre) + λ is
// piecewise linear and one-to-one; the polish follows the path on which f shrinks in a straight line to zero
// (Katzenelson's method). Each breakpoint on it replaces one column of the Jacobian, kept in product form.
type polish struct {
	*system
	delta  []float64
	sides  []side
	value  []float64 // uᵢ inside the box, λᵢ on its boundary
	pivots int       // how many more are allowed

	base      factor // of J when baseSides held
	baseSides []side
	stale     bool // base is to be made anew
	updates   []eta

	f, direction, work, product []float64
	firstTerms                  [2]float64 // the largest of each block at the start: a scale, should the solution be zero
}

// eta records that column index of the Jacobian J became J·column: one factor of the product form.
type eta struct {
	index  int
	column []float64
}

// polish starts from z = y + λ and returns the best u that it meets, and whether that solves the system up to
// rounding.
func (s *system) polish(ctx context.Context, z []float64, pivots int) (best []float64, exact bool) {
	p := &polish{system: s, pivots: pivots, stale: true, sides: make([]side, s.size)}
	for _, v := range []*[]float64{&p.delta, &p.value, &p.f, &p.direction, &p.work, &p.product} {
		*v = make([]float64, s.size)
	}
	for i, zi := range z {
		p.value[i] = zi
		switch {
		case zi <= s.lower[i]:
			p.sides[i], p.value[i] = atLower, zi-s.lower[i]
		case zi >= s.upper[i]:
			p.sides[i], p.value[i] = atUpper, zi-s.upper[i]
		}
	}

	const rounding, floor, passes = 1e-14, 1e-15, 40
	delta, bestError := 1e-7, math.Inf(1)
	last, lastNorm := math.Inf(1), math.Inf(1)
	for range passes {
		u := p.u()
		backward, norm := p.residual(u), linalg.MaxAbs(p.f)
		if backward < bestError || best == nil {
			best, bestError = u, backward
		}
		if backward <= floor {
			break
		}
		slow := !(backward < last/8 || norm < lastNorm/8)
		if last, lastNorm = backward, norm; slow {
			if delta /= 100; delta < 1e-16 {
				break
			}
			p.stale, last = true, math.Inf(1)
		}
		if p.stale {
			metric := s.metric(u)
			for i := range p.delta {
				p.delta[i] = delta * metric[s.block(i)]
			}
		}
		if !p.follow(ctx) {
			break
		}
	}
	return best, bestError <= rounding
}

func (p *polish) u() []float64 {
	u := make([]float64, p.size)
	for i, side := range p.sides {
		u[i] = [...]float64{inside: p.clip(i, p.value[i]), atLower: p.lower[i], atUpper: p.upper[i]}[side]
	}
	return u
}

// residual centres the proximal problem at u and sets f. It returns the largest |fᵢ| relative to the terms of its sum.
func (p *polish) residual(u []float64) (backward float64) {
	p.operator(p.f, u)
	terms := p.terms(u)
	var least [2]float64 // of each block, for the rows in which every term is zero up to rounding
	for block, part := range [][]float64{terms[:p.n], terms[p.n:]} {
		largest := linalg.MaxAbs(part)
		p.firstTerms[block] = cmp.Or(p.firstTerms[block], largest)
		least[block] = 1e-6 * (largest + 1e-8*p.firstTerms[block])
	}
	for i, side := range p.sides {
		if side == inside {
			p.value[i] = u[i]
		} else {
			p.value[i] = p.normalPart(i, p.value[i])
			p.f[i] += p.value[i]
		}
		if size, sum := math.Abs(p.f[i]), terms[i]+math.Abs(p.k[i]); size < 4e-16*sum {
			p.f[i] = 0 // chasing a large row's rounding error would spread it over the small rows
		} else if size != 0 {
			backward = max(backward, size/(sum+least[p.block(i)]))
		}
	}
	return backward
}

// normalPart returns the nearest value to lambda with the sign that the side of coordinate i demands.
func (p *polish) normalPart(i int, lambda float64) float64 {
	switch {
	case p.lower[i] == p.upper[i]:
		return lambda
	case p.sides[i] == atLower:
		return min(lambda, 0)
	}
	return max(lambda, 0)
}

// terms returns |K||u|.
func (s *system) terms(u []float64) []float64 {
	terms := make([]float64, s.size)
	for i, row := range s.m {
		terms[i] = row.AbsDot(u)
	}
	for i, row := range s.g {
		terms[s.n+i] = row.AbsDot(u)
		row.AbsAddTo(terms, u[s.n+i])
	}
	return terms
}

// follow walks the path until f is zero. It returns false if it runs out of pivots or meets a singular matrix.
func (p *polish) follow(ctx context.Context) bool {
	for {
		if p.stale && !p.refactor() {
			return false
		}
		p.solve(p.direction, p.f)
		for !p.stale {
			step, index, to := p.nextBreakpoint()
			if !linalg.Finite(p.direction) || ctx.Err() != nil {
				return false
			}
			linalg.Axpy(p.value, -step, p.direction)
			if index < 0 {
				return true
			}
			if p.pivots <= 0 {
				return false
			}
			floats.Scale(1-step, p.f)
			floats.Scale(1-step, p.direction)
			p.pivot(index, to)
		}
	}
}

// nextBreakpoint returns the step along −direction at which the first coordinate changes its side, or 1 and the
// index −1. It overlooks a crossing that is far smaller than f: in a degenerate problem those are rounding noise.
func (p *polish) nextBreakpoint() (step float64, index int, to side) {
	step, index = 1, -1
	noise := 1e-7 * linalg.MaxAbs(p.f)
	for i, d := range p.direction {
		var room float64
		next := inside
		switch side := p.sides[i]; {
		case p.lower[i] == p.upper[i]:
			continue
		case side == inside && d > 0:
			room, next = p.value[i]-p.lower[i], atLower
		case side == inside:
			room, next = p.upper[i]-p.value[i], atUpper
		case side == atLower && d < 0:
			room = -p.value[i]
		case side == atUpper && d > 0:
			room = p.value[i]
		default:
			continue
		}
		if room, d = max(room, 0), math.Abs(d); d > room+noise && room < step*d {
			step, index, to = room/d, i, next
		}
	}
	return step, index, to
}

// pivot moves coordinate i to another side, and updates the Jacobian and the direction.
func (p *polish) pivot(i int, to side) {
	p.pivots--
	entering := p.work
	if to == inside {
		p.value[i] = p.lower[i]
		if p.sides[i] == atUpper {
			p.value[i] = p.upper[i]
		}
		p.column(entering, i)
		entering[i] += p.delta[i]
	} else {
		p.value[i] = 0
		clear(entering)
		entering[i] = 1
	}
	p.sides[i] = to
	change := eta{i, make([]float64, p.size)}
	p.solve(change.column, entering)
	// The pivot of a monotone problem is positive. If not, rounding has taken over and only a fresh factor helps.
	if pivot := change.column[i]; !(pivot > 1e-11*linalg.MaxAbs(change.column)) {
		// The factor costs as much as many pivots, and on a problem with no solution nearly every pivot ends here.
		p.stale, p.pivots = true, p.pivots-3-int(p.factorCost/4)
		return
	}
	p.updates = append(p.updates, change)
	change.apply(p.direction)
	p.stale = len(p.updates) > 20+int(p.solveWork)/p.size/8 // the updates cost a fair part of a solve
}

func (c eta) apply(v []float64) {
	entering := v[c.index] / c.column[c.index]
	linalg.Axpy(v, -entering, c.column)
	v[c.index] = entering
}

func (p *polish) refactor() bool {
	d := slices.Clone(p.delta)
	for i, side := range p.sides {
		if side != inside {
			d[i] = math.Inf(1)
		}
	}
	p.base, p.baseSides, p.updates, p.stale = p.newFactor(d, math.Inf(1), p.base), slices.Clone(p.sides), nil, false
	return p.base != nil
}

// solve sets v to J⁻¹r, where J has the columns of K + δ inside the box and those of I on its boundary.
func (p *polish) solve(v, r []float64) {
	p.base.Solve(v, r)
	p.multiply(p.product, v)
	for i, side := range p.baseSides {
		if side != inside {
			v[i] = r[i] - p.product[i]
		}
	}
	for _, change := range p.updates {
		change.apply(v)
	}
}
