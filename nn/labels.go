package nn

import (
	"cmp"
	"math"
	"slices"
	"strconv"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/graph"
)

// classCounts has, for each element of a node, row by row, the number of classes if it is used as a label, and else 0.
type classCounts []int32

// check returns an error for the first label that is not the number of a class.
func (counts classCounts) check(values []float32, n *Node) error {
	for i, count := range counts {
		if v := float64(values[i]); count > 0 && (v != math.Floor(v) || v < 0 || v >= float64(count)) {
			what := "a constant of labels"
			if graph.LayerOf(n) == nil {
				what = "input " + strconv.Quote(n.Name())
			}
			return fault.Input("element %d of %s is %v, and must be a whole number from 0 to %d", i, what, v, count-1)
		}
	}
	return nil
}

// findLabels follows the labels of each cross-entropy and embedding back to the inputs, through layers that only move
// elements. It checks those that end in a constant. Labels that the device computes are not followed.
func findLabels(outputs []*Node) (map[*Node]classCounts, error) {
	found := map[*Node]classCounts{}
	mark := func(n *Node, element int, count int32) {
		if found[n] == nil {
			found[n] = make(classCounts, graph.Len(n))
		}
		if earlier := found[n][element]; count > 0 {
			found[n][element] = min(cmp.Or(earlier, count), count)
		}
	}
	markAll := func(n *Node, count int) {
		for element := range graph.Len(n) {
			mark(n, element, int32(count))
		}
	}
	for _, output := range outputs {
		for _, n := range slices.Backward(graph.Layers(output)) {
			switch l := graph.LayerOf(n); {
			case l.Kind == graph.KindLoss && l.Name == "CrossEntropy":
				markAll(l.Inputs[1], l.Inputs[0].Shape()[1])
			case l.Kind == graph.KindEmbedding:
				markAll(l.Inputs[0], l.Inputs[1].Shape()[0])
			case l.Kind == graph.KindConstant:
				if err := found[n].check(l.Values, n); err != nil {
					return nil, err
				}
			case found[n] != nil:
				eachMove(n, func(to int, input *Node, from int) { mark(input, from, found[n][to]) })
			}
		}
	}
	return found, nil
}

// eachMove tells where each element of a layer's result comes from, row by row, if the layer only moves elements.
func eachMove(n *Node, visit func(to int, input *Node, from int)) {
	l, shape := graph.LayerOf(n), n.Shape()
	switch l.Kind {
	case graph.KindReshape, graph.KindDetach:
		for k := range graph.Len(n) {
			visit(k, l.Inputs[0], k)
		}
	case graph.KindTranspose:
		eachPlace(l.Inputs[0].Shape(), l.Axes, func(from, to int) { visit(to, l.Inputs[0], from) })
	case graph.KindSlice:
		x, axis := l.Inputs[0], l.Axes[0]
		part, whole := graph.Size(shape[axis:]), graph.Size(x.Shape()[axis:])
		for k := range graph.Len(n) {
			visit(k, x, k/part*whole+l.Axes[1]*graph.Size(shape[axis+1:])+k%part)
		}
	case graph.KindConcat:
		whole, first := graph.Size(shape[l.Axes[0]:]), 0
		for _, x := range l.Inputs {
			part := graph.Size(x.Shape()[l.Axes[0]:])
			for k := range graph.Len(x) {
				visit(k/part*whole+first+k%part, x, k)
			}
			first += part
		}
	}
}
