//go:build nvidia

package cuda_test

import (
	"math"
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/acvi-project/acvi/cuda/internal/simtest"
	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/eval"
	"github.com/acvi-project/acvi/gan"
	"github.com/acvi-project/acvi/internal/rng"
	"github.com/acvi-project/acvi/internal/torchtest"
	"github.com/acvi-project/acvi/projection"
)

// must unwraps a result: must(f())(t).
func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

// open returns the first GPU, and skips the test if there is neither a card nor the simulated driver.
func open(t *testing.T) device.Device {
	t.Helper()
	if err := device.Survey().NoGPU; err != nil && os.Getenv("CUSIM_BUILD") == "" {
		t.Skipf("needs a GPU, or cuda/sim/run: %v", err)
	}
	gpu := must(device.GPU(0))(t)
	t.Cleanup(func() {
		if err := gpu.Close(); err != nil {
			t.Error(err)
		}
	})
	return gpu
}

// tiny has short rounds, so that a few steps reach every phase of every method.
func tiny(t *testing.T, preset, method string) gan.Config {
	c := must(gan.Preset(preset))(t)
	c.Method, c.Steps, c.Width, c.Batch, c.RandomRows, c.FitSamples = method, 5, 2, 4, 33, 100
	c.Warmup, c.Inner, c.LookaheadSteps, c.Average = 2, 2, 2, 3
	return c
}

// newTrainer trains on noise; a nil device is the CPU.
func newTrainer(t *testing.T, c gan.Config, side, channels int, on device.Device) *gan.Trainer {
	t.Helper()
	return newTrainerOn(t, c, labelledNoise(side, channels), on)
}

func newTrainerOn(t *testing.T, c gan.Config, set *data.Set, on device.Device) *gan.Trainer {
	t.Helper()
	trainer := must(gan.New(c, set, on))(t)
	t.Cleanup(func() { _ = trainer.Close() })
	return trainer
}

func step(t *testing.T, trainers ...*gan.Trainer) {
	t.Helper()
	for _, trainer := range trainers {
		if err := trainer.Step(); err != nil {
			t.Fatal(err)
		}
	}
}

// distance is ‖a − b‖; b may be nil.
func distance(a, b []float32) float64 {
	sum := 0.0
	for i, v := range a {
		d := float64(v)
		if b != nil {
			d -= float64(b[i])
		}
		sum += d * d
	}
	return math.Sqrt(sum)
}

// drift makes the steps on both trainers, and returns the largest relative difference of a loss, and of a vector of
// the state. Weights hardly move against their size, so each vector is measured against how far it moved.
func drift(t *testing.T, got, want *gan.Trainer, steps int) (losses, state float64) {
	t.Helper()
	start := must(want.State())(t).Tensors
	for range steps {
		step(t, got, want)
		losses = max(losses, math.Abs(got.Losses().D/want.Losses().D-1), math.Abs(got.Losses().G/want.Losses().G-1))
	}
	gots, wants := must(got.State())(t).Tensors, must(want.State())(t).Tensors
	for name := range wants {
		scale := strings.Replace(name, "dual", "x", 1) // λ may be all but zero
		if off := distance(gots[name], wants[name]); off != 0 {
			state = max(state, off/distance(wants[scale], start[scale]))
		}
	}
	return losses, state
}

const rounding = 1e-3

// expectMatch steps both trainers, which must agree and deliver feasible weights.
func expectMatch(t *testing.T, onGPU, onCPU *gan.Trainer, steps int, stateTolerance float64) {
	t.Helper()
	losses, state := drift(t, onGPU, onCPU, steps)
	violation := must(onGPU.DeliveredViolation())(t)
	t.Logf("losses within %.1e, state within %.1e, violation %.1e", losses, state, violation)
	if !(losses <= 1e-4 && state <= stateTolerance && violation <= 1e-5) {
		t.Errorf("want losses within 1e-4, state within %.1e, violation at most 1e-5", stateTolerance)
	}
}

func TestMethodsMatchCPU(t *testing.T) {
	for _, method := range gan.Methods() {
		for _, optimizer := range []string{"adam", "plain"} {
			t.Run(method+"/"+optimizer, func(t *testing.T) {
				c := tiny(t, "paper", method)
				c.Optimizer = optimizer
				onGPU := newTrainer(t, c, 28, 1, open(t))
				expectMatch(t, onGPU, newTrainer(t, c, 28, 1, nil), c.Steps, rounding)
				if must(onGPU.Diagnose())(t).Active == 0 {
					t.Error("no constraint binds, so the run says nothing of the projection")
				}
			})
		}
	}
}

func TestLayersMatchPyTorch(t *testing.T) { torchtest.Check(t, open(t), "layers", torchtest.Layers()) }

func TestRandomNetworksMatchCPU(t *testing.T) { torchtest.CheckRandomNetworks(t, open(t), 6) }

func TestColourImagesMatchCPU(t *testing.T) {
	c := tiny(t, "paper", "pi-acvi")
	c.SharedPass = true
	expectMatch(t, newTrainer(t, c, 32, 3, open(t)), newTrainer(t, c, 32, 3, nil), c.Steps, rounding)
}

// constraintKinds bind at the start or soon after.
func constraintKinds() map[string]projection.Set {
	lower, upper := -0.05, 0.9
	box, sum := []projection.Box{{Lower: &lower, Upper: &upper}}, []projection.Linear{{A: [][]float64{{1}}, B: []float64{2}}}
	rows := []projection.Random{{Rows: 20}}
	return map[string]projection.Set{
		"dense row": {Inequalities: sum},
		"equality":  {Equalities: sum},
		"box":       {Boxes: box},
		"l1":        {L1: []projection.Ball{{Radius: 30}}},
		"l2":        {L2: []projection.Ball{{Radius: 4}}},
		"exact":     {Random: rows, Inequalities: sum, Exact: true},
		"all":       {Random: rows, Equalities: sum, Boxes: box, L2: []projection.Ball{{Radius: 4}}},
	}
}

func TestConstraintKindsMatchCPU(t *testing.T) {
	for name, set := range constraintKinds() {
		for _, method := range []string{"gda", "pi-acvi", "i-acvi"} {
			t.Run(name+"/"+method, func(t *testing.T) {
				c := tiny(t, "paper", method)
				c.RandomRows, c.Generator, c.Discriminator = 0, set, set
				expectMatch(t, newTrainer(t, c, 28, 1, open(t)), newTrainer(t, c, 28, 1, nil), 3, rounding)
			})
		}
	}
}

func TestStateCrossesDevices(t *testing.T) {
	for _, method := range gan.Methods() {
		t.Run(method, func(t *testing.T) {
			c := tiny(t, "paper", method)
			restore := func(from *gan.Trainer, on device.Device) *gan.Trainer {
				to := newTrainer(t, c, 28, 1, on)
				if err := to.Restore(must(from.State())(t)); err != nil {
					t.Fatal(err)
				}
				return to
			}
			onCPU := newTrainer(t, c, 28, 1, nil)
			step(t, onCPU, onCPU, onCPU)
			onGPU := restore(onCPU, open(t))
			expectMatch(t, onGPU, onCPU, 2, rounding)

			again := restore(onGPU, open(t))
			expectMatch(t, onGPU, restore(onGPU, nil), 2, rounding)
			step(t, again, again)
			if !reflect.DeepEqual(must(again.State())(t), must(onGPU.State())(t)) {
				t.Error("resuming on the same GPU changed some bits")
			}
		})
	}
}

func TestSamplesAndFeaturesMatchCPU(t *testing.T) {
	c, gpu := tiny(t, "paper", "gda"), open(t)
	classifier := must(eval.MNISTClassifier())(t)
	deliver := func(on device.Device) ([]uint8, eval.Embedding) {
		generator, runner := must(newTrainer(t, c, 28, 1, on).Generator())(t), must(classifier.On(on))(t)
		defer func() { _ = runner.Close() }()
		return must(generator.Sample(30, 1))(t), must(generator.Embed(runner, 30, 1))(t)
	}
	pixels, embedding := deliver(gpu)
	wantPixels, wantEmbedding := deliver(nil)
	for i, want := range wantPixels {
		if d := int(pixels[i]) - int(want); d < -1 || d > 1 {
			t.Fatalf("pixel %d is %d, want %d", i, pixels[i], want)
		}
	}
	if off := distance(embedding.Features, wantEmbedding.Features) / distance(wantEmbedding.Features, nil); !(off < 1e-3) {
		t.Errorf("the features are off by %.2g", off)
	}
}

// nudged returns a CPU trainer whose starting weights are each off by one unit in the last place.
func nudged(t *testing.T, c gan.Config) *gan.Trainer {
	trainer := newTrainer(t, c, 28, 1, nil)
	state, key := must(trainer.State())(t), rng.New(1, "nudge")
	for _, weights := range [][]float32{state.Tensors["G.x"], state.Tensors["D.x"]} {
		for i, w := range weights {
			weights[i] = math.Nextafter32(w, w+float32(key.Normal(uint64(i))))
		}
	}
	if err := trainer.Restore(state); err != nil {
		t.Fatal(err)
	}
	return trainer
}

func TestFullSizeStep(t *testing.T) {
	if os.Getenv("ACVI_FULL_SIZE") == "" {
		t.Skip("slow: set ACVI_FULL_SIZE=1")
	}
	simtest.Require(t)
	for _, optimizer := range []string{"plain", "adam"} {
		t.Run(optimizer, func(t *testing.T) {
			c := must(gan.Preset("paper"))(t)
			c.Optimizer, c.Warmup, c.FitSamples = optimizer, 1, 100 // the step ends a round, so it projects
			// Adam's first step is the rate times each gradient's sign, which rounding decides for the smallest ones.
			// So the yardstick is how far the CPU drifts from itself.
			_, own := drift(t, nudged(t, c), newTrainer(t, c, 28, 1, nil), 1)
			t.Logf("the CPU against itself, from weights one unit in the last place away: state within %.1e", own)
			expectMatch(t, newTrainer(t, c, 28, 1, open(t)), newTrainer(t, c, 28, 1, nil), 1, max(rounding, 3*own))
			peak := simtest.Count("peak bytes")
			t.Logf("%.0f MB of device memory at the peak", float64(peak)/1e6)
			if peak > 1.5e9 {
				t.Error("want at most 1.5 GB")
			}
		})
	}
}
