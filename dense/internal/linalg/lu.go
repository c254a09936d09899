package linalg

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// leaf is the width below which the recursions stop.
const leaf = 16

// LU is a factorisation with partial pivoting.
type LU struct {
	a      view
	pivots []int
	// symmetric says that L is Uᵀ with its columns scaled, so that a solve need read only U.
	symmetric bool
}

// Factor overwrites the square matrix a with its factors. It returns false if a is singular or not finite.
func Factor(a *mat.Dense) (*LU, bool) {
	f := &LU{a: viewOf(a), pivots: make([]int, Rows(a))}
	return f, f.factor(0, f.a.rows, make([]float64, leaf*f.a.rows))
}

// FactorSymmetric is Factor for a symmetric matrix. Without exchanges, and without the small pivots that would let
// rounding part L from U, its solves read half as much.
func FactorSymmetric(a *mat.Dense) (*LU, bool) {
	f, ok := Factor(a)
	least, most, exchanged := math.Inf(1), 0.0, false
	for i, pivot := range f.pivots {
		size := math.Abs(a.At(i, i))
		least, most, exchanged = min(least, size), max(most, size), exchanged || pivot != i
	}
	f.symmetric = !exchanged && least > 1e-6*most
	return f, ok
}

// factor handles width columns from the diagonal entry at, by halves, so that nearly all work is matrix products.
func (f *LU) factor(at, width int, scratch []float64) bool {
	if width <= leaf {
		return f.factorLeaf(at, width, scratch)
	}
	left := (width/2 + leaf - 1) / leaf * leaf
	mid, right := at+left, width-left
	if !f.factor(at, left, scratch) {
		return false
	}
	top, below := f.a.part(at, mid, left, right), f.a.rows-mid
	solveUnitLower(f.a.part(at, at, left, left), top)
	addProduct(f.a.part(mid, mid, below, right), -1, f.a.part(mid, at, below, left), top, false)
	return f.factor(mid, right, scratch)
}

// factorLeaf eliminates in a copy whose columns are contiguous.
func (f *LU) factorLeaf(at, width int, scratch []float64) bool {
	height := f.a.rows - at
	panel := f.a.part(at, at, height, width)
	column := func(j int) []float64 { return scratch[j*height:][:height] }
	for i := range height {
		for j, v := range panel.row(i) {
			scratch[j*height+i] = v
		}
	}
	for j := range width {
		pivot := j + BLAS.Idamax(height-j, column(j)[j:], 1)
		if !Usable(column(j)[pivot]) {
			return false
		}
		if f.pivots[at+j] = at + pivot; pivot != j {
			BLAS.Dswap(f.a.columns, f.a.row(at+j), 1, f.a.row(at+pivot), 1)
			BLAS.Dswap(width, scratch[j:], height, scratch[pivot:], height)
		}
		multipliers := column(j)[j+1:]
		floats.Scale(1/column(j)[j], multipliers)
		for k := j + 1; k < width; k++ {
			Axpy(column(k)[j+1:], -column(k)[j], multipliers)
		}
	}
	for i := range height {
		for j := range width {
			panel.Data[i*panel.Row+j] = scratch[j*height+i]
		}
	}
	return true
}

// Usable reports whether a pivot is finite, and large enough to divide by.
func Usable(pivot float64) bool { return math.Abs(pivot) >= 1e-300 && !math.IsInf(pivot, 0) }

// solveUnitLower sets b to L⁻¹b, where L is l below its diagonal and 1 on it.
func solveUnitLower(l, b view) {
	if l.rows <= leaf {
		for i := range l.rows {
			for k, v := range l.row(i)[:i] {
				Axpy(b.row(i), -v, b.row(k))
			}
		}
		return
	}
	half := l.rows / 2
	rest := l.rows - half
	upper, lower := b.part(0, 0, half, b.columns), b.part(half, 0, rest, b.columns)
	solveUnitLower(l.part(0, 0, half, half), upper)
	addProduct(lower, -1, l.part(half, 0, rest, half), upper, false)
	solveUnitLower(l.part(half, half, rest, rest), lower)
}

// Solve overwrites x with A⁻¹x.
func (f *LU) Solve(x []float64) {
	for i, pivot := range f.pivots {
		x[i], x[pivot] = x[pivot], x[i]
	}
	for i := range x {
		if row := f.a.row(i); f.symmetric {
			Axpy(x[i+1:], -x[i]/row[i], row[i+1:])
		} else {
			x[i] -= Dot(row[:i], x[:i])
		}
	}
	for i := len(x) - 1; i >= 0; i-- {
		row := f.a.row(i)
		x[i] = (x[i] - Dot(row[i+1:], x[i+1:])) / row[i]
	}
}
