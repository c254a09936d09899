package gan

import (
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/setting"
	"github.com/acvi-project/acvi/training"
)

// Presets lists the names that Preset knows.
func Presets() []string { return []string{"default", "paper", "quick", "best", "sparse", "resnet"} }

// presetRows is the number of random inequalities in every preset, as in the paper.
const presetRows = 100

// Preset returns a recipe by name. "paper" is the authors', and never changes; the others may improve from release to
// release.
//
//   - "default" keeps the paper's networks and constraints.
//   - "quick" trains a narrow pair in seconds.
//   - "best" gives the best samples that we have found without labels, from Clusters.
//   - "sparse" has the higher rates that suit a generator with a sparse set.
//   - "resnet" is for the residual networks, whose generator can saturate its tanh for good at the DCGAN's rates.
func Preset(name string) (Config, error) {
	if err := setting.OneOf("preset", name, Presets()...); err != nil {
		return Config{}, err
	}
	c := Config{
		Method: "pi-acvi", Steps: 4000, RandomRows: presetRows, Projection: "auto", Common: training.Defaults().Common,
		Arch: "dcgan", Width: 64, Batch: 32, Init: "normal", InitDeviation: 0.02,
		Loss: "logistic", DSteps: 1, Augment: "none", SharedPass: true, Average: 200, FitSamples: 2000,
		Optimizer: "adam", RateG: 2e-3, RateD: 5e-4, Beta1: 0.05, Beta2: 0.9, DecayFloor: 0.1,
		Beta: 0.01, Warmup: 20, Inner: 20,
		BarrierMu: 1e-4, BarrierDecay: 0.8, BarrierRounds: 10, BarrierSlope: 1, LookaheadSteps: 5, LookaheadAlpha: 0.5,
	}
	switch name {
	case "paper":
		c.Steps, c.Batch, c.Init, c.SharedPass, c.Average = 2500, 50, "pytorch", false, 0
		c.RateG, c.RateD, c.Beta2, c.Precision = 1e-3, 1e-3, 0.999, device.Float32
		c.Beta, c.Warmup, c.Projection = 0.5, 500, "greedy"
	case "quick":
		c.Steps, c.Width, c.Batch = 800, 16, 24
		c.RateG, c.RateD, c.Ramp, c.Beta = 6e-3, 2e-3, 40, 0.001
	case "best":
		c.Steps, c.Width, c.Clusters, c.Average = 12000, 32, 100, 1000
		c.RateG, c.RateD, c.Ramp, c.Beta = 4e-3, 1e-3, 100, 0.001
	case "sparse":
		c.RateG, c.RateD, c.Ramp, c.PruneEvery = 4e-3, 2e-3, 50, 5
	case "resnet":
		c.Arch, c.Init, c.RateG, c.RateD = "resnet", "pytorch", 2e-4, 8e-4
	}
	return c, nil
}
