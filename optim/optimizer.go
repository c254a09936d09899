package optim

import (
	"maps"
	"slices"
	"strings"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/fault"
)

// Optimizer is the inner step of a Method, such as Adam or Plain: the method says what to step along, and the optimizer
// how far each weight goes.
type Optimizer interface {
	// stepper checks the optimizer's constants.
	stepper() (stepper, error)
}

// stepper is an optimizer at work. It acts on each weight apart, and remembers nothing but its moments.
type stepper struct {
	// names are those of the moments, which a Descent allocates as zeros, and keeps.
	names   []string
	moments []engine.Buffer
	// adaptive says that the size of a step does not grow with that of the gradient.
	adaptive bool
	// step makes the t-th step, counting from 1. u describes the plain one.
	step func(device engine.Vectors, u engine.Update, moments []engine.Buffer, t int64)
}

// optimizers has a constructor for each name. An optimizer's own file adds it.
var optimizers = map[string]func(beta1, beta2 float64) Optimizer{}

// Optimizers lists the names that NewOptimizer takes.
func Optimizers() []string { return slices.Sorted(maps.Keys(optimizers)) }

// NewOptimizer returns the optimizer of a name. The betas are the decays of the gradient's mean and of its square, for
// those that keep them.
func NewOptimizer(name string, beta1, beta2 float64) (Optimizer, error) {
	if optimizers[name] == nil {
		return nil, fault.Input("there is no optimizer %q; choose from %s", name, strings.Join(Optimizers(), ", "))
	}
	return optimizers[name](beta1, beta2), nil
}

// Descent is the solver's Optimizer with moments of its own. The zero value takes no step.
type Descent struct {
	player *Player
	own    *stepper
}

// NewDescent returns an inner optimizer. Its moments are kept under names with a prefix: Adam's are prefix+"m" and
// prefix+"v".
func (p *Player) NewDescent(prefix string) Descent {
	if !p.owns() {
		return Descent{}
	}
	own := p.stepper
	for _, name := range own.names {
		own.moments = append(own.moments, p.Keep(prefix+name).buffer)
	}
	return Descent{p, &own}
}

// Step moves x along a gradient, as the optimizer's t-th step, counting from 1.
func (d Descent) Step(x, gradient Vector, rate float64, t int64) {
	if d.player.owns(x, gradient) {
		d.run(x, engine.Update{Grad: gradient.buffer, Rate: rate}, t)
	}
}

// run makes every step of every method. One on the weights folds its result into the moving average in the same pass.
func (d Descent) run(x Vector, u engine.Update, t int64) {
	p := d.player
	u.X = x.buffer
	if x.isWeights {
		if rate := p.averageRate(); rate > 0 {
			u.Average, u.AverageRate = p.average.buffer, rate
		}
	}
	d.own.step(p.device, u, d.own.moments, t)
}
