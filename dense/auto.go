package dense

import (
	"cmp"
	"math"
	"slices"

	"github.com/acvi-project/acvi/dense/internal/kkt"
	"github.com/acvi-project/acvi/dense/internal/sparse"
)

// program is a problem in the form of package kkt, with the way back.
type program struct {
	kkt.Problem
	start  kkt.Point
	answer func(kkt.Point) (x []float64, multipliers []multiplier)
}

// auto factors a matrix when the problem is affine on a polyhedron, and otherwise only evaluates F.
func (s *solver) auto() error {
	switch f := s.problem.F.(type) {
	case Game:
		if s.simple && slices.Equal(s.simplices, f.Problem().Set.Simplices) {
			return s.solveGame(f)
		}
	case affine:
		if s.polyhedral() {
			return s.solveAffine(f)
		}
	}
	return s.matrixFree()
}

// unfinished reports whether another attempt is called for.
func (s *solver) unfinished() bool { return !s.best.passes() && s.stopped == "" }

// solveAffine tries the problem without what looks like rounding noise, and then as it is. It falls back on the short
// steps of matrixFree, which solve most small problems that are not monotone.
func (s *solver) solveAffine(f affine) error {
	const mostRounds, mostProjected = 2000, 100
	var hints []multiplier
	if s.problem.Start != nil && s.cheapToProject() {
		hints = s.multipliers(s.ctx, s.start, s.operatorAt(s.start))
	}
	p := s.linearProgram(f, nil, s.start, hints)
	noisy := p.Denoise()
	err := s.solveProgram(p, true)
	if noisy && s.unfinished() {
		if err = cmp.Or(s.solveProgram(s.linearProgram(f, nil, s.start, hints), err == nil), err); s.best.passes() {
			return nil
		}
	}
	if err != nil || !s.unfinished() || !s.nonMonotone || !s.simple && s.n > mostProjected {
		return err
	}
	s.settings.MaxIterations = min(s.settings.MaxIterations, s.iterations+mostRounds)
	return s.matrixFree()
}

// solveGame tries a second scaling if the first fails.
func (s *solver) solveGame(g Game) error {
	err := s.project(s.ctx, s.start)
	for _, centre := range []func() (shift, unit float64){g.centre, g.robustCentre} {
		if err == nil && s.unfinished() {
			shift, unit := centre()
			err = s.solveProgram(g.program(s.start, shift, cmp.Or(unit, s.scale, 1)), false)
		}
	}
	return err
}

// solveProgram keeps the best candidate in s. With diagnose, a failure is searched for its cause.
func (s *solver) solveProgram(p program, diagnose bool) error {
	p.start.Warm = s.problem.Start != nil
	state := func(x []float64, multipliers []multiplier) Iterate {
		if s.cheapToProject() {
			return Iterate{X: x}
		}
		return Iterate{X: x, Gap: func() float64 { return s.check(x, multipliers, "").gap }}
	}
	if s.iterations == 0 && !s.proceed(func() Iterate { return state(s.start, []multiplier{}) }) {
		s.offer(s.check(s.start, []multiplier{}, ""))
		return nil
	}
	proof, err := kkt.Solve(s.ctx, p.Problem, p.start, kkt.Monitor{
		Step: func(iterate func() kkt.Point) bool {
			s.iterations++
			s.calls++
			return s.proceed(func() Iterate { return state(p.answer(iterate())) })
		},
		Offer: func(point kkt.Point, stage kkt.Stage, exact bool) bool {
			x, multipliers := p.answer(point)
			if c := s.offer(s.check(x, multipliers, string(stage))); exact && c.passes() {
				s.best = c // a smaller gap elsewhere would be luck in rounding
				return true
			}
			return false
		},
		Satisfied: func() bool { return s.best.passes() },
		Diagnose:  diagnose,
	})
	switch {
	case proof.Empty != nil:
		return s.contradiction(proof.Empty)
	case proof.NoSolution:
		return errNoSolution
	}
	return err
}

// linearProgram poses f on the linear constraints and the given tangents, starting at x with the given multipliers.
// Each L1 ball brings a variable t for each of its own, with ±x ≤ t and Σt ≤ radius.
func (r *region) linearProgram(f affine, tangents []row, x []float64, hints []multiplier) program {
	rows, first := slices.Concat(r.inequalities, tangents), slices.Clone(x)
	for _, ball := range r.l1 {
		sum := row{offset: ball.Radius}
		for i := ball.From; i < ball.To; i++ {
			for _, sign := range []float64{-1, 1} {
				rows = append(rows, row{Vector: sparse.Vector{Index: []int32{int32(i), int32(len(first))}, Value: []float64{sign, -1}}})
			}
			sum.Append(len(first), 1)
			first = append(first, math.Abs(x[i]))
		}
		rows = append(rows, sum)
	}
	extra := make([]float64, len(first)-r.n)
	p := kkt.Problem{
		Q: slices.Concat(f.q, extra), Inequalities: len(rows),
		Lower: slices.Concat(r.lower, extra), Upper: slices.Concat(r.upper, filled(len(extra), math.Inf(1))),
	}
	for _, row := range f.m {
		p.M = append(p.M, row.Times(1))
	}
	hinted := map[int]float64{}
	for _, hint := range hints {
		hinted[hint.label] = hint.value
	}
	delete(hinted, unlabelled)
	rows = append(rows, r.allEqualities()...)
	w := make([]float64, len(rows))
	for i, row := range rows {
		p.G, p.H, w[i] = append(p.G, row.Times(1)), append(p.H, row.offset), hinted[row.label]
	}
	return program{p, kkt.Point{X: first, W: w}, func(point kkt.Point) ([]float64, []multiplier) {
		multipliers := make([]multiplier, len(rows))
		for i, row := range rows {
			multipliers[i] = multiplier{row, point.W[i]}
		}
		return point.X[:r.n], multipliers
	}}
}
