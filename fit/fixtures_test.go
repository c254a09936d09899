package fit_test

import (
	"testing"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/fit"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
	"github.com/acvi-project/acvi/projection"
)

const side, pixels, classes, hidden = 3, side * side, 3, 6

var (
	linear = models.New([]int{1, side, side}, func(l nn.Layers, x *nn.Node) *nn.Node {
		return l.Linear("out", nn.Flatten(x), classes)
	})
	// normalized has all that a forward pass can depend on besides the weights: statistics, and random numbers.
	normalized = models.New([]int{1, side, side}, func(l nn.Layers, x *nn.Node) *nn.Node {
		return l.Linear("out", l.Dropout(nn.ReLU(l.BatchNorm("norm", l.Linear("fc", nn.Flatten(x), hidden))), 0.2), classes)
	})

	box      = projection.Set{Boxes: []projection.Box{{Lower: new(-0.2), Upper: new(0.2)}}}
	sparse   = projection.Set{Sparse: []projection.Sparse{{Count: 30}}}
	spectral = projection.Set{Spectral: []projection.Spectral{{Radius: 0.5}}}
)

func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

// stripes has noisy images, in which class c has a bright row c.
func stripes(count int) *data.Set {
	set, noise := &data.Set{Name: "stripes", Side: side, Channels: 1, Classes: []string{"a", "b", "c"}}, nn.NewStream(2, "stripes")
	for i := range count {
		set.Labels = append(set.Labels, i%classes)
		for at := range pixels {
			pixel := uint8(150 * noise.Uniform(uint64(i*pixels+at)))
			if at/side == i%classes {
				pixel += 100
			}
			set.Pixels = append(set.Pixels, pixel)
		}
	}
	return set
}

// short is a run of 30 steps that passes through every phase of its schedules. It is not resolved.
func short(method string, set projection.Set) fit.Config {
	c, _ := fit.Preset("default")
	c.Method, c.Set, c.Steps, c.Batch, c.Rate, c.Ramp = method, set, 30, 4, 0.03, 3
	c.Warmup, c.Inner, c.PruneEvery = 3, 2, 2
	return c
}

func oneCore(t *testing.T) device.Device {
	on := device.CPU(1)
	t.Cleanup(func() { _ = on.Close() })
	return on
}

func start(t *testing.T, net *models.Network, c fit.Config, set *data.Set) *fit.Trainer {
	t.Helper()
	return must(fit.NewFor(net, c, set, oneCore(t)))(t)
}

func finish(t *testing.T, trainer *fit.Trainer, hooks ...fit.Hook) *fit.Trainer {
	t.Helper()
	return must(trainer, trainer.Run(t.Context(), hooks...))(t)
}

// delivered joins tensors of the delivered classifier, each in PyTorch's layout.
func delivered(t *testing.T, trainer *fit.Trainer, names ...string) (values []float64) {
	t.Helper()
	model, _ := must(trainer.Classifier())(t).Model()
	for _, name := range names {
		for _, v := range must(model.Get(name))(t) {
			values = append(values, float64(v))
		}
	}
	return values
}

// affine applies a linear layer to an image in [0, 1]. The layer is its weight (outputs, pixels), then its bias.
func affine(layer []float64, image []uint8) []float64 {
	outputs := len(layer) / (pixels + 1)
	z := make([]float64, outputs)
	for o := range z {
		z[o] = layer[outputs*pixels+o]
		for at, pixel := range image {
			z[o] += layer[o*pixels+at] * float64(pixel) / 255
		}
	}
	return z
}
