package formula

import "math"

// Interval is the numbers from Lo to Hi.
type Interval struct{ Lo, Hi float64 }

// Everything is all that a float32 can be.
var Everything = Interval{-math.MaxFloat32, math.MaxFloat32}

func hull(values ...float64) Interval {
	all := Interval{values[0], values[0]}
	for _, v := range values[1:] {
		all = Interval{min(all.Lo, v), max(all.Hi, v)}
	}
	return all
}

// Steepest returns an upper bound on the Lipschitz constant of t in one input, with each input within its range.
// It is +Inf if none is found, as for a jump, or for a slope that grows without end.
//
// It evaluates the derivative in interval arithmetic, on pieces of the input's range: 1/64 long near 0, where
// activations bend, and then growing geometrically.
func (t *Term) Steepest(input int, ranges []Interval) float64 {
	slope := orZero(t.Derivative(input, Number(1)))
	e := enclosure{input: input, ranges: append([]Interval(nil), ranges...), known: map[*Term]enclosed{}}
	var pieces []Interval
	steepest := 0.0 // from their middles at first, so that only the pieces near the peak are halved
	for lo, hi := 0.0, 0.0; lo < math.MaxFloat32; lo = hi {
		if hi = lo + 1.0/64; lo >= 8 {
			hi = 1.5 * lo
		}
		pieces = append(pieces, Interval{lo, hi}, Interval{-hi, -lo})
		steepest = max(steepest, e.size(slope, hull((lo+hi)/2)), e.size(slope, hull(-(lo+hi)/2)))
	}
	for _, piece := range pieces {
		// From 1e30 on, only the end of float32 bounds the slope.
		if steepest = e.largest(slope, piece, steepest, 0); !(steepest < 1e30) || !e.isContinuous(t, piece) {
			return math.Inf(1)
		}
	}
	return steepest
}

// size bounds |t| in a piece.
func (e *enclosure) size(t *Term, piece Interval) float64 {
	y := e.on(t, piece)
	return max(-y.Lo, y.Hi)
}

// largest returns the larger of least and a bound on |t| in a piece. Intervals overestimate by about their length, so it
// halves a piece whose bound is well above that of its middle.
func (e *enclosure) largest(t *Term, piece Interval, least float64, halvings int) float64 {
	bound, middle := e.size(t, piece), (piece.Lo+piece.Hi)/2
	if bound <= least || halvings == 5 || bound <= 1.0005*e.size(t, hull(middle)) {
		return max(least, bound)
	}
	least = e.largest(t, Interval{piece.Lo, middle}, least, halvings+1)
	return e.largest(t, Interval{middle, piece.Hi}, least, halvings+1)
}

// enclosure evaluates terms on intervals.
type enclosure struct {
	input  int
	ranges []Interval
	known  map[*Term]enclosed
	jump   float64 // the most that the last evaluation may jump by, where the input switches a branch
}

type enclosed struct {
	Interval
	varies bool // with the input
}

// isContinuous halves a piece around each place where a branch switches, until both branches are seen to meet there.
func (e *enclosure) isContinuous(t *Term, piece Interval) bool {
	if e.on(t, piece); e.jump <= 1e-9 {
		return true
	}
	middle := (piece.Lo + piece.Hi) / 2
	if piece.Hi-piece.Lo < 1e-13*(1+math.Abs(middle)) {
		return false
	}
	return e.isContinuous(t, Interval{piece.Lo, middle}) && e.isContinuous(t, Interval{middle, piece.Hi})
}

func (e *enclosure) on(t *Term, piece Interval) Interval {
	e.ranges[e.input], e.jump = piece, 0
	clear(e.known)
	return e.of(t).Interval
}

func (e *enclosure) of(t *Term) enclosed {
	y, done := e.known[t]
	if !done {
		y = e.evaluate(t)
		e.known[t] = y
	}
	return y
}

func (e *enclosure) evaluate(t *Term) enclosed {
	switch t.Op {
	case Input:
		return enclosed{e.ranges[t.Input], t.Input == e.input}
	case Constant:
		return enclosed{Interval: hull(t.Value)}
	}
	a := e.of(t.Args[0])
	switch {
	case t.Op.Arity() == 1: // all of them rise
		y := hull(t.Op.Apply(a.Lo, 0, 0), t.Op.Apply(a.Hi, 0, 0))
		if t.Op == Floor && a.varies {
			e.jump = max(e.jump, y.Hi-y.Lo)
		}
		return enclosed{y, a.varies}
	case t.Op == Positive && a.Lo > 0:
		return e.of(t.Args[1])
	case t.Op == Positive && a.Hi <= 0:
		return e.of(t.Args[2])
	case t.Op == Positive:
		b, c := e.of(t.Args[1]), e.of(t.Args[2])
		y := hull(b.Lo, b.Hi, c.Lo, c.Hi)
		if a.varies {
			e.jump = max(e.jump, y.Hi-y.Lo)
		}
		return enclosed{y, a.varies || b.varies || c.varies}
	}
	b := e.of(t.Args[1])
	if t.Op == Div && b.Lo <= 0 && 0 <= b.Hi {
		return enclosed{Interval{math.Inf(-1), math.Inf(1)}, a.varies || b.varies}
	}
	// The extremes of a sum, a product or a quotient lie at corners.
	at := func(a, b float64) float64 { return t.Op.Apply(a, b, 0) }
	return enclosed{hull(at(a.Lo, b.Lo), at(a.Lo, b.Hi), at(a.Hi, b.Lo), at(a.Hi, b.Hi)), a.varies || b.varies}
}

// Range encloses the values of a term of one input.
func (t *Term) Range(input Interval) Interval {
	e := enclosure{ranges: make([]Interval, 1), known: map[*Term]enclosed{}}
	return e.on(t, input)
}
