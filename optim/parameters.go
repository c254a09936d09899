package optim

import (
	"slices"

	"gorgonia.org/gorgonia"
	"gorgonia.org/tensor"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/feasible"
	"github.com/acvi-project/acvi/internal/graph"
	"github.com/acvi-project/acvi/internal/layers"
	"github.com/acvi-project/acvi/nn"
)

// parameters shows a solver a model as flat vectors: an nn.Model, or the nodes of an ordinary gorgonia graph.
type parameters interface {
	// flat returns the vectors that a method works on, and how they are made up.
	flat() (device engine.Backend, x, gradient engine.Buffer, layout feasible.Layout)
	// gather brings the vectors up to date with the model, which must be the same one.
	gather(model []gorgonia.ValueGrad) error
	// scatter brings the model up to date with x.
	scatter() error
	// values splits a vector into values shaped like the parameters.
	values(v engine.Buffer) ([]gorgonia.Value, error)
}

func parametersOf(model []gorgonia.ValueGrad) (parameters, error) {
	isNetwork := func(param gorgonia.ValueGrad) bool { _, is := param.(*nn.Model); return is }
	switch {
	case len(model) == 0:
		return nil, fault.Input("the model has no parameters; pass the Parameters of an nn.Model, " +
			"or gorgonia.NodesToValueGrads of a graph's weights")
	case !slices.ContainsFunc(model, isNetwork):
		return newHostParameters(model)
	case len(model) > 1:
		return nil, fault.Input("an nn.Model needs a solver of its own; pass its Parameters alone")
	}
	n := &network{model: model[0].(*nn.Model)}
	var err error
	if n.x, _, err = n.model.Buffers(); err != nil {
		return nil, err
	}
	if n.gradient, err = n.model.GradientBuffer(); err != nil {
		return nil, err
	}
	n.device, err = engine.Of(n.model.Device())
	return n, err
}

// network is an nn.Model, whose vectors a method works on in place.
type network struct {
	model       *nn.Model
	device      engine.Backend
	x, gradient engine.Buffer
}

func (n *network) flat() (engine.Backend, engine.Buffer, engine.Buffer, feasible.Layout) {
	var layout feasible.Layout
	for _, t := range n.model.Tensors() {
		layout = append(layout, feasible.Tensor{
			Name: t.Name, Offset: t.Offset, Len: t.Len, Shape: t.Shape, Transposed: t.Transposed, Place: t.Place,
		})
	}
	return n.device, n.x, n.gradient, layout
}

// trace lets sets ask the graph how each parameter is used. A model that multiplies by none is left to their shapes.
func (n *network) trace(layout feasible.Layout) {
	found := layers.Of(n.model)
	if len(found) == 0 {
		return
	}
	for i, t := range layout {
		layout[i].Trace = func() (*feasible.Layer, error) { return nil, nil }
		if at := slices.IndexFunc(found, func(l *layers.Layer) bool { return l.Name == t.Name }); at >= 0 {
			layout[i].Trace = found[at].Trace
		}
	}
}

// bufferPrefix begins the names of the vectors that hold a model's buffers.
const bufferPrefix = "buffer/"

// kept lists what a step changes in the model, beside its weights and batch norm's statistics.
func (n *network) kept() (vectors []keptVector) {
	if scale := n.model.LossScale(); scale != nil {
		vectors = append(vectors, keptVector{"loss_scale", Vector{buffer: scale}})
	}
	_, statistics, _ := n.model.Buffers() // parametersOf has checked them
	updates := graph.RecordOf(n.model).Updates
	for _, t := range n.model.Statistics() {
		if slices.ContainsFunc(updates, func(u graph.Update) bool { return u.Name == t.Name }) {
			vectors = append(vectors, keptVector{bufferPrefix + t.Name, Vector{buffer: statistics.Slice(t.Offset, t.Offset+t.Len)}})
		}
	}
	return vectors
}

func (n *network) gather(model []gorgonia.ValueGrad) error {
	if len(model) != 1 || model[0] != gorgonia.ValueGrad(n.model) {
		return fault.Input("the solver belongs to another model; give each model its own solver")
	}
	return nil
}

func (*network) scatter() error { return nil }

func (n *network) values(v engine.Buffer) ([]gorgonia.Value, error) {
	flat := make([]float32, v.Len())
	if err := n.device.Read(flat, v); err != nil {
		return nil, err
	}
	var values []gorgonia.Value
	for _, t := range n.model.Tensors() {
		elements := make([]float32, t.Len)
		for k := range elements {
			elements[k] = flat[t.Offset+t.Place(k)]
		}
		if len(t.Shape) == 0 {
			values = append(values, gorgonia.NewF32(elements[0]))
		} else {
			values = append(values, tensor.New(tensor.WithShape(t.Shape...), tensor.WithBacking(elements)))
		}
	}
	return values, nil
}
