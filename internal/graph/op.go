package graph

import (
	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/internal/engine"
)

// Node is a value in a gorgonia graph.
type Node = gorgonia.Node

// running is what a kernel works with.
type running struct {
	engine.Backend
	step      uint64 // keys the random numbers
	precision engine.Precision
}

// work queues the back-end calls that compute a node. It allocates nothing.
type work func(r *running)

// kernel is given a node's buffer and those of its inputs, once, and returns the work of each run.
type kernel func(out engine.Buffer, in []engine.Buffer) work

// call is the kernel that needs no preparation.
func call(f func(r *running, out engine.Buffer, in []engine.Buffer)) kernel {
	return func(out engine.Buffer, in []engine.Buffer) work { return func(r *running) { f(r, out, in) } }
}

// op is one operation, with its forward and its backward pass. Most set only the first fields; conv.go has examples.
type op struct {
	name   string // with every parameter, because gorgonia merges nodes of equal hash
	shape  []int  // of the result
	inputs []*Node

	// run is the forward pass. It is nil for a node that costs no work.
	run kernel
	// backward adds the nodes for the gradient of each input, given dy, the gradient of the op's result y.
	backward func(in []*Node, y, dy *Node) []*Node
	// noGradient has bit i set if no gradient flows to input i.
	noGradient uint64

	// Where the result lives. If none of these is set, plan.go chooses.
	isView  bool    // in the first input, from offset on
	home    *Vector // in this vector, from offset on
	offset  int
	isStore bool // it copies the first input home, so that input may be computed there at once, as gradients are
	isEmpty bool // nowhere

	// What a Machine sets up once.
	conv     *engine.Conv                                  // the shape for which the back end reserves scratch memory
	constant func(device engine.Backend, to engine.Buffer) // writes a result that never changes
	adapt    func(engine.Precision)                        // whatever depends on the machine's precision, each time that is set
	classes  int                                           // the first input holds whole numbers below this

	// What the op is, so that a later op can read through it, or fuse with it.
	window    *window      // a strided copy of its input (move.go)
	pointwise *pointwise   // a formula of its inputs (map.go)
	norm      *engine.Norm // batch norm, which can take in the activation after it (map.go)
	isConv    bool         // the forward pass of conv, which can take in the pooling after it (fold.go)
	doubled   *Node        // an upsampling of this node by 2, which a convolution after it can read directly (fold.go)

	layer *Layer // it only labels its input (layer.go)
	err   error  // it stands for a node that was refused (refuse.go)
}

// opOf returns a node's op, and an empty one for a variable or one of gorgonia's own.
func opOf(n *Node) *op {
	if o, ours := n.Op().(*op); ours {
		return o
	}
	return &op{}
}

// add makes a node of o in g, or returns the equal node that g has.
func add(g *gorgonia.ExprGraph, o op, inputs ...*Node) *Node {
	CheckShape(o.shape)
	o.inputs = inputs
	return gorgonia.NewUniqueNode(gorgonia.WithType(typeOf(o.shape)), gorgonia.WithOp(&o),
		gorgonia.WithChildren(inputs), gorgonia.In(g), gorgonia.WithShape(o.shape...))
}

// apply is add, in the graph of the inputs.
func apply(o op, inputs ...*Node) *Node { return add(inputs[0].Graph(), o, inputs...) }
