package dense

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/acvi-project/acvi/dense/internal/linalg"
	"github.com/acvi-project/acvi/dense/internal/sparse"
	"github.com/acvi-project/acvi/internal/fault"
)

// noBound is the size from which a bound counts as infinite, as in most optimisation file formats.
const noBound = 1e20

// region is a checked Set in the form that the methods use.
type region struct {
	n            int
	lower, upper []float64 // with the simplices' zeros
	inequalities []row
	equalities   []row // without the simplices' sums
	simplices    []Simplex
	l1, l2       []Ball
	smooth       []Constraint
	inBlock      []bool // whether a variable is in a simplex or a ball

	// simpleInequalities and simple say that the inequalities, or the whole set, are a product of sets with a
	// closed-form projection.
	simpleInequalities, simple bool

	noiseRows int   // how many rows were left out as rounding noise
	withSums  []row // allEqualities, made for its first caller
}

// row is the linear constraint Vector·x ≤ offset, or = offset.
type row struct {
	sparse.Vector
	offset   float64
	equality bool
	// label tells a constraint from the others. Tangents count up from 1, and the set's own rows down from boundLabel.
	label int
}

const (
	unlabelled = 0
	boundLabel = -1 // of all sides of the box
)

// multiplier is a constraint with its Lagrange multiplier.
type multiplier struct {
	row
	value float64
}

// unit is what a violation of the row is measured in: rows with entries below 1 are scaled up.
func (r row) unit() float64 {
	if largest := r.MaxAbs(); largest > 0 {
		return min(1, largest)
	}
	return 1
}

// violation returns by how much x breaks the row; it is negative inside an inequality.
func (r row) violation(x []float64) float64 {
	excess := r.Dot(x) - r.offset
	if r.equality {
		return math.Abs(excess)
	}
	return excess
}

func newRegion(set Set, n int) (*region, error) {
	lower, errLower := bounds("lower", set.Lower, n, -1)
	upper, errUpper := bounds("upper", set.Upper, n, 1)
	a, errA := givenMatrix{"A", set.A, set.SparseA}.checked("b", set.B, n)
	c, errC := givenMatrix{"C", set.C, set.SparseC}.checked("d", set.D, n)
	l1, errL1 := balls(set.L1Balls, n)
	l2, errL2 := balls(set.L2Balls, n)
	if err := cmp.Or(errLower, errUpper, errA, errC, errL1, errL2); err != nil {
		return nil, err
	}
	if slices.ContainsFunc(set.Smooth, func(phi Constraint) bool { return phi == nil }) {
		return nil, fault.Input("a smooth constraint is nil")
	}
	r := &region{n: n, lower: lower, upper: upper, l1: l1, l2: l2, smooth: set.Smooth, inBlock: make([]bool, n)}
	for i, s := range set.Simplices {
		s.To, s.Total = cmp.Or(s.To, n), cmp.Or(s.Total, 1)
		if err := checkBlock("simplex", i, s.From, s.To, n, s.Total); err != nil {
			return nil, err
		}
		if !r.addSimplex(s) {
			return nil, fault.Input("simplex %d overlaps an earlier one; state its sum as a row of C instead", i+1)
		}
	}
	// Scaled up like a row in small units, the noise that is left of 0·x ≤ 0 would cut the set at random.
	noise := rounding * min(1, max(a.MaxAbs(), c.MaxAbs()))
	offsets := slices.Concat(set.B, set.D)
	for i, normal := range slices.Concat(a, c) {
		given := row{Vector: normal, offset: offsets[i], equality: i >= len(a)}
		if largest := normal.MaxAbs(); largest > 0 && max(largest, math.Abs(given.offset)) < noise {
			r.noiseRows++
		} else if s, ok := r.asSimplex(given); !ok || !r.addSimplex(s) {
			r.addRow(given)
		}
	}
	r.classify()
	return r, nil
}

// bounds expands one side of the box; side is −1 for the lower and 1 for the upper.
func bounds(name string, given []float64, n, side int) ([]float64, error) {
	all := filled(n, math.Inf(side))
	if len(given) > 1 && len(given) != n {
		return nil, fault.Input("%s has %d entries, but the problem has %d variables; give one for all, or one for each", name, len(given), n)
	}
	for i := range min(len(given), 1) * n {
		bound := given[i%len(given)]
		if math.IsNaN(bound) || math.IsInf(bound, -side) {
			return nil, fault.Input("%s: entry %d is %v, which no number satisfies", name, i+1, bound)
		}
		if bound*float64(side) < noBound {
			all[i] = bound
		}
	}
	return all, nil
}

func balls(given []Ball, n int) ([]Ball, error) {
	all := slices.Clone(given)
	for i := range all {
		all[i].To = cmp.Or(all[i].To, n)
		if err := checkBlock("ball", i, all[i].From, all[i].To, n, all[i].Radius); err != nil {
			return nil, err
		}
	}
	return all, nil
}

func checkBlock(kind string, i, from, to, n int, size float64) error {
	if from < 0 || from >= to || to > n {
		return fault.Input("%s %d covers x[%d:%d], which is empty or outside the %d variables", kind, i+1, from, to, n)
	}
	if !(size > 0) || math.IsInf(size, 1) {
		return fault.Input("%s %d has size %v; it must be positive and finite", kind, i+1, size)
	}
	return nil
}

func (r *region) addRow(given row) {
	given.label = boundLabel - 1 - len(r.inequalities) - len(r.equalities)
	if given.equality {
		r.equalities = append(r.equalities, given)
	} else {
		r.inequalities = append(r.inequalities, given)
	}
}

// asSimplex recognises an equality that sums a run of variables whose lower bounds are zero.
func (r *region) asSimplex(given row) (s Simplex, ok bool) {
	if !given.equality || !(given.offset > 0) {
		return s, false
	}
	for j, a := range given.All() {
		if s.To == 0 {
			s = Simplex{j, j, given.offset}
		}
		if a != 1 || j != s.To || r.lower[j] != 0 {
			return s, false
		}
		s.To++
	}
	return s, s.To > 0
}

func (r *region) addSimplex(s Simplex) bool {
	if slices.Contains(r.inBlock[s.From:s.To], true) {
		return false
	}
	for i := s.From; i < s.To; i++ {
		r.inBlock[i], r.lower[i] = true, max(r.lower[i], 0)
	}
	r.simplices = append(r.simplices, s)
	return true
}

// classify marks the variables of the balls, and finds out which projections have a closed form.
func (r *region) classify() {
	r.simpleInequalities = len(r.inequalities) == 0 && len(r.smooth) == 0
	for _, ball := range slices.Concat(r.l1, r.l2) {
		for i := ball.From; i < ball.To; i++ {
			if r.inBlock[i] || r.lower[i] > -ball.Radius || r.upper[i] < ball.Radius {
				r.simpleInequalities = false
			}
			r.inBlock[i] = true
		}
	}
	r.simple = r.simpleInequalities && len(r.equalities) == 0
	for _, s := range r.simplices {
		for i := s.From; i < s.To; i++ {
			r.simple = r.simple && r.lower[i] == 0 && r.upper[i] >= s.Total
		}
	}
}

func (r *region) polyhedral() bool { return len(r.l1)+len(r.l2)+len(r.smooth) == 0 }

// allEqualities returns the equalities with the simplices' sums. The result is shared.
func (r *region) allEqualities() []row {
	if r.withSums != nil {
		return r.withSums
	}
	rows := slices.Clone(r.equalities)
	for _, s := range r.simplices {
		sum := row{offset: s.Total, equality: true, label: boundLabel - 1 - len(r.inequalities) - len(rows)}
		for j := s.From; j < s.To; j++ {
			sum.Append(j, 1)
		}
		rows = append(rows, sum)
	}
	r.withSums = rows
	return rows
}

// curved returns the smooth constraints with the L2 balls, each as (‖x‖² − r²)/2r.
func (r *region) curved() []Constraint {
	all := slices.Clone(r.smooth)
	for _, ball := range r.l2 {
		all = append(all, func(gradient, x []float64) float64 {
			part := x[ball.From:ball.To]
			linalg.Axpy(gradient[ball.From:ball.To], 1/ball.Radius, part)
			return (linalg.Dot(part, part)/ball.Radius - ball.Radius) / 2
		})
	}
	return all
}

// tangents returns the tangent half-space of each curved constraint at x, which contains the set. Labels count from 1.
func (r *region) tangents(x []float64) []row {
	var all []row
	for i, phi := range r.curved() {
		gradient := make([]float64, r.n)
		value := phi(gradient, x)
		all = append(all, row{Vector: sparse.Vector{Value: gradient}, offset: linalg.Dot(gradient, x) - value, label: i + 1})
	}
	return all
}

func filled(n int, value float64) []float64 { return slices.Repeat([]float64{value}, n) }

func identity(n int) *mat.Dense {
	a := mat.NewDense(n, n, nil)
	for i := range n {
		a.Set(i, i, 1)
	}
	return a
}
