// Package models has the built-in networks, written on package nn as a user would write them.
package models

import (
	"slices"
	"strings"

	"gorgonia.org/gorgonia"
	"gorgonia.org/tensor"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/nn"
)

// Network is an architecture, with the shape of its input. It holds no weights: those are an nn.Model's.
type Network struct {
	input    []int // of one example
	classes  int   // 0 unless it is conditional
	forward  func(l nn.Layers, x, labels *nn.Node) *nn.Node
	features func(l nn.Layers, x *nn.Node) *nn.Node // nil unless it is a classifier with features

	// What a trial on one example found.
	tensors, statistics []nn.Tensor
	output              []int
	err                 error
}

// Tensor is one named part of a flat parameter vector.
type Tensor struct {
	Name        string // in PyTorch, such as "0.weight"
	Shape       []int  // in PyTorch
	Offset, Len int
}

// Norm is a batch-norm layer's part of a flat vector of statistics: Channels means, then as many variances.
type Norm struct {
	Name             string // of the PyTorch module, such as "1"
	Offset, Channels int
}

// New describes a network of your own. input is the shape of one example, without the batch.
func New(input []int, forward func(l nn.Layers, x *nn.Node) *nn.Node) *Network {
	if forward == nil {
		return new(Network)
	}
	return NewConditional(input, 0, func(l nn.Layers, x, _ *nn.Node) *nn.Node { return forward(l, x) })
}

// NewConditional describes a network that is also told the class of each example. Its labels have the shape (batch),
// and are whole numbers below classes. With 0 classes they are nil.
func NewConditional(input []int, classes int, forward func(l nn.Layers, x, labels *nn.Node) *nn.Node) *Network {
	if classes < 0 {
		return refused("a network cannot have %d classes", classes)
	}
	n := &Network{input: slices.Clone(input), classes: classes, forward: forward}
	model := nn.NewModel(0)
	output := n.declare(model)
	if n.err = nn.Err(output); n.err == nil {
		n.tensors, n.statistics, n.output = model.Tensors(), model.Statistics(), slices.Clone(output.Shape())
		if len(n.output) > 0 && n.output[0] == 1 { // the batch, unless the network has squeezed it out
			n.output = n.output[1:]
		}
	}
	return n
}

// declare gives a model the network's tensors, by applying it to one example.
func (n *Network) declare(model *nn.Model) *nn.Node {
	g := gorgonia.NewGraph()
	return n.ForwardGiven(model.Layers(nn.Inference), n.NewInput(g, "input", 1), n.NewLabels(g, "labels", 1))
}

// refused is the network of arguments that describe none.
func refused(format string, args ...any) *Network { return &Network{err: fault.Input(format, args...)} }

// Err says why the network cannot be built, if so. Such a network has no parameters, and its Forward fails.
func (n *Network) Err() error {
	if n == nil || n.forward == nil && n.err == nil {
		return fault.Input("there is no network; take one from package models, or make one with models.New")
	}
	return n.err
}

// sound returns the network, or an empty one in place of one that cannot be built.
func (n *Network) sound() *Network {
	if n.Err() != nil {
		return &Network{input: []int{0}, output: []int{0}}
	}
	return n
}

// NewInput adds a variable for a batch of the network's inputs.
func (n *Network) NewInput(g *gorgonia.ExprGraph, name string, batch int) *nn.Node {
	if err := n.Err(); err != nil {
		return nn.Fail(g, err)
	}
	return nn.Input(g, name, append([]int{batch}, n.input...)...)
}

// NewLabels adds a variable for the classes of a batch. It returns nil unless the network is conditional.
func (n *Network) NewLabels(g *gorgonia.ExprGraph, name string, batch int) *nn.Node {
	if n.Classes() == 0 {
		return nil
	}
	return nn.Input(g, name, batch)
}

// Forward applies the network to a batch.
func (n *Network) Forward(l nn.Layers, x *nn.Node) *nn.Node { return n.ForwardGiven(l, x, nil) }

// ForwardGiven is Forward with the class of each example, which only a conditional network reads.
func (n *Network) ForwardGiven(l nn.Layers, x, labels *nn.Node) *nn.Node {
	if x == nil {
		return nil
	}
	if err := n.Err(); err != nil {
		return nn.Fail(x.Graph(), err)
	}
	if n.classes == 0 {
		labels = nil
	} else if labels == nil {
		return nn.Fail(x.Graph(), fault.Input("the network is conditional, and needs the class of each example"))
	}
	return n.forward(l, x, labels)
}

// Classes is the number of classes that a conditional network tells apart, and 0 for any other.
func (n *Network) Classes() int { return n.sound().classes }

// InputShape is the shape of one input, without the batch.
func (n *Network) InputShape() []int { return slices.Clone(n.sound().input) }

// OutputShape is the shape of one output, likewise.
func (n *Network) OutputShape() []int { return slices.Clone(n.sound().output) }

// Features is the part of Forward that leads to a Classifier's features. For other networks it is nil.
func (n *Network) Features(l nn.Layers, x *nn.Node) *nn.Node {
	if n.sound().features == nil {
		return nil
	}
	return n.features(l, x)
}

// Len is the number of parameters.
func (n *Network) Len() int { return totalLen(n.sound().tensors) }

// StatsLen is the number of batch-norm means and variances.
func (n *Network) StatsLen() int { return totalLen(n.sound().statistics) }

func totalLen(tensors []nn.Tensor) (total int) {
	for _, t := range tensors {
		total += t.Len
	}
	return total
}

// InputLen is the number of elements in one input.
func (n *Network) InputLen() int { return tensor.Shape(n.sound().input).TotalSize() }

// OutputLen is the number of elements in one output.
func (n *Network) OutputLen() int { return tensor.Shape(n.sound().output).TotalSize() }

// Tensors lists the parameters in the order of PyTorch's parameters(), which is that of the flat vector.
func (n *Network) Tensors() []Tensor {
	var tensors []Tensor
	for _, t := range n.sound().tensors {
		tensors = append(tensors, Tensor{t.Name, slices.Clone(t.Shape), t.Offset, t.Len})
	}
	return tensors
}

// Norms lists the batch-norm layers in order, without those that are frozen.
func (n *Network) Norms() []Norm {
	var norms []Norm
	for _, t := range n.sound().statistics {
		if t.RunningMean {
			norms = append(norms, Norm{strings.TrimSuffix(t.Name, ".running_mean"), t.Offset, t.Len})
		}
	}
	return norms
}

// Init returns a flat vector of starting parameters, drawn as nn.NewNormalModel draws them.
func (n *Network) Init(key nn.Stream, deviation float64) []float32 {
	model := nn.NewNormalModel(key, deviation)
	if nn.Err(n.declare(model)) != nil {
		return nil
	}
	weights, _ := model.Weights() // only a device can fail
	return weights
}

// Place returns where PyTorch's k-th element of the tensor lies within it in the flat vector; see nn.Tensor.
func (t Tensor) Place(k int) int { return nn.Tensor{Shape: t.Shape, Len: t.Len}.Place(k) }

// ToPyTorch returns a flat vector of parameters in PyTorch's layouts. It returns nil for one that is too short.
func (n *Network) ToPyTorch(ours []float32) []float32 {
	return n.rearrange(ours, func(theirs []float32, k, place int) { theirs[k] = ours[place] })
}

// FromPyTorch is the inverse of ToPyTorch.
func (n *Network) FromPyTorch(theirs []float32) []float32 {
	return n.rearrange(theirs, func(ours []float32, k, place int) { ours[place] = theirs[k] })
}

func (n *Network) rearrange(from []float32, move func(to []float32, k, place int)) []float32 {
	if len(from) < n.Len() {
		return nil
	}
	to := make([]float32, n.Len())
	for _, t := range n.sound().tensors {
		for k := range t.Len {
			move(to, t.Offset+k, t.Offset+t.Place(k))
		}
	}
	return to
}
