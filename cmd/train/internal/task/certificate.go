package task

import (
	"errors"
	"fmt"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/internal/layers"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
)

// network is a delivered one. Its prefix is that of its tensors in an export.
type network struct {
	prefix string
	model  *nn.Model
	net    *models.Network
}

// inference builds the network for one example.
func (n network) inference() (input, output *nn.Node) {
	g := gorgonia.NewGraph()
	input = n.net.NewInput(g, "input", 1)
	return input, n.net.ForwardGiven(n.model.Layers(nn.Inference), input, n.net.NewLabels(g, "labels", 1))
}

// count gives the density of each matrix and kernel that the network multiplies by.
func (n network) count() (w runlog.Weights, err error) {
	input, _ := n.inference()
	for _, layer := range layers.Of(n.model, input.Graph()) {
		values, err := layer.Values()
		if err != nil {
			return w, err
		}
		w.Add(n.prefix+layer.Title(), values)
	}
	return w, nil
}

// certify adds the Lipschitz bound to the counts, if the network has one.
func (n network) certify() (runlog.Weights, error) {
	w, err := n.count()
	if err != nil {
		return w, err
	}
	input, output := n.inference()
	bound, err := nn.Lipschitz(n.model.Device(), input, output)
	if errors.Is(err, nn.ErrNoBound) {
		w.Unbounded = err.Error()
		return w, nil
	}
	w.Lipschitz = &bound
	return w, err
}

// emptyLayerWarnings names the layers in which every weight is zero.
func emptyLayerWarnings(networks ...network) (warnings []string, err error) {
	for _, n := range networks {
		w, err := n.count()
		if err != nil {
			return nil, err
		}
		for _, layer := range w.Layers {
			if layer.NonZero == 0 {
				warnings = append(warnings, fmt.Sprintf("every weight of layer %s is zero, so no signal passes it; "+
					"if a budget has left it empty, raise that, or exclude the layer", layer.Name))
			}
		}
	}
	return warnings, nil
}
