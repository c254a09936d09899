package nn_test

import (
	"testing"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/plain"
	"github.com/acvi-project/acvi/nn"
)

// multiplying counts the multiplications of convolutions.
type multiplying struct {
	plain.Backend[float32]
	work int
}

func (m *multiplying) Conv(c engine.Conv, output, input, w engine.Buffer) {
	m.work += c.OutLen() * c.PatchLen()
	m.Backend.Conv(c, output, input, w)
}

func (m *multiplying) ConvTranspose(c engine.Conv, input, output, w engine.Buffer) {
	m.work += c.OutLen() * c.PatchLen()
	m.Backend.ConvTranspose(c, input, output, w)
}

func TestFoldedLayersGiveTheSameForLessWork(t *testing.T) {
	keep, half := nn.Square(3, 1, 1), nn.Square(2, 2, 0)
	type between func(*nn.Node) *nn.Node
	for name, network := range map[string]func(nn.Layers, *nn.Node, between) *nn.Node{
		"upsampling": func(l nn.Layers, x *nn.Node, f between) *nn.Node {
			return l.Conv("conv", f(nn.Upsample(x, nn.Size{Y: 2, X: 2})), 5, keep)
		},
		"mean": func(l nn.Layers, x *nn.Node, f between) *nn.Node {
			return nn.AvgPool(f(l.Conv("conv", x, 5, keep)), half)
		},
		"maximum": func(l nn.Layers, x *nn.Node, f between) *nn.Node {
			return nn.MaxPool(f(l.Conv("conv", x, 5, keep)), nn.Square(3, 2, 1))
		},
	} {
		var results [2][]float32
		var work [2]int
		// This is x again, but hides each layer from the next.
		hide := func(x *nn.Node) *nn.Node { return nn.Slice(nn.Concat(0, x, nn.Detach(x)), 0, 0, x.Shape()[0]) }
		for i, f := range []between{func(x *nn.Node) *nn.Node { return x }, hide} {
			d, model := new(multiplying), nn.NewModel(1)
			l, x := model.Layers(nn.Training), nn.Input(gorgonia.NewGraph(), "x", 4, 2, 6, 4)
			y := network(l, l.Conv("before", x, 3, nn.Square(1, 1, 0)), f)
			p := must(nn.Compile(d, y, model.Gradient(nn.Mean(nn.Mul(y, y)))))(t)
			check(t, p.SetNormal(x, nn.NewStream(0, "x"), 0))
			p.Run(0)
			results[i], work[i] = append(valuesOf(t, p, y), plain.Data[float32](must(model.GradientBuffer())(t))...), d.work
		}
		if !near(results[0], results[1], 1e-5) {
			t.Errorf("%s: folded %v, apart %v", name, results[0], results[1])
		}
		if name != "maximum" && 3*work[0] > 2*work[1] {
			t.Errorf("%s: %d operations folded, %d apart", name, work[0], work[1])
		}
	}
}
