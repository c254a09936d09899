package nn

import (
	"fmt"
	"slices"

	"github.com/acvi-project/acvi/internal/engine/formula"
	"github.com/acvi-project/acvi/internal/graph"
)

func scalarLoss(loss *Node) *Node {
	if graph.Len(loss) != 1 {
		graph.Refuse("the loss has the shape %s, and must be a scalar; take its Mean", shapeText(loss))
	}
	return graph.Reshape(loss)
}

// Gradient returns a node for Compile that stands for the model's share of a training step. Running it replaces the
// model's gradient by that of the loss, and moves the running statistics of the batch norms that the loss uses.
// The parameters of other models count as constants.
func (m *Model) Gradient(loss *Node) *Node {
	return layer(graph.Layer{Kind: graph.KindGradient, Inputs: []*Node{loss}}, func(_ *graph.Layer, in []*Node) *Node {
		m.Layers(Training).check()
		loss, g := scalarLoss(in[0]), in[0].Graph()
		m.noteGraph(g)
		// From the last layer to the first, so that activations are freed as the gradient passes them.
		tensors := m.Tensors()
		slices.Reverse(tensors)
		var weights, work []*Node
		for _, t := range tensors {
			weights = append(weights, graph.Load(g, &m.weights.home, t.Offset, t.Len))
		}
		used := graph.Ancestors(loss)
		if !slices.ContainsFunc(weights, func(w *Node) bool { return used[w] }) {
			graph.Refuse("the loss uses no parameter of this model")
		}
		scaled := graph.Map(formula.Mul.Of(formula.In(0), formula.In(1)), false, loss, graph.Reshape(graph.Load(g, &m.scale.home, 0, 1)))
		for i, grad := range graph.Grad(scaled, weights...) {
			work = append(work, graph.Store(&m.gradient.home, tensors[i].Offset, grad))
		}
		for _, use := range m.measurementsIn(used) {
			// As in PyTorch, the running variance is of the unbiased kind.
			unbias := float64(use.rows) / float64(max(use.rows-1, 1))
			work = append(work, m.blend(use, 1-use.momentum, use.momentum, use.momentum*unbias)...)
		}
		for _, u := range graph.RecordOf(m).Updates {
			if value := graph.Value(u.Value); used[value] {
				work = append(work, graph.Blend(&m.statistics.home, u.Offset, 0, 1, value))
			}
		}
		return graph.Then(g, fmt.Sprintf("unscale %p", m), m.unscale, m.scaleFor, work...)
	})
}

// Update is [Detach] of a vector, which also becomes the [Layers.Buffer] of that name whenever the [Model.Gradient] of
// a loss that uses it is run. It carries state from step to step, such as that of a power iteration, and is part of a
// solver's state.
func (l Layers) Update(name string, value *Node) *Node {
	return compose("Update", []*Node{value}, func(in []*Node) *Node {
		if in[0].Dims() != 1 {
			graph.Refuse("the new value of %q has the shape %s, and must be a vector", name, shapeText(in[0]))
		}
		must(l.Buffer(in[0].Graph(), name, graph.Len(in[0])))
		buffer, _ := l.model.statistics.find(l.prefix + name)
		u := graph.Update{Name: buffer.Name, Value: must(Detach(in[0])), Offset: buffer.Offset}
		if r := graph.RecordOf(l.model); !slices.Contains(r.Updates, u) {
			r.Updates = append(r.Updates, u)
		}
		return u.Value
	})
}

func (m *Model) measurementsIn(used map[*Node]bool) []measurement {
	return slices.DeleteFunc(slices.Clone(m.measurements), func(use measurement) bool { return !used[use.stats] })
}

// blend sets a layer's running statistics to keep times themselves, plus a weight times those of each part of a batch.
func (m *Model) blend(use measurement, keep, meanWeight, varianceWeight float64) []*Node {
	var work []*Node
	parts, channels := use.stats.Shape()[0], use.stats.Shape()[2]
	for part := range parts {
		for i, weight := range []float64{meanWeight, varianceWeight} {
			values := graph.View(use.stats, (2*part+i)*channels, channels)
			work = append(work, graph.Blend(&m.statistics.home, use.offset+i*channels, keep, weight, values))
		}
	}
	return work
}

// InputGradient is the gradient of a scalar loss for an Input. It is a node like any other, so a loss may use it, as a
// gradient penalty does; but the gradients of batch norm and of pooling cannot be differentiated again.
func InputGradient(loss, input *Node) *Node {
	description := graph.Layer{Kind: graph.KindGradient, Name: "of an input", Inputs: []*Node{loss, input}}
	return layer(description, func(_ *graph.Layer, in []*Node) *Node {
		if !in[1].IsVar() {
			graph.Refuse("the node of shape %s is not an Input", shapeText(in[1]))
		}
		return graph.Grad(scalarLoss(in[0]), in[1])[0]
	})
}
