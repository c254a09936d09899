package feasible

import (
	"fmt"
	"slices"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/projection"
)

// weights is a parameter under a sparse or spectral set, with the bounds that boxes put on its elements.
type weights struct {
	Tensor
	*Layer
	lower, upper float64
	label        string // of the set
}

func (w weights) of(x engine.Buffer) engine.Buffer { return w.span().of(x) }

func (w weights) boxed() bool { return finite(w.lower) || finite(w.upper) }

// refuse names a layer that the set cannot act on, and what the layer does.
func (w weights) refuse(format string, args ...any) error {
	return fault.Input("it cannot act on layer %q, which %s; leave that layer out with exclude: [%q], or make it a plain one",
		w.Title, fmt.Sprintf(format, args...), w.Title)
}

// selectedWeights returns the matrices and kernels of the named layers, and any other parameter that is named in full.
func (s *Set) selectedWeights(label string, layers, excluded []string) ([]weights, error) {
	tensors, err := s.layout.selected(layers, excluded)
	if err != nil {
		return nil, err
	}
	var chosen []weights
	for _, t := range slices.SortedFunc(slices.Values(tensors), byOffset) {
		w := weights{Tensor: t, label: label}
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

func digestOf(all []weights) *digest {
	var tensors Layout
	for _, w := range all {
		tensors = append(tensors, w.Tensor)
	}
	return newDigest(tensors)
}

// checkMixture refuses a layer that a sparse or spectral set shares with anything but boxes: for such an intersection
// there is no known way to the nearest point, or none that is fast enough.
func (s *Set) checkMixture(spec projection.Set) error {
	var claimed []weights
	for _, b := range s.budgets {
		claimed = append(claimed, b.layers...)
	}
	for _, m := range s.bounded {
		claimed = append(claimed, m.weights)
	}
	refuse := func(w weights, other string) error {
		return fault.Input("%s and %s both cover %q, and there is no projection on the two together; "+
			"give each its own layers (only boxes can share a layer with a sparse or spectral set)", w.label, other, w.Name)
	}
	for i, w := range claimed {
		if j := slices.IndexFunc(claimed[:i], func(v weights) bool { return v.Offset == w.Offset }); j >= 0 {
			return refuse(claimed[j], w.label)
		}
	}
	for _, other := range coupling(spec) {
		tensors, _ := s.layout.selected(other.layers, other.excluded) // a wrong name is reported with its own entry
		for _, w := range claimed {
			if slices.ContainsFunc(tensors, func(t Tensor) bool { return t.Offset == w.Offset }) {
				return refuse(w, other.label)
			}
		}
	}
	return nil
}

// entry is one constraint of a description, and the layers that it names.
type entry struct {
	label            string
	layers, excluded []string
}

// coupling lists the rows and balls, which tie the elements of their layers together.
func coupling(spec projection.Set) (entries []entry) {
	add := func(kind string, i int, layers, excluded []string) {
		entries = append(entries, entry{fmt.Sprintf("%s[%d]", kind, i), layers, excluded})
	}
	for i, r := range spec.Random {
		if r.Rows > 0 {
			add("random", i, r.Layers, r.Exclude)
		}
	}
	for i, l := range spec.Inequalities {
		add("inequalities", i, l.Layers, l.Exclude)
	}
	for i, l := range spec.Equalities {
		add("equalities", i, l.Layers, l.Exclude)
	}
	for i, b := range spec.L1 {
		add("l1", i, b.Layers, b.Exclude)
	}
	for i, b := range spec.L2 {
		add("l2", i, b.Layers, b.Exclude)
	}
	return entries
}
