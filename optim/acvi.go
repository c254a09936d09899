package optim

import (
	"cmp"
	"errors"

	"github.com/acvi-project/acvi/internal/engine"
)

// acvi is what PIACVI and IACVI share: the x steps, the rounds and the multiplier λ. They differ in how y moves.
type acvi struct {
	*Player
	beta          float64
	warmup, inner int64

	descent  Descent
	y, dual  Vector
	residual Vector // only with equalities
}

func newACVI(p *Player, beta float64, warmup, inner int) (*acvi, error) {
	beta, inner = cmp.Or(beta, 0.5), cmp.Or(inner, 20)
	warmup = cmp.Or(warmup, max(inner, 1))
	err := errors.Join(p.Err(), positive("ACVI's β", beta),
		positive("the number of warm-up steps", warmup), positive("the number of inner steps", inner))
	if err != nil {
		return nil, err
	}
	a := &acvi{Player: p, beta: beta, warmup: int64(warmup), inner: int64(inner)}
	a.descent, a.y, a.dual = p.NewDescent(""), p.KeepWeights("y"), p.Keep("dual")
	if p.set.HasEqualities() {
		a.residual = p.Scratch()
	}
	return a, nil
}

// stepX steps along β·r, for the residual r = x + P_c(F + λ)/β − P_c·y − d_c. Steps that are not adaptive go along r itself.
func (a *acvi) stepX() error {
	rate := a.settings.Rate
	if !a.stepper.adaptive {
		rate /= a.beta
	}
	if !a.set.HasEqualities() {
		u := engine.Update{Grad: a.gradient.buffer, Rate: rate, Y: a.y.buffer, Dual: a.dual.buffer, Penalty: a.beta}
		a.descent.run(a.x, u, a.calls)
		return nil
	}
	// r = x − (P_c·v + d_c), with v = y − (F + λ)/β.
	a.device.Combine(a.residual.buffer, 1, a.y.buffer, -1/a.beta, a.gradient.buffer, -1/a.beta, a.dual.buffer)
	if err := a.set.ProjectEqualities(a.residual.buffer); err != nil {
		return err
	}
	a.Combine(a.residual, a.beta, a.x, -a.beta, a.residual)
	a.descent.Step(a.x, a.residual, rate, a.calls)
	return nil
}

// round returns the present round, counted from 0, and whether this step ends it.
func (a *acvi) round() (index int64, ends bool) {
	past := a.calls - a.warmup
	return past / a.inner, past >= 0 && past%a.inner == 0
}

// stepDual ends a round, once y has moved: λ ← λ + β(x − y).
func (a *acvi) stepDual() {
	a.device.Combine(a.dual.buffer, 1, a.dual.buffer, a.beta, a.x.buffer, -a.beta, a.y.buffer)
}
