package engine

import "github.com/acvi-project/acvi/internal/rng"

// Layers is the arithmetic of the networks. Images are channels last: [batch][y][x][channel].
// Outputs come first, are overwritten, and do not overlap the inputs.
type Layers interface {
	// Reserve allocates the scratch memory of c. Call it before the first Conv, ConvTranspose or WeightGrad of that shape.
	Reserve(c Conv)
	// Conv computes output from input; see the type Conv. It is also the backward pass of ConvTranspose.
	Conv(c Conv, output, input, w Buffer)
	// ConvTranspose goes the other way, from c's output to its input. It is also the backward pass of Conv.
	ConvTranspose(c Conv, input, output, w Buffer)
	// WeightGrad is the weight gradient of both. One of the two images is a value, and the other a gradient.
	WeightGrad(c Conv, dw, input, output Buffer)

	// Pool sets each output element to the largest, or the mean, of those of its channel under the window.
	Pool(p Pool, output, input Buffer)
	// PoolGrad is its gradient. Of equal largest elements the first, row by row, gets all of it.
	PoolGrad(p Pool, dinput, input, doutput Buffer)

	// Map computes out from in, element by element; out may be one of the inputs, with the same strides.
	// A back end may keep a plan for m, so the caller makes it once and does not change it.
	Map(m *Map, out Buffer, in []Buffer)
	// Reduce takes sums or maxima along one axis. Long sums are as accurate as pairwise ones.
	Reduce(r Reduction, out, in Buffer)

	// NormStats writes each group's mean and biased variance: [Groups][2][Channels].
	NormStats(n Norm, stats, x Buffer)
	// Normalize sets y = leaky(γ·x̂ + β), with x̂ = (x − mean)/√(variance + Epsilon) and affine = [γ, β].
	Normalize(n Norm, y, x, stats, affine Buffer)
	// NormSums writes each group's Σd·x̂ and Σd, where d = dy·leaky′(γ·x̂ + β): [Groups][2][Channels].
	// Added over the groups, they are the gradient of affine.
	NormSums(n Norm, sums, x, stats, affine, dy Buffer)
	// NormGrad sets dx = γ/√(variance + Epsilon)·(d − (Σd + x̂·Σd·x̂)/Rows).
	NormGrad(n Norm, dx, x, stats, affine, dy, sums Buffer)

	// Normal sets dst[i] = key.Normal(first + i).
	Normal(dst Buffer, key rng.Key, first uint64)
	// Uniform sets dst[i] = key.Uniform(first + i), cut down to 24 bits.
	Uniform(dst Buffer, key rng.Key, first uint64)
	// Images keeps a data set of size bytes an image. The caller must not change pixels afterwards.
	Images(pixels []uint8, size int) Images
	// Batch fills dst with images key.Order(first, count), key.Order(first+1, count), … as pixel·scale + shift.
	Batch(dst Buffer, from Images, key rng.Key, first uint64, scale, shift float64)
}

// Images is a data set held by the back end that made it.
type Images interface {
	Dims() (count, size int)
}

// YX is a number for each axis of an image.
type YX struct{ Y, X int }

// Square is n on both axes.
func Square(n int) YX { return YX{n, n} }

// Area is the number of places in a rectangle of this size.
func (s YX) Area() int { return s.Y * s.X }

// Conv is the shape of a convolution of images, with sums over the taps (i, j) and the input channels c:
//
//	output[n][y][x][k] = Σ input[n][y·Stride.Y+i−Pad.Y][x·Stride.X+j−Pad.X][c] · w[i][j][c][k]
//
// Places outside an input image count as zeros, and the windows need not reach its far edges.
// A transposed convolution has the shape of the convolution that it transposes: it reads Out, and writes In.
type Conv struct {
	Batch                   int
	In, Out                 YX
	InChannels, OutChannels int
	Kernel, Stride, Pad     YX
	Precision               Precision
}

// Dense is the convolution that is a matrix product: output[rows][outputs] = input[rows][inputs] · w[inputs][outputs].
func Dense(rows, inputs, outputs int) Conv {
	one := Square(1)
	return Conv{Batch: rows, In: one, Out: one, InChannels: inputs, OutChannels: outputs, Kernel: one, Stride: one}
}

// InLen is the number of elements in a batch of input images.
func (c Conv) InLen() int { return c.Batch * c.In.Area() * c.InChannels }

// OutLen is the number of elements in a batch of output images.
func (c Conv) OutLen() int { return c.Batch * c.Out.Area() * c.OutChannels }

// PatchLen is the number of input elements under the kernel.
func (c Conv) PatchLen() int { return c.Kernel.Area() * c.InChannels }

// WeightLen is the number of weights.
func (c Conv) WeightLen() int { return c.PatchLen() * c.OutChannels }

// IsDense reports whether the kernel covers the input image exactly, which leaves a plain matrix product.
func (c Conv) IsDense() bool { return c.Out == Square(1) && c.Pad == YX{} && c.Kernel == c.In }

// Source returns the input pixel under one tap of the kernel at one output pixel, and false for padding.
// Pixels and taps are counted row by row, within one image.
func (c Conv) Source(pixel, tap int) (int, bool) {
	y := pixel/c.Out.X*c.Stride.Y + tap/c.Kernel.X - c.Pad.Y
	x := pixel%c.Out.X*c.Stride.X + tap%c.Kernel.X - c.Pad.X
	return y*c.In.X + x, 0 <= y && y < c.In.Y && 0 <= x && x < c.In.X
}

// Pool is the shape of pooling: a convolution's windows, with as many output channels as input ones. Every window holds
// a pixel of the image. Padding counts as zeros in a mean, and is left out of a maximum.
type Pool struct {
	Conv
	Max bool
}

// Norm is the shape of batch norm and the LeakyReLU after it, on [Groups][Rows][Channels].
// Each group has its own statistics, so real and generated images can share one pass.
type Norm struct {
	Groups, Rows, Channels int
	Slope                  float64 // 0 is ReLU, 1 is no activation
	Epsilon                float64 // added to the variance
}

// Len is the number of elements in the input.
func (n Norm) Len() int { return n.Groups * n.Rows * n.Channels }

// StatsLen is the number of elements in the statistics, and in the sums.
func (n Norm) StatsLen() int { return n.Groups * 2 * n.Channels }
