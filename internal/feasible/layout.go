package feasible

import (
	"fmt"
	"slices"
	"strings"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/fault"
)

// Layout lists a network's parameters in the order in which users count the columns of a matrix.
// Together they tile the flat vector.
type Layout []Tensor

// Tensor is the place of one parameter in the flat vector.
type Tensor struct {
	Name        string
	Offset, Len int
	// Shape is PyTorch's. With two axes or more, the parameter is a weight matrix or a kernel.
	Shape []int
	// Bias marks a parameter that is neither, in spite of its Shape.
	Bias bool
	// Transposed marks the kernel of a transposed convolution, whose output channels are axis 1 of Shape, not axis 0.
	Transposed bool
	// Place maps the user's k-th element to its index within the tensor. Nil means that they agree.
	Place func(k int) int
	// Trace says how the network multiplies by the parameter, or gives nil if it does not. Where Trace itself is nil,
	// there is no graph to ask, and Shape, Bias and Transposed say so.
	Trace func() (*Layer, error)
}

func (t Tensor) span() span { return span{t.Offset, t.Offset + t.Len} }

func (t Tensor) place(k int) int {
	if t.Place == nil {
		return k
	}
	return t.Place(k)
}

func (t Tensor) belongsTo(layer string) bool {
	return t.Name == layer || strings.HasPrefix(t.Name, layer+".")
}

func byOffset(a, b Tensor) int { return a.Offset - b.Offset }

// span is the elements lo to hi-1 of the flat vector.
type span struct{ lo, hi int }

func (s span) len() int { return s.hi - s.lo }

func (s span) of(x engine.Buffer) engine.Buffer { return x.Slice(s.lo, s.hi) }

func (s span) contains(t span) bool { return s.lo <= t.lo && t.hi <= s.hi }

func (s span) overlaps(t span) bool { return s.lo < t.hi && t.lo < s.hi }

func (l Layout) size() int {
	n := 0
	for _, t := range l {
		n += t.Len
	}
	return n
}

// selected returns the tensors of the named layers, in the order of the names, without the excluded ones. No names
// select all.
func (l Layout) selected(layers, excluded []string) (Layout, error) {
	chosen, err := l.named(layers)
	if err != nil {
		return nil, err
	}
	for _, layer := range excluded {
		if _, err := l.named([]string{layer}); err != nil {
			return nil, fmt.Errorf("exclude: %w", err)
		}
	}
	chosen = slices.DeleteFunc(slices.Clone(chosen), func(t Tensor) bool { return slices.ContainsFunc(excluded, t.belongsTo) })
	if len(chosen) == 0 {
		return nil, fault.Input("it excludes all of its layers; exclude fewer, or drop the entry")
	}
	return chosen, nil
}

func (l Layout) named(layers []string) (Layout, error) {
	if len(layers) == 0 {
		return l, nil
	}
	var chosen Layout
	taken := make([]bool, len(l))
	for _, layer := range layers {
		before := len(chosen)
		for i, t := range l {
			if !t.belongsTo(layer) {
				continue
			}
			if taken[i] {
				return nil, fault.Input("its layers include %q twice; name it once", t.Name)
			}
			chosen, taken[i] = append(chosen, t), true
		}
		if len(chosen) == before {
			return nil, fault.Input("there is no layer %q; choose from %s, or the part of a name before a dot", layer, l.names())
		}
	}
	return chosen, nil
}

func (l Layout) names() string {
	names := make([]string, len(l))
	for i, t := range l {
		names[i] = fmt.Sprintf("%q", t.Name)
	}
	return strings.Join(names, ", ")
}

// spans returns the fewest spans that cover the tensors, in ascending order.
func (l Layout) spans() []span {
	var spans []span
	for _, t := range slices.SortedFunc(slices.Values(l), byOffset) {
		if last := len(spans) - 1; last >= 0 && spans[last].hi == t.Offset {
			spans[last].hi += t.Len
		} else {
			spans = append(spans, t.span())
		}
	}
	return spans
}

// places returns the index in the flat vector of each of the user's columns.
func (l Layout) places() []int32 {
	places := make([]int32, 0, l.size())
	for _, t := range l {
		for k := range t.Len {
			places = append(places, int32(t.Offset+t.place(k)))
		}
	}
	return places
}
