package optim

import (
	"cmp"
	"errors"
	"math"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/feasible"
)

// IACVI is inexact ACVI. It is PIACVI with the projection of y replaced by as many steps as x has just made,
// along the gradient of
//
//	Σ ℘(φᵢ(y), μ) + β/2·‖y − x − λ/β‖²
//
// where φᵢ ≤ 0 are the inequalities, scaled as distances. The extended barrier ℘(z, μ) is −μ·log(−z) until its slope
// reaches MaxSlope, and linear beyond, so it has a value outside the set too. The paper's constant c is
// μ·log(MaxSlope/μ): fixing the slope in its place keeps e^(c/μ) from overflowing as μ shrinks.
//
// Once μ is small, y hops across the boundary by about a step, so the accuracy follows the rate.
type IACVI struct {
	Beta   float64 // β; 0 means 0.5
	Warmup int     // the steps of the first round; 0 means Inner
	Inner  int     // the steps of each later round; 0 means 20

	Mu          float64 // the first μ; 0 means 1e-4
	Decay       float64 // δ, the factor from one μ to the next; 0 means 0.8
	FirstRounds int     // K₀, the rounds at the first μ; 0 means Rounds
	Rounds      int     // K₊, the rounds at each later μ; 0 means 10

	// MaxSlope must exceed the force with which the loss presses on any constraint; 0 means 1.
	MaxSlope float64
}

// Name implements Method.
func (IACVI) Name() string { return "i-acvi" }

// Start implements Method.
func (m IACVI) Start(p *Player) (Rule, error) {
	a, err := newACVI(p, m.Beta, m.Warmup, m.Inner)
	if err != nil {
		return Rule{}, err
	}
	if p.set.Class != feasible.Plain {
		return Rule{}, fault.Input("I-ACVI has no barrier for %s sets; use PI-ACVI", p.set.Kind)
	}
	m.Mu, m.Decay, m.MaxSlope = cmp.Or(m.Mu, 1e-4), cmp.Or(m.Decay, 0.8), cmp.Or(m.MaxSlope, 1)
	m.Rounds = cmp.Or(m.Rounds, 10)
	m.FirstRounds = cmp.Or(m.FirstRounds, max(m.Rounds, 1))
	err = errors.Join(positive("the barrier's μ", m.Mu), fraction("the barrier's decay δ", m.Decay),
		positive("the barrier's largest slope", m.MaxSlope),
		positive("the number of rounds at the first μ", m.FirstRounds), positive("the number of rounds at each μ", m.Rounds))
	if err != nil {
		return Rule{}, err
	}
	gradient, descent := p.Scratch(), p.NewDescent("y_")
	return Rule{Update: a.stepX, Finish: func() error {
		round, ends := a.round()
		if !ends {
			return nil
		}
		barrier, steps := m.barrier(round), a.inner
		if round == 0 {
			steps = a.warmup
		}
		for t := p.calls - steps + 1; t <= p.calls; t++ {
			p.device.Combine(gradient.buffer, a.beta, a.y.buffer, -a.beta, p.x.buffer, -1, a.dual.buffer)
			if err := p.set.AddBarrierGradient(gradient.buffer, a.y.buffer, barrier); err != nil {
				return err
			}
			descent.Step(a.y, gradient, p.Rate(), t)
		}
		a.stepDual()
		return nil
	}}, nil
}

func (m IACVI) barrier(round int64) engine.Barrier {
	var decays int64
	if past := round - int64(m.FirstRounds); past >= 0 {
		decays = 1 + past/int64(m.Rounds)
	}
	return engine.Barrier{Mu: m.Mu * math.Pow(m.Decay, float64(decays)), MaxSlope: m.MaxSlope}
}
