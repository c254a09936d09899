package graph

import (
	"errors"
	"fmt"
	"hash"
	"hash/fnv"

	"github.com/chewxy/hm"
	"gorgonia.org/gorgonia"
	"gorgonia.org/tensor"
)

// These methods let gorgonia type, merge and differentiate our ops. It never runs them.
var _ gorgonia.SDOp = (*op)(nil)

func typeOf(shape []int) hm.Type {
	if len(shape) == 0 {
		return tensor.Float32
	}
	return gorgonia.TensorType{Dims: len(shape), Of: tensor.Float32}
}

func (o *op) String() string       { return o.name }
func (o *op) Arity() int           { return len(o.inputs) }
func (o *op) ReturnsPtr() bool     { return false }
func (o *op) CallsExtern() bool    { return false }
func (o *op) OverwritesInput() int { return -1 }

// WriteHash covers the inputs too: where two nodes' hashes collide, gorgonia compares only their ops.
func (o *op) WriteHash(h hash.Hash) {
	fmt.Fprint(h, o.name, o.shape)
	for _, input := range o.inputs {
		fmt.Fprint(h, " ", input.ID())
	}
}

func (o *op) Hashcode() uint32 {
	h := fnv.New32a()
	o.WriteHash(h)
	return h.Sum32()
}

func (o *op) Type() hm.Type {
	if len(o.inputs) == 0 {
		return typeOf(o.shape)
	}
	var types []hm.Type
	for _, input := range o.inputs {
		types = append(types, input.Type())
	}
	return hm.NewFnType(append(types, typeOf(o.shape))...)
}

func (o *op) InferShape(...gorgonia.DimSizer) (tensor.Shape, error) {
	return tensor.Shape(o.shape).Clone(), nil
}

func (o *op) Do(...gorgonia.Value) (gorgonia.Value, error) {
	return nil, errors.New("the layers of package nn run on a device; use nn.Compile in place of gorgonia's machines")
}

func (o *op) passesGradient(input int) bool { return o.noGradient>>input&1 == 0 }

func (o *op) DiffWRT(inputs int) []bool {
	passes := make([]bool, inputs)
	for i := range passes {
		passes[i] = o.passesGradient(i)
	}
	return passes
}

// SymDiff calls backward, and gives each gradient the shape of its value.
func (o *op) SymDiff(in gorgonia.Nodes, y, dy *Node) (grads gorgonia.Nodes, err error) {
	if o.backward == nil {
		return nil, errors.New("the gradients of batch norm and of pooling cannot be differentiated again")
	}
	err = Try(func() {
		grads = o.backward(in, y, View(lowerSums(dy), 0, o.shape...))
		for i, grad := range grads {
			if o.passesGradient(i) {
				grads[i] = View(grad, 0, in[i].Shape()...)
			}
		}
	})
	return grads, err
}
