package optim

// SpectralNorm is spectral normalisation (Miyato et al., 2018), for spectral sets. A bounded layer's weights are
//
//	W = radius·V/σ(V)
//
// and steps move the free matrix V. One step of the power method in each keeps an estimate of σ, the largest singular
// value. That estimate is a little low, so W is feasible only once delivered. Each step ends with a projection on any
// other constraints, and waits for the device.
type SpectralNorm struct{}

// Name implements Method.
func (SpectralNorm) Name() string { return "spectral-norm" }

// Start implements Method.
func (SpectralNorm) Start(p *Player) (Rule, error) {
	descent, free, left := p.NewDescent(""), p.KeepWeights("free"), p.Keep("singular")
	if err := p.Err(); err != nil {
		return Rule{}, err
	}
	normalizer, err := p.set.Normalizer(free.buffer, left.buffer)
	return Rule{Update: func() error {
		if err := normalizer.Backward(p.gradient.buffer); err != nil {
			return err
		}
		descent.Step(free, p.gradient, p.Rate(), p.calls)
		return normalizer.Weights(p.x.buffer)
	}}, err
}
