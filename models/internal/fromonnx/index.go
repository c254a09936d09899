package fromonnx

import (
	"cmp"
	"slices"

	"github.com/acvi-project/acvi/internal/graph"
	"github.com/acvi-project/acvi/nn"
)

// These operators choose indices along an axis.
var indexOperators = map[string]operator{
	"Slice": slice, "Pad": pad, "Tile": tile, "Split": split, "SplitToSequence": split,
	"Gather":   func(c call) *value { return c.gather(c.in(0), c.in(1), c.axis(0)) },
	"GatherND": gatherPoints, "ScatterND": scatterPoints, "ScatterElements": scatter,
	"SequenceAt": func(c call) *value {
		parts := c.in(0).parts
		return parts[indexIn(len(parts), c.number(1, 0))]
	},
	"OneHot": func(c call) *value {
		labels, levels := c.in(0), c.numbers(2)
		if axisIn(c.rank(labels)+1, c.integer("axis", -1)) != c.rank(labels) || !slices.Equal(levels, []float64{0, 1}) {
			graph.Refuse("only zeros and ones along the last axis are supported")
		}
		if !c.isWhole(0) {
			labels = c.mapped(truncated, labels)
		}
		return c.lookUp(labels, toInt(c.number(1, 0)))
	},
}

const (
	maxPieces  = 1 << 10 // that one axis is cut into
	pieceWork  = 1 << 8  // a node takes about as much memory as so many values
	maxIndices = 1 << 20 // along one axis
)

// outside is the index of an element that is filled in.
const outside = -1

// listed returns index(0), index(1), ….
func listed(count int, index func(i int) int) []int {
	if count > maxIndices {
		graph.Refuse("it picks %d indices along an axis, and the limit is %d", count, maxIndices)
	}
	indices := make([]int, max(count, 0))
	for i := range indices {
		indices[i] = index(i)
	}
	return indices
}

// take keeps some indices of an axis, in any order. In a node, each run of neighbours is one slice.
func (p *pass) take(v *value, axis int, indices []int, filler float64) *value {
	shape := p.fileShape(v)
	switch p.spend(len(indices)); {
	case len(indices) == shape[axis] && slices.Equal(indices, graph.RowOrder(shape[axis])):
		return v
	case axis == v.batchAxis:
		graph.Refuse(picksExamples)
	case v.known != nil || len(indices) == 0:
		inner := graph.Size(shape[axis+1:])
		return p.fill(resized(shape, axis, len(indices)), func(k int) float64 {
			outer, index := k/inner/len(indices), indices[k/inner%len(indices)]
			if index == outside {
				return filler
			}
			return v.known[(outer*shape[axis]+index)*inner+k%inner]
		})
	}
	x := p.node(v)
	runs := runsIn(indices)
	if len(runs) > maxPieces {
		graph.Refuse("it cuts an axis into more than %d pieces", maxPieces)
	}
	var pieces []*nn.Node
	for _, run := range runs {
		if p.spend(pieceWork); run[0] == outside {
			pieces = append(pieces, p.broadcast(nn.Scalar(p.g, filler), resized(shapeOf(x), axis, len(run)), v.batchAxis))
		} else {
			pieces = append(pieces, nn.Slice(x, axis, run[0], run[0]+len(run)))
		}
	}
	if len(pieces) == 1 {
		return computed(pieces[0], v.batchAxis)
	}
	return computed(nn.Concat(axis, pieces...), v.batchAxis)
}

// runsIn cuts indices into runs of neighbours, and of elements that are filled in.
func runsIn(indices []int) (runs [][]int) {
	for len(indices) > 0 {
		start, count := indices[0], 1
		step := min(start-outside, 1)
		for count < len(indices) && indices[count] == start+count*step {
			count++
		}
		runs, indices = append(runs, indices[:count]), indices[count:]
	}
	return runs
}

// sliceIndices lists [start:end:step] of an axis.
func sliceIndices(size, start, end, step int) []int {
	if step == 0 {
		graph.Refuse("its step is 0")
	}
	before := min(cmp.Compare(step, 0), 0) // backwards, the ends lie one lower
	within := func(index int) int {
		if index < 0 {
			index += size
		}
		return min(max(index, before), size+before)
	}
	start, end = within(start), within(end)
	if size > 0 {
		start = max(start, 0) // unlike Python, ONNX takes a start before the axis for its first index
	}
	return listed((end-start+step-cmp.Compare(step, 0))/step, func(i int) int { return start + i*step })
}

// each returns a list of count numbers, with a default for a list that is left out.
func each(list []int, count, otherwise int) []int {
	if len(list) == 0 {
		return slices.Repeat([]int{otherwise}, count)
	}
	if len(list) != count {
		graph.Refuse("it has a list of %d numbers where it needs %d", len(list), count)
	}
	return list
}

// axesOr returns the axes in the i-th input, or else the first count.
func (c call) axesOr(i, count int) []int {
	axes := c.list("axes", i)
	if len(axes) == 0 {
		axes = graph.RowOrder(count)
	}
	for k, axis := range axes {
		axes[k] = axisIn(c.rank(c.in(0)), axis)
	}
	return axes
}

func slice(c call) *value {
	v, axes := c.in(0), c.axesOr(3, len(c.list("starts", 1)))
	starts, ends := each(c.list("starts", 1), len(axes), 0), each(c.list("ends", 2), len(axes), 0)
	steps := each(c.indices(4), len(axes), 1)
	for i, axis := range axes {
		v = c.take(v, axis, sliceIndices(c.fileShape(v)[axis], starts[i], ends[i], steps[i]), 0)
	}
	return v
}

// gather replaces an axis of v by the axes of the indices.
func (p *pass) gather(v, at *value, axis int) *value {
	shape := p.fileShape(v)
	to := slices.Concat(shape[:axis], p.fileShape(at), shape[axis+1:])
	indices := listed(len(at.known), func(i int) int { return indexIn(shape[axis], at.known[i]) })
	switch isTable := axis == 0 && v.batchAxis == none; {
	case at.known == nil && !isTable:
		graph.Refuse("indices that depend on the data may only pick rows of a table")
	case at.known == nil || isTable && v.known == nil && len(runsIn(indices)) > maxPieces:
		return p.reshapeAt(p.product(p.lookUp(at, shape[0]), p.reshape(v, shape[0], graph.Size(shape[1:]))), to, at.batchAxis)
	case v.batchAxis == axis:
		return p.reshapeAt(p.takeFromEach(v, at, indices), to, axis)
	case v.batchAxis > axis:
		return p.reshapeAt(p.take(v, axis, indices, 0), to, v.batchAxis+len(at.shape)-1)
	}
	return p.reshapeAt(p.take(v, axis, indices, 0), to, v.batchAxis)
}

// takeFromEach gathers from a flattened batch, as as_strided is exported. There must be a row of indices for each
// example, which picks the same places of that example.
func (p *pass) takeFromEach(v, at *value, indices []int) *value {
	length, count := graph.Size(p.fileShape(v))/p.batch, len(indices)/p.batch
	if p.rank(v) != 1 || len(at.shape) < 2 || at.shape[0] != p.batch {
		graph.Refuse(picksExamples)
	}
	for k, index := range indices {
		if index != indices[k%count]+k/count*length {
			graph.Refuse(picksExamples)
		}
	}
	return p.take(p.reshapeAt(v, []int{p.batch, length}, 0), 1, indices[:count], 0)
}

const picksExamples = "it picks or repeats examples of the batch, which fixes the batch size"

// indexIn checks an index, of which −1 is the last.
func indexIn(size int, number float64) int {
	index := toInt(number)
	if index < -size || index >= size {
		graph.Refuse("an axis of size %d has no index %d", size, index)
	}
	return (index + size) % size
}

// gatherPoints is Gather on the first axes, joined into one.
func gatherPoints(c call) *value {
	c.among("batch_dims", 0)
	v, at := c.in(0), c.in(1)
	if last := axisIn(c.rank(at), -1); c.fileShape(at)[last] == 1 {
		return c.gather(v, c.squeeze(at, last), axisIn(c.rank(v), 0))
	}
	joined, places := c.points()
	return c.gather(c.rows(v, joined), places, 0)
}

// points reads indices whose last axis has one for each of the data's first axes. It returns the number of these, and
// each point's place when they are joined.
func (c call) points() (joined int, places *value) {
	shape, at, points := c.fileShape(c.in(0)), c.in(1), c.numbers(1)
	last := axisIn(len(at.shape), -1)
	if joined = at.shape[last]; joined < 1 || joined > len(shape) {
		graph.Refuse("its points have %d coordinates, in a tensor of shape %s", joined, graph.Text(shape))
	}
	return joined, c.fill(at.shape[:last], func(k int) float64 {
		place := 0
		for axis, side := range shape[:joined] {
			place = place*side + indexIn(side, points[k*joined+axis])
		}
		return float64(place)
	})
}

// rows joins so many first axes.
func (p *pass) rows(v *value, joined int) *value {
	shape, batchAxis := p.fileShape(v), v.batchAxis
	if batchAxis >= joined {
		batchAxis -= joined - 1
	} else if batchAxis != none {
		graph.Refuse(picksExamples)
	}
	return p.reshapeAt(v, append([]int{graph.Size(shape[:joined])}, shape[joined:]...), batchAxis)
}

// scatterPoints is an assignment to a slice: it takes each row from the data or from the updates.
func scatterPoints(c call) *value {
	c.choice("reduction", "none")
	joined, places := c.points()
	shape := c.fileShape(c.in(0))
	if want := slices.Concat(places.shape, shape[joined:]); !slices.Equal(c.fileShape(c.in(2)), want) {
		graph.Refuse("its updates have the shape %s, and need %s", graph.Text(c.fileShape(c.in(2))), graph.Text(want))
	}
	sources := listed(graph.Size(shape[:joined]), func(i int) int { return i })
	for k, place := range places.known {
		sources[int(place)] = len(sources) + k
	}
	rows := c.take(c.concat(0, []*value{c.rows(c.in(0), joined), c.rows(c.in(2), len(places.shape))}), 0, sources, 0)
	if rows.batchAxis == none {
		return c.reshapeAt(rows, shape, none)
	}
	return c.reshapeAt(rows, shape, rows.batchAxis+joined-1)
}

// scatter supports zeros.scatter_(1, labels, 1), which makes one-hot rows.
func scatter(c call) *value {
	c.choice("reduction", "none")
	shape, labels := c.fileShape(c.in(0)), c.in(1)
	if len(shape) < 2 || c.axis(0) != 1 || !slices.Equal(c.fileShape(labels), resized(shape, 1, 1)) {
		graph.Refuse("it may only set one element of each example along axis 1, as for one-hot rows")
	}
	order := slices.Insert(graph.RowOrder(len(shape)-1), 1, len(shape)-1)
	labels = c.squeeze(labels, 1)
	chosen := c.transpose(c.lookUp(labels, shape[1]), order...)
	return c.apply(c.Op, func(x ...term) term { return x[0].Choose(x[1], x[2]) }, chosen, c.in(2), c.in(0))
}

func pad(c call) *value {
	v, axes := c.in(0), c.axesOr(3, c.rank(c.in(0)))
	pads, mode := each(c.list("pads", 1), 2*len(axes), 0), c.choice("mode", "constant", "reflect", "edge", "wrap")
	filler := c.number(2, first(c.floats("value"), 0))
	for i, axis := range axes {
		v = c.pad(v, axis, pads[i], pads[len(axes)+i], mode, filler)
	}
	return v
}

func (p *pass) pad(v *value, axis, before, after int, mode string, filler float64) *value {
	size := p.fileShape(v)[axis]
	if before == 0 && after == 0 {
		return v
	}
	start, kept := max(-before, 0), size+min(before, 0)+min(after, 0) // what a crop leaves, and wrap repeats
	around := func(i, period int) int { return (i%period + period) % period }
	return p.take(v, axis, listed(before+size+after, func(i int) int {
		switch i -= before; {
		case 0 <= i && i < size:
			return i
		case mode == "constant" || size == 0:
			return outside
		case mode == "wrap" && kept < 1:
			graph.Refuse("it crops a whole axis, and leaves nothing to wrap")
		case mode == "wrap":
			return start + around(i-start, kept)
		case mode == "edge" || size == 1:
			return min(max(i, 0), size-1)
		}
		return min(around(i, 2*size-2), around(-i, 2*size-2))
	}), filler)
}

func tile(c call) *value {
	v := c.in(0)
	for axis, times := range each(c.indices(1), c.rank(v), 1) {
		switch shape := c.fileShape(v); {
		case times == 1:
		case shape[axis] == 1 && times > 1 && axis != v.batchAxis:
			v = c.expand(v, resized(shape, axis, times))
		default:
			v = c.take(v, axis, listed(times*shape[axis], func(i int) int { return i % shape[axis] }), 0)
		}
	}
	return v
}

// split returns a sequence.
func split(c call) *value {
	v, axis, sizes := c.in(0), c.axis(0), c.list("split", 1)
	total, piece, keeps := c.fileShape(v)[axis], 0, c.among("keepdims", 1, 0) == 1
	c.among("num_outputs", len(c.Outputs))
	switch given := c.optional(1); {
	case c.Op == "Split" && len(sizes) == 0:
		piece = (total + len(c.Outputs) - 1) / len(c.Outputs)
	case c.Op == "SplitToSequence" && (given == nil || len(given.shape) == 0):
		piece = max(first(sizes, 1), 1)
	}
	if piece > 0 {
		sizes = listed((total+piece-1)/piece, func(int) int { return piece })
	}
	if len(sizes) > maxPieces {
		graph.Refuse("it cuts an axis into more than %d pieces", maxPieces)
	}
	sequence, start := &value{batchAxis: none}, 0
	for _, size := range sizes {
		part := c.take(v, axis, sliceIndices(total, start, start+size, 1), 0)
		if c.optional(1) == nil && !keeps {
			part = c.squeeze(part, axis)
		}
		sequence.parts, start = append(sequence.parts, part), start+size
	}
	return sequence
}
