package fromonnx

import (
	"cmp"
	"slices"

	"github.com/acvi-project/acvi/internal/format/onnx"
	"github.com/acvi-project/acvi/internal/graph"
	"github.com/acvi-project/acvi/nn"
)

// value is what a name in the graph stands for: a node, known numbers, a stored tensor or a sequence.
type value struct {
	node      *nn.Node
	batchAxis int // of the node, or none. Its size is a multiple of the batch size.
	dataType  int // in the file; 0 is Float

	known  []float64 // not nil, even if there are none
	stored string    // the name of a parameter or a buffer. It gets a node when it is first used.
	shape  []int     // unless there is a node

	parts  []*value // of a sequence
	isDraw bool     // uniform random numbers of the shape, which only dropout may use
}

const none = -1

// maxWork limits the time and memory of building a pass: the elements of its constants, and the indices that it picks.
const maxWork = 1 << 24

func (p *pass) spend(work int) {
	if p.spent += work; p.spent > maxWork {
		graph.Refuse("with it, the constants and indices pass the limit of %d values", maxWork)
	}
}

func computed(n *nn.Node, batchAxis int) *value { return &value{node: sound(n), batchAxis: batchAxis} }

// sound gives up if a node stands for a mistake.
func sound(n *nn.Node) *nn.Node {
	check(nn.Err(n))
	return n
}

func shapeOf(n *nn.Node) []int { return slices.Clone(sound(n).Shape()) }

func reshaped(n *nn.Node, shape []int) *nn.Node {
	if slices.Equal(shapeOf(n), shape) {
		return n
	}
	return sound(nn.Reshape(n, shape...))
}

func ones(count int) []int { return slices.Repeat([]int{1}, max(count, 0)) }

// padded puts axes of size 1 before a shape, up to a rank.
func padded(shape []int, rank int) []int { return append(ones(rank-len(shape)), shape...) }

// resized returns the shape with another size for one axis.
func resized(shape []int, axis, size int) []int {
	shape = slices.Clone(shape)
	shape[axis] = size
	return shape
}

// sizeOf is the number of elements of a shape, which it checks. Unlike a node, a constant may be empty.
func sizeOf(shape []int) int {
	graph.CheckShape(slices.DeleteFunc(slices.Clone(shape), func(side int) bool { return side == 0 }))
	return graph.Size(shape)
}

// fill makes a constant from a function of each element's number.
func (p *pass) fill(shape []int, element func(k int) float64) *value {
	p.spend(sizeOf(shape))
	v := &value{known: make([]float64, sizeOf(shape)), shape: slices.Clone(shape), batchAxis: none}
	for k := range v.known {
		v.known[k] = element(k)
	}
	return v
}

func (p *pass) scalar(number float64) *value {
	return p.fill(nil, func(int) float64 { return number })
}

func (p *pass) tensor(t *onnx.Tensor) (v *value) {
	if len(t.Floats) > 0 {
		v = p.fill(t.Shape, func(k int) float64 { return float64(t.Floats[k]) })
		v.dataType = onnx.Float
	} else {
		v = p.fill(t.Shape, func(k int) float64 { return float64(t.Ints[k]) })
		v.dataType = cmp.Or(t.Type, onnx.Int64)
	}
	return v
}

// placeIn maps the number of an element of a shape to a place in memory with these strides.
func placeIn(shape, strides []int, k int) (place int) {
	for axis, side := range slices.Backward(shape) {
		place, k = place+k%side*strides[axis], k/side
	}
	return place
}

func rowStrides(shape []int) []int { return graph.Strides(shape, graph.RowOrder(len(shape))) }

// spread returns the function that reads known numbers as those of a shape that they broadcast to.
func (v *value) spread(shape []int) func(k int) float64 {
	own := padded(v.shape, len(shape))
	strides := rowStrides(own)
	for axis, side := range own {
		if side == 1 {
			strides[axis] = 0
		} else if side != shape[axis] {
			graph.Refuse("the shape %s does not broadcast to %s", graph.Text(v.shape), graph.Text(shape))
		}
	}
	return func(k int) float64 { return v.known[placeIn(shape, strides, k)] }
}

// uniform returns the one number that all elements are known to be, if there is one.
func (v *value) uniform() (float64, bool) {
	if len(v.known) == 0 || slices.ContainsFunc(v.known[1:], func(number float64) bool { return number != v.known[0] }) {
		return 0, false
	}
	return v.known[0], true
}

// isAll reports whether v is known to be the number everywhere, or is left out.
func (v *value) isAll(number float64) bool {
	if v == nil {
		return true
	}
	all, is := v.uniform()
	return is && all == number
}

func (p *pass) named(name string) *value {
	if t := p.Tensors[name]; p.values[name] == nil && t != nil {
		if p.roles[name] == constant {
			p.values[name] = p.tensor(t)
		} else {
			p.values[name] = &value{stored: name, shape: t.Shape, batchAxis: none}
		}
	}
	if p.values[name] == nil {
		graph.Refuse("the value %q is a further output of its operator, which is not supported", name)
	}
	return p.values[name]
}

// fileShape is the shape of a value at the file's batch size.
func (p *pass) fileShape(v *value) []int {
	if v.node == nil {
		return slices.Clone(v.shape)
	}
	shape := shapeOf(v.node)
	if v.batchAxis != none {
		shape[v.batchAxis] = shape[v.batchAxis] / p.size * p.batch
	}
	return shape
}

// ourShape is the inverse of fileShape.
func (p *pass) ourShape(shape []int, batchAxis int) []int {
	if batchAxis == none {
		return shape
	}
	return resized(shape, batchAxis, shape[batchAxis]/p.batch*p.size)
}

func (p *pass) rank(v *value) int { return len(p.fileShape(v)) }

// node returns a value as a node of nn.
func (p *pass) node(v *value) *nn.Node {
	switch {
	case v.node != nil:
		return v.node
	case v.known != nil:
		values := make([]float32, len(v.known))
		for k, number := range v.known {
			values[k] = float32(number)
		}
		return sound(nn.Constant(p.g, values, v.shape...))
	case v.stored == "":
		graph.Refuse("it reads a sequence, or random numbers for something other than dropout, which is not supported")
	case p.roles[v.stored] == buffer:
		return sound(p.l.Buffer(p.g, v.stored, v.shape...))
	}
	return sound(p.l.Parameter(p.g, v.stored, v.shape...))
}

// batchAxisOf returns the batch axis that some values have when they are aligned at their last axes.
func (p *pass) batchAxisOf(rank int, values ...*value) int {
	common := none
	for _, v := range values {
		if v.batchAxis == none {
			continue
		}
		axis := v.batchAxis + rank - p.rank(v)
		if common != none && common != axis {
			graph.Refuse("it pairs each example of a batch with the others, which is not supported")
		}
		common = axis
	}
	return common
}

// beside returns the node of v for use beside values of some rank and batch axis. A constant that repeats itself for
// each example of the file's batch is cut to one.
func (p *pass) beside(v *value, rank, batchAxis int) *nn.Node {
	axis := batchAxis - rank + p.rank(v)
	if v.batchAxis != none || batchAxis == none || axis < 0 || p.fileShape(v)[axis] == 1 {
		return p.node(v)
	}
	if v.known != nil {
		first := p.take(v, axis, []int{0}, 0)
		if slices.Equal(p.fill(v.shape, first.spread(v.shape)).known, v.known) {
			return p.node(first)
		}
	}
	graph.Refuse("a tensor of shape %s has a row for each example, which fixes the batch size", graph.Text(p.fileShape(v)))
	return nil
}

// broadcast repeats a node up to a shape. It takes the size of the batch from the input, so that an export can leave it open.
func (p *pass) broadcast(n *nn.Node, shape []int, batchAxis int) *nn.Node {
	own, unit := padded(shapeOf(n), len(shape)), ones(len(shape))
	inputs := []*nn.Node{n}
	for axis, side := range shape {
		switch {
		case own[axis] == side:
		case axis == batchAxis && side == p.size:
			inputs = append(inputs, reshaped(nn.Slice(nn.Flatten(p.x), 1, 0, 1), resized(ones(len(shape)), axis, side)))
		default:
			unit[axis] = side
		}
	}
	if graph.Size(unit) > 1 {
		inputs = append(inputs, p.node(p.fill(unit, func(int) float64 { return 0 })))
	}
	if len(inputs) > 1 {
		n = nn.Map("Expand", func(x ...nn.Term) nn.Term { return x[0] }, inputs...)
	}
	return reshaped(n, shape)
}
