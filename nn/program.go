package nn

import (
	"slices"

	"gorgonia.org/tensor"

	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/graph"
)

// Program computes some nodes on a device: a fixed list of calls, on memory that is allocated once and lives as long as
// the device. Values whose lifetimes do not meet share memory, so only its inputs and outputs can be read.
type Program struct {
	*compiled
	stage int
}

// compiled is what the programs of one compilation have in common.
type compiled struct {
	device  engine.Backend
	machine graph.Machine
	ports   map[*Node]*port // under the nodes that the user holds
	scalars []float32       // room for all outputs of one element
	staging []float32       // room for the largest transfer so far
}

// port is an input or an output.
type port struct {
	shape    []int
	buffer   engine.Buffer
	isInput  bool
	classes  classCounts // of an input that holds labels, else nil
	scalarAt int         // of an output of one element, else −1
}

var errNoProgram = fault.Input("there is no program; check the error of nn.Compile")

// Compile makes the program that computes the outputs, in this order. It reports the first mistake in their graph.
// One program's memory may be 16 GiB.
func Compile(d device.Device, outputs ...*Node) (*Program, error) {
	programs, err := CompileBranches(d, outputs)
	if err != nil {
		return nil, err
	}
	return programs[0], nil
}

// CompileBranches makes a program for the trunk, and one for each branch. A branch reads the results of the trunk's
// last run, and does not compute them again: so a GAN generates images once, and updates first one network and then the
// other on them. All the programs share their inputs, and each can read the others' outputs.
func CompileBranches(d device.Device, trunk []*Node, branches ...[]*Node) ([]*Program, error) {
	b, err := engine.Of(d)
	if err != nil {
		return nil, err
	}
	given := append([][]*Node{trunk}, branches...)
	stages := make([][]*Node, len(given))
	for i, outputs := range given {
		if len(outputs) == 0 {
			return nil, fault.Input("a program needs an output")
		}
		for _, n := range outputs {
			if err := Err(n); err != nil {
				return nil, err
			}
			stages[i] = append(stages[i], resolve(n))
		}
	}
	labels, err := findLabels(slices.Concat(stages...))
	if err != nil {
		return nil, err
	}
	c := &compiled{device: b, ports: map[*Node]*port{}}
	if err := c.machine.Compile(b, stages...); err != nil {
		return nil, err
	}
	c.scalars = make([]float32, graph.Scalars(&c.machine).Len())
	programs := make([]*Program, len(given))
	for i := range programs {
		programs[i] = &Program{c, i}
		if err := programs[i].openPorts(given[i], stages[i], labels); err != nil {
			return nil, err
		}
	}
	return programs, nil
}

func (p *Program) openPorts(given, resolved []*Node, labels map[*Node]classCounts) error {
	open := func(held, n *Node) *port {
		if p.ports[held] == nil {
			p.ports[held] = &port{shape: n.Shape(), buffer: p.machine.Buffer(p.stage, n), scalarAt: graph.ScalarAt(&p.machine, p.stage, n)}
		}
		return p.ports[held]
	}
	for n := range graph.Inputs(&p.machine, p.stage) {
		input := open(n, n)
		input.isInput, input.classes = true, labels[n]
		if values := hostValues(n.Value()); values != nil { // from gorgonia.WithValue, WithInit or Let
			if err := p.Set(n, values); err != nil {
				return err
			}
		}
	}
	for i, n := range resolved {
		if !graph.IsEmpty(graph.Value(n)) {
			open(given[i], n)
		}
	}
	return nil
}

// Run queues the program's work. It neither allocates nor waits; a failure of the device shows at the next read.
// Dropout and other random nodes are a function of the step.
func (p *Program) Run(step int) {
	if p != nil && p.compiled != nil {
		p.machine.Run(p.stage, uint64(step))
	}
}

// Rest lets the host take back the memory of the intermediate values, until the next Run. Inputs and outputs stay.
// It suits a program that runs in rare bursts.
func (p *Program) Rest() {
	if p != nil && p.compiled != nil {
		graph.Rest(&p.machine)
	}
}

func (p *Program) port(n *Node) (*port, error) {
	if p == nil || p.compiled == nil {
		return nil, errNoProgram
	}
	if found := p.ports[n]; found != nil {
		return found, nil
	}
	if err := Err(n); err != nil {
		return nil, err
	}
	return nil, fault.Input("the node %s of shape %s is neither an output of the program nor an input that it reads; pass it to Compile",
		n.Name(), shapeText(n))
}

// staged returns host memory for a transfer.
func (c *compiled) staged(length int) []float32 {
	c.staging = slices.Grow(c.staging[:0], length)
	return c.staging[:length]
}

// isRowByRow reports whether the port is stored as users see it.
func (at *port) isRowByRow() bool {
	return len(at.shape) != 4 || at.shape[1] == 1 || at.shape[2]*at.shape[3] == 1
}

// Read waits for queued work, and copies an input or an output to dst, row by row.
func (p *Program) Read(dst []float32, n *Node) error {
	from, err := p.port(n)
	if err != nil {
		return err
	}
	if len(dst) != from.buffer.Len() {
		return fault.Input("a node of shape %s does not fit %d values", graph.Text(from.shape), len(dst))
	}
	if from.isRowByRow() {
		return p.device.Read(dst, from.buffer)
	}
	stored := p.staged(len(dst))
	err = p.device.Read(stored, from.buffer)
	eachPlace(from.shape, graph.NodeOrder(4), func(k, place int) { dst[k] = stored[place] })
	return err
}

// Get is Read into a new tensor of the node's shape.
func (p *Program) Get(n *Node) (*tensor.Dense, error) {
	from, err := p.port(n)
	if err != nil {
		return nil, err
	}
	values := make([]float32, from.buffer.Len())
	if err := p.Read(values, n); err != nil {
		return nil, err
	}
	if len(from.shape) == 0 {
		return tensor.New(tensor.FromScalar(values[0])), nil
	}
	return tensor.New(tensor.WithShape(from.shape...), tensor.WithBacking(values)), nil
}

// Scalars reads outputs of one element, such as losses, all in one transfer. It allocates nothing.
func (p *Program) Scalars(dst []float64, nodes ...*Node) error {
	if p == nil || p.compiled == nil {
		return errNoProgram
	}
	if len(dst) != len(nodes) {
		return fault.Input("there are %d places for %d scalars", len(dst), len(nodes))
	}
	if err := p.device.Read(p.scalars, graph.Scalars(&p.machine)); err != nil {
		return err
	}
	for i, n := range nodes {
		from, err := p.port(n)
		if err != nil {
			return err
		}
		value := p.staged(1)
		if from.scalarAt >= 0 {
			value[0] = p.scalars[from.scalarAt]
		} else if err := p.Read(value, n); err != nil {
			return err
		}
		dst[i] = float64(value[0])
	}
	return nil
}

// Buffer returns the memory of an input or an output on the device. Images are stored as a data set has them, channels
// last: [batch][y][x][channel].
func (p *Program) Buffer(n *Node) (device.Buffer, error) {
	at, err := p.port(n)
	if err != nil {
		return nil, err
	}
	return at.buffer, nil
}

// Copy queues a copy between buffers of one length on the program's device, such as from its output to another's input.
func (p *Program) Copy(dst, src device.Buffer) error {
	if p == nil || p.compiled == nil {
		return errNoProgram
	}
	own := graph.Scalars(&p.machine)
	if !graph.SameMemory(dst, own) || !graph.SameMemory(src, own) {
		return fault.Input("a buffer is not on the program's device, %s", p.device.Name())
	}
	if dst.Len() != src.Len() {
		return fault.Input("a buffer of %d elements does not fit one of %d", src.Len(), dst.Len())
	}
	p.device.Combine(dst, 1, src, 0, nil, 0, nil)
	return nil
}
