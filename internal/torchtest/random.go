package torchtest

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/engine/plain"
	"github.com/acvi-project/acvi/nn"
)

// RandomNetwork applies random layers to images. Each takes any earlier results, so gradients arrive along many paths,
// and layers of one shape often share their weights. It returns the results that are images, the input first.
func RandomNetwork(seed uint64, l nn.Layers, x *nn.Node) []*nn.Node {
	r := rand.New(rand.NewPCG(seed, 1))
	nodes := []node{x}
	pick := func() node { return nodes[max(r.IntN(len(nodes)), r.IntN(len(nodes)))] }
	size := func(lo, hi int) nn.Size { return nn.Size{Y: lo + r.IntN(hi-lo+1), X: lo + r.IntN(hi-lo+1)} }
	for len(nodes) < 10 {
		a, b := pick(), pick()
		channels := a.Shape()[1]
		name := func(kind string, settings ...int) string { return fmt.Sprint(kind, channels, settings, r.IntN(2)) }
		w := nn.Window{Kernel: size(1, 3), Stride: size(1, 2), Pad: size(0, 1)}
		layers := []func() node{
			func() node { return l.Conv(name("conv", w.Kernel.Y, w.Kernel.X), a, 3, w) },
			func() node { return l.Conv(name("same"), a, channels, nn.Square(3, 1, 1), nn.NoBias()) },
			func() node { return l.ConvTranspose(name("up", w.Kernel.Y, w.Kernel.X), a, 2, w) },
			func() node { return l.Linear(name("linear", a.Shape()[3]), a, 4) },
			func() node { return nn.LeakyReLU(l.BatchNorm(name("batch"), a, nn.Epsilon(0.1)), 0.2) },
			func() node { return l.GroupNorm(name("group"), a, 1, nn.Epsilon(0.1)) },
			func() node { return l.Dropout(a, 0.3) },
			func() node { return nn.Tanh(a) },
			func() node { return nn.LeakyReLU(nn.Add(a, b), 0.1) },
			func() node { return nn.Mul(nn.Sigmoid(a), b) },
			func() node { return nn.Add(a, nn.Reshape(nn.GlobalAvgPool(b), a.Shape()[0], -1, 1, 1)) },
			func() node { return nn.MaxPool(a, w) },
			func() node { return nn.AvgPool(a, w) },
			func() node { return nn.Upsample(a, size(1, 2)) },
			func() node { return nn.Concat(1+r.IntN(3), a, b) },
			func() node { return nn.Transpose(a, 0, 3, 1, 2) },
			func() node { return nn.Reshape(a, a.Shape()[0], -1, 1+r.IntN(3), 1+r.IntN(3)) },
			func() node { return nn.Slice(a, 2, r.IntN(2), a.Shape()[2]) },
		}
		// Layers that do not fit their inputs are refused, and drawn again.
		if next := layers[r.IntN(len(layers))](); nn.Err(next) == nil && next.Shape().TotalSize() < 1500 {
			nodes = append(nodes, next)
		}
	}
	return nodes
}

// RandomStep is the compiled gradient of a random network, with its input set.
type RandomStep struct {
	*nn.Program
	Model *nn.Model
	Loss  *nn.Node
}

// NewRandomStep compiles the network of a seed. Its loss uses every result.
func NewRandomStep(t *testing.T, d device.Device, seed uint64) RandomStep {
	g, model := gorgonia.NewGraph(), nn.NewModel(nn.Stream(seed))
	x, l := nn.Input(g, "x", 3, 2, 5, 4), model.Layers(nn.Training)
	loss := nn.Scalar(g, 0)
	for i, n := range RandomNetwork(seed, l, l.Conv("first", x, 3, nn.Square(1, 1, 0))) {
		loss = nn.Add(loss, nn.SquaredError(n, nn.Normal(g, nn.Stream(i), n.Shape()...)))
	}
	p, err := nn.Compile(d, model.Gradient(loss), loss)
	must(t, err)
	must(t, p.SetNormal(x, nn.Stream(seed), 0))
	return RandomStep{p, model, loss}
}

// CheckRandomNetworks compares a device's loss and gradient with those of the float64 reference, for so many seeds.
func CheckRandomNetworks(t *testing.T, d device.Device, seeds uint64) {
	results := func(d device.Device, seed uint64) []float32 {
		s, values := NewRandomStep(t, d, seed), make([]float32, 1)
		s.Run(0) // what a run leaves in shared memory must not matter
		s.Run(1)
		must(t, s.Read(values, s.Loss))
		for _, tensor := range s.Model.Tensors() {
			gradient, err := s.Model.GetGradient(tensor.Name)
			must(t, err)
			values = append(values, gradient...)
		}
		return values
	}
	for seed := range seeds {
		got, want := results(d, seed), results(new(plain.Backend[float64]), seed)
		var miss, size float64
		for i, w := range want[1:] {
			miss, size = math.Hypot(miss, float64(got[1+i]-w)), math.Hypot(size, float64(w))
		}
		if lossMiss := math.Abs(float64(got[0]/want[0]) - 1); !(miss <= tolerance*size && lossMiss <= tolerance) {
			t.Errorf("seed %d: the loss is off by %.2g, and the gradient by %.2g of its norm", seed, lossMiss, miss/size)
		}
	}
}
