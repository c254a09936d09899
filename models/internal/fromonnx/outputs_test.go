package fromonnx

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"testing"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/edition"
	"github.com/acvi-project/acvi/internal/format/onnx"
	"github.com/acvi-project/acvi/internal/format/onnx/onnxtest"
	"github.com/acvi-project/acvi/internal/graph"
	"github.com/acvi-project/acvi/nn"
)

func moduleFrom(t *testing.T, o Options, text string) *Module {
	t.Helper()
	m, err := o.New(onnxtest.Graph(t, text))
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return m
}

// logitsOf gives each output without its ending, for one example.
func logitsOf(t *testing.T, m *Module, example ...float32) (values [][]float32) {
	t.Helper()
	x, on := nn.Input(gorgonia.NewGraph(), "x", append([]int{1}, m.Input...)...), device.CPU(1)
	defer func() { _ = on.Close() }()
	outputs := m.Apply(nn.NewModel(0).Layers(nn.Inference), x, nil, true).Outputs
	p, err := nn.Compile(on, outputs...)
	if err != nil {
		t.Fatal(err)
	}
	err = p.Set(x, example)
	p.Run(0)
	for i, output := range outputs {
		values = append(values, make([]float32, graph.Len(output)))
		err = cmp.Or(err, p.Read(values[i], output))
	}
	if err != nil {
		t.Fatal(err)
	}
	return values
}

func TestTakingOffAnEndingChangesNoOtherNode(t *testing.T) {
	const start = "in x 4; ints square 0,2,2; ints last 3; two.weight 1 2; z = Mul x two.weight; "
	ln3 := float32(math.Log(3))
	z := []float32{0, ln3, -ln3, 0} // whose sigmoids are 1/2, 3/4, 1/4 and 1/2
	for _, c := range []struct {
		text, ending string
		want         [][]float32
		misread      bool
	}{
		{"g = Sigmoid z; h = Mul z g; y = LogSoftmax h; out y g", "LogSoftmax", [][]float32{{0, 0.75 * ln3, -0.25 * ln3, 0}, z}, true},
		{"g = Sigmoid z; y = Softmax g; out y g", "Softmax", [][]float32{{0.5, 0.75, 0.25, 0.5}, z}, true},
		{"y = Sigmoid z; other = Neg y; out y other", "Sigmoid", [][]float32{z, {-0.5, -0.75, -0.25, -0.5}}, false},
		{"p = Softmax z; y = Log p; out y p", "Softmax", [][]float32{z, z}, false},
		{"p = Sigmoid z; y = Log p; out y", "Sigmoid", [][]float32{z}, false},
		{"l = LogSoftmax z; y = Exp l; out y", "LogSoftmax", [][]float32{z}, true},
		{"p = Sigmoid z; s = Reshape p square; y = Transpose s perm=0,2,1; out y", "Sigmoid", [][]float32{{0, -ln3, ln3, 0}}, true},
		{"s = Reshape z square; p = Softmax s; y = Flatten p; out y", "", [][]float32{{0.25, 0.75, 0.25, 0.75}}, true},
		{"y = Softmax z axis=0; out y", "", [][]float32{{1, 1, 1, 1}}, true},
		{"p = Softmax z; y = Gather p last axis=1; out y", "", [][]float32{{3.0 / 16}}, false},
	} {
		m := moduleFrom(t, Options{}, start+c.text)
		got := logitsOf(t, m, 0, ln3/2, -ln3/2, 0)
		isNear := func(a, b float32) bool { return math.Abs(float64(a-b)) < 1e-6 }
		if !slices.EqualFunc(slices.Concat(got...), slices.Concat(c.want...), isNear) || m.Ending != c.ending || m.Misread != c.misread {
			t.Errorf("%s: the ending is %q, the logits are %v, and misread is %t; want %q, %v and %t", c.text, m.Ending, got, m.Misread, c.ending, c.want, c.misread)
		}
	}
}

func TestTheHeadMustGiveTheOutput(t *testing.T) {
	const start = "in x 4; a.weight 4,6; b.weight 6,3; b.bias 3; heat 1 2; ints rows 0,2,3; c.weight 3,3; h = MatMul x a.weight; z = MatMul h b.weight; "
	for text, want := range map[string]string{
		"out z": "h",
		"s = Add b.bias z; d = Div s heat; y = Softmax d; out y": "h",
		"other = MatMul z c.weight; out z other":                 "h",
		"y = Relu z; out y":                                      "",
		"g = Sigmoid z; y = Mul z g; out y":                      "",
		"r = Reshape h rows; y = MatMul r c.weight; out y":       "",
	} {
		if m := moduleFrom(t, Options{}, start+text); m.features != want || (m.Head == "") != (want == "") {
			t.Errorf("%s: the head %q reads %q, want %q", text, m.Head, m.features, want)
		}
	}
}

func TestAMeanOverTheBatchIsLeftOutOnlyIfAsked(t *testing.T) {
	for _, mean := range []string{"y = ReduceMean z", "m = ReduceMean z axes=0; y = ReduceMean m keepdims=0", "p = Sigmoid z; y = ReduceMean p"} {
		text := "in x 2; two.weight 1 2; z = Mul x two.weight; " + mean + "; out y"
		m := moduleFrom(t, Options{WithoutMean: true}, text)
		if got := logitsOf(t, m, 1, 3); !slices.Equal(got[0], []float32{2, 6}) || len(m.Notes) != 1 {
			t.Errorf("%s gives %v, and the notes %q", mean, got, m.Notes)
		}
		if _, err := new(Options).New(onnxtest.Graph(t, text)); err == nil || !strings.Contains(err.Error(), "remove that mean") {
			t.Errorf("%s: %v", mean, err)
		}
	}
}

func TestConstantsThatNormaliseTheInputAreBuffers(t *testing.T) {
	const start = "in x 3,2,2; ints planes 1,3,1,1; a 3,1,1 0.5; b 3 2; table 3,2,2; w 12,3; "
	const end = "; f = Flatten h; y = MatMul f w; out y"
	for text, want := range map[string][]string{
		start + "s = Sub x a; r = Reshape b planes; h = Div s r" + end:              {"a", "b"},
		start + "t = Transpose x perm=0,2,3,1; h = Mul b t" + end:                   {"b"},
		start + "h = Sub x table" + end:                                             {"table"},
		start + "s = Sub x a; h = Add s table" + end:                                {"a"},
		start + "r = Relu x; h = Sub r a" + end:                                     nil,
		start + "s = Sub x a; r = Relu s; h = Mul r a" + end:                        nil,
		start + "n.weight 3,1,1; s = Mul x n.weight; h = Add s a" + end:             nil,
		start + "f = Flatten x; z = MatMul f w; s = Sub z b; y = Identity s; out y": nil,
	} {
		for o, want := range map[int][]string{edition.Latest: want, edition.First: nil} {
			var got []string
			for name, role := range moduleFrom(t, Options{Edition: o}, text).roles {
				if role == buffer {
					got = append(got, name)
				}
			}
			if slices.Sort(got); !slices.Equal(got, want) {
				t.Errorf("in edition %d, the buffers of %s are %v, want %v", o, text, got, want)
			}
		}
	}
}

func TestWhatAFileCannotTellIsSuspected(t *testing.T) {
	const start = "in x 4; w 4,4; k 4,4; q 4; kept 4; fixed 4,4; decay 1 0.9; h = MatMul x w; "
	for text, want := range map[string]string{
		"v = MatMul kept w; u = MatMul w v; norm = MatMul u u; y = Div h norm":    "update kept by hand",
		"m = ReduceMean h axes=0; d = Mul decay kept; s = Add d m; y = Sub h s":   "update kept by hand",
		"f = Sign h; d = Sub f h; y = Add h d":                                    "straight-through",
		"f = Sign h; i = Identity h; d = Sub h f; y = Sub i d":                    "straight-through",
		"f = Sign h; d = Add f h; y = Sub d h":                                    "straight-through",
		"f = Relu h; d = Add f h; y = Add d h":                                    "",
		"s = Sub h kept; masked = Mul k fixed; z = MatMul s masked; y = Add z q":  "",
		"v = MatMul kept w; u = MatMul v k; y = Add h u":                          "",
		"m = ReduceMean h axes=0; s = Add m q; c = Mul h kept; y = Sub c s":       "",
		"z = MatMul h w; table = MatMul fixed w; v = MatMul z table; y = Add v q": "",
	} {
		g := onnxtest.Graph(t, start+text+"; out y")
		g.State = []onnx.Entry{{Name: "w"}, {Name: "k"}, {Name: "q"}, {Name: "kept", IsBuffer: true}, {Name: "fixed", IsBuffer: true}}
		m, err := new(Options).New(g)
		if err != nil {
			t.Fatalf("%s: %v", text, err)
		}
		notes := slices.DeleteFunc(m.Notes, func(note string) bool { return strings.Contains(note, "reduces over") })
		if got := strings.Join(notes, "\n"); !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%s has the notes %q, want %q", text, got, want)
		}
	}
}

func TestAnInputKeepsItsTypeThroughNodesThatPassItOn(t *testing.T) {
	for _, node := range []string{"Identity x", "Cast x to=2"} {
		m := moduleFrom(t, Options{}, "bytes x 2; ints two 2; h = "+node+"; y = Div h two; out y")
		if got := logitsOf(t, m, 7, 4)[0]; !slices.Equal(got, []float32{3, 2}) {
			t.Errorf("after %s, the bytes 7 and 4 over 2 are %v", node, got)
		}
	}
}
