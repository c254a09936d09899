package fromonnx

import (
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/onnx"
	"github.com/acvi-project/acvi/internal/graph"
	"github.com/acvi-project/acvi/nn"
)

// oneNode is a graph from x, of shape (2, 3), to y.
func oneNode(op string, inputs ...string) *onnx.Graph {
	return &onnx.Graph{
		Opset: 20, Inputs: []onnx.Port{{Name: "x", Shape: []int{2, 3}}}, Outputs: []onnx.Port{{Name: "y"}},
		Nodes: []*onnx.Node{{Op: op, Name: "the node", Inputs: inputs, Outputs: []string{"y"}}},
		Tensors: map[string]*onnx.Tensor{
			"rows": {Shape: []int{2, 3}, Ints: []int64{1, 2, 3, 4, 5, 6}}, "turned": {Shape: []int{2}, Ints: []int64{3, 2}},
			"first": {Ints: []int64{0}}, "huge": {Shape: []int{2}, Ints: []int64{1 << 14, 1 << 14}},
			"nan.weight": {Floats: []float32{float32(math.NaN())}},
		},
	}
}

func TestMistakesAreNamed(t *testing.T) {
	changed := func(change func(g *onnx.Graph)) *onnx.Graph {
		g := oneNode("Relu", "x")
		change(g)
		return g
	}
	for want, g := range map[string]*onnx.Graph{
		`unsupported operator: "LSTM" at node "the node"`: oneNode("LSTM", "x"),
		`"Conv" at node "the node": only windows`:         oneNode("Conv", "x", "x"),
		"a row for each example":                          oneNode("Add", "x", "rows"),
		"mixes the batch":                                 oneNode("Reshape", "x", "turned"),
		"picks or repeats examples":                       oneNode("Gather", "x", "first"),
		"must be a constant":                              oneNode("Reshape", "x", "x"),
		"pass the limit":                                  oneNode("ConstantOfShape", "huge"),
		"not finite":                                      oneNode("Mul", "x", "nan.weight"),
		"is not the batch":                                oneNode("Transpose", "x"),
		"random numbers":                                  oneNode("RandomUniformLike", "x"),
		"version_converter":                               changed(func(g *onnx.Graph) { g.Opset = 6 }),
		"all others fixed":                                changed(func(g *onnx.Graph) { g.Inputs[0].Shape[1] = onnx.Free }),
		"must hold labels":                                changed(func(g *onnx.Graph) { g.Inputs = append(g.Inputs, onnx.Port{Name: "z", Shape: []int{2}}) }),
	} {
		if _, err := new(Options).New(g); !fault.IsInput(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("want an error with %q, got %v", want, err)
		}
	}
}

func TestEqualTensorsPartUnlessTheyAreTied(t *testing.T) {
	for want, values := range map[int][]float32{2: {1, 1, 1}, 1: {1, 2, 3}} {
		for _, isRecorded := range []bool{false, true} {
			g := oneNode("LayerNormalization", "h", "b.weight")
			g.Tensors["a.weight"] = &onnx.Tensor{Shape: []int{3}, Floats: values}
			g.Nodes = append(g.Nodes, &onnx.Node{Op: "Mul", Inputs: []string{"x", "a.weight"}, Outputs: []string{"h"}})
			if isRecorded {
				g.State = []onnx.Entry{{Name: "a.weight"}, {Name: "b.weight"}}
				g.Nodes[0].Module, g.Nodes[0].Inputs[1] = "b", "a.weight"
			} else {
				g.Nodes = append(g.Nodes, &onnx.Node{Op: "Identity", Inputs: []string{"a.weight"}, Outputs: []string{"b.weight"}})
			}
			m, err := new(Options).New(g)
			if err != nil {
				t.Fatal(err)
			}
			if len(m.starts) != want || len(m.Notes) != 2-want || m.Untrainable != nil {
				t.Errorf("%v gives the parameters %v, the notes %q and the error %v", values, m.starts, m.Notes, m.Untrainable)
			}
		}
	}
}

const testdata = "../../testdata"

func seeds(t testing.TB) (contents [][]byte) {
	paths, _ := filepath.Glob(testdata + "/*.onnx")
	for _, path := range paths {
		content, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		contents = append(contents, content)
	}
	if contents == nil {
		t.Fatal("no ONNX files")
	}
	return contents
}

// mutate changes a graph in ways that a change of bytes rarely finds.
func mutate(g *onnx.Graph, r *rand.Rand) {
	odd := func() int64 { return []int64{0, 1, -1, 2, -2, 3, 4, 7, 100, math.MaxInt64, math.MinInt64}[r.IntN(11)] }
	n, other := g.Nodes[r.IntN(len(g.Nodes))], g.Nodes[r.IntN(len(g.Nodes))]
	var lists [][]int64
	for _, name := range slices.Sorted(maps.Keys(n.Attributes)) {
		if lists = append(lists, n.Attributes[name].Ints); n.Attributes[name].Tensor != nil {
			lists = append(lists, n.Attributes[name].Tensor.Ints)
		}
	}
	lists = slices.DeleteFunc(lists, func(list []int64) bool { return len(list) == 0 })
	switch kind := r.IntN(10); {
	case kind == 0:
		n.Op = slices.Sorted(maps.Keys(operators))[r.IntN(len(operators))]
	case kind == 1:
		n.Op, n.Attributes = other.Op, other.Attributes
	case kind == 2:
		n.Inputs = n.Inputs[:r.IntN(len(n.Inputs)+1)]
	case kind == 3:
		n.Inputs = append(n.Inputs, other.Outputs[0])
	case kind == 4 && len(n.Inputs) > 0:
		n.Inputs[r.IntN(len(n.Inputs))] = other.Outputs[0]
	case kind == 5 && len(n.Inputs) > 0 && len(other.Inputs) > 0:
		n.Inputs[r.IntN(len(n.Inputs))] = other.Inputs[r.IntN(len(other.Inputs))]
	case kind == 6 && len(n.Inputs) > 0:
		n.Inputs[r.IntN(len(n.Inputs))] = "" // left out
	case kind == 7 && len(n.Inputs) > 0: // a parameter loses the name that tells its role
		input := &n.Inputs[r.IntN(len(n.Inputs))]
		if tensor := g.Tensors[*input]; tensor != nil {
			*input += "_"
			g.Tensors[*input] = tensor
		}
	case len(lists) > 0:
		list := lists[r.IntN(len(lists))]
		list[r.IntN(len(list))] = odd()
	}
}

// survive imports a file after some mutations. It must be refused as bad input, or else train for a step.
func survive(t *testing.T, content []byte, seed uint64) {
	g, err := onnx.Decode(content, os.DirFS(testdata))
	var m *Module
	if err == nil {
		for r, i := rand.New(rand.NewPCG(seed, 0)), seed%4; i > 0 && len(g.Nodes) > 0; i-- {
			mutate(g, r)
		}
		m, err = new(Options).New(g)
	}
	if err == nil {
		err = step(m)
	}
	if err != nil && !fault.IsInput(err) {
		t.Errorf("not an input error: %v", err)
	}
}

func step(m *Module) error {
	g, model := gorgonia.NewGraph(), nn.NewModel(0)
	y := m.Apply(model.Layers(nn.Training), nn.Input(g, "x", append([]int{2}, m.Input...)...), nn.Input(g, "labels", 2), true).Outputs[0]
	if slices.ContainsFunc(graph.Layers(y), func(n *nn.Node) bool { return graph.Len(n) > 1<<16 }) {
		return nil // sound, but slow
	}
	on := device.CPU(1)
	defer func() { _ = on.Close() }()
	p, err := nn.Compile(on, model.Gradient(nn.Sum(y)))
	if err == nil {
		p.Run(0)
	}
	return err
}

func TestMutatedGraphsDoNotPanic(t *testing.T) {
	for i, content := range seeds(t) {
		for k := range 6 {
			survive(t, content, uint64(4*(100*i+k)+1))
		}
	}
}

func TestEveryOperatorSurvivesInputsThatAreLeftOut(t *testing.T) {
	for op := range operators {
		for given := range 1 << 5 {
			inputs := []string{"x", "w", "w", "w", "w"}
			for i := range inputs {
				if given>>i&1 == 0 {
					inputs[i] = ""
				}
			}
			g := oneNode(op, inputs...)
			g.Tensors["w"] = &onnx.Tensor{Shape: []int{3}, Floats: []float32{1, 2, 3}}
			if _, err := new(Options).New(g); err != nil && !fault.IsInput(err) {
				t.Errorf("%s of %q: not an input error: %v", op, inputs, err)
			}
		}
	}
}

func FuzzImport(f *testing.F) {
	for _, content := range seeds(f) {
		f.Add(content, uint64(2))
	}
	f.Fuzz(survive)
}

// FuzzGraphs spends all its time past the decoder.
func FuzzGraphs(f *testing.F) {
	contents := seeds(f)
	f.Add(uint8(0), uint64(3))
	f.Fuzz(func(t *testing.T, file uint8, seed uint64) { survive(t, contents[int(file)%len(contents)], seed|1) })
}
