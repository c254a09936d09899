package fromonnx

import (
	"slices"
	"strings"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/onnx"
)

// oldestOpset is the first in which Pad, Clip and Resize have the form that is read here.
const oldestOpset = 11

// modernise rewrites the nodes of a file into the forms that the operators here read.
func modernise(g *onnx.Graph) error {
	if g.Opset < oldestOpset {
		return fault.Input("its opset is %d; export it with opset_version=%d or later", g.Opset, oldestOpset)
	}
	return nil
}

func (m *Module) checkOperators() error {
	var ops, places []string
	for _, n := range m.Nodes {
		if operators[n.Op] == nil && !slices.Contains(ops, n.Op) && len(ops) < 10 {
			ops, places = append(ops, n.Op), append(places, describe(n))
		}
	}
	if ops != nil {
		return fault.Input("unsupported operator: %s; docs/pytorch.md lists what can be imported", strings.Join(places, "; "))
	}
	return nil
}
