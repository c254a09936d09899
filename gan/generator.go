package gan

import (
	"cmp"
	"slices"
	"strings"

	"github.com/acvi-project/acvi/checkpoints"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/training"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
	"github.com/acvi-project/acvi/optim"
)

// Generator is a delivered generator: feasible weights, with batch-norm statistics that fit them, run in inference
// mode. The i-th image of a seed is the same however many are drawn.
type Generator struct {
	*delivery
	device  device.Device
	release func() error
	fitting nn.Stream // the noise that the statistics are fitted to, the same at every step of a run
	census  census
	// clustered says that the census is of clusters, which are no classes of the data.
	clustered bool

	infer  *nn.Program // from the delivery's input
	images *nn.Node    // in [−1, 1]
	pixels *nn.Node    // the same in [0, 1] and rounded to 8 bits, a row an image, channels last
}

var errNoGenerator = fault.Input("there is no generator; get one from Trainer.Generator or LoadGenerator")

func newGenerator(d device.Device, c Config, net *models.Network, shape imageShape, counts census) (*Generator, error) {
	delivered, err := newDelivery(d, net, net.InputShape(), fitBatches(c))
	if err != nil {
		return nil, err
	}
	g := &Generator{delivery: delivered, device: d, fitting: nn.NewStream(c.Seed, "fit noise"), census: counts, clustered: c.Clusters > 0}
	g.images = batchAs(g.forward(nn.Inference), shape.axes())
	rounded := nn.MapPrecisely("8 bits", func(x ...nn.Term) nn.Term {
		return x[0].Clamp(-1, 1).Shift(1).Scale(127.5).Shift(0.5).Floor().Div(nn.Number(255))
	}, g.images)
	g.pixels = nn.Flatten(nn.Transpose(rounded, 0, 2, 3, 1))
	g.infer, err = nn.Compile(d, g.images, g.pixels)
	return g, err
}

// LoadGenerator delivers the generator of a saved state, as its trainer would. It needs no data, and sets up neither
// the discriminator nor training. A nil device is the CPU. Close the generator after use.
func LoadGenerator(c Config, state State, on device.Device) (*Generator, error) {
	if err := cmp.Or(c.Validate(), census(state.Tensors[censusName]).check()); err != nil {
		return nil, err
	}
	on, release := training.OrCPU(on)
	g, err := loadGenerator(c, state, on)
	if err != nil {
		_ = release() // the first error says more
		return nil, err
	}
	g.release = release
	return g, nil
}

func loadGenerator(c Config, state State, d device.Device) (*Generator, error) {
	shape, counts := imageShape{state.Side, state.Channels}, slices.Clone(state.Tensors[censusName])
	nets, err := c.networks(shape, len(counts))
	if err != nil {
		return nil, err
	}
	g, err := newGenerator(d, c, nets.Generator, shape, counts)
	if err != nil {
		return nil, err
	}
	// Plain projected descent keeps no state, so this solver only projects the saved vector.
	settings := optim.Settings{Plain: true}
	if err := c.constrain(generatorRole, &settings); err != nil {
		return nil, err
	}
	g.forward(nn.Training) // declares the buffers that training updates
	projector := optim.New(optim.GDA{}, settings)
	if err := projector.Init(g.model.Parameters()); err != nil {
		return nil, generatorRole.blame("constraints", err)
	}
	// Buffers that a state lacks are recovered from the weights that were trained, which it need not have either.
	x := state.Tensors["G.x"]
	if x == nil {
		x = state.Tensors[deliveredName(c)]
	}
	saved := checkpoints.Snapshot{
		Method: optim.GDA{}.Name(), Constraints: state.Constraints[generatorRole.tag],
		Vectors: map[string][]float32{"x": x},
	}
	for name, values := range state.Tensors {
		if strings.HasPrefix(name, "G.buffer/") {
			saved.Vectors[strings.TrimPrefix(name, "G.")] = values
		}
	}
	if err := projector.Resume(g.model, saved); err != nil {
		return nil, generatorRole.blame("saved state", err)
	}
	if err := g.model.SetWeights(state.Tensors[deliveredName(c)]); err != nil {
		return nil, generatorRole.blame("saved state", err)
	}
	return g, g.takeFrom(projector)
}

// Close releases the CPU back end, if LoadGenerator made one.
func (g *Generator) Close() error {
	if g == nil || g.release == nil {
		return nil
	}
	return g.release()
}

// Model returns the delivered weights and statistics, and the network that they are of.
func (g *Generator) Model() (*nn.Model, *models.Network) {
	if g == nil || g.delivery == nil {
		return nil, nil
	}
	return g.model, g.net
}

func (g *Generator) takeFrom(solver *optim.Solver) error {
	load := func(p *nn.Program, k int) error { return g.load(p, g.stream(g.fitting), k) }
	if err := g.receive(solver, load); err != nil {
		return err
	}
	if err := load(g.infer, 0); err != nil {
		return err
	}
	return training.CheckOutputs(g.infer, g.images)
}
