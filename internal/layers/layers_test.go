package layers_test

import (
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/edition"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/layers"
	"github.com/acvi-project/acvi/internal/singular"
	"github.com/acvi-project/acvi/nn"
	"github.com/acvi-project/acvi/optim"
	"github.com/acvi-project/acvi/projection"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Every network here is linear, from rows of so many inputs to rows of so many outputs.
const inputs, outputs = 16, 8

type builder struct {
	nn.Layers
	x *nn.Node
}

func (b builder) weight(name string, shape ...int) *nn.Node {
	return b.Parameter(b.x.Graph(), name, shape...)
}

func (b builder) times(w *nn.Node) *nn.Node { return nn.MatMul(b.x, w) }

// mask keeps one weight in two.
func (b builder) mask() *nn.Node {
	flags := make([]float32, inputs*outputs)
	for k := range flags {
		flags[k] = float32(k / 3 % 2)
	}
	return b.StartingFrom(map[string][]float32{"mask": flags}).Buffer(b.x.Graph(), "mask", inputs, outputs)
}

func root(x ...nn.Term) nn.Term { return x[0].Sqrt() }

// trained is a network with its solver. On the identity matrix, its output is its Jacobian.
type trained struct {
	model    *nn.Model
	program  *nn.Program
	jacobian *nn.Node
	solver   *optim.Solver
}

func start(t *testing.T, build func(b builder) *nn.Node, settings optim.Settings) (trained, error) {
	d, model, x := device.CPU(1), nn.NewModel(1), nn.Input(gorgonia.NewGraph(), "x", inputs, inputs)
	t.Cleanup(func() { _ = d.Close() })
	y := nn.Reshape(build(builder{model.Layers(nn.Training), x}), inputs, -1)
	p, err := nn.Compile(d, model.Gradient(nn.Sum(nn.Mul(y, y))), y)
	check(t, err)
	identity := make([]float32, inputs*inputs)
	for i := range inputs {
		identity[i*inputs+i] = 1
	}
	check(t, p.Set(x, identity))
	solver := optim.New(optim.GDA{}, settings)
	return trained{model, p, y, solver}, solver.Init(model.Parameters())
}

// delivered returns the Jacobian, inputs × outputs, under the feasible weights.
func (n trained) delivered(t *testing.T) *mat.Dense {
	check(t, n.solver.Deliver(n.model))
	n.program.Run(0)
	values := make([]float32, n.jacobian.Shape().TotalSize())
	check(t, n.program.Read(values, n.jacobian))
	jacobian := mat.NewDense(inputs, len(values)/inputs, nil)
	for k, v := range values {
		jacobian.RawMatrix().Data[k] = float64(v)
	}
	return jacobian
}

func nonZero[T float32 | float64](values []T) int {
	return len(slices.DeleteFunc(slices.Clone(values), func(v T) bool { return v == 0 }))
}

var sets = map[string]struct {
	set   projection.Set
	holds func(jacobian *mat.Dense) bool // tightly, so that a set which takes too much fails too
}{
	"density": {projection.Set{Sparse: []projection.Sparse{{Density: 0.25}}}, func(j *mat.Dense) bool {
		return nonZero(j.RawMatrix().Data) == inputs*outputs/4
	}},
	"2:4": {projection.Set{Sparse: []projection.Sparse{{Pattern: "2:4"}}}, func(j *mat.Dense) bool {
		groups := slices.Collect(slices.Chunk(mat.DenseCopyOf(j.T()).RawMatrix().Data, 4))
		return nonZero(j.RawMatrix().Data) > inputs*outputs/4 && !slices.ContainsFunc(groups, func(g []float64) bool { return nonZero(g) > 2 })
	}},
	"radius": {projection.Set{Spectral: []projection.Spectral{{Radius: 0.1}}}, func(j *mat.Dense) bool {
		return singular.Largest(j) <= 0.1 && singular.Largest(j) > 0.05
	}},
}

func TestSetsHoldOnTheJacobianOrRefuseByName(t *testing.T) {
	for name, c := range map[string]struct {
		build   func(b builder) *nn.Node
		refused string
	}{
		"linear":           {build: func(b builder) *nn.Node { return b.Linear("fc", b.x, outputs, nn.NoBias()) }},
		"inputs × outputs": {build: func(b builder) *nn.Node { return b.times(b.weight("fc.weight", inputs, outputs)) }},
		"on the left": {build: func(b builder) *nn.Node {
			return nn.Transpose(nn.MatMul(b.weight("fc.weight", outputs, inputs), nn.Transpose(b.x)))
		}},
		"written out": {build: func(b builder) *nn.Node {
			return nn.Sum(nn.Mul(nn.Reshape(b.x, inputs, inputs, 1), b.weight("fc.weight", inputs, outputs)), 1)
		}},
		"reshaped": {build: func(b builder) *nn.Node {
			return b.times(nn.Reshape(b.weight("fc.weight", 2, 2, 4, outputs), inputs, outputs))
		}},
		"transposed kernel": {build: func(b builder) *nn.Node {
			return nn.ConvTranspose(nn.Reshape(b.x, inputs, inputs, 1, 1), nn.Scale(b.weight("fc.weight", inputs, 4, 2, 1), 0.5), nn.Window{})
		}},
		"scaled": {build: func(b builder) *nn.Node { return b.times(nn.Scale(b.weight("fc.weight", inputs, outputs), -3)) }},
		"sliced": {build: func(b builder) *nn.Node {
			return b.times(nn.Slice(b.weight("fc.weight", inputs, 2*outputs), 1, 3, 3+outputs))
		}},
		"beside a table and a scale": {build: func(b builder) *nn.Node {
			ones := map[string][]float32{"scale": slices.Repeat([]float32{1}, outputs), "table": make([]float32, inputs*outputs)}
			b.Layers = b.StartingFrom(ones)
			return nn.Add(nn.Mul(b.times(b.weight("fc.weight", inputs, outputs)), b.weight("scale", 1, outputs)), b.weight("table", inputs, outputs))
		}},
		"masked": {func(b builder) *nn.Node {
			return b.times(nn.Mul(b.mask(), b.weight("fc.weight_orig", inputs, outputs)))
		}, "radius"},
		"joined": {func(b builder) *nn.Node {
			return b.times(nn.Concat(1, b.weight("fc.weight", inputs, 5), b.weight("more.weight", inputs, outputs-5)))
		}, "radius"},
		"over its norm": {func(b builder) *nn.Node {
			w := b.weight("fc.parametrizations.weight.original", inputs, outputs)
			return b.times(nn.Div(w, nn.Map("root", root, nn.Sum(nn.Mul(w, w)))))
		}, "radius"},
		"weight norm": {func(b builder) *nn.Node {
			v := b.weight("fc.weight_v", inputs, outputs)
			return b.times(nn.Mul(nn.Div(b.weight("fc.weight_g", 1, outputs), nn.Map("root", root, nn.Sum(nn.Mul(v, v), 0))), v))
		}, "radius density"},
		"straight-through sign": {func(b builder) *nn.Node {
			w := b.weight("fc.weight", inputs, outputs)
			sign := nn.Map("sign", func(x ...nn.Term) nn.Term {
				return x[0].Choose(nn.Number(1), x[0].Scale(-1).Choose(nn.Number(-1), nn.Number(0)))
			}, w)
			return b.times(nn.Add(w, nn.Detach(nn.Sub(sign, w))))
		}, "radius"},
		"centred": {func(b builder) *nn.Node {
			w := b.weight("fc.weight", inputs, outputs)
			return b.times(nn.Sub(w, nn.Mean(w, 0)))
		}, "radius density 2:4"},
		"positive": {func(b builder) *nn.Node { return b.times(nn.Sigmoid(b.weight("fc.weight", inputs, outputs))) }, "radius density 2:4"},
		"low-rank adapter": {func(b builder) *nn.Node {
			return b.times(nn.Add(b.weight("fc.weight", inputs, outputs), nn.MatMul(b.weight("a", inputs, 2), b.weight("b", 2, outputs))))
		}, "radius density 2:4"},
		"repeated": {func(b builder) *nn.Node {
			w := b.weight("fc.weight", inputs, outputs/2)
			return b.times(nn.Concat(1, w, w))
		}, "radius density 2:4"},
	} {
		for kind, s := range sets {
			n, err := start(t, c.build, optim.Settings{Constraints: s.set})
			switch {
			case strings.Contains(c.refused, kind):
				if !fault.IsInput(err) || !strings.Contains(err.Error(), `cannot act on layer "fc"`) {
					t.Errorf("%s under %s: got %v", name, kind, err)
				}
			case err != nil:
				t.Errorf("%s under %s: %v", name, kind, err)
			default:
				jacobian := n.delivered(t)
				// A kernel's matrix has a row for each channel. Its two taps give pixels of their own.
				if name == "transposed kernel" && kind == "radius" {
					jacobian = mat.DenseCopyOf(jacobian)
					jacobian.Scale(1/math.Sqrt2, jacobian)
				}
				if !s.holds(jacobian) {
					t.Errorf("%s breaks %s:\n%.3f", name, kind, mat.Formatted(jacobian))
				}
				counted := 0
				for _, l := range layers.Of(n.model) {
					values, err := l.Values()
					check(t, err)
					counted += nonZero(values)
				}
				if counted != nonZero(jacobian.RawMatrix().Data) {
					t.Errorf("%s under %s: %d weights are counted, and the Jacobian has %d", name, kind, counted, nonZero(jacobian.RawMatrix().Data))
				}
			}
		}
	}
}

func tied(b builder) *nn.Node {
	w := b.weight("fc.weight", inputs, outputs)
	return nn.MatMul(b.times(w), nn.Transpose(w))
}

func TestATiedMatrixIsOneLayerWithoutOneAxisOfInputs(t *testing.T) {
	n, err := start(t, tied, optim.Settings{Constraints: sets["radius"].set})
	if check(t, err); len(layers.Of(n.model)) != 1 || singular.Largest(n.delivered(t)) > 0.1*0.1*(1+1e-6) {
		t.Error("the bound does not hold on both uses")
	}
	if _, err := start(t, tied, optim.Settings{Constraints: sets["2:4"].set}); !fault.IsInput(err) {
		t.Errorf("2:4 along two axes gave %v", err)
	}
}

// twoScales has a head whose weights are all far below those of the layer before.
func twoScales(b builder) *nn.Node {
	small := make([]float32, outputs*outputs)
	for k := range small {
		small[k] = float32(k+1) * 1e-6
	}
	return b.StartingFrom(map[string][]float32{"head.weight": small}).Linear("head", b.Linear("body", b.x, outputs), outputs)
}

func kept(t *testing.T, n trained) (counts []int) {
	check(t, n.solver.Deliver(n.model))
	for _, l := range layers.Of(n.model) {
		values, err := l.Values()
		check(t, err)
		counts = append(counts, nonZero(values))
	}
	return counts
}

func TestABudgetCutsNoLayerOff(t *testing.T) {
	for _, c := range []struct {
		edition int
		set     projection.Sparse
		want    []int
	}{
		{0, projection.Sparse{Count: 2}, []int{1, 1}},
		{0, projection.Sparse{Count: 20}, []int{10, 10}},
		{0, projection.Sparse{Count: 20, Exclude: []string{"head"}}, []int{20, 64}},
		{edition.First, projection.Sparse{Count: 20}, []int{20, 0}},
	} {
		n, err := start(t, twoScales, optim.Settings{Edition: c.edition, Constraints: projection.Set{Sparse: []projection.Sparse{c.set}}})
		if check(t, err); !slices.Equal(kept(t, n), c.want) {
			t.Errorf("%+v: the layers keep %v", c, kept(t, n))
		}
	}
	for _, bad := range []projection.Sparse{{Count: 1}, {Count: 9, Exclude: []string{"tail"}}, {Count: 9, Exclude: []string{"body", "head"}}} {
		if _, err := start(t, twoScales, optim.Settings{Constraints: projection.Set{Sparse: []projection.Sparse{bad}}}); !fault.IsInput(err) {
			t.Errorf("%+v: got %v", bad, err)
		}
	}
}

func TestEveryKindOfSetExcludes(t *testing.T) {
	head, high := []string{"head"}, new(1e-5)
	for _, set := range []projection.Set{
		{Boxes: []projection.Box{{Upper: high, Exclude: head}}},
		{L1: []projection.Ball{{Radius: 1e-4, Exclude: head}}},
		{L2: []projection.Ball{{Radius: 1e-5, Exclude: head}}},
		{Spectral: []projection.Spectral{{Radius: 1e-5, Exclude: head}}},
		{Equalities: []projection.Linear{{A: [][]float64{{1}}, B: []float64{9}, Exclude: head}}},
		{Random: []projection.Random{{Rows: 3, Exclude: []string{"body"}}}, Sparse: []projection.Sparse{{Count: 3, Exclude: head}}},
	} {
		n, err := start(t, twoScales, optim.Settings{Constraints: set})
		check(t, err)
		before, _ := n.model.Weights()
		check(t, n.solver.Deliver(n.model))
		after, _ := n.model.Weights()
		if split := n.model.Tensors()[2].Offset; slices.Equal(before[:split], after[:split]) || !slices.Equal(before[split:], after[split:]) {
			t.Errorf("%+v did not move the body alone", set)
		}
	}
}

func TestAStateKeepsTheEditionThatItBeganWith(t *testing.T) {
	set := projection.Set{Sparse: []projection.Sparse{{Count: 20}}}
	old, err := start(t, twoScales, optim.Settings{Edition: edition.First, Constraints: set})
	check(t, err)
	snapshot, err := old.solver.Snapshot()
	check(t, err)
	state, err := old.solver.State()
	check(t, err)
	for _, restore := range []func(n trained) error{
		func(n trained) error { return n.solver.Resume(n.model, snapshot) },
		func(n trained) error { return n.solver.Restore(n.model.Parameters(), state) },
	} {
		n, err := start(t, twoScales, optim.Settings{Constraints: set})
		check(t, err)
		if check(t, restore(n)); !slices.Equal(kept(t, n), []int{20, 0}) {
			t.Errorf("the layers keep %v", kept(t, n))
		}
	}
}

// normalised divides its weight by the norm that one step of the power method finds.
func normalised(b builder) *nn.Node {
	w := b.weight("fc.weight", inputs, outputs)
	u := b.StartingFrom(map[string][]float32{"u": slices.Repeat([]float32{0.25}, inputs)}).Buffer(b.x.Graph(), "u", inputs)
	unit := func(v *nn.Node) *nn.Node { return nn.Div(v, nn.Map("root", root, nn.Sum(nn.Mul(v, v)))) }
	v := nn.Detach(unit(nn.Sum(nn.Mul(w, nn.Reshape(u, inputs, 1)), 0)))
	along := nn.Sum(nn.Mul(w, v), 1)
	return b.times(nn.Div(w, nn.Sum(nn.Mul(b.Update("u", unit(along)), along))))
}

func TestBuffersAreSavedOrElseRecovered(t *testing.T) {
	steps := func(n trained, from, to int) map[string][]float32 {
		for step := from; step < to; step++ {
			n.program.Run(step)
			check(t, n.solver.Step(n.model.Parameters()))
		}
		snapshot, err := n.solver.Snapshot()
		check(t, err)
		return snapshot.Vectors
	}
	fresh := func() trained {
		n, err := start(t, normalised, optim.Settings{})
		check(t, err)
		return n
	}
	unbroken, resumed, recovered := fresh(), fresh(), fresh()
	steps(unbroken, 0, 2)
	stop, err := unbroken.solver.Snapshot()
	check(t, err)
	if check(t, resumed.solver.Resume(resumed.model, stop)); !reflect.DeepEqual(steps(resumed, 2, 4), steps(unbroken, 2, 4)) {
		t.Error("a resumed run ends elsewhere")
	}
	delete(stop.Vectors, "buffer/u")
	check(t, recovered.solver.Resume(recovered.model, stop))
	if lost, found := singular.Largest(fresh().delivered(t)), singular.Largest(recovered.delivered(t)); lost < 1.01 || math.Abs(found-1) > 1e-4 {
		t.Errorf("the norm is %g from the start, and %g once recovered", lost, found)
	}
}
