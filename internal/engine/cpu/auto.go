package cpu

import "github.com/acvi-project/acvi/internal/engine"

// Precisions puts bf16 first where the processor is faster in it, and wide or large layers do a quarter of the work or more.
// That holds for the DCGAN from width 32 on, and for LeNet-5. Smaller networks gain nothing from it.
func (b *Backend) Precisions(work ...engine.Conv) []engine.Precision {
	if !b.kernels.BF16 {
		return []engine.Precision{engine.Float32}
	}
	var all, wide float64
	for _, c := range work {
		gains := c.InChannels*c.OutChannels >= 64*128
		if !suitsWinograd(c) {
			gains = (&convolution{Conv: c}).gainsFromPairs() && multiplications(c) >= 1<<26
		}
		if all += multiplications(c); gains {
			wide += multiplications(c)
		}
	}
	if b.kernels.FastBF16 && wide > all/4 {
		return []engine.Precision{engine.BF16, engine.Float32}
	}
	return []engine.Precision{engine.Float32, engine.BF16}
}
