package dense

import (
	"errors"
	"slices"

	"github.com/acvi-project/acvi/dense/internal/kkt"
)

// emptySet is the error that a non-negative combination of the constraints reads 0 ≤ −ε.
type emptySet struct {
	depth float64 // a violation that every point is proved to have, or 0
}

func (emptySet) Error() string { return "the constraints contradict each other" }

func isEmptySet(err error) bool { return errors.As(err, new(emptySet)) }

// contradiction measures a certificate, which weighs the inequalities and then all equalities, on the original data.
// A point with violation v can lower the weighted sum by v on each row and each bound, and it must lose all the excess.
func (r *region) contradiction(weights []float64) error {
	p, onRows := kkt.Problem{Lower: r.lower, Upper: r.upper}, 0.0
	for i, row := range slices.Concat(r.inequalities, r.allEqualities()) {
		p.G, p.H = append(p.G, row.Vector), append(p.H, row.offset)
		onRows += max(weights[i], -weights[i]) * row.unit()
	}
	if excess, onBounds := p.Excess(weights); excess > 0 {
		return emptySet{excess / (onRows + onBounds)}
	}
	return emptySet{}
}

// runWithinTolerance is run, except that a set with a point within the tolerance does not count as empty. Such a set is
// loosened, first by little more than its contradiction, and then by the whole tolerance.
func (s *solver) runWithinTolerance() error {
	given, whole := s.region, 0.999*s.settings.Tolerance
	if uncrossed, crossing := given.uncrossed(); crossing > s.settings.Tolerance {
		return emptySet{}
	} else if crossing > 0 {
		s.useRegion(uncrossed)
	}
	first := s.run()
	proved, empty := errors.AsType[emptySet](first)
	if !empty || proved.depth > s.settings.Tolerance {
		return first
	}
	for _, margin := range slices.Compact([]float64{min(max(4*proved.depth, 1e-6*whole), whole), whole}) {
		s.useRegion(given.loosened(margin))
		if err := s.run(); !isEmptySet(err) {
			s.warn("the constraints contradict each other by less than the tolerance, so each was loosened by %.2g", margin)
			return err
		}
	}
	return first
}

// uncrossed returns r with each lower bound that is above its upper one meeting it halfway, and the farthest of those moves.
func (r *region) uncrossed() (moved *region, distance float64) {
	moved = r
	for i, lower := range r.lower {
		if lower <= r.upper[i] {
			continue
		}
		if moved == r {
			moved = new(*r)
			moved.lower, moved.upper = slices.Clone(r.lower), slices.Clone(r.upper)
		}
		middle := lower/2 + r.upper[i]/2
		moved.lower[i], moved.upper[i], distance = middle, middle, max(distance, lower-middle)
	}
	return moved, distance
}

// loosened returns the points whose violation is at most margin.
func (r *region) loosened(margin float64) *region {
	loose := &region{n: r.n, lower: slices.Clone(r.lower), upper: slices.Clone(r.upper), l1: slices.Clone(r.l1), l2: slices.Clone(r.l2)}
	for i := range r.n {
		loose.lower[i] -= margin
		loose.upper[i] += margin
	}
	for _, given := range slices.Concat(r.inequalities, r.allEqualities()) {
		slack := margin * given.unit()
		if loose.addRow(row{Vector: given.Vector, offset: given.offset + slack}); given.equality {
			loose.addRow(row{Vector: given.Times(-1), offset: slack - given.offset})
		}
	}
	for _, balls := range [][]Ball{loose.l1, loose.l2} {
		for i := range balls {
			balls[i].Radius += margin
		}
	}
	for _, phi := range r.smooth {
		loose.smooth = append(loose.smooth, func(gradient, x []float64) float64 { return phi(gradient, x) - margin })
	}
	loose, _ = loose.uncrossed()
	loose.inBlock = make([]bool, r.n)
	loose.classify()
	return loose
}
