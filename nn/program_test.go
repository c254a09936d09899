package nn_test

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"gorgonia.org/gorgonia"
	"gorgonia.org/tensor"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/plain"
	"github.com/acvi-project/acvi/internal/torchtest"
	"github.com/acvi-project/acvi/nn"
)

func valuesOf(t testing.TB, p *nn.Program, n *nn.Node) []float32 {
	t.Helper()
	values := make([]float32, max(n.Shape().TotalSize(), 1))
	check(t, p.Read(values, n))
	return values
}

func near(a, b []float32, tolerance float64) bool {
	return slices.EqualFunc(a, b, func(a, b float32) bool { return math.Abs(float64(a-b)) <= tolerance*(1+math.Abs(float64(b))) })
}

// counting is a back end that counts its memory, and its passes over activations.
type counting struct {
	plain.Backend[float32]
	elements, passes int
}

func (c *counting) Alloc(n int) engine.Buffer { c.elements += n; return c.Backend.Alloc(n) }

func (c *counting) Map(m *engine.Map, out engine.Buffer, in []engine.Buffer) {
	if m.Len() > 20 {
		c.passes++
	}
	c.Backend.Map(m, out, in)
}

func TestBuffersAreReusedByLifetime(t *testing.T) {
	const size = 64 * 10
	d, l := new(counting), nn.NewModel(0).Layers(nn.Inference)
	x := nn.Input(gorgonia.NewGraph(), "x", 64, 10)
	for range 50 {
		x = nn.Add(x, nn.ReLU(l.Linear("fc", x, 10)))
	}
	must(nn.Compile(d, x))(t)
	// The input, the output, and a block's x, product and activation; 150 without reuse.
	if d.elements > 5*size+200 {
		t.Errorf("50 blocks take %.1f activations of memory", float64(d.elements)/size)
	}
}

func TestLayoutsAndActivationsCostNoPass(t *testing.T) {
	d, model := new(counting), nn.NewModel(0)
	l, x := model.Layers(nn.Training), nn.Input(gorgonia.NewGraph(), "x", 4, 3, 5, 5)
	y := nn.ReLU(l.BatchNorm("norm", l.Conv("conv", x, 8, nn.Square(3, 1, 1), nn.NoBias())))
	y = nn.Flatten(nn.ReLU(l.Conv("biased", y, 8, nn.Square(5, 1, 0))))
	must(nn.Compile(d, l.Linear("fc", y, 9, nn.NoBias())))(t).Run(0)
	if d.passes != 1 {
		t.Errorf("%d element-wise passes, where only the bias with its ReLU needs one", d.passes)
	}
}

func TestRunsAllocateNothing(t *testing.T) {
	for seed := range uint64(8) {
		step, losses := torchtest.NewRandomStep(t, onCPU(t), seed), make([]float64, 1)
		if count := testing.AllocsPerRun(2, func() { step.Run(1); check(t, step.Scalars(losses, step.Loss)) }); count != 0 {
			t.Errorf("seed %d: %v allocations a run", seed, count)
		}
	}
}

func TestBranchesShareOnlyTheTrunk(t *testing.T) {
	g, first, second := gorgonia.NewGraph(), nn.NewModel(0), nn.NewModel(0)
	a, b := first.Layers(nn.Training).Parameter(g, "a"), second.Layers(nn.Training).Parameter(g, "b")
	trunk, doubled := nn.Scale(a, 10), nn.Scale(b, 2)
	sum, difference := nn.Add(trunk, doubled), nn.Sub(trunk, doubled)
	programs := must(nn.CompileBranches(onCPU(t), []*nn.Node{trunk}, []*nn.Node{sum}, []*nn.Node{difference}))(t)
	for i, weight := range []float32{1, 2, 3} {
		check(t, first.Set("a", []float32{weight}), second.Set("b", []float32{weight}))
		programs[i].Run(0)
	}
	got := make([]float64, 2)
	check(t, programs[0].Scalars(got, sum, difference))
	if want := []float64{10 + 2*2, 10 - 2*3}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestDropout(t *testing.T) {
	g, model := gorgonia.NewGraph(), nn.NewModel(5)
	x, l := nn.Input(g, "x", 40, 25, 2, 3), model.Layers(nn.Training)
	y, again, channels := l.Dropout(x, 0.2), l.Dropout(x, 0.2), l.DropoutChannels(x, 0.5)
	slope, kept := nn.InputGradient(nn.Sum(y), x), model.Layers(nn.Inference).Dropout(x, 0.2)
	p, ones := must(nn.Compile(onCPU(t), y, again, channels, slope, kept))(t), slices.Repeat([]float32{1}, 6000)
	check(t, p.Set(x, ones))
	at := func(step int) []float32 { p.Run(step); return valuesOf(t, p, y) }
	first := at(7)
	counts := map[float32]int{}
	for _, v := range first {
		counts[v]++
	}
	if len(counts) != 2 || math.Abs(float64(counts[1.25])/6000-0.8) > 0.02 {
		t.Errorf("the values are %v", counts)
	}
	if slices.Equal(at(8), first) || !slices.Equal(at(7), first) || slices.Equal(valuesOf(t, p, again), first) {
		t.Error("the mask is not a function of the layer and the step")
	}
	if !slices.Equal(valuesOf(t, p, slope), first) || !slices.Equal(valuesOf(t, p, kept), ones) {
		t.Error("the gradient has another mask, or inference has one")
	}
	for channel := range slices.Chunk(valuesOf(t, p, channels), 6) {
		if slices.Min(channel) != slices.Max(channel) {
			t.Fatalf("a channel is dropped in part: %v", channel)
		}
	}
}

func TestImagesArriveInPyTorchsLayout(t *testing.T) {
	g := gorgonia.NewGraph()
	x, labels := nn.Input(g, "x", 2, 3, 1, 2), nn.Input(g, "labels", 2)
	p := must(nn.Compile(onCPU(t), x, labels))(t)
	images := &nn.Images{Labels: []int{0, 1, 2}, Black: 0, White: 255}
	for i := range 3 {
		images.Pixels = append(images.Pixels, 10*uint8(i), 1, 2, 3, 4, 5)
	}
	if n := must(p.SetImages(x, images, 2))(t); n != 1 || !slices.Equal(valuesOf(t, p, x)[:6], []float32{20, 3, 1, 4, 2, 5}) {
		t.Errorf("%d images: %v", n, valuesOf(t, p, x))
	}
	var seen []float32
	for k := range 3 {
		check(t, p.SetBatch(x, labels, images, 9, k))
		for i, label := range valuesOf(t, p, labels) {
			if seen = append(seen, label); valuesOf(t, p, x)[6*i] != 10*label {
				t.Errorf("batch %d: image %d has another's label", k, i)
			}
		}
	}
	if slices.Sort(seen); !slices.Equal(seen, []float32{0, 0, 1, 1, 2, 2}) {
		t.Errorf("two passes gave %v", seen)
	}
}

// The same expression runs on gorgonia's own machine, and on a device.
func TestGorgoniasOwnOps(t *testing.T) {
	ok := gorgonia.Must
	for name, build := range map[string]func(a, b, row *nn.Node) *nn.Node{
		"arithmetic": func(a, b, _ *nn.Node) *nn.Node {
			return ok(gorgonia.HadamardDiv(ok(gorgonia.Sub(ok(gorgonia.Add(a, a)), ok(gorgonia.HadamardProd(a, b)))), ok(gorgonia.Exp(b))))
		},
		"functions": func(a, _, _ *nn.Node) *nn.Node {
			for _, f := range []func(*nn.Node) (*nn.Node, error){
				gorgonia.Neg, gorgonia.Softplus, gorgonia.Sqrt, gorgonia.Log, gorgonia.Abs, gorgonia.Tanh, gorgonia.Square, gorgonia.Sigmoid,
			} {
				a = ok(f(a))
			}
			return a
		},
		"a layer": func(a, b, row *nn.Node) *nn.Node {
			return ok(gorgonia.Rectify(ok(gorgonia.BroadcastAdd(ok(gorgonia.Mul(ok(gorgonia.Transpose(a)), b)), row, nil, []byte{0}))))
		},
		"shapes": func(a, b, _ *nn.Node) *nn.Node {
			return ok(gorgonia.Sum(ok(gorgonia.Reshape(ok(gorgonia.Concat(1, a, b)), tensor.Shape{2, 3, 2, 2})), 1))
		},
		"a scaled mean": func(a, _, _ *nn.Node) *nn.Node {
			return ok(gorgonia.Mul(ok(gorgonia.Mean(a)), gorgonia.NewConstant(float32(3))))
		},
	} {
		t.Run(name, func(t *testing.T) {
			g := gorgonia.NewGraph()
			variable := func(seed nn.Stream, shape ...int) *nn.Node {
				values := make([]float32, shape[0]*shape[1])
				for i := range values {
					values[i] = float32(seed.Normal(uint64(i)))
				}
				value := tensor.New(tensor.WithShape(shape...), tensor.WithBacking(values))
				return gorgonia.NewMatrix(g, tensor.Float32, gorgonia.WithName(fmt.Sprint(seed)), gorgonia.WithShape(shape...), gorgonia.WithValue(value))
			}
			y := build(variable(1, 3, 4), variable(2, 3, 4), variable(3, 1, 4))
			theirs := g.SubgraphRoots(y)
			p := must(nn.Compile(onCPU(t), y))(t)
			p.Run(0)
			check(t, gorgonia.NewTapeMachine(theirs).RunAll())
			want, isTensor := y.Value().Data().([]float32)
			if !isTensor {
				want = []float32{y.Value().Data().(float32)}
			}
			if got := valuesOf(t, p, y); !near(got, want, 1e-5) {
				t.Errorf("got %v, want %v", got, want)
			}
		})
	}
}

func TestAResidualConnectionWithGorgoniasAdd(t *testing.T) {
	var gradients [2][]float32
	for i, add := range []func(a, b *nn.Node) *nn.Node{nn.Add, func(a, b *nn.Node) *nn.Node { return gorgonia.Must(gorgonia.Add(a, b)) }} {
		model, x := nn.NewModel(1), nn.Input(gorgonia.NewGraph(), "x", 2, 3, 4, 5)
		y := x
		for range 40 { // 2⁴⁰ paths
			y = nn.Tanh(add(add(y, y), model.Layers(nn.Training).Conv("conv", y, 3, nn.Square(3, 1, 1))))
		}
		p := must(nn.Compile(onCPU(t), model.Gradient(nn.Mean(y))))(t)
		check(t, p.SetNormal(x, 1, 0))
		p.Run(0)
		gradients[i] = must(model.GetGradient("conv.weight"))(t)
	}
	if !slices.Equal(gradients[0], gradients[1]) || slices.Max(gradients[0]) <= 0 {
		t.Errorf("got %v, and %v with nn.Add", gradients[1], gradients[0])
	}
}

func TestFitterAveragesEveryUseOfALayer(t *testing.T) {
	model, x := nn.NewModel(0), nn.Input(gorgonia.NewGraph(), "x", 2, 1)
	l := model.Layers(nn.Fitting)
	fitter := must(model.Fitter(onCPU(t), nn.Add(l.BatchNorm("norm", x), l.BatchNorm("norm", nn.Scale(x, 3))), 2))(t)
	for range 2 {
		check(t, fitter.Fit(func(p *nn.Program, k int) error { return p.Set(x, []float32{0, 2 + 2*float32(k)}) }))
	}
	// The means are 1, 3, 2 and 6, and the variances their squares.
	if got := slices.Concat(must(model.Get("norm.running_mean"))(t), must(model.Get("norm.running_var"))(t)); !slices.Equal(got, []float32{3, 12.5}) {
		t.Errorf("got %v", got)
	}
}

func TestFitterLeavesFrozenStatisticsAlone(t *testing.T) {
	model, x := nn.NewModel(0), nn.Input(gorgonia.NewGraph(), "x", 2, 1)
	l := model.Layers(nn.Fitting).StartingFrom(map[string][]float32{"frozen.running_var": {4, 9}})
	fitter := must(model.Fitter(onCPU(t), nn.Add(x, l.Buffer(x.Graph(), "frozen.running_var", 2, 1)), 1))(t)
	check(t, fitter.Fit(func(p *nn.Program, _ int) error { return p.Set(x, []float32{0, 2}) }))
	if got := must(model.Get("frozen.running_var"))(t); !slices.Equal(got, []float32{4, 9}) {
		t.Errorf("got %v", got)
	}
	model = nn.NewModel(0)
	if _, err := model.Fitter(onCPU(t), model.Layers(nn.Inference).BatchNorm("norm", x), 1); err == nil {
		t.Error("a batch norm in inference was fitted")
	}
}
