package dense

import (
	"cmp"
	"math"
	"reflect"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/acvi-project/acvi/internal/fault"
)

// MaxFactored is the most variables of an Affine with a matrix M, and the most strategies on the shorter side of a Game.
// The solver factors a matrix of about that order. The factors of a sparse problem may hold as many numbers, MaxFactored².
const MaxFactored = 10_000

// mostVariables is the limit for any problem.
const mostVariables = 100_000_000

// Problem is a variational inequality. Solve does not change it.
type Problem struct {
	// Dim is the number of variables. An Affine, a SparseAffine or a Game implies it, and so does Start.
	Dim int
	F   Operator
	Set Set

	// Start is the first iterate, such as the X of an earlier Result. It need not be feasible. Nil starts at the
	// feasible point nearest to the origin.
	Start []float64
	// StartLambda is the first λ of the paper's ACVI methods. Nil means zero.
	StartLambda []float64
	// Players holds the number of variables of each player, for Settings.Alternating.
	Players []int
	// Solution, if known, lets Solve report the relative error. No method uses it to move.
	Solution []float64
}

// Operator is the map F. The ACVI methods also evaluate it at points that break the inequalities.
type Operator interface {
	// Apply sets dst to F(x). It must not change or keep x.
	Apply(dst, x []float64)
}

// Func makes an Operator of a function.
type Func func(dst, x []float64)

// Apply calls f. A nil Func gives NaN.
func (f Func) Apply(dst, x []float64) {
	if f == nil {
		undefined(dst)
		return
	}
	f(dst, x)
}

// undefined is the value of an operator at arguments that do not fit it.
func undefined(dst []float64) {
	for i := range dst {
		dst[i] = math.NaN()
	}
}

// Set is the intersection of all its parts. The zero value is the whole space.
type Set struct {
	// Lower ≤ x ≤ Upper. Each is nil, one number for all variables, or one for each; infinities mean no bound.
	Lower, Upper []float64

	A *mat.Dense // Ax ≤ B
	B []float64
	C *mat.Dense // Cx = D; redundant rows are fine
	D []float64
	// SparseA and SparseC stand in for A and C, where those are too large to hold with their zeros.
	SparseA, SparseC *Sparse

	Simplices        []Simplex // they must not overlap
	L1Balls, L2Balls []Ball
	Smooth           []Constraint
}

// Simplex holds x[From:To] non-negative with the sum Total. To = 0 means the end of x, and Total = 0 means 1.
type Simplex struct {
	From, To int
	Total    float64
}

// Ball holds the norm of x[From:To] to at most Radius. To = 0 means the end of x.
type Ball struct {
	From, To int
	Radius   float64
}

// Constraint is φ(x) ≤ 0 for a smooth convex φ that is defined everywhere. It returns φ(x), and writes ∇φ(x) into
// gradient, which arrives zeroed.
type Constraint func(gradient, x []float64) float64

// checkedOperator returns the form of F that the methods use, and its number of variables, or 0 if it does not tell.
func checkedOperator(given Operator) (f Operator, n int, err error) {
	v := reflect.ValueOf(given)
	if given == nil || (v.Kind() == reflect.Pointer || v.Kind() == reflect.Func) && v.IsNil() {
		return nil, 0, fault.Input("the problem has no operator F")
	}
	switch given := given.(type) {
	case *Affine, *SparseAffine, *Game:
		return checkedOperator(v.Elem().Interface().(Operator))
	case Affine:
		f, err := newAffine(givenMatrix{name: "M", dense: given.M}, given.Q)
		return f, len(f.q), err
	case SparseAffine:
		f, err := newAffine(givenMatrix{name: "M", sparse: given.M}, given.Q)
		return f, len(f.q), err
	case Game:
		n, err := given.checked()
		return given, n, err
	case *pairs:
		return given, 2 * len(given.diagonal), given.err
	}
	return given, 0, nil
}

// validated returns p with Dim resolved and F checked, or an error that names what does not fit.
func (p Problem) validated() (Problem, error) {
	f, implied, err := checkedOperator(p.F)
	p.F, p.Dim = f, cmp.Or(p.Dim, implied, len(p.Start))
	switch {
	case err != nil:
		return p, err
	case p.Dim <= 0:
		return p, fault.Input("the problem has no variables; set Dim")
	case implied > 0 && p.Dim != implied:
		return p, fault.Input("Dim is %d, but F has %d variables", p.Dim, implied)
	case p.Dim > mostVariables:
		return p, errVariables(p.Dim)
	}
	if f, ok := p.F.(affine); ok && implied == 0 {
		f.q = make([]float64, p.Dim)
		p.F = f
	}
	for _, part := range []struct {
		name   string
		values []float64
	}{{"start", p.Start}, {"the first λ", p.StartLambda}, {"solution", p.Solution}} {
		if err := checkVector(part.name, part.values, p.Dim); part.values != nil && err != nil {
			return p, err
		}
	}
	total := 0
	for _, size := range p.Players {
		if total += size; size <= 0 || size > mostVariables {
			return p, fault.Input("players: each needs from 1 to %d variables, not %d", p.Dim, size)
		}
	}
	if len(p.Players) > 0 && total != p.Dim {
		return p, fault.Input("the players have %d variables together, but the problem has %d", total, p.Dim)
	}
	return p, nil
}

func checkVector(name string, v []float64, n int) error {
	if len(v) != n {
		return fault.Input("%s has %d entries, but the problem has %d variables", name, len(v), n)
	}
	if i := firstNonFinite(v); i >= 0 {
		return fault.Input("%s: entry %d is %v; all entries must be finite", name, i+1, v[i])
	}
	return nil
}

func notFinite(matrix string, i, j int, value float64) error {
	return fault.Input("%s: row %d, column %d is %v; all entries must be finite", matrix, i+1, j+1, value)
}

func errOrder(n int) error {
	return fault.Input("the problem needs a dense matrix of order %d, and the limit is %d", n, MaxFactored)
}

func errVariables(n int) error {
	return fault.Input("the problem has %d variables, but may have from 1 to %d", n, mostVariables)
}

func firstNonFinite(v []float64) int {
	return slices.IndexFunc(v, func(x float64) bool { return x-x != 0 })
}
