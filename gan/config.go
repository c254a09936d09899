package gan

import (
	"cmp"
	"slices"

	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/setting"
	"github.com/acvi-project/acvi/projection"
	"github.com/acvi-project/acvi/training"
)

// Config is everything that decides the weights of a run, apart from its data. Start from a Preset.
// Fields without a comment are those of training.Settings. The tags of the others declare their flags, help and checks.
type Config struct {
	Method string `json:"method" yaml:"method"`
	Steps  int    `json:"steps" yaml:"steps"`
	Seed   uint64 `json:"seed" yaml:"seed"`

	// Arch is the kind of the built-in networks: "dcgan", or "resnet" for models.ResNet.
	Arch string `json:"arch" yaml:"arch" group:"Networks" check:"dcgan|resnet" help:"the built-in networks: dcgan, or resnet in the style of SNGAN, which brings its own preset"`
	// Side is the side that the images must have; 0 takes theirs. See ImageShape.
	Side int `json:"side" yaml:"side" group:"Networks" check:"[0,1024]" help:"resize the images to N×N: 28, 32, 64 or 128 (default: 28, or 32 for larger ones, or that of the given models)"`
	// Conditional tells both networks the class of each image.
	Conditional bool `json:"conditional" yaml:"conditional" group:"Networks" help:"learn to draw a chosen class, against a projection discriminator"`
	// Clusters, unless it is 0, makes the run conditional on so many clusters of the images, which need no labels.
	Clusters int `json:"clusters,omitempty" yaml:"clusters,omitempty" group:"Networks" check:"[0,1000]" help:"sort the images into N clusters, and learn to draw each: sharper samples, without labels"`
	// GeneratorModel names an ONNX file whose network, with its weights, replaces the built-in generator.
	GeneratorModel string `json:"generator_model,omitempty" yaml:"generator_model,omitempty" group:"Networks" arg:"FILE" is:"path model" help:"train this generator from torch.onnx.export, starting from its weights"`
	// DiscriminatorModel does so for the discriminator. A final sigmoid is folded into the loss.
	DiscriminatorModel string `json:"discriminator_model,omitempty" yaml:"discriminator_model,omitempty" group:"Networks" arg:"FILE" is:"path model" help:"and this discriminator; a final sigmoid is folded into the loss"`
	// Networks replaces the built-in networks by some written in Go.
	Networks Networks `json:"-" yaml:"-"`
	// Loss is "logistic", "hinge" or "wasserstein". The last needs constraints that bound the discriminator's slope.
	Loss string `json:"loss" yaml:"loss" group:"Networks" check:"logistic|hinge|wasserstein" help:"logistic, hinge, or wasserstein, which needs a spectral set or a box on the discriminator"`
	// DSteps is the number of the discriminator's steps, each on a batch of its own, to one of the generator's.
	DSteps int `json:"d_steps" yaml:"d_steps" group:"Networks" check:"[1,100]" help:"steps of the discriminator to one of the generator"`
	// Augment changes the images that the discriminator sees: "all", "none", or a list from "colour,flip,shift,cutout".
	Augment string `json:"augment" yaml:"augment" group:"Networks" arg:"LIST" bare:"all" help:"change what the discriminator sees, for small data sets: all (the flag alone), or some of colour,flip,shift,cutout"`
	// Width is the number of channels in the discriminator's first layer; all layers grow with it.
	Width int `json:"width" yaml:"width" group:"Networks" check:"[1,256]" help:"channels in the discriminator's first layer; all layers grow with it"`
	Batch int `json:"batch" yaml:"batch" group:"Networks" help:"real images a step, and as many generated ones"`
	// Init is "pytorch" for PyTorch's default start, or "normal".
	Init string `json:"init" yaml:"init" group:"Networks" check:"pytorch|normal" help:"the starting weights: pytorch or normal"`
	// InitDeviation is the standard deviation of the convolution weights when Init is "normal".
	InitDeviation float64 `json:"init_deviation" yaml:"init_deviation" group:"Networks" check:"(0,10]" help:"standard deviation of the weights under --init normal"`
	// SharedPass lets both updates of a step use one generated batch. EG always does.
	SharedPass bool `json:"shared_pass" yaml:"shared_pass" group:"Networks" help:"let both updates of a step use one generated batch; =false turns it off"`

	Optimizer string           `json:"optimizer" yaml:"optimizer"`
	Precision device.Precision `json:"precision,omitempty" yaml:"precision,omitempty"`
	// RateG is the generator's learning rate.
	RateG float64 `json:"rate_g" yaml:"rate_g" group:"Optimizer" check:"(0,1e3]" help:"learning rate of the generator"`
	// RateD is the discriminator's learning rate.
	RateD      float64 `json:"rate_d" yaml:"rate_d" group:"Optimizer" check:"(0,1e3]" help:"learning rate of the discriminator"`
	Beta1      float64 `json:"beta1" yaml:"beta1"`
	Beta2      float64 `json:"beta2" yaml:"beta2"`
	Ramp       int     `json:"ramp" yaml:"ramp"`
	DecayStart int     `json:"decay_start" yaml:"decay_start"`
	DecayEnd   int     `json:"decay_end" yaml:"decay_end"`
	DecayFloor float64 `json:"decay_floor" yaml:"decay_floor"`

	Beta           float64 `json:"beta" yaml:"beta"`
	Warmup         int     `json:"warmup" yaml:"warmup"`
	Inner          int     `json:"inner" yaml:"inner"`
	BetaStart      float64 `json:"beta_start,omitempty" yaml:"beta_start,omitempty"`
	BetaEnd        float64 `json:"beta_end,omitempty" yaml:"beta_end,omitempty"`
	ScheduleSteps  int     `json:"schedule_steps,omitempty" yaml:"schedule_steps,omitempty"`
	ProjectEvery   int     `json:"project_every,omitempty" yaml:"project_every,omitempty"`
	PruneStart     int     `json:"prune_start,omitempty" yaml:"prune_start,omitempty"`
	PruneEvery     int     `json:"prune_every,omitempty" yaml:"prune_every,omitempty"`
	BarrierMu      float64 `json:"barrier_mu" yaml:"barrier_mu"`
	BarrierDecay   float64 `json:"barrier_decay" yaml:"barrier_decay"`
	BarrierRounds  int     `json:"barrier_rounds" yaml:"barrier_rounds"`
	BarrierSlope   float64 `json:"barrier_slope" yaml:"barrier_slope"`
	LookaheadSteps int     `json:"lookahead_steps" yaml:"lookahead_steps"`
	LookaheadAlpha float64 `json:"lookahead_alpha" yaml:"lookahead_alpha"`

	// Average is about how many of the last steps the delivered generator averages over; 0 delivers the last weights.
	Average int `json:"average" yaml:"average" group:"Networks" check:"[0,1e9]" help:"deliver the generator's average over about the last N steps; 0 is off"`
	// FitSamples is the number of inputs that fit the delivered batch-norm statistics, rounded up to hundreds.
	FitSamples int `json:"fit_samples" yaml:"fit_samples" group:"Networks" check:"[1,1e5]" help:"inputs that fit the delivered batch-norm statistics"`

	RandomRows      int    `json:"random_rows" yaml:"random_rows" help:"random inequalities a network, beside other constraints; the default yields to sparse and spectral sets"`
	ConstraintsFile string `json:"constraints_file,omitempty" yaml:"constraints_file,omitempty" help:"safetensors with G.A, G.b, D.A and D.b, beside any other constraints"`
	// Generator holds further constraints on the generator.
	Generator projection.Set `json:"generator,omitzero" yaml:"generator,omitempty" group:"Constraints" arg:"SET" help:"further constraints on the generator, such as '{boxes: [{lower: -1, upper: 1}]}'"`
	// Discriminator holds further constraints on the discriminator.
	Discriminator projection.Set `json:"discriminator,omitzero" yaml:"discriminator,omitempty" group:"Constraints" arg:"SET" help:"further constraints on the discriminator"`
	Projection    string         `json:"projection" yaml:"projection"`

	training.Common `yaml:",inline"`
}

// withReleasedDefaults gives the settings that the first release lacked, where they are not set, the values that it had.
func (c Config) withReleasedDefaults() Config {
	c.Arch, c.Loss, c.DSteps = cmp.Or(c.Arch, "dcgan"), cmp.Or(c.Loss, "logistic"), cmp.Or(c.DSteps, 1)
	return c
}

// Methods lists the values of Config.Method that need no particular set. Beside them, "prune" needs a sparse one, and
// "spectral-norm" a spectral one.
func Methods() []string { return slices.Clip(training.Methods()[:6]) }

// Resolved fills in the schedule that sparse and spectral sets need. Such sets cannot share a layer
// with random rows, so it also drops the presets' 100 of those, which a trainer's notes then say. A trainer resolves
// its Config itself, but only a resolved one keeps its schedule when Steps is raised for a resumed run.
func (c Config) Resolved() Config {
	if c.RandomRows == presetRows && len(c.Generator.Sparse)+len(c.Generator.Spectral)+len(c.Discriminator.Sparse)+len(c.Discriminator.Spectral) > 0 {
		c.RandomRows = 0
	}
	s := c.settings().Resolved(c.Generator, c.Discriminator)
	if c.Method == "prune" && c.ScheduleSteps == 0 { // a GAN is best pruned for longer
		steps := cmp.Or(c.Steps, training.Defaults().Steps)
		s.ScheduleSteps = steps - steps/4
	}
	c.BetaStart, c.BetaEnd, c.ScheduleSteps, c.PruneStart = s.BetaStart, s.BetaEnd, s.ScheduleSteps, s.PruneStart
	c.Common = s.Common
	return c
}

// Validate returns an error that names the first setting that is out of range.
func (c Config) Validate() error {
	if err := c.settings().Validate(c.Generator, c.Discriminator); err != nil {
		return err
	}
	if err := setting.Check(c.withReleasedDefaults()); err != nil {
		return err
	}
	if c.Conditional && c.Clusters > 0 {
		return fault.Input("a run is conditional on the labels or on clusters, not on both; set clusters to 0")
	}
	if _, err := parseChanges(c.Augment); err != nil {
		return err
	}
	return c.checkSide()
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
