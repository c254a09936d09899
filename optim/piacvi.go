package optim

import (
	"cmp"
	"errors"
	"math"

	"github.com/acvi-project/acvi/internal/feasible"
)

// PIACVI is projected inexact ACVI. With P_c·v + d_c the projection of v on the equalities, and Π≤ that on all other
// constraints, a round is
//
//	some steps on x, towards x + P_c(F(x) + λ)/β − P_c·y − d_c = 0
//	y ← Π≤(x + λ/β)
//	λ ← λ + β(x − y)
//
// from y = x and λ = 0. Plain steps go along the left side of that equation; Adam is given β times it, which without
// equalities is F(x) + β(x − y) + λ. The model holds x, which is not feasible: see Solver.Feasible.
//
// Start from Recommended: the zero value has the paper's β, which holds most networks back. Under sparse or spectral
// sets, which the paper lacks, leaving Beta, FinalBeta and Rise at 0 takes them from Recommended, for 2,000 steps.
type PIACVI struct {
	Beta   float64 // β; 0 means 0.5
	Warmup int     // ℓ₀, the steps of the first round; 0 means Inner
	Inner  int     // ℓ₊, the steps of each later round; 0 means 20

	// FinalBeta is where β ends: at step t ≤ Rise it is Beta·(FinalBeta/Beta)^(t/Rise). 0 means Beta.
	FinalBeta float64
	// Rise is the step at which β stops rising. From then on, the layers under sparse sets keep the support of y, and
	// take steps along F(x) alone. 0 means neither.
	Rise int
}

// assumedSteps is the length of a run, where nobody has given it.
const assumedSteps = 2000

// Name implements Method.
func (PIACVI) Name() string { return "pi-acvi" }

// Start implements Method.
func (m PIACVI) Start(p *Player) (Rule, error) {
	if err := p.Err(); err != nil {
		return Rule{}, err
	}
	if m.Beta == 0 && m.FinalBeta == 0 && m.Rise == 0 && p.set.Class != feasible.Plain {
		tuned, _ := Recommended(p.settings.Constraints, assumedSteps)
		m.Beta, m.FinalBeta, m.Rise = tuned.Beta, tuned.FinalBeta, tuned.Rise
	}
	a, err := newACVI(p, m.Beta, m.Warmup, m.Inner)
	if err != nil {
		return Rule{}, err
	}
	r := &piacvi{acvi: a, firstBeta: a.beta, finalBeta: cmp.Or(m.FinalBeta, a.beta), rise: int64(m.Rise)}
	if m.FinalBeta != 0 || m.Rise != 0 {
		err = errors.Join(positive("ACVI's final β", r.finalBeta), positive("the number of steps over which β rises", m.Rise))
	}
	if m.Rise > 0 && p.set.Class == feasible.Structured {
		r.structure = p.keepStructure()
	}
	return Rule{Update: r.update, Finish: r.finish}, err
}

// piacvi is PIACVI at work.
type piacvi struct {
	*acvi
	firstBeta, finalBeta float64
	rise                 int64
	structure            *feasible.Structure // nil if there is no last phase
}

func (r *piacvi) inLastPhase() bool { return r.structure != nil && r.calls > r.rise }

func (r *piacvi) update() error {
	if r.rise > 0 {
		r.beta = r.firstBeta * math.Pow(r.finalBeta/r.firstBeta, min(float64(r.calls)/float64(r.rise), 1))
	}
	if !r.inLastPhase() {
		return r.stepX()
	}
	// On the structured layers, y = x and λ = 0 leave no penalty. The other layers go on as before.
	r.structure.Restrict(r.gradient.buffer)
	err := r.stepX()
	r.structure.Hold(r.y.buffer, r.x.buffer)
	return err
}

func (r *piacvi) finish() error {
	fixing := r.structure != nil && r.calls == r.rise
	if _, ends := r.round(); !ends && !fixing {
		return nil
	}
	set := r.set
	if r.inLastPhase() {
		set = r.structure.Rest
	}
	r.Combine(r.y, 1, r.x, 1/r.beta, r.dual)
	if err := set.ProjectInequalities(r.y.buffer); err != nil {
		return err
	}
	r.stepDual()
	if fixing {
		r.structure.Fix(r.y.buffer, 0)
		r.restrict(r.structure, r.descent)
		r.structure.Hold(r.y.buffer, r.x.buffer)
		r.structure.Clear(r.dual.buffer)
	}
	return nil
}
