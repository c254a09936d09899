package training

import (
	"cmp"
	"slices"

	"github.com/acvi-project/acvi/internal/edition"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/feasible"
	"github.com/acvi-project/acvi/internal/setspec"
	"github.com/acvi-project/acvi/internal/setting"
	"github.com/acvi-project/acvi/nn"
	"github.com/acvi-project/acvi/optim"
	"github.com/acvi-project/acvi/projection"
)

// Methods lists the values of Settings.Method. "prune" needs a sparse set, and "spectral-norm" a spectral one.
func Methods() []string {
	return []string{"pi-acvi", "gda", "eg", "i-acvi", "ogda", "lookahead", "prune", "spectral-norm"}
}

const (
	assumedSteps = 2000 // of a run that has no limit in steps
	defaultBeta  = 0.01 // for which optim.Recommended has its schedules
)

// classOf is the highest class among some sets.
func classOf(sets ...projection.Set) (highest feasible.Class) {
	for _, set := range sets {
		class, _ := feasible.ClassOf(set)
		highest = max(highest, class)
	}
	return highest
}

func isSpectral(set projection.Set) bool { return len(set.Spectral) > 0 }

func (s *Settings) checkMethod(sets []projection.Set) error {
	switch {
	case s.Method == "prune" && classOf(sets...) != feasible.Structured:
		return fault.Input("method prune needs a sparse set, such as {sparse: [{density: 0.05}]}; add one, or choose another method")
	case s.Method == "spectral-norm" && !slices.ContainsFunc(sets, isSpectral):
		return fault.Input("method spectral-norm needs a spectral set, such as {spectral: [{radius: 1}]}; add one, or choose another method")
	case s.Method == "i-acvi" && classOf(sets...) != feasible.Plain:
		return fault.Input("method i-acvi has no barrier for sparse or spectral sets; choose pi-acvi")
	}
	return setting.OneOf("method", s.Method, Methods()...)
}

// Resolved fills in what the settings leave out of the method's schedule, given the sets of all players. PI-ACVI's is
// that of optim.Recommended, in proportion to Beta. A trainer does this itself, but only resolved settings keep their
// schedule when Steps is raised.
func (s Settings) Resolved(sets ...projection.Set) Settings {
	steps, scheduled := cmp.Or(s.Steps, assumedSteps), s.BetaStart != 0 || s.BetaEnd != 0
	s.Edition = cmp.Or(s.Edition, edition.Latest)
	first, last := s.Beta, s.Beta
	if classOf(sets...) != feasible.Plain {
		hardest := slices.MaxFunc(sets, func(a, b projection.Set) int { return int(classOf(a) - classOf(b)) })
		tuned, _ := optim.Recommended(hardest, steps)
		first, last, scheduled = tuned.Beta*(s.Beta/defaultBeta), tuned.FinalBeta*(s.Beta/defaultBeta), true
	}
	switch {
	case s.Method == "pi-acvi" && scheduled:
		s.BetaStart, s.BetaEnd, s.ScheduleSteps = cmp.Or(s.BetaStart, first), cmp.Or(s.BetaEnd, last), cmp.Or(s.ScheduleSteps, steps-steps/5*2)
	case s.Method == "prune" && s.ScheduleSteps == 0:
		s.PruneStart, s.ScheduleSteps = cmp.Or(s.PruneStart, steps/5), steps-int(int64(steps)*2/5)
	}
	return s
}

// method returns that of one player. Where only its rivals have sets on layers, it gets no schedule. Pruning and
// normalisation leave a player without their sets to GDA.
func (p *Problem) method(player *Player) optim.Method {
	s, own := p.Settings, classOf(player.Constraints)
	onLayers := func(other Player) bool { return classOf(other.Constraints) != feasible.Plain }
	begin, end := player.Turns*s.PruneStart, player.Turns*s.ScheduleSteps // a solver counts its own updates
	switch {
	case s.Method == "pi-acvi" && s.BetaEnd != 0 && (own != feasible.Plain || !slices.ContainsFunc(p.Players, onLayers)):
		return optim.PIACVI{Beta: s.BetaStart, FinalBeta: s.BetaEnd, Rise: end, Warmup: s.Warmup, Inner: s.Inner}
	case s.Method == "pi-acvi":
		return optim.PIACVI{Beta: s.Beta, Warmup: s.Warmup, Inner: s.Inner}
	case s.Method == "i-acvi":
		return optim.IACVI{
			Beta: s.Beta, Warmup: s.Warmup, Inner: s.Inner,
			Mu: s.BarrierMu, Decay: s.BarrierDecay, Rounds: s.BarrierRounds, MaxSlope: s.BarrierSlope,
		}
	case s.Method == "gda":
		return optim.GDA{Every: s.ProjectEvery}
	case s.Method == "eg":
		return optim.EG{}
	case s.Method == "ogda":
		return optim.OGDA{}
	case s.Method == "lookahead":
		return optim.Lookahead{K: s.LookaheadSteps, Alpha: s.LookaheadAlpha}
	case s.Method == "prune" && own == feasible.Structured:
		return optim.Prune{Begin: begin, End: end, Every: s.PruneEvery}
	case s.Method == "spectral-norm" && isSpectral(player.Constraints):
		return optim.SpectralNorm{}
	}
	return optim.GDA{}
}

// newSolver returns a solver of a method under all of a player's constraints, at work on a model.
func (p *Problem) newSolver(player *Player, model *nn.Model, method optim.Method, settings optim.Settings) (solver *optim.Solver, err error) {
	s := p.Settings
	var names []string
	for _, other := range slices.Backward(p.Players) {
		names = append(names, other.Name)
	}
	settings.Stream, settings.Edition = nn.NewStream(s.Seed, "constraints "+player.Name), s.Edition
	if settings.Constraints, err = setspec.Gather(player.Constraints, s.Projection, s.RandomRows, s.ConstraintsFile, player.Name, names); err != nil {
		return nil, err
	}
	solver = optim.New(method, settings)
	return solver, player.blame("constraints", solver.Init(model.Parameters()))
}
