package fromonnx

import (
	"math"
	"slices"
	"strings"

	"github.com/acvi-project/acvi/internal/format/onnx"
	"github.com/acvi-project/acvi/internal/graph"
	"github.com/acvi-project/acvi/nn"
)

// PyTorch's spectral normalisation is W/(uᵀ·W·v), with a step of power iteration on u and v in training. A file says
// neither that they are kept for the next step, nor that no gradient passes them. So the division becomes an operator
// of our own, with the inputs W, u and v.
const spectralNormOp = "acvi.SpectralNorm"

// spectralForms are the endings of the three names in torch.nn.utils and in torch.nn.utils.parametrizations.
var spectralForms = []struct {
	weight, u, v string
	uFirst       int64 // 1 if u is updated before v
}{{"_orig", "_u", "_v", 0}, {".original", ".0._u", ".0._v", 1}}

func (m *Module) findSpectralNorms() {
	transposed := map[string]bool{}
	for _, n := range m.Nodes {
		transposed[n.Input(1)] = transposed[n.Input(1)] || n.Op == "ConvTranspose"
	}
	for _, n := range m.Nodes {
		for _, form := range spectralForms {
			stem, fits := strings.CutSuffix(n.Input(0), form.weight)
			w, u, v := m.Tensors[n.Input(0)], m.Tensors[stem+form.u], m.Tensors[stem+form.v]
			if n.Op != "Div" || !fits || w == nil || len(w.Shape) < 2 || len(w.Floats) == 0 || u == nil && v == nil {
				continue
			}
			axis := 0 // of the output channels
			if transposed[n.Outputs[0]] {
				axis = 1
			}
			m.Tensors[stem+form.u], m.Tensors[stem+form.v] = singularVectors(w, axis, u, v)
			n.Op, n.Inputs = spectralNormOp, []string{n.Inputs[0], stem + form.u, stem + form.v}
			n.Attributes = map[string]onnx.Attribute{"axis": {Ints: []int64{int64(axis)}}, "u_first": {Ints: []int64{form.uFirst}}}
		}
	}
}

// singularVectors completes a pair: a file in training mode lacks the one that is computed first, W·v or Wᵀ·u.
func singularVectors(w *onnx.Tensor, axis int, u, v *onnx.Tensor) (_, _ *onnx.Tensor) {
	rows, inner := w.Shape[axis], graph.Size(w.Shape[axis+1:])
	columns := len(w.Floats) / rows
	row := func(k int) int { return k / inner % rows }
	column := func(k int) int { return k/inner/rows*inner + k%inner }
	if u == nil && len(v.Floats) == columns {
		u = unitProduct(w, v, rows, row, column)
	} else if v == nil && len(u.Floats) == rows {
		v = unitProduct(w, u, columns, column, row)
	}
	return u, v
}

// unitProduct is W·x/‖W·x‖, for the matrix W of so many rows that has the k-th element of w in a row and a column.
func unitProduct(w, x *onnx.Tensor, rows int, row, column func(k int) int) *onnx.Tensor {
	product := make([]float32, rows)
	for k, weight := range w.Floats {
		product[row(k)] += weight * x.Floats[column(k)]
	}
	length := leastLength
	for _, y := range product {
		length = math.Hypot(length, float64(y))
	}
	for i := range product {
		product[i] /= float32(length)
	}
	return &onnx.Tensor{Shape: []int{rows}, Floats: product}
}

// leastLength is PyTorch's floor under the length of a vector that it normalises.
const leastLength = 1e-12

func spectralNorm(c call) *value {
	w, axis := c.in(0), c.axis(0)
	order := append([]int{axis}, slices.Delete(graph.RowOrder(c.rank(w)), axis, axis+1)...)
	rows := c.fileShape(w)[axis]
	matrix := nn.Reshape(c.node(c.transpose(w, order...)), rows, -1)
	// The products are element-wise, so that they stay float32 whatever the precision of the layers.
	times := func(v *nn.Node) *nn.Node { return nn.Sum(nn.Mul(matrix, v), 1) }
	timesTransposed := func(u *nn.Node) *nn.Node { return nn.Sum(nn.Mul(matrix, nn.Reshape(u, rows, 1)), 0) }
	keep := func(input int, x *nn.Node) *nn.Node {
		unit := nn.Map("Normalise", func(x ...term) term {
			return x[0].Div(x[1].Shift(leastLength * leastLength).Sqrt())
		}, x, nn.Sum(nn.Mul(x, x)))
		return c.l.Update(c.Inputs[input], unit)
	}
	u, v := c.node(c.in(1)), c.node(c.in(2))
	switch {
	case c.l.Mode() != nn.Training:
	case c.integer("u_first", 0) != 0:
		u = keep(1, times(v))
		v = keep(2, timesTransposed(u))
	default:
		v = keep(2, timesTransposed(u))
		u = keep(1, times(v))
	}
	return computed(nn.Div(c.node(w), nn.Sum(nn.Mul(u, times(v)))), none)
}
