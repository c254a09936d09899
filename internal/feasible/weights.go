package feasible

import (
	"fmt"
	"slices"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/fault"
)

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
