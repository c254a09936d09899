package models

import (
	"fmt"
	"testing"

	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/torchtest"
	"github.com/acvi-project/acvi/nn"
)

func TestNetworksMatchPyTorch(t *testing.T) {
	networks := map[string]*Network{"classifier": Classifier(35, 7)}
	for _, d := range []DCGAN{{3, 28, 1, 0}, {2, 32, 3, 0}, {2, 64, 3, 0}, {1, 128, 1, 0}} {
		networks[fmt.Sprint("generator ", d.Side)], networks[fmt.Sprint("discriminator ", d.Side)] = d.Generator(), d.Discriminator()
	}
	cases := map[string]torchtest.Network{}
	for name, network := range networks {
		cases[name] = func(l nn.Layers, x ...*nn.Node) *nn.Node { return network.Forward(l, x[0]) }
	}
	torchtest.Check(t, device.CPU(1), "models", cases)
}
