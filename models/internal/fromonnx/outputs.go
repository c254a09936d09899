package fromonnx

import (
	"fmt"
	"slices"

	"github.com/acvi-project/acvi/internal/format/onnx"
	"github.com/acvi-project/acvi/internal/graph"
	"github.com/acvi-project/acvi/nn"
)

// ending is how an output is made from logits. It stays in the graph, where other nodes may read any part of it.
type ending struct {
	squash *onnx.Node   // the sigmoid or softmax, which reads the logits; nil if the output has no ending
	moves  []*onnx.Node // what arranges its values afterwards, in order
}

// maxEnding is the most nodes that an ending may have.
const maxEnding = 32

var squashes = []string{"Sigmoid", "Softmax", "LogSoftmax"}

// readOutputs finds the endings and the head, from the shapes of a trial.
func (p *pass) readOutputs() {
	for i, output := range p.Outputs {
		e := p.endingOf(output.Name)
		if e.squash != nil && e.squash.Op != "Sigmoid" && !p.coversExample(e.squash, output.Name) {
			if i == 0 {
				p.Notes = append(p.Notes, fmt.Sprintf("its last softmax, %s, is not over the outputs of one example, so it stays in "+
					"the network, and the loss takes its results for logits; check its dim", describe(e.squash)))
			}
			e = ending{}
		}
		p.endings = append(p.endings, e)
	}
	logits := p.Outputs[0].Name
	if squash := p.endings[0].squash; squash != nil {
		p.Ending, logits = squash.Op, squash.Input(0)
	}
	p.findHead(logits)
	p.Misread = p.wasMisread(logits)
}

// endingOf walks back from an output to a sigmoid or softmax, past a logarithm of it, or an exponential of a log-softmax.
func (m *Module) endingOf(output string) (e ending) {
	outer := ""
	for n := m.sources[output]; n != nil && len(e.moves) < maxEnding; n = m.sources[n.Input(0)] {
		switch {
		case keepsValues(n) || slices.Contains([]string{"Transpose", "Slice", "Gather"}, n.Op):
			e.moves = slices.Insert(e.moves, 0, n)
		case outer == "" && (n.Op == "Log" || n.Op == "Exp"):
			outer = n.Op
		case slices.Contains(squashes, n.Op) && (outer == "" || (outer == "Exp") == (n.Op == "LogSoftmax")):
			e.squash = n
			return e
		default:
			return ending{}
		}
	}
	return ending{}
}

// coversExample reports whether a softmax is over just the values that an output has for one example, as that of the
// loss will be.
func (p *pass) coversExample(softmax *onnx.Node, output string) bool {
	c := call{p, softmax}
	x, axes := c.in(0), c.softmaxAxes()
	count := graph.Size(graph.Pick(p.fileShape(x), axes))
	return !slices.Contains(axes, x.batchAxis) && count == p.perExample(x) && count == p.perExample(p.named(output))
}

func (p *pass) perExample(v *value) int { return graph.Size(p.fileShape(v)) / p.batch }

// logits arranges what an ending reads as its output is arranged.
func (p *pass) logits(e ending) *value {
	const name = "\x00logits"
	p.values[name] = p.named(e.squash.Input(0))
	for _, n := range e.moves {
		move := *n
		move.Inputs, move.Outputs = append([]string{name}, n.Inputs[1:]...), []string{name}
		call{p, &move}.evaluate()
	}
	return p.values[name]
}

// findHead looks for the linear layer that gives the logits. Only a bias, a temperature or dropout may follow it.
func (p *pass) findHead(logits string) {
	isFixed := func(name string) bool { return name != "" && p.named(name).batchAxis == none }
	for n := p.origin(logits); n != nil; {
		switch first, second := n.Input(0), n.Input(1); {
		case n.Op == "Gemm" || n.Op == "MatMul":
			x := p.named(first)
			if shape := p.fileShape(x); x.batchAxis == 0 && isFixed(second) && shape[len(shape)-1] == p.perExample(x) {
				p.Head, p.features = describe(n), first
			}
			return
		case n.Op == "Dropout", slices.Contains([]string{"Add", "Sub", "Mul", "Div"}, n.Op) && isFixed(second):
			n = p.origin(first)
		case (n.Op == "Add" || n.Op == "Mul") && isFixed(first):
			n = p.origin(second)
		default:
			return
		}
	}
}

// dropBatchMean makes the first output what its last means read, if they take the batch away. It reports whether they did.
func (p *pass) dropBatchMean() bool {
	name := p.Outputs[0].Name
	for p.named(name).batchAxis == none {
		n := p.origin(name)
		if n == nil || n.Op != "ReduceMean" {
			return false
		}
		name = n.Input(0)
	}
	if name == p.Outputs[0].Name {
		return false
	}
	p.Outputs[0].Name = name
	return true
}

// wasMisread reports whether the first edition computed other logits. It took out, for all its readers, any sigmoid or
// softmax that an output came from by no more than a logarithm and changes of shape.
func (m *Module) wasMisread(logits string) bool {
	removed := map[*onnx.Node]bool{}
	for i, output := range m.Outputs {
		n := m.origin(output.Name)
		if n != nil && n.Op == "Log" {
			n = m.origin(n.Input(0))
		}
		if n != nil && !slices.Contains(squashes, n.Op) {
			n = nil
		}
		if removed[n] = true; i == 0 && n != m.endings[0].squash {
			return true
		}
	}
	return m.downstream(func(name string) bool { return m.sources[name] != nil && removed[m.sources[name]] })(logits)
}

// collect gathers the outputs, with or without their endings.
func (p *pass) collect(logits bool) (result Result) {
	for i, output := range p.Outputs {
		v := p.named(output.Name)
		if logits && p.endings[i].squash != nil {
			v = p.logits(p.endings[i])
		}
		result.Outputs = append(result.Outputs, p.node(v))
		switch {
		case i > 0 || v.batchAxis == 0:
		case v.batchAxis == none && p.mixesBatch:
			graph.Refuse("its output %q is reduced over the batch; remove that mean or sum, so that each example has its own", output.Name)
		default:
			graph.Refuse("the first axis of its output %q is not the batch; export it with an example of 2 or more", output.Name)
		}
	}
	if p.features != "" {
		result.Features = nn.Flatten(p.node(p.named(p.features)))
	}
	// What the module keeps and does not use is stored too, so that load_state_dict misses nothing.
	for _, entry := range p.State {
		if p.roles[entry.Name] != constant {
			p.node(p.named(entry.Name))
		}
	}
	for _, name := range p.indices {
		sound(p.l.Buffer(p.g, name, p.Tensors[name].Shape...))
	}
	return result
}
