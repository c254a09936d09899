// Package singular measures matrices in float64.
package singular

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"
)

// Largest returns the largest singular value of w, as the root of the largest eigenvalue of the smaller of WWᵀ and WᵀW.
// It is NaN for a matrix that is not finite.
func Largest(w mat.Matrix) float64 {
	if rows, columns := w.Dims(); rows > columns {
		w = w.T()
	}
	var gram mat.SymDense
	gram.SymOuterK(1, w)
	values, found := Eigenvalues(&gram)
	if !found {
		return math.NaN()
	}
	return math.Sqrt(slices.Max(values))
}

// Eigenvalues returns those of a positive semidefinite matrix, or false if it is not finite.
//
// gonum 0.17's Dsterf panics when it rescales a block that is tiny or huge, and rounding leaves tiny ones in a large null
// space, such as a pruned layer has. A trace near 1 and a shift keep every block in range.
func Eigenvalues(a *mat.SymDense) (values []float64, found bool) {
	const shift = 0x1p-30
	trace := a.Trace()
	_, exponent := math.Frexp(max(trace, 0x1p-1000))
	var shifted mat.SymDense
	shifted.ScaleSym(math.Ldexp(1, -exponent), a)
	for i := range a.SymmetricDim() {
		shifted.SetSym(i, i, shifted.At(i, i)+shift)
	}
	var eigen mat.EigenSym
	if trace-trace != 0 || !eigen.Factorize(&shifted, false) {
		return nil, false
	}
	for _, value := range eigen.RawValues() {
		values = append(values, math.Ldexp(max(value-shift, 0), exponent))
	}
	return values, true
}
