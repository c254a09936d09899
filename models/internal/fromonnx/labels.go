package fromonnx

import (
	"cmp"
	"slices"

	"github.com/acvi-project/acvi/internal/graph"
	"github.com/acvi-project/acvi/nn"
)

const (
	maxClasses = 1 << 16
	maxTried   = 1 << 12 // labels for which an index is computed, to find the number of classes
)

// lookUp returns one-hot rows for indices among so many places, of which −1 is the last.
func (p *pass) lookUp(indices *value, places int) *value {
	return computed(p.oneHot(p.node(indices), places), indices.batchAxis)
}

// oneHot appends an axis with 1 at each label's place.
func (p *pass) oneHot(labels *nn.Node, classes int) *nn.Node {
	if classes < 1 || classes > maxClasses {
		graph.Refuse("it has %d classes, and may have from 1 to %d", classes, maxClasses)
	}
	p.allowClasses(labels, classes)
	places := p.node(p.fill([]int{classes}, func(k int) float64 { return float64(k) }))
	column := reshaped(labels, append(shapeOf(labels), 1))
	return nn.Map("OneHot", func(x ...term) term {
		return equal(negative(x[0]).Choose(x[0].Shift(float64(classes)), x[0]), x[1])
	}, column, places)
}

// comparing is binary, and also finds the number of classes where one-hot rows are made: from a column of labels, and
// the constant 0, 1, 2, ….
func comparing(f func(a, b term) term) operator {
	return func(c call) *value {
		shape, places := c.fileShape(c.in(0)), c.in(1).known
		isRange := len(places) > 1 && slices.EqualFunc(places, graph.RowOrder(len(places)), func(v float64, k int) bool { return v == float64(k) })
		if isRange && c.in(0).batchAxis != none && shape[len(shape)-1] == 1 {
			c.allowClasses(c.in(0).node, len(places))
		}
		return binary(f)(c)
	}
}

// allowClasses records that an index is looked up among so many places. If it is a function of the label, the classes
// end where it leaves them: labels // 5 in a table of 2 rows allows 10, and labels % 5 as many as are tried.
func (p *pass) allowClasses(index *nn.Node, places int) {
	if p.labels == nil || p.Classes > 0 {
		return
	}
	labels, count := p.values[p.labels.Name].node, places
	layers := graph.Layers(index)
	if index != labels && !slices.ContainsFunc(layers, func(n *nn.Node) bool { return slices.Contains(graph.LayerOf(n).Inputs, labels) }) {
		return
	}
	all := p.fill([]int{min(max(places+1, maxTried), maxClasses)}, func(k int) float64 { return float64(k) })
	if v := p.ofLabels(index, map[*nn.Node]*value{labels: all}, all.shape); v != nil {
		if count = slices.IndexFunc(v.known, func(k float64) bool { return !(-float64(places) <= k && k < float64(places)) }); count < 0 {
			count = len(v.known)
		}
	}
	if count == 0 {
		graph.Refuse("it looks the label 0 up outside its %d places", places)
	}
	p.classes = min(cmp.Or(p.classes, count), count)
}

// ofLabels evaluates a node for a list of labels. It returns nil unless the node is a function of the label alone.
func (p *pass) ofLabels(n *nn.Node, found map[*nn.Node]*value, shape []int) *value {
	l := graph.LayerOf(n)
	if v, done := found[n]; done || l == nil || l.Kind != graph.KindMap && l.Kind != graph.KindReshape {
		return v
	}
	found[n] = nil
	var inputs []*value
	for _, input := range l.Inputs {
		inputs = append(inputs, p.ofLabels(input, found, shape))
	}
	if l.Kind == graph.KindReshape {
		found[n] = inputs[0]
	} else if !slices.Contains(inputs, nil) {
		found[n] = p.fold(l.Term, shape, inputs)
	}
	return found[n]
}
