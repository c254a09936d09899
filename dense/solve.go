package dense

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/acvi-project/acvi/dense/internal/kkt"
	"github.com/acvi-project/acvi/dense/internal/linalg"
	"github.com/acvi-project/acvi/internal/fault"
)

// The ways in which a method finds that it cannot succeed. emptySet is another.
var (
	errRunaway    = errors.New("the iterates grew without bound: the problem may have no solution, or the step is too large")
	errNoSolution = errors.New("the problem is feasible but has no solution: F keeps pushing along a direction in which the set is unbounded")
)

// Solve runs the method of settings on p.
//
// A problem that it cannot solve is not an error: see Result.Status. It returns an error for a malformed problem or
// settings, and, together with the Result so far, for a cancelled context or ErrCrossedBarrier.
func Solve(ctx context.Context, p Problem, settings Settings) (Result, error) {
	if ctx == nil {
		ctx = context.Background()
	}
	s, err := newSolver(ctx, p, settings)
	if err != nil {
		return Result{}, err
	}
	err = s.runWithinTolerance()
	if fault.IsInput(err) {
		return Result{}, err
	}
	result := s.result(err)
	if errors.Is(err, ErrCrossedBarrier) {
		return result, err
	}
	if result.Status != Solved {
		return result, ctx.Err()
	}
	return result, nil
}

// solver is the state of one call of Solve.
type solver struct {
	ctx      context.Context
	problem  Problem
	settings Settings
	*region
	checker *checker

	start          []float64
	scale          float64 // of F: it tightens the tolerance when below 1
	nonMonotone    bool    // known only of an affine F
	allowsRounding bool    // the tolerance is the default, which allows for rounding

	iterations, calls int
	began             time.Time // moved forward by the time of callbacks
	stopped           string    // why the iterations were cut short, if they were
	lambda            []float64
	warnings          []string
	best              candidate
}

func newSolver(ctx context.Context, p Problem, settings Settings) (*solver, error) {
	s := &solver{ctx: ctx, began: time.Now(), scale: 1, allowsRounding: settings.Tolerance == 0}
	var err error
	if s.problem, err = p.validated(); err != nil {
		return nil, err
	}
	if s.settings, err = settings.validated(s.problem); err != nil {
		return nil, err
	}
	if s.region, err = newRegion(p.Set, s.problem.Dim); err != nil {
		return nil, err
	}
	if s.checker = newChecker(s.region, s.region, s.problem.F); s.noiseRows > 0 {
		s.warn("%d of the rows are below %.0e of the others in every number, and were left out as rounding noise", s.noiseRows, rounding)
	}
	s.start = make([]float64, s.n)
	copy(s.start, p.Start)

	switch f := s.problem.F.(type) {
	case Game:
		s.scale = f.spread()
	case affine:
		s.scale = max(linalg.MaxAbs(f.q), f.m.MaxAbs())
		if len(p.Players) < 2 && f.triangular() {
			s.warn("M is triangular, and was taken as given; if it is one triangle of a program's symmetric Hessian, " +
				"the answer is not that program's minimum: give both triangles")
		}
		if s.nonMonotone = !f.monotone(); s.nonMonotone {
			s.warn("M is not monotone (M + Mᵀ has a negative eigenvalue): the method may not converge, " +
				"and a solution may be one of several, or a stationary point that is no minimum")
		}
	}
	return s, nil
}

func (s *solver) warn(format string, args ...any) {
	s.warnings = append(s.warnings, fmt.Sprintf(format, args...))
}

// useRegion replaces the set on which the methods work. Violations are still those of the given one.
func (s *solver) useRegion(r *region) {
	s.region, s.checker = r, newChecker(r, s.checker.given, s.problem.F)
}

// run leaves the method's answer in s.best.
func (s *solver) run() error {
	if s.settings.Method == Auto {
		return s.auto()
	}
	return s.runPaperMethod()
}

// prepareStart finds out whether the set is empty, settles the start, and measures F there.
func (s *solver) prepareStart() error {
	stored := 0
	for _, row := range slices.Concat(s.inequalities, s.equalities) {
		stored += len(row.Value)
	}
	if size := s.fullSize(); size > kkt.MostEntries && size > 4*stored {
		return fault.Input("this method projects with dense rows, which would hold %d numbers, and the limit is %d; "+
			"only the method %s on an affine problem with linear constraints keeps them sparse", size, kkt.MostEntries, Auto)
	}
	feasible := slices.Clone(s.start)
	if err := s.project(s.ctx, feasible); err != nil {
		return err
	}
	if s.problem.Start == nil {
		s.start = feasible
	}
	f := s.operatorAt(s.start)
	if i := firstNonFinite(f); i >= 0 {
		return fault.Input("entry %d of F is %v at the start; give a start at which F is finite", i+1, f[i])
	}
	switch s.problem.F.(type) {
	case Game, affine:
	default:
		s.scale = max(linalg.MaxAbs(f), s.lipschitz(2))
	}
	return nil
}

// lipschitz estimates ‖∇F‖ at the start from below, by power iteration on finite differences.
func (s *solver) lipschitz(iterations int) (estimate float64) {
	base, direction, probe := s.operatorAt(s.start), make([]float64, s.n), make([]float64, s.n)
	for i := range direction {
		_, direction[i] = math.Modf(float64(i+1) * math.Sqrt2)
	}
	length := 1e-6 * (1 + linalg.Norm(s.start))
	for range iterations {
		floats.AddScaledTo(probe, s.start, length/floats.Norm(direction, 2), direction)
		s.problem.F.Apply(direction, probe)
		floats.Sub(direction, base)
		slope := floats.Norm(direction, 2) / length
		if !(slope > 0) || math.IsInf(slope, 1) {
			break
		}
		estimate = max(estimate, slope)
	}
	return estimate
}

// apply is F as the methods call it.
func (s *solver) apply(dst, x []float64) {
	s.calls++
	s.problem.F.Apply(dst, x)
}

// operatorAt returns F(x) for the set-up and the checks, whose calls do not count.
func (s *solver) operatorAt(x []float64) []float64 {
	f := make([]float64, s.n)
	s.problem.F.Apply(f, x)
	return f
}

func (s *solver) relativeError(x []float64) float64 {
	solution := s.problem.Solution
	if solution == nil {
		return math.NaN()
	}
	if norm := linalg.Norm(solution); norm > 0 {
		return linalg.Distance(x, solution) / norm
	}
	return linalg.Norm(x)
}

// proceed reports the state after s.iterations, and says whether another iteration may follow. It calls state only if
// someone is looking.
func (s *solver) proceed(state func() Iterate) bool {
	if s.settings.Callback != nil || s.settings.TargetError > 0 {
		it := state()
		it.Iteration, it.OperatorCalls, it.RelativeError = s.iterations, s.calls, s.relativeError(it.X)
		if s.settings.TargetError > 0 && it.RelativeError <= s.settings.TargetError {
			s.stopped = "stopped at the target error"
		}
		if s.settings.Callback != nil {
			if it.Elapsed = time.Since(s.began); it.Gap == nil {
				it.Gap = func() float64 { return s.checkNearest(it.X, "").gap }
			}
			if !s.settings.Callback(it) {
				s.stopped = "stopped by the callback"
			}
			s.began = time.Now().Add(-it.Elapsed)
		}
	}
	switch {
	case s.stopped != "":
	case s.ctx.Err() != nil:
		s.stopped = "interrupted"
	case s.iterations >= s.settings.MaxIterations:
		s.stopped = fmt.Sprintf("out of iterations after %d", s.iterations)
	}
	return s.stopped == ""
}

// runaway reports an iterate that has left every sensible range.
func (s *solver) runaway(x []float64) bool { return !(linalg.Dot(x, x) < 1e60) }

// result is the only place that gives a status. failure is what the method returned.
func (s *solver) result(failure error) Result {
	if s.best.x == nil {
		s.best = s.check(s.start, []multiplier{}, "")
	}
	best := s.best
	r := Result{
		Warnings: s.warnings, X: best.x, Lambda: s.lambda, Stage: best.stage,
		Gap: best.gap, GapKind: best.kind, Violation: best.violation, RelativeError: s.relativeError(best.x),
		Tolerance:  s.settings.Tolerance,
		Iterations: s.iterations, OperatorCalls: s.calls,
	}
	switch {
	case isEmptySet(failure):
		r.Status, r.Reason = Infeasible, failure.Error()
	case failure != nil:
		r.Status, r.Reason = Diverged, failure.Error()
	case best.passes():
		if r.Status = Solved; best.raised > 0 {
			r.Tolerance = best.raised
			r.Warnings = append(r.Warnings, fmt.Sprintf("the tolerance was raised from %.0e to %.0e, as the rest is the rounding "+
				"error of float64 on data of this size; a tolerance that you set is kept", s.settings.Tolerance, best.raised))
		}
	default:
		r.Status, r.Reason = Limit, s.shortfall()
	}
	r.Elapsed = time.Since(s.began)
	return r
}

func (s *solver) shortfall() string {
	best, why := s.best, cmp.Or(s.stopped, "no further progress")
	why = fmt.Sprintf("%s, with gap %.3g (tolerance %.3g) and violation %.3g", why, best.gap, s.gapTolerance(), best.violation)
	size, worst := 1+floats.Norm(best.x, 1), max(best.gap, best.violation)
	if s.stopped == "" && worst < 1e-13*size*max(s.scale*size, linalg.MaxAbs(s.operatorAt(best.x)), 1) {
		why += fmt.Sprintf("; that is about the rounding error of float64 on data of this size, so ask for a tolerance of %.0e",
			s.toleranceFor(best.verdict))
	}
	return why
}
