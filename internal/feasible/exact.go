package feasible

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/acvi-project/acvi/internal/engine"
)

// projector finds the nearest point to v that meets some of a set's rows, and all its boxes and balls.
//
// It maximises the dual over u, which has n multipliers: one for each row, scaled to length 1, and then one for each
// ball. With φ(x) the values of those constraints,
//
//	x(u) = argmin over the boxes of ½‖x − v‖² + uᵀφ(x) = applyBoxesAndBalls(v − Aᵀu)
//	∇dual(u) = φ(x(u))
//
// Each iteration maximises a quadratic model of the dual, with curvature H of n × n, and searches along the way there.
// H starts as the Gram matrix, which for rows alone is exact, so that one iteration is enough; BFGS updates learn how
// boxes and balls bend it. The search ends on the KKT conditions, measured on the rounded point itself.
type projector struct {
	*Set
	rows         int  // the set's first rows
	equalityRows span // their multipliers may be negative

	initial, learnt *dualSolver // with H: the Gram matrix and a diagonal for the balls; and that after BFGS updates
	model           *dualSolver // the one in use
	now, next, best dualPoint
	step, product   []float64 // n each

	// Of the projection under way. Set.scratch holds v.
	x               engine.Buffer
	margin          float64 // how far inside the inequalities to aim
	startLength     float64 // ‖v‖
	evaluationsLeft int
	sinceProgress   int // evaluations since the best defect last halved
}

// dualPoint is u, and what x(u) gave.
type dualPoint struct {
	u, gradient []float64
	defect      float64 // in the KKT conditions, as a distance
	worst       int     // the constraint with that defect
	length      float64 // ‖x(u)‖
}

func (t *dualPoint) set(from dualPoint) {
	*t = dualPoint{append(t.u[:0], from.u...), append(t.gradient[:0], from.gradient...), from.defect, from.worst, from.length}
}

// unmet is a search that ended without a feasible point.
type unmet struct {
	label    string
	distance float64
}

func (e unmet) Error() string {
	return fmt.Sprintf("the best point found is %.3g away from meeting %s", e.distance, e.label)
}

func (s *Set) newProjector(rows int) *projector {
	n := rows + len(s.balls)
	p := &projector{Set: s, rows: rows, equalityRows: span{s.inequalities.hi, rows}}
	p.initial, p.learnt = newDualSolver(n, p.equalityRows), newDualSolver(n, p.equalityRows)
	p.initial.setMatrix(s.cosines(span{0, rows}, n))
	for _, vector := range []*[]float64{&p.now.u, &p.now.gradient, &p.next.u, &p.next.gradient, &p.step, &p.product} {
		*vector = make([]float64, n)
	}
	return p
}

func (p *projector) isInequality(i int) bool { return i < p.equalityRows.lo || i >= p.equalityRows.hi }

// project moves x to the nearest feasible point, or else to the best one found.
func (p *projector) project(x engine.Buffer, margin float64) error {
	if len(p.step) == 0 {
		p.applyBoxesAndBalls(x, nil)
		return nil
	}
	err := p.attempt(x, margin)
	// From far away, large multipliers cancel and their rounding can hide the last digits. From close by it does not.
	if err != nil && errors.As(err, new(unmet)) && p.best.defect < 1e-3*p.startLength {
		return p.attempt(x, margin)
	}
	return err
}

// attempt searches from the multipliers that each ball would have by itself, and leaves the best point found in x.
func (p *projector) attempt(x engine.Buffer, margin float64) (err error) {
	if p.startLength, err = p.norm(x); err != nil {
		return err
	}
	p.x, p.margin, p.model = x, margin, p.initial
	p.evaluationsLeft, p.sinceProgress, p.best.defect = 2000+100*len(p.step), 0, math.Inf(1)
	p.scale(p.scratch, 1, x)
	clear(p.next.u)
	for k, b := range p.balls {
		i := p.rows + k
		p.next.u[i], p.initial.row(i)[i] = p.soleMultiplier(b, x)
	}
	searchErr := p.search()
	if finite(p.best.defect) && !floats.Equal(p.next.u, p.best.u) {
		copy(p.next.u, p.best.u)
		err = p.evaluate()
	}
	return cmp.Or(searchErr, err)
}

// search climbs the dual from next. When a learnt H gives no progress, it goes back to the initial one.
func (p *projector) search() error {
	if err := p.evaluate(); err != nil {
		return err
	}
	p.now.set(p.next)
	// Multipliers this far beyond the size of the problem mean that the dual has no maximum.
	ceiling := 1e12 * (p.startLength + p.now.length + floats.Norm(p.now.gradient, 2))
	for !p.done() && floats.Norm(p.now.u, 1) <= ceiling {
		err, moved := p.direction(), false
		if err == nil {
			if moved, err = p.lineSearch(ceiling); err != nil {
				return err
			}
		}
		if !moved && p.model == p.initial {
			if errors.As(err, new(conflict)) {
				return err
			}
			break
		}
		if moved {
			p.learn()
			p.now.set(p.next)
		} else {
			p.model = p.initial
		}
	}
	if p.best.defect > max(Tolerance, p.roundingError(p.best)) {
		return unmet{p.label(p.best.worst), p.best.defect}
	}
	return nil
}

// roundingError bounds the distance by which rounding can move a point.
func (p *projector) roundingError(t dualPoint) float64 {
	return 4 * p.precision.epsilon * (p.startLength + t.length)
}

// goal is the defect at which the search ends at once.
func (p *projector) goal() float64 { return min(p.roundingError(p.best)/4, Tolerance/10) }

// done reports that the goal is reached, or that only rounding is left, or that the budget is spent.
func (p *projector) done() bool {
	cancelled := 4 * p.precision.epsilon * floats.Norm(p.best.u, 1)
	floor := max(p.roundingError(p.best), min(cancelled, Tolerance))
	return p.best.defect <= p.goal() || p.evaluationsLeft <= 0 ||
		p.best.defect <= min(floor, Tolerance) && p.sinceProgress >= 3 || p.best.defect <= floor && p.sinceProgress >= 12
}

// evaluate sets x to x(u) for the u in next, and fills in the rest of next. With dᵢ the signed distance from
// constraint i, the defect is the largest |dᵢ| of an equality and |max(dᵢ + margin, −uᵢ)| of an inequality.
func (p *projector) evaluate() (err error) {
	t, index := &p.next, span{0, p.rows}
	p.scale(p.x, 1, p.scratch)
	floats.DivTo(p.coef[:p.rows], t.u[:p.rows], p.norms[:p.rows])
	p.subtract(p.x, p.coef, index)
	p.applyBoxesAndBalls(p.x, t.u[p.rows:])
	if t.length, err = p.norm(p.x); err != nil {
		return err
	}
	p.distances(p.x, p.rows, t.gradient)
	t.defect = 0
	for i, distance := range p.values[:len(t.u)] {
		if p.isInequality(i) {
			t.gradient[i] += p.margin
			// An inequality may hold with room to spare only if its multiplier is zero.
			distance = max(distance+p.margin, -t.u[i])
		}
		if math.Abs(distance) > t.defect {
			t.defect, t.worst = math.Abs(distance), i
		}
	}
	p.evaluationsLeft--
	if p.sinceProgress++; t.defect < p.best.defect/2 {
		p.sinceProgress = 0
	}
	if t.defect < p.best.defect {
		p.best.set(*t)
	}
	return p.failure
}

// multiply sets product = H·v.
func (p *projector) multiply(v []float64) {
	for i := range v {
		p.product[i] = floats.Dot(p.model.row(i), v)
	}
}

// direction sets step to the move from now to the maximum of the model, which for the gradient g at now.u is
//
//	argmin over u of ½uᵀHu − (H·now.u + g)ᵀu
func (p *projector) direction() error {
	if p.model == p.learnt {
		p.learnt.setMatrix(p.learnt.h)
	}
	p.multiply(p.now.u)
	floats.Add(p.product, p.now.gradient)
	err := p.model.solve(p.step, p.product, p.goal()/2, max(Tolerance, p.roundingError(p.now)))
	floats.Sub(p.step, p.now.u)
	return err
}

// lineSearch leaves in next a point along step that is better than now, if it finds one. The dual is concave, so it
// has risen wherever its slope is still positive, and slopes stay accurate where values drown in rounding.
// It accepts u + α·step once the slope ∇dualᵀstep has halved, and keeps the slope's root between α = lo and hi.
func (p *projector) lineSearch(ceiling float64) (moved bool, err error) {
	start := floats.Dot(p.now.gradient, p.step)
	if !(start > 0) {
		return false, nil
	}
	longest := 2 * ceiling / floats.Norm(p.step, 1)
	for i, d := range p.step {
		if d < 0 && p.isInequality(i) {
			longest = min(longest, p.now.u[i]/-d)
		}
	}
	lo, hi, loSlope, hiSlope, alpha := 0.0, math.Inf(1), start, 0.0, 1.0
	for try := range 60 {
		for i, d := range p.step {
			if p.next.u[i] = p.now.u[i] + alpha*d; p.isInequality(i) {
				p.next.u[i] = max(p.next.u[i], 0)
			}
		}
		if err := p.evaluate(); err != nil {
			return false, err
		}
		slope := floats.Dot(p.next.gradient, p.step)
		if p.done() || p.sinceProgress == 0 && slope <= 0.5*start || slope >= 0 && (slope <= 0.5*start || alpha >= longest) {
			return true, nil
		}
		if slope > 0 {
			lo, loSlope = alpha, slope
		} else {
			hi, hiSlope = alpha, slope
		}
		switch secant := loSlope / (loSlope - hiSlope); {
		case math.IsInf(hi, 1):
			alpha = min(longest, 8*alpha, alpha*start/max(start-slope, 0))
		case try%3 == 2:
			alpha = (lo + hi) / 2
		default: // a little short of the root, where the slope is sure to be accepted
			alpha = lo + (hi-lo)*max(0.99*secant, 1e-3)
		}
	}
	return false, nil
}

// learn makes the BFGS update for the move from now to next. For rows alone H is exact already. With s the move in u
// and y the fall of the gradient,
//
//	H ← H + yyᵀ/sᵀy − (Hs)(Hs)ᵀ/sᵀHs
func (p *projector) learn() {
	if len(p.pieces) == 0 || p.done() {
		return
	}
	move, change := p.step, p.now.gradient
	floats.SubTo(move, p.next.u, p.now.u)
	floats.Sub(change, p.next.gradient)
	p.multiply(move)
	seen, expected := floats.Dot(move, change), floats.Dot(move, p.product)
	if !(expected > 0) {
		return
	}
	// Powell's damping keeps the model from going flat in one step.
	if least := 1e-3 * expected; seen < least {
		weight := (expected - least) / (expected - seen)
		floats.Scale(weight, change)
		floats.AddScaled(change, 1-weight, p.product)
		seen = least
	}
	if p.model == p.initial {
		p.model, p.learnt.h = p.learnt, append(p.learnt.h[:0], p.initial.h...)
	}
	for i := range move {
		row := p.learnt.row(i)
		floats.AddScaled(row, change[i]/seen, change)
		floats.AddScaled(row, -p.product[i]/expected, p.product)
	}
}

func (p *projector) label(i int) string {
	if i >= p.rows {
		return p.balls[i-p.rows].label
	}
	return p.rowLabel(i)
}
