package projection

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// OntoBox limits each x[i] to [lower[i], upper[i]], in place. Past the end of lower or upper, which may be nil, there
// is no bound on that side. Bounds past the end of x are ignored.
func OntoBox(x, lower, upper []float64) {
	for i, bound := range lower[:min(len(lower), len(x))] {
		x[i] = max(x[i], bound)
	}
	for i, bound := range upper[:min(len(upper), len(x))] {
		x[i] = min(x[i], bound)
	}
}

// OntoSimplex moves x to the nearest point with x ≥ 0 and Σx = total, in place. A negative total counts as 0.
func OntoSimplex(x []float64, total float64) {
	if len(x) == 0 {
		return
	}
	// Measuring from the largest entry keeps a small total from being lost beside large entries.
	floats.AddConst(-slices.Max(x), x)
	t := threshold(x, max(total, 0), func(v float64) float64 { return v })
	for i, v := range x {
		x[i] = max(v-t, 0)
	}
}

// OntoL1Ball moves x to the nearest point with ‖x‖₁ ≤ radius, in place. A negative radius counts as 0.
func OntoL1Ball(x []float64, radius float64) {
	sum, top := 0.0, 0.0
	for _, v := range x {
		sum += math.Abs(v)
		top = max(top, math.Abs(v))
	}
	if sum <= radius {
		return
	}
	height := func(v float64) float64 { return math.Abs(v) - top }
	t := threshold(x, max(radius, 0), height)
	for i, v := range x {
		if x[i] = max(height(v)-t, 0); v < 0 && x[i] > 0 {
			x[i] = -x[i]
		}
	}
}

// OntoL2Ball moves x to the nearest point with ‖x‖₂ ≤ radius, in place. A negative radius counts as 0.
func OntoL2Ball(x []float64, radius float64) {
	radius = max(radius, 0)
	if norm := floats.Norm(x, 2); norm > radius {
		floats.Scale(radius/norm, x)
	}
}

// threshold solves Σ max(height(x[i]) − t, 0) = total for t, where the largest height is 0. This is Newton's method
// from below (Michelot, 1986): it ends exactly, after a few passes, and needs no sorted copy.
func threshold(x []float64, total float64, height func(float64) float64) float64 {
	for t := -total; ; {
		sum, count := 0.0, 0.0
		for _, v := range x {
			if h := height(v); h > t {
				sum += h
				count++
			}
		}
		next := (sum - total) / count
		if count == 0 || !(next > t) {
			return t
		}
		t = next
	}
}
