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

	bounded      []*boundedMatrix
	free, left   engine.Buffer // V and u
	right, layer engine.Buffer // room for Vᵀu, and for a layer
}

// firstPowerSteps find σ from a fixed random u, as in PyTorch.
const firstPowerSteps = 15

// Normalizer starts u for the matrices in free. It refuses a box on such a layer, since scaling would leave the box.
func (s *Set) Normalizer(free, left engine.Buffer) (n *Normalizer, err error) {
	bounded, rest := split[*boundedMatrix](s)
	if bounded == nil {
		return nil, fault.Input("spectral normalisation needs a spectral set; add one to the constraints, or choose another method")
	}
	key, columns, size := rng.New(0, "power iteration"), 0, 0
	for _, m := range bounded {
		if m.boxed() {
			return nil, fault.Input("spectral normalisation cannot keep %q in a box as well; drop the box, or choose another method", m.Name)
		}
		columns, size = max(columns, m.Len/m.size), max(size, m.Len)
		u := make([]float32, m.size)
		for i := range u {
			u[i] = float32(key.Normal(uint64(m.Offset+i)) / math.Sqrt(float64(m.size)))
		}
		s.device.Write(m.of(left).Slice(0, m.size), u)
	}
	n = &Normalizer{rest, bounded, free, left, s.device.Alloc(columns), s.device.Alloc(size)}
	for step := 0; step < firstPowerSteps && err == nil; step++ {
		err = n.iterate()
	}
	return n, err
}

// each calls do with u, Vᵀu and σ of every layer. A matrix of zeros is left as it is.
func (n *Normalizer) each(do func(m *boundedMatrix, u, right engine.Buffer, sigma float64) error) error {
	for _, m := range n.bounded {
		u, right := m.of(n.left).Slice(0, m.size), n.right.Slice(0, m.Len/m.size)
		m.multiplyRows(n.device, right, u, 1, m.of(n.free))
		sigma, err := n.norm(right)
		if err == nil && sigma > 0 {
			err = do(m, u, right, sigma)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// iterate makes one step of the power method: u ← VVᵀu/‖VVᵀu‖.
func (n *Normalizer) iterate() error {
	return n.each(func(m *boundedMatrix, u, right engine.Buffer, sigma float64) error {
		n.scale(right, 1/sigma, right)
		m.crossRows(n.device, u, m.of(n.free), right, n.layer)
		length, err := n.norm(u)
		n.scale(u, 1/length, u)
		return err
	})
}

// Weights follows a step of V. It projects on the other constraints, moves u, and sets x to W, or to V in other layers.
func (n *Normalizer) Weights(x engine.Buffer) error {
	if err := n.Project(n.free); err != nil {
		return err
	}
	if err := n.iterate(); err != nil {
		return err
	}
	n.scale(x, 1, n.free)
	return n.each(func(m *boundedMatrix, _, _ engine.Buffer, sigma float64) error {
		n.scale(m.of(x), m.radius/sigma, m.of(x))
		return nil
	})
}

// Backward turns the gradient G with respect to W into that with respect to V, in place, with u held constant:
//
//	G ← r/σ·(G − ⟨G, V⟩/σ·uvᵀ)
func (n *Normalizer) Backward(gradient engine.Buffer) error {
	return n.each(func(m *boundedMatrix, u, right engine.Buffer, sigma float64) error {
		g, outer := m.of(gradient), n.layer.Slice(0, m.Len)
		along, err := n.dot(g, m.of(n.free))
		axis{m.outer, 1, m.inner}.multiplyRows(n.device, outer, u, m.size, right) // σ·uvᵀ
		n.device.Combine(g, m.radius/sigma, g, -m.radius/sigma*along/sigma/sigma, outer, 0, nil)
		return err
	})
}
