package gan

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/onnx/onnxtest"
)

// redGenerator draws 2×2 images with their channels last, red whatever the noise.
const redGenerator = "in z 1; g.weight 1,12 0; g.bias 12 1,-1,-1; ints image 0,2,2,3; f = Gemm z g.weight g.bias; y = Reshape f image; out y"

func pairOf(t *testing.T, generator, discriminator string) (Config, *data.Set) {
	c := tiny("gda")
	c.GeneratorModel, c.DiscriminatorModel = onnxtest.File(t, generator), onnxtest.File(t, discriminator)
	c.Loss, c.RandomRows = "wasserstein", 0
	return c, &data.Set{Side: 2, Channels: 3, Pixels: slices.Repeat([]uint8{0, 0, 255}, 4*4)}
}

// Each critic adds up the red of four pixels: that is −4 for the real images, which are blue, and 4 for those drawn.
func TestEveryLayoutOfAPairPlaysTheSameGame(t *testing.T) {
	const last, first = "d.weight 12,1 1,0,0; f = Flatten x; ", "d.weight 12,1 1,1,1,1,0,0,0,0,0,0,0,0; f = Flatten x; "
	for text, want := range map[string]float64{
		"in x 3,2,2; " + first + "y = MatMul f d.weight; out y":                                   8,
		"in x 2,2,3; " + last + "y = MatMul f d.weight; out y":                                    8,
		"in x -1,-1,3; " + last + "s = MatMul f d.weight; y = ReduceMean s; out y":                8,
		"bytes b 2,2,3; x = Cast b to=1; " + last + "s = MatMul f d.weight; y = Sigmoid s; out y": 4 * 255,
	} {
		c, set := pairOf(t, redGenerator, text)
		if side, channels, err := c.ImageShape(); side != 2 || channels != 3 || err != nil {
			t.Errorf("%s needs side %d and %d channels (%v)", text, side, channels, err)
		}
		trainer := must(New(c, set, onCPU(t, 1)))(t)
		if pixels := sampleOf(t, trainer, 1); !slices.Equal(pixels, slices.Repeat([]uint8{255, 0, 0}, 4)) {
			t.Errorf("the generator draws %v", pixels)
		}
		check(t, trainer.Step())
		if loss := stateOf(t, trainer).Losses.D; math.Abs(loss-want) > 1e-3 {
			t.Errorf("%s has the loss %g, want %g", text, loss, want)
		}
		if pixels := sampleOf(t, trainer, 1); pixels[0] == 255 {
			t.Errorf("no gradient passes %s", text)
		}
	}
}

func TestPairsOfFilesThatDoNotFitAreRefused(t *testing.T) {
	const critic = "in x 12; w 12,1; y = MatMul x w; out y"
	for want, pair := range map[string][2]string{
		"give a pair that fits":   {redGenerator, "in x 1,-1,-1; y = Flatten x; out y"},
		"only the batch dynamic":  {redGenerator, "in x 3,-1,-1; w 48,1; f = Flatten x; y = MatMul f w; out y"},
		"remove that mean or sum": {redGenerator, "in x 12; y = ReduceSum x; out y"},
		"reads bytes":             {"bytes z 12; y = Cast z to=1; out y", critic},
	} {
		c, set := pairOf(t, pair[0], pair[1])
		if _, err := New(c, set, onCPU(t, 1)); !fault.IsInput(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("want an error about %q, got %v", want, err)
		}
	}
}
