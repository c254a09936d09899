package dense

import (
	"cmp"
	"slices"

	"github.com/acvi-project/acvi/dense/internal/linalg"
)

// method is one of the paper's algorithms, with its hyperparameters fixed.
type method interface {
	// step does one iteration.
	step() error
	// state returns the iterates, without copying them.
	state() Iterate
}

// runPaperMethod iterates until the check passes. Its answer is the feasible point nearest to the last x, not the
// best one seen, so that runs reproduce the paper's.
func (s *solver) runPaperMethod() error {
	if err := s.prepareStart(); err != nil {
		return err
	}
	m, err := s.newMethod()
	if err != nil {
		return err
	}
	previous := slices.Clone(s.start)
	for err == nil && s.proceed(m.state) {
		x := m.state().X
		// A check costs about as much as a step of GDA.
		if s.settings.TargetError == 0 && (s.iterations < 50 || s.iterations%10 == 0) && s.checkNearest(x, "").passes() {
			break
		}
		copy(previous, x)
		s.iterations++
		if err = m.step(); s.runaway(m.state().X) {
			copy(m.state().X, previous)
			err = cmp.Or(err, errRunaway)
		}
	}
	s.lambda = m.state().Lambda
	s.offer(s.checkNearest(m.state().X, ""))
	return err
}

func (s *solver) newMethod() (method, error) {
	switch s.settings.Method {
	case ACVI, IACVI, PACVI, PIACVI:
		return s.newACVI()
	case MirrorDescent, MirrorProx:
		return s.newMirror()
	}
	return s.newBaseline(s.projectedStep), nil
}

// slope returns the L of default settings: F's Lipschitz constant, or for an almost constant F its size over that of x.
func (s *solver) slope() float64 {
	lipschitz, drift := s.lipschitz(20), linalg.Norm(s.operatorAt(s.start))/(1+linalg.Norm(s.start))
	if lipschitz > 1e-6*drift {
		return lipschitz
	}
	return cmp.Or(drift, 1)
}
