package kkt

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/acvi-project/acvi/dense/internal/linalg"
	"github.com/acvi-project/acvi/dense/internal/sparse"
	"github.com/acvi-project/acvi/internal/fault"
)

// MostEntries is the limit on the numbers in a factorisation.
const MostEntries = 100_000_000

// factor solves with K + diag(d), restricted to the indices where d is finite. Every stage needs just this.
type factor interface {
	// Solve sets u to the solution for the right-hand side r, with zeros at the indices that are left out.
	Solve(u, r []float64)
}

// planFactors chooses between dense and sparse factors, and estimates their cost.
func (s *system) planFactors() error {
	n, size, stored := float64(s.n), float64(s.size), float64(s.m.Stored()+s.g.Stored())
	work, entries := n*n*((size-n)/2+n/3), n*n
	if stored < n*size/8 || entries > MostEntries {
		if s.plan = sparse.NewPlan(s.size, MostEntries, s.entries); s.plan == nil {
			return fault.Input("the factors of this problem would hold more than the limit of %d numbers; "+
				"a method that factors nothing, such as pi-acvi, may still solve it", MostEntries)
		}
		work, entries = s.plan.Cost()
	}
	s.solveWork = entries + 2*stored + size
	s.factorCost = work / s.solveWork
	return nil
}

// entries passes each non-zero of K to add.
func (s *system) entries(add func(i, j int, value float64)) {
	s.m.Entries(add)
	s.g.Entries(func(i, j int, value float64) {
		add(j, s.n+i, value)
		add(s.n+i, j, -value)
	})
}

// newFactor returns nil if the matrix is singular. A dᵢ from stable on serves as a pivot; a larger stable is slower and
// more accurate. The memory of previous, which may be nil, is used again.
func (s *system) newFactor(d []float64, stable float64, previous factor) factor {
	if s.plan == nil {
		return s.newDenseFactor(d, stable)
	}
	lu, _ := previous.(*sparse.LU)
	if lu = s.plan.Factor(d, min(stable, 0.01), lu); lu == nil {
		return nil
	}
	return lu
}

// denseFactor is the factor of a K that is mostly filled.
//
// A multiplier with a large dᵢ is a stable pivot and is eliminated, which adds gᵢgᵢᵀ/dᵢ to the block of x. The others
// stay in an LU factorisation with x, their rows negated, so that it is symmetric where M is.
type denseFactor struct {
	*system
	d          []float64
	kept       []int // the indices in the LU: those of x, then those of w
	eliminated []int
	lu         *linalg.LU
	packed, x  []float64
}

func (s *system) newDenseFactor(d []float64, stable float64) factor {
	f := &denseFactor{system: s, d: slices.Clone(d), x: make([]float64, s.n)}
	var small []int
	for i, di := range d {
		switch {
		case math.IsInf(di, 1):
		case i < s.n:
			f.kept = append(f.kept, i)
		case di < stable:
			small = append(small, i)
		default:
			f.eliminated = append(f.eliminated, i)
		}
	}
	columns := len(f.kept)
	slices.SortStableFunc(small, func(a, b int) int { return cmp.Compare(d[a], d[b]) })
	keep := min(len(small), columns+500) // the cap bounds the LU of a tall G
	f.kept, f.eliminated = append(f.kept, small[:keep]...), append(f.eliminated, small[keep:]...)
	slices.Sort(f.eliminated)
	f.packed = make([]float64, len(f.kept))
	if len(f.kept) == 0 {
		return f
	}

	factor, ok := linalg.Factor, false
	if len(s.m) == 0 {
		factor = linalg.FactorSymmetric
	}
	if f.lu, ok = factor(f.assemble(f.kept[:columns])); !ok {
		return nil
	}
	return f
}

// assemble returns the kept part of the matrix, of which columns are the indices of x.
func (f *denseFactor) assemble(columns []int) *mat.Dense {
	a, width := linalg.NewDense(len(f.kept), len(f.kept)), len(columns)
	const chunk = 512
	buffer := make([]float64, max(1, min(chunk, len(f.eliminated)))*width)
	for indices := range slices.Chunk(f.eliminated, chunk) {
		for r, i := range indices {
			f.gather(buffer[r*width:], 1/math.Sqrt(f.d[i]), f.g[i-f.n], columns)
		}
		if width > 0 {
			linalg.AddGram(a.Slice(0, width, 0, width).(*mat.Dense), mat.NewDense(len(indices), width, buffer[:len(indices)*width]))
		}
	}
	for r, i := range f.kept {
		row := a.RawRowView(r)
		if i >= f.n {
			f.gather(row, 1, f.g[i-f.n], columns)
			for c := range columns {
				a.Set(c, r, row[c])
			}
			row[r] = -f.d[i]
			continue
		}
		if i < len(f.m) {
			f.gather(buffer, 1, f.m[i], columns)
			linalg.Axpy(row[:width], 1, buffer)
		}
		row[r] += f.d[i]
	}
	return a
}

// gather sets dst to factor times the entries of row in the given columns.
func (f *denseFactor) gather(dst []float64, factor float64, row sparse.Vector, columns []int) {
	full := row.Value
	if row.Index != nil || len(full) < f.n {
		full = f.x
		clear(full)
		row.AddTo(full, 1)
	}
	for c, j := range columns {
		dst[c] = factor * full[j]
	}
}

func (f *denseFactor) Solve(u, r []float64) {
	copy(f.x, r)
	for _, i := range f.eliminated {
		f.g[i-f.n].AddTo(f.x, -r[i]/f.d[i])
	}
	for c, i := range f.kept {
		if f.packed[c] = -r[i]; i < f.n {
			f.packed[c] = f.x[i]
		}
	}
	if f.lu != nil {
		f.lu.Solve(f.packed)
	}
	clear(u)
	for c, i := range f.kept {
		u[i] = f.packed[c]
	}
	for _, i := range slices.Backward(f.eliminated) { // the last rows are still in the cache
		u[i] = (r[i] + f.g[i-f.n].Dot(u)) / f.d[i]
	}
}
