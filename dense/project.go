package dense

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/acvi-project/acvi/dense/internal/linalg"
	"github.com/acvi-project/acvi/projection"
)

// fullSize returns the numbers in the rows with their zeros, as a projector holds those that bind. It is 0 for a set
// that needs no projector.
func (r *region) fullSize() int {
	if r.simple {
		return 0
	}
	return r.n * (len(r.inequalities) + len(r.equalities) + len(r.simplices))
}

// cheapToProject reports whether a projection costs little enough to be spent on a hint or a trace.
func (r *region) cheapToProject() bool { return r.fullSize() <= 1_000_000 }

// project moves x to the nearest point of the set. Its only error is emptySet.
func (r *region) project(ctx context.Context, x []float64) error {
	if !r.simple {
		return r.projectByCuts(ctx, x, r.allEqualities(), 0)
	}
	for _, s := range r.simplices {
		projection.OntoSimplex(x[s.From:s.To], s.Total)
	}
	return r.projectOnInequalities(ctx, x)
}

// projectOnInequalities is project without the equalities, which leaves x ≥ 0 of a simplex.
func (r *region) projectOnInequalities(ctx context.Context, x []float64) error {
	if !r.simpleInequalities {
		return r.projectByCuts(ctx, x, nil, 0)
	}
	for _, ball := range r.l1 {
		projection.OntoL1Ball(x[ball.From:ball.To], ball.Radius)
	}
	for _, ball := range r.l2 {
		projection.OntoL2Ball(x[ball.From:ball.To], ball.Radius)
	}
	for i, v := range x {
		if v < r.lower[i] {
			x[i] = r.lower[i]
		} else if v > r.upper[i] {
			x[i] = r.upper[i]
		}
	}
	return nil
}

// projectByCuts projects on the given equalities and on the inequalities, each moved inwards by margin.
func (r *region) projectByCuts(ctx context.Context, x []float64, equalities []row, margin float64) error {
	p := projector{x: x}
	err := p.run(ctx, equalities, func() (row, bool) { return r.deepest(x, r.tangents(x), margin) })
	if err == nil {
		projection.OntoBox(x, r.lower, r.upper)
	}
	return err
}

// multipliers estimates them at x from the projection of x − τf on the set, with curved constraints replaced by their
// tangents at x. At a solution with f = F(x) that projection is x, and they are exact.
func (r *region) multipliers(ctx context.Context, x, f []float64) (all []multiplier) {
	tau := (1 + linalg.Norm(x)) / floats.Norm(f, 2)
	if !(tau > 0) || math.IsInf(tau, 1) {
		return nil
	}
	p, tangents := projector{x: slices.Clone(x)}, r.tangents(x)
	linalg.Axpy(p.x, -tau, f)
	_ = p.run(ctx, r.allEqualities(), func() (row, bool) { return r.deepest(p.x, tangents, 0) }) // only a hint: see checker
	for _, m := range p.Members {
		all = append(all, multiplier{m.Row, m.Multiplier / tau})
	}
	return all
}

// subspace is the projection on the equalities, v ↦ P_c·v + d_c. It is held as an orthonormal basis of their rows, in
// which a simplex needs no vector.
type subspace struct {
	simplices []Simplex
	basis     [][]float64
	offsets   []float64 // basis·x on the subspace
}

// newSubspace runs Gram-Schmidt on the equalities and skips the redundant ones. The caller has seen that they are
// consistent.
func newSubspace(r *region) *subspace {
	s := &subspace{simplices: r.simplices}
	for _, row := range r.equalities {
		q, offset := slices.Clone(row.Full(r.n)), row.offset
		for range 2 {
			for _, simplex := range s.simplices {
				part := q[simplex.From:simplex.To]
				mean := floats.Sum(part) / float64(len(part))
				floats.AddConst(-mean, part)
				offset -= mean * simplex.Total
			}
			for j, earlier := range s.basis {
				c := linalg.Dot(earlier, q)
				linalg.Axpy(q, -c, earlier)
				offset -= c * s.offsets[j]
			}
		}
		if norm := linalg.Norm(q); norm > dependent*linalg.Norm(row.Value) {
			floats.Scale(1/norm, q)
			s.basis, s.offsets = append(s.basis, q), append(s.offsets, offset/norm)
		}
	}
	return s
}

func (s *subspace) project(v []float64) {
	for _, simplex := range s.simplices {
		part := v[simplex.From:simplex.To]
		floats.AddConst((simplex.Total-floats.Sum(part))/float64(len(part)), part)
	}
	for j, q := range s.basis {
		linalg.Axpy(v, s.offsets[j]-linalg.Dot(q, v), q)
	}
}

// normals returns independent equalities of dimension n, normals·x = offsets, that describe the subspace.
func (s *subspace) normals(n int) (normals [][]float64, offsets []float64) {
	for _, sum := range (&region{simplices: s.simplices}).allEqualities() {
		normals, offsets = append(normals, sum.Full(n)), append(offsets, sum.offset)
	}
	return append(normals, s.basis...), append(offsets, s.offsets...)
}
