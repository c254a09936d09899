package fromonnx

import (
	"math"
	"slices"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/internal/engine/formula"
	"github.com/acvi-project/acvi/internal/graph"
	"github.com/acvi-project/acvi/nn"
)

type term = nn.Term

// Truth values are 0 and 1.
var zero, one = nn.Number(0), nn.Number(1)

var elementwiseOperators = map[string]operator{
	"Add": binary(term.Add), "Sub": comparing(term.Sub), "Mul": multiply, "Div": binary(term.Div), "Sum": binary(term.Add),
	"Max": binary(func(a, b term) term { return a.Sub(b).Choose(a, b) }),
	"Min": binary(func(a, b term) term { return a.Sub(b).Choose(b, a) }),
	"Mod": modulo, "Pow": power,

	"Neg": unary(negative), "Abs": unary(term.Abs), "Sqrt": unary(term.Sqrt), "Exp": unary(term.Exp), "Log": logarithm,
	"Floor":      unary(term.Floor),
	"Ceil":       unary(func(x term) term { return negative(negative(x).Floor()) }),
	"Round":      unary(rounded),
	"Sign":       unary(func(x term) term { return greater(x, zero).Sub(greater(zero, x)) }),
	"Reciprocal": unary(one.Div),
	"Erf":        func(c call) *value { return c.erf(c.in(0), 1) },

	"Greater": binary(greater), "Less": less,
	"GreaterOrEqual": binary(ordered(func(a, b term) term { return one.Sub(greater(b, a)) })),
	"LessOrEqual":    binary(ordered(func(a, b term) term { return one.Sub(greater(a, b)) })),
	"Equal":          comparing(ordered(equal)),
	"Xor":            binary(func(a, b term) term { return a.Sub(b).Abs() }),
	"Not":            unary(one.Sub),
	"And":            binary(term.Mul),
	"Or":             binary(func(a, b term) term { return greater(a.Add(b), zero) }),
	"Where": func(c call) *value {
		return c.apply(c.Op, func(x ...term) term { return x[0].Choose(x[1], x[2]) }, c.in(0), c.in(1), c.in(2))
	},
	"Clip": clip, "Cast": cast, "CastLike": cast,

	"Tanh": unary(term.Tanh), "Sigmoid": unary(term.Sigmoid), "Softplus": unary(term.Softplus),
	"Softsign":  unary(func(x term) term { return x.Div(x.Abs().Shift(1)) }),
	"Mish":      unary(func(x term) term { return x.Mul(x.Softplus().Tanh()) }),
	"HardSwish": unary(func(x term) term { return x.Mul(x.Scale(1.0/6).Shift(0.5).Clamp(0, 1)) }),
	"Relu":      func(c call) *value { return computed(nn.ReLU(c.node(c.in(0))), c.in(0).batchAxis) },
	"LeakyRelu": func(c call) *value {
		return computed(nn.LeakyReLU(c.node(c.in(0)), c.float("alpha", 0.01)), c.in(0).batchAxis)
	},
	"PRelu": binary(func(x, slope term) term { return x.Choose(x, x.Mul(slope)) }),
	"HardSigmoid": tuned(func(c call, x term) term {
		return x.Scale(c.float("alpha", 0.2)).Shift(c.float("beta", 0.5)).Clamp(0, 1)
	}),
	"Swish": tuned(func(c call, x term) term { return x.Mul(x.Scale(c.float("alpha", 1)).Sigmoid()) }),
	"Elu":   tuned(func(c call, x term) term { return elu(x, c.float("alpha", 1), 1) }),
	"Celu":  tuned(func(c call, x term) term { return elu(x, c.float("alpha", 1), 1/c.float("alpha", 1)) }),
	"Selu": tuned(func(c call, x term) term {
		return elu(x, c.float("alpha", 1.6732632423543772), 1).Scale(c.float("gamma", 1.0507009873554805))
	}),
	"Gelu": gelu,
}

func negative(x term) term   { return x.Scale(-1) }
func greater(a, b term) term { return a.Sub(b).Choose(one, zero) }
func equal(a, b term) term   { return a.Sub(b).Choose(zero, b.Sub(a).Choose(zero, one)) }

// ordered makes a comparison false where either number is NaN.
func ordered(compare func(a, b term) term) func(a, b term) term {
	unlessNaN := func(x, result term) term { return x.Choose(result, one.Sub(x).Choose(result, zero)) }
	return func(a, b term) term { return unlessNaN(a, unlessNaN(b, compare(a, b))) }
}

// parity is 1 for an odd number, and 0 for an even one.
func parity(x term) term { return x.Sub(x.Scale(0.5).Floor().Scale(2)) }

// rounded is the nearest whole number, and of two the even one.
func rounded(x term) term {
	below := x.Floor()
	past := x.Sub(below).Shift(-0.5)
	return below.Add(past.Choose(one, negative(past).Choose(zero, parity(below).Choose(one, zero))))
}

// elu is x above 0, and α·(exp(rate·x) − 1) below. The branch that is not taken must not overflow.
func elu(x term, alpha, rate float64) term {
	return x.Choose(x, x.Choose(zero, x).Scale(rate).Exp().Shift(-1).Scale(alpha))
}

func unary(f func(x term) term) operator {
	return tuned(func(_ call, x term) term { return f(x) })
}

// tuned is unary for a function that reads attributes.
func tuned(f func(c call, x term) term) operator {
	return func(c call) *value { return c.apply(c.Op, func(x ...term) term { return f(c, x[0]) }, c.in(0)) }
}

// binary combines all inputs from the left.
func binary(f func(a, b term) term) operator {
	return func(c call) *value {
		inputs := c.all()
		result := inputs[0]
		for _, next := range inputs[1:] {
			result = c.combine(c.Op, f, result, next)
		}
		return result
	}
}

func (p *pass) combine(name string, f func(a, b term) term, a, b *value) *value {
	return p.apply(name, func(x ...term) term { return f(x[0], x[1]) }, a, b)
}

// apply is nn.Map for values. If all are known, so is the result.
func (p *pass) apply(name string, f func(x ...term) term, inputs ...*value) *value {
	return p.applyBy(nn.Map, name, f, inputs...)
}

// mapping is nn.Map or nn.MapPrecisely.
type mapping func(name string, f func(x ...term) term, inputs ...*nn.Node) *nn.Node

func (p *pass) applyBy(by mapping, name string, f func(x ...term) term, inputs ...*value) *value {
	var shape []int
	for _, v := range inputs {
		both, fits := graph.Broadcast(shape, p.fileShape(v))
		if !fits {
			graph.Refuse("the shapes %s and %s do not broadcast", graph.Text(shape), graph.Text(p.fileShape(v)))
		}
		shape = both
	}
	if !slices.ContainsFunc(inputs, func(v *value) bool { return v.known == nil }) {
		placeholders := slices.Repeat([]*nn.Node{nn.Input(gorgonia.NewGraph(), "x")}, len(inputs))
		return p.fold(graph.LayerOf(sound(nn.Map(name, f, placeholders...))).Term, shape, inputs)
	}
	// A constant of one number becomes part of the formula.
	batchAxis := p.batchAxisOf(len(shape), inputs...)
	var nodes []*nn.Node
	for _, v := range inputs {
		if len(v.known) != 1 {
			nodes = append(nodes, p.beside(v, len(shape), batchAxis))
		}
	}
	y := by(name, func(x ...term) term {
		terms := make([]term, len(inputs))
		for i, v := range inputs {
			if len(v.known) == 1 {
				terms[i] = nn.Number(v.known[0])
			} else {
				terms[i], x = x[0], x[1:]
			}
		}
		return f(terms...)
	}, nodes...)
	return computed(p.broadcast(y, p.ourShape(shape, batchAxis), batchAxis), batchAxis)
}

// fold evaluates an expression in known values.
func (p *pass) fold(expression *formula.Term, shape []int, inputs []*value) *value {
	steps, read, err := formula.Compile(expression)
	check(err)
	var readers []func(k int) float64
	for _, i := range read {
		readers = append(readers, inputs[i].spread(shape))
	}
	results := make([]float64, len(steps))
	return p.fill(shape, func(k int) float64 {
		for i, step := range steps {
			switch step.Op {
			case formula.Input:
				results[i] = readers[step.Args[0]](k)
			case formula.Constant:
				results[i] = step.Value
			default:
				results[i] = step.Op.Apply(results[step.Args[0]], results[step.Args[1]], results[step.Args[2]])
			}
		}
		return results[len(steps)-1]
	})
}

// multiply leaves out a factor of ones, which is what inference leaves of a dropout mask.
func multiply(c call) *value {
	x, factor := c.in(0), c.in(1)
	if both, fits := graph.Broadcast(c.fileShape(x), c.fileShape(factor)); fits && x.node != nil && factor.isAll(1) &&
		slices.Equal(both, c.fileShape(x)) {
		return x
	}
	return c.combine(c.Op, term.Mul, x, factor)
}

// logarithm takes log(sigmoid(x)) as −softplus(−x), which does not underflow.
func logarithm(c call) *value {
	if before := c.sources[c.Input(0)]; before != nil && before.Op == "Sigmoid" {
		return c.apply("LogSigmoid", func(x ...term) term { return negative(negative(x[0]).Softplus()) }, call{c.pass, before}.in(0))
	}
	return unary(term.Log)(c)
}

// modulo has the sign of the divisor, or with fmod that of the dividend. In float32, 0.5/0.1 would be rounded up to 5.
func modulo(c call) *value {
	truncates := c.flag("fmod")
	return c.applyBy(nn.MapPrecisely, c.Op, func(x ...term) term {
		a, b := x[0], x[1]
		quotient := a.Div(b)
		rest := one.Sub(square(quotient)).Choose(a, a.Sub(truncated(quotient).Mul(b))) // b may be infinite
		if truncates {
			return rest
		}
		return b.Choose(negative(rest), rest).Choose(rest.Add(b), rest)
	}, c.in(0), c.in(1))
}

func power(c call) *value {
	base, exponent := c.in(0), c.in(1)
	shape, fits := graph.Broadcast(c.fileShape(base), c.fileShape(exponent))
	n, isFixed := exponent.uniform()
	switch {
	case fits && base.known != nil && exponent.known != nil: // exp(e·log x) is not exact, even in float64
		x, e := base.spread(shape), exponent.spread(shape)
		return c.fill(shape, func(k int) float64 { return math.Pow(x(k), e(k)) })
	case isFixed && 2*n == math.Round(2*n) && math.Abs(n) <= 8:
		return c.combine(c.Op, func(x, _ term) term { return smallPower(x, n) }, base, exponent)
	}
	by, margin := mapping(nn.Map), 0.0
	if c.isWhole(0) {
		if by = nn.MapPrecisely; c.isWhole(1) {
			margin = 0.25 // so that truncation finds the whole number. Other powers are at most 1/2.
		}
	}
	size := c.applyBy(by, c.Op, func(x ...term) term {
		magnitude, e := x[0].Abs(), x[1]
		atZero := e.Choose(magnitude, negative(e).Choose(one.Div(square(magnitude)), one)) // the square of −0 is +0
		return magnitude.Choose(magnitude.Log().Mul(e).Exp(), atZero)
	}, base, exponent)
	return c.apply(c.Op, func(x ...term) term {
		y, base, e := x[0].Shift(margin), x[1], x[2]
		ofNegative := e.Sub(e.Floor()).Choose(base.Sqrt(), parity(e).Choose(negative(y), y)) // NaN unless e is whole
		return negative(base).Choose(ofNegative, y)
	}, size, base, exponent)
}

// smallPower is xⁿ as a product, for a multiple n of 1/2.
func smallPower(x term, n float64) term {
	result := one
	if n != math.Round(n) {
		result = x.Sqrt()
		if n > 1 { // the slope at 0 is then 0, and not ∞·0
			result = root(x)
		}
	}
	for range int(math.Abs(n)) {
		result = result.Mul(x)
	}
	if n < 0 {
		return one.Div(result)
	}
	return result
}

// root is √x with the slope 0 at 0, which is what PyTorch gives a norm.
func root(x term) term { return x.Choose(x.Sqrt(), negative(x).Choose(x.Sqrt(), x.Scale(0))) }

func clip(c call) *value {
	limit := func(name string, i int) *value { // an attribute before opset 11
		if list := c.floats(name); list != nil {
			return c.scalar(list[0])
		}
		return c.optional(i)
	}
	v := c.in(0)
	if low := limit("min", 1); low != nil {
		v = c.combine(c.Op, func(x, low term) term { return low.Sub(x).Choose(low, x) }, v, low)
	}
	if high := limit("max", 2); high != nil {
		v = c.combine(c.Op, func(x, high term) term { return x.Sub(high).Choose(high, x) }, v, high)
	}
	return v
}

// erfSeries is the minimax fit of erf x = tanh(x·Σ aₖ·x²ᵏ) on [0, 4], from the last a on. Its error is below 6e-8.
var erfSeries = []float64{1.589632561e-07, -5.98574063e-06, 8.971287282e-05, -0.0006257202747, -0.0001843829503, 0.1027654812, 1.128379705}

// erf is erf(scale·x).
func (p *pass) erf(v *value, scale float64) *value {
	v = p.apply("Erf", func(x ...term) term { return x[0].Scale(scale).Clamp(-4, 4) }, v)
	v = p.apply("Erf", func(x ...term) term {
		square, sum := x[0].Mul(x[0]), nn.Number(erfSeries[0])
		for _, a := range erfSeries[1:] {
			sum = sum.Mul(square).Shift(a)
		}
		return sum.Mul(x[0])
	}, v)
	return p.apply("Erf", func(x ...term) term { return x[0].Tanh() }, v)
}

// gelu is x·(1 + erf(x/√2))/2.
func gelu(c call) *value {
	var step *value
	if c.choice("approximate", "none", "tanh") == "none" {
		step = c.erf(c.in(0), 1/math.Sqrt2)
	} else {
		step = unary(func(x term) term {
			return x.Mul(x).Scale(0.044715).Shift(1).Mul(x).Scale(math.Sqrt(2 / math.Pi)).Tanh()
		})(c)
	}
	return c.combine(c.Op, func(x, step term) term { return x.Mul(step.Shift(1)).Scale(0.5) }, c.in(0), step)
}
