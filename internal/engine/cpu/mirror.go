package cpu

import "github.com/acvi-project/acvi/internal/engine"

// mirrored returns the same work with the two images in each other's roles, which stride 1 allows.
// Its weights are those of c backwards, each tap transposed.
func (c convolution) mirrored() convolution {
	c.pass = [...]pass{forward: backwardData, backwardData: forward, backwardWeights: backwardWeights}[c.pass]
	c.Pad = engine.YX{Y: c.Kernel.Y - 1 - c.Pad.Y, X: c.Kernel.X - 1 - c.Pad.X}
	c.In, c.Out, c.input, c.output = c.Out, c.In, c.output, c.input
	c.InChannels, c.OutChannels = c.OutChannels, c.InChannels
	return c
}

// suitsMirror reports whether c has too few output channels to fill a vector, as a generator's last layer may.
func suitsMirror(c engine.Conv) bool {
	return c.Stride == engine.Square(1) && c.Pad.Y < c.Kernel.Y && c.Pad.X < c.Kernel.X &&
		c.OutChannels < lineLen/2 && c.InChannels >= 2*c.OutChannels
}

// mirrorJob runs a convolution as its mirror image, on a copy of the weights.
type mirrorJob struct {
	convolution
	direct method
	copied []float32
}

func (j *mirrorJob) prepare(c convolution, direct *directJob, threads *pool) method {
	j.convolution, j.copied = c, atLeast(j.copied, c.WeightLen())
	c.weights = j.copied[:c.WeightLen()]
	j.direct = direct.prepare(c.mirrored(), threads)
	return j
}

func (j *mirrorJob) compute(threads *pool) {
	flip := func(to, from []float32, rows, cols int) {
		for tap := range j.Kernel.Area() {
			source := rowMajor(from[(j.Kernel.Area()-1-tap)*rows*cols:], rows).T()
			threads.workers[0].Copy(rowMajor(to[tap*rows*cols:], cols), source, rows, cols)
		}
	}
	if j.pass != backwardWeights {
		flip(j.copied, j.weights, j.OutChannels, j.InChannels)
	}
	j.direct.compute(threads)
	if j.pass == backwardWeights {
		flip(j.weights, j.copied, j.InChannels, j.OutChannels)
	}
}
