package optim

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gorgonia.org/gorgonia"
	"gorgonia.org/tensor"

	"github.com/acvi-project/acvi/internal/engine/plain"
	"github.com/acvi-project/acvi/projection"
)

var methods = []Method{PIACVI{Warmup: 7, Inner: 5}, IACVI{Warmup: 7, Inner: 5, Rounds: 2}, GDA{}, EG{}, OGDA{}, Lookahead{}}

// bowl is an ordinary graph with the loss ½‖w − centre‖² + ½(bias − 1)², for a 2×2 matrix w and a scalar bias.
type bowl[T plain.Float] struct {
	nodes   gorgonia.Nodes
	model   []gorgonia.ValueGrad
	machine gorgonia.VM
}

func newBowl[T plain.Float](t *testing.T) bowl[T] {
	t.Helper()
	g := gorgonia.NewGraph()
	matrix := func(name string, values ...T) *gorgonia.Node {
		return gorgonia.NodeFromAny(g, tensor.New(tensor.WithShape(2, 2), tensor.WithBacking(values)), gorgonia.WithName(name))
	}
	w, centre := matrix("layer.w", 0.1, 0.2, 0.3, 0.4), matrix("centre", 2, -1, 0.5, 0)
	bias := gorgonia.NewScalar(g, w.Dtype(), gorgonia.WithName("bias"), gorgonia.WithValue(T(0)))
	square := func(a, b *gorgonia.Node) *gorgonia.Node {
		return gorgonia.Must(gorgonia.Square(gorgonia.Must(gorgonia.Sub(a, b))))
	}
	sum := gorgonia.Must(gorgonia.Add(gorgonia.Must(gorgonia.Sum(square(w, centre))), square(bias, gorgonia.NewConstant(T(1)))))
	_, err := gorgonia.Grad(gorgonia.Must(gorgonia.Mul(sum, gorgonia.NewConstant(T(0.5)))), w, bias)
	must(t, err)
	nodes := gorgonia.Nodes{w, bias}
	machine := gorgonia.NewTapeMachine(g, gorgonia.BindDualValues(nodes...))
	t.Cleanup(func() { must(t, machine.Close()) })
	return bowl[T]{nodes, gorgonia.NodesToValueGrads(nodes), machine}
}

func (b bowl[T]) train(t *testing.T, solver gorgonia.Solver, calls int) {
	t.Helper()
	for range calls {
		must(t, b.machine.RunAll(), solver.Step(b.model))
		b.machine.Reset()
	}
}

func (b bowl[T]) weights() []float64 { return flatten[T](b.nodes[0].Value(), b.nodes[1].Value()) }

func flatten[T plain.Float](values ...gorgonia.Value) (all []float64) {
	for _, value := range values {
		data, isSlice := value.Data().([]T)
		if !isSlice {
			data = []T{value.Data().(T)}
		}
		for _, v := range data {
			all = append(all, float64(v))
		}
	}
	return all
}

func feasibleWeights[T plain.Float](t *testing.T, solver *Solver) []float64 {
	t.Helper()
	values, err := solver.Feasible()
	must(t, err)
	return flatten[T](values...)
}

func bothPrecisions(t *testing.T, single, double func(*testing.T)) {
	t.Run("float32", single)
	t.Run("float64", double)
}

func TestAdamIsGorgoniasAdam(t *testing.T) {
	bothPrecisions(t, checkAdam[float32], checkAdam[float64])
}

func checkAdam[T plain.Float](t *testing.T) {
	ours, theirs := newBowl[T](t), newBowl[T](t)
	ours.train(t, New(GDA{}, Settings{Rate: 0.05}), 30)
	theirs.train(t, gorgonia.NewAdamSolver(gorgonia.WithLearnRate(0.05)), 30)
	if !floats.EqualApprox(ours.weights(), theirs.weights(), 1e-5) || ours.weights()[0] < 1 {
		t.Errorf("got %v, and gorgonia's Adam %v", ours.weights(), theirs.weights())
	}
}

func TestConstrainedGraph(t *testing.T) {
	bothPrecisions(t, checkConstrainedGraph[float32], checkConstrainedGraph[float64])
}

func checkConstrainedGraph[T plain.Float](t *testing.T) {
	b := newBowl[T](t)
	solver := New(PIACVI{}, Settings{Rate: 0.1, Plain: true, Constraints: projection.Set{
		L1:    []projection.Ball{{Radius: 2, Layers: []string{"layer"}}},
		Boxes: []projection.Box{{Upper: new(0.3), Layers: []string{"bias"}}},
	}})
	b.train(t, solver, 1000)
	before := b.weights()
	got := feasibleWeights[T](t, solver)
	if want := []float64{1.5, -0.5, 0, 0, 0.3}; !floats.EqualApprox(got, want, 1e-4) || got[4] > 0.3 {
		t.Errorf("got %v, want %v", got, want)
	}
	if !slices.Equal(before, b.weights()) {
		t.Error("Feasible changed the model")
	}
}

func TestRestoreContinuesBitForBit(t *testing.T) {
	bothPrecisions(t, checkRestore[float32], checkRestore[float64])
}

func checkRestore[T plain.Float](t *testing.T) {
	const total = 31
	settings := Settings{Rate: 0.1, Average: 0.2, Constraints: projection.Set{
		Random:     []projection.Random{{Rows: 3}},
		Equalities: []projection.Linear{{A: [][]float64{{1, 2, 3, 4, 5}}, B: []float64{1}}},
		L2:         []projection.Ball{{Radius: 0.7}},
	}}
	for _, method := range methods {
		whole, unbroken := newBowl[T](t), New(method, settings)
		whole.train(t, unbroken, total)
		for _, stop := range []int{1, 7, 14, 15} { // in the warm-up, at the end of a round, and within one
			first, solver := newBowl[T](t), New(method, settings)
			first.train(t, solver, stop)
			feasibleWeights[T](t, solver) // must leave no trace
			state, err := solver.State()
			text, marshalErr := json.Marshal(state)
			var loaded State
			must(t, err, marshalErr, json.Unmarshal(text, &loaded))

			second, resumed := newBowl[T](t), New(method, settings)
			must(t, resumed.Restore(second.model, loaded))
			second.train(t, resumed, total-stop)
			if !slices.Equal(second.weights(), whole.weights()) ||
				!slices.Equal(feasibleWeights[T](t, resumed), feasibleWeights[T](t, unbroken)) {
				t.Errorf("%s stopped after %d calls: got %v, want %v", method.Name(), stop, second.weights(), whole.weights())
			}
		}
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}

func TestRestoreRefusesAnotherState(t *testing.T) {
	b, solver := newBowl[float64](t), New(PIACVI{}, Settings{})
	b.train(t, solver, 3)
	before := b.weights()
	for text, damage := range map[string]func(*State){
		"version 2":             func(s *State) { s.Version = 2 },
		"same method":           func(s *State) { s.Method = "eg" },
		"constraints changed":   func(s *State) { s.Constraints = "box" },
		"-1 calls":              func(s *State) { s.Calls = -1 },
		"optimizer and Average": func(s *State) { delete(s.Vectors, "m") },
		"same model":            func(s *State) { s.Vectors["y"] = []float64{1} },
		"not finite":            func(s *State) { s.Vectors["dual"][0] = math.NaN() },
	} {
		state, err := solver.State()
		must(t, err)
		state.Vectors["x"][0] = 9
		damage(&state)
		wantError(t, solver.Restore(b.model, state), text)
	}
	if state, err := solver.State(); err != nil || state.Calls != 3 || !slices.Equal(before, b.weights()) {
		t.Errorf("a refused state changed the solver or the model: %+v, %v", state, err)
	}
}

func TestBadSettingsAreNamed(t *testing.T) {
	for text, solver := range map[string]*Solver{
		"no method":          New(nil, Settings{}),
		"no method;":         New((*PIACVI)(nil), Settings{}),
		"rate is -1":         New(GDA{}, Settings{Rate: -1}),
		"rate is NaN":        New(GDA{}, Settings{Rate: math.NaN()}),
		"β₂ is 1":            New(GDA{}, Settings{Adam: Adam{Beta2: 1}}),
		"averaging weight":   New(GDA{}, Settings{Average: 100}),
		"ACVI's β is -1":     New(PIACVI{Beta: -1}, Settings{}),
		"inner steps is -2":  New(PIACVI{Inner: -2}, Settings{}),
		"decay δ is 2":       New(IACVI{Decay: 2}, Settings{}),
		"Lookahead's k":      New(Lookahead{K: -1}, Settings{}),
		`no layer "w"`:       New(GDA{}, Settings{Constraints: projection.Set{L2: []projection.Ball{{Radius: 1, Layers: []string{"w"}}}}}),
		"its radius is 0; g": New(GDA{}, Settings{Constraints: projection.Set{L1: []projection.Ball{{}}}}),
	} {
		wantError(t, solver.Step(newBowl[float64](t).model), text)
		_, err := solver.Feasible()
		wantError(t, err, "no model yet")
	}
}

func TestBadModelsAreNamed(t *testing.T) {
	double, single := newBowl[float64](t), newBowl[float32](t)
	empty := gorgonia.NewVector(gorgonia.NewGraph(), tensor.Float64, gorgonia.WithShape(2), gorgonia.WithName("v"))
	loose := gorgonia.NewVector(gorgonia.NewGraph(), tensor.Float64, gorgonia.WithShape(2), gorgonia.WithInit(gorgonia.Ones()))
	for text, model := range map[string][]gorgonia.ValueGrad{
		"no parameters":    nil,
		`"0" has no value`: {nil},
		`"v" has no value`: {empty},
		"no gradient":      {loose},
		"all float64":      {double.model[0], single.model[1]},
		"list it once":     {double.model[0], double.model[0]},
	} {
		wantError(t, New(GDA{}, Settings{}).Step(model), text)
	}

	solver := New(GDA{}, Settings{})
	double.train(t, solver, 1)
	wantError(t, solver.Step(double.model[:1]), "its own solver")
	wantError(t, solver.Step(single.model), "its own solver")

	before := fmt.Sprint(solver.State())
	gradient, err := double.nodes[0].Grad()
	must(t, err)
	gradient.Data().([]float64)[3] = math.Inf(1)
	wantError(t, solver.Step(double.model), `gradient of "layer.w" is not finite`)
	if after := fmt.Sprint(solver.State()); after != before {
		t.Errorf("an infinite gradient changed the state from %s to %s", before, after)
	}
}
