package gan

import (
	"math"
	"slices"
	"testing"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/plain"
	"github.com/acvi-project/acvi/internal/rng"
	"github.com/acvi-project/acvi/nn"
	"github.com/acvi-project/acvi/training"
)

func read(t testing.TB, device engine.Backend, src engine.Buffer) []float32 {
	t.Helper()
	values := make([]float32, src.Len())
	check(t, device.Read(values, src))
	return values
}

func weightsOf(t testing.TB, p training.Player) engine.Buffer {
	x, _, err := p.Model.Buffers()
	check(t, err)
	return x
}

func (t *Trainer) players() []training.Player { return t.core.Problem().Players }

func (t *Trainer) engine() engine.Backend { return t.core.Of.Device().(engine.Backend) }

// byHand runs a problem's graph apart from its trainer, whose models it shares.
type byHand struct {
	*testing.T
	training.Problem
	device       engine.Backend
	noise, image *nn.Node
	losses       []*nn.Node
	programs     []*nn.Program // for each player's loss and gradient
}

func newByHand(t *testing.T, c Config, set *data.Set, on engine.Backend) *byHand {
	h, p := &byHand{T: t, device: on}, must(Problem(c, set, on))(t)
	build := p.Losses
	p.Losses = func(b *training.Batch) []*nn.Node {
		h.losses = build(b)
		h.noise, h.image = b.Graph.ByName("noise 0")[0], b.Input("images")
		return h.losses
	}
	h.Problem = must(training.New(p, on))(t).Problem()
	for i, loss := range h.losses {
		h.programs = append(h.programs, must(nn.Compile(on, h.Players[i].Model.Gradient(loss), loss))(t))
	}
	return h
}

// gradient computes the i-th player's on the k-th batch, with the noise of the player of some name.
func (h *byHand) gradient(i, k int, noiseOf string) engine.Buffer {
	if i == discriminator {
		check(h, h.Data.Feed(h.programs[i], map[string]*nn.Node{"images": h.image}, nn.NewStream(0, "order"), k))
	}
	check(h, h.programs[i].SetNormal(h.noise, nn.NewStream(0, "noise "+noiseOf).Sub(uint64(k)), 0))
	h.programs[i].Run(k)
	return must(h.Players[i].Model.GradientBuffer())(h)
}

// relativeError is ‖got − want‖/‖want‖.
func relativeError(got, want []float32) float64 {
	var miss, size float64
	for i, w := range want {
		miss, size = math.Hypot(miss, float64(got[i]-w)), math.Hypot(size, float64(w))
	}
	return miss / size
}

// Each tensor's gradient is checked along a random direction, in float64, through both whole networks.
func TestGameGradientsMatchFiniteDifferences(t *testing.T) {
	c := tiny("gda")
	c.Width, c.Batch, c.RandomRows = 1, 3, 0
	for _, shape := range [][2]int{{28, 1}, {32, 3}} {
		device := new(plain.Backend[float64])
		hand := newByHand(t, c, noiseImages(shape[0], shape[1]), device)
		for which, p := range hand.Players {
			grad := plain.Slice[float64](slices.Clone(plain.Data[float64](hand.gradient(which, 0, "D"))))
			for _, tensor := range p.Network.Tensors() {
				const h = 1e-7
				lo, hi := tensor.Offset, tensor.Offset+tensor.Len
				x, direction, got := weightsOf(t, p).Slice(lo, hi), device.Alloc(tensor.Len), plain.Slice[float64]{0}
				device.Normal(direction, rng.New(0, tensor.Name), 0)
				device.Dot(got, grad.Slice(lo, hi), direction)
				move := func(by float64) float64 {
					device.Combine(x, 1, x, by, direction, 0, nil)
					hand.gradient(which, 0, "D")
					return plain.Data[float64](must(hand.programs[which].Buffer(hand.losses[which]))(t))[0]
				}
				want := (move(h) - move(-2*h)) / (2 * h)
				move(h)
				if !(math.Abs(got[0]-want) < 1e-5*math.Abs(want)+1e-8) {
					t.Errorf("%v %s.%s: slope %g, finite difference %g", shape, p.Name, tensor.Name, got[0], want)
				}
			}
		}
	}
}

// With plain steps and no constraints, a step must equal the equations, given gradients from a second graph.
func TestStepsFollowTheirEquations(t *testing.T) {
	const rate = 0.02
	// descend steps the i-th player along a gradient, from its weights or from others.
	descend := func(h *byHand, i int, gradient engine.Buffer, from []float32) {
		x := weightsOf(t, h.Players[i])
		if from != nil {
			h.device.Write(x, from)
		}
		h.device.Combine(x, 1, x, -rate, gradient, 0, nil)
	}
	inTurn := func(turnsOfD int, noiseOfG string) func(h *byHand) {
		return func(h *byHand) {
			for k := range turnsOfD {
				descend(h, discriminator, h.gradient(discriminator, k, "D"), nil)
			}
			descend(h, generator, h.gradient(generator, turnsOfD-1, noiseOfG), nil)
		}
	}
	for name, c := range map[string]struct {
		method string
		shared bool
		turns  int
		step   func(h *byHand)
	}{
		"G meets the new D on fresh noise":      {"gda", false, 1, inTurn(1, "G")},
		"G meets the new D on the shared batch": {"gda", true, 1, inTurn(1, "D")},
		"D has a batch for each of its turns":   {"gda", true, 3, inTurn(3, "D")},
		"EG applies the extrapolated gradients to the start": {"eg", false, 1, func(h *byHand) {
			startD, startG := read(t, h.device, weightsOf(t, h.Players[discriminator])), read(t, h.device, weightsOf(t, h.Players[generator]))
			for k := range 2 {
				ofD, ofG := h.gradient(discriminator, k, "D"), h.gradient(generator, k, "D")
				descend(h, discriminator, ofD, startD)
				descend(h, generator, ofG, startG)
			}
		}},
	} {
		config := tiny(c.method)
		config.SharedPass, config.DSteps, config.Optimizer, config.RateG, config.RateD = c.shared, c.turns, "plain", rate, rate
		config.Steps, config.Ramp, config.RandomRows = 1, 0, 0
		trainer, hand := trained(t, config), newByHand(t, config, noiseImages(28, 1), onCPU(t, 1))
		c.step(hand)
		for i, p := range trainer.players() {
			want := read(t, hand.device, weightsOf(t, hand.Players[i]))
			if miss := relativeError(read(t, trainer.engine(), weightsOf(t, p)), want); !(miss < 1e-5) {
				t.Errorf("%s: %s is off by %g", name, p.Name, miss)
			}
		}
	}
}
