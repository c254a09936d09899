package cpu

import (
	"fmt"
	"slices"
	"testing"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/cpu/kernel"
	"github.com/acvi-project/acvi/internal/engine/formula"
	"github.com/acvi-project/acvi/internal/rng"
)

type benchLayer struct {
	name string
	engine.Conv
}

// dcgan lists the layers at the default batch. Real and generated images pass through D together.
func dcgan(width int) []benchLayer {
	name := func(layer string) string { return fmt.Sprintf("dcgan%d/%s", width, layer) }
	return []benchLayer{
		{name("G1"), square(32, 3, 8*width, 128, 3, 1, 0)}, {name("G2"), square(32, 6, 4*width, 8*width, 4, 2, 1)},
		{name("G3"), square(32, 14, 2*width, 4*width, 4, 2, 0)}, {name("G4"), square(32, 28, 1, 2*width, 4, 2, 1)},
		{name("D1"), square(64, 28, 1, width, 4, 2, 1)}, {name("D2"), square(64, 14, width, 2*width, 4, 2, 1)},
		{name("D3"), square(64, 7, 2*width, 4*width, 4, 2, 1)}, {name("D4"), square(64, 3, 4*width, 1, 3, 1, 0)},
	}
}

var benchLayers = slices.Concat(dcgan(64), dcgan(16), []benchLayer{
	{"side64/first", square(32, 64, 3, 64, 4, 2, 1)}, {"side64/second", square(32, 32, 64, 128, 4, 2, 1)},
	{"resnet/3to64", square(32, 32, 3, 64, 3, 1, 1)}, {"resnet/64to3", square(32, 32, 64, 3, 3, 1, 1)},
	{"resnet/16at28", square(64, 28, 16, 16, 3, 1, 1)}, {"resnet/32at14", square(64, 14, 32, 32, 3, 1, 1)},
	{"resnet/64at32", square(32, 32, 64, 64, 3, 1, 1)}, {"resnet/128at16", square(32, 16, 128, 128, 3, 1, 1)},
	{"resnet/256at8", square(32, 8, 256, 256, 3, 1, 1)}, {"resnet/stride2", square(64, 28, 16, 32, 3, 2, 1)},
	{"resnet/1x1", square(32, 16, 64, 128, 1, 1, 0)},
	{"lenet5/conv1", square(100, 28, 1, 20, 5, 1, 0)}, {"lenet5/conv2", square(100, 12, 20, 50, 5, 1, 0)},
	{"lenet5/fc1", engine.Dense(100, 800, 500)},
	{"lenet300/fc1", engine.Dense(100, 784, 300)}, {"lenet300/fc2", engine.Dense(100, 300, 100)},
	{"lenet300/out", engine.Dense(100, 100, 10)},
})

func benchBackend(b *testing.B) *Backend {
	device := New(0)
	b.Cleanup(func() { _ = device.Close() })
	return device
}

func reportRate(b *testing.B, flops int, unit string) {
	b.ReportMetric(float64(flops)*float64(b.N)/b.Elapsed().Seconds()/1e9, unit)
}

// peakJob multiplies operands that never leave the first cache level.
type peakJob struct{ paired bool }

const peakRows, peakCols, peakDepth, peakRepeats = 24, 32, 128, 250

func (j peakJob) run(_ int, w *worker) {
	p := product{
		A: rowMajor(w.scratch, peakDepth), B: rowMajor(w.scratch[4096:], peakCols), C: rowMajor(w.scratch[8192:], peakCols),
		Rows: peakRows, Cols: peakCols, Depth: peakDepth, Paired: j.paired,
	}
	for range peakRepeats {
		w.Tiles(&p)
	}
}

// forEachPrecision runs a benchmark in float32, and in bf16 where the processor has it.
func forEachPrecision(b *testing.B, run func(b *testing.B, p engine.Precision)) {
	b.Run("float32", func(b *testing.B) { run(b, engine.Float32) })
	if kernel.Available()[0].BF16 {
		b.Run("bf16", func(b *testing.B) { run(b, engine.BF16) })
	}
}

func BenchmarkPeak(b *testing.B) {
	forEachPrecision(b, func(b *testing.B, p engine.Precision) {
		device, job := benchBackend(b), &peakJob{p == engine.BF16}
		tasks, flops := 16*len(device.pool.workers), 2*peakRepeats*peakRows*peakDepth*peakCols
		for b.Loop() {
			device.pool.run(job, tasks)
		}
		if job.paired {
			flops *= 2
		}
		reportRate(b, tasks*flops, "GFLOP/s")
	})
}

// BenchmarkLayers reports the rate of the multiplications done, and the rate that direct sums would need to keep up.
func BenchmarkLayers(b *testing.B) {
	forEachPrecision(b, func(b *testing.B, p engine.Precision) {
		device := benchBackend(b)
		for _, layer := range benchLayers {
			layer.Precision = p
			if p == engine.Float32 || suitsWinograd(layer.Conv) || (&convolution{Conv: layer.Conv}).gainsFromPairs() {
				b.Run(layer.name, func(b *testing.B) { benchDirections(b, device, layer.Conv) })
			}
		}
	})
}

func benchDirections(b *testing.B, device *Backend, c engine.Conv) {
	direct := 2 * c.OutLen() * c.PatchLen()
	done := direct
	if suitsWinograd(c) {
		taps := c.Kernel.X / c.Stride.X
		perSide := c.Out.X + (taps-1)*newTiling(c.Out.X, 5-taps).all
		done = 2 * c.Batch * perSide * perSide * c.Stride.Area() * c.InChannels * c.OutChannels
	}
	for p, name := range []string{forward: "forward", backwardData: "data", backwardWeights: "weights"} {
		b.Run(name, func(b *testing.B) {
			input, output, w := random(device, c.InLen()), random(device, c.OutLen()), random(device, c.WeightLen())
			device.convolve(c, pass(p), input, output, w)
			for b.Loop() {
				device.convolve(c, pass(p), input, output, w)
			}
			reportRate(b, done, "GFLOP/s")
			reportRate(b, direct, "direct-GFLOP/s")
		})
	}
}

// BenchmarkPasses times the generator's passes that memory, not arithmetic, limits.
func BenchmarkPasses(b *testing.B) {
	const parameters = 3_215_104
	device := benchBackend(b)
	vector := func() engine.Buffer { return random(device, parameters) }
	u := engine.Update{
		X: vector(), Grad: vector(), Rate: 1e-3, Y: vector(), Dual: vector(), Penalty: 0.5,
		M: vector(), V: device.Alloc(parameters), Beta1: 0.5, Beta2: 0.999, Epsilon: 1e-8, Average: vector(), AverageRate: 0.01,
	}
	rows := device.SignRows(100, parameters, func(group int, words []uint32) {
		for i := range words {
			words[i] = uint32(rng.Key(group).Bits(uint64(i)))
		}
	})
	dots := device.Alloc64(100)
	device.RowsDot(dots, rows, u.Y)
	n := engine.Norm{Groups: 1, Rows: 50 * 14 * 14, Channels: 128}
	x, y, dx, affine := random(device, n.Len()), device.Alloc(n.Len()), device.Alloc(n.Len()), random(device, 2*n.Channels)
	stats, sums := device.Alloc(n.StatsLen()), device.Alloc(n.StatsLen())

	for _, pass := range []struct {
		name string
		run  func()
	}{
		{"update", func() { device.Update(u) }},
		{"rows-dot", func() { device.RowsDot(dots, rows, u.Y) }},
		{"rows-subtract", func() { device.RowsSubtract(u.X, rows, dots) }},
		{"norm", func() { device.NormStats(n, stats, x); device.Normalize(n, y, x, stats, affine) }},
		{"norm-grad", func() {
			device.NormSums(n, sums, x, stats, affine, y)
			device.NormGrad(n, dx, x, stats, affine, y, sums)
		}},
	} {
		b.Run(pass.name, func(b *testing.B) {
			for b.Loop() {
				pass.run()
			}
		})
	}
}

// BenchmarkOperations times the work between the convolutions, in nanoseconds an element.
func BenchmarkOperations(b *testing.B) {
	const n = 32 * 24 * 24 * 20
	device := benchBackend(b)
	in, out := []engine.Buffer{random(device, n), random(device, n)}, device.Alloc(n)
	x, y, number := formula.In(0), formula.In(1), formula.Number
	mapping := func(m *engine.Map) func() { return func() { device.Map(m, out, in) } }
	flat := func(term *formula.Term, n int) *engine.Map {
		return newMap(term, []int{n}, []int{1}, []int{1}, []int{1})
	}
	low := formula.Positive.Of(formula.Add.Of(x, number(1)), formula.Add.Of(x, number(1)), number(0))
	quantize := flat(formula.Div.Of(formula.Floor.Of(formula.Add.Of(formula.Mul.Of(low, number(127.5)), number(0.5))), number(255)), n)
	quantize.Precise = true
	pool := engine.Pool{Conv: square(32, 24, 20, 20, 2, 2, 0), Max: true}
	for _, op := range []struct {
		name string
		run  func()
	}{
		{"leaky", mapping(flat(formula.Positive.Of(x, y, formula.Mul.Of(y, number(0.2))), n))},
		{"tanh", mapping(flat(formula.Tanh.Of(x), n))},
		{"sigmoid", mapping(flat(formula.Sigmoid.Of(x), n))},
		{"tiny", mapping(flat(formula.Add.Of(x, y), 32))},
		{"quantize", mapping(quantize)},
		{"bias", mapping(newMap(formula.Add.Of(x, y), []int{n / 3, 3}, []int{3, 1}, []int{3, 1}, []int{0, 1}))},
		{"transpose", mapping(newMap(x, []int{32, 576, 20}, []int{11520, 20, 1}, []int{11520, 1, 576}))},
		{"upsample", mapping(newMap(x, []int{360, 2, 8, 2, 32}, []int{1024, 512, 64, 32, 1}, []int{256, 0, 32, 0, 1}))},
		{"bias-grad", func() { device.Reduce(engine.Reduction{Outer: 1, Count: n / 20, Inner: 20}, out, in[0]) }},
		{"pool", func() { device.Pool(pool, out, in[0]) }},
		{"pool-grad", func() { device.PoolGrad(pool, out, in[0], in[1]) }},
		{"uniform", func() { device.Uniform(out, 1, 0) }},
		{"normal", func() { device.Normal(out, 1, 0) }},
	} {
		b.Run(op.name, func(b *testing.B) {
			for b.Loop() {
				op.run()
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N)/n, "ns/element")
		})
	}
}
