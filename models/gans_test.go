package models

import (
	"fmt"
	"testing"

	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/torchtest"
	"github.com/acvi-project/acvi/nn"
)

func TestResidualAndConditionalGANsMatchPyTorch(t *testing.T) {
	cases := map[string]torchtest.Network{}
	add := func(arch string, side int, generator, discriminator *Network) {
		for name, network := range map[string]*Network{"generator": generator, "discriminator": discriminator} {
			cases[fmt.Sprint(arch, " ", name, " ", side)] = func(l nn.Layers, x ...*nn.Node) *nn.Node {
				return network.ForwardGiven(l, x[0], x[len(x)-1])
			}
		}
	}
	d := DCGAN{2, 28, 1, 5}
	add("dcgan", d.Side, d.Generator(), d.Discriminator())
	for _, r := range []ResNet{{3, 28, 1, 0}, {2, 32, 3, 5}, {1, 64, 3, 0}, {1, 128, 1, 0}} {
		add("resnet", r.Side, r.Generator(), r.Discriminator())
	}
	torchtest.Check(t, device.CPU(1), "gans", cases)
}

func TestImpossibleGANsAreRefused(t *testing.T) {
	for _, r := range []ResNet{{}, {1, 30, 1, 0}, {1, -32, 1, 0}, {-1, 32, 1, 0}, {1, 32, 1, -1}, {1 << 20, 128, 3, 2}, {1, 32, 1, 1 << 40}} {
		for _, n := range []*Network{r.Generator(), r.Discriminator(), DCGAN(r).Generator(), DCGAN(r).Discriminator()} {
			if !fault.IsInput(n.Err()) || n.Len()+n.Classes()+n.OutputLen() != 0 {
				t.Errorf("%+v: error %v, with %d parameters", r, n.Err(), n.Len())
			}
		}
	}
}
