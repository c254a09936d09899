package fit_test

import (
	"slices"
	"testing"

	"github.com/acvi-project/acvi/fit"
	"github.com/acvi-project/acvi/projection"
)

func TestEverySettingChangesTheRun(t *testing.T) {
	type changes map[string]func(c *fit.Config)
	rows := short("gda", projection.Set{})
	rows.RandomRows = 20
	weights := func(c fit.Config) []float32 {
		return must(finish(t, start(t, normalized, c, stripes(30))).State())(t).Tensors["x"]
	}
	for _, run := range []struct {
		config fit.Config
		changes
	}{
		{short("pi-acvi", box), changes{
			"method":      func(c *fit.Config) { c.Method = "gda" },
			"steps":       func(c *fit.Config) { c.Steps++ },
			"seed":        func(c *fit.Config) { c.Seed++ },
			"set":         func(c *fit.Config) { c.Set = projection.Set{} },
			"batch":       func(c *fit.Config) { c.Batch++ },
			"logit_scale": func(c *fit.Config) { c.LogitScale = 2 },
			"optimizer":   func(c *fit.Config) { c.Optimizer = "plain" },
			"rate":        func(c *fit.Config) { c.Rate /= 2 },
			"beta1":       func(c *fit.Config) { c.Beta1 = 0 },
			"beta2":       func(c *fit.Config) { c.Beta2 = 0.5 },
			"ramp":        func(c *fit.Config) { c.Ramp = 0 },
			"decay_start": func(c *fit.Config) { c.DecayStart = 5 },
			"decay_end":   func(c *fit.Config) { c.DecayStart, c.DecayEnd = 18, 25 },
			"decay_floor": func(c *fit.Config) { c.DecayFloor = 1 },
			"beta":        func(c *fit.Config) { c.Beta *= 2 },
			"warmup":      func(c *fit.Config) { c.Warmup++ },
			"inner":       func(c *fit.Config) { c.Inner++ },
		}},
		{short("pi-acvi", sparse), changes{
			"beta":           func(c *fit.Config) { c.Beta *= 2 },
			"beta_start":     func(c *fit.Config) { c.BetaStart = 0.003 },
			"beta_end":       func(c *fit.Config) { c.BetaEnd = 0.5 },
			"schedule_steps": func(c *fit.Config) { c.ScheduleSteps = 10 },
		}},
		{short("pi-acvi", spectral), changes{"logit_scale": func(c *fit.Config) { c.LogitScale = 1 }}},
		{short("prune", sparse), changes{
			"prune_start":    func(c *fit.Config) { c.PruneStart = 1 },
			"prune_every":    func(c *fit.Config) { c.PruneEvery = 5 },
			"schedule_steps": func(c *fit.Config) { c.PruneStart, c.ScheduleSteps = 6, 26 },
		}},
		{rows, changes{
			"random_rows":   func(c *fit.Config) { c.RandomRows = 0 },
			"projection":    func(c *fit.Config) { c.Projection = "exact" },
			"project_every": func(c *fit.Config) { c.ProjectEvery = 7 },
		}},
		{short("i-acvi", box), changes{
			"barrier_mu":     func(c *fit.Config) { c.BarrierMu = 0.1 },
			"barrier_decay":  func(c *fit.Config) { c.BarrierDecay = 0.1 },
			"barrier_rounds": func(c *fit.Config) { c.BarrierRounds = 1 },
			"barrier_slope":  func(c *fit.Config) { c.BarrierSlope = 0.001 },
		}},
		{short("lookahead", box), changes{
			"lookahead_steps": func(c *fit.Config) { c.LookaheadSteps = 2 },
			"lookahead_alpha": func(c *fit.Config) { c.LookaheadAlpha = 0.9 },
		}},
	} {
		usual := weights(run.config)
		if !slices.Equal(weights(run.config), usual) {
			t.Fatalf("two runs of %s differ, with no change", run.config.Method)
		}
		for name, change := range run.changes {
			c := run.config
			change(&c)
			if slices.Equal(weights(c), usual) {
				t.Errorf("%s has no effect on %s", name, c.Method)
			}
		}
	}
}
