// Package toonnx writes a network of package nn as an ONNX graph.
//
// A graph of nn has one batch size. The network is therefore built twice, and the sizes that differ are left open.
package toonnx

import (
	"cmp"
	"fmt"
	"slices"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/formula"
	"github.com/acvi-project/acvi/internal/format/onnx"
	"github.com/acvi-project/acvi/internal/graph"
	"github.com/acvi-project/acvi/nn"
)

// Build adds a network in inference to a graph. Its labels may be nil.
type Build func(g *gorgonia.ExprGraph, batch int) (input, labels, output *nn.Node)

// pair is a node at both batch sizes.
type pair [2]*nn.Node

// Graph returns the network with the model's weights. It reads "input" and "labels", and gives "output".
func Graph(build Build, model *nn.Model) (*onnx.Graph, error) {
	var input, labels, output pair
	for i, batch := range []int{11, 13} {
		if input[i], labels[i], output[i] = build(gorgonia.NewGraph(), batch); nn.Err(output[i]) != nil {
			return nil, nn.Err(output[i])
		}
		output[i] = nn.Detach(output[i]) // this describes gorgonia's own nodes too
	}
	w := &writer{model: model, names: map[pair]string{input: "input"}}
	w.Graph = onnx.Graph{Producer: "acvi", Opset: 17, Tensors: map[string]*onnx.Tensor{}}
	err := graph.Try(func() {
		w.Inputs = []onnx.Port{{Name: "input", Shape: input.shape()}}
		if labels[0] != nil {
			w.Inputs = append(w.Inputs, onnx.Port{Name: "labels", Shape: labels.shape(), Type: onnx.Int64})
			w.names[labels] = w.add("Cast", attributes{"to": integer(onnx.Float)}, "labels")
		}
		w.add("Identity", nil, w.name(output))
		w.Nodes[len(w.Nodes)-1].Outputs[0] = "output"
		w.Outputs = []onnx.Port{{Name: "output", Shape: output.shape()}}
	})
	return &w.Graph, cmp.Or(err, w.err)
}

func same(is bool) {
	if !is {
		graph.Refuse("what the network computes depends on the batch size, so it cannot be exported with a free one")
	}
}

// shape has onnx.Free, which is Reshape's −1, for the one axis that grows with the batch.
func (p pair) shape() []int {
	shape, other := slices.Clone([]int(p[0].Shape())), p[1].Shape()
	same(len(shape) == len(other))
	for axis := range shape {
		if shape[axis] != other[axis] {
			same(!slices.Contains(shape, onnx.Free))
			shape[axis] = onnx.Free
		}
	}
	return shape
}

type writer struct {
	onnx.Graph
	model *nn.Model
	names map[pair]string
	err   error // of the device
}

type attributes = map[string]onnx.Attribute

func integer(n int) onnx.Attribute   { return onnx.Attribute{Ints: []int64{int64(n)}} }
func float(v float64) onnx.Attribute { return onnx.Attribute{Floats: []float32{float32(v)}} }

func integers(list ...int) onnx.Attribute {
	a := onnx.Attribute{Ints: []int64{}, IsList: true}
	for _, n := range list {
		a.Ints = append(a.Ints, int64(n))
	}
	return a
}

// add appends a node, and returns the name of its result.
func (w *writer) add(op string, a attributes, inputs ...string) string {
	name := fmt.Sprintf("/%s_%d", op, len(w.Nodes))
	w.Nodes = append(w.Nodes, &onnx.Node{Op: op, Name: name, Inputs: inputs, Outputs: []string{name}, Attributes: a})
	return name
}

func (w *writer) floats(values []float32, shape ...int) string {
	return w.add("Constant", attributes{"value": {Tensor: &onnx.Tensor{Shape: shape, Floats: values}}})
}

func (w *writer) list(values ...int) string {
	return w.add("Constant", attributes{"value": {Tensor: &onnx.Tensor{Shape: []int{len(values)}, Ints: integers(values...).Ints}}})
}

// name writes a node and those that it reads, once.
func (w *writer) name(p pair) string {
	if w.names[p] == "" {
		l, other := graph.LayerOf(p[0]), graph.LayerOf(p[1])
		if l == nil || other == nil {
			graph.Refuse("the network reads the variable %q, which is not its input", p[0].Name())
		}
		same(l.Kind == other.Kind && len(l.Inputs) == len(other.Inputs) && slices.Equal(l.Axes, other.Axes) && slices.Equal(l.Values, other.Values))
		inputs := make([]string, len(l.Inputs))
		for i := range inputs {
			inputs[i] = w.name(pair{l.Inputs[i], other.Inputs[i]})
		}
		w.names[p] = w.layer(p, l, inputs)
	}
	return w.names[p]
}

func (w *writer) layer(p pair, l *graph.Layer, in []string) string {
	shape := p.shape()
	switch l.Kind {
	case graph.KindParameter, graph.KindStatistic:
		values, err := w.model.Get(l.Name)
		w.Tensors[l.Name], w.err = &onnx.Tensor{Shape: shape, Floats: values}, cmp.Or(w.err, err)
		return l.Name
	case graph.KindConstant:
		return w.floats(l.Values, shape...)
	case graph.KindDetach:
		return in[0]
	case graph.KindMap:
		return w.function(l, graph.LayerOf(p[1]), in)
	case graph.KindMatMul:
		return w.add("MatMul", nil, in...)
	case graph.KindConv, graph.KindConvTranspose, graph.KindMaxPool, graph.KindAvgPool:
		return w.windowed(l.Kind, l.Conv, in)
	case graph.KindUpsample:
		from := l.Inputs[0].Shape()
		scales := w.floats([]float32{1, 1, float32(shape[2] / from[2]), float32(shape[3] / from[3])}, 4)
		return w.add("Resize", attributes{"coordinate_transformation_mode": {Text: "asymmetric"}, "nearest_mode": {Text: "floor"}}, in[0], "", scales)
	case graph.KindReshape:
		return w.add("Reshape", nil, in[0], w.list(shape...))
	case graph.KindTranspose:
		return w.add("Transpose", attributes{"perm": integers(l.Axes...)}, in...)
	case graph.KindSlice:
		axis, start := l.Axes[0], l.Axes[1]
		same(shape[axis] != onnx.Free)
		return w.add("Slice", nil, in[0], w.list(start), w.list(start+shape[axis]), w.list(axis))
	case graph.KindConcat:
		return w.add("Concat", attributes{"axis": integer(l.Axes[0])}, in...)
	case graph.KindSum:
		return w.add("ReduceSum", attributes{"keepdims": integer(0)}, in[0], w.list(l.Axes...))
	case graph.KindEmbedding:
		return w.add("Gather", nil, in[1], w.add("Cast", attributes{"to": integer(onnx.Int64)}, in[0]))
	case graph.KindBatchNorm:
		return w.add("BatchNormalization", attributes{"epsilon": float(l.Number)}, in...)
	case graph.KindGroupNorm: // an instance norm whose channels are the groups
		groups := l.Axes[0]
		unit := w.add("InstanceNormalization", attributes{"epsilon": float(l.Number)}, w.add("Reshape", nil, in[0], w.list(0, groups, -1)),
			w.floats(slices.Repeat([]float32{1}, groups), groups), w.floats(make([]float32, groups), groups))
		return w.add("Reshape", nil, unit, w.list(shape...))
	}
	graph.Refuse("the network has a layer of the kind %q, which cannot be exported", l.Kind)
	return ""
}

func (w *writer) windowed(kind graph.Kind, c engine.Conv, in []string) string {
	a := attributes{
		"kernel_shape": integers(c.Kernel.Y, c.Kernel.X), "strides": integers(c.Stride.Y, c.Stride.X),
		"pads": integers(c.Pad.Y, c.Pad.X, c.Pad.Y, c.Pad.X),
	}
	switch kind {
	case graph.KindConvTranspose:
		a["output_padding"] = integers((c.In.Y+2*c.Pad.Y-c.Kernel.Y)%c.Stride.Y, (c.In.X+2*c.Pad.X-c.Kernel.X)%c.Stride.X)
		return w.add("ConvTranspose", a, in...)
	case graph.KindMaxPool:
		return w.add("MaxPool", a, in...)
	case graph.KindAvgPool:
		a["count_include_pad"] = integer(1)
		return w.add("AveragePool", a, in...)
	default:
		return w.add("Conv", a, in...)
	}
}

var operators = map[formula.Op]string{
	formula.Add: "Add", formula.Sub: "Sub", formula.Mul: "Mul", formula.Div: "Div", formula.Sqrt: "Sqrt", formula.Exp: "Exp",
	formula.Log: "Log", formula.Tanh: "Tanh", formula.Sigmoid: "Sigmoid", formula.Softplus: "Softplus", formula.Floor: "Floor",
}

// function writes an element-wise layer, one operator for each instruction of its formula.
func (w *writer) function(l, other *graph.Layer, in []string) string {
	f, read, err := formula.Compile(l.Term)
	if err != nil {
		graph.Refuse("%w", err)
	}
	otherFormula, _, _ := formula.Compile(other.Term)
	same(f.String() == otherFormula.String())

	var result string
	switch slope, rectifies := l.Term.Rectifier(); {
	case !rectifies || l.Term.Args[0].Op != formula.Input:
		result = w.formula(f, read, in)
	case slope == 0:
		result = w.add("Relu", nil, in[read[0]])
	default:
		result = w.add("LeakyRelu", attributes{"alpha": float(slope)}, in[read[0]])
	}
	for i, name := range in {
		if !slices.Contains(read, i) { // it still gives the result its shape
			result = w.add("Expand", nil, result, w.add("Shape", nil, name))
		}
	}
	return result
}

func (w *writer) formula(f formula.Formula, read []int, in []string) string {
	results := make([]string, len(f))
	for i, step := range f {
		var args []string
		for _, arg := range step.Args[:step.Op.Arity()] {
			args = append(args, results[arg])
		}
		switch step.Op {
		case formula.Input:
			results[i] = in[read[step.Args[0]]]
		case formula.Constant:
			results[i] = w.floats([]float32{float32(step.Value)})
		case formula.Positive:
			results[i] = w.add("Where", nil, w.add("Greater", nil, args[0], w.floats([]float32{0})), args[1], args[2])
		default:
			results[i] = w.add(operators[step.Op], nil, args...)
		}
	}
	return results[len(f)-1]
}
