package graph

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/acvi-project/acvi/internal/engine"
)

// MaxLen is the most elements in a node, as the GPU's kernels count in 32 bits.
const MaxLen = math.MaxInt32

// CheckShape refuses a shape that no node can have.
func CheckShape(shape []int) {
	if len(shape) > engine.MaxAxes {
		Refuse("the shape %s has more than %d axes", Text(shape), engine.MaxAxes)
	}
	total := 1
	for _, side := range shape {
		if side < 1 {
			Refuse("the shape %s has an axis without elements", Text(shape))
		}
		if side > MaxLen/total {
			Refuse("the shape %s has 2³¹ elements or more; use a smaller batch", Text(shape))
		}
		total *= side
	}
}

// Text writes a shape as PyTorch does.
func Text(shape []int) string {
	return "(" + strings.ReplaceAll(strings.Trim(fmt.Sprint(shape), "[]"), " ", ", ") + ")"
}

// Size is the number of elements of a shape, and 1 for a scalar.
func Size(shape []int) int {
	total := 1
	for _, side := range shape {
		total *= side
	}
	return total
}

// Len is the number of elements of a node.
func Len(n *Node) int { return Size(n.Shape()) }

// An order lists the axes of a shape from the slowest in memory to the fastest.

// RowOrder is the order of PyTorch and NumPy.
func RowOrder(axes int) []int {
	order := make([]int, axes)
	for i := range order {
		order[i] = i
	}
	return order
}

// NodeOrder is the order of a node.
func NodeOrder(axes int) []int {
	if axes == 4 {
		return []int{0, 2, 3, 1}
	}
	return RowOrder(axes)
}

// WeightOrder is the order of a parameter: PyTorch's [output][input][y][x] is stored as [y][x][input][output].
func WeightOrder(axes int) []int {
	if axes < 2 {
		return RowOrder(axes)
	}
	return append(RowOrder(axes)[2:], 1, 0)
}

// Strides returns the step in memory along each axis of a shape that is stored in an order.
func Strides(shape, order []int) []int {
	strides, step := make([]int, len(shape)), 1
	for _, axis := range slices.Backward(order) {
		strides[axis] = step
		step *= shape[axis]
	}
	return strides
}

func nodeStrides(shape []int) []int { return Strides(shape, NodeOrder(len(shape))) }

// Pick returns values[order[0]], values[order[1]], ….
func Pick(values, order []int) []int {
	picked := make([]int, len(order))
	for i, axis := range order {
		picked[i] = values[axis]
	}
	return picked
}

// Broadcast returns the shape that NumPy's rules give for two, and false if they do not fit.
func Broadcast(a, b []int) ([]int, bool) {
	if len(a) < len(b) {
		a, b = b, a
	}
	both := slices.Clone(a)
	for i, side := range b {
		at := i + len(a) - len(b)
		if side != 1 && both[at] != 1 && side != both[at] {
			return nil, false
		}
		both[at] = max(both[at], side)
	}
	return both, true
}
