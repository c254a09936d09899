// Package optim trains gorgonia models, and those of package nn, under hard constraints, with the ACVI family
// (Chavdarova, Yang, Pagliardini and Jordan, ICLR 2024) or with its usual rivals. A Solver takes the place of gorgonia's
// Adam; in a game, each player has its own. Start from
//
//	solver := optim.New(optim.Recommended(constraints, steps))
//
// Below, F is the gradient of the player's loss, Π the projection on the constraints, and γ the rate. A step "along"
// a vector is the Optimizer's step for that gradient: Adam's by default, or γ times it with Plain.
package optim

import (
	"cmp"
	"errors"
	"math"
	"reflect"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/internal/edition"
	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/feasible"
	"github.com/acvi-project/acvi/nn"
)

// Solver applies a Method to one model: the Parameters of an nn.Model, on its device, or the weights of an ordinary
// gorgonia graph, in float32 or float64. It is not safe for concurrent use.
type Solver struct {
	method   Method
	settings Settings

	parameters parameters
	player     *Player
	rule       Rule
	result     Vector // see spare
}

var _ gorgonia.Solver = (*Solver)(nil)

// ErrNotFinite is wrapped by the errors for weights that have become NaN or infinite.
var ErrNotFinite = engine.ErrNotFinite

var (
	errNoSolver = fault.Input("there is no solver; make one with optim.New")
	errNoModel  = errors.New("the solver has no model yet; call Init or Step first")
)

// Explain adds the fix to the failure of a projection. A solver's own errors have it. But a step on an nn.Model does not
// wait for the device, so its failure may come from the next read of a Program. Other errors pass through.
func Explain(err error) error { return feasible.Explain(err) }

// New returns a solver. Mistakes in its arguments are reported by Init, or by the first Step.
func New(method Method, settings Settings) *Solver {
	settings.Rate = cmp.Or(settings.Rate, 1e-3)
	if isNil(settings.Optimizer) {
		if settings.Optimizer = settings.Adam; settings.Plain {
			settings.Optimizer = Plain{}
		}
	}
	return &Solver{method: method, settings: settings}
}

func isNil[T any](v T) bool {
	value := reflect.ValueOf(v)
	return !value.IsValid() || value.Kind() == reflect.Pointer && value.IsNil()
}

// Init ties the solver to a model whose weights have their first values, and forgets any earlier state. It checks the
// settings, and that some point meets the constraints. Calling it is optional: the first Step does.
func (s *Solver) Init(model []gorgonia.ValueGrad) error {
	if s == nil {
		return errNoSolver
	}
	s.player, s.result = nil, Vector{}
	if isNil(s.method) {
		return fault.Input("the solver has no method; pass one to New, such as that of optim.Recommended")
	}
	stepper, err := s.settings.Optimizer.stepper()
	if err = errors.Join(err, s.checkSchedule()); err != nil {
		return err
	}
	if s.parameters, err = parametersOf(model); err != nil {
		return err
	}
	device, x, gradient, layout := s.parameters.flat()
	p := &Player{device: device, settings: &s.settings, stepper: stepper, passes: int64(s.Passes()), sum: device.Alloc64(1)}
	p.x, p.gradient = Vector{x, p, true}, Vector{gradient, p, false}
	p.kept = []keptVector{{"x", p.x}}
	if n, is := s.parameters.(*network); is {
		if p.kept = append(p.kept, n.kept()...); s.followsGraph() {
			n.trace(layout)
		}
	}
	p.set, err = feasible.Compile(device, s.settings.Constraints, layout, cmp.Or(s.settings.Stream, nn.NewStream(0, "constraints")))
	if err != nil {
		return err
	}
	if s.rule, err = s.method.Start(p); err != nil {
		return err
	}
	if s.rule.Update == nil {
		return fault.Input("the rule of method %q has no Update", s.method.Name())
	}
	if s.settings.Average > 0 {
		p.average = p.KeepWeights("average")
	}
	if p.err != nil {
		return p.err
	}
	if err := device.Sync(); err != nil {
		return err
	}
	s.player = p
	return nil
}

// followsGraph reports whether the solver has sets that act on the layers of a graph.
func (s *Solver) followsGraph() bool {
	class, _ := feasible.ClassOf(s.settings.Constraints)
	return s.settings.Edition != edition.First && class != feasible.Plain
}

func (s *Solver) ready() error {
	switch {
	case s == nil:
		return errNoSolver
	case s.player == nil:
		return errNoModel
	}
	return s.player.err
}

// attach makes sure that the solver works on this model, as it now stands.
func (s *Solver) attach(model []gorgonia.ValueGrad) error {
	if s == nil || s.player == nil {
		if err := s.Init(model); err != nil {
			return err
		}
	}
	return s.parameters.gather(model)
}

// Step updates the weights from their gradients. Pass the same parameters in the same order each time.
//
// On an ordinary graph it then zeroes the gradients, as gorgonia's solvers do, and a gradient that is not finite is an
// error that changes nothing. On an nn.Model it does not wait for the device: watch the loss. Weights that are not
// finite are never saved or delivered.
func (s *Solver) Step(model []gorgonia.ValueGrad) error {
	if err := s.Update(model); err != nil {
		return err
	}
	if err := s.Finish(); err != nil {
		return err
	}
	_, err := s.player.device.ReadLater(nil, nil) // a GPU replays what lies between two of these as one graph
	return Explain(err)
}

// Update is the first half of Step. When the players of a game take turns, Update each and then Finish each, so that
// none sees the end of another's round early: Lookahead moves the weights there.
func (s *Solver) Update(model []gorgonia.ValueGrad) error {
	if err := s.attach(model); err != nil {
		return err
	}
	if err := s.checkSchedule(); err != nil {
		return err
	}
	p := s.player
	p.calls++
	err := s.rule.Update()
	if rate := p.averageRate(); rate > 0 { // the rule has moved the weights without a Descent
		p.Combine(p.average, 1-rate, p.average, rate, p.x)
	}
	return s.publish(err)
}

// Finish is the second half of Step.
func (s *Solver) Finish() error {
	if err := s.ready(); err != nil || s.rule.Finish == nil {
		return err
	}
	return s.publish(s.rule.Finish())
}

// publish shows the model its new weights, unless the rule has failed.
func (s *Solver) publish(err error) error {
	if err = cmp.Or(err, s.player.err); err == nil {
		err = s.parameters.scatter()
	}
	return Explain(err)
}

// Passes is how many calls to Step, each with a fresh gradient, make one step of the method: 2 for EG, else 1.
func (s *Solver) Passes() int {
	if s != nil && !isNil(s.method) {
		if several, ok := s.method.(interface{ Passes() int }); ok {
			return max(several.Passes(), 1)
		}
	}
	return 1
}

// SetRate changes the step size, for a schedule. It is a setting, not part of the State.
func (s *Solver) SetRate(rate float64) {
	if s != nil {
		s.settings.Rate = rate
	}
}

// SetAverage changes Settings.Average in the same way. It cannot turn averaging on or off.
func (s *Solver) SetAverage(weight float64) {
	if s != nil && s.settings.Average != 0 {
		s.settings.Average = cmp.Or(weight, math.SmallestNonzeroFloat64)
	}
}

func (s *Solver) checkSchedule() error {
	if rate := s.settings.Rate; !(rate >= 0) || math.IsInf(rate, 0) {
		return fault.Input("the rate is %v; give a finite number that is not negative", rate)
	}
	return fraction("the averaging weight", s.settings.Average)
}
