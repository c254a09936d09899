package feasible

import "github.com/acvi-project/acvi/internal/engine"

// greedyMovesPerRow caps the greedy projection. Independent rows need a few moves each.
const greedyMovesPerRow = 1000

func (s *Set) prepareGreedy() {
	m, all := s.inequalities.len(), len(s.bound)
	s.greedy = engine.Greedy{
		Coef: s.deviceCoef.Slice64(0, m), Dots: s.deviceDots.Slice64(0, m),
		Bound: s.device.Alloc64(m), Gram: s.device.Alloc64(m * m),
		Tolerance: Tolerance, Limit: greedyMovesPerRow * (m + 100),
	}
	gram := make([]float64, 0, m*m)
	for i := range m {
		gram = append(gram, s.gram[i*all:][:m]...)
	}
	s.device.Write64(s.greedy.Gram, gram)
	s.device.Write64(s.greedy.Bound, s.bound[:m])
}

// projectGreedy does not wait for the back end, unless some rows cover layers that are not neighbours.
func (s *Set) projectGreedy(x engine.Buffer) {
	for _, b := range s.blocks {
		if !s.inequalities.contains(b.index) {
			break
		}
		dots := s.deviceDots.Slice64(b.index.lo, b.index.hi)
		if len(b.parts) == 1 {
			s.device.RowsDot(dots, b.parts[0].rows, b.parts[0].of(x))
		} else {
			s.dots(x, b.index)
			s.device.Write64(dots, s.values[b.index.lo:b.index.hi])
		}
	}
	s.device.Greedy(s.greedy)
	s.subtractDeviceCoef(x, s.inequalities)
}
