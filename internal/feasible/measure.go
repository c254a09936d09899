package feasible

import (
	"cmp"
	"fmt"
	"math"

	"github.com/acvi-project/acvi/internal/engine"
)

// Report says how a point lies in a set.
type Report struct {
	Violation float64 // the largest distance from a constraint that it breaks, or 0
	Active    int     // how many inequality rows, boxes, balls and constraints on layers it breaks or lies on

	inequality float64 // Violation without the equalities
	length     float64
}

// Measure computes a Report in float64. Each side of a box is a constraint on each element.
func (s *Set) Measure(x engine.Buffer) (Report, error) {
	r, err := s.measureRowsBoxesBalls(x)
	if err != nil {
		return r, err
	}
	for _, c := range s.constraints {
		distance, err := c.distance(x)
		if err != nil {
			return r, err
		}
		r.addInequality(distance)
	}
	return r, nil
}

func (r *Report) addInequality(distance float64) {
	r.Violation, r.inequality = max(r.Violation, distance), max(r.inequality, distance)
	if distance > -Tolerance {
		r.Active++
	}
}

func (s *Set) measureRowsBoxesBalls(x engine.Buffer) (r Report, err error) {
	if r.length, err = s.norm(x); err != nil {
		return r, err
	}
	s.distances(x, len(s.bound), nil)
	for i, distance := range s.values {
		if s.equalities.contains(span{i, i + 1}) {
			r.Violation = max(r.Violation, math.Abs(distance))
		} else {
			r.addInequality(distance)
		}
	}
	for _, b := range s.boxes {
		at := s.summarize(x, b.spans, 0)
		r.addInequality(max(b.lower-at.lowest, at.highest-b.upper))
	}
	return r, s.failure
}

// Deliver is Project for weights that leave training: it checks the rounded result, and repairs it. Afterwards x is
// within Tolerance of every constraint. Only where the weights are so large that the working precision has no such
// point nearby, as with an equality, is the limit their rounding error instead: 2⁻²²·‖x‖ in float32.
// Constraints on layers hold exactly.
func (s *Set) Deliver(x engine.Buffer) error {
	if _, err := s.norm(x); err != nil { // before a box hides an infinity
		return err
	}
	if err := s.Project(x); err != nil {
		return err
	}
	for _, c := range s.constraints {
		if err := c.tighten(x); err != nil {
			return err
		}
	}
	r, err := s.measureRowsBoxesBalls(x)
	for try, margin := 0, 0.0; try < 8 && err == nil && r.Violation > Tolerance; try++ {
		exact := s.exact(len(s.bound))
		tooThin := exact.project(x, margin) != nil // a failed back end fails the measurement too
		if tooThin {
			_ = exact.project(x, 0) // the measurement judges the result
		}
		if r, err = s.measureRowsBoxesBalls(x); tooThin || r.inequality <= Tolerance && try > 0 {
			break
		}
		margin = 2 * max(margin, r.inequality)
	}
	if err == nil && r.Violation > max(Tolerance, 2*s.precision.epsilon*r.length) {
		return fmt.Errorf("the projected weights still break a constraint by %.2g; rescale or loosen the constraints", r.Violation)
	}
	return cmp.Or(err, Explain(s.device.Sync()))
}

// norm returns ‖x‖, or an error if that is not finite.
func (s *Set) norm(x engine.Buffer) (float64, error) {
	square, err := s.dot(x, x)
	return math.Sqrt(square), err
}

// dot returns xᵀy, or an error if that is not finite.
func (s *Set) dot(x, y engine.Buffer) (float64, error) {
	result := s.deviceSummary.Slice64(0, 1)
	s.device.Dot(result, x, y)
	s.read(s.summary[:1], result)
	if s.failure == nil && !finite(s.summary[0]) {
		return s.summary[0], Explain(engine.ErrNotFinite)
	}
	return s.summary[0], s.failure
}

// distances sets values to the signed distance of x from each of the first rows, and then from each ball.
// If phi is not nil, it gets the constraint functions, which for rows are the same.
func (s *Set) distances(x engine.Buffer, rows int, phi []float64) {
	s.dots(x, span{0, rows})
	for i := range rows {
		s.values[i] = (s.values[i] - s.bound[i]) / s.norms[i]
	}
	copy(phi, s.values[:rows])
	for k, b := range s.balls {
		at := s.summarize(x, b.spans, 0)
		if s.values[rows+k] = b.distance(at); phi != nil {
			phi[rows+k] = b.phi(at)
		}
	}
}
