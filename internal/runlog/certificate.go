package runlog

import (
	"cmp"
	"encoding/json"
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

// Fact is one number of a certificate.
type Fact struct {
	Metric string // certified, lipschitz or density
	Of     string // the radius, or the layer, or a rival player, or "" for the whole network
	Value  float64
}

// IsShare reports whether the value is a fraction.
func (f Fact) IsShare() bool { return f.Metric != "lipschitz" }

// IsSparse reports whether it is a density worth showing. A dense layer may have a few zeros by chance.
func (f Fact) IsSparse() bool { return f.Metric == "density" && f.Value < 0.99 }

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

// Facts lists what the content of a ScoresFile proves of the delivered weights, in the order in which it is shown. The
// last player's Weights stand at its top level, and those of others under their titles.
func Facts(scores []byte, losses []Metric) (facts []Fact) {
	var (
		product struct {
			Weights
			// Certified is, for each radius, the share of the examples that are read correctly, and provably still are
			// under any change within that L2 distance.
			Certified map[string]float64 `json:"certified"`
		}
		all map[string]json.RawMessage
	)
	_, _ = json.Unmarshal(scores, &product), json.Unmarshal(scores, &all) // what cannot be read proves nothing
	number := func(text string) float64 { x, _ := strconv.ParseFloat(text, 64); return x }
	for _, radius := range slices.SortedFunc(maps.Keys(product.Certified), func(a, b string) int { return cmp.Compare(number(a), number(b)) }) {
		facts = append(facts, Fact{"certified", radius, product.Certified[radius]})
	}
	facts = append(facts, product.facts("")...)
	for _, loss := range losses {
		if rival := new(Weights); json.Unmarshal(all[loss.Player], rival) == nil {
			facts = append(facts, rival.facts(loss.Player)...)
		}
	}
	return facts
}

func (w *Weights) facts(network string) (facts []Fact) {
	if len(w.Layers) == 0 {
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
