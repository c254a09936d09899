package nn_test

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/engine/cpu"
	"github.com/acvi-project/acvi/internal/engine/cpu/kernel"
	"github.com/acvi-project/acvi/internal/engine/plain"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/torchtest"
	"github.com/acvi-project/acvi/nn"
)

// must unwraps a result: must(f())(t).
func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		check(t, err)
		return value
	}
}

func check(t testing.TB, errs ...error) {
	t.Helper()
	for _, err := range errs {
		if err != nil {
			t.Fatal(err)
		}
	}
}

func wantError(t *testing.T, err error, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if !fault.IsInput(err) || !strings.Contains(err.Error(), text) {
			t.Errorf("got %v, want an input error with %q", err, text)
		}
	}
}

func onCPU(t testing.TB) device.Device {
	d := device.CPU(1)
	t.Cleanup(func() { check(t, d.Close()) })
	return d
}

func eachBackend(t *testing.T, test func(t *testing.T, d device.Device)) {
	t.Run("reference", func(t *testing.T) { test(t, new(plain.Backend[float32])) })
	for _, kernels := range kernel.Available() {
		t.Run(kernels.Name, func(t *testing.T) { test(t, cpu.NewWith(kernels, 1)) })
	}
}

func TestLayersMatchPyTorch(t *testing.T) {
	eachBackend(t, func(t *testing.T, d device.Device) { torchtest.Check(t, d, "layers", torchtest.Layers()) })
}

func TestRandomNetworksAgreeAcrossBackends(t *testing.T) {
	eachBackend(t, func(t *testing.T, d device.Device) { torchtest.CheckRandomNetworks(t, d, 12) })
}

// Each tensor's gradient is checked along a random direction, in float64.
func TestRandomNetworksMatchFiniteDifferences(t *testing.T) {
	for seed := range uint64(60) {
		d := new(plain.Backend[float64])
		step := torchtest.NewRandomStep(t, d, seed)
		weights, _, err := step.Model.Buffers()
		check(t, err)
		loss := func() float64 {
			step.Run(3)
			return plain.Data[float64](must(step.Buffer(step.Loss))(t))[0]
		}
		loss()
		gradient := plain.Slice[float64](slices.Clone(plain.Data[float64](must(step.Model.GradientBuffer())(t))))
		for _, tensor := range step.Model.Tensors() {
			const h = 1e-7
			lo, hi := tensor.Offset, tensor.Offset+tensor.Len
			x, direction, got := weights.Slice(lo, hi), d.Alloc(tensor.Len), plain.Slice[float64]{0}
			d.Normal(direction, nn.NewStream(seed, tensor.Name), 0)
			d.Dot(got, gradient.Slice(lo, hi), direction)
			move := func(by float64) float64 {
				d.Combine(x, 1, x, by, direction, 0, nil)
				return loss()
			}
			want := (move(h) - move(-2*h)) / (2 * h)
			d.Combine(x, 1, x, h, direction, 0, nil)
			if !(math.Abs(got[0]-want) < 1e-5*math.Abs(want)+1e-7) {
				t.Errorf("seed %d, %s: slope %g, finite difference %g", seed, tensor.Name, got[0], want)
			}
		}
	}
}

func TestThreadsChangeNoBit(t *testing.T) {
	for seed := range uint64(5) {
		var gradients [2][]float32
		for i, threads := range []int{1, 3} {
			d := device.CPU(threads)
			step := torchtest.NewRandomStep(t, d, seed)
			step.Run(0)
			gradients[i] = must(step.Model.GetGradient("first.weight"))(t)
			check(t, d.Close())
		}
		if !slices.Equal(gradients[0], gradients[1]) {
			t.Errorf("seed %d: %v on one thread, %v on three", seed, gradients[0], gradients[1])
		}
	}
}
