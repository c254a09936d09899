package dense

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/acvi-project/acvi/dense/internal/linalg"
)

// farBound is the distance, in units of 1 + ‖x‖∞, from which a bound stands for "none". It would multiply the rounding
// error of F into the gap.
const farBound = 1e6

// verdict is what the check finds at one point.
type verdict struct {
	violation, gap float64
	kind           GapKind
}

// checker judges points on the original data. It takes multipliers as hints only: any with the right signs give a
// valid bound, and poor ones can only make it larger.
type checker struct {
	*region         // of the gap
	given   *region // of the violation; the same, unless the set had to be loosened
	around  box     // contains the set
	f       Operator
	reduced []float64 // F(x) + Σ multiplier·normal
}

func newChecker(r, given *region, f Operator) *checker {
	c := &checker{region: r, given: given, around: box{r.lower, r.upper}, f: f, reduced: make([]float64, r.n)}
	if !r.simple {
		c.around = r.enclosure()
	}
	return c
}

// assess checks x. Each sum is first brought nearer to zero by what e allows for it.
func (c *checker) assess(x []float64, multipliers []multiplier, e roundingError) verdict {
	v := verdict{violation: c.given.violation(x, e), kind: ExactGap}
	c.f.Apply(c.reduced, x)
	if !linalg.Finite(c.reduced) || !linalg.Finite(x) {
		return verdict{math.Inf(1), math.Inf(1), KKTResidual}
	}
	if c.simple {
		v.gap = c.blockGaps(x, e)
	} else {
		v.kind = GapBound
		for _, m := range multipliers {
			if m.counts() {
				m.AddTo(c.reduced, m.value)
				v.gap += math.Abs(m.value) * math.Abs(m.violation(x))
			}
		}
		v.gap = max(0, v.gap-e.complementarity)
	}

	far := farBound * (1 + linalg.MaxAbs(x))
	for i, xi := range x {
		if !c.inBlockGap(i) && max(xi-c.around.low[i], c.around.high[i]-xi) > far {
			v.kind = KKTResidual
		}
	}
	stationarity := 0.0
	for i, slope := range c.reduced {
		room := max(0, x[i]-c.around.low[i])
		if slope < 0 {
			room = max(0, c.around.high[i]-x[i])
		}
		switch slope = math.Abs(slope) - e.ofSlope(i); {
		case c.inBlockGap(i) || slope <= 0:
		case v.kind == KKTResidual && room > 1:
			stationarity = max(stationarity, slope)
		default:
			v.gap += slope * room
		}
	}
	if v.gap = max(v.gap, stationarity); math.IsNaN(v.gap + v.violation) {
		v.gap, v.violation = math.Inf(1), math.Inf(1)
	}
	return v
}

// counts reports whether m has a part in the gap's bound. The box has its own.
func (m multiplier) counts() bool {
	return m.label != boundLabel && (m.value > 0 || m.equality && m.value < 0)
}

func (c *checker) inBlockGap(i int) bool { return c.simple && c.inBlock[i] }

// blockGaps returns the gap over the simplices and balls of a simple set.
func (c *checker) blockGaps(x []float64, e roundingError) (gap float64) {
	for _, s := range c.simplices {
		best := math.Inf(1)
		for i := s.From; i < s.To; i++ {
			best = min(best, c.reduced[i]+e.ofSlope(i))
		}
		for i := s.From; i < s.To; i++ {
			gap += math.Abs(x[i]) * max(0, c.reduced[i]-e.ofSlope(i)-best)
		}
	}
	for k, ball := range slices.Concat(c.l1, c.l2) {
		f, allowed := c.reduced[ball.From:ball.To], 0.0
		dualNorm := linalg.MaxAbs(f)
		if k >= len(c.l1) {
			dualNorm = floats.Norm(f, 2)
		}
		for i := ball.From; i < ball.To; i++ {
			allowed = max(allowed, 2*ball.Radius*e.ofSlope(i))
		}
		gap += max(0, math.Abs(linalg.Dot(f, x[ball.From:ball.To])+ball.Radius*dualNorm)-allowed)
	}
	return gap
}

// violation returns the most by which x breaks a constraint, beyond what e allows.
func (r *region) violation(x []float64, e roundingError) (worst float64) {
	for i, xi := range x {
		if xi < r.lower[i] || xi > r.upper[i] {
			worst = max(worst, r.lower[i]-xi, xi-r.upper[i])
		}
	}
	for _, rows := range [][]row{r.inequalities, r.equalities} {
		for _, row := range rows {
			if excess := row.violation(x); !(excess <= 0) {
				worst = max(worst, (excess-e.ofRow(row))/row.unit())
			}
		}
	}
	for _, s := range r.simplices {
		worst = max(worst, math.Abs(floats.Sum(x[s.From:s.To])-s.Total)-e.relative*s.Total)
	}
	for _, ball := range r.l1 {
		worst = max(worst, floats.Norm(x[ball.From:ball.To], 1)-(1+e.relative)*ball.Radius)
	}
	for _, ball := range r.l2 {
		worst = max(worst, floats.Norm(x[ball.From:ball.To], 2)-(1+e.relative)*ball.Radius)
	}
	for _, phi := range r.smooth {
		worst = max(worst, phi(make([]float64, r.n), x))
	}
	return worst
}

// candidate is a checked point.
type candidate struct {
	verdict
	x           []float64
	multipliers []multiplier
	stage       string
	// raised is the tolerance that it passes thanks to the allowance for rounding, or 0.
	raised float64
	// excess is the larger of the gap and the violation, in units of their tolerances.
	excess float64
}

func (c candidate) passes() bool { return c.x != nil && c.excess <= 1 }

func (s *solver) gapTolerance() float64 {
	if s.scale > 0 && s.scale < 1 {
		return s.settings.Tolerance * s.scale
	}
	return s.settings.Tolerance
}

func (s *solver) excess(v verdict) float64 {
	return max(v.gap/s.gapTolerance(), v.violation/s.settings.Tolerance)
}

// toleranceFor returns the least power of ten that v passes as a tolerance.
func (s *solver) toleranceFor(v verdict) float64 {
	return math.Pow10(int(math.Ceil(math.Log10(s.excess(v) * s.settings.Tolerance))))
}

// check judges x, which it keeps. With nil multipliers it finds its own.
func (s *solver) check(x []float64, multipliers []multiplier, stage string) candidate {
	if multipliers == nil && !s.simple {
		multipliers = s.multipliers(s.ctx, x, s.operatorAt(x))
	}
	v := s.checker.assess(x, multipliers, roundingError{})
	return candidate{verdict: v, x: x, multipliers: multipliers, stage: stage, excess: s.excess(v)}
}

// checkNearest judges the feasible point nearest to x.
func (s *solver) checkNearest(x []float64, stage string) candidate {
	x = slices.Clone(x)
	_ = s.project(s.ctx, x) // if it fails, the check shows the violation
	return s.check(x, nil, stage)
}

// offer keeps c if it is the best so far, and returns it. Under the default tolerance, a c that fails only by rounding
// passes, as the worst of those that do.
func (s *solver) offer(c candidate) candidate {
	if !linalg.Finite(c.x) {
		return c
	}
	if s.allowsRounding && c.excess > 1 && !math.IsInf(c.excess, 1) &&
		s.excess(s.checker.assess(c.x, c.multipliers, s.checker.roundingError(c.x, c.multipliers))) <= 1 {
		c.raised, c.excess = s.toleranceFor(c.verdict), 1
	}
	if s.best.x == nil || c.excess <= s.best.excess {
		s.best = c
	}
	return c
}
