package feasible

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/singular"
	"github.com/acvi-project/acvi/projection"
)

func init() {
	register(kind{"spectral", Layerwise, func(spec projection.Set) int { return len(spec.Spectral) }, compileSpectral})
}

// MaxSide limits the shorter side of a matrix under a spectral bound: a projection's time grows with its cube.
const MaxSide = 4096

// boundedMatrix is one layer under a spectral bound. It is stored as [outer][size][inner], and the bound is on the
// matrix W of size × (outer·inner). That is (output channels) × (the rest), or its transpose if that has fewer rows
// and can be addressed in this way.
type boundedMatrix struct {
	weights
	axis
	radius  float64
	clipper *clipper // which all of a set share
}

func compileSpectral(s *Set, spec projection.Set) {
	addEach(s, "spectral", spec.Spectral, s.addSpectral)
	if matrices, _ := split[*boundedMatrix](s); matrices != nil && s.mistake == nil {
		s.shareClipper(matrices)
	}
}

// addSpectral bounds an entry's layers. One that has a bound already keeps the smaller radius.
func (s *Set) addSpectral(label string, given projection.Spectral) error {
	earlier, _ := split[*boundedMatrix](s)
	layers, err := s.selectedWeights(given.Layers, given.Exclude)
	if err != nil {
		return err
	}
	if r := given.Radius; !(r > 0) || !s.precision.holds(r) || !s.precision.holds(1/r) {
		return fault.Input("its radius is %v; give a number from %.0e to %.0e, such as 1", r, 1/s.precision.largest, s.precision.largest)
	}
	sum := newDigest(layers)
	sum.add(given.Radius)
	for _, w := range layers {
		m, err := w.bounded(given.Radius)
		if err != nil {
			return err
		}
		// The hash of a layer that is just as it is stored stays that of the first edition.
		if stored, _ := w.asFirstEdition().bounded(given.Radius); stored.axis != m.axis || stored.radius != m.radius {
			sum.add(float64(m.size), float64(m.inner), m.radius)
		}
		if i := slices.IndexFunc(earlier, func(m *boundedMatrix) bool { return m.Offset == w.Offset }); i >= 0 {
			earlier[i].radius = min(earlier[i].radius, m.radius)
			continue
		}
		if err := s.claim(label, Layerwise, w.Tensor); err != nil {
			return err
		}
		s.constraints = append(s.constraints, &m)
	}
	s.record("spectral bound", sum)
	return nil
}

// gainMargin allows for the rounding of a product of the weights and their gain.
const gainMargin = 1 - 1e-6

// bounded returns the bound on the stored weights that keeps the layer's matrices within a radius.
func (w weights) bounded(radius float64) (m boundedMatrix, err error) {
	switch {
	case w.isVector:
		return m, fault.Input("%q is not a matrix or a kernel; bound its length with l2", w.Name)
	case math.IsNaN(w.Gain):
		return m, w.refuse("normalises or masks its weights, so that their norm is not its own")
	case w.Gain != 1:
		radius *= gainMargin / w.Gain
	}
	rows, found := w.matrixAxis()
	switch {
	case !found:
		return m, w.refuse("rearranges %q, or joins it with other values, so that the rows are not evenly spaced in memory", w.Name)
	case rows.outer == 1 && rows.inner < rows.size:
		rows = axis{rows.size, rows.inner, 1}
	case rows.inner == 1 && rows.outer < rows.size:
		rows = axis{1, rows.outer, rows.size}
	}
	if rows.size > MaxSide {
		return m, fault.Input("%q is a matrix of %d × %d, and the limit is %d for the first number; leave that layer out",
			w.Name, rows.size, w.Len/rows.size, MaxSide)
	}
	w.Layer = nil // it is as large as the weights
	return boundedMatrix{weights: w, axis: rows, radius: radius}, nil
}

func (m *boundedMatrix) project(x engine.Buffer) error {
	if !m.boxed() {
		return m.clipper.clip(m, m.of(x))
	}
	if err := m.clipper.clipInBox(m, m.of(x)); err != nil {
		return err
	}
	return m.tighten(x)
}

// tighten shrinks a layer that an iteration or rounding has left just outside its bound, until float64 finds
// it inside. That keeps it in its boxes, which contain zero.
func (m *boundedMatrix) tighten(x engine.Buffer) error {
	for margin := 2 * m.clipper.precision.epsilon; margin < 1; margin *= 4 {
		sigma, err := m.sigma(x)
		if err != nil || sigma <= m.radius {
			return err
		}
		m.clipper.scale(m.of(x), m.radius/sigma*(1-margin), m.of(x))
	}
	return errors.New("the weights cannot be scaled into their spectral bound")
}

func (m *boundedMatrix) distance(x engine.Buffer) (float64, error) {
	sigma, err := m.sigma(x)
	return sigma - m.radius, err
}

// sigma computes the layer's largest singular value on the host, in float64.
func (m *boundedMatrix) sigma(x engine.Buffer) (float64, error) {
	values, err := m.clipper.Read(m.of(x))
	if err != nil {
		return 0, err
	}
	w := mat.NewDense(m.size, m.outer*m.inner, nil)
	for i := range m.size {
		for block := range m.outer {
			copy(w.RawRowView(i)[block*m.inner:], values[(block*m.size+i)*m.inner:][:m.inner])
		}
	}
	if sigma := singular.Largest(w); finite(sigma) {
		return sigma, nil
	}
	return 0, Explain(engine.ErrNotFinite)
}
