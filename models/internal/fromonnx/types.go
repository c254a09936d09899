package fromonnx

import (
	"cmp"
	"math"
	"slices"

	"github.com/acvi-project/acvi/internal/edition"
	"github.com/acvi-project/acvi/internal/format/onnx"
	"github.com/acvi-project/acvi/internal/graph"
)

// Nodes hold float32, and known numbers float64, whatever their type in the file. Each value remembers that type, and
// each result is rounded as the type demands.

// typeOf returns the type of the i-th input.
func (c call) typeOf(i int) int { return cmp.Or(c.in(i).dataType, onnx.Float) }

func (c call) isWhole(i int) bool { return onnx.IsWhole(c.typeOf(i)) }

func (c call) resultType(result *value) int {
	switch c.Op {
	case "Constant", "ConstantOfShape":
		return result.dataType
	case "Cast":
		return c.integer("to", onnx.Float)
	case "CastLike", "Where":
		return c.typeOf(1)
	case "OneHot":
		return c.typeOf(2)
	case "Shape", "Size":
		return onnx.Int64
	case "RandomUniformLike":
		return onnx.Float
	case "Equal", "Greater", "GreaterOrEqual", "Less", "LessOrEqual":
		return onnx.Bool
	}
	return c.typeOf(0)
}

// typed gives an operator's result its type.
func (c call) typed(result *value) *value {
	to := c.resultType(result)
	if onnx.IsWhole(to) {
		switch c.Op {
		case "Div", "Pow", "Gemm", "ReduceL2":
			result = c.wrapped(c.mapped(truncated, result), to)
		case "Add", "Sub", "Mul", "Neg", "Abs", "Sum", "MatMul", "ReduceSum", "ReduceSumSquare", "ReduceL1", "ReduceProd":
			result = c.wrapped(result, to)
		case "ReduceMean", "ReduceLogSumExp", "Erf":
			graph.Refuse(needsFloats)
		}
	}
	// 10·0.7 is 7 in float32, and below 7 in float64.
	if exact := result.known; !onnx.IsWhole(to) && slices.ContainsFunc(exact, func(x float64) bool { return single(x) != x }) {
		result = c.fill(result.shape, func(k int) float64 { return single(exact[k]) })
	}
	if result == c.optional(0) && to == c.typeOf(0) {
		return result // the very same value
	}
	v := *result
	v.dataType = to
	return &v
}

const needsFloats = "it is not supported for whole numbers; convert them to floats first"

// single rounds to float32.
func single(x float64) float64 { return float64(float32(x)) }

// truncated rounds towards 0.
func truncated(x term) term { return x.Choose(x.Floor(), negative(negative(x).Floor())) }

// wrapped brings whole numbers into the range of an integer type, by dropping their high bits.
func (p *pass) wrapped(v *value, dataType int) *value {
	bits, signed := onnx.Bits(dataType)
	if bits == 64 {
		return v
	}
	period, offset := math.Ldexp(1, bits), 0.0
	if signed {
		offset = 0.5
	}
	return p.mapped(func(x term) term { return x.Sub(x.Scale(1 / period).Shift(offset).Floor().Scale(period)) }, v)
}

func cast(c call) *value {
	c.ignore("saturate", "round_mode") // of the 8-bit floats
	v, from, to := c.in(0), c.typeOf(0), c.resultType(nil)
	if c.Edition != edition.First { // that one left the values as they were
		check(onnx.CheckType(to))
	}
	switch {
	case from == to || from == onnx.Bool || !onnx.IsWhole(to):
		return v
	case to == onnx.Bool:
		return c.mapped(func(x term) term { return one.Sub(ordered(equal)(x, zero)) }, v)
	case !onnx.IsWhole(from):
		v = c.mapped(truncated, v)
	}
	return c.wrapped(v, to)
}
