package runlog

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
)

// Weights describes a delivered network: how sparse it is, and how fast its output can change.
type Weights struct {
	// Density is the share of non-zero weights over all Layers. Biases and norms do not count.
	Density float64 `json:"density"`
	// Lipschitz bounds ‖f(a) − f(b)‖ / ‖a − b‖ from above, in the L2 norm. It is nil if a layer has no bound.
	Lipschitz *float64 `json:"lipschitz"`
	// Unbounded then names that layer.
	Unbounded string  `json:"unbounded,omitempty"`
	Layers    []Layer `json:"layers"`
}

// Layer is one weight matrix or kernel.
type Layer struct {
	Name    string  `json:"name"`
	Weights int     `json:"weights"`
	NonZero int     `json:"nonzero"`
	Density float64 `json:"density"`
}

// Add counts the non-zero weights of one more layer.
func (w *Weights) Add(name string, values []float32) {
	layer := Layer{Name: name, Weights: len(values)}
	for _, v := range values {
		if v != 0 {
			layer.NonZero++
		}
	}
	layer.Density = float64(layer.NonZero) / float64(max(layer.Weights, 1))
	w.Layers = append(w.Layers, layer)
	all, nonZero := 0, 0
	for _, l := range w.Layers {
		all, nonZero = all+l.Weights, nonZero+l.NonZero
	}
	w.Density = float64(nonZero) / float64(max(all, 1))
}

// Certificate is what a ScoresFile proves of the delivered weights.
type Certificate struct {
	Weights // of the classifier or the generator
	// Certified is, for each radius, the share of the images that a classifier reads correctly, and provably still does
	// under any change within that L2 distance.
	Certified map[string]float64 `json:"certified,omitempty"`
	// Discriminator is given if that has a set of constraints.
	Discriminator *Weights `json:"discriminator,omitempty"`
}

// Fact is one number of a certificate.
type Fact struct {
	Metric string // certified, lipschitz or density
	Of     string // the radius, or the layer, or "discriminator", or "" for the whole network
	Value  float64
}

// IsShare reports whether the value is a fraction.
func (f Fact) IsShare() bool { return f.Metric != "lipschitz" }

// Name describes the fact for people.
func (f Fact) Name() string {
	name := map[string]string{"certified": "Certified", "lipschitz": "Lipschitz bound", "density": "Density"}[f.Metric]
	switch {
	case f.Metric == "certified":
		return name + " at radius " + f.Of
	case f.Of != "":
		return name + " of " + f.Of
	}
	return name
}

// Facts lists the certificate's numbers, in the order in which they are shown.
func (c Certificate) Facts() (facts []Fact) {
	for _, radius := range c.radii() {
		facts = append(facts, Fact{"certified", radius, c.Certified[radius]})
	}
	return slices.Concat(facts, c.facts(""), c.Discriminator.facts("discriminator"))
}

func (w *Weights) facts(network string) (facts []Fact) {
	if w == nil || len(w.Layers) == 0 {
		return nil
	}
	if w.Lipschitz != nil {
		facts = append(facts, Fact{"lipschitz", network, *w.Lipschitz})
	}
	facts = append(facts, Fact{"density", network, w.Density})
	for _, layer := range w.Layers {
		facts = append(facts, Fact{"density", layer.Name, layer.Density})
	}
	return facts
}

// radii lists the keys of Certified, rising.
func (c Certificate) radii() []string {
	return slices.SortedFunc(maps.Keys(c.Certified), func(a, b string) int {
		x, _ := strconv.ParseFloat(a, 64) // anything else sorts as 0
		y, _ := strconv.ParseFloat(b, 64)
		return cmp.Compare(x, y)
	})
}
