package optim

// OGDA is projected optimistic gradient descent-ascent (Popov, 1980). With uₜ the gradient, or Adam's direction for it,
//
//	x ← Π(x − γ(2uₜ − uₜ₋₁))
//
// and u₀ = u₁. The method's theory is for players who move at once, on gradients from one point. They may also take
// turns, as they do in package gan.
type OGDA struct{}

// Name implements Method.
func (OGDA) Name() string { return "ogda" }

// Start implements Method.
func (OGDA) Start(p *Player) (Rule, error) {
	descent, previous, direction, x := p.NewDescent(""), p.Keep("previous"), p.Scratch(), p.Weights()
	return Rule{Update: func() error {
		// A step of rate −1 from zero lands on the direction itself.
		p.device.Fill(direction.buffer, 0)
		descent.Step(direction, p.Gradient(), -1, p.Calls())
		if p.Calls() == 1 {
			p.Copy(previous, direction)
		}
		p.Combine(previous, 2, direction, -1, previous)
		Descent{p, &plainSteps}.Step(x, previous, p.Rate(), p.Calls())
		p.Copy(previous, direction)
		return p.Project(x)
	}}, p.Err()
}
