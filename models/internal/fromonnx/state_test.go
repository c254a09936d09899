package fromonnx

import (
	"strings"
	"testing"

	"github.com/acvi-project/acvi/internal/edition"
	"github.com/acvi-project/acvi/internal/format/onnx"
	"github.com/acvi-project/acvi/nn"
)

func TestAParameterThatAnotherModuleStandsInForIsTied(t *testing.T) {
	for name, c := range map[string]struct {
		values  []float32
		missing []string
		isTied  bool
	}{
		"tied":            {[]float32{1, 2, 3}, []string{"b.gain"}, true},
		"equal by chance": {[]float32{1, 1, 1}, []string{"b.gain"}, false},
		"one more lost":   {[]float32{1, 2, 3}, []string{"b.gain", "b.shift"}, false},
		"its own is read": {[]float32{1, 2, 3}, []string{"a.shift"}, false},
	} {
		g := oneNode("Mul", "h", "a.gain")
		g.Nodes[0].Module = "b"
		g.Nodes = append(g.Nodes, &onnx.Node{Op: "Mul", Module: "a", Inputs: []string{"x", "a.gain"}, Outputs: []string{"h"}})
		g.Tensors["a.gain"], g.State = &onnx.Tensor{Shape: []int{3}, Floats: c.values}, []onnx.Entry{{Name: "a.gain"}}
		for _, name := range c.missing {
			g.State = append(g.State, onnx.Entry{Name: name})
		}
		m, err := new(Options).New(g)
		if err != nil {
			t.Fatal(err)
		}
		if (m.Untrainable == nil) != c.isTied || strings.Contains(strings.Join(m.Notes, ""), "b.gain (tied to a.gain)") != c.isTied {
			t.Errorf("%s: the notes are %q, and the error is %v", name, m.Notes, m.Untrainable)
		}
	}
}

func TestABufferOfIndicesIsKeptForExports(t *testing.T) {
	for name, c := range map[string]struct {
		state   []onnx.Entry
		edition int
		isKept  bool
	}{
		"listed":         {[]onnx.Entry{{Name: "attn.index", IsBuffer: true}}, edition.Latest, true},
		"older exporter": {nil, edition.Latest, true},
		"not persistent": {[]onnx.Entry{}, edition.Latest, false},
		"first edition":  {nil, edition.First, false},
	} {
		s := newSketch(20, 3)
		s.State, s.Edition, s.Tensors["attn.index"] = c.state, c.edition, &onnx.Tensor{Shape: []int{2}, Ints: []int64{2, 0}}
		s.add("Gather", settings{"axis": setTo(1)}, "x", "attn.index")
		y, model := s.result(t, nn.Inference, 5, 6, 7)
		expect(t, name, y, 7, 5)
		if kept, err := model.Get("attn.index"); (err == nil) != c.isKept {
			t.Errorf("%s: kept %v: %v", name, kept, err)
		} else if c.isKept {
			expect(t, name, kept, 2, 0)
		}
	}
}
