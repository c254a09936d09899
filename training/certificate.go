package training

import (
	"errors"
	"fmt"
	"reflect"
	"slices"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/internal/layers"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/nn"
)

// Weights describes a delivered network: its Density over all Layers, and an upper bound on its Lipschitz constant in
// the L2 norm. Where that is nil, Unbounded names the layer without one.
type Weights = runlog.Weights

// Layer counts the weights of one matrix or kernel that a network multiplies by, and those that are not zero.
type Layer = runlog.Layer

// inference builds the network for one example.
func (d *Delivered) inference() (input, output *nn.Node) {
	g := gorgonia.NewGraph()
	input = d.Network.NewInput(g, "input", 1)
	return input, d.Network.ForwardGiven(d.Model.Layers(nn.Inference), input, d.Network.NewLabels(g, "labels", 1))
}

// count gives the density of each layer.
func (d *Delivered) count() (w Weights, err error) {
	input, _ := d.inference()
	all, nonZero := 0, 0
	for _, layer := range layers.Of(d.Model, input.Graph()) {
		values, err := layer.Values()
		if err != nil {
			return w, err
		}
		size, kept := len(values), 0
		for _, v := range values {
			if v != 0 {
				kept++
			}
		}
		w.Layers = append(w.Layers, Layer{Name: d.prefix + layer.Title(), Weights: size, NonZero: kept, Density: float64(kept) / float64(max(size, 1))})
		all, nonZero = all+size, nonZero+kept
	}
	w.Density = float64(nonZero) / float64(max(all, 1))
	return w, nil
}

// Certify counts the weights, and bounds the Lipschitz constant from input to output; see nn.Lipschitz.
func (d *Delivered) Certify() (Weights, error) {
	if d.certified != nil {
		return *d.certified, nil
	}
	w, err := d.count()
	if err != nil {
		return w, err
	}
	input, output := d.inference()
	switch bound, err := nn.Lipschitz(d.Model.Device(), input, output); {
	case errors.Is(err, nn.ErrNoBound):
		w.Unbounded = err.Error()
	case err != nil:
		return w, err
	default:
		w.Lipschitz = &bound
	}
	d.certified = &w
	return w, nil
}

// eachCertified delivers the last player, and then each other that has constraints of its own.
func (t *Trainer) eachCertified(visit func(d *Delivered) error) error {
	for i, p := range slices.Backward(t.players) {
		if i < len(t.players)-1 && reflect.ValueOf(p.Constraints).IsZero() {
			continue
		}
		d, err := t.Deliver(i)
		if err == nil {
			err = visit(d)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Certify describes the delivered last player, and each other that has constraints of its own, by their titles.
func (t *Trainer) Certify() (map[string]Weights, error) {
	all := map[string]Weights{}
	return all, t.eachCertified(func(d *Delivered) (err error) {
		all[d.player.Title], err = d.Certify()
		return err
	})
}

// EmptyLayers returns a warning for each layer of those players in which every delivered weight is zero.
func (t *Trainer) EmptyLayers() (warnings []string, err error) {
	err = t.eachCertified(func(d *Delivered) error {
		w, err := d.count()
		for _, layer := range w.Layers {
			if layer.NonZero == 0 {
				warnings = append(warnings, fmt.Sprintf("every weight of layer %s is zero, so no signal passes it; "+
					"if a budget has left it empty, raise that, or exclude the layer", layer.Name))
			}
		}
		return err
	})
	return warnings, err
}
