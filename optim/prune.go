package optim

import (
	"cmp"
	"errors"
	"math"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/feasible"
)

// Prune is gradual magnitude pruning (Zhu and Gupta, 2017), for sparse sets. Every few steps t from Begin to End, it
// zeroes the smallest weights for good. Of those that must go, it spares the share
//
//	(1 − (t − Begin)/(End − Begin))³
//
// A pattern loses whole weights of each group. Steps go along F(x), and each ends with a projection on any other
// constraints.
type Prune struct {
	Begin int // the last step before pruning
	End   int // the step at which the sets are met; it must be given, such as 75% of the run
	Every int // 0 means 20
}

// Name implements Method.
func (Prune) Name() string { return "prune" }

// Start implements Method.
func (m Prune) Start(p *Player) (Rule, error) {
	begin, end, every := int64(m.Begin), int64(m.End), int64(cmp.Or(m.Every, 20))
	switch err := errors.Join(p.Err(), positive("the number of steps between prunings", int(every))); {
	case err != nil:
		return Rule{}, err
	case begin < 0 || end <= begin:
		return Rule{}, fault.Input("pruning runs from step %d to step %d; give 0 ≤ Begin < End, with End about 75%% of the run", begin, end)
	case p.set.Class != feasible.Structured:
		return Rule{}, fault.Input("pruning needs a sparse set; add one to the constraints, or choose another method")
	}
	descent, structure := p.NewDescent(""), p.keepStructure()
	return Rule{Update: func() error {
		structure.Restrict(p.gradient.buffer)
		descent.Step(p.x, p.gradient, p.Rate(), p.calls)
		if t := p.calls; t == end || begin < t && t < end && (t-begin)%every == 0 {
			structure.Fix(p.x.buffer, math.Pow(float64(end-t)/float64(end-begin), 3))
			p.restrict(structure, descent)
		}
		return structure.Rest.Project(p.x.buffer)
	}}, nil
}
