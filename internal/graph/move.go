package graph

import (
	"fmt"
	"slices"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/formula"
)

// View is the memory of x from offset on, read as another shape. It costs nothing.
func View(x *Node, offset int, shape ...int) *Node {
	if o := opOf(x); o.isView && o.noGradient == 0 {
		x, offset = o.inputs[0], offset+o.offset
	}
	if slices.Equal(x.Shape(), shape) {
		return x
	}
	return apply(op{
		name: fmt.Sprint("view ", offset), shape: shape, isView: true, offset: offset,
		backward: func(in []*Node, _, dy *Node) []*Node {
			return []*Node{scatter(dy, window{[]int{Size(shape)}, []int{1}, offset}, Len(in[0]))}
		},
	}, x)
}

// Detach is x, but no gradient passes it.
func Detach(x *Node) *Node {
	return apply(op{name: "detach", shape: x.Shape(), isView: true, noGradient: 1}, x)
}

// window addresses memory: the element of index i within size lies at offset + Σ i[a]·strides[a].
type window struct {
	size, strides []int
	offset        int
}

func (w window) in(order []int) window {
	return window{Pick(w.size, order), Pick(w.strides, order), w.offset}
}

// windowOf returns where the elements of x are found. It reads through a node that only moves them, so that moves
// which follow each other become one, or none.
func windowOf(x *Node) (*Node, window) {
	if o := opOf(x); o.window != nil {
		return o.inputs[0], window{slices.Clone(o.window.size), slices.Clone(o.window.strides), o.window.offset}
	}
	return x, window{slices.Clone(x.Shape()), nodeStrides(x.Shape()), 0}
}

var justCopy, _, _ = formula.Compile(formula.In(0))

func newMap(f formula.Formula, size, out []int, in ...[]int) *engine.Map {
	m, ok := engine.NewMap(f, size, out, in...)
	if !ok {
		Refuse("it moves elements along more than %d axes", engine.MaxAxes)
	}
	return m
}

// packing is the copy from a window to contiguous memory, in the order of the window's axes.
func (w window) packing() (m *engine.Map, isTrivial bool) {
	m = newMap(justCopy, w.size, Strides(w.size, RowOrder(len(w.size))), w.strides)
	return m, m.In[0] == m.Out
}

// gather lists the elements of a window on x, as a node of some shape. Only a stride of 0 may repeat an element.
// asNode, if given, is the same window in the axes of that shape.
func gather(x *Node, w window, shape []int, asNode *window) *Node {
	m, isTrivial := w.packing()
	if isTrivial {
		return View(x, w.offset, shape...)
	}
	return apply(op{
		name: fmt.Sprint("gather", w, asNode != nil), shape: shape, window: asNode,
		run: func(out engine.Buffer, in []engine.Buffer) work {
			from := []engine.Buffer{in[0].Slice(w.offset, in[0].Len())}
			return func(r *running) { r.Map(m, out, from) }
		},
		backward: func(in []*Node, _, dy *Node) []*Node {
			// The gradient of a repeated element is the sum over its copies.
			once, repeats := window{slices.Clone(w.size), w.strides, w.offset}, make([]bool, len(w.size))
			for axis, stride := range w.strides {
				if repeats[axis] = stride == 0; repeats[axis] {
					once.size[axis] = 1
				}
			}
			return []*Node{scatter(reduceAxes(dy, w.size, repeats, false), once, Len(in[0]))}
		},
	}, x)
}

// scatter is the transpose of gather: a vector of zeros, with the elements of x in a window.
func scatter(x *Node, w window, length int) *Node {
	if _, isTrivial := w.packing(); isTrivial && Len(x) == length {
		return x
	}
	return assemble([]int{length}, []*Node{x}, []window{w})
}

// assemble writes each part to its window of a new node, and zeros to the rest.
func assemble(shape []int, parts []*Node, windows []window) *Node {
	maps, covered := make([]*engine.Map, len(parts)), 0
	for i, w := range windows {
		maps[i] = newMap(justCopy, w.size, w.strides, Strides(w.size, RowOrder(len(w.size))))
		covered += Size(w.size)
	}
	return apply(op{
		name: fmt.Sprint("assemble", windows), shape: shape,
		run: func(out engine.Buffer, in []engine.Buffer) work {
			targets := make([]engine.Buffer, len(windows))
			for i, w := range windows {
				targets[i] = out.Slice(w.offset, out.Len())
			}
			return func(r *running) {
				if covered < out.Len() {
					r.Fill(out, 0)
				}
				for i, m := range maps {
					r.Map(m, targets[i], in[i:i+1])
				}
			}
		},
		backward: func(in []*Node, _, dy *Node) []*Node {
			grads := make([]*Node, len(in))
			for i, w := range windows {
				grads[i] = gather(dy, w, in[i].Shape(), nil)
			}
			return grads
		},
	}, parts...)
}

// through returns the node whose elements are those of a window on x.
func through(x *Node, w window) *Node { return gather(x, w.in(NodeOrder(len(w.size))), w.size, &w) }

// Flat lists the elements of x in an order.
func Flat(x *Node, order []int) *Node {
	source, w := windowOf(x)
	return gather(source, w.in(order), []int{Len(x)}, nil)
}

// Unflat is the inverse of Flat.
func Unflat(flat *Node, shape, order []int) *Node {
	return through(flat, window{shape, Strides(shape, order), 0})
}

// Reshape keeps the row-by-row order of the elements.
func Reshape(x *Node, shape ...int) *Node {
	if slices.Equal(x.Shape(), shape) {
		return x
	}
	return Unflat(Flat(x, RowOrder(x.Dims())), shape, RowOrder(len(shape)))
}

// Transpose makes axes[i] of x the i-th axis.
func Transpose(x *Node, axes []int) *Node {
	source, w := windowOf(x)
	return through(source, w.in(axes))
}

// Slice keeps the indices lo to hi-1 of an axis.
func Slice(x *Node, axis, lo, hi int) *Node {
	source, w := windowOf(x)
	w.size[axis] = hi - lo
	w.offset += lo * w.strides[axis]
	return through(source, w)
}

// Concat joins nodes along an axis.
func Concat(axis int, parts ...*Node) *Node {
	shape := slices.Clone(parts[0].Shape())
	for _, part := range parts[1:] {
		shape[axis] += part.Shape()[axis]
	}
	windows, strides, at := make([]window, len(parts)), nodeStrides(shape), 0
	for i, part := range parts {
		windows[i] = window{part.Shape(), strides, at * strides[axis]}.in(NodeOrder(len(shape)))
		at += part.Shape()[axis]
	}
	return assemble(shape, parts, windows)
}

// Upsample repeats each pixel of a batch of images.
func Upsample(x *Node, by engine.YX) *Node {
	n, c, height, width := x.Shape()[0], x.Shape()[1], x.Shape()[2], x.Shape()[3]
	w := window{size: []int{n * height, by.Y, width, by.X, c}, strides: []int{width * c, 0, c, 0, 1}}
	larger := gather(x, w, []int{n, c, height * by.Y, width * by.X}, nil)
	if by == engine.Square(2) {
		opOf(larger).doubled = x
	}
	return larger
}
