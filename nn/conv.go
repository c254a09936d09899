package nn

import (
	"cmp"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/graph"
)

// Size is a number of pixels for each axis of an image.
type Size struct{ Y, X int }

// Window is the geometry of a convolution or of pooling.
type Window struct {
	Kernel Size
	Stride Size // 0 means 1 in a convolution, and the kernel in pooling
	Pad    Size // added before and after
	// OutputPad is added after the result of a transposed convolution. It must be less than the stride.
	OutputPad Size
}

// Square is the window that is the same on both axes.
func Square(kernel, stride, pad int) Window {
	return Window{Kernel: Size{kernel, kernel}, Stride: Size{stride, stride}, Pad: Size{pad, pad}}
}

// maxWindow keeps the arithmetic of a window from overflowing.
const maxWindow = 1 << 15

// geometry checks the window and a batch of images x, which are the input images of the convolution, or the output ones
// of a transposed one. Only the other side's channels are left to fill in.
func (w Window) geometry(x *Node, transposed bool) engine.Conv {
	needImages(x)
	w.Stride = Size{cmp.Or(w.Stride.Y, 1), cmp.Or(w.Stride.X, 1)}
	if min(w.Kernel.Y, w.Kernel.X, w.Stride.Y, w.Stride.X) < 1 || min(w.Pad.Y, w.Pad.X, w.OutputPad.Y, w.OutputPad.X) < 0 ||
		max(w.Kernel.Y, w.Kernel.X, w.Stride.Y, w.Stride.X, w.Pad.Y, w.Pad.X) > maxWindow {
		graph.Refuse("the window %+v needs a kernel and a stride from 1 to %d, and padding from 0", w, maxWindow)
	}
	if w.OutputPad.Y >= w.Stride.Y || w.OutputPad.X >= w.Stride.X || !transposed && w.OutputPad != (Size{}) {
		graph.Refuse("only a transposed convolution has output padding, and less than its stride; the window is %+v", w)
	}
	other := func(side, kernel, stride, pad, extra int) int {
		result := (side-1)*stride - 2*pad + kernel + extra
		if !transposed {
			result = (side + 2*pad - kernel + stride) / stride
		}
		if result < 1 {
			graph.Refuse("a kernel of shape (%d, %d) with padding (%d, %d) leaves nothing of the shape %s",
				w.Kernel.Y, w.Kernel.X, w.Pad.Y, w.Pad.X, shapeText(x))
		}
		return result
	}
	shape := x.Shape()
	c := engine.Conv{
		Batch: shape[0], InChannels: shape[1], OutChannels: shape[1], In: engine.YX{Y: shape[2], X: shape[3]},
		Kernel: engine.YX(w.Kernel), Stride: engine.YX(w.Stride), Pad: engine.YX(w.Pad),
		Out: engine.YX{
			Y: other(shape[2], w.Kernel.Y, w.Stride.Y, w.Pad.Y, w.OutputPad.Y),
			X: other(shape[3], w.Kernel.X, w.Stride.X, w.Pad.X, w.OutputPad.X),
		},
	}
	if transposed {
		c.In, c.Out = c.Out, c.In
	}
	return c
}

func needImages(x *Node) {
	if x.Dims() != 4 {
		graph.Refuse("its input has the shape %s, and must have (batch, channels, height, width)", shapeText(x))
	}
}

// Conv is the convolution of images x with a weight of shape (outputs, inputs, kernel y, kernel x), which gives the
// window its kernel. [Layers.Conv] declares the weight too.
func Conv(x, weight *Node, w Window) *Node { return convolve(graph.KindConv, x, weight, w) }

// ConvTranspose is the transposed convolution, with a weight of shape (inputs, outputs, kernel y, kernel x).
func ConvTranspose(x, weight *Node, w Window) *Node {
	return convolve(graph.KindConvTranspose, x, weight, w)
}

func convolve(kind graph.Kind, x, weight *Node, w Window) *Node {
	return layer(graph.Layer{Kind: kind, Inputs: []*Node{x, weight}}, func(l *graph.Layer, in []*Node) *Node {
		needImages(in[0])
		product, inputAxis, shape := graph.Conv, 1, in[1].Shape()
		if kind == graph.KindConvTranspose {
			product, inputAxis = graph.ConvTranspose, 0
		}
		if len(shape) != 4 || shape[inputAxis] != in[0].Shape()[1] {
			graph.Refuse("the input %s does not fit the weight %s, which needs four axes, with the input's channels on axis %d",
				shapeText(in[0]), shapeText(in[1]), inputAxis)
		}
		w.Kernel = Size{shape[2], shape[3]}
		l.Conv = w.geometry(in[0], kind == graph.KindConvTranspose)
		l.Conv.OutChannels, l.Conv.InChannels = shape[0], shape[1]
		// Back ends unfold the patches.
		graph.CheckShape([]int{l.Conv.Batch, l.Conv.Out.Y, l.Conv.Out.X, l.Conv.PatchLen()})
		return product(l.Conv, in[0], graph.Flat(in[1], graph.WeightOrder(4)))
	})
}

// MatMul is the product of two matrices.
func MatMul(a, b *Node) *Node {
	return layer(graph.Layer{Kind: graph.KindMatMul, Inputs: []*Node{a, b}}, func(_ *graph.Layer, in []*Node) *Node {
		left, right := in[0].Shape(), in[1].Shape()
		if len(left) != 2 || len(right) != 2 || left[1] != right[0] {
			graph.Refuse("the shapes %s and %s are not (m, k) and (k, n)", graph.Text(left), graph.Text(right))
		}
		return graph.View(graph.Conv(engine.Dense(left[0], left[1], right[1]), in[0], in[1]), 0, left[0], right[1])
	})
}

// MaxPool takes the largest value in each window, channel by channel.
func MaxPool(x *Node, w Window) *Node { return pool(graph.KindMaxPool, x, w) }

// AvgPool takes the mean of each window. Padding counts as zeros, as in PyTorch.
func AvgPool(x *Node, w Window) *Node { return pool(graph.KindAvgPool, x, w) }

func pool(kind graph.Kind, x *Node, w Window) *Node {
	return layer(graph.Layer{Kind: kind, Inputs: []*Node{x}}, func(l *graph.Layer, in []*Node) *Node {
		w.Stride = Size{cmp.Or(w.Stride.Y, w.Kernel.Y), cmp.Or(w.Stride.X, w.Kernel.X)}
		if l.Conv = w.geometry(in[0], false); 2*w.Pad.Y > w.Kernel.Y || 2*w.Pad.X > w.Kernel.X {
			graph.Refuse("the padding may be half the kernel at most; the window is %+v", w)
		}
		return graph.Pool(engine.Pool{Conv: l.Conv, Max: kind == graph.KindMaxPool}, in[0])
	})
}

// GlobalAvgPool takes images to the mean of each channel: (batch, channels).
func GlobalAvgPool(x *Node) *Node {
	return compose("global pooling", []*Node{x}, func(in []*Node) *Node {
		needImages(in[0])
		return Mean(in[0], 2, 3)
	})
}

// GlobalMaxPool takes images to the largest value of each channel: (batch, channels).
func GlobalMaxPool(x *Node) *Node {
	return compose("global pooling", []*Node{x}, func(in []*Node) *Node {
		needImages(in[0])
		return Flatten(MaxPool(in[0], Window{Kernel: Size{in[0].Shape()[2], in[0].Shape()[3]}}))
	})
}

// Upsample enlarges images by whole factors, repeating each pixel.
func Upsample(x *Node, by Size) *Node {
	return layer(graph.Layer{Kind: graph.KindUpsample, Inputs: []*Node{x}}, func(_ *graph.Layer, in []*Node) *Node {
		if needImages(in[0]); min(by.Y, by.X) < 1 || max(by.Y, by.X) > maxWindow {
			graph.Refuse("the factors %+v must be from 1 to %d", by, maxWindow)
		}
		return graph.Upsample(in[0], engine.YX(by))
	})
}

// Resize brings images to any size by bilinear interpolation, as PyTorch's interpolate does by default: pixels are
// little squares, and nothing is smoothed before shrinking.
func Resize(x *Node, to Size) *Node {
	return compose("Resize", []*Node{x}, func(in []*Node) *Node {
		needImages(in[0])
		x := in[0]
		// Each round resizes the last axis, and swaps it with the one before.
		for _, side := range []int{to.X, to.Y} {
			shape := x.Shape()
			graph.CheckShape([]int{shape[3], side})
			if side > maxWindow {
				graph.Refuse("the size %+v is past the limit of %d", to, maxWindow)
			}
			rows := MatMul(Reshape(x, -1, shape[3]), Constant(x.Graph(), interpolation(shape[3], side), shape[3], side))
			x = must(Transpose(Reshape(rows, shape[0], shape[1], shape[2], side), 0, 1, 3, 2))
		}
		return x
	})
}

// interpolation is the from×to matrix whose column j mixes the two pixels around the place (j + ½)·from/to − ½.
func interpolation(from, to int) []float32 {
	weights := make([]float32, from*to)
	for j := range to {
		place := max((float64(j)+0.5)*float64(from)/float64(to)-0.5, 0)
		before := int(place)
		share := float32(place - float64(before))
		weights[before*to+j] += 1 - share
		weights[min(before+1, from-1)*to+j] += share
	}
	return weights
}
