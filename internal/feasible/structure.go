package feasible

import "github.com/acvi-project/acvi/internal/engine"

// structured is a constraint of a Structured kind.
type structured interface {
	constraint
	covered() []weights
	// choose calls use with each layer's mask: 0 for the weights of x that a projection would zero, and else 1.
	// slack, from 0 to 1, is the share of those weights that is spared.
	choose(x engine.Buffer, slack float64, use func(w weights, mask engine.Buffer))
}

// Structure is a choice of the weights that may be non-zero. Once it is fixed, what is left of the set is convex.
type Structure struct {
	Rest *Set // the constraints that are left

	mask        engine.Buffer
	constraints []structured
	layers      []weights // of them all
}

// NewStructure returns a structure that allows every weight. It lies in mask, which is as long as the parameters.
func (s *Set) NewStructure(mask engine.Buffer) *Structure {
	constraints, rest := split[structured](s)
	structure := &Structure{Rest: rest, mask: mask, constraints: constraints}
	for _, c := range constraints {
		structure.layers = append(structure.layers, c.covered()...)
	}
	s.device.Fill(mask, 1)
	return structure
}

// Fix gives up the weights that a projection of x would zero, but for the share slack of them.
func (s *Structure) Fix(x engine.Buffer, slack float64) {
	for _, c := range s.constraints {
		c.choose(x, slack, func(w weights, mask engine.Buffer) { s.Rest.scale(w.of(s.mask), 1, mask) })
	}
}

// Restrict zeroes the elements of v that are given up.
func (s *Structure) Restrict(v engine.Buffer) { s.Rest.device.Mask(v, s.mask) }

// Hold projects the structured layers of a restricted x, which leaves only their boxes to meet, and copies them to dst.
func (s *Structure) Hold(dst, x engine.Buffer) {
	for _, w := range s.layers {
		if w.boxed() {
			s.Rest.device.Clamp(w.of(x), w.lower, w.upper)
		}
		s.Rest.scale(w.of(dst), 1, w.of(x))
	}
}

// Clear zeroes the structured layers of v.
func (s *Structure) Clear(v engine.Buffer) {
	for _, w := range s.layers {
		s.Rest.device.Fill(w.of(v), 0)
	}
}
