package cpu

import (
	"flag"
	"math"
	"slices"
	"testing"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/conformance"
	"github.com/acvi-project/acvi/internal/engine/cpu/kernel"
	"github.com/acvi-project/acvi/internal/engine/formula"
	"github.com/acvi-project/acvi/internal/rng"
)

func TestConformance(t *testing.T) {
	for _, set := range kernel.Available() {
		t.Run(set.Name, func(t *testing.T) {
			for _, c := range conformance.Cases() {
				t.Run(c.Name, func(t *testing.T) {
					if err := c.Run(func() (engine.Backend, error) { return NewWith(set, 3), nil }); err != nil {
						t.Error(err)
					}
				})
			}
		})
	}
}

func random(b engine.Backend, n int) engine.Buffer {
	buffer, key := b.Alloc(n), rng.New(uint64(n), "test")
	for i := range n {
		data(buffer)[i] = float32(4*key.Uniform(uint64(i)) - 2)
	}
	return buffer
}

func square(batch, x, inChannels, outChannels, kernel, stride, pad int) engine.Conv {
	return engine.Conv{
		Batch: batch, In: engine.Square(x), Out: engine.Square((x+2*pad-kernel)/stride + 1),
		InChannels: inChannels, OutChannels: outChannels,
		Kernel: engine.Square(kernel), Stride: engine.Square(stride), Pad: engine.Square(pad),
	}
}

func newMap(term *formula.Term, size, out []int, in ...[]int) *engine.Map {
	f, _, _ := formula.Compile(term)
	m, _ := engine.NewMap(f, size, out, in...)
	return m
}

// workload returns a pass through every threaded operation, and its outputs.
func workload(b *Backend) (run func(), outputs []engine.Buffer) {
	var steps []func()
	output := func(n int) engine.Buffer {
		outputs = append(outputs, b.Alloc(n))
		return outputs[len(outputs)-1]
	}
	for _, c := range []engine.Conv{
		{Batch: 41, In: engine.Square(14), Out: engine.Square(7), InChannels: 12, OutChannels: 40, Kernel: engine.Square(4), Stride: engine.Square(2), Pad: engine.Square(1)},
		{Batch: 37, In: engine.Square(28), Out: engine.Square(14), InChannels: 1, OutChannels: 9, Kernel: engine.Square(4), Stride: engine.Square(2), Pad: engine.Square(1)},
		{Batch: 250, In: engine.Square(3), Out: engine.Square(1), InChannels: 30, OutChannels: 70, Kernel: engine.Square(3), Stride: engine.Square(1)},
	} {
		x, dy, w := random(b, c.InLen()), random(b, c.OutLen()), random(b, c.WeightLen())
		dx, y, dw := output(c.InLen()), output(c.OutLen()), output(c.WeightLen())
		steps = append(steps, func() {
			b.Conv(c, y, x, w)
			b.ConvTranspose(c, dx, dy, w)
			b.WeightGrad(c, dw, x, dy)
		})
	}

	n := engine.Norm{Groups: 2, Rows: 3001, Channels: 37, Slope: 0.2}
	x, affine := random(b, n.Len()), random(b, 2*n.Channels)
	stats, sums := output(n.StatsLen()), output(n.StatsLen())
	y, dx, m, v := output(n.Len()), output(n.Len()), output(n.Len()), output(n.Len())
	rows := b.SignRows(40, n.Len(), func(group int, words []uint32) {
		for i := range words {
			words[i] = uint32(rng.Key(group).Bits(uint64(i)))
		}
	})
	dots := b.Alloc64(40)
	activated := formula.Tanh.Of(formula.Add.Of(formula.In(0), formula.In(1)))
	size, biasedInputs := []int{n.Groups * n.Rows, n.Channels}, []engine.Buffer{y, affine}
	biased := newMap(activated, size, []int{n.Channels, 1}, []int{n.Channels, 1}, []int{0, 1})
	transposed := newMap(activated, size, []int{1, size[0]}, []int{n.Channels, 1}, []int{0, 1})
	transposed.Precise = true
	pool := engine.Pool{Conv: square(30, 13, 37, 37, 3, 2, 1), Max: true}
	mapped, reduced, noise := output(n.Len()), output(n.Groups*n.Channels), output(1000)
	pooled, unpooled := output(pool.OutLen()), output(pool.InLen())
	steps = append(steps, func() {
		b.NormStats(n, stats, x)
		b.Normalize(n, y, x, stats, affine)
		b.NormSums(n, sums, x, stats, affine, y)
		b.NormGrad(n, dx, x, stats, affine, y, sums)
		b.Update(engine.Update{X: y, Grad: dx, Rate: 0.1, Y: x, Dual: x, Penalty: 0.5, M: m, V: v, Beta1: 0.5, Beta2: 0.9, Epsilon: 1e-8})
		b.Map(biased, dx, biasedInputs)
		b.Map(transposed, mapped, biasedInputs)
		b.Reduce(engine.Reduction{Outer: n.Groups, Count: n.Rows, Inner: n.Channels}, reduced, dx)
		b.Pool(pool, pooled, x)
		b.PoolGrad(pool, unpooled, x, pooled)
		b.Normal(noise, 1, 2)
		b.RowsDot(dots, rows, y)
		b.RowsSubtract(y, rows, dots)
	})
	return func() {
		for _, step := range steps {
			step()
		}
	}, outputs
}

func TestThreadCountDoesNotChangeBits(t *testing.T) {
	var want []engine.Buffer
	for _, threads := range []int{1, 2, 7} {
		b := New(threads)
		t.Cleanup(func() { _ = b.Close() })
		run, got := workload(b)
		run()
		if want == nil {
			want = got
		}
		for i := range want {
			if !slices.Equal(data(got[i]), data(want[i])) {
				t.Errorf("output %d on %d threads differs from that on one", i, threads)
			}
		}
	}
}

func TestSteadyWorkAllocatesNothing(t *testing.T) {
	b := New(2)
	t.Cleanup(func() { _ = b.Close() })
	run, _ := workload(b)
	if allocations := testing.AllocsPerRun(3, run); allocations != 0 {
		t.Errorf("%v allocations a pass", allocations)
	}
}

func TestRoundingMatchesItsDefinition(t *testing.T) {
	values := []float32{0, 65504, 65519.9, 65520, math.MaxFloat32, float32(math.Inf(-1)), 0x1p-25, 0x1.8p-24}
	for i := range uint64(4000) { // every exponent, and a tie in each format
		bits := uint32(rng.Key(1).Bits(i))
		for _, b := range []uint32{bits, bits&^0xffff | 0x8000, bits&^0x1fff | 0x1000} {
			values = append(values, math.Float32frombits(b))
		}
	}
	for _, set := range kernel.Available() {
		for _, p := range []engine.Precision{engine.TF32, engine.BF16, engine.FP16} {
			got, runner, s := make([]float32, len(values)), kernel.NewRunner[float32](set), roundings[p]
			runner.Map(kernel.Round, len(got), [][]float32{got, values}, float32(s[0]), float32(s[1]), float32(s[2]), float32(s[3]))
			for i, v := range values {
				if want := p.Round(v); got[i] != want && (got[i] == got[i] || want == want) {
					t.Fatalf("%s rounds %x to %x in format %d, want %x", set.Name, v, got[i], p, want)
				}
			}
		}
	}
}

var normalDraws = flag.Uint64("draws", 1<<20, "the number of normal numbers to check")

func TestNormalIsItsDefinitionExactly(t *testing.T) {
	key := rng.New(1, "test")
	for i := range *normalDraws {
		if got, want := normal(key, i), float32(key.Normal(i)); math.Float32bits(got) != math.Float32bits(want) {
			t.Fatalf("number %d is %v, want %v", i, got, want)
		}
	}
}
