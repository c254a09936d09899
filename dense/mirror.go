package dense

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/acvi-project/acvi/dense/internal/linalg"
	"github.com/acvi-project/acvi/internal/fault"
)

// newMirror uses the entropy on simplices, the paper's two-sided entropy on intervals, and the Euclidean distance on
// all other variables.
func (s *solver) newMirror() (method, error) {
	if !s.simple {
		return nil, fault.Input("%s needs a product of simplices, boxes and balls; use %s or %s on this set", s.settings.Method, EG, Auto)
	}
	var intervals []int
	gain := 1.0 // bounds how much farther a mirror step moves than a Euclidean one with the same γ
	for i, lower := range s.lower {
		if width := s.upper[i] - lower; width > 0 && !math.IsInf(width, 1) && !s.inBlock[i] {
			intervals, gain = append(intervals, i), max(gain, width*width/4)
		}
	}
	for _, simplex := range s.simplices {
		gain = max(gain, simplex.Total)
	}

	next := make([]float64, s.n)
	b := s.newBaseline(func(dst, x []float64, gamma float64, g []float64) error {
		floats.AddScaledTo(next, x, -gamma, g)
		for _, simplex := range s.simplices {
			from, to := simplex.From, simplex.To
			entropyStep(next[from:to], x[from:to], gamma, g[from:to], simplex.Total)
		}
		for _, i := range intervals {
			next[i] = intervalStep(x[i], gamma*g[i], s.lower[i], s.upper[i])
		}
		copy(dst, next)
		return s.projectOnInequalities(s.ctx, dst)
	})
	if s.settings.Step == 0 {
		b.gamma /= gain
	}
	return b, nil
}

// entropyStep sets dst ∝ x·exp(−γg). The floor lets a weight that has underflowed grow again.
func entropyStep(dst, x []float64, gamma float64, g []float64, total float64) {
	least := floats.Min(g)
	floor := 1e-100 * linalg.MaxAbs(x)
	for i := range dst {
		dst[i] = max(x[i], floor) * math.Exp(-gamma*(g[i]-least))
	}
	asStrategy(dst, dst)
	floats.Scale(total, dst)
}

// intervalStep is the prox step of Ψ = p·log p + (1−p)·log(1−p), where p = (x − lower)/(upper − lower).
func intervalStep(x, step, lower, upper float64) float64 {
	const edge = 1e-15
	width := upper - lower
	p := min(max((x-lower)/width, edge), 1-edge)
	return lower + width/(1+(1-p)/p*math.Exp(step*width))
}
