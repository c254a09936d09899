package feasible

import (
	"math"

	"github.com/acvi-project/acvi/internal/engine"
)

// AddBarrierGradient adds to g the gradient at y of Σ℘(φᵢ), over the rows of inequalities, boxes and balls. Each φᵢ
// is scaled as a distance: (aᵀy − b)/‖a‖, y − upper, lower − y, (‖y‖₁ − r)/√n or ‖y‖₂ − r.
func (s *Set) AddBarrierGradient(g, y engine.Buffer, barrier engine.Barrier) error {
	s.dots(y, s.inequalities)
	for i := range s.inequalities.hi {
		s.coef[i] = -barrier.Slope((s.values[i]-s.bound[i])/s.norms[i]) / s.norms[i]
	}
	s.subtract(g, s.coef, s.inequalities)
	for _, b := range s.boxes {
		for _, at := range b.spans {
			s.device.AddBoxBarrier(at.of(g), at.of(y), b.lower, b.upper, barrier)
		}
	}
	for _, b := range s.balls {
		sum := s.summarize(y, b.spans, 0)
		for _, at := range b.spans {
			if b.l1 {
				s.device.AddSign(at.of(g), at.of(y), barrier.Slope(b.phi(sum))/math.Sqrt(float64(b.size)))
			} else if sum.squares > 0 {
				s.device.Combine(at.of(g), 1, at.of(g), barrier.Slope(b.distance(sum))/math.Sqrt(sum.squares), at.of(y), 0, nil)
			}
		}
	}
	return s.failure
}
