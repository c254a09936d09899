package optim

import (
	"cmp"
	"errors"
	"math"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/nn"
	"github.com/acvi-project/acvi/projection"
)

// Settings are what all methods share. The zero value is Adam with PyTorch's defaults and no constraints.
type Settings struct {
	// Rate is the step size; 0 means 0.001.
	Rate float64
	// Adam configures the inner optimizer.
	Adam Adam
	// Plain takes plain gradient steps in place of Adam's.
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

// Adam holds the constants of Adam (Kingma and Ba, 2015), which steps by rate·m̂/(√v̂ + Epsilon).
// Adam{Beta2: 0.99} has no momentum. To change one constant alone, change it in the Settings of Recommended.
type Adam struct {
	Beta1   float64 // 0 means 0.9, unless Beta2 is set
	Beta2   float64 // 0 means 0.999
	Epsilon float64 // 0 means 1e-8
}

func (s Settings) resolve() (Settings, error) {
	if s.Adam.Beta2 == 0 {
		s.Adam.Beta1, s.Adam.Beta2 = cmp.Or(s.Adam.Beta1, 0.9), 0.999
	}
	s.Adam.Epsilon = cmp.Or(s.Adam.Epsilon, 1e-8)
	return s, errors.Join(
		belowOne("Adam's β₁", s.Adam.Beta1), belowOne("Adam's β₂", s.Adam.Beta2),
		positive("Adam's ε", s.Adam.Epsilon),
	)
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
