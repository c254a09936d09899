package training

import (
	"cmp"
	"math"

	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/edition"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/setting"
	"github.com/acvi-project/acvi/optim"
	"github.com/acvi-project/acvi/projection"
)

// Settings are those that every task has. Start from Defaults.
//
// Each field's tags declare its key, its flag, its help and its check, for all tasks. The Configs of gan and fit were
// released with the fields below as their own; a new setting goes into Common, which they embed.
type Settings struct {
	// Method is one of Methods.
	Method string `json:"method" group:"Run" help:"how the constraints are kept"`
	// Steps is where Run stops; 0 means never. Only Resolved depends on it, so a resolved run can be extended.
	Steps int `json:"steps" group:"Run" check:"[0,1e9]" is:"resumable" help:"stop after N steps in all"`
	// Seed decides the start, the random constraints, the batch order and the noise, whatever the method.
	Seed uint64 `json:"seed" group:"Run" help:"decides the start, the batch order and all else that is random"`
	// Batch is the number of examples in a step.
	Batch int `json:"batch" group:"Optimizer" check:"[1,4096]" help:"examples a step"`

	// Optimizer is one of optim.Optimizers.
	Optimizer string `json:"optimizer" group:"Optimizer" help:"the inner step"`
	// Precision is that of the products in training. Unset, it is float32, as delivered networks always are.
	Precision device.Precision `json:"precision,omitempty" group:"Optimizer" check:"auto|float32|tf32|bf16|fp16|" help:"of the products in training: float32, tf32, bf16, fp16, or auto for the fastest that is as good"`
	// Beta1 and Beta2 are Adam's decays of the gradient's mean and square.
	Beta1 float64 `json:"beta1" group:"Optimizer" check:"[0,1)" help:"Adam's decay of the gradient's mean"`
	Beta2 float64 `json:"beta2" group:"Optimizer" check:"(0,1)" help:"Adam's decay of the gradient's square"`
	// The rates rise linearly over Ramp steps. From DecayStart to DecayEnd they fall geometrically, to DecayFloor times
	// their size. A DecayEnd of 0 is no fall.
	Ramp       int     `json:"ramp" group:"Optimizer" check:"[0,1e9]" help:"raise the rates linearly over the first N steps"`
	DecayStart int     `json:"decay_start" group:"Optimizer" check:"[0,1e9]" help:"the rates fall geometrically after step N"`
	DecayEnd   int     `json:"decay_end" group:"Optimizer" check:"[0,1e9]" help:"they stop falling at step N; 0 is no decay"`
	DecayFloor float64 `json:"decay_floor" group:"Optimizer" check:"(0,1]" help:"the fraction of the rates that is left then"`

	// Beta is the penalty β of the ACVI methods, with Warmup steps in the first round and Inner in each later one.
	Beta   float64 `json:"beta" group:"Method" methods:"pi-acvi i-acvi" check:"(0,1e6]" help:"ACVI's penalty β"`
	Warmup int     `json:"warmup" group:"Method" methods:"pi-acvi i-acvi" check:"[1,1e9]" help:"ℓ₀, the steps in the first ACVI round"`
	Inner  int     `json:"inner" group:"Method" methods:"pi-acvi i-acvi" check:"[1,1e9]" help:"ℓ₊, the steps in each later round"`
	// Under sets on layers, PI-ACVI's β rises from BetaStart to BetaEnd until step ScheduleSteps, where pruning ends too,
	// and a sparse support is fixed. Resolved derives those that are 0, from Beta and Steps.
	BetaStart     float64 `json:"beta_start" group:"Method" methods:"pi-acvi" check:"[0,1e6]" help:"the first β of a rising schedule (default: from --beta, for sparse and spectral sets)"`
	BetaEnd       float64 `json:"beta_end" group:"Method" methods:"pi-acvi" check:"[0,1e6]" help:"its last β (default: likewise)"`
	ScheduleSteps int     `json:"schedule_steps" group:"Method" methods:"pi-acvi prune" check:"[0,1e9]" help:"β rises, or pruning goes on, until step N, which fixes the support (default: 60% or 75% of --steps)"`
	// ProjectEvery is Every of optim.GDA.
	ProjectEvery int `json:"project_every" group:"Method" methods:"gda" arg:"K" check:"[0,1e9]" help:"GDA projects once in K steps (default 1)"`
	// These are Begin and Every of optim.Prune. Resolved derives PruneStart if ScheduleSteps is 0 too.
	PruneStart int `json:"prune_start" group:"Method" methods:"prune" check:"[0,1e9]" help:"pruning begins after step N (default: 20% of --steps, unless --schedule-steps is given)"`
	PruneEvery int `json:"prune_every" group:"Method" methods:"prune" check:"[0,1e9]" help:"the steps between prunings (default: 20, or 5 with the preset sparse)"`
	// These are Mu, Decay, Rounds and MaxSlope of optim.IACVI.
	BarrierMu     float64 `json:"barrier_mu" group:"Method" methods:"i-acvi" check:"(0,1e6]" help:"the first weight μ of I-ACVI's barrier"`
	BarrierDecay  float64 `json:"barrier_decay" group:"Method" methods:"i-acvi" check:"(0,1]" help:"δ, the factor from one μ to the next"`
	BarrierRounds int     `json:"barrier_rounds" group:"Method" methods:"i-acvi" check:"[1,1e9]" help:"K, the rounds at each μ"`
	BarrierSlope  float64 `json:"barrier_slope" group:"Method" methods:"i-acvi" check:"(0,1e6]" help:"the slope at which the barrier turns linear"`
	// These are K and Alpha of optim.Lookahead.
	LookaheadSteps int     `json:"lookahead_steps" group:"Method" methods:"lookahead" check:"[1,1e9]" help:"steps between Lookahead's moves back"`
	LookaheadAlpha float64 `json:"lookahead_alpha" group:"Method" methods:"lookahead" check:"(0,1]" help:"the share of those steps that Lookahead keeps"`

	// RandomRows is the number of random linear inequalities on each network, beside its own constraints.
	RandomRows int `json:"random_rows" group:"Constraints" check:"[0,4096]" help:"random inequalities, beside any other constraints"`
	// ConstraintsFile names a safetensors file with further linear constraints under the players' names, as exported.
	ConstraintsFile string `json:"constraints_file" group:"Constraints" arg:"FILE" is:"path resumable" help:"safetensors with linear constraints, as exported"`
	// Projection is "greedy", which finds a feasible point, "exact", which finds the nearest, or "auto", which is greedy
	// only where random rows are the only inequalities.
	Projection string `json:"projection" group:"Constraints" check:"auto|greedy|exact" help:"greedy finds a feasible point, exact the nearest; auto is greedy for random rows alone"`

	Common
}

// Common is the part of Settings that the Config of a task embeds. Zero values change nothing.
type Common struct {
	// Edition numbers the rules by which networks and sets are read. 0 is the latest; docs/training.md lists them.
	Edition int `json:"edition,omitempty" yaml:"edition" group:"Run" check:"[0,2]" help:"of the rules by which networks and sets are read; 1 repeats a run of an earlier release"`
}

// Defaults returns PI-ACVI with Adam, for 2,000 steps of 100 examples. They may improve from release to release.
func Defaults() Settings {
	return Settings{
		Method: "pi-acvi", Steps: assumedSteps, Batch: 100, Projection: "auto", Common: Common{Edition: edition.Latest},
		Optimizer: "adam", Beta1: 0.9, Beta2: 0.999, DecayFloor: 0.05,
		Beta: defaultBeta, Warmup: 20, Inner: 20,
		BarrierMu: 1e-4, BarrierDecay: 0.8, BarrierRounds: 10, BarrierSlope: 1, LookaheadSteps: 5, LookaheadAlpha: 0.5,
	}
}

// Validate returns an error that names the first setting that is out of range, or that does not suit the players' sets.
func (s Settings) Validate(sets ...projection.Set) error {
	err := cmp.Or(s.checkMethod(sets), setting.Check(s), setting.OneOf("optimizer", s.Optimizer, optim.Optimizers()...))
	if err == nil && s.DecayEnd != 0 && s.DecayEnd <= s.DecayStart {
		return fault.Input("decay_end is %d, but must come after decay_start, %d, or be 0", s.DecayEnd, s.DecayStart)
	}
	return err
}

// rateFactor scales the rates in a step, counted from 1.
func (s *Settings) rateFactor(step int) float64 {
	factor := 1.0
	if step < s.Ramp {
		factor = float64(step) / float64(s.Ramp)
	}
	if s.DecayEnd != 0 && step > s.DecayStart {
		factor *= math.Pow(s.DecayFloor, min(float64(step-s.DecayStart)/float64(s.DecayEnd-s.DecayStart), 1))
	}
	return factor
}

// averageWeight is the newest iterate's weight in an average over so many steps. The horizon grows to that by a tenth
// of a step each step, so the untrained start is soon forgotten.
func averageWeight(step, horizon int) float64 {
	if horizon == 0 {
		return 0
	}
	return 1 / min(1+float64(step-1)/10, float64(horizon))
}
