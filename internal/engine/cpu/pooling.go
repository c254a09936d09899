package cpu

import (
	"math"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/cpu/kernel"
)

// poolingJob pools whole images, a row of output pixels at a time: each tap of the window is one sweep along that row.
type poolingJob struct {
	engine.Pool
	output, input []float32 // in the backward pass, output holds its gradient
	dinput        []float32 // nil in the forward pass
	perTask       int
}

// inside returns the output places, from first to end−1, at which a tap lies inside an axis of the input image.
func inside(tap, stride, pad, input, output int) (first, end int) {
	return ceilDiv(max(pad-tap, 0), stride), min(ceilDiv(max(input+pad-tap, 0), stride), output)
}

// taps calls f for each tap of row y, in order, with the places of its first output and input pixels, and their number.
func (j *poolingJob) taps(y int, f func(output, input, count int)) {
	top := y*j.Stride.Y - j.Pad.Y
	for row := max(top, 0); row < min(top+j.Kernel.Y, j.In.Y); row++ {
		for tap := range j.Kernel.X {
			if first, end := inside(tap, j.Stride.X, j.Pad.X, j.In.X, j.Out.X); first < end {
				f(first*j.InChannels, (row*j.In.X+first*j.Stride.X+tap-j.Pad.X)*j.InChannels, end-first)
			}
		}
	}
}

// forward pools row y of an image into line.
func (j *poolingJob) forward(w *worker, line, image []float32, y int) {
	op, start, channels := kernel.Add, float32(0), j.InChannels
	if j.Max {
		op, start = kernel.Max, float32(math.Inf(-1))
	}
	w.Map(kernel.Fill, len(line), [][]float32{line}, start)
	j.taps(y, func(output, input, count int) {
		w.Sweep(op, channels, count, [][]float32{line[output:], line[output:], image[input:]}, []int{channels, channels, j.Stride.X * channels})
	})
	if !j.Max {
		w.Map(kernel.Combine1, len(line), [][]float32{line, line}, 1/float32(j.Kernel.Area()))
	}
}

// backward adds the gradient of row y to that of the image.
func (j *poolingJob) backward(w *worker, dimage, image, dline []float32, y int) {
	left, largest := w.room[:len(dline)], w.room[len(dline):][:len(dline)]
	channels, step := j.InChannels, j.Stride.X*j.InChannels
	if !j.Max {
		w.Map(kernel.Combine1, len(left), [][]float32{left, dline}, 1/float32(j.Kernel.Area()))
		j.taps(y, func(output, input, count int) {
			w.Sweep(kernel.Add, channels, count, [][]float32{dimage[input:], dimage[input:], left[output:]}, []int{step, step, channels})
		})
		return
	}
	copy(left, dline)
	j.forward(w, largest, image, y)
	j.taps(y, func(output, input, count int) {
		w.Sweep(kernel.Claim, channels, count, [][]float32{dimage[input:], left[output:], image[input:], largest[output:]},
			[]int{step, channels, step, channels})
	})
}

// quarters reports whether it takes the maxima of 2×2 windows that tile the images, which needs one pass.
func (j *poolingJob) quarters() bool {
	two := engine.Square(2)
	return j.Max && j.Kernel == two && j.Stride == two && j.Pad == engine.YX{} && j.In == engine.YX{Y: 2 * j.Out.Y, X: 2 * j.Out.X}
}

// quarter pools a row of such windows, counted through the batch.
func (j *poolingJob) quarter(w *worker, row int) {
	channels, pitch := j.InChannels, j.In.X*j.InChannels
	bindWindow := func(first int, images []float32) {
		for tap := range 4 {
			w.Bind(first+tap, images, (2*row+tap/2)*pitch+tap%2*channels, 2*channels)
		}
	}
	w.Begin(channels, j.Out.X)
	w.Bind(0, j.output, row*pitch/2, channels)
	if bindWindow(1, j.input); j.dinput == nil {
		w.Run(kernel.Max4)
		return
	}
	bindWindow(5, j.dinput)
	w.Run(kernel.Claim4)
}

func (j *poolingJob) run(task int, w *worker) {
	inLen, rowLen := j.In.Area()*j.InChannels, j.Out.X*j.InChannels
	first, end := span(task, j.perTask, j.Batch)
	if j.quarters() {
		for row := first * j.Out.Y; row < end*j.Out.Y; row++ {
			j.quarter(w, row)
		}
		return
	}
	for i := first; i < end; i++ {
		image := j.input[i*inLen:]
		if j.dinput != nil {
			clear(j.dinput[i*inLen:][:inLen])
		}
		for y := range j.Out.Y {
			if line := j.output[(i*j.Out.Y+y)*rowLen:][:rowLen]; j.dinput == nil {
				j.forward(w, line, image, y)
			} else {
				j.backward(w, j.dinput[i*inLen:], image, line, y)
			}
		}
	}
}

func (b *Backend) runPooling(p engine.Pool, output, input, dinput engine.Buffer) {
	b.pool.reserve(2 * p.Out.X * p.InChannels)
	b.pooling = poolingJob{p, data(output), data(input), data(dinput), ceilDiv(smallTaskLen, p.In.Area()*p.InChannels)}
	b.pool.run(&b.pooling, ceilDiv(p.Batch, b.pooling.perTask))
}

func (b *Backend) Pool(p engine.Pool, output, input engine.Buffer) {
	b.runPooling(p, output, input, nil)
}

func (b *Backend) PoolGrad(p engine.Pool, dinput, input, doutput engine.Buffer) {
	b.runPooling(p, doutput, input, dinput)
}
