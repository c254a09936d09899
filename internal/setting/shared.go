package setting

import "reflect"

// shared declares the settings that the Config of every task has, by key.
var shared = map[string]reflect.StructTag{
	"method": `group:"Run" help:"how the constraints are kept"`,
	"steps":  `group:"Run" check:"[0,1e9]" is:"resumable" help:"stop after N steps in all"`,
	"seed":   `group:"Run" help:"decides the start, the batch order and all else that is random"`,

	"edition": `group:"Run" default:"2" check:"[0,2]" help:"of the rules by which networks and sets are read; 1 repeats a run of an earlier release"`,

	"optimizer":   `group:"Optimizer" default:"adam" check:"adam|plain" help:"adam, or plain for gradient steps"`,
	"precision":   `group:"Optimizer" paper:"float32" check:"auto|float32|tf32|bf16|fp16|" help:"of the products in training: float32, tf32, bf16, fp16, or auto for the fastest that is as good"`,
	"beta1":       `group:"Optimizer" check:"[0,1)" help:"Adam's decay of the gradient's mean"`,
	"beta2":       `group:"Optimizer" check:"(0,1)" help:"Adam's decay of the gradient's square"`,
	"ramp":        `group:"Optimizer" check:"[0,1e9]" help:"raise the rates linearly over the first N steps"`,
	"decay_start": `group:"Optimizer" check:"[0,1e9]" help:"the rates fall geometrically after step N"`,
	"decay_end":   `group:"Optimizer" check:"[0,1e9]" help:"they stop falling at step N; 0 is no decay"`,
	"decay_floor": `group:"Optimizer" check:"(0,1]" help:"the fraction of the rates that is left then"`,

	"beta":   `group:"Method" methods:"pi-acvi i-acvi" check:"(0,1e6]" help:"ACVI's penalty β"`,
	"warmup": `group:"Method" methods:"pi-acvi i-acvi" check:"[1,1e9]" help:"ℓ₀, the steps in the first ACVI round"`,
	"inner":  `group:"Method" methods:"pi-acvi i-acvi" check:"[1,1e9]" help:"ℓ₊, the steps in each later round"`,

	"beta_start":     `group:"Method" methods:"pi-acvi" check:"[0,1e6]" help:"the first β of a rising schedule (default: from --beta, for sparse and spectral sets)"`,
	"beta_end":       `group:"Method" methods:"pi-acvi" check:"[0,1e6]" help:"its last β (default: likewise)"`,
	"schedule_steps": `group:"Method" methods:"pi-acvi prune" check:"[0,1e9]" help:"β rises, or pruning goes on, until step N, which fixes the support (default: 60% or 75% of --steps)"`,
	"project_every":  `group:"Method" methods:"gda" arg:"K" check:"[0,1e9]" help:"GDA projects once in K steps (default 1)"`,
	"prune_start":    `group:"Method" methods:"prune" check:"[0,1e9]" help:"pruning begins after step N (default: 20% of --steps, unless --schedule-steps is given)"`,
	"prune_every":    `group:"Method" methods:"prune" check:"[0,1e9]" help:"the steps between prunings (default: 20, or 5 with the preset sparse)"`,

	"projection": `group:"Constraints" default:"auto" paper:"greedy" check:"auto|greedy|exact" help:"greedy finds a feasible point, exact the nearest; auto is greedy for random rows alone"`,

	"barrier_mu":     `group:"Method" methods:"i-acvi" default:"1e-4" check:"(0,1e6]" help:"the first weight μ of I-ACVI's barrier"`,
	"barrier_decay":  `group:"Method" methods:"i-acvi" default:"0.8" check:"(0,1]" help:"δ, the factor from one μ to the next"`,
	"barrier_rounds": `group:"Method" methods:"i-acvi" default:"10" check:"[1,1e9]" help:"K, the rounds at each μ"`,
	"barrier_slope":  `group:"Method" methods:"i-acvi" default:"1" check:"(0,1e6]" help:"the slope at which the barrier turns linear"`,

	"lookahead_steps": `group:"Method" methods:"lookahead" default:"5" check:"[1,1e9]" help:"steps between Lookahead's moves back"`,
	"lookahead_alpha": `group:"Method" methods:"lookahead" default:"0.5" check:"(0,1]" help:"the share of those steps that Lookahead keeps"`,
}
