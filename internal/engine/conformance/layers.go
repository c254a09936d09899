package conformance

import (
	"fmt"
	"math"

	"github.com/acvi-project/acvi/internal/engine"
)

// convCases covers each geometry of the DCGAN on 28×28 and 32×32 images, dense layers, and a few odd ones.
func convCases() []Case {
	type sizes struct{ batch, input, output int }
	var (
		image  = []sizes{{2, 1, 16}, {3, 3, 5}, {1, 1, 72}, {1, 3, 32}}
		hidden = []sizes{{2, 16, 32}, {3, 5, 7}, {1, 8, 20}}
		ends   = []sizes{{5, 32, 1}, {3, 7, 1}, {7, 16, 128}, {1, 5, 9}}
	)
	geometries := []struct {
		input, kernel, stride, pad int
		sizes                      []sizes
	}{
		{28, 4, 2, 1, image}, {14, 4, 2, 1, hidden}, {14, 4, 2, 0, hidden},
		{7, 4, 2, 1, hidden}, {6, 4, 2, 1, append([]sizes{{7, 48, 80}}, hidden...)}, {3, 3, 1, 0, ends},
		{32, 4, 2, 1, image}, {16, 4, 2, 1, hidden}, {8, 4, 2, 1, hidden}, {4, 4, 1, 0, ends},
		{1, 1, 1, 0, []sizes{{1, 1, 1}, {13, 784, 48}, {50, 256, 10}, {301, 17, 33}}},
		{5, 3, 1, 1, append([]sizes{{2, 16, 3}}, hidden...)}, {9, 2, 3, 0, hidden},
	}
	var cases []Case
	for _, g := range geometries {
		output := (g.input+2*g.pad-g.kernel)/g.stride + 1
		name := fmt.Sprintf("Conv/%d to %d, kernel %d", g.input, output, g.kernel)
		cases = append(cases, compared(name, func(t *trial) {
			for _, s := range g.sizes {
				t.scopef("batch %d, channels %d and %d", s.batch, s.input, s.output)
				convolve(t, engine.Conv{
					Batch: s.batch, In: engine.Square(g.input), Out: engine.Square(output), InChannels: s.input, OutChannels: s.output,
					Kernel: engine.Square(g.kernel), Stride: engine.Square(g.stride), Pad: engine.Square(g.pad),
				})
			}
		}))
	}
	return append(cases, compared("Conv/changing inputs", reconvolve), compared("Conv/not square", func(t *trial) {
		for _, channels := range [][2]int{{1, 3}, {9, 17}} {
			for _, c := range oddWindows() {
				c.InChannels, c.OutChannels = channels[0], channels[1]
				t.scopef("%+v", c)
				convolve(t, c)
			}
		}
	}))
}

// oddWindows differ between the axes, overlap, leave gaps, and stop short of the far edge or run past it.
func oddWindows() []engine.Conv {
	var windows []engine.Conv
	for _, w := range [][5]engine.YX{ // input, output, kernel, stride, pad
		{{Y: 7, X: 10}, {Y: 4, X: 3}, {Y: 3, X: 2}, {Y: 2, X: 3}, {Y: 1}},
		{{Y: 8, X: 6}, {Y: 4, X: 3}, {Y: 4, X: 4}, {Y: 2, X: 2}, {Y: 1, X: 1}},
		{{Y: 5, X: 9}, {Y: 5, X: 9}, {Y: 1, X: 7}, {Y: 1, X: 1}, {X: 3}},
		{{Y: 5, X: 4}, {Y: 5, X: 4}, {Y: 3, X: 3}, {Y: 1, X: 1}, {Y: 1, X: 1}},
		{{Y: 6, X: 5}, {Y: 3, X: 3}, {Y: 2, X: 2}, {Y: 2, X: 2}, {}},
		{{Y: 6, X: 4}, {Y: 3, X: 2}, {Y: 2, X: 2}, {Y: 2, X: 2}, {}},
		{{Y: 3, X: 5}, {Y: 3, X: 5}, {Y: 1, X: 1}, {Y: 1, X: 1}, {}},
		{{Y: 6, X: 7}, {Y: 3, X: 4}, {Y: 1, X: 1}, {Y: 2, X: 2}, {}},
		{{Y: 2, X: 3}, {Y: 1, X: 1}, {Y: 2, X: 3}, {Y: 1, X: 1}, {}},
	} {
		windows = append(windows, engine.Conv{Batch: 3, In: w[0], Out: w[1], Kernel: w[2], Stride: w[3], Pad: w[4]})
	}
	return windows
}

func pools(t *trial) {
	for _, channels := range []int{1, 20} {
		for _, c := range oddWindows() {
			c.InChannels, c.OutChannels = channels, channels
			for _, p := range []engine.Pool{{Conv: c}, {Conv: c, Max: true}} {
				t.scopef("%+v", p)
				values := t.uniform(c.InLen(), -4, 2)
				for i, v := range values {
					values[i] = math.Floor(v) // many ties
				}
				input := t.input("input", values)
				t.Pool(p, t.output("output", c.OutLen()), input)
				t.PoolGrad(p, t.output("dinput", c.InLen()), input, t.random("doutput", c.OutLen()))
			}
		}
	}
}

func convolve(t *trial, c engine.Conv) {
	t.Reserve(c)
	input, output, w := t.random("input", c.InLen()), t.random("output", c.OutLen()), t.random("w", c.WeightLen())
	t.Conv(c, t.output("Conv", c.OutLen()), input, w)
	t.ConvTranspose(c, t.output("ConvTranspose", c.InLen()), output, w)
	t.WeightGrad(c, t.output("WeightGrad", c.WeightLen()), input, output)
}

// reconvolve changes parts of the inputs between calls, to catch patches or packed weights that are kept too long.
func reconvolve(t *trial) { reconvolveIn(t, engine.Float32) }

func reconvolveIn(t *trial, p engine.Precision) {
	c := engine.Conv{Batch: 2, In: engine.Square(6), Out: engine.Square(3), InChannels: 16, OutChannels: 16, Kernel: engine.Square(4), Stride: engine.Square(2), Pad: engine.Square(1)}
	c.Precision = p
	t.Reserve(c)
	input, w := t.state("input", t.uniform(c.InLen(), -1, 1)), t.state("w", t.uniform(c.WeightLen(), -1, 1))
	output := t.random("output", c.OutLen())
	changes := []func(){
		func() {},
		func() { t.Fill(input.Slice(40, 50), 2) },
		func() { t.Write(input.Slice(c.InLen()-2, c.InLen()), []float32{3, -3}) },
		func() { t.Fill(w.Slice(100, 200), 0.5) },
		func() { t.Uniform(input, t.key(), 0) },
	}
	if p == engine.Float32 { // rounding would magnify the last bit of a sum
		changes = append(changes, func() { t.ConvTranspose(c, input, output, w) })
	}
	var results [][2]engine.Buffer
	for i := range changes {
		t.scopef("change %d", i)
		results = append(results, [2]engine.Buffer{t.output("Conv", c.OutLen()), t.output("WeightGrad", c.WeightLen())})
	}
	for i, change := range changes {
		change()
		t.Conv(c, results[i][0], input, w)
		t.WeightGrad(c, results[i][1], input, output)
	}
}

func layerCases() []Case {
	return []Case{
		compared("Norm", func(t *trial) {
			for _, n := range []engine.Norm{
				{Groups: 1, Rows: 1, Channels: 1, Slope: 1}, {Groups: 2, Rows: 9, Channels: 5, Slope: 0.2},
				{Groups: 1, Rows: 450, Channels: 64}, {Groups: 2, Rows: 1031, Channels: 16, Slope: 0.2},
				{Groups: 3, Rows: 37, Channels: 300, Slope: 1}, {Groups: 1, Rows: 9801, Channels: 3},
			} {
				n.Epsilon = 1e-5 * float64(n.Channels)
				t.scopef("%+v", n)
				normalize(t, n)
			}
		}),
		compared("Norm/large mean", func(t *trial) {
			// Σx² − (Σx)² in float32 loses this variance.
			n := engine.Norm{Groups: 1, Rows: 2450, Channels: 19}
			t.NormStats(n, t.output("stats", n.StatsLen()), t.input("x", t.uniform(n.Len(), 990, 1010)))
		}),
		swept("Normal", func(t *trial, n int) { t.Normal(t.output("dst", n), t.key(), 1<<32-5) }),
		swept("Uniform", func(t *trial, n int) { t.Uniform(t.buffer("dst", n, nil, exact), t.key(), 1<<32-5) }),
		compared("Pool", pools),
		compared("Batch", batches),
	}
}

func normalize(t *trial, n engine.Norm) {
	var stats []float64
	for range n.Groups {
		stats = append(append(stats, t.uniform(n.Channels, -0.5, 0.5)...), t.uniform(n.Channels, 0.01, 2)...)
	}
	affine := append(t.uniform(n.Channels, 0.5, 1.5), t.uniform(n.Channels, -0.5, 0.5)...)
	affine[0] = -affine[0]
	// Values keep clear of the activation's corner, where rounding would choose the slope.
	values := t.uniform(n.Len(), -1, 2)
	for i, v := range values {
		channel := i % n.Channels
		at := i/(n.Rows*n.Channels)*2*n.Channels + channel
		unit := (v - stats[at]) / math.Sqrt(stats[at+n.Channels]+n.Epsilon)
		if math.Abs(affine[channel]*unit+affine[n.Channels+channel]) < 1e-3 {
			values[i] += 0.1
		}
	}
	x, s, a := t.input("x", values), t.input("stats", stats), t.input("affine", affine)
	dy := t.random("dy", n.Len())
	t.NormStats(n, t.output("NormStats", n.StatsLen()), x)
	t.Normalize(n, t.output("Normalize", n.Len()), x, s, a)
	t.NormSums(n, t.output("NormSums", n.StatsLen()), x, s, a, dy)
	t.NormGrad(n, t.output("NormGrad", n.Len()), x, s, a, dy, t.input("sums", t.uniform(n.StatsLen(), -9, 9)))
}

func batches(t *trial) {
	for _, shape := range [][3]int{{1, 5, 3}, {37, 784, 50}, {64, 3072, 3}, {1000, 3, 301}} {
		count, size, batch := shape[0], shape[1], shape[2]
		t.scopef("%d of %d images of %d bytes", batch, count, size)
		key, pixels := t.key(), make([]uint8, count*size)
		for i := range pixels {
			pixels[i] = uint8(key.Bits(uint64(i)))
		}
		images := t.Images(pixels, size)
		gotCount, gotSize := images.Dims()
		t.input("Dims", []float64{float64(gotCount), float64(gotSize)})
		t.Batch(t.output("first", batch*size), images, t.key(), 0, 1/127.5, -1)
		t.Batch(t.output("late", batch*size), images, t.key(), 1<<32-2, 1.0/255, 0)
	}
}
