// Package feasible compiles a projection.Set on a back end, and projects on it.
//
// Every result is a function of its input alone: nothing is warm-started, so a resumed run repeats an unbroken one.
package feasible

import (
	"errors"
	"fmt"

	"gonum.org/v1/gonum/floats"

	"github.com/acvi-project/acvi/internal/engine"
)

// Tolerance is the distance from a constraint within which a point counts as meeting it.
const Tolerance = 1e-5

// Set is one network's constraints, ready for use. One goroutine at a time may use it.
type Set struct {
	Class Class
	Kind  string // the key of a kind that gives the class

	device    engine.Vectors
	precision precision
	layout    Layout
	prints    []string
	mistake   error // the first in the description, during Compile

	// Linear rows, the inequalities first.
	blocks                   []block
	inequalities, equalities span
	bound, gram, norms       []float64
	bytes                    int64

	boxes  []box
	balls  []ball
	pieces []piece

	constraints []constraint  // on layers
	claims      map[int]claim // by the offset of a parameter

	greedy     engine.Greedy // zero unless the inequalities are projected on greedily
	affine     *dualSolver   // the factorised Gram matrix of the equalities
	projectors map[int]*projector

	// Work space.
	scratch                               engine.Buffer
	deviceDots, deviceCoef, deviceSummary engine.Buffer64
	values, partial, coef                 []float64
	summary                               [engine.SummaryLen]float64

	failure error // of the back end, as of the last read
}

// read waits for some results. A failure sticks to the back end, so one look at failure serves any number of reads.
func (s *Set) read(dst []float64, src engine.Buffer64) {
	s.failure = Explain(s.device.Read64(dst, src))
}

// scale sets dst = factor·src.
func (s *Set) scale(dst engine.Buffer, factor float64, src engine.Buffer) {
	s.device.Combine(dst, factor, src, 0, nil, 0, nil)
}

// HasEqualities reports whether P_c differs from the identity.
func (s *Set) HasEqualities() bool { return s.equalities.len() > 0 }

// Project moves x into the set, up to rounding; see Deliver. A greedy projection is only queued: its failure sticks to
// the back end.
func (s *Set) Project(x engine.Buffer) error { return s.project(x, len(s.bound)) }

// ProjectInequalities is Project for the set without its equalities.
func (s *Set) ProjectInequalities(x engine.Buffer) error { return s.project(x, s.inequalities.hi) }

// project meets the first rows, and all else. No row or ball covers the layers of the constraints, so what follows
// their projection only clamps them to their boxes.
func (s *Set) project(x engine.Buffer, rows int) error {
	for _, c := range s.constraints {
		if err := c.project(x); err != nil {
			return err
		}
	}
	if s.greedy.Gram != nil && rows == s.inequalities.hi {
		s.projectGreedy(x)
		return s.failure
	}
	return explainSearch(s.exact(rows).project(x, 0))
}

// ProjectEqualities sets x = P_c·x + d_c = x − Cᵀ(CCᵀ)⁻¹(Cx − d), over a largest independent choice of the rows,
// for a set that has equalities.
func (s *Set) ProjectEqualities(x engine.Buffer) error {
	s.dots(x, s.equalities)
	lo, hi := s.equalities.lo, s.equalities.hi
	floats.Sub(s.values[lo:hi], s.bound[lo:hi])
	floats.Div(s.values[lo:hi], s.norms[lo:hi])
	s.affine.solveEqualities(s.coef[lo:hi], s.values[lo:hi])
	floats.Div(s.coef[lo:hi], s.norms[lo:hi])
	s.subtract(x, s.coef, s.equalities)
	return s.failure
}

// cosines returns an n×n matrix that starts with the Gram matrix of some rows, each scaled to length 1.
func (s *Set) cosines(rows span, n int) []float64 {
	h := make([]float64, n*n)
	for i := rows.lo; i < rows.hi; i++ {
		for j := rows.lo; j < rows.hi; j++ {
			h[(i-rows.lo)*n+j-rows.lo] = s.gram[i*len(s.bound)+j] / (s.norms[i] * s.norms[j])
		}
	}
	return h
}

// exact returns the projector on the first rows, and the boxes and balls. It needs host memory only.
func (s *Set) exact(rows int) *projector {
	if s.projectors[rows] == nil {
		s.projectors[rows] = s.newProjector(rows)
	}
	return s.projectors[rows]
}

// explainSearch words the failure of an exact projection on a set that is known to have a point.
func explainSearch(err error) error {
	if err != nil && (errors.As(err, new(unmet)) || errors.As(err, new(conflict))) {
		return fmt.Errorf("the exact projection did not converge: %w; lower the rate, or loosen the constraints", err)
	}
	return err
}

// Explain adds the fix to a failure of the greedy projection. Other errors pass through.
func Explain(err error) error {
	switch {
	case err == nil || errors.As(err, new(explained)):
		return err
	case errors.Is(err, engine.ErrGreedyLimit):
		return explained{fmt.Errorf("%w, as it can on nearly opposite rows; ask for the exact projection", err)}
	case errors.Is(err, engine.ErrNotFinite):
		return explained{fmt.Errorf("%w: training has diverged; lower the rate", err)}
	}
	return err
}

type explained struct{ error }

func (e explained) Unwrap() error { return e.error }
