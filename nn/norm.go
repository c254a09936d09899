package nn

import (
	"math"
	"slices"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/graph"
)

// measurement is one use of batch norm on a batch's own statistics.
type measurement struct {
	stats    *Node // (parts, 2, channels): means and biased variances
	offset   int   // of the layer's running means, which its variances follow
	rows     int   // values behind each statistic
	momentum float64
}

func channelsOf(x *Node, o options) int {
	if x.Dims() < 2 {
		graph.Refuse("its input has the shape %s, and must have (batch, channels, …)", shapeText(x))
	}
	if !(o.epsilon >= 0) || math.IsInf(o.epsilon, 0) || !(0 <= o.momentum && o.momentum <= 1) {
		graph.Refuse("ε is %v and the momentum %v; give a finite ε from 0, and a momentum from 0 to 1", o.epsilon, o.momentum)
	}
	return x.Shape()[1]
}

// affine returns a norm's γ and β.
func (l Layers) affine(x *Node, o options) (weight, bias *Node) {
	g, channels := x.Graph(), x.Shape()[1]
	if o.noAffine {
		return Constant(g, slices.Repeat([]float32{1}, channels), channels), Constant(g, make([]float32, channels), channels)
	}
	return l.parameter(g, Tensor{Name: "weight", Shape: []int{channels}, start: distribution{centre: 1}}),
		l.parameter(g, Tensor{Name: "bias", Shape: []int{channels}})
}

// channelsLast returns x with four axes, which are stored as [batch][pixel][channel].
func channelsLast(x *Node) *Node {
	if x.Dims() == 4 {
		return x
	}
	return graph.Reshape(x, x.Shape()[0], x.Shape()[1], graph.Size(x.Shape()[2:]), 1)
}

// BatchNorm is γ·(x − mean)/√(variance + ε) + β, with the statistics of each channel, axis 1, over all other axes.
// A ReLU or LeakyReLU after it costs no further pass. The running statistics move when a [Model.Gradient] is run.
func (l Layers) BatchNorm(name string, x *Node, opts ...Option) *Node {
	return l.named(name, x, opts, func(own Layers, x *Node, o options) *Node {
		channels, g, m := channelsOf(x, o), x.Graph(), l.model
		graph.RecordOf(m).Norms = append(graph.RecordOf(m).Norms, own.prefix+"running_mean")
		weight, bias := own.affine(x, o)
		mean := own.load(g, &m.statistics, graph.KindStatistic, Tensor{Name: "running_mean", Shape: []int{channels}})
		variance := own.load(g, &m.statistics, graph.KindStatistic,
			Tensor{Name: "running_var", Shape: []int{channels}, start: distribution{centre: 1}})

		inputs, parts := []*Node{x, weight, bias}, l.groups
		if l.mode == Inference {
			inputs, parts = append(inputs, mean, variance), 1
		}
		if parts < 1 || x.Shape()[0]%parts != 0 {
			graph.Refuse("the batch of the shape %s does not split into %d equal parts", shapeText(x), parts)
		}
		n := engine.Norm{Groups: parts, Rows: graph.Len(x) / parts / channels, Channels: channels, Epsilon: o.epsilon}
		return layer(graph.Layer{Kind: graph.KindBatchNorm, Inputs: inputs, Number: o.epsilon}, func(_ *graph.Layer, in []*Node) *Node {
			values := in[0]
			if values.Dims() > 2 {
				values = channelsLast(values)
			}
			var stats *Node
			if l.mode == Inference {
				stats = graph.Concat(0, in[3], in[4])
			} else {
				stats = graph.BatchStats(n, values)
				running, _ := m.statistics.find(own.prefix + "running_mean")
				if use := (measurement{stats, running.Offset, n.Rows, o.momentum}); !slices.Contains(m.measurements, use) {
					m.measurements = append(m.measurements, use)
				}
			}
			return graph.Reshape(graph.Normalize(n, values, stats, graph.Concat(0, in[1], in[2])), x.Shape()...)
		})
	})
}

// GroupNorm is BatchNorm with statistics for each example and each of so many groups of neighbouring channels, in every
// mode. One group is a layer norm, and a group for each channel an instance norm.
func (l Layers) GroupNorm(name string, x *Node, groups int, opts ...Option) *Node {
	return l.named(name, x, opts, func(own Layers, x *Node, o options) *Node {
		channels := channelsOf(x, o)
		if groups < 1 || channels%groups != 0 {
			graph.Refuse("the channels of the shape %s do not split into %d equal groups", shapeText(x), groups)
		}
		description := graph.Layer{Kind: graph.KindGroupNorm, Inputs: []*Node{x}, Axes: []int{groups}, Number: o.epsilon}
		unit := layer(description, func(_ *graph.Layer, in []*Node) *Node {
			images, batch := channelsLast(in[0]), x.Shape()[0]
			// [example][pixel][group][channel]; with a fifth axis, a node is stored row by row.
			values := graph.View(images, 0, batch, graph.Len(x)/batch/channels, groups, channels/groups, 1)
			share := float64(batch*groups) / float64(graph.Len(x))
			centred := evaluate(func(x ...Term) Term { return x[0].Sub(x[1].Scale(share)) }, values, graph.Sum(values, 1, 3))
			squares := graph.Sum(evaluate(func(x ...Term) Term { return x[0].Mul(x[0]) }, centred), 1, 3)
			inverse := evaluate(func(x ...Term) Term { return Number(1).Div(x[0].Scale(share).Shift(o.epsilon).Sqrt()) }, squares)
			scaled := evaluate(func(x ...Term) Term { return x[0].Mul(x[1]) }, centred, inverse)
			return graph.Reshape(graph.View(scaled, 0, images.Shape()...), x.Shape()...)
		})
		if o.noAffine {
			return unit
		}
		weight, bias := own.affine(x, o)
		return Map("Affine", func(x ...Term) Term { return x[0].Mul(x[1]).Add(x[2]) }, unit, alongChannels(weight, x), alongChannels(bias, x))
	})
}
