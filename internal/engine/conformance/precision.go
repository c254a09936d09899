package conformance

import (
	"slices"

	"github.com/acvi-project/acvi/internal/engine"
)

func precisionCases() []Case {
	var cases []Case
	for _, p := range []engine.Precision{engine.TF32, engine.BF16, engine.FP16} {
		cases = append(cases, compared("Conv/"+p.String(), func(t *trial) {
			for i, c := range append(oddWindows()[:2], engine.Dense(13, 0, 0)) {
				c.InChannels, c.OutChannels, c.Precision = []int{3, 16, 24}[i], []int{5, 8, 7}[i], p
				t.scopef("%+v", c)
				convolve(t, c)
			}
			reconvolveIn(t, p)
			// Hardware may keep more bits, or round elsewhere: cuBLAS chooses which products run in TF32, and Winograd's
			// method rounds after its transforms.
			if slices.Contains(t.Precisions(), p) {
				for _, v := range t.vectors {
					v.slack = map[engine.Precision]float64{engine.TF32: 4e-3, engine.BF16: 4e-2}[p]
				}
			}
		}))
	}
	return cases
}
