package feasible

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/plain"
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
	radius float64
}

// spectralBound is the constraint on one such layer. All of a set share a clipper.
type spectralBound struct {
	boundedMatrix
	set     *Set
	clipper *clipper
}

func compileSpectral(s *Set, spec projection.Set) (all []constraint, err error) {
	var matrices []boundedMatrix
	err = addEach("spectral", spec.Spectral, func(label string, given projection.Spectral) error {
		return s.addSpectral(&matrices, label, given)
	})
	if err != nil || matrices == nil {
		return nil, err
	}
	clipper := s.newClipper(matrices)
	for _, m := range matrices {
		all = append(all, &spectralBound{m, s, clipper})
	}
	return all, nil
}

// addSpectral adds an entry's layers to the matrices. One that is there already keeps the smaller radius.
func (s *Set) addSpectral(matrices *[]boundedMatrix, label string, given projection.Spectral) error {
	layers, err := s.selectedWeights(given.Layers, given.Exclude)
	if err != nil {
		return err
	}
	if r := given.Radius; !(r > 0) || !s.precision.holds(r) || !s.precision.holds(1/r) {
		return fault.Input("its radius is %v; give a number from %.0e to %.0e, such as 1", r, 1/s.precision.largest, s.precision.largest)
	}
	sum := digestOf(layers)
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
		if i := slices.IndexFunc(*matrices, func(m boundedMatrix) bool { return m.Offset == w.Offset }); i >= 0 {
			(*matrices)[i].radius = min((*matrices)[i].radius, m.radius)
			continue
		}
		if err := s.claim(label, Layerwise, w.Tensor); err != nil {
			return err
		}
		*matrices = append(*matrices, m)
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
	return boundedMatrix{w, rows, radius}, nil
}

func (m *spectralBound) project(x engine.Buffer) error {
	if !m.boxed() {
		return m.clipper.clip(m.boundedMatrix, m.of(x))
	}
	if err := m.clipper.clipInBox(m.boundedMatrix, m.of(x)); err != nil {
		return err
	}
	return m.tighten(x)
}

// tighten shrinks a layer that an iteration or rounding has left just outside its bound, until float64 finds
// it inside. That keeps it in its boxes, which contain zero.
func (m *spectralBound) tighten(x engine.Buffer) error {
	for margin := 2 * m.set.precision.epsilon; margin < 1; margin *= 4 {
		sigma, err := m.norm(x)
		if err != nil || sigma <= m.radius {
			return err
		}
		m.set.device.Combine(m.of(x), m.radius/sigma*(1-margin), m.of(x), 0, nil, 0, nil)
	}
	return errors.New("the weights cannot be scaled into their spectral bound")
}

func (m *spectralBound) distance(x engine.Buffer) (float64, error) {
	sigma, err := m.norm(x)
	return sigma - m.radius, err
}

// norm computes the layer's largest singular value on the host, in float64.
func (m *spectralBound) norm(x engine.Buffer) (float64, error) {
	values, err := m.set.readFloat64(m.of(x))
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

// readFloat64 returns the elements of a buffer without rounding them. The caller must not change them.
func (s *Set) readFloat64(x engine.Buffer) ([]float64, error) {
	if values, ok := x.(plain.Slice[float64]); ok {
		return values, nil
	}
	narrow, values := make([]float32, x.Len()), make([]float64, x.Len())
	err := s.device.Read(narrow, x)
	for i, v := range narrow {
		values[i] = float64(v)
	}
	return values, Explain(err)
}
