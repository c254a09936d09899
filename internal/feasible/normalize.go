package feasible

import (
	"math"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/rng"
)

// Normalizer is the arithmetic of spectral normalisation (Miyato et al., 2018) on the layers of a set's spectral bounds.
// Each has a free matrix V, and a unit vector u that follows V's first left singular vector:
//
//	σ = ‖Vᵀu‖,  v = Vᵀu/σ,  W = r·V/σ
//
// The caller keeps both in vectors as long as the parameters, V in the layer's place and u at the start of it.
type Normalizer struct {
	*Set // the other constraints

	bounded      []*spectralBound
	right, layer engine.Buffer // room for Vᵀu, and for a layer
}

// Normalizer refuses a set with a box on such a layer, since scaling would leave the box.
func (s *Set) Normalizer() (*Normalizer, error) {
	bounded, rest := split[*spectralBound](s)
	if bounded == nil {
		return nil, fault.Input("spectral normalisation needs a spectral set; add one to the constraints, or choose another method")
	}
	columns, size := 0, 0
	for _, m := range bounded {
		if m.boxed() {
			return nil, fault.Input("spectral normalisation cannot keep %q in a box as well; drop the box, or choose another method", m.Name)
		}
		columns, size = max(columns, m.Len/m.size), max(size, m.Len)
	}
	return &Normalizer{rest, bounded, s.device.Alloc(columns), s.device.Alloc(size)}, nil
}

// Start gives each u a fixed random direction.
func (n *Normalizer) Start(left engine.Buffer) {
	key := rng.New(0, "power iteration")
	for _, m := range n.bounded {
		u := make([]float32, m.size)
		for i := range u {
			u[i] = float32(key.Normal(uint64(m.Offset+i)) / math.Sqrt(float64(m.size)))
		}
		n.device.Write(m.of(left).Slice(0, m.size), u)
	}
}

// transposedTimes returns Vᵀu and its length σ.
func (n *Normalizer) transposedTimes(m *spectralBound, free, left engine.Buffer) (right engine.Buffer, sigma float64, err error) {
	right = n.right.Slice(0, m.Len/m.size)
	m.multiplyRows(n.device, right, m.of(left).Slice(0, m.size), 1, m.of(free))
	sigma, err = n.norm(right)
	return right, sigma, err
}

// Iterate makes one step of the power method: u ← VVᵀu/‖VVᵀu‖.
func (n *Normalizer) Iterate(left, free engine.Buffer) error {
	for _, m := range n.bounded {
		right, sigma, err := n.transposedTimes(m, free, left)
		if err != nil {
			return err
		}
		if sigma == 0 {
			continue
		}
		u := m.of(left).Slice(0, m.size)
		n.device.Combine(right, 1/sigma, right, 0, nil, 0, nil)
		m.crossRows(n.device, u, m.of(free), right, n.layer)
		length, err := n.norm(u)
		if err != nil {
			return err
		}
		n.device.Combine(u, 1/length, u, 0, nil, 0, nil)
	}
	return nil
}

// Weights sets x to W in the bounded layers, and to free elsewhere. A matrix of zeros stays one.
func (n *Normalizer) Weights(x, free, left engine.Buffer) error {
	n.device.Combine(x, 1, free, 0, nil, 0, nil)
	for _, m := range n.bounded {
		_, sigma, err := n.transposedTimes(m, free, left)
		if err != nil {
			return err
		}
		if sigma > 0 {
			n.device.Combine(m.of(x), m.radius/sigma, m.of(x), 0, nil, 0, nil)
		}
	}
	return nil
}

// Pull turns the gradient G with respect to W into that with respect to V, in place, with u held constant:
//
//	G ← r/σ·(G − ⟨G, V⟩/σ·uvᵀ)
func (n *Normalizer) Pull(gradient, free, left engine.Buffer) error {
	for _, m := range n.bounded {
		g, outer := m.of(gradient), n.layer.Slice(0, m.Len)
		right, sigma, err := n.transposedTimes(m, free, left)
		if err != nil {
			return err
		}
		along, err := n.dot(g, m.of(free))
		if err != nil {
			return err
		}
		if sigma > 0 {
			axis{m.outer, 1, m.inner}.multiplyRows(n.device, outer, m.of(left).Slice(0, m.size), m.size, right) // σ·uvᵀ
			n.device.Combine(g, m.radius/sigma, g, -m.radius/sigma*along/sigma/sigma, outer, 0, nil)
		}
	}
	return nil
}
