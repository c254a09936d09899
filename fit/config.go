package fit

import (
	"cmp"
	"maps"
	"slices"

	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/method"
	"github.com/acvi-project/acvi/internal/setting"
	"github.com/acvi-project/acvi/internal/training"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/projection"
)

// Config is everything that decides the weights of a run, apart from its data. Start from a Preset.
// Each field's tags declare its flag, its help, its check and its default.
type Config struct {
	// Model is one of Models, or a file ending in .onnx, whose network starts from its weights.
	Model string `json:"model" group:"Run" default:"lenet300" is:"model" help:"the network: FILE.onnx from torch.onnx.export, or a built-in one"`
	// Method is one of Methods.
	Method string `json:"method" default:"pi-acvi"`
	// Steps is where Run stops; 0 means never. Only Resolved depends on it, so a resolved run can be extended.
	Steps int `json:"steps" default:"12000"`
	// Seed decides the start, the random constraints and the batch order, whatever the method.
	Seed uint64 `json:"seed"`
	// Edition numbers the rules by which networks and sets are read. 0 is the latest; docs/formats.md lists them.
	Edition int `json:"edition"`

	// Set holds the constraints on the weights.
	Set projection.Set `json:"set,omitzero" group:"Constraints" arg:"SET" help:"constraints on the weights, such as '{sparse: {density: 0.02}}' (default: none)"`
	// RandomRows is the number of further random linear inequalities.
	RandomRows int `json:"random_rows" group:"Constraints" check:"[0,4096]" help:"random inequalities, beside any other constraints"`
	// ConstraintsFile names a safetensors file with further constraints: model.A and model.b, as exported.
	ConstraintsFile string `json:"constraints_file" group:"Constraints" arg:"FILE" is:"path resumable" help:"safetensors with model.A and model.b, beside any other constraints"`
	// Projection is "greedy", which finds a feasible point, "exact", which finds the nearest, or "auto".
	Projection string `json:"projection"`

	// Batch is the number of images in a step.
	Batch int `json:"batch" group:"Optimizer" default:"100" check:"[1,4096]" help:"images a step"`
	// LogitScale multiplies the logits in the loss, and nowhere else. A bound on the spectral norms keeps logits small,
	// and a larger scale then trades margin for accuracy. For 0, Resolved chooses.
	LogitScale float64 `json:"logit_scale" group:"Optimizer" check:"[0,1e6]" help:"multiply the logits by X in the loss (default: 3 under spectral sets, else 1)"`
	// Optimizer is "adam", or "plain" for gradient steps.
	Optimizer string `json:"optimizer"`
	// Precision is that of the network's products in training. Unset, it is float32; accuracy and certificates always are.
	Precision device.Precision `json:"precision,omitempty"`
	// Rate is the learning rate.
	Rate float64 `json:"rate" group:"Optimizer" default:"2e-3" check:"(0,1e3]" help:"learning rate"`
	// Beta1 and Beta2 are Adam's decays of the gradient's mean and square.
	Beta1 float64 `json:"beta1" default:"0.9"`
	Beta2 float64 `json:"beta2" default:"0.999"`
	// Ramp is the number of first steps over which the rate rises linearly.
	Ramp int `json:"ramp"`
	// From DecayStart to DecayEnd the rate falls geometrically, to DecayFloor times Rate. If DecayEnd is 0, Resolved
	// takes the last 40% of Steps.
	DecayStart int     `json:"decay_start" help:"the rate falls geometrically after step N (default: 60% of --steps)"`
	DecayEnd   int     `json:"decay_end" help:"it stops falling at step N (default: --steps)"`
	DecayFloor float64 `json:"decay_floor" default:"0.05" help:"the fraction of the rate that is left then; 1 is no decay"`

	// Beta is the penalty β of the ACVI methods, with Warmup steps in the first round and Inner in each later one.
	Beta   float64 `json:"beta" default:"0.01"`
	Warmup int     `json:"warmup" default:"20"`
	Inner  int     `json:"inner" default:"20"`
	// Under sparse and spectral sets, PI-ACVI's β rises from BetaStart to BetaEnd until step ScheduleSteps, where pruning
	// ends too. Resolved derives those that are 0, from Beta and Steps.
	BetaStart     float64 `json:"beta_start"`
	BetaEnd       float64 `json:"beta_end"`
	ScheduleSteps int     `json:"schedule_steps"`
	// ProjectEvery is the number of steps between GDA's projections; 0 means 1.
	ProjectEvery int `json:"project_every"`
	// Pruning begins after step PruneStart, and comes every PruneEvery steps; 0 means 20. Resolved derives PruneStart
	// if ScheduleSteps is 0 too.
	PruneStart int `json:"prune_start"`
	PruneEvery int `json:"prune_every"`
	// These are Mu, Decay, Rounds and MaxSlope of optim.IACVI.
	BarrierMu     float64 `json:"barrier_mu"`
	BarrierDecay  float64 `json:"barrier_decay"`
	BarrierRounds int     `json:"barrier_rounds"`
	BarrierSlope  float64 `json:"barrier_slope"`
	// These are K and Alpha of optim.Lookahead.
	LookaheadSteps int     `json:"lookahead_steps"`
	LookaheadAlpha float64 `json:"lookahead_alpha"`
}

// tag names the network in files of constraints, and keys its random streams.
const tag = "model"

var builtIn = map[string]func(side, channels, classes int) *models.Network{"lenet300": models.LeNet300, "lenet5": models.LeNet5}

// Models lists the built-in values of Config.Model.
func Models() []string { return slices.Sorted(maps.Keys(builtIn)) }

// Methods lists the values of Config.Method. "prune" needs a sparse set, and "spectral-norm" a spectral one.
func Methods() []string { return method.Names() }

// Presets lists the names that Preset knows.
func Presets() []string { return []string{"default"} }

// Preset returns a recipe by name. "default" may improve from release to release.
func Preset(name string) (Config, error) {
	if err := setting.OneOf("preset", name, Presets()...); err != nil {
		return Config{}, err
	}
	return setting.Preset[Config](name), nil
}

// Validate returns an error that names the first setting that is out of range.
func (c Config) Validate() error {
	return cmp.Or(c.checkModel(), method.Check(c.Method, c.Set), setting.Check(c), c.rates().Check())
}

var tuning = method.Tuning{Sparse: [2]float64{0.01, 1}, Spectral: [2]float64{1, 10}, Prune: [2]int{20, 60}}

// Resolved fills in the schedules of the rate and the method, from Steps and Set. A trainer does this itself, but only
// a resolved Config keeps its schedules when Steps is raised for a resumed run. If Steps is 0, they are the preset's.
func (c Config) Resolved() Config {
	steps := c.Steps
	c.Steps = cmp.Or(steps, setting.Preset[Config]("default").Steps)
	if c.DecayEnd == 0 {
		c.DecayStart = cmp.Or(c.DecayStart, c.Steps*3/5)
		c.DecayEnd = max(c.Steps, c.DecayStart+1)
	}
	if len(c.Set.Spectral) > 0 {
		c.LogitScale = cmp.Or(c.LogitScale, 3)
	}
	c.LogitScale = cmp.Or(c.LogitScale, 1)
	c = method.Resolve(c, tuning, c.Set)
	c.Steps = steps
	return c
}

func (c Config) rates() training.Rates {
	return training.Rates{Ramp: c.Ramp, DecayStart: c.DecayStart, DecayEnd: c.DecayEnd, DecayFloor: c.DecayFloor}
}
