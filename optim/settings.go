package optim

import (
	"math"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/nn"
	"github.com/acvi-project/acvi/projection"
)

// Settings are what all methods share. The zero value is Adam with PyTorch's defaults and no constraints.
type Settings struct {
	// Rate is the step size; 0 means 0.001.
	Rate float64
	// Optimizer is the inner step. Nil means the next two fields' choice, which by default is Adam.
	Optimizer Optimizer
	// Adam is the optimizer, if neither Optimizer nor Plain is set.
	Adam Adam
	// Plain is short for the Optimizer Plain{}.
	Plain bool
	// Average is the weight of the newest iterate in a moving average, which Feasible then returns: 0.01 averages
	// about 100 steps. Until 1/Average steps have passed it is their plain mean. 0 keeps no average.
	Average float64
	// Constraints is the feasible set. Layers are the names of the model's parameters.
	Constraints projection.Set
	// Stream draws the set's random rows; 0 means a fixed one.
	Stream nn.Stream
	// Edition 1 reads sparse and spectral sets as the releases up to ccd4c95 did: by the parameters' stored shapes, and
	// with one ranking of all layers' weights. 0 is the latest. Restore and Resume take the edition of the saved state.
	Edition int
}

func positive[T int | float64](name string, v T) error {
	if v > 0 && !math.IsInf(float64(v), 0) {
		return nil
	}
	return fault.Input("%s is %v; give a finite number above 0", name, v)
}

func fraction(name string, v float64) error {
	if v >= 0 && v <= 1 {
		return nil
	}
	return fault.Input("%s is %v; give a number from 0 to 1", name, v)
}

func belowOne(name string, v float64) error {
	if v >= 0 && v < 1 {
		return nil
	}
	return fault.Input("%s is %v; give a number that is at least 0 and below 1", name, v)
}
