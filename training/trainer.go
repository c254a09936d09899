package training

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"sync"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/nn"
	"github.com/acvi-project/acvi/optim"
)

// ErrDiverged is wrapped by the errors of a run whose losses or weights are no longer finite.
var ErrDiverged = errors.New("training has diverged")

// Trainer is one problem in training. One goroutine at a time may use it.
type Trainer struct {
	problem Problem // resolved
	device  device.Device
	release func() error

	players []*player
	batch   *Batch
	shared  *nn.Program // computes Batch.Share's nodes
	order   nn.Stream

	progress
}

// player is a Player at work.
type player struct {
	*Player
	method    optim.Method
	solver    *optim.Solver
	gradient  *nn.Program // to its loss, and its model's gradient
	noise     nn.Stream
	delivered *Delivered
}

// New sets up a problem, whose data must not change afterwards. It claims all the device memory of the run, so that a
// shortage shows before training. A nil device is the CPU, on all cores. Close the trainer after use.
func New(p Problem, on device.Device) (*Trainer, error) {
	if err := p.check(); err != nil {
		return nil, err
	}
	if p.Losses == nil || p.Data == nil || p.Data.Len() == 0 {
		return nil, fault.Input("a problem needs Losses, and Data with at least one example, and as many in each of its tensors")
	}
	t := &Trainer{problem: p, order: nn.NewStream(p.Settings.Seed, "order")}
	t.device, t.release = orCPU(on)
	for _, build := range []func() error{t.compile, t.startPlayers, t.feedFirst, t.device.Sync} {
		if err := build(); err != nil {
			_ = t.release() // the first error says more
			return nil, err
		}
	}
	return t, nil
}

// orCPU returns the device, or a new CPU back end for nil, and the function that releases what it made.
func orCPU(d device.Device) (device.Device, func() error) {
	if d != nil {
		return d, func() error { return nil }
	}
	own := device.CPU(0)
	return own, sync.OnceValue(own.Close)
}

// compile makes a program for each player's loss and gradient.
func (t *Trainer) compile() error {
	p, s := &t.problem, &t.problem.Settings
	for i := range p.Players {
		own := &player{Player: &p.Players[i], noise: nn.NewStream(s.Seed, "noise "+p.Players[i].Name)}
		if own.Model == nil {
			own.Model = nn.NewModel(nn.NewStream(s.Seed, "start "+own.Name))
		} else if own.Model.Len() > 0 {
			return fault.Input("the %s's Model is in use; give each player of each trainer an empty one", own.Title)
		}
		t.players = append(t.players, own)
	}
	t.batch = &Batch{Graph: gorgonia.NewGraph(), Size: s.Batch, trainer: t, inputs: map[string]*nn.Node{}}
	losses := p.Losses(t.batch)
	if len(losses) != len(t.players) {
		return fault.Input("the problem has %d players and %d losses; return one for each", len(t.players), len(losses))
	}
	// Each player's program is a branch. They read what is shared from a trunk, which may have no work to do.
	trunk, branches := t.batch.shared, make([][]*nn.Node, len(losses))
	if trunk == nil {
		trunk = []*nn.Node{nn.Scalar(t.batch.Graph, 0)}
	}
	for i, own := range t.players {
		branches[i] = []*nn.Node{own.Model.Gradient(losses[i]), losses[i]}
	}
	programs, err := nn.CompileBranches(t.device, trunk, branches...)
	if err != nil {
		return err
	}
	for i, own := range t.players {
		own.gradient = programs[i+1]
	}
	t.shared = programs[0]
	last := programs[len(programs)-1]
	t.batch.inputs = readBy(last, t.batch.inputs)
	t.batch.noise = slices.DeleteFunc(t.batch.noise, func(n *nn.Node) bool { return nn.Err(n) != nil || !reads(last, n) })
	if s.Precision, err = last.SetPrecision(s.Precision); err != nil {
		return err
	}
	t.losses = make([]float64, len(losses))
	t.watch, err = last.Watch(losses...)
	return err
}

// readBy leaves out the inputs on which no output of a program depends.
func readBy(p *nn.Program, inputs map[string]*nn.Node) map[string]*nn.Node {
	maps.DeleteFunc(inputs, func(_ string, input *nn.Node) bool { return !reads(p, input) })
	return inputs
}

func reads(p *nn.Program, input *nn.Node) bool {
	_, err := p.Buffer(input)
	return err == nil
}

// startPlayers gives each player its solver, and a copy of its network to deliver to.
func (t *Trainer) startPlayers() (err error) {
	p, s := &t.problem, t.problem.Settings
	p.Warnings = slices.Clip(p.Warnings)
	for _, own := range slices.Backward(t.players) {
		if norms := own.Network.Norms(); s.Batch == 1 && len(norms) > 0 {
			p.Warnings = append(p.Warnings, fmt.Sprintf("the %s has batch norm (%q), and a batch of 1 is normalised by its own statistics alone, "+
				"so training learns little that the delivered network can use; raise the batch", own.Title, norms[0].Name))
		}
		settings := optim.Settings{Rate: own.Rate, Average: averageWeight(math.MaxInt, own.Average)}
		if settings.Optimizer, err = optim.NewOptimizer(s.Optimizer, s.Beta1, s.Beta2); err != nil {
			return err
		}
		own.method = p.method(own.Player)
		if own.solver, err = p.newSolver(own.Player, own.Model, own.method, settings); err != nil {
			return err
		}
		if own.delivered, err = p.newDelivered(own.Player, t.device); err != nil {
			return err
		}
		if trained, delivered := tensorsOf(own.Model), tensorsOf(own.delivered.Model); trained != delivered {
			return fault.Input("the %s's losses use the tensors %.300s, and its Network has %.300s; build the losses on that network's Forward",
				own.Title, trained, delivered)
		}
	}
	return nil
}

// Close releases the CPU back end, if New made one.
func (t *Trainer) Close() error { return t.release() }

// Problem returns the problem with its defaults filled in, its schedule and precision resolved, and any further warnings.
// Do not change what it points to.
func (t *Trainer) Problem() Problem { return t.problem }

// Device returns where the trainer works.
func (t *Trainer) Device() device.Device { return t.device }

// Hook is called by Run after each step. An error ends the run.
type Hook func(t *Trainer) error

// Run steps until Settings.Steps. If ctx ends first, it finishes the step and its hooks, and returns ctx's error.
func (t *Trainer) Run(ctx context.Context, hooks ...Hook) error {
	if ctx == nil || slices.ContainsFunc(hooks, func(hook Hook) bool { return hook == nil }) {
		return fault.Input("Run needs a context, and hooks that are not nil")
	}
	for end := t.problem.Settings.Steps; end == 0 || t.steps < end; {
		if err := ctx.Err(); err != nil {
			return cmp.Or(t.Wait(), err)
		}
		if err := t.Step(); err != nil {
			return err
		}
		for _, hook := range hooks {
			if err := hook(t); err != nil {
				return err
			}
		}
	}
	return t.Wait()
}

// Diagnose says how the iterate x of all players stands to the constraints, which the ACVI methods let it break. It
// costs one pass over them.
func (t *Trainer) Diagnose() (optim.Report, error) { return t.measure((*optim.Solver).Measure) }

// DeliveredViolation is the largest distance of any player's delivered weights from a constraint that they break.
func (t *Trainer) DeliveredViolation() (float64, error) {
	report, err := t.measure((*optim.Solver).MeasureFeasible)
	return report.Violation, err
}

func (t *Trainer) measure(of func(*optim.Solver) (optim.Report, error)) (all optim.Report, err error) {
	if err := t.Wait(); err != nil {
		return all, err
	}
	for _, p := range t.players {
		r, err := of(p.solver)
		if err != nil {
			return optim.Report{}, explain(err)
		}
		all = optim.Report{Violation: max(all.Violation, r.Violation), Active: all.Active + r.Active, Residual: math.Hypot(all.Residual, r.Residual)}
	}
	return all, nil
}

// explain words the failures of a projection for users.
func explain(err error) error {
	if errors.Is(err, optim.ErrNotFinite) && !errors.Is(err, ErrDiverged) {
		return fmt.Errorf("%w: %w; lower the rates", ErrDiverged, optim.ErrNotFinite)
	}
	return optim.Explain(err)
}
