package sparse

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/acvi-project/acvi/dense/internal/linalg"
)

// panel is the number of pivots whose updates are joined in one matrix product.
const panel = 32

// front is a dense square part of the matrix under elimination. The rows and columns before summed are fully summed:
// they have all their terms, so they can hold pivots. Those before done hold L on and below the diagonal, and a unit U
// above it.
type front struct {
	rows, columns []int32 // their nodes
	values        []float64
	summed, done  int
	class         int   // the bit length of its expected order, by which its memory is used again
	parent        int32 // the supernode that takes what is left
}

// A pivotRule picks a column among the entries of a row that are fully summed.
type pivotRule func(summed []float64) int

func diagonalPivot([]float64) int { return 0 }

func largestPivot(summed []float64) int { return linalg.BLAS.Idamax(len(summed), summed, 1) }

func stable(pivot, least float64) bool { return math.Abs(pivot) >= least && linalg.Usable(pivot) }

func (t *front) row(i int) []float64 { return t.values[i*len(t.rows):][:len(t.rows)] }

// eliminate tries each fully summed row once. Those without a stable pivot end up from done to summed.
func (t *front) eliminate(choose pivotRule, threshold float64) {
	for untried := t.summed; t.done < untried; {
		first, end := t.done, min(t.done+panel, untried)
		for last := end; t.done < last; {
			rest := t.row(t.done)[t.done:]
			if j := choose(rest[:t.summed-t.done]); stable(rest[j], threshold*linalg.MaxAbs(rest)) {
				t.pivot(t.done+j, end)
			} else {
				last--
				t.swapRows(t.done, last)
			}
		}
		t.updateBelow(first, end)
		for i := end - 1; i >= t.done; i-- {
			untried--
			t.swapRows(i, untried)
		}
	}
}

// pivot eliminates with the given column of row done, in the rows up to end.
func (t *front) pivot(column, end int) {
	k, width := t.done, len(t.rows)
	if t.done++; column != k {
		t.columns[k], t.columns[column] = t.columns[column], t.columns[k]
		linalg.BLAS.Dswap(width, t.values[k:], width, t.values[column:], width)
	}
	floats.Scale(1/t.row(k)[k], t.row(k)[k+1:])
	for i := k + 1; i < end; i++ {
		t.subtract(i, k, width)
	}
}

// subtract applies pivot k to row i, in the columns before end.
func (t *front) subtract(i, k, end int) {
	if row := t.row(i); row[k] != 0 {
		linalg.Axpy(row[k+1:end], -row[k], t.row(k)[k+1:end])
	}
}

// updateBelow applies the pivots from first to done to the rows from top on.
func (t *front) updateBelow(first, top int) {
	width := len(t.rows)
	byRows := width // the columns that are updated row by row; a product does the others
	if t.done-first >= 8 && width-top >= 48 {
		byRows = t.done
	}
	for i := top; i < width; i++ {
		for k := first; k < t.done; k++ {
			t.subtract(i, k, byRows)
		}
	}
	if byRows < width {
		a := mat.NewDense(width, width, t.values)
		part := func(i, iEnd, j, jEnd int) *mat.Dense { return a.Slice(i, iEnd, j, jEnd).(*mat.Dense) }
		linalg.SubtractProduct(part(top, width, t.done, width), part(top, width, first, t.done), part(first, t.done, t.done, width))
	}
}

func (t *front) swapRows(i, k int) {
	t.rows[i], t.rows[k] = t.rows[k], t.rows[i]
	linalg.BLAS.Dswap(len(t.rows), t.row(i), 1, t.row(k), 1)
}
