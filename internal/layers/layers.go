// Package layers finds, in the graph of a network, the matrices that its layers multiply by, and the parameters that
// they are made of. Sets, densities and warnings all ask here, so they agree whatever shape a file stores.
package layers

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strings"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/internal/engine/formula"
	"github.com/acvi-project/acvi/internal/graph"
	"github.com/acvi-project/acvi/nn"
)

// Layer is a parameter that is a matrix or a kernel of the network, or the largest that one is computed from.
type Layer struct {
	nn.Tensor
	model    *nn.Model
	matrices []matrix   // more than one if the parameter is tied, or cut into several
	parts    []*nn.Node // of those matrices, the values that come from it
}

// matrix is a node that data is multiplied by. Any axes beside these are a kernel's taps.
type matrix struct {
	node            *nn.Node
	outputs, inputs []int
}

// weightEnding is what PyTorch appends to a module's name: plainly, or under pruning or a parametrisation.
var weightEnding = regexp.MustCompile(`\.(weight(_orig|_v)?|parametrizations\.weight\.original\d*)$`)

// Title is the layer's name for people, and for the keys layers and exclude of a set.
func (l *Layer) Title() string { return weightEnding.ReplaceAllString(l.Name, "") }

// Of returns the layers of a model in some graphs, in the order of its parameters. Without graphs, it looks in all that
// the model was declared or differentiated in.
func Of(model *nn.Model, graphs ...*gorgonia.ExprGraph) []*Layer {
	if len(graphs) == 0 {
		graphs = graph.RecordOf(model).Graphs
	}
	f := newFinder(model)
	for _, g := range graphs {
		for _, n := range g.AllNodes() {
			if m, found := f.matrixOf(n); found {
				f.claim(m, m.node)
			}
		}
	}
	all := slices.SortedFunc(maps.Values(f.candidates), func(a, b *Layer) int { return a.Offset - b.Offset })
	return slices.DeleteFunc(all, func(l *Layer) bool { return l.matrices == nil })
}

type finder struct {
	weights    *graph.Vector
	candidates map[string]*Layer // by the name of the parameter
	origins    map[*nn.Node]origin
}

func newFinder(model *nn.Model) *finder {
	f := &finder{graph.RecordOf(model).Weights, map[string]*Layer{}, map[*nn.Node]origin{}}
	for _, t := range model.Tensors() {
		f.candidates[t.Name] = &Layer{Tensor: t, model: model}
	}
	return f
}

// origin is what a node is computed from.
type origin struct {
	varies  variation
	largest *Layer // among the model's parameters, or nil
}

// variation orders the factors of a product: the one that varies less is the weight.
type variation int

const (
	never variation = iota
	atRandom
	withInput
)

func (f *finder) originOf(n *nn.Node) origin {
	o, known := f.origins[n]
	if known {
		return o
	}
	switch l := graph.LayerOf(n); {
	case l == nil:
		o.varies = withInput
	case l.Kind == graph.KindRandom:
		o.varies = atRandom
	case l.Home == f.weights:
		o.largest = f.candidates[l.Name]
	default:
		for i, input := range l.Inputs {
			if l.Term == nil || l.Term.Reads(i) {
				from := f.originOf(input)
				o = origin{max(o.varies, from.varies), larger(o.largest, from.largest)}
			}
		}
	}
	f.origins[n] = o
	return o
}

// larger prefers, of two parameters of one size such as a weight and its learnt mask, the one that is called a weight.
func larger(a, b *Layer) *Layer {
	if a == nil || b == nil {
		return cmp.Or(a, b)
	}
	if b.Len > a.Len || b.Len == a.Len && strings.HasSuffix(b.Name, "weight") {
		return b
	}
	return a
}

// matrixOf returns what a node multiplies its data by, if it is such a product.
func (f *finder) matrixOf(n *nn.Node) (m matrix, found bool) {
	l := graph.LayerOf(n)
	if l == nil {
		return m, false
	}
	byRows := func(weight *nn.Node) matrix { return matrix{weight, []int{0}, []int{1}} }
	byColumns := func(weight *nn.Node) matrix { return matrix{weight, []int{1}, []int{0}} }
	switch l.Kind {
	case graph.KindConv:
		m = byRows(ungrouped(l.Inputs[1]))
	case graph.KindConvTranspose, graph.KindEmbedding:
		m = byColumns(ungrouped(l.Inputs[1]))
	case graph.KindMatMul:
		_, weight := f.factors(l)
		if m = byColumns(weight); weight == l.Inputs[0] {
			m = byRows(weight)
		}
	case graph.KindSum:
		m = f.summedProduct(l)
	}
	return m, m.node != nil && f.originOf(m.node).varies != withInput
}

// factors tells the data of a product from its weight. Both are nil if they vary alike, as queries and keys do.
func (f *finder) factors(product *graph.Layer) (data, weight *nn.Node) {
	a, b := product.Inputs[0], product.Inputs[1]
	switch cmp.Compare(f.originOf(a).varies, f.originOf(b).varies) {
	case 1:
		return a, b
	case -1:
		return b, a
	}
	return nil, nil
}

// summedProduct finds a matrix product that is written out, as Σₖ w[m, k]·x[k, n]. The weight needs an axis that is
// added up, and one that the data lacks; without that it is a scale.
func (f *finder) summedProduct(sum *graph.Layer) matrix {
	terms := sum.Inputs[0]
	product := graph.LayerOf(terms)
	if product == nil || len(product.Inputs) != 2 || product.Term == nil || product.Term.Op != formula.Mul {
		return matrix{}
	}
	data, weight := f.factors(product)
	if weight == nil || slices.ContainsFunc(product.Term.Args, func(t *formula.Term) bool { return t.Op != formula.Input }) {
		return matrix{}
	}
	m, widens := matrix{node: weight}, false
	for axis, side := range weight.Shape() {
		inData := axis + data.Dims() - weight.Dims()
		switch {
		case side == 1:
		case slices.Contains(sum.Axes, axis+terms.Dims()-weight.Dims()):
			m.inputs = append(m.inputs, axis)
		default:
			m.outputs, widens = append(m.outputs, axis), widens || inData < 0 || data.Shape()[inData] == 1
		}
	}
	if m.inputs == nil || !widens {
		return matrix{}
	}
	return m
}

// ungrouped returns the kernel of a grouped convolution as PyTorch has it, without the zeros between its groups.
func ungrouped(kernel *nn.Node) *nn.Node {
	if l := graph.LayerOf(kernel); l != nil && l.Kind == graph.KindReshape {
		if spread := graph.LayerOf(l.Inputs[0]); spread != nil && spread.Name == graph.Grouping && spread.Kind == graph.KindMap {
			if blocks := graph.LayerOf(spread.Inputs[0]); blocks != nil && blocks.Kind == graph.KindReshape {
				return blocks.Inputs[0]
			}
		}
	}
	return kernel
}

// claim gives a matrix to the parameter behind a part of it, or to those of the pieces that the part joins.
func (f *finder) claim(m matrix, part *nn.Node) {
	owner := f.originOf(part).largest
	if owner == nil {
		return
	}
	switch l := graph.LayerOf(part); l.Kind {
	case graph.KindReshape, graph.KindTranspose, graph.KindDetach, graph.KindConcat:
		for _, piece := range l.Inputs {
			f.claim(m, piece)
		}
		return
	}
	if !slices.Contains(owner.parts, part) {
		owner.parts = append(owner.parts, part)
	}
	isSame := func(other matrix) bool { return other.node == m.node && slices.Equal(other.inputs, m.inputs) }
	if !slices.ContainsFunc(owner.matrices, isSame) {
		owner.matrices = append(owner.matrices, m)
	}
}

// Values returns the weights that the layer multiplies by, after any mask or parametrisation, in no fixed order. The
// model must be on a device, and the layer from one graph.
func (l *Layer) Values() (values []float32, err error) {
	if len(l.parts) == 1 && graph.LayerOf(l.parts[0]).Kind == graph.KindParameter {
		return l.model.Get(l.Name)
	}
	p, err := nn.Compile(l.model.Device(), l.parts...)
	if err != nil {
		return nil, err
	}
	p.Run(0)
	for _, part := range l.parts {
		read := make([]float32, graph.Len(part))
		if err := p.Read(read, part); err != nil {
			return nil, err
		}
		values = append(values, read...)
	}
	return values, nil
}
