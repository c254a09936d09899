package gan

import (
	"context"
	"errors"
	"io"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/cpu"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/rng"
)

// must unwraps a result: must(f())(t).
func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		check(t, err)
		return value
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantInputError(t *testing.T, err error, text string) {
	t.Helper()
	if !fault.IsInput(err) || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an input error with %q", err, text)
	}
}

// noiseImages has a count that no batch here divides, so batches straddle epochs.
func noiseImages(side, channels int) *data.Set {
	set := &data.Set{Side: side, Channels: channels, Pixels: make([]uint8, 11*side*side*channels)}
	for i := range set.Pixels {
		set.Pixels[i] = uint8(rng.New(1, "pixels").Bits(uint64(i)))
	}
	return set
}

// tiny has short rounds, and rates large enough for the constraints to bind within a few steps.
func tiny(method string) Config {
	c := paperRecipe()
	c.Method, c.Steps, c.Width, c.Batch = method, 8, 2, 4
	c.RateG, c.RateD, c.Warmup, c.Inner, c.LookaheadSteps = 0.02, 0.02, 3, 2, 3
	c.Ramp, c.DecayStart, c.DecayEnd = 2, 3, 7
	c.Average, c.FitSamples, c.RandomRows = 3, 100, 33
	return c
}

func onCPU(t testing.TB, threads int) engine.Backend {
	device := cpu.New(threads)
	t.Cleanup(func() { check(t, device.Close()) })
	return device
}

func start(t testing.TB, c Config) *Trainer {
	t.Helper()
	return must(New(c, noiseImages(28, 1), onCPU(t, 1)))(t)
}

func trained(t testing.TB, c Config) *Trainer {
	t.Helper()
	trainer := start(t, c)
	check(t, trainer.Run(t.Context()))
	return trainer
}

func stateOf(t testing.TB, trainer *Trainer) State {
	t.Helper()
	return must(trainer.State())(t)
}

func sampleOf(t testing.TB, trainer *Trainer, n int) []uint8 {
	t.Helper()
	return must(must(trainer.Generator())(t).Sample(n, 7))(t)
}

func eachMethod(t *testing.T, test func(t *testing.T, c Config)) {
	for _, method := range Methods() {
		t.Run(method, func(t *testing.T) { test(t, tiny(method)) })
	}
}

func TestRestoreContinuesBitForBit(t *testing.T) {
	eachMethod(t, func(t *testing.T, c Config) {
		want := stateOf(t, trained(t, c))
		for _, stop := range []int{2, 4, 5} {
			short := c
			short.Steps = stop
			resumed := must(New(c, noiseImages(28, 1), onCPU(t, 2)))(t)
			check(t, resumed.Restore(stateOf(t, trained(t, short))))
			check(t, resumed.Run(t.Context()))
			if !reflect.DeepEqual(stateOf(t, resumed), want) {
				t.Errorf("a run resumed at step %d ends elsewhere", stop)
			}
		}
	})
}

func TestLookingDoesNotDisturbTraining(t *testing.T) {
	eachMethod(t, func(t *testing.T, c Config) {
		c.Steps = 4
		watched := start(t, c)
		check(t, watched.Run(t.Context(), func(trainer *Trainer) error {
			must(trainer.Diagnose())(t)
			must(trainer.DeliveredViolation())(t)
			sampleOf(t, trainer, 1)
			return trainer.Export(io.Discard, ExportOptions{Constraints: true})
		}))
		alone := trained(t, c)
		if !reflect.DeepEqual(stateOf(t, watched), stateOf(t, alone)) {
			t.Error("the states differ")
		}
		if !slices.Equal(sampleOf(t, watched, 3), sampleOf(t, alone, 3)) {
			t.Error("the samples differ")
		}
	})
}

func TestSeedAloneDecidesStartAndConstraints(t *testing.T) {
	want := stateOf(t, start(t, tiny("gda")))
	eachMethod(t, func(t *testing.T, c Config) {
		for seed, same := range []bool{true, false} {
			c.Seed = uint64(seed)
			got := stateOf(t, start(t, c))
			for _, tag := range []string{"G", "D"} {
				if slices.Equal(got.Tensors[tag+".x"], want.Tensors[tag+".x"]) != same || (got.Constraints[tag] == want.Constraints[tag]) != same {
					t.Errorf("seed %d, %s: sameness to seed 0 is not %v", seed, tag, same)
				}
			}
		}
	})
}

func TestEverySettingChangesTheRun(t *testing.T) {
	for method, changes := range map[string]map[string]func(c *Config){
		"pi-acvi": {
			"batch":       func(c *Config) { c.Batch = 1 },
			"init":        func(c *Config) { c.Init = "normal" },
			"shared_pass": func(c *Config) { c.SharedPass = true },
			"optimizer":   func(c *Config) { c.Optimizer = "plain" },
			"rate_g":      func(c *Config) { c.RateG /= 2 },
			"rate_d":      func(c *Config) { c.RateD /= 2 },
			"beta1":       func(c *Config) { c.Beta1 = 0 },
			"beta2":       func(c *Config) { c.Beta2 = 0.5 },
			"ramp":        func(c *Config) { c.Ramp = 0 },
			"decay_floor": func(c *Config) { c.DecayFloor = 1 },
			"beta":        func(c *Config) { c.Beta = 0.1 },
			"warmup":      func(c *Config) { c.Warmup = 4 },
			"inner":       func(c *Config) { c.Inner = 3 },
			"average":     func(c *Config) { c.Average = 1 },
			"random_rows": func(c *Config) { c.RandomRows = 0 },
		},
		"i-acvi": {
			"barrier_mu":     func(c *Config) { c.BarrierMu = 0.1 },
			"barrier_rounds": func(c *Config) { c.BarrierRounds = 1 },
			"barrier_slope":  func(c *Config) { c.BarrierSlope = 0.1 },
		},
		"lookahead": {
			"lookahead_steps": func(c *Config) { c.LookaheadSteps = 2 },
			"lookahead_alpha": func(c *Config) { c.LookaheadAlpha = 0.9 },
		},
	} {
		usual := stateOf(t, trained(t, tiny(method))).Tensors["G.average"]
		for name, change := range changes {
			c := tiny(method)
			change(&c)
			if slices.Equal(stateOf(t, trained(t, c)).Tensors["G.average"], usual) {
				t.Errorf("%s has no effect on %s", name, method)
			}
		}
	}
}

func TestRunStopsForHooksAndContext(t *testing.T) {
	c := tiny("eg")
	c.Steps = 0
	trainer, enough := start(t, c), errors.New("enough")
	if err := trainer.Run(t.Context(), func(*Trainer) error { return enough }); !errors.Is(err, enough) {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	err := trainer.Run(ctx, func(*Trainer) error { cancel(); return nil })
	if !errors.Is(err, context.Canceled) || trainer.Steps() != 2 || trainer.Gradients() != 4 {
		t.Errorf("%v after %d steps and %d gradients", err, trainer.Steps(), trainer.Gradients())
	}
}

func TestDivergenceIsNeverSavedOrDelivered(t *testing.T) {
	eachMethod(t, func(t *testing.T, c Config) {
		for _, rows := range []int{0, 3} {
			c.RandomRows = rows
			trainer := trained(t, c)
			good := stateOf(t, trainer)
			trainer.engine().Fill(weightsOf(t, trainer.players()[discriminator]), math.NaN())
			_, early := trainer.State()
			step := trainer.Step()
			_, state := trainer.State()
			_, generator := trainer.Generator()
			for i, err := range []error{early, step, trainer.Step(), state, generator, trainer.Export(io.Discard, ExportOptions{})} {
				if !errors.Is(err, ErrDiverged) {
					t.Errorf("%d rows, call %d: got %v", rows, i, err)
				}
			}
			if rows == 0 { // a failed projection also fails the back end, for good
				check(t, trainer.Restore(good))
				check(t, trainer.Step())
			}
		}
	})
}

func TestRestoreRefusesOtherStates(t *testing.T) {
	trainer := trained(t, tiny("gda"))
	before := stateOf(t, trainer)
	from := func(change func(c *Config)) State {
		c := tiny("gda")
		change(&c)
		return stateOf(t, start(t, c))
	}
	damaged, backwards := from(func(*Config) {}), before
	damaged.Tensors["D.v"][3], backwards.Steps = float32(math.Inf(1)), -1
	for want, state := range map[string]State{
		"generator's saved state: the state has 3 vectors": from(func(c *Config) { c.Average = 0 }),
		"restore with the same method":                     from(func(c *Config) { c.Method = "pi-acvi" }),
		"the model has":                                    from(func(c *Config) { c.Width = 1 }),
		"generator's saved state: the constraints changed": from(func(c *Config) { c.Seed = 1 }),
		"images of 32×32×3":                                stateOf(t, must(New(tiny("gda"), noiseImages(32, 3), trainer.engine()))(t)),
		`discriminator's saved state: the state is damaged: vector "v" is not finite`: damaged,
		"-1 steps": backwards,
	} {
		wantInputError(t, trainer.Restore(state), want)
	}
	if !reflect.DeepEqual(stateOf(t, trainer), before) {
		t.Error("a refused state changed the trainer")
	}
}

func TestDiagnose(t *testing.T) {
	c := tiny("pi-acvi")
	c.Steps = 2 // inside the first round, so y is still the start
	trainer := trained(t, c)
	squares, state := 0.0, stateOf(t, trainer)
	for _, tag := range []string{"G", "D"} {
		for i, x := range state.Tensors[tag+".x"] {
			squares += math.Pow(float64(x-state.Tensors[tag+".y"][i]), 2)
		}
	}
	d := must(trainer.Diagnose())(t)
	if d.Violation < 1e-3 || d.Active == 0 || math.Abs(d.Residual-math.Sqrt(squares)) > 1e-5 {
		t.Errorf("PI-ACVI: %+v, where ‖x − y‖ is %g", d, math.Sqrt(squares))
	}
	if violation := must(trainer.DeliveredViolation())(t); violation > 2e-5 {
		t.Errorf("the delivered weights are %g from a constraint", violation)
	}
	c.Method, c.Steps = "gda", 1
	if d := must(trained(t, c).Diagnose())(t); d.Violation > 2e-5 || d.Active == 0 || d.Residual != 0 {
		t.Errorf("GDA: %+v", d)
	}
}

func TestStepsAllocateNothingAndWaitOnce(t *testing.T) {
	eachMethod(t, func(t *testing.T, c Config) {
		counter := &countingDevice{Backend: onCPU(t, 1)}
		trainer := must(New(c, noiseImages(28, 1), counter))(t)
		*counter = countingDevice{Backend: counter.Backend}
		check(t, trainer.Run(t.Context()))
		if counter.allocations > 0 || c.Method != "i-acvi" && (counter.writes > 0 || counter.waits != c.Steps) {
			t.Errorf("in %d steps: %d allocations, %d writes, %d waits", c.Steps, counter.allocations, counter.writes, counter.waits)
		}
	})
}

type countingDevice struct {
	engine.Backend
	allocations, writes, waits int
}

func (d *countingDevice) Alloc(n int) engine.Buffer { d.allocations++; return d.Backend.Alloc(n) }
func (d *countingDevice) Alloc64(n int) engine.Buffer64 {
	d.allocations++
	return d.Backend.Alloc64(n)
}
func (d *countingDevice) Write(dst engine.Buffer, src []float32) {
	d.writes++
	d.Backend.Write(dst, src)
}
func (d *countingDevice) Write64(dst engine.Buffer64, src []float64) {
	d.writes++
	d.Backend.Write64(dst, src)
}
func (d *countingDevice) Sync() error { d.waits++; return d.Backend.Sync() }
func (d *countingDevice) Read(dst []float32, src engine.Buffer) error {
	d.waits++
	return d.Backend.Read(dst, src)
}
func (d *countingDevice) Read64(dst []float64, src engine.Buffer64) error {
	d.waits++
	return d.Backend.Read64(dst, src)
}

func TestAverageForgetsTheStart(t *testing.T) {
	c := tiny("pi-acvi")
	c.Steps, c.Average = 1, 100
	trainer := trained(t, c)
	first := stateOf(t, trainer).Tensors["G.x"]
	check(t, trainer.Step())
	state := stateOf(t, trainer)
	for i, x := range state.Tensors["G.x"] {
		if got, want := state.Tensors["G.average"][i], first[i]+(x-first[i])/1.1; math.Abs(float64(got-want)) > 1e-6 {
			t.Fatalf("weight %d averages to %g, want %g", i, got, want)
		}
	}
}

func (d *countingDevice) ReadLater(dst []float32, src engine.Buffer) (bool, error) {
	d.waits++
	return d.Backend.ReadLater(dst, src)
}
