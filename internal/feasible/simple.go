package feasible

import (
	"fmt"
	"math"
	"slices"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/projection"
)

type box struct {
	label        string
	lower, upper float64
	spans        []span
}

type ball struct {
	label  string
	l1     bool
	radius float64
	spans  []span
	size   int
}

// piece is a span whose elements all lie in the same boxes and balls.
type piece struct {
	span
	lower, upper float64
	balls        []int
}

func (s *Set) addBox(label string, given projection.Box) error {
	tensors, err := s.layout.selected(given.Layers, given.Exclude)
	if err != nil {
		return err
	}
	if given.Lower == nil && given.Upper == nil {
		return fault.Input("it has no bound; give lower, upper or both")
	}
	b := box{label, math.Inf(-1), math.Inf(1), tensors.spans()}
	for _, side := range [][2]*float64{{&b.lower, given.Lower}, {&b.upper, given.Upper}} {
		if side[1] == nil {
			continue
		}
		if *side[0] = *side[1]; !s.precision.holds(*side[1]) {
			return fault.Input("it has the bound %v; give a finite number of size at most %.0e, or leave that side out", *side[1], s.precision.largest)
		}
	}
	if b.lower > b.upper {
		return fault.Input("lower is %v and upper is %v, so no point lies in it; swap them", b.lower, b.upper)
	}
	s.boxes = append(s.boxes, b)
	sum := newDigest(tensors)
	sum.add(b.lower, b.upper)
	s.record("box", sum)
	return nil
}

func (s *Set) addBall(label string, given projection.Ball, norm int) error {
	tensors, err := s.layout.selected(given.Layers, given.Exclude)
	if err != nil {
		return err
	}
	if !(given.Radius > 0) || !s.precision.holds(given.Radius) {
		return fault.Input("its radius is %v; give a number above 0 and at most %.0e (a box from 0 to 0 holds weights at zero)",
			given.Radius, s.precision.largest)
	}
	if err := s.claim(label, Plain, tensors...); err != nil {
		return err
	}
	s.balls = append(s.balls, ball{label, norm == 1, given.Radius, tensors.spans(), tensors.size()})
	sum := newDigest(tensors)
	sum.add(given.Radius)
	s.record(fmt.Sprintf("L%d ball", norm), sum)
	return nil
}

// cutPieces splits the parameters wherever the boxes and balls over them change.
func (s *Set) cutPieces() error {
	for _, t := range slices.SortedFunc(slices.Values(s.layout), byOffset) {
		p := piece{span: t.span(), lower: math.Inf(-1), upper: math.Inf(1)}
		covers := func(at span) bool { return at.contains(p.span) }
		for _, b := range s.boxes {
			if !slices.ContainsFunc(b.spans, covers) {
				continue
			}
			if b.lower > p.upper || b.upper < p.lower {
				return fault.Input("%s keeps %q in [%v, %v], and the boxes before it in [%v, %v], so no point meets them all; widen one",
					b.label, t.Name, b.lower, b.upper, p.lower, p.upper)
			}
			p.lower, p.upper = max(p.lower, b.lower), min(p.upper, b.upper)
		}
		p.lower, p.upper = s.precision.inward(p.lower, p.upper)
		for k, b := range s.balls {
			if slices.ContainsFunc(b.spans, covers) {
				p.balls = append(p.balls, k)
			}
		}
		if last := len(s.pieces) - 1; last >= 0 && s.pieces[last].continuedBy(p) {
			s.pieces[last].hi = p.hi
		} else if p.bounded() || p.balls != nil {
			s.pieces = append(s.pieces, p)
		}
	}
	return nil
}

// boundsOn returns the bounds that the boxes put on a parameter.
func (s *Set) boundsOn(at span) (lower, upper float64) {
	if i := slices.IndexFunc(s.pieces, func(p piece) bool { return p.contains(at) }); i >= 0 {
		return s.pieces[i].lower, s.pieces[i].upper
	}
	return math.Inf(-1), math.Inf(1)
}

func (p piece) bounded() bool { return finite(p.lower) || finite(p.upper) }

func (p piece) continuedBy(q piece) bool {
	return p.hi == q.lo && p.lower == q.lower && p.upper == q.upper && slices.Equal(p.balls, q.balls)
}

// applyBoxesAndBalls replaces w with the x in the boxes that minimises ½‖x − w‖² + Σ u·φ(x) over the balls:
//
//	x = clamp(shrink(w, t)/(1 + c)),  t = Σ u/√size over an element's L1 balls,  c = Σ u/radius over its L2 balls
func (s *Set) applyBoxesAndBalls(w engine.Buffer, multipliers []float64) {
	for _, p := range s.pieces {
		x, t, c := p.of(w), 0.0, 0.0
		for _, k := range p.balls {
			if b := s.balls[k]; b.l1 {
				t += multipliers[k] / math.Sqrt(float64(b.size))
			} else {
				c += multipliers[k] / b.radius
			}
		}
		if t > 0 {
			s.device.Shrink(x, t)
		}
		if c > 0 {
			s.scale(x, 1/(1+c), x)
		}
		if p.bounded() {
			s.device.Clamp(x, p.lower, p.upper)
		}
	}
}

// summary is engine.Summarize over several spans.
type summary struct{ squares, lowest, highest, excess, count float64 }

func (s *Set) summarize(x engine.Buffer, spans []span, t float64) summary {
	sum := summary{lowest: math.Inf(1), highest: math.Inf(-1)}
	v := s.summary[:]
	for _, at := range spans {
		s.device.Summarize(s.deviceSummary, at.of(x), t)
		s.read(v, s.deviceSummary)
		sum = summary{
			sum.squares + v[engine.SummarySquares], min(sum.lowest, v[engine.SummaryMin]), max(sum.highest, v[engine.SummaryMax]),
			sum.excess + v[engine.SummaryExcess], sum.count + v[engine.SummaryCount],
		}
	}
	return sum
}

// phi is the ball's constraint function, scaled to have a gradient of length about 1 on the boundary.
func (b ball) phi(at summary) float64 {
	if b.l1 {
		return (at.excess - b.radius) / math.Sqrt(float64(b.size))
	}
	return (at.squares/b.radius - b.radius) / 2
}

// distance is negative inside the ball. For L1 it is the distance from the plane of the face that the point is over.
func (b ball) distance(at summary) float64 {
	if b.l1 {
		return (at.excess - b.radius) / math.Sqrt(max(at.count, 1))
	}
	return math.Sqrt(at.squares) - b.radius
}

// soleMultiplier returns the multiplier that projects x on the ball by itself, and the dual's curvature there.
func (s *Set) soleMultiplier(b ball, x engine.Buffer) (multiplier, curvature float64) {
	at := s.summarize(x, b.spans, 0)
	if !(b.distance(at) > 0) {
		return 0, 1
	}
	if !b.l1 {
		return b.distance(at), b.radius / math.Sqrt(at.squares)
	}
	// Newton's method on Σ max(|x| − t, 0) = radius is exact once no more elements fall below t.
	t, count := 0.0, math.Inf(1)
	for at.count > 0 && at.count < count {
		t, count = t+(at.excess-b.radius)/at.count, at.count
		at = s.summarize(x, b.spans, t)
	}
	return t * math.Sqrt(float64(b.size)), count / float64(b.size)
}
