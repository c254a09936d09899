package layers

import (
	"math"
	"slices"

	"github.com/acvi-project/acvi/internal/engine/formula"
	"github.com/acvi-project/acvi/internal/feasible"
	"github.com/acvi-project/acvi/internal/graph"
	"github.com/acvi-project/acvi/nn"
)

// element is what is known of one value of a node, as a function of one weight w of the layer's parameter.
type element struct {
	place int32 // of w in the stored parameter, or unrelated or mixed
	line
}

const (
	unrelated = -1 // it reads no weight of the parameter
	mixed     = -2 // it reads several, as their norm does
)

// line is value + slope·w. The value at w = 0 is NaN if it is not known, and the slope if it is not a known constant.
type line struct{ value, slope float32 }

var (
	nan     = float32(math.NaN())
	unknown = line{nan, nan}
)

// Trace follows each weight of the parameter into the matrices, for the sets that have to act on those.
func (l *Layer) Trace() (*feasible.Layer, error) {
	t := tracer{Layer: l, done: map[*nn.Node][]element{}}
	traced := &feasible.Layer{Title: l.Title(), Reach: make([]feasible.Reach, l.Len)}
	for _, m := range l.matrices {
		shape := m.node.Shape()
		order := slices.Concat(m.outputs, m.inputs)
		for axis := range shape {
			if !slices.Contains(order, axis) {
				order = append(order, axis)
			}
		}
		use := feasible.Use{Outputs: graph.Size(graph.Pick(shape, m.outputs)), Inputs: graph.Size(graph.Pick(shape, m.inputs))}
		use.Places = describe(traced, transposed(t.of(m.node), shape, order))
		traced.Uses = append(traced.Uses, use)
	}
	traced.Normalised = t.normalised
	return traced, t.err
}

// describe adds to a layer what one of its matrices does with the weights, and returns their places.
func describe(l *feasible.Layer, elements []element) []int32 {
	places, seen := make([]int32, len(elements)), make([]bool, len(l.Reach))
	var gain float32
	for k, e := range elements {
		switch {
		case e.place == unrelated && e.line == line{}:
			places[k] = feasible.Zero
		case e.place == unrelated:
			places[k] = feasible.Foreign
		case e.place == mixed || e.value != 0 || seen[e.place]:
			l.Opaque = true
		case e.slope == 0:
			places[k], seen[e.place], l.Reach[e.place] = e.place, true, max(l.Reach[e.place], feasible.Masked)
			l.Gain = math.NaN()
		default:
			places[k], seen[e.place], l.Reach[e.place] = e.place, true, feasible.Live
			if gain == 0 {
				gain = e.slope
			} else if e.slope != gain {
				gain = nan
			}
		}
	}
	l.Gain = max(l.Gain, math.Abs(float64(gain)))
	return places
}

// tracer evaluates the nodes between a parameter and its matrices on elements, row by row.
type tracer struct {
	*Layer
	done       map[*nn.Node][]element
	normalised bool
	err        error
}

func (t *tracer) of(n *nn.Node) []element {
	if t.done[n] == nil {
		t.done[n] = t.evaluate(n)
	}
	return t.done[n]
}

func (t *tracer) evaluate(n *nn.Node) []element {
	l, record := graph.LayerOf(n), graph.RecordOf(t.model)
	switch {
	case l.Home == record.Weights && l.Name == t.Name:
		elements := make([]element, t.Len)
		for k := range elements {
			elements[k] = element{int32(t.Place(k)), line{0, 1}}
		}
		return elements
	case l.Home == record.Statistics:
		values, err := t.model.Get(l.Name)
		if err != nil {
			t.err, values = err, make([]float32, graph.Len(n))
		}
		return constants(values)
	}
	switch l.Kind {
	case graph.KindConstant:
		return constants(l.Values)
	case graph.KindReshape, graph.KindDetach:
		return t.of(l.Inputs[0])
	case graph.KindTranspose:
		return transposed(t.of(l.Inputs[0]), l.Inputs[0].Shape(), l.Axes)
	case graph.KindSlice:
		strides := rowStrides(l.Inputs[0].Shape())
		return strided(t.of(l.Inputs[0])[l.Axes[1]*strides[l.Axes[0]]:], n.Shape(), strides)
	case graph.KindConcat:
		var joined []element
		blocks := graph.Size(n.Shape()[:l.Axes[0]])
		for i := range blocks {
			for _, piece := range l.Inputs {
				length := graph.Len(piece) / blocks
				joined = append(joined, t.of(piece)[i*length:][:length]...)
			}
		}
		return joined
	case graph.KindMap:
		return t.mapped(l, n.Shape())
	}
	e := element{unrelated, unknown}
	if slices.ContainsFunc(graph.Layers(n), func(x *nn.Node) bool { return graph.LayerOf(x).Name == t.Name }) {
		e.place = mixed
	}
	return slices.Repeat([]element{e}, graph.Len(n))
}

func constants(values []float32) []element {
	elements := make([]element, len(values))
	for k, v := range values {
		elements[k] = element{unrelated, line{v, 0}}
	}
	return elements
}

func rowStrides(shape []int) []int { return graph.Strides(shape, graph.RowOrder(len(shape))) }

func transposed(from []element, shape, order []int) []element {
	return strided(from, graph.Pick(shape, order), graph.Pick(rowStrides(shape), order))
}

// strided lists, row by row, the view of a shape that has these strides.
func strided(from []element, shape, strides []int) []element {
	view := make([]element, 0, graph.Size(shape))
	var visit func(axis, place int)
	visit = func(axis, place int) {
		if axis == len(shape) {
			view = append(view, from[place])
			return
		}
		for i := range shape[axis] {
			visit(axis+1, place+i*strides[axis])
		}
	}
	visit(0, 0)
	return view
}

// mapped applies an element-wise function. Its result follows the first weight that it reads, and any other is unknown.
func (t *tracer) mapped(l *graph.Layer, shape []int) []element {
	result := slices.Repeat([]element{{unrelated, unknown}}, graph.Size(shape))
	f, read, err := formula.Compile(l.Term)
	if err != nil {
		t.err = err
		return result
	}
	inputs := make([][]element, len(read))
	for i, number := range read {
		x := l.Inputs[number]
		own := append(slices.Repeat([]int{1}, len(shape)-x.Dims()), x.Shape()...)
		strides := rowStrides(own)
		for axis, side := range own {
			strides[axis] *= min(side-1, 1)
		}
		inputs[i] = strided(t.of(x), shape, strides)
		t.normalised = t.normalised || graph.Len(x) > 1 && inputs[i][0].place == mixed
	}
	lines := make([]line, len(f))
	for k := range result {
		e := &result[k]
		for _, input := range inputs {
			if place := input[k].place; e.place < 0 && place != unrelated {
				e.place = place
			}
		}
		for i, step := range f {
			switch a, b, c := step.Args[0], step.Args[1], step.Args[2]; {
			case step.Op == formula.Constant:
				lines[i] = line{float32(step.Value), 0}
			case step.Op != formula.Input:
				lines[i] = apply(step.Op, lines[a], lines[b], lines[c])
			case inputs[a][k].place == unrelated || inputs[a][k].place == e.place:
				lines[i] = inputs[a][k].line
			default:
				lines[i] = unknown
			}
		}
		e.line = lines[len(f)-1]
	}
	return result
}

// times is a product in which zero wins against what is not known.
func times(a, b float32) float32 {
	if a == 0 || b == 0 {
		return 0
	}
	return a * b
}

// apply is a primitive on lines.
func apply(op formula.Op, a, b, c line) line {
	switch {
	case op == formula.Add:
		return line{a.value + b.value, a.slope + b.slope}
	case op == formula.Sub:
		return line{a.value - b.value, a.slope - b.slope}
	case op == formula.Mul && a.slope == 0:
		return line{times(a.value, b.value), times(a.value, b.slope)}
	case op == formula.Mul && b.slope == 0:
		return apply(op, b, a, c)
	case op == formula.Mul:
		return line{times(a.value, b.value), nan}
	case op == formula.Div && b.slope == 0:
		return apply(formula.Mul, line{1 / b.value, 0}, a, c)
	case op == formula.Div:
		return apply(formula.Mul, a, line{1 / b.value, nan}, c)
	case op == formula.Positive && b == c:
		return b
	case op == formula.Positive && a.value != a.value:
		if b.value == c.value {
			return line{b.value, nan}
		}
		return unknown
	}
	y := line{float32(op.Apply(float64(a.value), float64(b.value), float64(c.value))), nan}
	if a.slope == 0 && op == formula.Positive {
		y.slope = float32(op.Apply(float64(a.value), float64(b.slope), float64(c.slope)))
	} else if a.slope == 0 {
		y.slope = 0
	}
	return y
}
