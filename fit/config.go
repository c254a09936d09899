package fit

import (
	"cmp"
	"maps"
	"slices"

	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/setting"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/projection"
	"github.com/acvi-project/acvi/training"
)

// Config is everything that decides the weights of a run, apart from its data. Start from a Preset.
// Fields without a comment are those of training.Settings. The tags of the others declare their flags, help and checks.
type Config struct {
	// Model is one of Models, or a file ending in .onnx, whose network starts from its weights.
	Model  string `json:"model" group:"Run" is:"model" help:"the network: FILE.onnx from torch.onnx.export, or a built-in one"`
	Method string `json:"method"`
	Steps  int    `json:"steps"`
	Seed   uint64 `json:"seed"`

	// Set holds the constraints on the weights.
	Set             projection.Set `json:"set,omitzero" group:"Constraints" arg:"SET" help:"constraints on the weights, such as '{sparse: {density: 0.02}}' (default: none)"`
	RandomRows      int            `json:"random_rows" help:"random inequalities, beside any other constraints"`
	ConstraintsFile string         `json:"constraints_file" help:"safetensors with model.A and model.b, beside any other constraints"`
	Projection      string         `json:"projection"`

	Batch int `json:"batch" help:"images a step"`
	// LogitScale multiplies the logits in the loss, and nowhere else. A bound on the spectral norms keeps logits small,
	// and a larger scale then trades margin for accuracy. For 0, Resolved chooses.
	LogitScale float64          `json:"logit_scale" group:"Optimizer" check:"[0,1e6]" help:"multiply the logits by X in the loss (default: 3 under spectral sets, else 1)"`
	Optimizer  string           `json:"optimizer"`
	Precision  device.Precision `json:"precision,omitempty"`
	// Rate is the learning rate.
	Rate       float64 `json:"rate" group:"Optimizer" check:"(0,1e3]" help:"learning rate"`
	Beta1      float64 `json:"beta1"`
	Beta2      float64 `json:"beta2"`
	Ramp       int     `json:"ramp"`
	DecayStart int     `json:"decay_start" help:"the rate falls geometrically after step N (default: 60% of --steps)"`
	DecayEnd   int     `json:"decay_end" help:"it stops falling at step N (default: --steps)"`
	DecayFloor float64 `json:"decay_floor" help:"the fraction of the rate that is left then; 1 is no decay"`

	Beta           float64 `json:"beta"`
	Warmup         int     `json:"warmup"`
	Inner          int     `json:"inner"`
	BetaStart      float64 `json:"beta_start"`
	BetaEnd        float64 `json:"beta_end"`
	ScheduleSteps  int     `json:"schedule_steps"`
	ProjectEvery   int     `json:"project_every"`
	PruneStart     int     `json:"prune_start"`
	PruneEvery     int     `json:"prune_every"`
	BarrierMu      float64 `json:"barrier_mu"`
	BarrierDecay   float64 `json:"barrier_decay"`
	BarrierRounds  int     `json:"barrier_rounds"`
	BarrierSlope   float64 `json:"barrier_slope"`
	LookaheadSteps int     `json:"lookahead_steps"`
	LookaheadAlpha float64 `json:"lookahead_alpha"`

	training.Common
}

var builtIn = map[string]func(side, channels, classes int) *models.Network{"lenet300": models.LeNet300, "lenet5": models.LeNet5}

// Models lists the built-in values of Config.Model.
func Models() []string { return slices.Sorted(maps.Keys(builtIn)) }

// Methods lists the values of Config.Method. "prune" needs a sparse set, and "spectral-norm" a spectral one.
func Methods() []string { return training.Methods() }

// Presets lists the names that Preset knows.
func Presets() []string { return []string{"default"} }

// Preset returns a recipe by name. "default" may improve from release to release.
func Preset(name string) (Config, error) {
	if err := setting.OneOf("preset", name, Presets()...); err != nil {
		return Config{}, err
	}
	return Config{
		Model: "lenet300", Method: "pi-acvi", Steps: presetSteps, Batch: 100, Projection: "auto", Common: training.Defaults().Common,
		Optimizer: "adam", Rate: 2e-3, Beta1: 0.9, Beta2: 0.999, DecayFloor: 0.05,
		Beta: 0.01, Warmup: 20, Inner: 20,
		BarrierMu: 1e-4, BarrierDecay: 0.8, BarrierRounds: 10, BarrierSlope: 1, LookaheadSteps: 5, LookaheadAlpha: 0.5,
	}, nil
}

// Validate returns an error that names the first setting that is out of range.
func (c Config) Validate() error {
	return cmp.Or(c.checkModel(), c.settings().Validate(c.Set), setting.Check(c))
}

const presetSteps = 12000

// Resolved fills in the schedules of the rate and the method, from Steps and Set: without a DecayEnd, the rate
// falls over the last 40% of the steps. A trainer does this itself, but only
// a resolved Config keeps its schedules when Steps is raised for a resumed run. If Steps is 0, they are the preset's.
func (c Config) Resolved() Config {
	steps := c.Steps
	c.Steps = cmp.Or(steps, presetSteps)
	if c.DecayEnd == 0 {
		c.DecayStart = cmp.Or(c.DecayStart, c.Steps*3/5)
		c.DecayEnd = max(c.Steps, c.DecayStart+1)
	}
	if len(c.Set.Spectral) > 0 {
		c.LogitScale = cmp.Or(c.LogitScale, 3)
	}
	c.LogitScale = cmp.Or(c.LogitScale, 1)
	s := c.settings().Resolved(c.Set)
	c.Steps, c.BetaStart, c.BetaEnd, c.ScheduleSteps, c.PruneStart = steps, s.BetaStart, s.BetaEnd, s.ScheduleSteps, s.PruneStart
	c.Common = s.Common
	return c
}

func (c Config) settings() training.Settings {
	return training.Settings{
		Method: c.Method, Steps: c.Steps, Seed: c.Seed, Batch: c.Batch, Common: c.Common,
		Optimizer: c.Optimizer, Precision: c.Precision, Beta1: c.Beta1, Beta2: c.Beta2,
		Ramp: c.Ramp, DecayStart: c.DecayStart, DecayEnd: c.DecayEnd, DecayFloor: c.DecayFloor,
		Beta: c.Beta, Warmup: c.Warmup, Inner: c.Inner, BetaStart: c.BetaStart, BetaEnd: c.BetaEnd, ScheduleSteps: c.ScheduleSteps,
		ProjectEvery: c.ProjectEvery, PruneStart: c.PruneStart, PruneEvery: c.PruneEvery,
		BarrierMu: c.BarrierMu, BarrierDecay: c.BarrierDecay, BarrierRounds: c.BarrierRounds, BarrierSlope: c.BarrierSlope,
		LookaheadSteps: c.LookaheadSteps, LookaheadAlpha: c.LookaheadAlpha,
		RandomRows: c.RandomRows, ConstraintsFile: c.ConstraintsFile, Projection: c.Projection,
	}
}
