package kkt

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/acvi-project/acvi/dense/internal/sparse"
)

// rescale equilibrates the system. All scales are powers of two, so no bit of the data is lost.
func (s *system) rescale() {
	n := s.n
	ideal, cost := s.equilibrate()
	s.scale, s.weight = make([]float64, s.size), make([]float64, s.size)
	for i, d := range ideal {
		s.scale[i] = powerOfTwo(d)
		s.weight[i] = (s.scale[i] / d) * (s.scale[i] / d)
	}
	cost = powerOfTwo(cost)
	scaleMatrix(s.m, cost, s.scale[:n], s.scale[:n])
	scaleMatrix(s.g, 1, s.scale[n:], s.scale[:n])
	floats.Mul(s.k, s.scale)
	floats.Scale(cost, s.k[:n])
	floats.Scale(1/cost, s.scale[n:])
	floats.Div(s.lower, s.scale)
	floats.Div(s.upper, s.scale)
}

func powerOfTwo(x float64) float64 {
	_, exponent := math.Frexp(x / math.Sqrt2)
	return math.Ldexp(1, exponent)
}

func scaleMatrix(a sparse.Matrix, factor float64, rows, columns []float64) {
	for i, row := range a {
		for k := range row.Value {
			row.Value[k] *= factor * rows[i] * columns[row.Place(k)]
		}
	}
}

// equilibrate runs Ruiz's iteration in the 2-norm. It returns d and c such that the rows of diag(d)·[cM Gᵀ; −G 0]·diag(d)
// have similar norms, and x and w are of similar size.
func (s *system) equilibrate() (d []float64, cost float64) {
	const passes, widest = 8, 1e40
	n := s.n
	d = slices.Repeat([]float64{1}, s.size)
	for i, row := range s.g {
		if largest := row.MaxAbs(); largest > 0 {
			d[n+i] = 1 / largest
		}
	}
	distances, bounds, costs := s.sizeHints(d)
	ofM, ofG := make([]float64, n), make([]float64, s.size)
	for pass, settled := 0, false; ; pass++ {
		clear(ofM)
		clear(ofG)
		addSquares(s.m, d[:n], d[:n], ofM, ofM)
		addSquares(s.g, d[n:], d[:n], ofG[n:], ofG[:n])
		size := median(distances, func(w sizeHint) float64 { return w.size * d[w.index] })
		if size == 0 {
			size = median(bounds, func(w sizeHint) float64 { return w.size / d[w.index] })
		}
		push := median(costs, func(w sizeHint) float64 { return w.size * d[w.index] })
		cost = costScale(math.Sqrt(floats.Sum(ofM)/float64(2*n)), push, size)
		if pass == passes || settled {
			return d, cost
		}
		for j, squares := range ofM {
			ofG[j] += cost * squares * cost / 2
		}
		// A tall G cannot have unit rows and unit columns at once; asking for both would only shift its scale.
		tall := max(1, float64(s.size-n)/float64(n))
		settled = true
		for i, squares := range ofG {
			if i < n {
				squares /= tall
			}
			if squares > 0 && !math.IsInf(squares, 1) {
				settled = settled && math.Abs(squares-1) < 0.2
				d[i] = min(max(d[i]/math.Sqrt(math.Sqrt(squares)), 1/widest), widest)
			}
		}
	}
}

// addSquares adds the squared entries of diag(rows)·a·diag(columns) to the sums of their row and their column.
func addSquares(a sparse.Matrix, rows, columns, rowSums, columnSums []float64) {
	for i, row := range a {
		sum, unit := 0.0, rows[i]
		for k, v := range row.Value {
			j := row.Place(k)
			v *= unit * columns[j]
			sum += v * v
			columnSums[j] += v * v
		}
		rowSums[i] += sum
	}
}

// costScale returns the factor that makes F about as large as x, from the typical sizes of a row of M, of q and of x.
// Any of them is zero if the data do not show it.
func costScale(normM, sizeQ, sizeX float64) float64 {
	slope := normM
	if sizeX > 0 {
		slope = max(normM, sizeQ/sizeX)
	} else if normM == 0 {
		slope = sizeQ
	}
	if slope < 1e-200 || slope > 1e200 {
		return 1
	}
	return 1 / slope
}

// sizeHint is a number in the data that suggests the size of x or of F.
type sizeHint struct {
	index int
	size  float64
}

// sizeHints lists the right-hand sides, bounds and costs that are credible as sizes. d scales the rows to unit size.
//
// Zeros say nothing, and neither do the numbers that stand for zero or for infinity, which may well be the majority. So
// only those within a factor of 1e7 of the one nearest to 1 count.
func (s *system) sizeHints(d []float64) (distances, bounds, costs []sizeHint) {
	var loose []sizeHint // rows that hold at the origin, which may never bind
	for i, k := range s.k {
		switch {
		case i < s.n:
			costs = append(costs, sizeHint{i, math.Abs(k)})
			bounds = append(bounds, sizeHint{i, math.Abs(s.lower[i])}, sizeHint{i, math.Abs(s.upper[i])})
		case k < 0 || s.unbounded(i):
			distances = append(distances, sizeHint{i, math.Abs(k)})
		case k > 0:
			loose = append(loose, sizeHint{i, k})
		}
	}
	keepCredible := func(lists ...*[]sizeHint) {
		anchor := 0.0
		for _, list := range lists {
			for _, w := range *list {
				if size := w.size * d[w.index]; max(size, 1/size) < max(anchor, 1/anchor) {
					anchor = size
				}
			}
		}
		for _, list := range lists {
			*list = slices.DeleteFunc(*list, func(w sizeHint) bool {
				ratio := w.size * d[w.index] / anchor
				return !(ratio > 1e-7 && ratio < 1e7)
			})
		}
	}
	if keepCredible(&distances, &loose, &bounds); len(distances) == 0 {
		distances = loose
	}
	keepCredible(&costs)
	return distances, bounds, costs
}

// median returns the lower median of the hints' sizes, or 0 if there are none.
func median(hints []sizeHint, size func(sizeHint) float64) float64 {
	if len(hints) == 0 {
		return 0
	}
	sizes := make([]float64, len(hints))
	for i, w := range hints {
		sizes[i] = size(w)
	}
	slices.Sort(sizes)
	return sizes[(len(sizes)-1)/2]
}
