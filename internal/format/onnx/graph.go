// Package onnx reads and writes ONNX files as plain graphs. It knows no operator, and runs nothing.
package onnx

import (
	"slices"

	"github.com/acvi-project/acvi/internal/fault"
)

// The limits of a file.
const (
	MaxBytes  = 1 << 30 // without its external data
	MaxValues = 1 << 28 // in all its tensors together
	MaxNodes  = 20_000  // and as many tensors
	MaxAxes   = 8
)

// Graph is the content of a file.
type Graph struct {
	Producer string
	Opset    int
	Inputs   []Port
	Outputs  []Port
	Nodes    []*Node // each after those that it reads
	Tensors  map[string]*Tensor

	// State lists the parameters and buffers that the PyTorch module had. It is nil unless the exporter recorded them.
	State []Entry
	// External names the files of external data, from the folder of the graph's file.
	External []string
	// Metadata are the entries of metadata_props. They are written, and not read.
	Metadata map[string]string
}

// Port is an input or an output.
type Port struct {
	Name  string
	Shape []int // Free for an axis of any size
	Type  int   // Uint8, Int64 for all other integers and truth values, or 0 for floats
}

// Free is the size of an axis that a file leaves open.
const Free = -1

// Entry is a key of a PyTorch state_dict.
type Entry struct {
	Name     string
	IsBuffer bool
}

// Node applies an operator to named values. An input or output that is left out has the name "".
type Node struct {
	Op, Name        string // Op begins with its domain and a dot, unless that is the standard one
	Module          string // the PyTorch module that it came from, such as "blocks.0.conv", if known
	Inputs, Outputs []string
	Attributes      map[string]Attribute
}

// Input returns the name of an input, and "" if it is left out.
func (n *Node) Input(i int) string {
	if i >= len(n.Inputs) {
		return ""
	}
	return n.Inputs[i]
}

// Detach is the Op of PyTorch's x.detach(), which a file holds as an Identity with a remark.
const Detach = "acvi.Detach"

// Attribute is a setting of a node. One of its fields is set.
type Attribute struct {
	Ints   []int64
	Floats []float32
	IsList bool // of Ints or Floats
	Text   string
	Tensor *Tensor
}

// Tensor has either Floats or, for integers and truth values, Ints. They are listed row by row.
type Tensor struct {
	Shape  []int
	Floats []float32
	Ints   []int64
	Type   int // its number in the file; it is read, and not written
}

// Prune orders the nodes so that each follows those that it reads, and drops those that no output needs.
// It refuses a cycle, and a value that has no source or two.
func (g *Graph) Prune() error {
	inputs := map[string]bool{}
	for _, p := range g.Inputs {
		inputs[p.Name] = true
	}
	given := func(name string) bool { return name == "" || g.Tensors[name] != nil || inputs[name] }
	source := map[string]*Node{}
	for _, n := range g.Nodes {
		for _, name := range n.Outputs {
			if name != "" && (source[name] != nil || given(name)) {
				return fault.Input("the value %q has two sources", name)
			}
			source[name] = n
		}
	}
	var order []*Node
	finished := map[*Node]bool{} // false while a node's inputs are being visited
	var visit func(name string) error
	visit = func(name string) error {
		if given(name) {
			return nil
		}
		n := source[name]
		if n == nil {
			return fault.Input("the value %q is used, but nothing computes it", name)
		}
		if done, seen := finished[n]; done {
			return nil
		} else if seen {
			return fault.Input("the graph has a cycle through node %q", n.Name)
		}
		finished[n] = false
		for _, input := range n.Inputs {
			if err := visit(input); err != nil {
				return err
			}
		}
		finished[n], order = true, append(order, n)
		return nil
	}
	// The file's order is kept where it is sound, as it is the order in which the module used its parameters.
	for _, n := range g.Nodes {
		for _, name := range n.Outputs {
			if err := visit(name); err != nil {
				return err
			}
		}
	}
	needed := map[string]bool{}
	for _, output := range g.Outputs {
		if err := visit(output.Name); err != nil {
			return err
		}
		needed[output.Name] = true
	}
	g.Nodes = nil
	for _, n := range slices.Backward(order) {
		if slices.ContainsFunc(n.Outputs, func(name string) bool { return name != "" && needed[name] }) {
			g.Nodes = append(g.Nodes, n)
			for _, name := range n.Inputs {
				needed[name] = true
			}
		}
	}
	slices.Reverse(g.Nodes)
	return nil
}
