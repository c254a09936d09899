package fromonnx

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/edition"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/onnx"
	"github.com/acvi-project/acvi/internal/graph"
	"github.com/acvi-project/acvi/nn"
)

type settings = map[string]onnx.Attribute

func setTo(list ...int64) onnx.Attribute { return onnx.Attribute{Ints: list} }

// sketch builds a graph from x, a batch of 2, to the result of its last node.
type sketch struct {
	onnx.Graph
	Options
}

func newSketch(opset int, example ...int) *sketch {
	return &sketch{Graph: onnx.Graph{
		Opset: opset, Inputs: []onnx.Port{{Name: "x", Shape: append([]int{2}, example...)}}, Tensors: map[string]*onnx.Tensor{},
	}}
}

func (s *sketch) add(op string, a settings, inputs ...string) string {
	name := fmt.Sprint("/", len(s.Nodes))
	s.Nodes = append(s.Nodes, &onnx.Node{Op: op, Name: name, Inputs: inputs, Outputs: []string{name}, Attributes: a})
	s.Outputs = []onnx.Port{{Name: name}}
	return name
}

func (s *sketch) wholes(shape []int, values ...int64) string {
	return s.add("Constant", settings{"value": {Tensor: &onnx.Tensor{Shape: shape, Ints: values}}})
}

func (s *sketch) ints(values ...int64) string { return s.wholes([]int{len(values)}, values...) }

func (s *sketch) floats(values ...float32) string {
	return s.add("Constant", settings{"value_floats": {Floats: values, IsList: true}})
}

func (s *sketch) cast(name string, to int) string {
	return s.add("Cast", settings{"to": setTo(int64(to))}, name)
}

func (s *sketch) store(name string, isBuffer bool, shape []int, values ...float32) string {
	s.Tensors[name], s.State = &onnx.Tensor{Shape: shape, Floats: values}, append(s.State, onnx.Entry{Name: name, IsBuffer: isBuffer})
	return name
}

func mustBe(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// result applies the graph to a batch of 3 copies of an example, and returns the last output. In training, the model has
// the gradient of the outputs' sum.
func (s *sketch) result(t *testing.T, mode nn.Mode, example ...float32) ([]float32, *nn.Model) {
	t.Helper()
	m, err := s.New(&s.Graph)
	mustBe(t, err)
	model, on := nn.NewModel(0), device.CPU(1)
	t.Cleanup(func() { _ = on.Close() })
	x := nn.Input(gorgonia.NewGraph(), "x", 3, len(example))
	wanted := m.Apply(model.Layers(mode), x, nil, false).Outputs[:1]
	if mode == nn.Training {
		wanted = append(wanted, model.Gradient(nn.Sum(wanted[0])))
	}
	p, err := nn.Compile(on, wanted...)
	mustBe(t, err)
	mustBe(t, p.Set(x, slices.Repeat(example, 3)))
	p.Run(0)
	values := make([]float32, graph.Len(wanted[0]))
	mustBe(t, p.Read(values, wanted[0]))
	return values[len(values)/3*2:], model
}

func expect(t *testing.T, what string, got []float32, want ...float32) {
	t.Helper()
	if !slices.EqualFunc(got, want, func(a, b float32) bool {
		return a == b || math.IsNaN(float64(a)) && math.IsNaN(float64(b)) || math.Abs(float64(a/b-1)) < 2e-6
	}) {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func counting(count int) (values []float32) {
	for i := range count {
		values = append(values, float32(i))
	}
	return values
}

type numbers = []float32

var notANumber, infinity = float32(math.NaN()), float32(math.Inf(1))

// Each function is applied to the data, and to a constant of the same values.
func TestArithmetic(t *testing.T) {
	whole := func(op string, a settings, second ...int64) func(s *sketch, x string) string {
		return func(s *sketch, x string) string { return s.add(op, a, s.cast(x, onnx.Int64), s.ints(second...)) }
	}
	float := func(op string, a settings, second ...float32) func(s *sketch, x string) string {
		return func(s *sketch, x string) string { return s.add(op, a, x, s.floats(second...)) }
	}
	for name, c := range map[string]struct {
		build   func(s *sketch, x string) string
		x, want numbers
	}{
		"whole quotient":  {whole("Div", nil, 5), numbers{9, 10, -9, 4.9}, numbers{1, 2, -1, 0}},
		"whole power":     {whole("Pow", nil, 1, 6, 15, -1, 9), numbers{3, 3, 3, 2, -2}, numbers{3, 729, 14348907, 0, -512}},
		"whole remainder": {whole("Mod", nil, 3, -3, 3), numbers{-7, 7, 6}, numbers{2, -2, 0}},
		"fmod":            {float("Mod", settings{"fmod": setTo(1)}, 3, 0.1, infinity), numbers{-7, 0.5, 2}, numbers{-1, 0.099999994, 2}},
		"tenth power":     {float("Pow", nil, 10), numbers{-2, 0, 2}, numbers{1024, 0, 1024}},
		"any power":       {float("Pow", nil, 3, -2, 0.3, 0, -1), numbers{-2, -2, -2, 0, 0}, numbers{-8, 0.25, notANumber, 1, infinity}},
		"equality":        {float("Equal", nil, 1, infinity, 1), numbers{notANumber, infinity, 1}, numbers{0, 1, 1}},
		"round": {
			func(s *sketch, x string) string { return s.add("Round", nil, x) },
			numbers{0.5, 1.5, -2.5, 0.49999997, -1.6}, numbers{0, 2, -2, 0, -2},
		},
		"truth": {
			func(s *sketch, x string) string { return s.cast(x, onnx.Bool) }, numbers{0.2, 0, -3, notANumber}, numbers{1, 0, 1, 1},
		},
		"cast like": {
			func(s *sketch, x string) string { return s.add("CastLike", nil, x, s.ints(1)) }, numbers{1.7, -1.7}, numbers{1, -1},
		},
		"bytes": {
			func(s *sketch, x string) string {
				x = s.cast(s.cast(x, onnx.Int64), onnx.Uint8)
				return s.add("Add", nil, x, x)
			},
			numbers{-1, 130, 259}, numbers{254, 4, 6},
		},
		"float32": {
			func(s *sketch, x string) string { return s.add("Floor", nil, s.add("Mul", nil, x, s.floats(0.7))) }, numbers{10}, numbers{7},
		},
	} {
		for _, isKnown := range []bool{false, true} {
			s, x := newSketch(20, len(c.x)), "x"
			if isKnown {
				x = s.floats(c.x...)
			}
			y := s.cast(c.build(s, x), onnx.Float)
			s.add("Where", nil, s.add("Less", nil, "x", "x"), "x", y) // a row for each example
			got, _ := s.result(t, nn.Inference, c.x...)
			expect(t, fmt.Sprint(name, ", known: ", isKnown), got, c.want...)
		}
	}
}

// Each graph is applied to 0, 1, 2, ….
func TestShapesAndLayers(t *testing.T) {
	resize := func(producer string, a settings, scale float32) func(s *sketch) {
		return func(s *sketch) {
			s.Producer = producer
			s.add("Resize", a, "x", "", s.floats(1, scale))
		}
	}
	floor := settings{"coordinate_transformation_mode": {Text: "asymmetric"}, "nearest_mode": {Text: "floor"}}
	for name, c := range map[string]struct {
		opset int
		shape []int
		build func(s *sketch)
		want  numbers
	}{
		"a third":             {20, []int{12}, resize("pytorch", floor, 1.0/3), numbers{0, 3, 6, 9}},
		"a third, elsewhere":  {20, []int{12}, resize("", floor, 1.0/3), numbers{0, 3, 6, 9}},
		"0.7":                 {20, []int{10}, resize("pytorch", floor, 0.7), numbers{0, 1, 2, 4, 5, 7, 8}},
		"0.6":                 {20, []int{10}, resize("pytorch", floor, 0.6), numbers{0, 1, 3, 5, 6, 8}},
		"1.05 keeps its size": {20, []int{4}, resize("pytorch", floor, 1.05), numbers{0, 1, 2, 3}},
		"0.7, linear": {
			20, []int{10}, resize("", settings{"mode": {Text: "linear"}}, 0.7),
			numbers{3.0 / 14, 23.0 / 14, 43.0 / 14, 4.5, 83.0 / 14, 103.0 / 14, 123.0 / 14},
		},
		"Resize of opset 10": {10, []int{4}, func(s *sketch) { s.add("Resize", nil, "x", s.floats(1, 0.6)) }, numbers{0, 2}},
		"Upsample": {7, []int{2}, func(s *sketch) {
			s.add("Upsample", settings{"mode": {Text: "linear"}, "scales": {Floats: numbers{1, 2}}}, "x")
		}, numbers{0, 0.5, 1, 1}},
		"attributes of opset 8": {8, []int{6}, func(s *sketch) {
			y := s.add("Slice", settings{"starts": setTo(1), "ends": setTo(-1), "axes": setTo(1)}, "x")
			y = s.add("Clip", settings{"min": {Floats: numbers{2}}, "max": {Floats: numbers{3}}}, y)
			s.add("Pad", settings{"pads": setTo(0, 1, 0, 0), "value": {Floats: numbers{9}}}, y)
		}, numbers{9, 2, 2, 3, 3}},
		"wrap after a crop": {20, []int{4}, func(s *sketch) {
			s.add("Pad", settings{"mode": {Text: "wrap"}}, "x", s.ints(0, 2, 0, -1))
		}, numbers{1, 2, 0, 1, 2}},
		"space to depth by channel": {28, []int{2, 2, 2}, func(s *sketch) {
			s.add("SpaceToDepth", settings{"blocksize": setTo(2), "mode": {Text: "CRD"}}, "x")
		}, counting(8)},
		"group norm of opset 18": {18, []int{4, 1}, func(s *sketch) {
			s.add("GroupNormalization", settings{"num_groups": setTo(2), "epsilon": {Floats: numbers{0}}}, "x", s.floats(2, 3), s.floats(10, 20))
		}, numbers{8, 12, 17, 23}},
		"local response norm": {7, []int{3, 1}, func(s *sketch) {
			s.add("LRN", settings{"size": setTo(3), "alpha": {Floats: numbers{3}}, "beta": {Floats: numbers{1}}}, "x")
		}, numbers{0, 1.0 / 6, 2.0 / 6}},
		"a reduction over no axes": {18, []int{3}, func(s *sketch) {
			s.add("ReduceSumSquare", settings{"noop_with_empty_axes": setTo(1)}, "x")
		}, numbers{0, 1, 4}},
		"as_strided": {20, []int{3}, func(s *sketch) {
			s.add("Gather", nil, s.add("Reshape", nil, "x", s.ints(-1)), s.wholes([]int{2, 2}, 2, 0, 5, 3))
		}, numbers{2, 0}},
		"assignment to a slice": {20, []int{3}, func(s *sketch) {
			columns := s.add("Transpose", nil, "x")
			last := s.add("Slice", nil, columns, s.ints(2), s.ints(3))
			s.add("Transpose", nil, s.add("ScatterND", nil, columns, s.wholes([]int{1, 1}, 0), last))
		}, numbers{2, 1, 2}},
		"a negative index": {20, []int{3}, func(s *sketch) {
			s.add("Gather", nil, s.floats(5, 6, 7), s.add("Sub", nil, s.cast("x", onnx.Int64), s.ints(1)))
		}, numbers{7, 5, 6}},
		"a table in many pieces": {20, []int{1}, func(s *sketch) {
			picks := s.ints(slices.Repeat([]int64{1, 1, 0}, maxPieces)...)
			s.add("Add", nil, "x", s.add("ReduceSum", nil, s.add("Gather", nil, s.store("table", false, []int{2}, 1, 10), picks)))
		}, numbers{21 * maxPieces}},
	} {
		s := newSketch(c.opset, c.shape...)
		c.build(s)
		got, _ := s.result(t, nn.Inference, counting(graph.Size(c.shape))...)
		expect(t, name, got, c.want...)
	}
}

func TestWhatIsNotImplementedIsRefused(t *testing.T) {
	for want, build := range map[string]func(s *sketch){
		`attribute "slope" is not`: func(s *sketch) { s.add("Relu", settings{"slope": setTo(1)}, "x") },
		"input number 1 is not":    func(s *sketch) { s.add("Relu", nil, "x", "x") },
		`"alpha" must be floats`:   func(s *sketch) { s.add("LeakyRelu", settings{"alpha": setTo(1)}, "x") },
		"its fmod is 2":            func(s *sketch) { s.add("Mod", settings{"fmod": setTo(2)}, "x", "x") },
		"its spatial is 0":         func(s *sketch) { s.add("BatchNormalization", settings{"spatial": setTo(0)}, "x", "x", "x", "x", "x") },
		"FLOAT16":                  func(s *sketch) { s.cast("x", 10) },
		"for whole numbers":        func(s *sketch) { s.add("ReduceMean", nil, s.cast("x", onnx.Int64), s.ints(1)) },
		"leaves nothing to wrap":   func(s *sketch) { s.add("Pad", settings{"mode": {Text: "wrap"}}, "x", s.ints(0, 2, 0, -3)) },
		"picks or repeats examples": func(s *sketch) {
			s.add("Gather", nil, s.add("Reshape", nil, "x", s.ints(-1)), s.wholes([]int{2, 1}, 0, 4))
		},
	} {
		s := newSketch(20, 3)
		build(s)
		if _, err := new(Options).New(&s.Graph); !fault.IsInput(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("want an error with %q, got %v", want, err)
		}
	}
}

func TestGradients(t *testing.T) {
	for name, c := range map[string]struct {
		build func(s *sketch) string
		want  numbers // at w = (0, −2)
	}{
		"w·detach(w)": {func(s *sketch) string { return s.add("Mul", nil, "w", s.add(onnx.Detach, nil, "w")) }, numbers{0, -2}},
		"w + detach(sign(w) − w)": {func(s *sketch) string {
			return s.add("Add", nil, "w", s.add(onnx.Detach, nil, s.add("Sub", nil, s.add("Sign", nil, "w"), "w")))
		}, numbers{1, 1}},
		"w¹⁰":       {func(s *sketch) string { return s.add("Pow", nil, "w", s.floats(10)) }, numbers{0, -5120}},
		"|w|^(3/2)": {func(s *sketch) string { return s.add("Pow", nil, s.add("Abs", nil, "w"), s.floats(1.5)) }, numbers{0, -1.5 * math.Sqrt2}},
		"norms": {func(s *sketch) string {
			return s.add("ReduceL2", settings{"keepdims": setTo(0)}, s.add("Unsqueeze", nil, "w", s.ints(1)), s.ints(1))
		}, numbers{0, -1}},
	} {
		s := newSketch(20, 2)
		s.store("w", false, []int{2}, 0, -2)
		s.add("Mul", nil, "x", c.build(s))
		_, model := s.result(t, nn.Training, 1.0/3, 1.0/3)
		got, err := model.GetGradient("w")
		mustBe(t, err)
		expect(t, "the gradient of "+name, got, c.want...)
	}
}

func TestClassesEndWhereAnIndexLeavesItsTable(t *testing.T) {
	for want, ops := range map[int][]string{5: {"Identity"}, 25: {"Mod", "Div"}, maxTried: {"Mod"}} {
		s, y := newSketch(20, 1), "x"
		s.Inputs = append(s.Inputs, onnx.Port{Name: "labels", Shape: []int{2}, Type: onnx.Int64})
		for _, op := range ops {
			index := "labels"
			if op != "Identity" {
				index = s.add(op, nil, index, s.ints(5))
			}
			y = s.add("Add", nil, y, s.add("Gather", nil, s.store(op, false, []int{5, 1}, counting(5)...), index))
		}
		m, err := new(Options).New(&s.Graph)
		if mustBe(t, err); m.Classes != want {
			t.Errorf("%v by 5, in tables of 5 rows, allows %d classes, want %d", ops, m.Classes, want)
		}
	}
}

func TestFrozenBatchNormKeepsToItsStatistics(t *testing.T) {
	norm := func(s *sketch, name string, hasBuffers bool, training int64) string {
		one := []int{1}
		return s.add("BatchNormalization", settings{"training_mode": setTo(training), "epsilon": {Floats: numbers{1}}}, "x",
			s.store(name+".weight", hasBuffers, one, 6), s.store(name+".bias", hasBuffers, one, 0),
			s.store(name+".running_mean", true, one, 1), s.store(name+".running_var", true, one, 8))
	}
	// The batch is three times 5: its own statistics give 0, and the stored ones 6·(5 − 1)/3.
	for name, c := range map[string]struct {
		build      func(s *sketch) string
		y, mean    float32
		parameters string
	}{
		"wholly in eval mode":  {func(s *sketch) string { return norm(s, "a", false, 0) }, 0, 1.4, "a.weight a.bias"},
		"buffers":              {func(s *sketch) string { return norm(s, "a", true, 0) }, 8, 1, ""},
		"buffers, in training": {func(s *sketch) string { return norm(s, "a", true, 1) }, 0, 1.4, ""},
		"beside one that trains": {func(s *sketch) string {
			return s.add("Add", nil, norm(s, "a", false, 0), norm(s, "b", false, 1))
		}, 8, 1, "a.weight a.bias b.weight b.bias"},
		"in a run of the first edition": {func(s *sketch) string {
			s.Edition = edition.First
			return s.add("Add", settings{"unknown": setTo(1)}, norm(s, "a", false, 0), s.cast(norm(s, "b", false, 1), 10))
		}, 0, 1.4, "a.weight a.bias b.weight b.bias"},
		"beside dropout": {func(s *sketch) string {
			return s.add("Dropout", nil, norm(s, "a", false, 0), s.floats(0), s.ints(1))
		}, 8, 1, "a.weight a.bias"},
	} {
		s := newSketch(20, 1)
		s.add("Mul", nil, c.build(s), s.store("w", false, nil, 1))
		y, model := s.result(t, nn.Training, 5)
		mean, err := model.Get("a.running_mean")
		mustBe(t, err)
		expect(t, name+": the output and the running mean", append(y, mean...), c.y, c.mean)
		var names []string
		for _, tensor := range model.Tensors() {
			names = append(names, tensor.Name)
		}
		if want := strings.Fields(c.parameters + " w"); !slices.Equal(names, want) {
			t.Errorf("%s: the parameters are %q, want %q", name, names, want)
		}
	}
}

func TestALayerWithoutABoundIsNamedByItsOperator(t *testing.T) {
	s := newSketch(20, 3)
	s.add("LayerNormalization", nil, "x", s.floats(1, 2, 3))
	m, err := s.New(&s.Graph)
	mustBe(t, err)
	x := nn.Input(gorgonia.NewGraph(), "x", 1, 3)
	_, err = nn.Lipschitz(device.CPU(1), x, m.Apply(nn.NewModel(0).Layers(nn.Inference), x, nil, false).Outputs[0])
	if !strings.Contains(fmt.Sprint(err), "the LayerNormalization of shape") {
		t.Error(err)
	}
}
