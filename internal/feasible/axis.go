package feasible

import (
	"github.com/acvi-project/acvi/internal/engine"
)

// axis is one axis of a tensor as it is stored: the tensor is [outer][size][inner]. Along it, the tensor is a
// matrix W of size × (outer·inner).
type axis struct{ outer, size, inner int }

// row and column locate a stored element in W.
func (a axis) row(place int32) int { return int(place) / a.inner % a.size }

func (a axis) column(place int32) int { return int(place)/a.inner/a.size*a.inner + int(place)%a.inner }

// block returns the i-th of the outer parts of a tensor.
func (a axis) block(w engine.Buffer, i int) engine.Buffer {
	return w.Slice(i*w.Len()/a.outer, (i+1)*w.Len()/a.outer)
}

// multiplyRows sets dst = F·W, for F of rows × size. dst is stored like W, as [outer][rows][inner].
func (a axis) multiplyRows(device engine.Vectors, dst, f engine.Buffer, rows int, w engine.Buffer) {
	if a.inner == 1 {
		device.Product(engine.Product{Rows: a.outer, Cols: rows, Depth: a.size, TransposeB: true}, dst, w, f)
		return
	}
	for i := range a.outer {
		device.Product(engine.Product{Rows: rows, Cols: a.inner, Depth: a.size}, a.block(dst, i), f, a.block(w, i))
	}
}

// crossRows sets dst = W·Vᵀ, for a V that is W itself or one row, stored like W. room is at least as long as dst.
func (a axis) crossRows(device engine.Vectors, dst, w, v, room engine.Buffer) {
	p := engine.Product{Rows: a.size, Cols: dst.Len() / a.size, Symmetric: dst.Len() > a.size}
	if a.inner == 1 {
		p.Depth, p.TransposeA = a.outer, true
		device.Product(p, dst, w, v)
		return
	}
	p.Depth, p.TransposeB = a.inner, true
	term := room.Slice(0, dst.Len())
	device.Fill(dst, 0)
	for i := range a.outer {
		device.Product(p, term, a.block(w, i), a.block(v, i))
		device.Combine(dst, 1, dst, 1, term, 0, nil)
	}
}
