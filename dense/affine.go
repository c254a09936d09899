package dense

import (
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/acvi-project/acvi/dense/internal/kkt"
	"github.com/acvi-project/acvi/dense/internal/linalg"
	"github.com/acvi-project/acvi/dense/internal/sparse"
	"github.com/acvi-project/acvi/internal/fault"
)

// Affine is F(x) = Mx + Q. A nil M or Q is zero.
type Affine struct {
	M *mat.Dense
	Q []float64
}

// Apply sets dst to Mx + Q, or to NaN if the lengths do not fit.
func (f Affine) Apply(dst, x []float64) {
	if rows := linalg.Rows(f.M); rows > len(dst) || rows > 0 && f.M.RawMatrix().Cols > len(x) {
		undefined(dst)
		return
	}
	clear(dst)
	copy(dst, f.Q)
	for i := range linalg.Rows(f.M) {
		dst[i] += linalg.Dot(f.M.RawRowView(i), x)
	}
}

// SparseAffine is Affine for an M that is too large to hold with its zeros.
type SparseAffine struct {
	M *Sparse
	Q []float64
}

// Apply sets dst to Mx + Q, or to NaN if the lengths do not fit.
func (f SparseAffine) Apply(dst, x []float64) {
	clear(dst)
	if copy(dst, f.Q); f.M == nil {
		return
	}
	for _, e := range f.M.Entries {
		if !e.within(len(dst), len(x)) {
			undefined(dst)
			return
		}
		dst[e.Row] += e.Value * x[e.Column]
	}
}

// Sparse is a matrix given by its non-zeros, in any order. Entries in one place add up.
type Sparse struct {
	Rows, Columns int
	Entries       []Entry
}

// Entry is one number of a Sparse matrix. Rows and columns count from 0.
type Entry struct {
	Row, Column int
	Value       float64
}

func (e Entry) within(rows, columns int) bool {
	return e.Row >= 0 && e.Row < rows && e.Column >= 0 && e.Column < columns
}

// givenMatrix is a matrix in either of the forms that users may give.
type givenMatrix struct {
	name   string
	dense  *mat.Dense
	sparse *Sparse
}

func (g givenMatrix) dims() (rows, columns int) {
	if g.sparse != nil {
		return g.sparse.Rows, g.sparse.Columns
	}
	if linalg.Rows(g.dense) == 0 {
		return 0, 0
	}
	return g.dense.Dims()
}

// checked returns the rows of g, which needs n columns and an entry of rhs for each row.
func (g givenMatrix) checked(rhsName string, rhs []float64, n int) (sparse.Matrix, error) {
	rows, columns := g.dims()
	switch {
	case g.dense != nil && g.sparse != nil:
		return nil, fault.Input("%s and Sparse%s are both given; put all rows in one of them", g.name, g.name)
	case rows != 0 && columns != n:
		return nil, fault.Input("%s is %d×%d, but needs %d columns, one for each variable", g.name, rows, columns, n)
	case len(rhs) != rows:
		return nil, fault.Input("%s has %d entries, but %s has %d rows", rhsName, len(rhs), g.name, rows)
	}
	matrix := sparse.FromDense(g.dense)
	if g.sparse != nil {
		entries := make([]sparse.Entry, len(g.sparse.Entries))
		for k, e := range g.sparse.Entries {
			if entries[k] = sparse.Entry(e); !e.within(rows, columns) {
				return nil, fault.Input("%s: row %d, column %d is outside the %d×%d matrix, whose indices start at 0",
					g.name, e.Row, e.Column, rows, columns)
			}
		}
		matrix = sparse.FromEntries(rows, entries)
	}
	for i, row := range matrix {
		if k := firstNonFinite(row.Value); k >= 0 {
			return nil, notFinite(g.name, i, row.Place(k), row.Value[k])
		}
	}
	return matrix, checkVector(rhsName, rhs, rows)
}

// affine is a checked Affine or SparseAffine.
type affine struct {
	m sparse.Matrix // empty if it is zero
	q []float64
}

func newAffine(m givenMatrix, q []float64) (f affine, err error) {
	n, _ := m.dims()
	switch {
	case m.dense == nil && m.sparse == nil:
		return affine{q: q}, checkVector("q", q, len(q))
	case m.dense != nil && n > MaxFactored:
		return f, errOrder(n)
	case n < 0 || n > mostVariables:
		return f, errVariables(n)
	case q == nil:
		q = make([]float64, n)
	}
	f.q = q
	f.m, err = m.checked("q", q, n)
	return f, err
}

func (f affine) Apply(dst, x []float64) {
	copy(dst, f.q)
	for i, row := range f.m {
		dst[i] += row.Dot(x)
	}
}

// addTerms adds |M||x| + |q| to dst.
func (f affine) addTerms(dst, x []float64) {
	sparse.Vector{Value: f.q}.AbsAddTo(dst, 1)
	for i, row := range f.m {
		dst[i] += row.AbsDot(x)
	}
}

// mostlyFilled reports whether dense factors of M are the cheaper ones.
func (f affine) mostlyFilled() bool { return f.m.Stored() >= len(f.q)*len(f.q)/8 }

// monotone reports whether M + Mᵀ is positive semidefinite up to rounding, whatever the units of the variables.
func (f affine) monotone() bool {
	const shift = 1e-9
	n, largest := len(f.q), f.m.MaxAbs()
	if largest == 0 {
		return true
	}
	unit := filled(n, 1e-5*min(1, largest)) // a row of rounding noise is not blown up beyond shift
	f.m.Entries(func(i, j int, v float64) { unit[i], unit[j] = max(unit[i], math.Abs(v)), max(unit[j], math.Abs(v)) })
	for i, size := range unit {
		unit[i] = 1 / math.Sqrt(size)
	}
	symmetricPart := func(add func(i, j int, value float64)) {
		f.m.Entries(func(i, j int, v float64) {
			add(i, j, v/2*unit[i]*unit[j])
			add(j, i, v/2*unit[i]*unit[j])
		})
	}
	if !f.mostlyFilled() {
		plan := sparse.NewPlan(n, kkt.MostEntries, symmetricPart)
		return plan == nil || plan.Definite(shift) // too large to tell
	}
	values := make([]float64, n*n)
	symmetricPart(func(i, j int, v float64) { values[i*n+j] += v })
	for i := range n {
		values[i*n+i] += shift
	}
	return new(mat.Cholesky).Factorize(mat.NewSymDense(n, values))
}

func (f affine) resolvent(beta float64) (func(v []float64), bool) {
	n := len(f.q)
	if f.mostlyFilled() {
		a := identity(n)
		for i, row := range f.m {
			row.AddTo(a.RawRowView(i), 1/beta)
		}
		lu, ok := linalg.Factor(a)
		return lu.Solve, ok
	}
	plan := sparse.NewPlan(n, kkt.MostEntries, func(add func(i, j int, value float64)) {
		f.m.Entries(func(i, j int, v float64) { add(i, j, v/beta) })
	})
	if plan == nil {
		return nil, false
	}
	lu := plan.Factor(filled(n, 1), 0.01, nil)
	return func(v []float64) { lu.Solve(v, v) }, lu != nil
}

// triangular reports whether M has non-zeros on just one side of its diagonal.
func (f affine) triangular() bool {
	var above, below bool
	f.m.Entries(func(i, j int, _ float64) { above, below = above || j > i, below || j < i })
	return above != below
}
