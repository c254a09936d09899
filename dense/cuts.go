package dense

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/acvi-project/acvi/dense/internal/linalg"
	"github.com/acvi-project/acvi/dense/internal/sparse"
	"github.com/acvi-project/acvi/internal/activeset"
)

// projector is the activeset.Space of explicit normals. With Q at hand it resolves angles down to dependent, where
// inner products alone would lose half the digits.
type projector struct {
	activeset.Set[row]
	x []float64
	q [][]float64

	// Of the last Split.
	rest []float64
	norm float64
}

// dependent is the sine below which a row counts as a combination of others.
const dependent = 1e-11

// run moves x to the nearest point that satisfies the equalities and all cuts that violated can return. The members are
// then the rows that hold with equality, and x has moved by −Σ multiplier·normal.
//
// It asks for one violated row at a time, preferably the deepest, so a curved set can take part through its tangent
// planes. On a polyhedron it ends after finitely many steps, with the exact projection or with emptySet. If rounding or
// the step limit stops it, x is its last estimate: that is still a usable iterate, and every answer is checked.
func (p *projector) run(ctx context.Context, equalities []row, violated func() (row, bool)) error {
	for _, cut := range equalities {
		if _, err := p.add(cut); err != nil {
			return err
		}
	}
	for range 2000 + 50*len(p.x) {
		cut, found := violated()
		if !found {
			break
		}
		if moved, err := p.add(cut); !moved || ctx.Err() != nil {
			return err
		}
	}
	return nil
}

// add moves x onto the cut. It returns false for one whose normal is N·Weights, which the members imply or contradict.
// The offsets alone tell which: that is Farkas's certificate.
func (p *projector) add(cut row) (moved bool, err error) {
	if _, joined := p.Enforce(p, activeset.Member[row]{Row: cut, Equality: cut.equality}); joined {
		return true, nil
	}
	excess, terms := -cut.offset, math.Abs(cut.offset)
	for j, m := range p.Members {
		excess += p.Weights[j] * m.Row.offset
		terms += math.Abs(p.Weights[j] * m.Row.offset)
	}
	if cut.equality {
		excess = math.Abs(excess)
	}
	if excess > 1e-9*terms+1e-13*p.norm*linalg.Norm(p.x) {
		return false, emptySet{}
	}
	return false, nil
}

func (p *projector) Split(cut row) (length, step float64) {
	coordinates := p.Begin()
	p.q = p.q[:len(p.Members)] // a member that left has been rotated into the last column
	p.rest, p.norm = make([]float64, len(p.x)), linalg.Norm(cut.Value)
	cut.AddTo(p.rest, 1)
	for range 2 { // the second pass restores orthogonality
		for j, q := range p.q {
			c := linalg.Dot(q, p.rest)
			linalg.Axpy(p.rest, -c, q)
			coordinates[j] += c
		}
	}
	p.Solve()
	if length = linalg.Norm(p.rest); !(length > dependent*p.norm) {
		return 0, math.Inf(1)
	}
	return length, (cut.Dot(p.x) - cut.offset) / (length * length)
}

func (p *projector) Negligible(j int) bool {
	return p.Weights[j]*linalg.Norm(p.R[j]) <= dependent*p.norm
}

func (p *projector) Move(_ row, step float64) { linalg.Axpy(p.x, -step, p.rest) }

func (p *projector) Join(length float64) {
	floats.Scale(1/length, p.rest)
	p.q = append(p.q, p.rest)
}

func (*projector) Leave(int) {}

func (p *projector) Rotate(j int, cos, sin float64) {
	linalg.BLAS.Drot(len(p.x), p.q[j], 1, p.q[j+1], 1, cos, sin)
}

// deepest returns the constraint from which x is farthest, among the linear ones, the given tangents and the faces of
// the L1 balls. It ignores distances that rounding could explain. A positive margin moves every constraint inwards by
// that distance, and is met when half of it is.
func (r *region) deepest(x []float64, tangents []row, margin float64) (deepest row, found bool) {
	var faces []row
	for _, ball := range r.l1 {
		normal := make([]float64, r.n)
		for i := ball.From; i < ball.To; i++ {
			normal[i] = math.Copysign(1, x[i])
		}
		faces = append(faces, row{Vector: sparse.Vector{Value: normal}, offset: ball.Radius})
	}
	depth := max(4e-15*linalg.Norm(x), margin/2)
	for _, cuts := range [][]row{r.inequalities, tangents, faces} {
		for _, cut := range cuts {
			excess := cut.violation(x)
			if excess <= 0 && margin == 0 {
				continue
			}
			if norm := linalg.Norm(cut.Value); excess/norm+margin > depth {
				cut.offset -= margin * norm
				deepest, depth, found = cut, excess/norm+margin, true
			}
		}
	}

	worst := -1
	for i, xi := range x {
		if outside := max(r.lower[i]-xi, xi-r.upper[i]) + margin; outside > depth {
			depth, worst = outside, i
		}
	}
	if worst < 0 {
		return deepest, found
	}
	sign, bound := 1.0, r.upper[worst]
	if r.lower[worst]-x[worst] > x[worst]-bound || math.IsInf(bound, 1) {
		sign, bound = -1, r.lower[worst]
	}
	side := row{offset: sign*bound - margin, label: boundLabel}
	side.Append(worst, sign)
	return side, true
}
