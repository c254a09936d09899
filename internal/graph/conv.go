package graph

import (
	"fmt"

	"github.com/acvi-project/acvi/internal/engine"
)

// The three products of a convolution are each other's gradients. With x of inShape, y of outShape, and w as
// [Kernel.Y][Kernel.X][InChannels][OutChannels], all read as flat memory:
//
//	forward                     backward
//	y = Conv(x, w)              dx = ConvTranspose(dy, w)   dw = weightGrad(x, dy)
//	x = ConvTranspose(y, w)     dy = Conv(dx, w)            dw = weightGrad(dx, y)
//	w = weightGrad(x, y)        dx = ConvTranspose(y, dw)   dy = Conv(x, dw)

func outShape(c engine.Conv) []int { return []int{c.Batch, c.OutChannels, c.Out.Y, c.Out.X} }

func inShape(c engine.Conv) []int { return []int{c.Batch, c.InChannels, c.In.Y, c.In.X} }

// Conv convolves images with the weights w.
func Conv(c engine.Conv, input, w *Node) *Node {
	if folded := foldUpsampling(c, input, w); folded != nil {
		return folded
	}
	return apply(op{
		name: fmt.Sprint("conv", c), shape: outShape(c), conv: &c, isConv: true,
		run: call(func(r *running, out engine.Buffer, in []engine.Buffer) { r.Conv(r.rounding(c), out, in[0], in[1]) }),
		backward: func(in []*Node, _, dy *Node) []*Node {
			return []*Node{ConvTranspose(c, dy, in[1]), weightGrad(c, in[0], dy)}
		},
	}, input, w)
}

// ConvTranspose goes from c's output back to its input, with the weights w.
func ConvTranspose(c engine.Conv, output, w *Node) *Node {
	return apply(op{
		name: fmt.Sprint("convTranspose", c), shape: inShape(c), conv: &c,
		run: call(func(r *running, out engine.Buffer, in []engine.Buffer) {
			r.ConvTranspose(r.rounding(c), out, in[0], in[1])
		}),
		backward: func(in []*Node, _, dy *Node) []*Node {
			return []*Node{Conv(c, dy, in[1]), weightGrad(c, dy, in[0])}
		},
	}, output, w)
}

func weightGrad(c engine.Conv, input, output *Node) *Node {
	return apply(op{
		name: fmt.Sprint("weightGrad", c), shape: []int{c.WeightLen()}, conv: &c,
		run: call(func(r *running, out engine.Buffer, in []engine.Buffer) {
			r.WeightGrad(r.rounding(c), out, in[0], in[1])
		}),
		backward: func(in []*Node, _, dw *Node) []*Node {
			return []*Node{ConvTranspose(c, in[1], dw), Conv(c, in[0], dw)}
		},
	}, input, output)
}

// Pool takes the maximum or the mean of each window.
func Pool(p engine.Pool, input *Node) *Node {
	if folded := foldPooling(p, input); folded != nil {
		return folded
	}
	return apply(op{
		name: fmt.Sprint("pool", p), shape: outShape(p.Conv),
		run: call(func(r *running, out engine.Buffer, in []engine.Buffer) { r.Pool(p, out, in[0]) }),
		backward: func(in []*Node, _, dy *Node) []*Node {
			return []*Node{apply(op{
				name: fmt.Sprint("poolGrad", p), shape: inShape(p.Conv),
				run: call(func(r *running, out engine.Buffer, in []engine.Buffer) { r.PoolGrad(p, out, in[0], in[1]) }),
			}, in[0], dy)}
		},
	}, input)
}
