// Package fromonnx builds the graph of an ONNX file from the layers of package nn.
//
// A file is written for the batch size of an example. Its shape arithmetic is evaluated here, for that size, and each
// value remembers which of its axes is the batch; only the nodes of nn have the batch size that is asked for.
package fromonnx

import (
	"cmp"
	"fmt"
	"slices"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/onnx"
	"github.com/acvi-project/acvi/internal/graph"
	"github.com/acvi-project/acvi/nn"
)

// freeBatch stands for a batch size that a file leaves open. Few other axes have this size.
const freeBatch = 37

// Module is a file's graph, ready to be applied.
type Module struct {
	Input   []int  // the shape of one example
	Classes int    // of its labels; 0 without labels
	Ending  string // the operator that turns the logits of the first output into probabilities, if there is one
	Notes   []string
	// Untrainable says what the exporter took out that training needs, if anything.
	Untrainable error

	*onnx.Graph
	data    onnx.Port
	labels  *onnx.Port
	batch   int // in the file
	roles   map[string]role
	tied    map[string]string // from a name that the file lacks, to that of the same tensor
	starts  map[string][]float32
	sources map[string]*onnx.Node
	endings map[*onnx.Node]bool
}

// New checks a graph, and takes it over.
func New(g *onnx.Graph) (*Module, error) {
	if err := modernise(g); err != nil {
		return nil, err
	}
	m := &Module{Graph: g}
	m.index()
	if err := m.recoverState(); err != nil {
		return nil, err
	}
	m.index()
	if err := cmp.Or(m.checkOperators(), m.findInputs()); err != nil {
		return nil, err
	}
	m.findEndings()
	return m, m.try()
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

func (m *Module) findInputs() error {
	inputs := slices.Clone(m.Inputs)
	if len(inputs) == 2 && inputs[0].Whole {
		slices.Reverse(inputs)
	}
	if len(inputs) < 1 || len(inputs) > 2 || inputs[0].Whole {
		return fault.Input("it has %d inputs; it must have one of floats, and may have one of labels", len(inputs))
	}
	for _, p := range inputs {
		if len(p.Shape) == 0 || slices.Contains(p.Shape[1:], onnx.Free) || p.Shape[0] != inputs[0].Shape[0] {
			return fault.Input("its input %q has the shape %s; the first axis must be the batch, and all others fixed", p.Name, graph.Text(p.Shape))
		}
	}
	m.data, m.Input, m.batch = inputs[0], inputs[0].Shape[1:], inputs[0].Shape[0]
	if m.batch == onnx.Free {
		m.batch = freeBatch
	}
	if len(inputs) == 2 {
		m.labels = &inputs[1]
		if m.labelsAreOneHot() {
			m.Classes = m.labels.Shape[1]
		}
	}
	return nil
}

func (m *Module) labelsAreOneHot() bool { return len(m.labels.Shape) > 1 && m.labels.Shape[1] > 1 }

// keepsValues are the operators that change only a shape or a type.
var keepsValues = []string{"Identity", "Cast", "CastLike", "Reshape", "Flatten", "Squeeze", "Unsqueeze"}

// origin returns the node that computed the values of a name, or nil.
func (m *Module) origin(name string) *onnx.Node {
	n := m.sources[name]
	for n != nil && slices.Contains(keepsValues, n.Op) {
		n = m.sources[inputOf(n, 0)]
	}
	return n
}

func inputOf(n *onnx.Node, i int) string {
	if i >= len(n.Inputs) {
		return ""
	}
	return n.Inputs[i]
}

// findEndings marks the sigmoid or softmax at the end of each output, and a logarithm after it.
func (m *Module) findEndings() {
	m.endings = map[*onnx.Node]bool{}
	for i, output := range m.Outputs {
		last := m.origin(output.Name)
		n := last
		if n != nil && n.Op == "Log" {
			n = m.origin(inputOf(n, 0))
		}
		if n != nil && slices.Contains([]string{"Sigmoid", "Softmax", "LogSoftmax"}, n.Op) {
			m.endings[n], m.endings[last] = true, true
			if i == 0 {
				m.Ending = n.Op
			}
		}
	}
}

// try applies the module once. That finds its mistakes, and the number of classes.
func (m *Module) try() error {
	g := gorgonia.NewGraph()
	const batch = 3
	x := nn.Input(g, "x", append([]int{batch}, m.Input...)...)
	p, err := m.run(nn.NewModel(0).Layers(nn.Training), x, nn.Input(g, "labels", batch), false)
	if err != nil {
		return err
	}
	if m.labels != nil && m.Classes == 0 {
		if m.Classes = p.classes; m.Classes == 0 {
			return fault.Input("its input %q must hold labels: one-hot rows, or class numbers for nn.Embedding or one_hot", m.labels.Name)
		}
	}
	if p.mixesBatch {
		m.Notes = append(m.Notes, fmt.Sprintf("it reduces over the batch, which for a discriminator holds real and generated images "+
			"together; a factor that std or var took from the batch size, unless correction=0, stays that of a batch of %d", m.batch))
	}
	return nil
}

// Result is what a module computes.
type Result struct {
	Outputs  []*nn.Node
	Features *nn.Node // what the last linear layer reads, or nil
}

// Apply adds the module to the graph of x. With logits, the outputs lack their endings.
func (m *Module) Apply(l nn.Layers, x, labels *nn.Node, logits bool) Result {
	p, err := m.run(l, x, labels, logits)
	if err != nil {
		var failure *nn.Node
		if x != nil {
			failure = nn.Fail(x.Graph(), err)
		}
		return Result{slices.Repeat([]*nn.Node{failure}, len(m.Outputs)), failure}
	}
	return p.result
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

	classes    int
	mixesBatch bool
	result     Result
}

func (m *Module) run(l nn.Layers, x, labels *nn.Node, logits bool) (*pass, error) {
	if err := nn.Err(x); err != nil {
		return nil, err
	}
	p := &pass{Module: m, l: l.StartingFrom(m.starts), g: x.Graph(), values: map[string]*value{}}
	if err := graph.Try(func() { p.feed(x, labels) }); err != nil {
		return nil, err
	}
	for _, n := range m.Nodes {
		c := call{p, n}
		if logits && m.endings[n] {
			c.Node = &onnx.Node{Op: "Identity", Inputs: n.Inputs, Outputs: n.Outputs}
		}
		if err := graph.Try(c.evaluate); err != nil {
			return nil, fmt.Errorf("%s: %w", describe(n), err)
		}
	}
	return p, graph.Try(p.collect)
}

func (p *pass) feed(x, labels *nn.Node) {
	if graph.CheckShape(p.Input); x.Dims() == 0 || graph.Len(x) != x.Shape()[0]*graph.Size(p.Input) {
		graph.Refuse("the network reads examples of shape %s, and was given a batch of shape %s", graph.Text(p.Input), graph.Text(x.Shape()))
	}
	p.size = x.Shape()[0]
	p.x = reshaped(x, append([]int{p.size}, p.Input...))
	p.values[p.data.Name] = computed(p.x, 0)
	if p.labels == nil {
		return
	}
	shape := append([]int{p.size}, p.labels.Shape[1:]...)
	if labels = reshaped(labels, []int{p.size}); p.labelsAreOneHot() {
		rows := reshaped(p.oneHot(labels, shape[1]), append([]int{p.size, shape[1]}, ones(len(shape)-2)...))
		labels = p.broadcast(rows, shape, 0)
	}
	p.values[p.labels.Name] = computed(reshaped(labels, shape), 0)
}

func (p *pass) collect() {
	for i, output := range p.Outputs {
		v := p.named(output.Name)
		p.result.Outputs = append(p.result.Outputs, p.node(v))
		if i == 0 && v.batchAxis != 0 {
			graph.Refuse("the first axis of its output %q is not the batch; export it with an example of 2 or more", output.Name)
		}
	}
	// What the module keeps and does not use is stored too, so that load_state_dict misses nothing.
	for _, entry := range p.State {
		if p.roles[entry.Name] != constant {
			p.node(p.named(entry.Name))
		}
	}
}
