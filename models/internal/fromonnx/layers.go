package fromonnx

import (
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"

	"github.com/acvi-project/acvi/internal/edition"
	"github.com/acvi-project/acvi/internal/format/onnx"
	"github.com/acvi-project/acvi/internal/graph"
	"github.com/acvi-project/acvi/nn"
)

var layerOperators = map[string]operator{
	"Gemm":   gemm,
	"MatMul": func(c call) *value { return c.product(c.in(0), c.in(1)) },

	"ReduceSum": reduction((*pass).sum), "ReduceMean": reduction((*pass).mean), "ReduceMax": reduction((*pass).largest),
	"ReduceMin": reduction(func(p *pass, v *value, axes []int) *value {
		return p.mapped(negative, p.largest(p.mapped(negative, v), axes))
	}),
	"ReduceL1": reduction(func(p *pass, v *value, axes []int) *value { return p.sum(p.mapped(term.Abs, v), axes) }),
	"ReduceL2": reduction(func(p *pass, v *value, axes []int) *value {
		return p.mapped(root, p.sum(p.mapped(square, v), axes))
	}),
	"ReduceSumSquare": reduction(func(p *pass, v *value, axes []int) *value { return p.sum(p.mapped(square, v), axes) }),
	"ReduceLogSumExp": reduction(func(p *pass, v *value, axes []int) *value {
		top, _, total := p.exponentials(v, axes)
		return p.combine("LogSumExp", func(top, total term) term { return top.Add(total.Log()) }, top, total)
	}),
	"ReduceProd":        reduction(productOfSizes),
	"GlobalAveragePool": func(c call) *value { return c.mean(c.in(0), c.axesFrom(2)) },
	"GlobalMaxPool":     func(c call) *value { return c.largest(c.in(0), c.axesFrom(2)) },
	"Softmax":           softmax, "LogSoftmax": softmax,

	"BatchNormalization":    batchNorm,
	"InstanceNormalization": func(c call) *value { return c.groupNorm(c.channels()) },
	"GroupNormalization":    func(c call) *value { return c.groupNorm(c.integer("num_groups", 0)) },
	"LRN":                   localResponseNorm,
	"LayerNormalization": func(c call) *value {
		return c.affine(c.standardise(c.in(0), c.axesFrom(c.axis(-1)), c.epsilon()), c.in(1), c.optional(2))
	},
	"RMSNormalization": func(c call) *value {
		return c.affine(c.overRootMeanSquare(c.in(0), c.axesFrom(c.axis(-1)), c.epsilon()), c.in(1), nil)
	},

	spectralNormOp: spectralNorm,

	"Dropout": func(c call) *value {
		x := c.in(0)
		c.ignore("seed")
		c.optional(2) // training_mode: the layers' mode decides
		return computed(c.l.Dropout(c.node(x), decimal(c.number(1, c.float("ratio", 0.5)))), x.batchAxis)
	},
	"RandomUniformLike": func(c call) *value {
		if c.ignore("seed", "dtype"); c.float("low", 0) != 0 || c.float("high", 1) != 1 {
			graph.Refuse("random numbers are supported only for dropout")
		}
		return &value{isDraw: true, shape: c.fileShape(c.in(0)), batchAxis: none}
	},
}

func square(x term) term { return x.Mul(x) }

func (p *pass) mapped(f func(x term) term, v *value) *value {
	return p.apply(p.op, func(x ...term) term { return f(x[0]) }, v)
}

// less makes a dropout mask of random numbers: 1 with probability keep. In inference it is its mean, keep.
func less(c call) *value {
	draws := c.in(0)
	if !draws.isDraw {
		return binary(func(a, b term) term { return greater(b, a) })(c)
	}
	keep := c.number(1, 0)
	if c.l.Mode() != nn.Training {
		return c.fill(draws.shape, func(int) float64 { return keep })
	}
	if first(draws.shape, 0) != c.batch {
		graph.Refuse("random numbers are supported only for dropout, with a mask for each example")
	}
	means := c.broadcast(nn.Scalar(c.g, keep), c.ourShape(draws.shape, 0), 0)
	return computed(c.l.Dropout(means, 1-decimal(keep)), 0)
}

func gemm(c call) *value {
	factors := []*value{c.in(0), c.in(1)}
	for i, flag := range []string{"transA", "transB"} {
		if c.flag(flag) {
			factors[i] = c.transpose(factors[i], 1, 0)
		}
	}
	scaled := func(v *value, factor float64) *value {
		if factor == 1 || v == nil {
			return v
		}
		return c.combine("Scale", term.Mul, v, c.scalar(factor))
	}
	return c.affine(scaled(c.product(factors[0], factors[1]), c.float("alpha", 1)), nil, scaled(c.optional(2), c.float("beta", 1)))
}

// product is NumPy's matmul.
func (p *pass) product(a, b *value) *value {
	left, right := p.fileShape(a), p.fileShape(b)
	switch {
	case len(left) == 0 || len(right) == 0 || left[len(left)-1] != right[max(len(right)-2, 0)]:
		graph.Refuse("the shapes %s and %s have no matrix product", graph.Text(left), graph.Text(right))
	case len(right) == 1:
		return p.squeeze(p.product(a, p.unsqueeze(b, 1)), len(left)-1)
	case len(right) == 2 && b.batchAxis == none && a.batchAxis != len(left)-1:
		x := p.node(a)
		y := nn.MatMul(reshaped(x, []int{graph.Len(x) / right[0], right[0]}), p.node(b))
		return computed(reshaped(y, resized(shapeOf(x), len(left)-1, right[1])), a.batchAxis)
	}
	// A product for each example: (…, m, k, 1)·(…, 1, k, n), added up over k.
	if len(left) > 1 {
		b = p.unsqueeze(b, -3)
	}
	terms := p.combine("MatMul", term.Mul, p.unsqueeze(a, -1), b)
	inner := p.rank(terms) - 2
	return p.squeeze(p.sum(terms, []int{inner}), inner)
}

// reduction makes an operator of a function that leaves some axes with size 1.
func reduction(reduce func(p *pass, v *value, axes []int) *value) operator {
	return func(c call) *value {
		v, axes := c.in(0), axesIn(c.rank(c.in(0)), c.axesOr(1, c.rank(c.in(0))))
		if c.flag("noop_with_empty_axes") && len(c.list("axes", 1)) == 0 {
			axes = nil
		}
		if v = reduce(c.pass, v, axes); c.among("keepdims", 1, 0) == 1 {
			return v
		}
		return c.squeeze(v, axes...)
	}
}

// reduce applies a function that drops some axes of a node, and puts them back with size 1.
func (p *pass) reduce(v *value, axes []int, f func(x *nn.Node, axes ...int) *nn.Node) *value {
	if len(axes) == 0 {
		return v
	}
	shape, batchAxis := shapeOf(p.node(v)), v.batchAxis
	for _, axis := range axes {
		if shape[axis] = 1; axis == batchAxis {
			batchAxis, p.mixesBatch = none, true
		}
	}
	return computed(reshaped(f(p.node(v), axes...), shape), batchAxis)
}

func (p *pass) sum(v *value, axes []int) *value  { return p.reduce(v, axes, nn.Sum) }
func (p *pass) mean(v *value, axes []int) *value { return p.reduce(v, axes, nn.Mean) }

func (p *pass) largest(v *value, axes []int) *value {
	return p.reduce(v, axes, func(x *nn.Node, axes ...int) *nn.Node {
		if x.Dims() == 4 && slices.Equal(axes, []int{2, 3}) {
			return nn.GlobalMaxPool(x)
		}
		for _, axis := range axes {
			shape := shapeOf(x)
			columns := nn.Reshape(x, graph.Size(shape[:axis]), 1, shape[axis], -1)
			x = reshaped(nn.MaxPool(columns, nn.Window{Kernel: nn.Size{Y: shape[axis], X: 1}}), resized(shape, axis, 1))
		}
		return x
	})
}

func productOfSizes(p *pass, v *value, axes []int) *value {
	if len(axes) == 0 {
		return v
	}
	if v.known == nil || len(axes) != len(v.shape) {
		graph.Refuse("only the product of all elements of a constant is supported")
	}
	return p.fill(ones(len(axes)), func(int) float64 { return floats.Prod(v.known) })
}

// axesFrom lists the axes of the first input from one on.
func (c call) axesFrom(start int) []int {
	rank := c.rank(c.in(0))
	return graph.RowOrder(rank)[min(start, rank):]
}

// exponentials returns the largest value along some axes, exp(v − top), which cannot overflow, and the sum of that.
func (p *pass) exponentials(v *value, axes []int) (top, powers, total *value) {
	top = p.largest(v, axes)
	top = computed(nn.Detach(p.node(top)), top.batchAxis)
	powers = p.combine("Exp", func(x, top term) term { return x.Sub(top).Exp() }, v, top)
	return top, powers, p.sum(powers, axes)
}

func (c call) softmaxAxes() []int {
	if c.Opset < 13 { // it joined the last axes
		return c.axesFrom(c.axis(1))
	}
	return []int{c.axis(-1)}
}

func softmax(c call) *value {
	top, powers, total := c.exponentials(c.in(0), c.softmaxAxes())
	if c.Op == "Softmax" {
		return c.combine(c.Op, term.Div, powers, total)
	}
	return c.apply(c.Op, func(x ...term) term { return x[0].Sub(x[1]).Sub(x[2].Log()) }, c.in(0), top, total)
}

// epsilon is that of a norm, whose statistics are always float32.
func (c call) epsilon() float64 {
	c.among("stash_type", onnx.Float, onnx.Double)
	return c.float("epsilon", 1e-5)
}

func (c call) channels() int { return c.fileShape(c.in(0))[axisIn(c.rank(c.in(0)), 1)] }

// perChannel shapes a value so that it broadcasts along the channels of the first input. It may be nil.
func (c call) perChannel(v *value) *value {
	if v == nil {
		return nil
	}
	return c.reshape(v, append([]int{c.channels()}, ones(c.rank(c.in(0))-2)...)...)
}

// affine is v·scale + shift. Either may be nil.
func (p *pass) affine(v, scale, shift *value) *value {
	if !scale.isAll(1) {
		v = p.combine("Mul", term.Mul, v, scale)
	}
	if !shift.isAll(0) {
		v = p.combine("Add", term.Add, v, shift)
	}
	return v
}

func (p *pass) overRoot(v, variance *value, epsilon float64) *value {
	return p.combine("Norm", term.Mul, v, p.mapped(func(x term) term { return one.Div(x.Shift(epsilon).Sqrt()) }, variance))
}

func (p *pass) overRootMeanSquare(v *value, axes []int, epsilon float64) *value {
	return p.overRoot(v, p.mean(p.mapped(square, v), axes), epsilon)
}

// standardise is (v − mean)/√(variance + ε), with the statistics over some axes.
func (p *pass) standardise(v *value, axes []int, epsilon float64) *value {
	return p.overRootMeanSquare(p.combine("Norm", term.Sub, v, p.mean(v, axes)), axes, epsilon)
}

func (c call) groupNorm(groups int) *value {
	unit := c.l.GroupNorm("", c.examples(), groups, nn.NoAffine(), nn.Epsilon(c.epsilon()))
	spread := func(i int) *value {
		v := c.optional(i)
		if v != nil && c.Opset < 21 && groups != c.channels() && slices.Equal(c.fileShape(v), []int{groups}) {
			v = c.expand(c.reshape(v, groups, 1), []int{groups, c.channels() / groups}) // opset 18 has one for each group
		}
		return c.perChannel(v)
	}
	return c.affine(computed(unit, c.in(0).batchAxis), spread(1), spread(2))
}

// localResponseNorm is x/(bias + α·mean of x² over size neighbouring channels)^β.
func localResponseNorm(c call) *value {
	x, size, channels := c.in(0), c.integer("size", 0), c.channels()
	alpha, beta, bias := c.float("alpha", 1e-4), c.float("beta", 0.75), c.float("bias", 1)
	if size < 1 || size > maxPieces {
		graph.Refuse("its size is %d, and must be from 1 to %d", size, maxPieces)
	}
	squares := c.pad(c.mapped(square, x), 1, (size-1)/2, size/2, "constant", 0)
	total := c.scalar(0)
	for k := range size {
		total = c.combine(c.Op, term.Add, total, c.take(squares, 1, listed(channels, func(i int) int { return k + i }), 0))
	}
	return c.combine(c.Op, func(x, total term) term {
		return x.Mul(total.Scale(alpha / float64(size)).Shift(bias).Log().Scale(-beta).Exp())
	}, x, total)
}

// examples returns the first input, whose examples must lie along its first axis.
func (c call) examples() *nn.Node {
	if c.in(0).batchAxis > 0 {
		graph.Refuse("the batch is axis %d of its input, and must be the first", c.in(0).batchAxis)
	}
	return c.node(c.in(0))
}

// batchNorm follows the mode of the layers, and not that of the file, if it has running statistics and is not frozen.
// One whose γ is a buffer, and that the file has in eval mode, is frozen whatever the other nodes are.
func batchNorm(c call) *value {
	x, mean, variance := c.in(0), c.in(3), c.in(4)
	c.among("spatial", 1)
	trains, momentum := c.flag("training_mode"), 1-c.float("momentum", 0.9) // ONNX's is the weight of the old statistics
	isFrozen := c.flag(frozen) && c.Edition != edition.First || !trains && c.roles[c.in(1).stored] == buffer
	name, isRunning := strings.CutSuffix(mean.stored, ".running_mean")
	if isFrozen || !isRunning || variance.stored != name+".running_var" {
		if trains {
			x = c.standardise(x, append([]int{axisIn(c.rank(x), 0)}, c.axesFrom(2)...), c.epsilon())
		} else {
			x = c.overRoot(c.combine(c.Op, term.Sub, x, c.perChannel(mean)), c.perChannel(variance), c.epsilon())
		}
		return c.affine(x, c.perChannel(c.optional(1)), c.perChannel(c.optional(2)))
	}
	options := []nn.Option{nn.Epsilon(c.epsilon()), nn.Momentum(momentum)}
	isOwn := func(i int, slot string) bool { return c.in(i).stored == name+slot && c.roles[name+slot] == parameter }
	if isOwn(1, ".weight") && isOwn(2, ".bias") {
		return computed(c.l.BatchNorm(name, c.examples(), options...), x.batchAxis)
	}
	unit := c.l.BatchNorm(name, c.examples(), append(options, nn.NoAffine())...)
	return c.affine(computed(unit, x.batchAxis), c.perChannel(c.optional(1)), c.perChannel(c.optional(2)))
}
