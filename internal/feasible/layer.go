package feasible

import (
	"fmt"
	"slices"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/fault"
)

// Layer says how a network multiplies by a parameter.
type Layer struct {
	Title string // for messages
	Uses  []Use
	Reach []Reach // of each stored weight
	// Gain is the largest factor between the weights and a matrix. It is NaN unless each matrix has one fixed factor.
	Gain float64
	// Opaque marks a matrix in which zero weights need not give zeros, or that repeats a weight.
	Opaque bool
	// Normalised marks one whose rows are scaled by functions of themselves, as by weight normalisation.
	Normalised bool

	isVector bool // and no layer
}

// Use is a matrix or a kernel, of Outputs × Inputs × taps.
type Use struct {
	Outputs, Inputs int
	Places          []int32 // of each element's weight in the stored parameter, or Zero or Foreign
}

// The elements that hold no weight of the parameter.
const (
	Zero    = -1 // as between the taps of a dilated kernel
	Foreign = -2
)

// Reach says how far a stored weight gets.
type Reach uint8

// The values of Reach.
const (
	Unused Reach = iota // into no matrix
	Masked              // into one, where it is multiplied by 0
	Live
)

// layer returns how the network multiplies by a tensor, or nil if it does not. A tensor that the user has named in full
// then counts with its stored shape.
func (t Tensor) layer(isNamed bool) (*Layer, error) {
	if t.Trace != nil {
		if l, err := t.Trace(); l != nil || err != nil || !isNamed {
			return l, err
		}
	} else if (len(t.Shape) < 2 || t.Bias) && !isNamed {
		return nil, nil
	}
	return t.asStored(), nil
}

// asStored is the layer that PyTorch's conventions make of a shape. A vector is one output's weights.
func (t Tensor) asStored() *Layer {
	u := Use{Outputs: 1, Inputs: t.Len, Places: make([]int32, t.Len)}
	if len(t.Shape) > 1 {
		u.Outputs, u.Inputs = t.Shape[0], t.Shape[1]
	}
	taps := u.taps()
	for k := range u.Places {
		at := k
		if t.Transposed {
			at = (k/taps%u.Inputs*u.Outputs+k/taps/u.Inputs)*taps + k%taps
		}
		u.Places[at] = int32(t.place(k))
	}
	if t.Transposed {
		u.Outputs, u.Inputs = u.Inputs, u.Outputs
	}
	return &Layer{Title: t.Name, Uses: []Use{u}, Reach: slices.Repeat([]Reach{Live}, t.Len), Gain: 1, isVector: len(t.Shape) < 2}
}

// asFirstEdition returns the weights as a layout without traces has them.
func (w weights) asFirstEdition() weights { return weights{Tensor: w.Tensor, Layer: w.asStored()} }

func (u Use) taps() int { return len(u.Places) / u.Outputs / u.Inputs }

// stride returns the first distance in memory between weights that are so many elements apart in the matrix, or 0.
func (u Use) stride(elements int) int {
	for k := 0; k+elements < len(u.Places); k++ {
		if from, to := u.Places[k], u.Places[k+elements]; from >= 0 && to >= 0 {
			return int(to - from)
		}
	}
	return 0
}

// along returns the axis of a parameter that has a size and a stride, and false if its length allows none.
func along(length, size, stride int) (axis, bool) {
	if size == 1 {
		return axis{1, 1, length}, true
	}
	if stride <= 0 || length%(size*stride) != 0 {
		return axis{}, false
	}
	return axis{length / (size * stride), size, stride}, true
}

// inputAxis finds the stored axis whose groups of so many neighbours are those of the inputs, in every use.
func (w weights) inputAxis(group int) (axis, bool) {
	first := w.Uses[0]
	for _, size := range []int{first.Inputs, group} {
		a, fits := along(w.Len, size, first.stride(first.taps()))
		if fits && !slices.ContainsFunc(w.Uses, func(u Use) bool { return !u.hasGroupsAlong(a, group) }) {
			return a, true
		}
	}
	return axis{}, false
}

// hasGroupsAlong reports whether each group of inputs lies within one group of the axis.
func (u Use) hasGroupsAlong(a axis, group int) bool {
	taps := u.taps()
	for k, place := range u.Places {
		position := k / taps % u.Inputs % group
		if position == 0 {
			continue
		}
		start := u.Places[k-position*taps]
		if place < 0 && start < 0 {
			continue
		}
		if place < 0 || start < 0 || a.column(place) != a.column(start) || a.row(place)/group != a.row(start)/group {
			return false
		}
	}
	return true
}

// matrixAxis finds a stored axis along which each use is a part of the matrix, or of its transpose. A bound on the
// singular values of that matrix then holds for them all.
func (w weights) matrixAxis() (axis, bool) {
	for _, u := range slices.Concat(w.Uses[:1], w.asStored().Uses) {
		columns := len(u.Places) / u.Outputs
		for _, try := range [][2]int{{u.Outputs, u.stride(columns)}, {columns, u.stride(1)}} {
			a, fits := along(w.Len, try[0], try[1])
			differs := func(u Use) bool { return !u.isSubmatrix(a.row, a.column) && !u.isSubmatrix(a.column, a.row) }
			if fits && !slices.ContainsFunc(w.Uses, differs) {
				return a, true
			}
		}
	}
	return axis{}, false
}

// isSubmatrix reports whether each output lies in one stored row, and each input's tap in one stored column. Elements
// that are Zero must fill their columns.
func (u Use) isSubmatrix(row, column func(place int32) int) bool {
	for outputs := range slices.Chunk(u.Places, len(u.Places)/u.Outputs) {
		first := slices.Max(outputs)
		for j, place := range outputs {
			top := u.Places[j]
			if place == Zero && top == Zero {
				continue
			}
			if place < 0 || top < 0 || row(place) != row(first) || column(place) != column(top) {
				return false
			}
		}
	}
	return true
}

// weights is a parameter under a constraint on layers, with the bounds that boxes put on its elements.
type weights struct {
	Tensor
	*Layer
	lower, upper float64
}

func (w weights) of(x engine.Buffer) engine.Buffer { return w.span().of(x) }

func (w weights) boxed() bool { return finite(w.lower) || finite(w.upper) }

// refuse names a layer that the set cannot act on, and what the layer does.
func (w weights) refuse(format string, args ...any) error {
	return fault.Input("it cannot act on layer %q, which %s; leave that layer out with exclude: [%q], or make it a plain one",
		w.Title, fmt.Sprintf(format, args...), w.Title)
}

// selectedWeights returns the matrices and kernels of the named layers, and any other parameter that is named in full.
func (s *Set) selectedWeights(layers, excluded []string) ([]weights, error) {
	tensors, err := s.layout.selected(layers, excluded)
	if err != nil {
		return nil, err
	}
	var chosen []weights
	for _, t := range slices.SortedFunc(slices.Values(tensors), byOffset) {
		w := weights{Tensor: t}
		if w.Layer, err = t.layer(slices.Contains(layers, t.Name)); err != nil {
			return nil, err
		} else if w.Layer == nil {
			continue
		}
		if w.Opaque || !slices.Contains(w.Reach, Live) {
			return nil, w.refuse("multiplies by a matrix whose elements are not each one weight of %q times a factor", t.Name)
		}
		if w.lower, w.upper = s.boundsOn(t.span()); w.lower > 0 || w.upper < 0 {
			return nil, fault.Input("boxes keep %q in [%.7g, %.7g], and this set can share a layer only with boxes that contain zero; "+
				"widen them, or give each other layers", t.Name, w.lower, w.upper)
		}
		chosen = append(chosen, w)
	}
	for _, layer := range layers {
		if !slices.Contains(excluded, layer) && !slices.ContainsFunc(chosen, func(w weights) bool { return w.belongsTo(layer) }) {
			return nil, fault.Input("layer %q has no weight matrix or kernel; drop it, or name a parameter in full, from %s", layer, s.layout.names())
		}
	}
	if len(chosen) == 0 {
		return nil, fault.Input("the model has no weight matrix or kernel; name parameters under layers, from %s", s.layout.names())
	}
	return chosen, nil
}
