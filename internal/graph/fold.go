package graph

import (
	"fmt"
	"slices"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/formula"
)

// Residual networks double the side before a 3×3 convolution, or halve it by means after one. Either pair is one 4×4
// convolution of stride 2, whose taps are sums of the 3×3 ones. That takes 2.25 times fewer multiplications, and the
// large images in between are never written. Each fold returns nil where it does not apply.

// keepsSide reports whether c is a 3×3 convolution between images of one size.
func keepsSide(c engine.Conv) bool {
	return c.Kernel == engine.Square(3) && c.Stride == engine.Square(1) && c.Pad == engine.Square(1) && c.In == c.Out
}

// halving is the 4×4 convolution from c's images to ones of half the side.
func halving(c engine.Conv) engine.Conv {
	c.Kernel, c.Stride, c.Out = engine.Square(4), engine.Square(2), engine.YX{Y: c.In.Y / 2, X: c.In.X / 2}
	return c
}

// foldUpsampling has the taps w′[t] = w[2−t] + w[3−t] on each axis, each transposed.
func foldUpsampling(c engine.Conv, input, w *Node) *Node {
	output := opOf(input).doubled
	if output == nil || !keepsSide(c) || !slices.Equal(input.Shape(), inShape(c)) {
		return nil
	}
	inputs, outputs := c.InChannels, c.OutChannels
	turned := gather(w, window{size: []int{9, outputs, inputs}, strides: []int{inputs * outputs, 1, outputs}}, []int{c.WeightLen()}, nil)
	c.InChannels, c.OutChannels = outputs, inputs
	return ConvTranspose(halving(c), output, widen(turned, func(t, k int) bool { return t+k == 2 || t+k == 3 }, 1))
}

// foldPooling has the taps w′[t] = (w[t] + w[t−1])/2 on each axis. It also pools before adding a bias.
func foldPooling(p engine.Pool, input *Node) *Node {
	o := opOf(input)
	if o.isConv && !p.Max && keepsSide(*o.conv) && p.Kernel == engine.Square(2) && p.Stride == p.Kernel &&
		p.Pad == (engine.YX{}) && p.In.Y%2+p.In.X%2 == 0 {
		return Conv(halving(*o.conv), o.inputs[0], widen(o.inputs[1], func(t, k int) bool { return t == k || t == k+1 }, 0.25))
	}
	if x, bias := splitBias(input); x != nil && (p.Max || p.Pad == engine.YX{}) {
		return Map(o.pointwise.term, false, Pool(p, x), bias)
	}
	return nil
}

// splitBias finds the terms of images x + bias, where the bias is the same for all pixels.
func splitBias(images *Node) (x, bias *Node) {
	o := opOf(images)
	if p := o.pointwise; p == nil || p.precise || len(o.inputs) != 2 || p.term.Op != formula.Add ||
		p.term.Args[0].Op != formula.Input || p.term.Args[1].Op != formula.Input {
		return nil, nil
	}
	strides := repeated(o.inputs[1].Shape(), images.Shape())
	if strides[2] != 0 || strides[3] != 0 || !slices.Equal(o.inputs[0].Shape(), images.Shape()) {
		return nil, nil
	}
	return o.inputs[0], o.inputs[1]
}

// widen makes 4×4 taps t from the 3×3 taps k that feed them on both axes.
func widen(w *Node, feeds func(t, k int) bool, scale float32) *Node {
	mix := make([]float32, 16*9)
	for i := range mix {
		if t, k := i/9, i%9; feeds(t/4, k/3) && feeds(t%4, k%3) {
			mix[i] = scale
		}
	}
	return mixTaps(mix, 16, w)
}

// mixTaps is the product of a matrix with the taps of w, one a row. It is float32 in every precision.
func mixTaps(mix []float32, rows int, w *Node) *Node {
	cols := len(mix) / rows
	c := engine.Dense(rows, cols, Len(w)/cols)
	return apply(op{
		name: fmt.Sprint("mixTaps", c), shape: []int{c.OutLen()}, conv: &c, noGradient: 1,
		run: call(func(r *running, out engine.Buffer, in []engine.Buffer) { r.Conv(c, out, in[0], in[1]) }),
		backward: func(_ []*Node, _, dy *Node) []*Node {
			transposed := make([]float32, len(mix))
			for i, v := range mix {
				transposed[i%cols*rows+i/cols] = v
			}
			return []*Node{nil, mixTaps(transposed, cols, dy)}
		},
	}, Constant(w.Graph(), mix, len(mix)), w)
}
