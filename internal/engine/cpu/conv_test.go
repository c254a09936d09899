package cpu

import (
	"flag"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/cpu/kernel"
	"github.com/acvi-project/acvi/internal/engine/plain"
)

var randomShapes = flag.Int("shapes", 40, "the number of random convolutions")

// directions returns the results of Conv, ConvTranspose and WeightGrad, which overwrite garbage.
func directions(b engine.Backend, c engine.Conv) [3][]float32 {
	input, output, w := random(b, c.InLen()), random(b, c.OutLen()), random(b, c.WeightLen())
	y, dx, dw := random(b, c.OutLen()), random(b, c.InLen()), random(b, c.WeightLen())
	b.Conv(c, y, input, w)
	b.ConvTranspose(c, dx, output, w)
	b.WeightGrad(c, dw, input, output)
	return [3][]float32{data(y), data(dx), data(dw)}
}

// relativeError returns the largest difference, over the root mean square of want.
func relativeError(got, want []float32) float64 {
	var largest, squares float64
	for i, v := range want {
		largest, squares = max(largest, math.Abs(float64(got[i]-v))), squares+float64(v)*float64(v)
	}
	return largest / math.Sqrt(squares/float64(len(want))+1e-30)
}

func randomConv(draw *rand.Rand) engine.Conv {
	for {
		pick := func(from ...int) int { return from[draw.IntN(len(from))] }
		c := engine.Conv{
			Batch: pick(1, 2, 3, 6, 34), In: engine.YX{Y: 1 + draw.IntN(pick(9, 40)), X: 1 + draw.IntN(pick(9, 40))},
			InChannels: pick(1, 3, 8, 16, 21, 34, 132), OutChannels: pick(1, 5, 9, 16, 32, 50, 262),
			Kernel: engine.YX{Y: pick(1, 2, 3, 5), X: pick(1, 2, 3, 5)}, Stride: engine.YX{Y: pick(1, 2, 3), X: pick(1, 2, 3)},
			Pad: engine.YX{Y: pick(0, 0, 1, 3), X: pick(0, 0, 1, 2)},
		}
		if taps := pick(0, 3, 4); taps > 0 {
			c.Kernel, c.Stride = engine.Square(taps), engine.Square(taps-2)
		}
		y, x := c.In.Y+2*c.Pad.Y-c.Kernel.Y, c.In.X+2*c.Pad.X-c.Kernel.X
		c.Out = engine.YX{Y: y/c.Stride.Y + pick(1, 1, 1, 2), X: x/c.Stride.X + pick(1, 1, 1, 2)} // at times past the edge
		if min(y, x) >= 0 && c.OutLen()*c.PatchLen() < 4e6 {
			return c
		}
	}
}

func TestConvolutionsMatchDirectSums(t *testing.T) {
	shapes := []engine.Conv{
		square(41, 19, 8, 9, 4, 2, 0),   // several shared rounds
		square(2, 7, 132, 262, 4, 2, 1), // several chunks
		square(12, 18, 16, 16, 3, 1, 1), // groups of local rounds
		square(2, 40, 3, 4, 5, 1, 2),    // bands of an image
		square(2, 4, 264, 136, 3, 1, 1), // several chunks of pairs
		square(20, 12, 20, 50, 5, 1, 0), // pairs without a transform
		square(6, 16, 64, 130, 3, 2, 1), // the same with padding
		square(8, 8, 96, 130, 1, 1, 0),  // and as a plain product
	}
	for side := 2; side <= 7; side++ { // every way to tile a side
		shapes = append(shapes, square(2, 2*side+side%2, 8, 9, 4, 2, 1))
	}
	for draw := rand.New(rand.NewPCG(1, 2)); len(shapes) < *randomShapes; {
		shapes = append(shapes, randomConv(draw))
	}
	best, others := New(1), []*Backend{New(2), New(23)}
	t.Cleanup(func() {
		for _, b := range append(others, best) {
			_ = b.Close()
		}
	})
	if sets := kernel.Available(); len(sets) > 2 {
		others = append(others, NewWith(sets[1], 3))
	}
	for _, c := range shapes {
		want := directions(&plain.Backend[float32]{}, c)
		for precision, tolerance := range map[engine.Precision]float64{engine.Float32: 2e-5, engine.BF16: 0.05} {
			c.Precision = precision
			got := directions(best, c)
			for i := range want {
				if err := relativeError(got[i], want[i]); !(err <= tolerance) {
					t.Fatalf("%+v: direction %d is off by %.2g", c, i, err)
				}
			}
			for _, b := range others {
				if precision == engine.BF16 && b.kernels.BF16 != best.kernels.BF16 {
					continue
				}
				if other := directions(b, c); !slices.EqualFunc(other[:], got[:], slices.Equal) {
					t.Fatalf("%+v: the bits differ on %s", c, b.Name())
				}
			}
		}
	}
}

// Native bf16 rounds after Winograd's transforms, which must cost little more than rounding the operands.
func TestBF16IsAsAccurateAsItsDefinition(t *testing.T) {
	b := New(2)
	t.Cleanup(func() { _ = b.Close() })
	distance := func(a, b []float32) (squares float64) {
		for i, v := range a {
			squares += float64(v-b[i]) * float64(v-b[i])
		}
		return math.Sqrt(squares)
	}
	for _, c := range []engine.Conv{square(4, 14, 32, 32, 4, 2, 1), square(4, 8, 32, 32, 3, 1, 1)} {
		exact := directions(b, c)
		c.Precision = engine.BF16
		got, defined := directions(b, c), directions(&plain.Backend[float32]{}, c)
		for i := range got {
			ratio := distance(got[i], exact[i]) / distance(defined[i], exact[i])
			if t.Logf("kernel %d, direction %d: %.2f times the error", c.Kernel.X, i, ratio); !(ratio > 0.5 && ratio < 2.5) {
				t.Fail()
			}
		}
	}
}
