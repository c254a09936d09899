package nn_test

import (
	"errors"
	"math"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/internal/singular"
	"github.com/acvi-project/acvi/internal/torchtest"
	"github.com/acvi-project/acvi/nn"
)

// steepness is the norm of the Jacobian at a random point: the most that any nearby attack gains.
func steepness(t *testing.T, p *nn.Program, x, direction, slope *nn.Node) float64 {
	check(t, p.SetNormal(x, 1, 0))
	outputs := direction.Shape().TotalSize()
	jacobian := mat.NewDense(outputs, x.Shape().TotalSize(), nil)
	for i := range outputs {
		unit := make([]float32, outputs)
		unit[i] = 1
		check(t, p.Set(direction, unit))
		p.Run(0)
		for j, v := range valuesOf(t, p, slope) {
			jacobian.Set(i, j, float64(v))
		}
	}
	return singular.Largest(jacobian)
}

func TestLipschitzBoundsEveryLayerOfRandomNetworks(t *testing.T) {
	bounded := 0
	for seed := range uint64(25) {
		d, g, model := onCPU(t), gorgonia.NewGraph(), nn.NewModel(nn.Stream(seed))
		x := nn.Input(g, "x", 1, 2, 4, 3)
		nodes := torchtest.RandomNetwork(seed, model.Layers(nn.Inference), x)
		for _, tensor := range model.Statistics() {
			values := make([]float32, tensor.Len)
			for i := range values {
				values[i] = float32(nn.Stream(seed).Uniform(uint64(i)))
			}
			check(t, model.Set(tensor.Name, values))
		}
		for i, y := range nodes {
			bound, err := nn.Lipschitz(d, x, y)
			if errors.Is(err, nn.ErrNoBound) { // a product of activations
				continue
			}
			check(t, err)
			direction := nn.Input(g, "direction", y.Shape()...)
			slope := nn.InputGradient(nn.Sum(nn.Mul(y, direction)), x)
			if bounded++; steepness(t, must(nn.Compile(d, slope, x))(t), x, direction, slope) > bound*(1+1e-5) {
				t.Errorf("seed %d, layer %d (%s) is steeper than its bound %g", seed, i, y.Name(), bound)
			}
		}
	}
	if bounded < 180 {
		t.Errorf("only %d of 250 layers have a bound", bounded)
	}
}

func TestLipschitzBoundsOfKnownFunctions(t *testing.T) {
	g := gorgonia.NewGraph()
	x := nn.Input(g, "x", 1, 1, 6, 6)
	of := func(f func(x nn.Term) nn.Term) *nn.Node {
		return nn.Map("f", func(x ...nn.Term) nn.Term { return f(x[0]) }, x)
	}
	ones := nn.Constant(g, []float32{1, 1, 1, 1, 1, 1, 1, 1, 1}, 1, 1, 3, 3)
	shifted := nn.Add(x, nn.Constant(g, []float32{-9, -1, 0, 1, 2, 30}, 6))
	for name, c := range map[string]struct {
		y     *nn.Node
		exact float64
	}{
		"ReLU":          {nn.ReLU(x), 1},
		"steep":         {nn.LeakyReLU(x, -3), 3},
		"tanh":          {nn.Tanh(x), 1},
		"sigmoid":       {nn.Sigmoid(x), 0.25},
		"SiLU":          {of(func(x nn.Term) nn.Term { return x.Mul(x.Sigmoid()) }), 1.0998},
		"SiLU in two":   {nn.Mul(shifted, nn.Sigmoid(shifted)), 1.0998},
		"Mish in three": {nn.Mul(nn.Tanh(of(nn.Term.Softplus)), x), 1.0884},
		"gate":          {nn.Mul(x, nn.Sigmoid(nn.Transpose(x, 0, 1, 3, 2))), math.Inf(1)},
		"ELU":           {of(func(x nn.Term) nn.Term { return x.Choose(x, x.Exp().Shift(-1)) }), 1},
		"clamp":         {of(func(x nn.Term) nn.Term { return x.Clamp(0.3, 6).Abs() }), 1},
		"residual":      {nn.Add(x, nn.Scale(x, 0.5)), 1.5},
		"mean":          {nn.Mean(x), 1.0 / 6},
		"upsample":      {nn.Upsample(x, nn.Size{Y: 2, X: 2}), 2},
		"box blur":      {nn.Conv(x, ones, nn.Window{}), 9}, // on large images; the kernel as a matrix has the norm 3
		"stride 3":      {nn.Conv(x, ones, nn.Square(0, 3, 0)), 3},
		"constant":      {nn.ReLU(ones), 0},
		"step":          {of(func(x nn.Term) nn.Term { return x.Shift(-0.3).Choose(nn.Number(1e-3), nn.Number(0)) }), math.Inf(1)},
		"floor":         {of(nn.Term.Floor), math.Inf(1)},
		"exp":           {of(nn.Term.Exp), math.Inf(1)},
		"root":          {of(func(x nn.Term) nn.Term { return x.Abs().Sqrt() }), math.Inf(1)},
		"square":        {nn.Mul(x, x), math.Inf(1)},
		"unchecked":     {nn.NewModel(0).Layers(nn.Training).BatchNorm("norm", x), math.Inf(1)},
	} {
		bound, err := nn.Lipschitz(onCPU(t), x, c.y)
		if math.IsInf(c.exact, 1) != errors.Is(err, nn.ErrNoBound) || err == nil && !(c.exact*(1-1e-12) <= bound && bound <= 1.02*c.exact) {
			t.Errorf("%s: got %v, error %v; the constant is %v", name, bound, err, c.exact)
		}
	}
}

func TestTheLayerWithoutABoundIsNamed(t *testing.T) {
	l, x := nn.NewModel(0).Layers(nn.Inference), nn.Input(gorgonia.NewGraph(), "x", 1, 3)
	hidden := l.Linear("hidden", x, 4)
	_, err := nn.Lipschitz(onCPU(t), x, l.Linear("out", nn.Mul(hidden, nn.Sigmoid(l.Linear("gate", hidden, 4))), 2))
	if !errors.Is(err, nn.ErrNoBound) || !strings.Contains(err.Error(), `the Mul of shape (1, 4) after "gate.bias"`) {
		t.Error(err)
	}
}
