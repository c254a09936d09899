package optim

import (
	"maps"
	"slices"
	"testing"

	"github.com/acvi-project/acvi/internal/engine"
)

func TestOptimizersByNameAreThoseOfTheOlderSettings(t *testing.T) {
	older := map[string]Settings{"adam": {Adam: Adam{Beta1: 0.5, Beta2: 0.9}}, "plain": {Plain: true}}
	moments := map[string][]string{"adam": {"dual", "m", "v", "x", "y"}, "plain": {"dual", "x", "y"}}
	for name, settings := range older {
		optimizer, err := NewOptimizer(name, 0.5, 0.9)
		must(t, err)
		got, want, solver := newTarget(), newTarget(), New(PIACVI{}, Settings{Optimizer: optimizer, Plain: !settings.Plain})
		got.train(t, solver, 5)
		want.train(t, New(PIACVI{}, settings), 5)
		state, err := solver.State()
		must(t, err)
		if kept := slices.Sorted(maps.Keys(state.Vectors)); !slices.Equal(got.x, want.x) || !slices.Equal(kept, moments[name]) {
			t.Errorf("%s ends at %v, not %v, and keeps %v", name, got.x, want.x, kept)
		}
	}
	_, err := NewOptimizer("Adam", 0, 0)
	wantError(t, err, "choose from adam, ")
}

// heavyBall is an optimizer that the rest of the package has never heard of.
type heavyBall struct{}

func (heavyBall) stepper() (stepper, error) {
	return stepper{names: []string{"velocity"}, step: func(device engine.Vectors, u engine.Update, moments []engine.Buffer, _ int64) {
		velocity := moments[0]
		if device.Combine(velocity, 0.5, velocity, 1, u.Grad, 1, u.Dual); u.Y != nil {
			device.Combine(velocity, 1, velocity, u.Penalty, u.X, -u.Penalty, u.Y)
		}
		u.Grad, u.Y, u.Dual = velocity, nil, nil
		device.Update(u)
	}}, nil
}

func TestANewOptimizerIsSavedAndKeepsAStructure(t *testing.T) {
	settings := Settings{Optimizer: heavyBall{}, Constraints: fiveWeights, Rate: 0.05}
	for _, method := range []Method{PIACVI{Beta: 0.01, FinalBeta: 1, Rise: 10, Inner: 4}, Prune{End: 10, Every: 4}} {
		whole, cut, first, second := newTarget(), newTarget(), New(method, settings), New(method, settings)
		whole.train(t, New(method, settings), 20)
		cut.train(t, first, 7)
		restored(t, first, second, cut, func(*State) {})
		if cut.train(t, second, 13); !slices.Equal(cut.x, whole.x) || len(nonZeros(whole.x[:24])) != 5 {
			t.Errorf("%s ends at %v, and at %v if restored; want the same 5 weights", method.Name(), whole.x, cut.x)
		}
	}
}
