// Package sparse holds matrices whose memory follows their non-zeros, and factors them.
//
// A row that is mostly filled is stored in full and runs on the dense kernels, so one type serves both a matrix game
// and a program with three entries a row.
package sparse

import (
	"cmp"
	"iter"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/acvi-project/acvi/dense/internal/linalg"
)

// fullShare is the share of non-zeros from which storing the zeros is faster than storing the indices.
const fullShare = 0.25

// Vector has Value[k] at Index[k], in rising order, and zeros elsewhere. With a nil Index, Value[k] is at k.
type Vector struct {
	Index []int32
	Value []float64
}

// Compress returns values as a Vector, which shares them if they are mostly non-zero.
func Compress(values []float64) Vector {
	count := 0
	for _, value := range values {
		if value != 0 {
			count++
		}
	}
	if float64(count) >= fullShare*float64(len(values)) {
		return Vector{Value: values}
	}
	v := Vector{make([]int32, 0, count), make([]float64, 0, count)}
	for j, value := range values {
		v.Append(j, value)
	}
	return v
}

// WithoutZeros returns v in the form that suits its non-zeros.
func (v Vector) WithoutZeros() (thin Vector) {
	if v.Index == nil {
		return Compress(v.Value)
	}
	for j, value := range v.All() {
		thin.Append(j, value)
	}
	return thin
}

// Append adds an entry after the last one.
func (v *Vector) Append(j int, value float64) {
	if value == 0 {
		return
	}
	if v.Index == nil && j > len(v.Value) {
		v.Index = make([]int32, len(v.Value), len(v.Value)+1)
		for k := range v.Index {
			v.Index[k] = int32(k)
		}
	}
	if v.Value = append(v.Value, value); v.Index != nil {
		v.Index = append(v.Index, int32(j))
	}
}

// Place returns the position of Value[k].
func (v Vector) Place(k int) int {
	if v.Index == nil {
		return k
	}
	return int(v.Index[k])
}

// At returns the value at position j.
func (v Vector) At(j int) float64 {
	found := j < len(v.Value)
	if v.Index != nil {
		j, found = slices.BinarySearch(v.Index, int32(j))
	}
	if !found {
		return 0
	}
	return v.Value[j]
}

// All yields the positions and values of the non-zeros.
func (v Vector) All() iter.Seq2[int, float64] {
	return func(yield func(int, float64) bool) {
		for k, value := range v.Value {
			if value != 0 && !yield(v.Place(k), value) {
				return
			}
		}
	}
}

// Dot returns vᵀx.
func (v Vector) Dot(x []float64) (sum float64) {
	if v.Index == nil {
		return linalg.Dot(v.Value, x)
	}
	for k, j := range v.Index {
		sum += v.Value[k] * x[j]
	}
	return sum
}

// AddTo adds factor·v to y.
func (v Vector) AddTo(y []float64, factor float64) {
	if v.Index == nil {
		linalg.Axpy(y[:len(v.Value)], factor, v.Value)
		return
	}
	for k, j := range v.Index {
		y[j] += factor * v.Value[k]
	}
}

// AbsDot returns |v|ᵀ|x|, to which the rounding error of Dot is proportional.
func (v Vector) AbsDot(x []float64) (sum float64) {
	for k, value := range v.Value {
		sum += math.Abs(value * x[v.Place(k)])
	}
	return sum
}

// AbsAddTo adds |factor·v| to y.
func (v Vector) AbsAddTo(y []float64, factor float64) {
	if factor == 0 {
		return
	}
	for k, value := range v.Value {
		y[v.Place(k)] += math.Abs(factor * value)
	}
}

// MaxAbs returns ‖v‖∞.
func (v Vector) MaxAbs() float64 { return linalg.MaxAbs(v.Value) }

// Times returns a copy of v multiplied by factor.
func (v Vector) Times(factor float64) Vector {
	product := Vector{slices.Clip(v.Index), make([]float64, len(v.Value), len(v.Value)+1)}
	linalg.Axpy(product.Value, factor, v.Value)
	return product
}

// Full returns v with its zeros, at length n. It may share v's values.
func (v Vector) Full(n int) []float64 {
	if v.Index == nil && len(v.Value) == n {
		return v.Value
	}
	values := make([]float64, n)
	v.AddTo(values, 1)
	return values
}

// Matrix is a list of rows.
type Matrix []Vector

// FromDense compresses the rows of a, which may be nil.
func FromDense(a *mat.Dense) Matrix {
	m := make(Matrix, linalg.Rows(a))
	for i := range m {
		m[i] = Compress(a.RawRowView(i))
	}
	return m
}

// Entry is one number of a matrix.
type Entry struct {
	Row, Column int
	Value       float64
}

// FromEntries sorts entries, and sums those that share a place.
func FromEntries(rows int, entries []Entry) Matrix {
	slices.SortStableFunc(entries, func(a, b Entry) int { return cmp.Or(cmp.Compare(a.Row, b.Row), cmp.Compare(a.Column, b.Column)) })
	m, sum := make(Matrix, rows), 0.0
	for k, e := range entries {
		if sum += e.Value; k+1 == len(entries) || entries[k+1].Row != e.Row || entries[k+1].Column != e.Column {
			m[e.Row].Append(e.Column, sum)
			sum = 0
		}
	}
	for i, row := range m {
		if count := len(row.Index); count > 0 && float64(count) >= fullShare*float64(row.Index[count-1]+1) && count > 16 {
			m[i] = Vector{Value: row.Full(int(row.Index[count-1]) + 1)}
		}
	}
	return m
}

// Stored returns the number of values that m holds.
func (m Matrix) Stored() (count int) {
	for _, row := range m {
		count += len(row.Value)
	}
	return count
}

// MaxAbs returns the size of the largest entry.
func (m Matrix) MaxAbs() (largest float64) {
	for _, row := range m {
		largest = max(largest, row.MaxAbs())
	}
	return largest
}

// Entries passes each non-zero to add.
func (m Matrix) Entries(add func(i, j int, value float64)) {
	for i, row := range m {
		for j, value := range row.All() {
			add(i, j, value)
		}
	}
}
