package fromonnx

import (
	"math"
	"slices"

	"github.com/acvi-project/acvi/internal/format/onnx"
	"github.com/acvi-project/acvi/internal/graph"
	"github.com/acvi-project/acvi/nn"
)

var shapeOperators = map[string]operator{
	"Identity": func(c call) *value { return c.in(0) },
	onnx.Detach: func(c call) *value {
		v := c.in(0)
		if v.node == nil && c.roles[v.stored] != parameter {
			return v
		}
		return computed(nn.Detach(c.node(v)), v.batchAxis)
	},
	"Constant": constantOf,
	"ConstantOfShape": func(c call) *value {
		filler := c.scalar(0)
		if t := c.attribute("value", "a tensor", func(a onnx.Attribute) bool { return a.Tensor != nil }).Tensor; t != nil {
			filler = c.tensor(t)
		}
		v := c.fill(c.indices(0), func(int) float64 { return first(filler.known, 0) })
		v.dataType = filler.dataType
		return v
	},
	"Range": func(c call) *value {
		c.ignore("stash_type") // of half precision
		start, step := c.number(0, 0), c.number(2, 1)
		count := max(toInt(math.Ceil((c.number(1, 0)-start)/step)), 0)
		return c.fill([]int{count}, func(k int) float64 { return start + float64(k)*step })
	},
	"Shape": func(c call) *value {
		shape := c.fileShape(c.in(0))
		kept := graph.Pick(shape, sliceIndices(len(shape), c.integer("start", 0), c.integer("end", len(shape)), 1))
		return c.fill([]int{len(kept)}, func(k int) float64 { return float64(kept[k]) })
	},
	"Size": func(c call) *value { return c.scalar(float64(graph.Size(c.fileShape(c.in(0))))) },

	"Reshape": reshape, "Squeeze": squeeze,
	"Expand":    func(c call) *value { return c.expand(c.in(0), c.indices(1)) },
	"Unsqueeze": func(c call) *value { return c.unsqueeze(c.in(0), c.list("axes", 1)...) },
	"Flatten": func(c call) *value {
		shape, axis := c.fileShape(c.in(0)), c.integer("axis", 1)
		if axis != len(shape) {
			axis = axisIn(len(shape), axis)
		}
		return c.reshape(c.in(0), graph.Size(shape[:axis]), graph.Size(shape[axis:]))
	},
	"Transpose": func(c call) *value {
		order := c.ints("perm")
		if order == nil {
			order = graph.RowOrder(c.rank(c.in(0)))
			slices.Reverse(order)
		}
		return c.transpose(c.in(0), order...)
	},
	"Concat":       func(c call) *value { return c.concat(c.axis(0), c.all()) },
	"DepthToSpace": depthToSpace, "SpaceToDepth": spaceToDepth,
}

func constantOf(c call) *value {
	for _, name := range []string{"value", "value_float", "value_floats", "value_int", "value_ints"} {
		a, found := c.Attributes[name]
		c.read[name] = true
		switch count := len(a.Ints) + len(a.Floats); {
		case a.Tensor != nil:
			return c.tensor(a.Tensor)
		case !found || len(a.Ints) > 0 && len(a.Floats) > 0:
		case a.IsList:
			return c.tensor(&onnx.Tensor{Shape: []int{count}, Ints: a.Ints, Floats: a.Floats})
		case count == 1:
			return c.tensor(&onnx.Tensor{Ints: a.Ints, Floats: a.Floats})
		}
	}
	graph.Refuse("it holds no numbers")
	return nil
}

func reshape(c call) *value {
	from, to := c.fileShape(c.in(0)), c.indices(1)
	allowsZero := c.flag("allowzero")
	for axis, side := range to {
		if side == 0 && !allowsZero {
			to[axis] = from[axisIn(len(from), axis)]
		}
	}
	if rest := slices.Index(to, -1); rest >= 0 {
		to[rest] = graph.Size(from) / max(sizeOf(resized(to, rest, 1)), 1)
	}
	return c.reshape(c.in(0), to...)
}

// reshape gives v a shape of the file's. The batch goes to the first axis that begins where the batch did, and holds it.
func (p *pass) reshape(v *value, to ...int) *value {
	from := p.fileShape(v)
	if sizeOf(to) != graph.Size(from) {
		graph.Refuse("the shape %s does not fill %s", graph.Text(from), graph.Text(to))
	}
	if v.batchAxis == none {
		return p.reshapeAt(v, to, none)
	}
	for axis, side := range to {
		if graph.Size(to[:axis]) == graph.Size(from[:v.batchAxis]) && side%p.batch == 0 {
			return p.reshapeAt(v, to, axis)
		}
	}
	graph.Refuse("from the shape %s to %s, it mixes the batch with other axes, which fixes the batch size", graph.Text(from), graph.Text(to))
	return nil
}

func (p *pass) reshapeAt(v *value, to []int, batchAxis int) *value {
	if sizeOf(to); v.known != nil {
		return &value{known: v.known, shape: to, batchAxis: none}
	}
	return computed(reshaped(p.node(v), p.ourShape(to, batchAxis)), batchAxis)
}

func squeeze(c call) *value {
	v := c.in(0)
	axes := axesIn(c.rank(v), c.list("axes", 1))
	for axis, side := range c.fileShape(v) {
		// Without axes, a batch of one example would be lost too.
		if len(c.list("axes", 1)) == 0 && side == 1 && axis != v.batchAxis {
			axes = append(axes, axis)
		}
	}
	return c.squeeze(v, axes...)
}

// squeeze drops some axes, which are sorted.
func (p *pass) squeeze(v *value, axes ...int) *value {
	shape, batchAxis := p.fileShape(v), v.batchAxis
	for _, axis := range slices.Backward(axes) {
		if shape[axis] != 1 || axis == v.batchAxis {
			graph.Refuse("it drops axis %d of the shape %s, which is the batch or not of size 1", axis, graph.Text(p.fileShape(v)))
		}
		if shape = slices.Delete(shape, axis, axis+1); axis < batchAxis {
			batchAxis--
		}
	}
	return p.reshapeAt(v, shape, batchAxis)
}

func (p *pass) unsqueeze(v *value, axes ...int) *value {
	shape, batchAxis := p.fileShape(v), v.batchAxis
	for _, axis := range axesIn(len(shape)+len(axes), axes) {
		if shape = slices.Insert(shape, axisIn(len(shape)+1, axis), 1); axis <= batchAxis {
			batchAxis++
		}
	}
	return p.reshapeAt(v, shape, batchAxis)
}

func (p *pass) transpose(v *value, order ...int) *value {
	shape := p.fileShape(v)
	if !slices.Equal(slices.Sorted(slices.Values(order)), graph.RowOrder(len(shape))) {
		graph.Refuse("%v is not an order of the axes of the shape %s", order, graph.Text(shape))
	}
	if v.known == nil {
		return computed(nn.Transpose(p.node(v), order...), slices.Index(order, v.batchAxis))
	}
	to, strides := graph.Pick(shape, order), graph.Pick(rowStrides(shape), order)
	return p.fill(to, func(k int) float64 { return v.known[placeIn(to, strides, k)] })
}

func (p *pass) expand(v *value, shape []int) *value {
	from := p.fileShape(v)
	to, fits := graph.Broadcast(from, shape)
	switch sizeOf(shape); {
	case !fits:
		graph.Refuse("the shape %s does not broadcast to %s", graph.Text(from), graph.Text(shape))
	case v.known != nil:
		return p.fill(to, v.spread(to))
	}
	batchAxis := p.batchAxisOf(len(to), v)
	if batchAxis == none && p.batch > 1 && first(to, 0) == p.batch && padded(from, len(to))[0] == 1 {
		batchAxis = 0 // a copy for each example
	}
	return computed(p.broadcast(p.node(v), p.ourShape(to, batchAxis), batchAxis), batchAxis)
}

func (p *pass) concat(axis int, parts []*value) *value {
	others := p.fileShape(parts[0])
	total := 0
	for _, v := range parts {
		shape := p.fileShape(v)
		if len(shape) != len(others) || !slices.Equal(resized(shape, axis, 0), resized(others, axis, 0)) {
			graph.Refuse("the shapes %s and %s may differ only in axis %d", graph.Text(others), graph.Text(shape), axis)
		}
		total += shape[axis]
	}
	if !slices.ContainsFunc(parts, func(v *value) bool { return v.known == nil }) {
		joined := p.fill(resized(others, axis, total), func(int) float64 { return 0 })
		for row, rest := 0, joined.known; len(rest) > 0; row++ {
			for _, v := range parts {
				length := graph.Size(v.shape[axis:])
				rest = rest[copy(rest, v.known[row*length:][:length]):]
			}
		}
		return joined
	}
	batchAxis := p.batchAxisOf(len(others), parts...)
	if batchAxis == axis {
		graph.Refuse("it joins tensors along the batch, which is not supported")
	}
	var nodes []*nn.Node
	for _, v := range parts {
		if shape := p.fileShape(v); shape[axis] > 0 {
			nodes = append(nodes, p.broadcast(p.beside(v, len(shape), batchAxis), p.ourShape(shape, batchAxis), batchAxis))
		}
	}
	return computed(nn.Concat(axis, nodes...), batchAxis)
}

// blocks returns the shape of a batch of images, and the side of the squares that become channels.
func (c call) blocks() (n, channels, height, width, side int) {
	shape, side := c.fileShape(c.in(0)), c.integer("blocksize", 0)
	if len(shape) != 4 || side < 1 || side > maxPieces {
		graph.Refuse("it needs images and a block size, and has %s and %d", graph.Text(shape), side)
	}
	return shape[0], shape[1], shape[2], shape[3], side
}

func depthToSpace(c call) *value {
	n, channels, h, w, b := c.blocks()
	channels /= b * b
	if c.choice("mode", "DCR", "CRD") == "DCR" {
		return c.reshape(c.transpose(c.reshape(c.in(0), n, b, b, channels, h, w), 0, 3, 4, 1, 5, 2), n, channels, h*b, w*b)
	}
	return c.reshape(c.transpose(c.reshape(c.in(0), n, channels, b, b, h, w), 0, 1, 4, 2, 5, 3), n, channels, h*b, w*b)
}

func spaceToDepth(c call) *value {
	n, channels, h, w, b := c.blocks()
	order := []int{0, 3, 5, 1, 2, 4}
	if c.choice("mode", "DCR", "CRD") == "CRD" {
		order = []int{0, 1, 3, 5, 2, 4}
	}
	return c.reshape(c.transpose(c.reshape(c.in(0), n, channels, h/b, b, w/b, b), order...), n, channels*b*b, h/b, w/b)
}
