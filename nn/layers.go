package nn

import (
	"fmt"
	"slices"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/graph"
)

// Mode says what batch norm and dropout do.
type Mode int

// The modes.
const (
	// Training normalises a batch by its own statistics, and drops elements out.
	Training Mode = iota
	// Inference normalises by the running statistics, so that a result does not depend on its batch mates.
	Inference
	// Fitting is Training without dropout, for a [Fitter].
	Fitting
)

// Layers applies the layers that have parameters or a mode, with the parameters of one model. A layer's name gives
// theirs as in PyTorch: "fc" has "fc.weight" and "fc.bias". Using a name again shares the weights.
type Layers struct {
	model  *Model
	mode   Mode
	prefix string
	groups int
	starts *startingValues
}

// startingValues are those of [Layers.StartingFrom], which was called under the prefix.
type startingValues struct {
	prefix string
	byName map[string][]float32
}

// Layers returns the model's layers in a mode.
func (m *Model) Layers(mode Mode) Layers { return Layers{model: m, mode: mode, groups: 1} }

// Mode returns the mode of the layers.
func (l Layers) Mode() Mode { return l.mode }

// In returns layers whose names begin with name and a dot, for a block of a network.
func (l Layers) In(name string) Layers {
	l.prefix += name + "."
	return l
}

// InParts returns layers whose batch norm treats a batch as so many equal parts, each with statistics of its own.
// Real and generated images can then share one pass.
func (l Layers) InParts(parts int) Layers {
	l.groups = parts
	return l
}

// StartingFrom returns layers whose new parameters and statistics start at the values of their names, in PyTorch's
// layout, as after load_state_dict. The others are drawn as usual. The values must not change afterwards.
func (l Layers) StartingFrom(values map[string][]float32) Layers {
	l.starts = &startingValues{l.prefix, values}
	return l
}

// Option changes a layer from PyTorch's default. A layer ignores those that are not its own.
type Option struct{ apply func(*options) }

type options struct {
	noBias, noAffine  bool
	epsilon, momentum float64
	deviation         float64
}

// NoBias leaves out the bias of a linear layer or a convolution.
func NoBias() Option { return Option{func(o *options) { o.noBias = true }} }

// NoAffine leaves out the weight and the bias of a norm.
func NoAffine() Option { return Option{func(o *options) { o.noAffine = true }} }

// Epsilon is what a norm adds to the variance, in place of 1e-5.
func Epsilon(epsilon float64) Option { return Option{func(o *options) { o.epsilon = epsilon }} }

// Momentum is the weight of a batch in batch norm's running statistics, in place of 0.1.
func Momentum(momentum float64) Option { return Option{func(o *options) { o.momentum = momentum }} }

// Deviation is the standard deviation of an embedding's starting weights, in place of 1.
func Deviation(deviation float64) Option { return Option{func(o *options) { o.deviation = deviation }} }

// named adds a layer of the model on x. build gets layers whose names begin with this one's.
func (l Layers) named(name string, x *Node, given []Option, build func(own Layers, x *Node, o options) *Node) *Node {
	return compose(fmt.Sprintf("layer %q", l.prefix+name), []*Node{x}, func(in []*Node) *Node {
		l.check()
		o := options{epsilon: 1e-5, momentum: 0.1, deviation: 1}
		for _, option := range given {
			if option.apply != nil {
				option.apply(&o)
			}
		}
		return build(l.In(name), in[0], o)
	})
}

func (l Layers) check() {
	if err := l.model.check(); err != nil {
		graph.Refuse("%w", err)
	}
	if l.mode < Training || l.mode > Fitting {
		graph.Refuse("%d is not a mode; use nn.Training, nn.Inference or nn.Fitting", l.mode)
	}
}

// Parameter is the parameter of that name, for a layer of your own or a penalty on weights. If it is new, a matrix or
// a kernel starts as the weight of a linear layer does, and anything else at zero; [Model.Set] changes that.
func (l Layers) Parameter(g *gorgonia.ExprGraph, name string, shape ...int) *Node {
	return source(g, "parameter", func() *Node {
		l.check()
		t := Tensor{Name: name, Shape: shape}
		if len(shape) > 1 {
			t.start = byFanIn(shape)
		}
		return l.parameter(g, t)
	})
}

// Buffer is a tensor that is stored with the model's statistics, and is not trained. If it is new, it starts at zero.
func (l Layers) Buffer(g *gorgonia.ExprGraph, name string, shape ...int) *Node {
	return source(g, "buffer", func() *Node {
		l.check()
		return l.load(g, &l.model.statistics, graph.KindStatistic, Tensor{Name: name, Shape: shape})
	})
}

func (l Layers) parameter(g *gorgonia.ExprGraph, t Tensor) *Node {
	return l.load(g, &l.model.weights, graph.KindParameter, t)
}

// load declares a tensor under the layers' prefix, and returns it in PyTorch's shape. A layer that wants it as it is
// stored reads through this node, so nothing is moved.
func (l Layers) load(g *gorgonia.ExprGraph, v *vector, kind graph.Kind, t Tensor) *Node {
	t.Name = l.prefix + t.Name
	if l.starts != nil {
		t.given = l.starts.byName[t.Name[len(l.starts.prefix):]]
	}
	if t.given != nil && len(t.given) != graph.Size(t.Shape) {
		graph.Refuse("%q has the shape %s, which %d starting values do not fill", t.Name, graph.Text(t.Shape), len(t.given))
	}
	if t = l.model.declare(v, t); l.model.device == nil {
		l.model.noteGraph(g)
	}
	value := graph.Unflat(graph.Load(g, &v.home, t.Offset, t.Len), t.Shape, graph.WeightOrder(len(t.Shape)))
	return graph.Label(value, graph.Layer{Kind: kind, Name: t.Name, Home: &v.home})
}

// biased adds the bias of a weight along axis 1 of y.
func (l Layers) biased(y *Node, weight Tensor, o options) *Node {
	if must(y); o.noBias {
		return y
	}
	bias := l.parameter(y.Graph(), Tensor{Name: "bias", Shape: y.Shape()[1:2], start: weight.start})
	return Add(y, alongChannels(bias, y))
}

// alongChannels shapes a vector so that it broadcasts along axis 1 of x.
func alongChannels(vector, x *Node) *Node {
	return Reshape(vector, append([]int{-1}, slices.Repeat([]int{1}, x.Dims()-2)...)...)
}

// Linear is x·Wᵀ + b along the last axis of x.
func (l Layers) Linear(name string, x *Node, outputs int, opts ...Option) *Node {
	return l.named(name, x, opts, func(own Layers, x *Node, o options) *Node {
		last := axisOf(x, -1)
		weight := Tensor{Name: "weight", Shape: []int{outputs, x.Shape()[last]}}
		weight.start = byFanIn(weight.Shape)
		rows := Reshape(x, -1, x.Shape()[last])
		y := own.biased(MatMul(rows, Transpose(own.parameter(x.Graph(), weight))), weight, o)
		return Reshape(y, append(slices.Clone(x.Shape()[:last]), outputs)...)
	})
}

// Conv is a convolution of images to so many channels.
func (l Layers) Conv(name string, x *Node, channels int, w Window, opts ...Option) *Node {
	return l.named(name, x, opts, func(own Layers, x *Node, o options) *Node {
		w.geometry(x, false)
		weight := Tensor{Name: "weight", Shape: []int{channels, x.Shape()[1], w.Kernel.Y, w.Kernel.X}}
		weight.start = byFanIn(weight.Shape)
		return own.biased(Conv(x, own.parameter(x.Graph(), weight), w), weight, o)
	})
}

// ConvTranspose is a transposed convolution of images to so many channels.
func (l Layers) ConvTranspose(name string, x *Node, channels int, w Window, opts ...Option) *Node {
	return l.named(name, x, opts, func(own Layers, x *Node, o options) *Node {
		w.geometry(x, true)
		weight := Tensor{Name: "weight", Shape: []int{x.Shape()[1], channels, w.Kernel.Y, w.Kernel.X}, Transposed: true}
		weight.start = byFanIn(weight.Shape)
		return own.biased(ConvTranspose(x, own.parameter(x.Graph(), weight), w), weight, o)
	})
}

// Embedding looks up whole numbers below count in a table of count rows, and appends an axis of the rows' size.
// It is a product with one-hot rows, whose time grows with count: it is meant for classes, not for a large vocabulary.
func (l Layers) Embedding(name string, indices *Node, count, size int, opts ...Option) *Node {
	return l.named(name, indices, opts, func(own Layers, x *Node, o options) *Node {
		table := own.parameter(x.Graph(), Tensor{Name: "weight", Shape: []int{count, size}, start: distribution{spread: o.deviation, normal: true}})
		return layer(graph.Layer{Kind: graph.KindEmbedding, Inputs: []*Node{x, table}}, func(_ *graph.Layer, in []*Node) *Node {
			// The table is stored as [size][count], which is the weight of the transposed product.
			rows := graph.Len(in[0])
			found := graph.ConvTranspose(engine.Dense(rows, size, count), graph.OneHot(in[0], count), graph.Flat(in[1], graph.WeightOrder(2)))
			return graph.Reshape(graph.View(found, 0, rows, size), append(slices.Clone(in[0].Shape()), size)...)
		})
	})
}

// Dropout, in training, zeroes each element with probability p, and scales the others by 1/(1 − p). The choice is a
// function of the model's stream, the number of its earlier dropout layers, and the step that a Run is given.
func (l Layers) Dropout(x *Node, p float64) *Node { return l.dropout(x, p, engine.MaxAxes) }

// DropoutChannels is Dropout of whole channels, as PyTorch's Dropout2d.
func (l Layers) DropoutChannels(x *Node, p float64) *Node { return l.dropout(x, p, 2) }

// dropout draws a number for each index of the first axes.
func (l Layers) dropout(x *Node, p float64, axes int) *Node {
	return compose("dropout", []*Node{x}, func(in []*Node) *Node {
		if l.check(); !(0 <= p && p < 1) {
			graph.Refuse("its probability is %v, and must be at least 0 and below 1", p)
		}
		if l.mode != Training || p == 0 {
			return in[0]
		}
		shape := slices.Clone(in[0].Shape())
		for axis := axes; axis < len(shape); axis++ {
			shape[axis] = 1
		}
		l.model.dropouts++
		draws := Uniform(in[0].Graph(), NewStream(uint64(l.model.stream), "dropout").Sub(l.model.dropouts), shape...)
		return Map("Dropout", func(x ...Term) Term {
			return Number(p).Sub(x[1]).Choose(Number(0), x[0].Scale(1/(1-p)))
		}, in[0], draws)
	})
}
