package graph

import (
	"fmt"
	"slices"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/formula"
)

// pointwise is the formula of a node, in the node's inputs.
type pointwise struct {
	term    *formula.Term
	precise bool
	fused   bool // it has taken in the formula before it
}

// Map evaluates a term for each element, broadcasting the inputs as NumPy does. A function of one input runs in the
// same pass as the batch norm or the Map that made this input, if it can.
func Map(term *formula.Term, precise bool, inputs ...*Node) *Node {
	shape := []int(inputs[0].Shape())
	for _, input := range inputs[1:] {
		shape, _ = Broadcast(shape, input.Shape())
	}
	if len(inputs) == 1 && !precise {
		if fused := fuse(term, inputs[0]); fused != nil {
			return fused
		}
	}
	return evaluate(pointwise{term: term, precise: precise}, shape, inputs)
}

func fuse(term *formula.Term, x *Node) *Node {
	before := opOf(x)
	slope, rectifies := term.Rectifier()
	if n := before.norm; n != nil && n.Slope == 1 && rectifies && term.Args[0].Op == formula.Input {
		activated := *n
		activated.Slope = slope
		return normalize(activated, before.inputs[0], before.inputs[1], before.inputs[2])
	}
	p := before.pointwise
	if p == nil || p.precise || p.fused || len(before.inputs) > 2 {
		return nil
	}
	both := term.Replace(func(part *formula.Term) *formula.Term {
		if part.Op == formula.Input {
			return p.term
		}
		return nil
	})
	// Derivatives are longer than their formula, and must fit too.
	if f, _, err := formula.Compile(both); err != nil || len(f) > formula.MaxLen/4 {
		return nil
	}
	return evaluate(pointwise{term: both, fused: true}, x.Shape(), before.inputs)
}

// evaluate adds the node of a formula, with those of the inputs that it reads.
func evaluate(p pointwise, shape []int, inputs []*Node) *Node {
	g := inputs[0].Graph()
	f, read, err := formula.Compile(p.term)
	if err != nil {
		Refuse("%w", err)
	}
	if f.IsCopy() && slices.Equal(inputs[read[0]].Shape(), shape) {
		return inputs[read[0]]
	}
	p.term = p.term.Replace(func(part *formula.Term) *formula.Term {
		if part.Op == formula.Input {
			return formula.In(slices.Index(read, part.Input))
		}
		return nil
	})
	order := NodeOrder(len(shape))
	operands, strides := make([]*Node, len(read)), make([][]int, len(read))
	for i, number := range read {
		operands[i], strides[i] = inputs[number], Pick(repeated(inputs[number].Shape(), shape), order)
	}
	m := newMap(f, Pick(shape, order), Pick(nodeStrides(shape), order), strides...)
	m.Precise = p.precise
	return add(g, op{
		name: fmt.Sprint("map ", f, p.precise), shape: shape, pointwise: &p, backward: p.backward,
		run: call(func(r *running, out engine.Buffer, in []engine.Buffer) { r.Map(m, out, in) }),
	}, operands...)
}

// repeated returns the strides that read a node of some shape as one of a shape that it broadcasts to.
func repeated(shape, to []int) []int {
	strides := make([]int, len(to))
	for axis, stride := range nodeStrides(shape) {
		if shape[axis] > 1 {
			strides[axis+len(to)-len(shape)] = stride
		}
	}
	return strides
}

// backward evaluates dy·∂y/∂x for each input x, and adds it up over the axes along which x was repeated.
func (p pointwise) backward(in []*Node, y, dy *Node) []*Node {
	grads, shape := make([]*Node, len(in)), y.Shape()
	for i, x := range in {
		slope := p.term.Derivative(i, formula.In(len(in)))
		if slope == nil {
			grads[i] = Fill(x.Graph(), 0, x.Shape()...)
			continue
		}
		slope = slope.Replace(func(part *formula.Term) *formula.Term {
			if part == p.term && !p.precise {
				return formula.In(len(in) + 1) // y is there to be read
			}
			return nil
		})
		var axes []int
		for axis, stride := range repeated(x.Shape(), shape) {
			if stride == 0 {
				axes = append(axes, axis)
			}
		}
		each := evaluate(pointwise{term: slope, precise: p.precise}, shape, append(slices.Clip(in), dy, y))
		grads[i] = Reshape(Sum(each, axes...), x.Shape()...)
	}
	return grads
}

// Sum adds up x along some axes, which stay, with size 1.
func Sum(x *Node, axes ...int) *Node { return reduce(x, axes, false) }

// Max is Sum for the largest value. No gradient passes it.
func Max(x *Node, axes ...int) *Node { return reduce(Detach(x), axes, true) }

func reduce(x *Node, axes []int, largest bool) *Node {
	shape, order := slices.Clone(x.Shape()), NodeOrder(x.Dims())
	reduced := make([]bool, len(order))
	for _, axis := range axes {
		shape[axis], reduced[slices.Index(order, axis)] = 1, true
	}
	return View(reduceAxes(x, Pick(x.Shape(), order), reduced, largest), 0, shape...)
}

// reduceAxes reads x row by row in the given size, and reduces the marked axes: neighbours in one pass.
func reduceAxes(x *Node, size []int, reduced []bool, largest bool) *Node {
	r := engine.Reduction{Outer: 1, Count: 1, Max: largest}
	for axis, side := range size {
		switch {
		case reduced[axis]:
			r.Count *= side
		case side > 1:
			x, r.Outer, r.Count = reduceOnce(x, r), r.Outer*side, 1
		}
	}
	return reduceOnce(x, r)
}

func reduceOnce(x *Node, r engine.Reduction) *Node {
	if r.Count == 1 {
		return x
	}
	r.Inner = Len(x) / (r.Outer * r.Count)
	return apply(op{
		name: fmt.Sprint("reduce", r), shape: []int{r.Outer, r.Inner},
		run: call(func(on *running, out engine.Buffer, in []engine.Buffer) { on.Reduce(r, out, in[0]) }),
		backward: func(in []*Node, _, dy *Node) []*Node {
			copies := window{size: []int{r.Outer, r.Count, r.Inner}, strides: []int{r.Inner, 0, 1}}
			return []*Node{gather(dy, copies, in[0].Shape(), nil)}
		},
	}, x)
}

// OneHot appends an axis to a node of whole numbers below classes, with 1 at each number's place and 0 elsewhere.
func OneHot(indices *Node, classes int) *Node {
	CheckShape([]int{Len(indices), classes})
	places := make([]float32, classes)
	for i := range places {
		places[i] = float32(i)
	}
	column := apply(op{
		name: fmt.Sprint("indices ", classes), shape: []int{Len(indices), 1}, isView: true, noGradient: 1, classes: classes,
	}, Flat(indices, RowOrder(indices.Dims())))
	distance := formula.Sub.Of(formula.In(0), formula.In(1))
	apart := formula.Positive.Of(formula.Mul.Of(distance, distance), formula.Number(0), formula.Number(1))
	return Map(apart, false, column, Constant(indices.Graph(), places, classes))
}
