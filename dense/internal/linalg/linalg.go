// Package linalg holds the few float64 operations on which the dense solver spends its time. They run on the
// kernels of the CPU back end. Results do not depend on the number of cores.
package linalg

import (
	"math"

	"gonum.org/v1/gonum/blas/gonum"
	"gonum.org/v1/gonum/mat"

	"github.com/acvi-project/acvi/internal/engine/cpu/kernel"
)

// NewDense is a matrix of zeros, on the pages that suit a large one.
func NewDense(rows, columns int) *mat.Dense {
	values := kernel.Aligned[float64](rows * columns)
	clear(values) // a page that is read first is mapped twice
	return mat.NewDense(rows, columns, values)
}

// BLAS is gonum's, for the operations that need no kernel.
var BLAS gonum.Implementation

// Dot returns xᵀy, for vectors of one length.
func Dot(x, y []float64) float64 { return kernel.Dot(x, y) }

// Axpy adds a·x to y, for vectors of one length.
func Axpy(y []float64, a float64, x []float64) { kernel.Axpy(y, a, x) }

// Norm returns ‖x‖₂. Unlike floats.Norm it is fast, and overflows from 1e154.
func Norm(x []float64) float64 { return math.Sqrt(Dot(x, x)) }

// Distance returns ‖x − y‖₂, in the manner of Norm.
func Distance(x, y []float64) float64 {
	sum := 0.0
	for i, v := range x {
		sum += (v - y[i]) * (v - y[i])
	}
	return math.Sqrt(sum)
}

// MaxAbs returns ‖x‖∞, or NaN if x has one.
func MaxAbs(x []float64) float64 {
	var largest uint64 // without their signs, floats are ordered like their bits, and NaNs come last
	for _, v := range x {
		largest = max(largest, math.Float64bits(v)&^(1<<63))
	}
	return math.Float64frombits(largest)
}

// Finite reports whether x has no NaN and no infinity.
func Finite(x []float64) bool { return MaxAbs(x) <= math.MaxFloat64 }

// Rows returns the number of rows of a, which may be nil.
func Rows(a *mat.Dense) int {
	if a == nil {
		return 0
	}
	return a.RawMatrix().Rows
}
