package gan

import (
	"cmp"

	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/method"
	"github.com/acvi-project/acvi/internal/setting"
	"github.com/acvi-project/acvi/internal/training"
	"github.com/acvi-project/acvi/projection"
)

// Config is everything that decides the weights of a run, apart from its data. Start from a Preset.
// Each field's tags declare its flag, its help, its check and its value in each preset.
type Config struct {
	// Method is one of Methods.
	Method string `json:"method" yaml:"method" default:"pi-acvi"`
	// Steps is where Run stops; 0 means never. Only Resolved depends on it, so a resolved run can be extended.
	Steps int `json:"steps" yaml:"steps" default:"4000" paper:"2500" quick:"800" best:"12000"`
	// Seed decides the start, the constraints, the batch order and the noise, whatever the method.
	Seed uint64 `json:"seed" yaml:"seed"`
	// Edition numbers the rules by which networks and sets are read. 0 is the latest; docs/formats.md lists them.
	Edition int `json:"edition" yaml:"edition"`

	// Arch is the kind of the built-in networks: "dcgan", or "resnet" for models.ResNet.
	Arch string `json:"arch" yaml:"arch" group:"Networks" default:"dcgan" resnet:"resnet" check:"dcgan|resnet" help:"the built-in networks: dcgan, or resnet in the style of SNGAN, which brings its own preset"`
	// Side is the side that the images must have; 0 takes theirs. See ImageShape.
	Side int `json:"side" yaml:"side" group:"Networks" check:"[0,1024]" help:"resize the images to N×N: 28, 32, 64 or 128 (default: 28, or 32 for larger ones, or that of the given models)"`
	// Conditional tells both networks the class of each image.
	Conditional bool `json:"conditional" yaml:"conditional" group:"Networks" help:"learn to draw a chosen class, against a projection discriminator"`
	// Clusters, unless it is 0, makes the run conditional on so many clusters of the images, which need no labels.
	Clusters int `json:"clusters,omitempty" yaml:"clusters,omitempty" group:"Networks" best:"100" check:"[0,1000]" help:"sort the images into N clusters, and learn to draw each: sharper samples, without labels"`
	// GeneratorModel names an ONNX file whose network, with its weights, replaces the built-in generator.
	GeneratorModel string `json:"generator_model,omitempty" yaml:"generator_model,omitempty" group:"Networks" arg:"FILE" is:"path model" help:"train this generator from torch.onnx.export, starting from its weights"`
	// DiscriminatorModel does so for the discriminator. A final sigmoid is folded into the loss.
	DiscriminatorModel string `json:"discriminator_model,omitempty" yaml:"discriminator_model,omitempty" group:"Networks" arg:"FILE" is:"path model" help:"and this discriminator; a final sigmoid is folded into the loss"`
	// Networks replaces the built-in networks by some written in Go.
	Networks Networks `json:"-" yaml:"-"`
	// Loss is "logistic", "hinge" or "wasserstein". The last needs constraints that bound the discriminator's slope.
	Loss string `json:"loss" yaml:"loss" group:"Networks" default:"logistic" check:"logistic|hinge|wasserstein" help:"logistic, hinge, or wasserstein, which needs a spectral set or a box on the discriminator"`
	// DSteps is the number of the discriminator's steps, each on a batch of its own, to one of the generator's.
	DSteps int `json:"d_steps" yaml:"d_steps" group:"Networks" default:"1" check:"[1,100]" help:"steps of the discriminator to one of the generator"`
	// Augment changes the images that the discriminator sees: "all", "none", or a list from "colour,flip,shift,cutout".
	Augment string `json:"augment" yaml:"augment" group:"Networks" arg:"LIST" default:"none" bare:"all" help:"change what the discriminator sees, for small data sets: all (the flag alone), or some of colour,flip,shift,cutout"`
	// Width is the number of channels in the discriminator's first layer; all layers grow with it.
	Width int `json:"width" yaml:"width" group:"Networks" default:"64" quick:"16" best:"32" check:"[1,256]" help:"channels in the discriminator's first layer; all layers grow with it"`
	// Batch is the number of real images in a step, and of generated ones.
	Batch int `json:"batch" yaml:"batch" group:"Networks" default:"32" paper:"50" quick:"24" check:"[1,4096]" help:"real images a step, and as many generated ones"`
	// Init is "pytorch" for PyTorch's default start, or "normal".
	Init string `json:"init" yaml:"init" group:"Networks" default:"normal" paper:"pytorch" resnet:"pytorch" check:"pytorch|normal" help:"the starting weights: pytorch or normal"`
	// InitDeviation is the standard deviation of the convolution weights when Init is "normal".
	InitDeviation float64 `json:"init_deviation" yaml:"init_deviation" group:"Networks" default:"0.02" check:"(0,10]" help:"standard deviation of the weights under --init normal"`
	// SharedPass lets both updates of a step use one generated batch. EG always does.
	SharedPass bool `json:"shared_pass" yaml:"shared_pass" group:"Networks" default:"true" paper:"false" help:"let both updates of a step use one generated batch; =false turns it off"`

	// Optimizer is "adam", or "plain" for gradient steps.
	Optimizer string `json:"optimizer" yaml:"optimizer"`
	// Precision is that of the networks' products in training. Unset, as the presets but the paper's leave it, it is
	// float32. Samples and scores always are.
	Precision device.Precision `json:"precision,omitempty" yaml:"precision,omitempty"`
	// RateG is the generator's learning rate.
	RateG float64 `json:"rate_g" yaml:"rate_g" group:"Optimizer" default:"2e-3" paper:"1e-3" resnet:"2e-4" sparse:"4e-3" quick:"6e-3" best:"4e-3" check:"(0,1e3]" help:"learning rate of the generator"`
	// RateD is the discriminator's learning rate.
	RateD float64 `json:"rate_d" yaml:"rate_d" group:"Optimizer" default:"5e-4" paper:"1e-3" resnet:"8e-4" sparse:"2e-3" quick:"2e-3" best:"1e-3" check:"(0,1e3]" help:"learning rate of the discriminator"`
	// Beta1 is Adam's decay of the gradient's mean.
	Beta1 float64 `json:"beta1" yaml:"beta1" default:"0.05"`
	// Beta2 is Adam's decay of the gradient's square.
	Beta2 float64 `json:"beta2" yaml:"beta2" default:"0.9" paper:"0.999"`
	// Ramp is the number of first steps over which the rates rise linearly; 0 means none.
	Ramp int `json:"ramp" yaml:"ramp" sparse:"50" quick:"40" best:"100"`
	// DecayStart is the step after which the rates fall geometrically.
	DecayStart int `json:"decay_start" yaml:"decay_start"`
	// DecayEnd is the step at which they stop falling; 0 means no decay.
	DecayEnd int `json:"decay_end" yaml:"decay_end"`
	// DecayFloor is the fraction of the rates that is left from DecayEnd on.
	DecayFloor float64 `json:"decay_floor" yaml:"decay_floor" default:"0.1"`

	// Beta is the penalty β of the ACVI methods.
	Beta float64 `json:"beta" yaml:"beta" default:"0.01" paper:"0.5" quick:"0.001" best:"0.001"`
	// Warmup is ℓ₀, the number of steps in the first ACVI round.
	Warmup int `json:"warmup" yaml:"warmup" default:"20" paper:"500"`
	// Inner is ℓ₊, the number of steps in each later round.
	Inner int `json:"inner" yaml:"inner" default:"20"`
	// BetaStart is the first β of a rising schedule. Resolved derives it from Beta, for sparse and spectral sets.
	BetaStart float64 `json:"beta_start,omitempty" yaml:"beta_start,omitempty"`
	// BetaEnd is its last β, derived likewise.
	BetaEnd float64 `json:"beta_end,omitempty" yaml:"beta_end,omitempty"`
	// ScheduleSteps is where β stops rising or pruning ends, and a sparse support is fixed. Resolved derives it from Steps.
	ScheduleSteps int `json:"schedule_steps,omitempty" yaml:"schedule_steps,omitempty"`
	// ProjectEvery is the number of steps between GDA's projections; 0 means 1.
	ProjectEvery int `json:"project_every,omitempty" yaml:"project_every,omitempty"`
	// PruneStart is the last step before pruning. Resolved derives it if ScheduleSteps is 0 too.
	PruneStart int `json:"prune_start,omitempty" yaml:"prune_start,omitempty"`
	// PruneEvery is the number of steps between prunings; 0 means 20.
	PruneEvery int `json:"prune_every,omitempty" yaml:"prune_every,omitempty" sparse:"5"`
	// BarrierMu is the first weight μ of I-ACVI's barrier.
	BarrierMu float64 `json:"barrier_mu" yaml:"barrier_mu"`
	// BarrierDecay is δ, the factor from one μ to the next.
	BarrierDecay float64 `json:"barrier_decay" yaml:"barrier_decay"`
	// BarrierRounds is K, the number of rounds at each μ.
	BarrierRounds int `json:"barrier_rounds" yaml:"barrier_rounds"`
	// BarrierSlope is the slope at which the barrier turns linear.
	BarrierSlope float64 `json:"barrier_slope" yaml:"barrier_slope"`
	// LookaheadSteps is k, the number of steps between Lookahead's moves back.
	LookaheadSteps int `json:"lookahead_steps" yaml:"lookahead_steps"`
	// LookaheadAlpha is α, the share of those k steps that Lookahead keeps.
	LookaheadAlpha float64 `json:"lookahead_alpha" yaml:"lookahead_alpha"`

	// Average is about how many of the last steps the delivered generator averages over; 0 delivers the last weights.
	Average int `json:"average" yaml:"average" group:"Networks" default:"200" paper:"0" best:"1000" check:"[0,1e9]" help:"deliver the generator's average over about the last N steps; 0 is off"`
	// FitSamples is the number of inputs that fit the delivered batch-norm statistics, rounded up to hundreds.
	FitSamples int `json:"fit_samples" yaml:"fit_samples" group:"Networks" default:"2000" check:"[1,1e5]" help:"inputs that fit the delivered batch-norm statistics"`

	// RandomRows is the number of random linear inequalities on each network. See Resolved.
	RandomRows int `json:"random_rows" yaml:"random_rows" group:"Constraints" default:"100" check:"[0,4096]" help:"random inequalities a network, beside other constraints; the default yields to sparse and spectral sets"`
	// ConstraintsFile names a safetensors file with further constraints: G.A, G.b, D.A and D.b, as exported.
	ConstraintsFile string `json:"constraints_file,omitempty" yaml:"constraints_file,omitempty" group:"Constraints" arg:"FILE" is:"path resumable" help:"safetensors with G.A, G.b, D.A and D.b, beside any other constraints"`
	// Generator holds further constraints on the generator.
	Generator projection.Set `json:"generator,omitzero" yaml:"generator,omitempty" group:"Constraints" arg:"SET" help:"further constraints on the generator, such as '{boxes: [{lower: -1, upper: 1}]}'"`
	// Discriminator holds further constraints on the discriminator.
	Discriminator projection.Set `json:"discriminator,omitzero" yaml:"discriminator,omitempty" group:"Constraints" arg:"SET" help:"further constraints on the discriminator"`
	// Projection is "greedy", which finds a feasible point, "exact", which finds the nearest, or "auto", which is
	// greedy only where random rows are the only inequalities.
	Projection string `json:"projection" yaml:"projection"`
}

const maxSteps = 1_000_000_000

// withReleasedDefaults gives the settings that the first release lacked, where they are not set, the values that it had.
func (c Config) withReleasedDefaults() Config {
	c.Arch, c.Loss, c.DSteps = cmp.Or(c.Arch, "dcgan"), cmp.Or(c.Loss, "logistic"), cmp.Or(c.DSteps, 1)
	return c
}

// tuning takes the default β of 0.01 from 0.0005 to 0.1 under sparse sets, and from 0.01 to 0.1 under spectral ones.
var tuning = method.Tuning{Sparse: [2]float64{0.05, 10}, Spectral: [2]float64{1, 10}, Prune: [2]int{20, 75}}

// Resolved fills in the schedule that sparse and spectral sets need. Such sets cannot share a layer
// with random rows, so it also drops the presets' 100 of those. A trainer does this itself, but only a resolved Config
// keeps its schedule when Steps is raised for a resumed run.
func (c Config) Resolved() Config {
	const presetRows = 100
	if c.RandomRows == presetRows && (method.Binds(c.Generator) || method.Binds(c.Discriminator)) {
		c.RandomRows = 0
	}
	return method.Resolve(c, tuning, c.Generator, c.Discriminator)
}

// Validate returns an error that names the first setting that is out of range.
func (c Config) Validate() error {
	if err := cmp.Or(method.Check(c.Method, c.Generator, c.Discriminator), setting.Check(c.withReleasedDefaults())); err != nil {
		return err
	}
	if c.Conditional && c.Clusters > 0 {
		return fault.Input("a run is conditional on the labels or on clusters, not on both; set clusters to 0")
	}
	if _, err := parseChanges(c.Augment); err != nil {
		return err
	}
	if err := c.checkSide(); err != nil {
		return err
	}
	return c.rates().Check()
}

func (c Config) rates() training.Rates {
	return training.Rates{Ramp: c.Ramp, DecayStart: c.DecayStart, DecayEnd: c.DecayEnd, DecayFloor: c.DecayFloor}
}

// averageWeight is the newest iterate's weight in the average. The horizon grows by a tenth of a step each step,
// up to Average, so the untrained start is soon forgotten.
func (c Config) averageWeight(step int) float64 {
	if c.Average == 0 {
		return 0
	}
	return 1 / min(1+float64(step-1)/10, float64(c.Average))
}
