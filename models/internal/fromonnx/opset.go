package fromonnx

import (
	"slices"
	"strings"

	"github.com/acvi-project/acvi/internal/format/onnx"
	"github.com/acvi-project/acvi/internal/graph"
)

// oldestOpset is the first in which operators broadcast as NumPy does.
const oldestOpset = 7

// frozen is an attribute of our own. It marks a batch norm that keeps to its stored statistics in every mode.
const frozen = "acvi.frozen"

// modernise rewrites the nodes of a file into the forms that the operators here read. Where an attribute has become an
// input, they read both.
func modernise(g *onnx.Graph) {
	if g.Opset < oldestOpset {
		graph.Refuse("its opset is %d, and the oldest that is read is %d; convert it with onnx.version_converter", g.Opset, oldestOpset)
	}
	set := func(n *onnx.Node, flag string) {
		n.Attributes = joined(n.Attributes, map[string]onnx.Attribute{flag: {Ints: []int64{1}}})
	}
	for _, n := range g.Nodes {
		switch {
		case n.Op == "Upsample" && g.Opset < 11:
			n.Op = "Resize"
		case n.Op == "Scatter":
			n.Op = "ScatterElements"
		case n.Op == "BatchNormalization" && g.Opset < 14 && len(n.Outputs) > 1 && n.Outputs[1] != "":
			set(n, "training_mode")
		}
	}
	trains := isTraining(g)
	for _, n := range g.Nodes {
		if trains && n.Op == "BatchNormalization" && !inTrainingMode(n) {
			set(n, frozen)
		}
	}
}

func inTrainingMode(n *onnx.Node) bool { return slices.Contains(n.Attributes["training_mode"].Ints, 1) }

// isTraining reports whether a file shows that its module was in training mode. A layer in eval mode was then held so.
func isTraining(g *onnx.Graph) bool {
	constants := joined(g.Tensors)
	return slices.ContainsFunc(g.Nodes, func(n *onnx.Node) bool {
		switch n.Op {
		case "Constant":
			constants[n.Outputs[0]] = n.Attributes["value"].Tensor
		case "BatchNormalization": // one without running statistics is in training mode for good
			return inTrainingMode(n) && strings.HasSuffix(n.Input(3), "running_mean")
		case "Dropout":
			mode := constants[n.Input(2)]
			return mode != nil && slices.Contains(mode.Ints, 1)
		}
		return n.Op == "RandomUniformLike"
	})
}

func (m *Module) checkOperators() {
	var ops, places []string
	for _, n := range m.Nodes {
		if operators[n.Op] == nil && !slices.Contains(ops, n.Op) && len(ops) < 10 {
			ops, places = append(ops, n.Op), append(places, describe(n))
		}
	}
	if ops != nil {
		graph.Refuse("unsupported operator: %s; docs/operators.md lists what can be imported", strings.Join(places, "; "))
	}
}
