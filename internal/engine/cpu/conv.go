package cpu

import "github.com/acvi-project/acvi/internal/engine"

// pass says which of the three tensors of a convolution is computed from the other two. In a backward pass,
// output and the result hold gradients.
type pass int

const (
	forward         pass = iota // output from input and weights: Conv
	backwardData                // input from output and weights: ConvTranspose
	backwardWeights             // weights from input and output: WeightGrad
)

// convolution is one call of Conv, ConvTranspose or WeightGrad.
type convolution struct {
	engine.Conv
	pass                   pass
	input, output, weights []float32
	paired                 bool // the factors are pairs of bf16 numbers
}

// halves reports whether c has the window of the DCGAN's layers. Stored runs depend on the order of their sums.
func halves(c engine.Conv) bool { return c.Kernel == engine.Square(4) && c.Stride == engine.Square(2) }

// depth is the axis of both operands that is summed over, and that bf16 takes in pairs.
func (c *convolution) depth() *int {
	return [...]*int{forward: &c.InChannels, backwardData: &c.OutChannels, backwardWeights: &c.Batch}[c.pass]
}

func multiplications(c engine.Conv) float64 { return float64(c.OutLen()) * float64(c.PatchLen()) }

// isProduct reports whether the patches of the input images are those images themselves.
func (c *convolution) isProduct() bool {
	one := engine.Square(1)
	pointwise := c.Kernel == one && c.Stride == one && c.Pad == engine.YX{} && c.In == c.Out
	return c.IsDense() || pointwise && c.pass != backwardWeights // that sum over all pixels has to be cut up
}

func (c *convolution) product() product {
	pixels, patchLen, channels := c.Batch*c.Out.Area(), c.PatchLen(), c.OutChannels
	p, s, w := rowMajor(c.input, patchLen), rowMajor(c.output, channels), rowMajor(c.weights, channels)
	switch c.pass {
	case forward:
		return product{C: s, A: p, B: w, Rows: pixels, Cols: channels, Depth: patchLen, Paired: c.paired}
	case backwardData:
		return product{C: p, A: s, B: w.T(), Rows: pixels, Cols: patchLen, Depth: channels, Paired: c.paired}
	default:
		return product{C: w, A: p.T(), B: s, Rows: patchLen, Cols: channels, Depth: pixels, Paired: c.paired}
	}
}

// Reserve prepares each pass as a call would, which allocates its scratch memory.
func (b *Backend) Reserve(c engine.Conv) {
	for _, pass := range []pass{forward, backwardData, backwardWeights} {
		b.prepare(convolution{Conv: c, pass: pass})
	}
}

// method is a way to convolve, once it is prepared.
type method interface{ compute(threads *pool) }

// prepare chooses the method. Under native bf16, thin layers stay float32, which is faster than rounding them.
func (b *Backend) prepare(c convolution) method {
	switch {
	case c.Precision == engine.Float32:
	case c.Precision != engine.BF16 || !b.kernels.BF16:
		b.roundOperands(&c)
	case suitsWinograd(c.Conv):
		return b.winograd.prepare(c, b.pool)
	case c.gainsFromPairs():
		b.pairOperands(&c)
	}
	switch c.Precision = engine.Float32; {
	case c.isProduct():
		return b.product.prepare(c.product(), b.pool)
	case c.paired:
	case suitsWinograd(c.Conv):
		return b.winograd.prepare(c, b.pool)
	case suitsMirror(c.Conv):
		return b.mirror.prepare(c, &b.direct, b.pool)
	}
	return b.direct.prepare(c, b.pool)
}

func (b *Backend) convolve(c engine.Conv, pass pass, input, output, w engine.Buffer) {
	b.prepare(convolution{Conv: c, pass: pass, input: data(input), output: data(output), weights: data(w)[:c.WeightLen()]}).compute(b.pool)
}

func (b *Backend) Conv(c engine.Conv, output, input, w engine.Buffer) {
	b.convolve(c, forward, input, output, w)
}

func (b *Backend) ConvTranspose(c engine.Conv, input, output, w engine.Buffer) {
	b.convolve(c, backwardData, input, output, w)
}

func (b *Backend) WeightGrad(c engine.Conv, dw, input, output engine.Buffer) {
	b.convolve(c, backwardWeights, input, output, dw)
}
