package fromonnx

import (
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/acvi-project/acvi/internal/edition"
	"github.com/acvi-project/acvi/internal/format/onnx"
	"github.com/acvi-project/acvi/internal/graph"
)

// operator computes the first output of a node. Like a layer of nn, it gives up with graph.Refuse.
type operator func(c call) *value

var operators = joined(elementwiseOperators, shapeOperators, indexOperators, layerOperators, windowOperators)

func joined[T any](tables ...map[string]T) map[string]T {
	all := map[string]T{}
	for _, table := range tables {
		maps.Copy(all, table)
	}
	return all
}

// call is a node in a pass. Its methods read the node's inputs and attributes.
type call struct {
	*pass
	*onnx.Node
}

// evaluate refuses a node with an attribute or an input that its operator has not read, as that may change the result.
func (c call) evaluate() {
	c.read = map[any]bool{}
	results := []*value{operators[c.Op](c)}
	if c.Op == "Split" {
		results = results[0].parts
	}
	for i, name := range c.Outputs[:min(len(results), len(c.Outputs))] {
		c.values[name] = c.typed(results[i])
	}
	if strings.HasPrefix(c.Op, "acvi.") || c.Edition == edition.First { // what ours read may depend on the mode
		return
	}
	const advice = "export it with an older opset, if that has none"
	for _, name := range slices.Sorted(maps.Keys(c.Attributes)) {
		if !c.read[name] {
			graph.Refuse("its attribute %q is not supported; %s", name, advice)
		}
	}
	for i, name := range c.Inputs {
		if name != "" && !c.read[i] {
			graph.Refuse("its input number %d is not supported; %s", i, advice)
		}
	}
}

// ignore accepts attributes that do not bear on the result.
func (c call) ignore(names ...string) {
	for _, name := range names {
		c.read[name] = true
	}
}

// optional returns the i-th input, and nil if it is left out.
func (c call) optional(i int) *value {
	if c.read[i] = true; c.Input(i) == "" {
		return nil
	}
	return c.named(c.Inputs[i])
}

func (c call) in(i int) *value {
	v := c.optional(i)
	if v == nil {
		graph.Refuse("it lacks its input number %d", i)
	}
	return v
}

func (c call) all() []*value {
	values := []*value{c.in(0)}
	for i := 1; i < len(c.Inputs); i++ {
		values = append(values, c.in(i))
	}
	return values
}

// numbers returns an input that must be known, and nil if it is left out.
func (c call) numbers(i int) []float64 {
	v := c.optional(i)
	if v == nil {
		return nil
	}
	if v.known == nil {
		graph.Refuse("its input %q must be a constant, and depends on the data or on a parameter", c.Inputs[i])
	}
	return v.known
}

func (c call) number(i int, otherwise float64) float64 { return first(c.numbers(i), otherwise) }

func first[T int | float64](list []T, otherwise T) T {
	if len(list) == 0 {
		return otherwise
	}
	return list[0]
}

// toInt keeps the huge numbers that mean "to the end" from overflowing.
func toInt(number float64) int {
	if math.IsNaN(number) {
		return 0
	}
	return int(min(max(number, -math.MaxInt32), math.MaxInt32))
}

func toInts[T int64 | float64](numbers []T) (list []int) {
	for _, number := range numbers {
		list = append(list, toInt(float64(number)))
	}
	return list
}

func (c call) indices(i int) []int { return toInts(c.numbers(i)) }

// attribute returns an attribute, which must be empty or of the kind that has finds.
func (c call) attribute(name, kind string, has func(a onnx.Attribute) bool) onnx.Attribute {
	a := c.Attributes[name]
	c.read[name] = true
	if !has(a) && (len(a.Ints)+len(a.Floats)+len(a.Text) > 0 || a.Tensor != nil) {
		graph.Refuse("its attribute %q must be %s", name, kind)
	}
	return a
}

func (c call) ints(name string) []int {
	return toInts(c.attribute(name, "whole numbers", func(a onnx.Attribute) bool { return len(a.Ints) > 0 }).Ints)
}

func (c call) floats(name string) (list []float64) {
	for _, number := range c.attribute(name, "floats", func(a onnx.Attribute) bool { return len(a.Floats) > 0 }).Floats {
		list = append(list, float64(number))
	}
	return list
}

// list reads what older opsets give as an attribute, and newer ones as the i-th input.
func (c call) list(name string, i int) []int { return append(c.ints(name), c.indices(i)...) }

func (c call) integer(name string, otherwise int) int { return first(c.ints(name), otherwise) }

// among returns an integer attribute, which must be one of those given. The first is the default.
func (c call) among(name string, allowed ...int) int {
	number := c.integer(name, allowed[0])
	if !slices.Contains(allowed, number) {
		graph.Refuse("its %s is %d, and only %v are supported", name, number, allowed)
	}
	return number
}

// flag is an attribute that is off unless it is 1.
func (c call) flag(name string) bool { return c.among(name, 0, 1) == 1 }

func (c call) float(name string, otherwise float64) float64 {
	if list := c.floats(name); len(list) > 0 {
		return decimal(list[0])
	}
	return otherwise
}

// decimal undoes the rounding to float32 of a number that a person wrote, such as 0.2.
func decimal(number float64) float64 {
	number, _ = strconv.ParseFloat(strconv.FormatFloat(number, 'g', -1, 32), 64)
	return number
}

// choice returns a text attribute, which must be one of those given. The first is the default.
func (c call) choice(name string, allowed ...string) string {
	text := c.attribute(name, "a text", func(a onnx.Attribute) bool { return a.Text != "" }).Text
	if text == "" {
		return allowed[0]
	}
	if !slices.Contains(allowed, text) {
		graph.Refuse("its %s is %q, and only %q are supported", name, text, allowed)
	}
	return text
}

// axisIn checks an axis, of which −1 is the last.
func axisIn(rank, axis int) int {
	if axis < -rank || axis >= rank {
		graph.Refuse("a tensor of %d axes has no axis %d", rank, axis)
	}
	return (axis + rank) % rank
}

// axesIn checks some axes, and sorts them.
func axesIn(rank int, axes []int) (checked []int) {
	for _, axis := range axes {
		checked = append(checked, axisIn(rank, axis))
	}
	slices.Sort(checked)
	return slices.Compact(checked)
}

// axis is the attribute of that name, as an axis of the first input.
func (c call) axis(otherwise int) int { return axisIn(c.rank(c.in(0)), c.integer("axis", otherwise)) }
