package optim

import (
	"cmp"
	"errors"
	"math"

	"github.com/acvi-project/acvi/internal/engine"
)

// Adam is the Optimizer of Kingma and Ba (2015), which steps by rate·m̂/(√v̂ + Epsilon).
// Adam{Beta2: 0.99} has no momentum. To change one constant alone, change it in the Settings of Recommended.
type Adam struct {
	Beta1   float64 // 0 means 0.9, unless Beta2 is set
	Beta2   float64 // 0 means 0.999
	Epsilon float64 // 0 means 1e-8
}

func init() {
	optimizers["adam"] = func(beta1, beta2 float64) Optimizer { return Adam{Beta1: beta1, Beta2: beta2} }
}

func (a Adam) stepper() (stepper, error) {
	if a.Beta2 == 0 {
		a.Beta1, a.Beta2 = cmp.Or(a.Beta1, 0.9), 0.999
	}
	a.Epsilon = cmp.Or(a.Epsilon, 1e-8)
	return stepper{names: []string{"m", "v"}, adaptive: true, step: a.step},
		errors.Join(belowOne("Adam's β₁", a.Beta1), belowOne("Adam's β₂", a.Beta2), positive("Adam's ε", a.Epsilon))
}

// step is one fused pass: rate·m̂/(√v̂ + ε) = (rate·root/(1−β₁ᵗ))·m/(√v + ε·root).
func (a Adam) step(device engine.Vectors, u engine.Update, moments []engine.Buffer, t int64) {
	root := math.Sqrt(1 - math.Pow(a.Beta2, float64(t)))
	u.M, u.V, u.Beta1, u.Beta2 = moments[0], moments[1], a.Beta1, a.Beta2
	u.Rate *= root / (1 - math.Pow(a.Beta1, float64(t)))
	u.Epsilon = a.Epsilon * root
	device.Update(u)
}
