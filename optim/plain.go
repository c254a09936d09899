package optim

import "github.com/acvi-project/acvi/internal/engine"

// Plain is the Optimizer that steps by the rate times the gradient.
type Plain struct{}

func init() { optimizers["plain"] = func(_, _ float64) Optimizer { return Plain{} } }

var plainSteps = stepper{step: func(device engine.Vectors, u engine.Update, _ []engine.Buffer, _ int64) { device.Update(u) }}

func (Plain) stepper() (stepper, error) { return plainSteps, nil }
