package nn

import (
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/formula"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/graph"
)

// maxMapInputs leaves a gradient room for the result and the result's gradient.
const maxMapInputs = formula.MaxInputs - 2

// Map applies a function to each element of up to four nodes, which broadcast as in NumPy. f is called once, with a
// term for each input. That is all there is to a new element-wise layer: its gradient is derived, and every device runs
// both in one pass each. The name appears in errors.
//
//	silu := nn.Map("SiLU", func(x ...nn.Term) nn.Term { return x[0].Mul(x[0].Sigmoid()) }, x)
func Map(name string, f func(x ...Term) Term, inputs ...*Node) *Node {
	return pointwise(name, f, false, inputs)
}

// MapPrecisely is Map, but a processor evaluates the function in float64 and rounds once. It is slower.
func MapPrecisely(name string, f func(x ...Term) Term, inputs ...*Node) *Node {
	return pointwise(name, f, true, inputs)
}

func pointwise(name string, f func(x ...Term) Term, precise bool, inputs []*Node) *Node {
	return layer(graph.Layer{Kind: graph.KindMap, Name: name, Inputs: inputs}, func(l *graph.Layer, in []*Node) *Node {
		if len(in) > maxMapInputs {
			graph.Refuse("it has %d inputs, and may have %d; split it in two", len(in), maxMapInputs)
		}
		shape := []int(in[0].Shape())
		for _, x := range in[1:] {
			both, ok := graph.Broadcast(shape, x.Shape())
			if !ok {
				graph.Refuse("the shapes %s and %s do not fit; from the last axis on, their sizes must be equal or 1",
					graph.Text(shape), shapeText(x))
			}
			shape = both
		}
		l.Term = trace(f, len(in))
		return graph.Map(l.Term, precise, in...)
	})
}

// Add is a + b. Like all element-wise functions, it broadcasts.
func Add(a, b *Node) *Node { return Map("Add", func(x ...Term) Term { return x[0].Add(x[1]) }, a, b) }

// Sub is a − b.
func Sub(a, b *Node) *Node { return Map("Sub", func(x ...Term) Term { return x[0].Sub(x[1]) }, a, b) }

// Mul is a·b, element by element.
func Mul(a, b *Node) *Node { return Map("Mul", func(x ...Term) Term { return x[0].Mul(x[1]) }, a, b) }

// Div is a/b, element by element.
func Div(a, b *Node) *Node { return Map("Div", func(x ...Term) Term { return x[0].Div(x[1]) }, a, b) }

// Scale is factor·x.
func Scale(x *Node, factor float64) *Node {
	return Map("Scale", func(x ...Term) Term { return x[0].Scale(factor) }, x)
}

// ReLU is max(x, 0).
func ReLU(x *Node) *Node { return Map("ReLU", rectifier(0), x) }

// LeakyReLU is x where x > 0, and slope·x elsewhere.
func LeakyReLU(x *Node, slope float64) *Node { return Map("LeakyReLU", rectifier(slope), x) }

// rectifier multiplies by a slope of 0 too, so that NaN passes.
func rectifier(slope float64) func(x ...Term) Term {
	return func(x ...Term) Term { return x[0].Choose(x[0], x[0].Scale(slope)) }
}

// Tanh is the hyperbolic tangent.
func Tanh(x *Node) *Node { return Map("Tanh", func(x ...Term) Term { return x[0].Tanh() }, x) }

// Sigmoid is 1/(1 + e⁻ˣ).
func Sigmoid(x *Node) *Node { return Map("Sigmoid", func(x ...Term) Term { return x[0].Sigmoid() }, x) }

// Detach is x, but no gradient passes it.
func Detach(x *Node) *Node {
	return layer(graph.Layer{Kind: graph.KindDetach, Inputs: []*Node{x}}, func(_ *graph.Layer, in []*Node) *Node {
		return graph.Detach(in[0])
	})
}

// Elementwise is [Map] outside any graph, on buffers of a device, for solvers. It returns the function that queues
// dst[i] = f(inputs[0][i], inputs[1][i], …). dst may be one of the inputs, of which f may read six.
func Elementwise(d device.Device, f func(x ...Term) Term, dst device.Buffer, inputs ...device.Buffer) (func(), error) {
	b, err := engine.Of(d)
	if err != nil {
		return nil, err
	}
	own := b.Alloc(1)
	for _, buffer := range append([]device.Buffer{dst}, inputs...) {
		if !graph.SameMemory(buffer, own) || buffer.Len() != dst.Len() {
			return nil, fault.Input("an element-wise function needs buffers of one length, on %s", b.Name())
		}
	}
	return elementwise(b, f, dst, inputs...)
}

// elementwise repeats an input of one element.
func elementwise(b engine.Backend, f func(x ...Term) Term, dst engine.Buffer, inputs ...engine.Buffer) (func(), error) {
	var term *formula.Term
	if err := graph.Try(func() { term = trace(f, len(inputs)) }); err != nil {
		return nil, err
	}
	compiled, read, err := formula.Compile(term)
	if err != nil {
		return nil, fault.Input("%w", err)
	}
	in, strides := make([]engine.Buffer, len(read)), make([][]int, len(read))
	for i, number := range read {
		in[i], strides[i] = inputs[number], []int{min(inputs[number].Len()-1, 1)}
	}
	m, _ := engine.NewMap(compiled, []int{dst.Len()}, []int{1}, strides...)
	return func() { b.Map(m, dst, in) }, nil
}
