// Package fromonnx builds the graph of an ONNX file from the layers of package nn.
//
// A file is written for the batch size of an example. Its shape arithmetic is evaluated here, for that size, and each
// value remembers which of its axes is the batch; only the nodes of nn have the batch size that is asked for.
package fromonnx

import (
	"fmt"
	"slices"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/internal/format/onnx"
	"github.com/acvi-project/acvi/internal/graph"
	"github.com/acvi-project/acvi/nn"
)

// freeBatch stands for a batch size that a file leaves open. Few other axes have this size.
const freeBatch = 37

// Options say how to read a file.
type Options struct {
	Input       []int // the shape of one example, for the axes that the file leaves open
	WithoutMean bool  // leave out a last mean over the batch
	Edition     int
}

// OpenInputError is the error for an input that has open axes besides the batch.
type OpenInputError struct {
	Name  string
	Shape []int // of one example, with −1 for an open axis
}

func (e OpenInputError) Error() string {
	return fmt.Sprintf("its input %q has examples of shape %s; the first axis must be the batch, and all others fixed", e.Name, graph.Text(e.Shape))
}

// Module is a file's graph, ready to be applied.
type Module struct {
	Options        // its Input is always set
	Bytes   bool   // the input's type is uint8
	Classes int    // of its labels; 0 without labels
	Ending  string // the operator that turns the logits of the first output into probabilities, if there is one
	Head    string // describes the linear layer that gives those logits, if one does
	Misread bool   // the first edition computed other logits
	Notes   []string
	// Untrainable says what the exporter took out that training needs, if anything.
	Untrainable error

	*onnx.Graph
	data     onnx.Port
	labels   *onnx.Port
	batch    int // in the file
	roles    map[string]role
	tied     map[string]string // from a name that the file lacks, to that of the same tensor
	starts   map[string][]float32
	indices  []string // the buffers of whole numbers: constants here, but kept for exports
	sources  map[string]*onnx.Node
	endings  []ending // of each output
	features string   // the value that the head reads
}

// New checks a graph, and takes it over.
func (o Options) New(g *onnx.Graph) (*Module, error) {
	m := &Module{Options: o, Graph: g}
	return m, graph.Try(func() {
		modernise(g)
		m.index()
		inputErr := graph.Try(m.findInputs) // an unsupported operator is the more useful news
		m.recoverState()
		m.index()
		m.checkOperators()
		check(inputErr)
		m.try()
	})
}

// check gives up on an error.
func check(err error) {
	if err != nil {
		graph.Refuse("%w", err)
	}
}

func (m *Module) index() {
	m.sources = map[string]*onnx.Node{}
	for _, n := range m.Nodes {
		for _, name := range n.Outputs {
			m.sources[name] = n
		}
	}
	delete(m.sources, "")
}

func describe(n *onnx.Node) string {
	text := fmt.Sprintf("%q at node %q", n.Op, n.Name)
	if n.Module != "" {
		text += fmt.Sprintf(" (module %q)", n.Module)
	}
	return text
}

func (m *Module) findInputs() {
	inputs := slices.Clone(m.Inputs)
	if len(inputs) < 1 || len(inputs) > 2 {
		graph.Refuse("it has %d inputs; it must have one of floats or bytes, and may have one of labels", len(inputs))
	}
	if len(inputs) == 2 && (inputs[0].Type == onnx.Int64 || inputs[0].Type == onnx.Uint8 && !onnx.IsWhole(inputs[1].Type)) {
		slices.Reverse(inputs)
	}
	m.data, m.Bytes = inputs[0], inputs[0].Type == onnx.Uint8
	if m.data.Type == onnx.Int64 {
		graph.Refuse("its input %q has a type of whole numbers other than uint8; it must hold floats, or pixels as bytes", m.data.Name)
	}
	for i, p := range inputs {
		if len(p.Shape) == 0 || i > 0 && slices.Contains(p.Shape[1:], onnx.Free) || p.Shape[0] != m.data.Shape[0] {
			graph.Refuse("its input %q has the shape %s; the first axis must be the batch, and all others fixed", p.Name, graph.Text(p.Shape))
		}
	}
	if shape := m.data.Shape[1:]; !slices.Contains(shape, onnx.Free) {
		m.Input = shape
	} else if !slices.EqualFunc(shape, m.Input, func(own, given int) bool { return given > 0 && (own == onnx.Free || own == given) }) {
		graph.Refuse("%w", OpenInputError{m.data.Name, shape})
	}
	m.batch = m.data.Shape[0]
	if m.batch == onnx.Free {
		m.batch = freeBatch
	}
	if len(inputs) == 2 {
		m.labels = &inputs[1]
		if m.labelsAreOneHot() {
			m.Classes = m.labels.Shape[1]
		}
	}
}

func (m *Module) labelsAreOneHot() bool { return len(m.labels.Shape) > 1 && m.labels.Shape[1] > 1 }

// keepsValues reports whether a node changes only a shape, or a type without rounding.
func keepsValues(n *onnx.Node) bool {
	if to := n.Attributes["to"].Ints; n.Op == "Cast" {
		return len(to) == 0 || !onnx.IsWhole(int(to[0]))
	}
	return slices.Contains([]string{"Identity", "CastLike", "Reshape", "Flatten", "Squeeze", "Unsqueeze"}, n.Op)
}

// behind follows a value back through the first inputs of some nodes, and returns the name at which they end.
func (m *Module) behind(name string, passes func(n *onnx.Node) bool) string {
	for m.sources[name] != nil && passes(m.sources[name]) {
		name = m.sources[name].Input(0)
	}
	return name
}

// origin returns the node that computed the values of a name, or nil.
func (m *Module) origin(name string) *onnx.Node { return m.sources[m.behind(name, keepsValues)] }

// downstream returns the test of whether a value is a start, or is computed from the numbers of one.
func (m *Module) downstream(isStart func(name string) bool) func(name string) bool {
	reached := map[string]bool{}
	is := func(name string) bool { return reached[name] || isStart(name) }
	for _, n := range m.Nodes {
		read := n.Inputs
		if n.Op == "CastLike" {
			read = read[:min(len(read), 1)]
		}
		reads := n.Op != "Shape" && n.Op != "Size" && slices.ContainsFunc(read, is)
		for _, name := range n.Outputs {
			reached[name] = reads && name != ""
		}
	}
	return is
}

// try applies the module once. That finds its mistakes, its endings, and the number of classes.
func (m *Module) try() {
	g := gorgonia.NewGraph()
	const batch = 3
	x := nn.Input(g, "x", append([]int{batch}, m.Input...)...)
	p := m.run(nn.NewModel(0).Layers(nn.Training), x, nn.Input(g, "labels", batch))
	if m.WithoutMean && p.dropBatchMean() {
		m.Notes = append(m.Notes, "it returns a mean over the batch, which is left out: the loss takes its own means, of real and of generated images")
		check(m.Prune())
		m.try()
		return
	}
	p.readOutputs()
	p.collect(true)
	p.suspect()
	if m.labels != nil && m.Classes == 0 {
		if m.Classes = p.classes; m.Classes == 0 {
			graph.Refuse("its input %q must hold labels: one-hot rows, or class numbers for nn.Embedding or one_hot", m.labels.Name)
		}
	}
	if p.mixesBatch {
		m.Notes = append(m.Notes, fmt.Sprintf("it reduces over the batch, which for a discriminator holds real and generated images "+
			"together; a factor that std or var took from the batch size, unless correction=0, stays that of a batch of %d", m.batch))
	}
}

// Result is what a module computes.
type Result struct {
	Outputs  []*nn.Node
	Features *nn.Node // what the Head reads, or nil
}

// Apply adds the module to the graph of x. With logits, the outputs lack their endings.
func (m *Module) Apply(l nn.Layers, x, labels *nn.Node, logits bool) (result Result) {
	failure := x // a mistake in x passes on
	if nn.Err(x) == nil {
		err := graph.Try(func() { result = m.run(l, x, labels).collect(logits) })
		if err == nil {
			return result
		}
		failure = nn.Fail(x.Graph(), err)
	}
	return Result{slices.Repeat([]*nn.Node{failure}, len(m.Outputs)), failure}
}

// pass is one application of a module.
type pass struct {
	*Module
	l      nn.Layers
	g      *gorgonia.ExprGraph
	x      *nn.Node
	size   int // of our batch
	values map[string]*value
	spent  int // of maxWork

	// Of the node that is being evaluated.
	op   string       // which names its steps in messages
	read map[any]bool // the names of attributes and the numbers of inputs

	classes    int
	mixesBatch bool
}

// run evaluates all nodes.
func (m *Module) run(l nn.Layers, x, labels *nn.Node) *pass {
	p := &pass{Module: m, l: l.StartingFrom(m.starts), g: sound(x).Graph(), values: map[string]*value{}, op: "input"}
	p.feed(x, labels)
	for _, n := range m.Nodes {
		p.op = n.Op
		if err := graph.Try(call{p, n}.evaluate); err != nil {
			graph.Refuse("%s: %w", describe(n), err)
		}
	}
	return p
}

func (p *pass) feed(x, labels *nn.Node) {
	if graph.CheckShape(p.Input); x.Dims() == 0 || graph.Len(x) != x.Shape()[0]*graph.Size(p.Input) {
		graph.Refuse("the network reads examples of shape %s, and was given a batch of shape %s", graph.Text(p.Input), graph.Text(x.Shape()))
	}
	p.size = x.Shape()[0]
	p.x = reshaped(x, append([]int{p.size}, p.Input...))
	p.values[p.data.Name] = &value{node: p.x, dataType: p.data.Type}
	if p.labels == nil {
		return
	}
	shape := append([]int{p.size}, p.labels.Shape[1:]...)
	if labels = reshaped(labels, []int{p.size}); p.labelsAreOneHot() {
		rows := reshaped(p.oneHot(labels, shape[1]), append([]int{p.size, shape[1]}, ones(len(shape)-2)...))
		labels = p.broadcast(rows, shape, 0)
	}
	p.values[p.labels.Name] = &value{node: reshaped(labels, shape), dataType: p.labels.Type}
}
