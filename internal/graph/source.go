package graph

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/rng"
)

// Graph is a gorgonia graph, as the first release's signatures name it.
type Graph struct{ *gorgonia.ExprGraph }

// Input adds a variable. Inputs of one name and shape are the same node.
func Input(g *gorgonia.ExprGraph, name string, shape ...int) *Node {
	CheckShape(shape)
	return gorgonia.NewUniqueNode(gorgonia.WithType(typeOf(shape)), gorgonia.In(g), gorgonia.WithName(name),
		gorgonia.WithShape(shape...))
}

// Constant is a node of values in the order of a node.
func Constant(g *gorgonia.ExprGraph, values []float32, shape ...int) *Node {
	content := make([]byte, 0, 4*len(values))
	for _, v := range values {
		content = binary.LittleEndian.AppendUint32(content, math.Float32bits(v))
	}
	return add(g, op{
		name: fmt.Sprintf("constant %x", sha256.Sum256(content)), shape: shape,
		constant: func(device engine.Backend, to engine.Buffer) { device.Write(to, values) },
	})
}

// Fill is a constant of one value.
func Fill(g *gorgonia.ExprGraph, value float64, shape ...int) *Node {
	return add(g, op{
		name: fmt.Sprint("fill ", value), shape: shape,
		constant: func(device engine.Backend, to engine.Buffer) { device.Fill(to, value) },
	})
}

// Random is uniform in [0, 1), or standard normal: a function of the key and of the step that a run is given.
func Random(g *gorgonia.ExprGraph, key rng.Key, normal bool, shape ...int) *Node {
	return add(g, op{
		name: fmt.Sprint("random ", key, normal), shape: shape,
		run: call(func(r *running, out engine.Buffer, _ []engine.Buffer) {
			if normal {
				r.Normal(out, key.Sub(r.step), 0)
			} else {
				r.Uniform(out, key.Sub(r.step), 0)
			}
		}),
	})
}

// Vector is memory that outlives a run and that many graphs share, such as a model's weights.
type Vector struct {
	// On returns the memory on a back end. The executor calls it when it compiles.
	On func(b engine.Backend) (engine.Buffer, error)
}

// Load is the elements of v from offset on.
func Load(g *gorgonia.ExprGraph, v *Vector, offset, length int) *Node {
	return add(g, op{name: fmt.Sprintf("load %p %d", v, offset), shape: []int{length}, home: v, offset: offset})
}

// Store writes x to v from offset on. Where it can, the executor has x computed there in the first place.
func Store(v *Vector, offset int, x *Node) *Node {
	m := newMap(justCopy, []int{Len(x)}, []int{1}, []int{1})
	return apply(op{
		name: fmt.Sprintf("store %p %d", v, offset), shape: x.Shape(), home: v, offset: offset, isStore: true, noGradient: 1,
		run: call(func(r *running, out engine.Buffer, in []engine.Buffer) { r.Map(m, out, in) }),
	}, x)
}

// Blend sets the elements of v from offset on to keep·v + weight·x.
func Blend(v *Vector, offset int, keep, weight float64, x *Node) *Node {
	return apply(op{
		name: fmt.Sprintf("blend %p %d %v %v", v, offset, keep, weight), shape: x.Shape(), home: v, offset: offset, noGradient: 1,
		run: call(func(r *running, out engine.Buffer, in []engine.Buffer) {
			r.Combine(out, keep, out, weight, in[0], 0, nil)
		}),
	}, x)
}

// All is a node without a value, whose work is that of the others, in order.
func All(g *gorgonia.ExprGraph, nodes ...*Node) *Node {
	return add(g, op{name: "all", isEmpty: true, noGradient: math.MaxUint64}, nodes...)
}

// IsEmpty reports whether a node is one of All.
func IsEmpty(n *Node) bool { return opOf(n).isEmpty }
