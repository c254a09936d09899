package fromonnx

import (
	"math"
	"slices"
	"strings"

	"github.com/acvi-project/acvi/internal/graph"
	"github.com/acvi-project/acvi/nn"
)

var windowOperators = map[string]operator{
	"Conv": convolution, "ConvTranspose": convolution, "MaxPool": pooling, "AveragePool": pooling, "Resize": resize,
}

// window is the geometry of a node, for y and x. A signal with one axis is an image of one row.
type window struct {
	kernel, stride, dilation, before, after, extra [2]int
}

func sizeFrom(pair [2]int) nn.Size { return nn.Size{Y: pair[0], X: pair[1]} }

// images returns a tensor of three or four axes with four.
func (p *pass) images(v *value) *value {
	if rank := p.rank(v); rank == 3 {
		return p.unsqueeze(v, 2)
	} else if rank != 4 {
		graph.Refuse("only windows of one or two axes are supported, and a tensor has the shape %s", graph.Text(p.fileShape(v)))
	}
	return v
}

// likeInput is the inverse of images, for a result.
func (c call) likeInput(y *value) *value {
	if c.rank(c.in(0)) == 3 {
		return c.squeeze(y, 2)
	}
	return y
}

// window reads the attributes. The kernel that it returns includes the gaps of a dilation.
func (c call) window(kernel []int) window {
	shape, axes := c.fileShape(c.images(c.in(0))), c.rank(c.in(0))-2
	c.examples()
	pair := func(list []int, least int) [2]int {
		both := [2]int(append(slices.Repeat([]int{least}, 2-axes), each(list, axes, least)...))
		if min(both[0], both[1]) < least || max(both[0], both[1]) > maxPieces {
			graph.Refuse("its window has the sizes %v, which must be from %d to %d", list, least, maxPieces)
		}
		return both
	}
	pads := each(c.ints("pads"), 2*axes, 0)
	w := window{
		pair(kernel, 1), pair(c.ints("strides"), 1), pair(c.ints("dilations"), 1),
		pair(pads[:axes], 0), pair(pads[axes:], 0), [2]int{},
	}
	if c.Op == "ConvTranspose" {
		w.extra = pair(c.ints("output_padding"), 0)
	}
	auto := c.choice("auto_pad", "NOTSET", "VALID", "SAME_UPPER", "SAME_LOWER")
	for i, side := range shape[2:] {
		if w.kernel[i] = (w.kernel[i]-1)*w.dilation[i] + 1; strings.HasPrefix(auto, "SAME") {
			total := max((side-1)/w.stride[i]*w.stride[i]+w.kernel[i]-side, 0)
			if w.before[i], w.after[i] = total/2, total-total/2; auto == "SAME_LOWER" {
				w.before[i], w.after[i] = w.after[i], w.before[i]
			}
		}
	}
	return w
}

// padAll adds a window's padding to the images themselves, as nn's windows pad both ends alike.
func (p *pass) padAll(x *value, w *window, filler float64) *value {
	for i := range 2 {
		x = p.pad(x, 2+i, w.before[i], w.after[i], "constant", filler)
	}
	w.before, w.after = [2]int{}, [2]int{}
	return x
}

func (w window) plain() nn.Window {
	return nn.Window{Kernel: sizeFrom(w.kernel), Stride: sizeFrom(w.stride), Pad: sizeFrom(w.before), OutputPad: sizeFrom(w.extra)}
}

func convolution(c call) *value {
	x, weight := c.images(c.in(0)), c.images(c.in(1))
	if weight.batchAxis != none {
		graph.Refuse("its weight differs from one example to the next, which is not supported")
	}
	kernel := c.fileShape(c.in(1))[2:]
	if given := c.ints("kernel_shape"); given != nil && !slices.Equal(given, kernel) {
		graph.Refuse("its kernel_shape is %v, and its weight has %v", given, kernel)
	}
	w := c.window(kernel)
	weight = c.ungrouped(c.dilated(weight, w), c.integer("group", 1))
	var y *nn.Node
	switch name, isLayer := strings.CutSuffix(weight.stored, ".weight"); {
	case c.Op == "Conv":
		if w.before != w.after {
			x = c.padAll(x, &w, 0)
		}
		y = nn.Conv(c.node(x), c.node(weight), w.plain())
	case w.before != w.after || c.ints("output_shape") != nil || strings.HasPrefix(c.Attributes["auto_pad"].Text, "SAME"):
		graph.Refuse("only explicit padding that is the same at both ends is supported")
	case isLayer && c.roles[weight.stored] == parameter: // the layer records which axis holds the output channels
		y = c.l.ConvTranspose(name, c.node(x), weight.shape[1], w.plain(), nn.NoBias())
	default:
		y = nn.ConvTranspose(c.node(x), c.node(weight), w.plain())
	}
	result := computed(y, x.batchAxis)
	if bias := c.optional(2); !bias.isAll(0) {
		result = c.affine(result, nil, c.reshape(bias, y.Shape()[1], 1, 1))
	}
	return c.likeInput(result)
}

// dilated puts zeros between the taps of a kernel.
func (p *pass) dilated(weight *value, w window) *value {
	for i, gap := range w.dilation {
		weight = p.take(weight, 2+i, listed(w.kernel[i], func(tap int) int {
			if tap%gap != 0 {
				return outside
			}
			return tap / gap
		}), 0)
	}
	return weight
}

// ungrouped makes the weight of a grouped convolution the diagonal blocks of a full one.
func (p *pass) ungrouped(weight *value, groups int) *value {
	if groups == 1 {
		return weight
	}
	shape := p.fileShape(weight)
	if groups < 1 || shape[0]%groups != 0 {
		graph.Refuse("its weight of shape %s does not split into %d groups", graph.Text(shape), groups)
	}
	diagonal := p.fill([]int{groups, 1, groups, 1, 1}, func(k int) float64 { return float64(1 - min(k%(groups+1), 1)) })
	blocks := p.reshape(weight, groups, shape[0]/groups, 1, shape[1], shape[2]*shape[3])
	return p.reshape(p.combine(graph.Grouping, term.Mul, blocks, diagonal), resized(shape, 1, groups*shape[1])...)
}

func pooling(c call) *value {
	x, w := c.images(c.in(0)), c.window(c.ints("kernel_shape"))
	if w.dilation != [2]int{1, 1} {
		graph.Refuse("dilated pooling is not supported")
	}
	c.ignore("storage_order") // of the indices
	sides, given, roundsUp := c.fileShape(x)[2:], w, c.flag("ceil_mode")
	for i, side := range sides {
		// With ceil_mode, one more window may reach past the end, if it starts before it.
		reach := side + w.before[i] + w.after[i] - w.kernel[i]
		if last := (reach + w.stride[i] - 1) / w.stride[i] * w.stride[i]; roundsUp && last < side+w.before[i] {
			w.after[i] += max(last-reach, 0)
		}
	}
	pool, filler := nn.AvgPool, 0.0
	if c.Op == "MaxPool" {
		pool, filler = nn.MaxPool, -math.MaxFloat32
	}
	if w.before != w.after || 2*w.before[0] > w.kernel[0] || 2*w.before[1] > w.kernel[1] {
		x = c.padAll(x, &w, filler)
	}
	y := computed(pool(c.node(x), w.plain()), x.batchAxis)
	if c.Op == "AveragePool" {
		y = c.affine(y, c.shares(sides, c.fileShape(y)[2:], given), nil)
	}
	return c.likeInput(y)
}

// shares returns, for each window of an average, the kernel's area over the number of pixels that count.
func (c call) shares(sides, pooled []int, w window) *value {
	countsPad := c.flag("count_include_pad")
	share := func(i, index int) float64 {
		start, low, high := index*w.stride[i]-w.before[i], 0, sides[i]
		if countsPad {
			low, high = -w.before[i], high+w.after[i]
		}
		return float64(w.kernel[i]) / float64(max(min(start+w.kernel[i], high)-max(start, low), 1))
	}
	return c.fill(pooled, func(k int) float64 { return share(0, k/pooled[1]) * share(1, k%pooled[1]) })
}
