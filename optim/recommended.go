package optim

import (
	"github.com/acvi-project/acvi/internal/feasible"
	"github.com/acvi-project/acvi/projection"
)

// Recommended returns the method and the settings to start from, for a run of about so many steps under constraints:
//
//	solver := optim.New(optim.Recommended(constraints, steps))
//
// Every field that it sets is spelled out, so changing one changes nothing else. β suits a loss that is a mean over a
// batch, of size about 1; scale Beta and FinalBeta with any other. The values may improve from release to release, so
// keep them with a saved state, and restore with those. With steps below 1, it assumes 2,000.
func Recommended(constraints projection.Set, steps int) (PIACVI, Settings) {
	if steps < 1 {
		steps = assumedSteps
	}
	// A small β lets the loss shape the weights, and a large one makes them meet the constraints.
	method := PIACVI{Beta: 0.003, FinalBeta: 1, Rise: steps, Warmup: 20, Inner: 20}
	switch class, _ := feasible.ClassOf(constraints); class {
	case feasible.Structured:
		method.Beta, method.FinalBeta, method.Rise = 1e-4, 0.03, steps-steps/5*2
	case feasible.Layerwise:
		method.Beta, method.FinalBeta, method.Rise = 0.01, 0.1, steps-steps/5*2
	}
	return method, Settings{Rate: 1e-3, Adam: Adam{Beta1: 0.9, Beta2: 0.999, Epsilon: 1e-8}, Constraints: constraints}
}
