package graph

import (
	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/formula"
)

// Layer describes a node as the user built it, for code that reads a network rather than runs it. The result's shape
// is the node's. Each of its Inputs is a variable or has a Layer too.
type Layer struct {
	Kind   Kind
	Name   string // of a parameter or a statistic in PyTorch, of a function such as "ReLU", or of a layer
	Inputs []*Node

	Conv   engine.Conv   // of convolutions and pooling
	Axes   []int         // see the kinds
	Term   *formula.Term // of KindMap, in its Inputs
	Number float64       // ε of the norms
	Values []float32     // of KindConstant, row by row
	Home   *Vector       // of a parameter or a statistic
}

// Grouping names the map that spreads the kernel of a grouped convolution over the diagonal blocks of a full one.
const Grouping = "Groups"

// Kind is what a Layer computes.
type Kind string

// The kinds, with their inputs where there are not just x.
const (
	KindParameter     Kind = "parameter" // none
	KindStatistic     Kind = "statistic" // none: a running mean or variance
	KindConstant      Kind = "constant"  // none
	KindRandom        Kind = "random"    // none
	KindMap           Kind = "map"       // any, broadcast
	KindMatMul        Kind = "matrix product"
	KindConv          Kind = "convolution"            // x, weight
	KindConvTranspose Kind = "transposed convolution" // x, weight
	KindMaxPool       Kind = "max pooling"
	KindAvgPool       Kind = "average pooling"
	KindUpsample      Kind = "upsampling"
	KindReshape       Kind = "reshape"
	KindTranspose     Kind = "transposition" // Axes is the order
	KindSlice         Kind = "slice"         // Axes is the axis and the first index
	KindConcat        Kind = "concatenation" // any; Axes is the axis
	KindSum           Kind = "sum"           // Axes are added up and dropped
	KindEmbedding     Kind = "embedding"     // indices, table
	KindBatchNorm     Kind = "batch norm"    // x, weight, bias, and in inference the mean and the variance
	KindGroupNorm     Kind = "group norm"    // x, before its weight and bias; Axes is the number of groups
	KindDetach        Kind = "detach"
	KindLoss          Kind = "loss"
	KindGradient      Kind = "gradient"
)

// Label returns a node that is value, and has the description l. Only users hold it: ops are built on Value.
func Label(value *Node, l Layer) *Node {
	return apply(op{name: string(l.Kind) + " " + l.Name, shape: value.Shape(), layer: &l}, value)
}

// LayerOf returns the description of a node, and nil if it has none.
func LayerOf(n *Node) *Layer { return opOf(n).layer }

// Value strips a node of its label.
func Value(n *Node) *Node {
	if o := opOf(n); o.layer != nil {
		return o.inputs[0]
	}
	return n
}

// Layers lists the described nodes that an output is made of, each after its inputs, and the output last.
func Layers(output *Node) (nodes []*Node) {
	seen := map[*Node]bool{}
	var visit func(n *Node)
	visit = func(n *Node) {
		if n == nil || seen[n] || LayerOf(n) == nil {
			return
		}
		seen[n] = true
		for _, input := range LayerOf(n).Inputs {
			visit(input)
		}
		nodes = append(nodes, n)
	}
	visit(output)
	return nodes
}
