package optim

import (
	"fmt"
	"slices"
	"unsafe"

	"gorgonia.org/gorgonia"
	"gorgonia.org/tensor"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/plain"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/feasible"
)

// hostGraph mirrors the parameters of an ordinary gorgonia graph in flat host vectors.
type hostGraph[T plain.Float] struct {
	device      plain.Backend[T]
	layout      feasible.Layout
	x, gradient plain.Slice[T]

	// The model's own memory, as of the last gather.
	current            []gorgonia.Value
	weights, gradients [][]T
}

func newHostParameters(model []gorgonia.ValueGrad) (parameters, error) {
	if !isNil(model[0]) {
		if _, single := elements[float32](model[0].Value()); single {
			return newHostGraph[float32](model)
		}
	}
	return newHostGraph[float64](model)
}

func newHostGraph[T plain.Float](model []gorgonia.ValueGrad) (parameters, error) {
	g := &hostGraph[T]{gradients: make([][]T, len(model))}
	for i, param := range model {
		name := fmt.Sprint(i)
		if named, ok := param.(gorgonia.Namer); ok && !isNil(param) {
			name = named.Name()
		}
		if isNil(param) || isNil(param.Value()) {
			return nil, fault.Input("parameter %q has no value; give it one with gorgonia.WithInit or Let", name)
		}
		weights, ok := elements[T](param.Value())
		if !ok {
			return nil, fault.Input("parameter %q is a %v %T; all must be float32 or all float64, "+
				"and scalars or dense tensors that are not views", name, param.Value().Dtype(), param.Value())
		}
		if j := slices.IndexFunc(g.weights, func(other []T) bool { return &other[0] == &weights[0] }); j >= 0 {
			return nil, fault.Input("parameters %d and %d are both %q; list it once, and name every node, "+
				"since gorgonia merges those that look alike", j, i, name)
		}
		shape := param.Value().Shape().Clone()
		// A graph broadcasts a bias from a shape such as (1, n) or (1, n, 1, 1).
		isBias := len(shape) > 1 && shape[0] == 1 && slices.Contains(shape, len(weights))
		g.layout = append(g.layout, feasible.Tensor{Name: name, Offset: len(g.x), Len: len(weights), Shape: shape, Bias: isBias})
		g.x = append(g.x, weights...)
		g.current, g.weights = append(g.current, param.Value()), append(g.weights, weights)
	}
	g.gradient = make([]T, len(g.x))
	return g, nil
}

func (g *hostGraph[T]) flat() (engine.Backend, engine.Buffer, engine.Buffer, feasible.Layout) {
	return &g.device, g.x, g.gradient, g.layout
}

// elements returns the memory of a value, if it is a row-major run of T.
func elements[T plain.Float](value gorgonia.Value) ([]T, bool) {
	if isNil(value) {
		return nil, false
	}
	var data interface{ Len() int }
	switch v := value.(type) {
	case *gorgonia.F32:
		data = plain.Slice[float32](unsafe.Slice((*float32)(v), 1))
	case *gorgonia.F64:
		data = plain.Slice[float64](unsafe.Slice((*float64)(v), 1))
	case *tensor.Dense:
		switch {
		case v.DataOrder().IsColMajor() || v.RequiresIterator():
		case v.Dtype() == tensor.Float32:
			data = plain.Slice[float32](v.Float32s())
		case v.Dtype() == tensor.Float64:
			data = plain.Slice[float64](v.Float64s())
		}
	}
	slice, ok := data.(plain.Slice[T])
	return slice, ok && len(slice) > 0
}

func (g *hostGraph[T]) gather(model []gorgonia.ValueGrad) error {
	if len(model) != len(g.layout) || slices.ContainsFunc(model, isNil) {
		return fault.Input("the solver was set up for %d parameters and got others; give each model its own solver", len(g.layout))
	}
	for i, param := range model {
		at := g.layout[i]
		weights, ok := elements[T](param.Value())
		if named, has := param.(gorgonia.Namer); !ok || len(weights) != at.Len || has && named.Name() != at.Name {
			return fault.Input("parameter %d is no longer %q with %d numbers; give each model its own solver", i, at.Name, at.Len)
		}
		value, err := param.Grad()
		if err != nil {
			return fault.Input("parameter %q has no gradient; call gorgonia.Grad, and run the machine "+
				"with gorgonia.BindDualValues before Step: %w", at.Name, err)
		}
		gradient, ok := elements[T](value)
		if !ok || len(gradient) != at.Len {
			return fault.Input("the gradient of %q is not laid out like its weights", at.Name)
		}
		if !allFinite(gradient) {
			return fmt.Errorf("the gradient of %q is not finite; check the loss and the data, or lower the rate", at.Name)
		}
		g.current[i], g.weights[i], g.gradients[i] = param.Value(), weights, gradient
	}
	for i, at := range g.layout {
		copy(g.x[at.Offset:], g.weights[i])
		copy(g.gradient[at.Offset:], g.gradients[i])
	}
	return nil
}

// scatter also zeroes the gradients.
func (g *hostGraph[T]) scatter() error {
	if err := g.device.Sync(); err != nil {
		return err
	}
	for i, at := range g.layout {
		copy(g.weights[i], g.x[at.Offset:])
		clear(g.gradients[i])
	}
	return nil
}

func (g *hostGraph[T]) values(v engine.Buffer) ([]gorgonia.Value, error) {
	all := plain.Data[T](v)
	values := make([]gorgonia.Value, len(g.layout))
	for i, at := range g.layout {
		value, err := gorgonia.CloneValue(g.current[i])
		if err != nil {
			return nil, fmt.Errorf("copying %q: %w", at.Name, err)
		}
		weights, _ := elements[T](value)
		copy(weights, all[at.Offset:])
		values[i] = value
	}
	return values, nil
}
