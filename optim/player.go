package optim

import (
	"slices"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/feasible"
	"github.com/acvi-project/acvi/nn"
)

// Player is what a Method works on: one model's weights as a flat vector, wherever they live, with their gradient and
// their constraints. Its arithmetic is queued on the device. A mistake in its use sticks, and fails the solver's step.
type Player struct {
	device      engine.Backend
	x, gradient Vector
	set         *feasible.Set
	settings    *Settings
	stepper     stepper
	passes      int64

	kept  []keptVector // the weights first; with calls, all that later steps depend on
	calls int64

	average  Vector
	averaged int64 // the last call whose result is in the average
	sum      engine.Buffer64
	err      error
}

// Vector has a number for each weight of the Player that made it.
type Vector struct {
	buffer    engine.Buffer
	owner     *Player
	isWeights bool
}

type keptVector struct {
	name string
	Vector
}

var errNoPlayer = fault.Input("a method is started by a Solver; pass it to optim.New")

// Err returns the first mistake in the use of the player.
func (p *Player) Err() error {
	if p == nil || p.device == nil {
		return errNoPlayer
	}
	return p.err
}

// owns reports whether work on the vectors can go ahead.
func (p *Player) owns(vectors ...Vector) bool {
	if p.Err() == nil && slices.ContainsFunc(vectors, func(v Vector) bool { return v.owner != p }) {
		p.err = fault.Input("the method uses a vector that is not its player's; get each from Keep or Scratch")
	}
	return p.Err() == nil
}

// orIdle returns the player, or after a mistake one whose vectors and numbers are zero.
func (p *Player) orIdle() *Player {
	if p.owns() {
		return p
	}
	return &Player{settings: new(Settings)}
}

// Weights is the model's own vector x.
func (p *Player) Weights() Vector { return p.orIdle().x }

// Gradient is F(x), for the present call.
func (p *Player) Gradient() Vector { return p.orIdle().gradient }

// Calls counts the solver's steps, with the present one. Rounds, phases and Adam's clock all follow from it.
func (p *Player) Calls() int64 { return p.orIdle().calls }

// Rate is the present step size.
func (p *Player) Rate() float64 { return p.orIdle().settings.Rate }

// Scratch allocates a vector whose content does not outlive a call.
func (p *Player) Scratch() Vector {
	if !p.owns() {
		return Vector{}
	}
	return Vector{buffer: p.device.Alloc(p.x.buffer.Len()), owner: p}
}

// Keep allocates a vector of zeros that is saved under a name.
func (p *Player) Keep(name string) Vector {
	if !p.owns() {
		return Vector{}
	}
	if slices.ContainsFunc(p.kept, func(v keptVector) bool { return v.name == name }) {
		p.err = fault.Input("the method keeps a second vector %q; give each its own name, other than x and average", name)
	}
	v := p.Scratch()
	p.kept = append(p.kept, keptVector{name, v})
	return v
}

// KeepWeights is Keep for a vector that starts at the weights.
func (p *Player) KeepWeights(name string) Vector {
	v := p.Keep(name)
	p.Copy(v, p.Weights())
	return v
}

// Copy sets dst = src.
func (p *Player) Copy(dst, src Vector) {
	if p.owns(dst, src) {
		p.device.Combine(dst.buffer, 1, src.buffer, 0, nil, 0, nil)
	}
}

// Combine sets dst = a·x + b·y. dst may be x or y.
func (p *Player) Combine(dst Vector, a float64, x Vector, b float64, y Vector) {
	if p.owns(dst, x, y) {
		p.device.Combine(dst.buffer, a, x.buffer, b, y.buffer, 0, nil)
	}
}

// Elementwise prepares dst[i] = f(inputs[0][i], inputs[1][i], …) in Start, and returns the function that does it.
// dst may be one of the inputs.
func (p *Player) Elementwise(f func(x ...nn.Term) nn.Term, dst Vector, inputs ...Vector) func() {
	if !p.owns(dst) || !p.owns(inputs...) {
		return func() {}
	}
	var buffers []engine.Buffer
	for _, input := range inputs {
		buffers = append(buffers, input.buffer)
	}
	run, err := nn.Elementwise(p.device, f, dst.buffer, buffers...)
	if p.err = err; err != nil {
		return func() {}
	}
	return run
}

// Dot returns xᵀy, summed in float64. It waits for the device.
func (p *Player) Dot(x, y Vector) (float64, error) {
	if !p.owns(x, y) {
		return 0, p.Err()
	}
	var sum [1]float64
	p.device.Dot(p.sum, x.buffer, y.buffer)
	err := p.device.Read64(sum[:], p.sum)
	return sum[0], err
}

// Project moves v into the feasible set.
func (p *Player) Project(v Vector) error {
	if !p.owns(v) {
		return p.Err()
	}
	return p.set.Project(v.buffer)
}

// averageRate returns the weight of the present call's result in the moving average, once: it is 0 if there is no
// average, if the call does not end a step, and when asked again.
func (p *Player) averageRate() float64 {
	if p.average.owner == nil || p.calls%p.passes != 0 || p.averaged == p.calls {
		return 0
	}
	p.averaged = p.calls
	return max(p.settings.Average, 1/float64(p.calls/p.passes))
}

// deliver writes feasible weights: the projection of the moving average if there is one, else of x.
func (p *Player) deliver(dst engine.Buffer) error {
	source := p.x
	if p.average.owner != nil {
		source = p.average
	}
	p.device.Combine(dst, 1, source.buffer, 0, nil, 0, nil)
	return p.set.Deliver(dst)
}

// keepStructure returns a structure that is part of the state.
func (p *Player) keepStructure() *feasible.Structure {
	return p.set.NewStructure(p.Keep("support").buffer)
}

// restrict zeroes the weights that a structure has given up, and their moments. While their gradient is restricted too,
// no step moves them.
func (p *Player) restrict(structure *feasible.Structure, descent Descent) {
	for _, v := range append([]engine.Buffer{p.x.buffer, p.average.buffer}, descent.own.moments...) {
		if v != nil {
			structure.Restrict(v)
		}
	}
}
