package gan

import (
	"bytes"
	"cmp"
	"io"
	"slices"
	"strings"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/grid"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
	"github.com/acvi-project/acvi/training"
)

// Generator is a delivered generator: feasible weights, with batch-norm statistics that fit them, run in inference
// mode. The i-th image of a seed is the same however many are drawn.
type Generator struct {
	delivered *training.Delivered
	counts    classCounts
	clustered bool // the counts are of clusters, which are no classes of the data
}

var errNoGenerator = fault.Input("there is no generator; get one from Trainer.Generator or LoadGenerator")

// pixels derives a generator's images in [−1, 1], and the same in [0, 1] and rounded to 8 bits: a row an image, channels last.
func (s imageShape) pixels(output *nn.Node) []*nn.Node {
	images := batchAs(output, s.axes())
	rounded := nn.MapPrecisely("8 bits", func(x ...nn.Term) nn.Term {
		return x[0].Clamp(-1, 1).Shift(1).Scale(127.5).Shift(0.5).Floor().Div(nn.Number(255))
	}, images)
	return []*nn.Node{images, nn.Flatten(nn.Transpose(rounded, 0, 2, 3, 1))}
}

func (g *Generator) images() *nn.Node { return g.delivered.Derived[0] }
func (g *Generator) pixels() *nn.Node { return g.delivered.Derived[1] }

// GeneratorOf delivers the generator of a trainer of this Config's Problem: it projects the averaged weights, or the
// last, and fits batch-norm statistics to the result. It keeps its weights until the trainer delivers again.
func (c Config) GeneratorOf(t *training.Trainer) (*Generator, error) {
	if !strings.HasSuffix(t.Problem().Task, "gan") {
		return nil, fault.Input("the trainer is not of a GAN; make one from gan.Problem")
	}
	d, err := t.Deliver(generator)
	if err != nil {
		return nil, err
	}
	return &Generator{d, t.Problem().Constants[countsName], c.Clusters > 0}, nil
}

// LoadGenerator delivers the generator of a saved state, as its trainer would. It needs no data, and sets up neither
// the discriminator nor training. A nil device is the CPU. Close the generator after use.
func LoadGenerator(c Config, state State, on device.Device) (_ *Generator, err error) {
	g := game{config: c.withReleasedDefaults().Resolved(), shape: imageShape{state.Side, state.Channels}, counts: slices.Clone(state.Tensors[countsName])}
	if err := c.Validate(); err != nil {
		return nil, err
	}
	if err := g.counts.check(); err != nil {
		return nil, err
	}
	if g.chosen, err = c.networks(g.shape, len(g.counts)); err != nil {
		return nil, err
	}
	d, err := training.Load(g.problem(), state.general(), on)
	if err != nil {
		return nil, err
	}
	return &Generator{d, g.counts, c.Clusters > 0}, nil
}

// Close releases the CPU back end, if LoadGenerator made one.
func (g *Generator) Close() error {
	if g == nil || g.delivered == nil {
		return nil
	}
	return g.delivered.Close()
}

// Model returns the delivered weights and statistics, and the network that they are of.
func (g *Generator) Model() (*nn.Model, *models.Network) {
	if g == nil || g.delivered == nil {
		return nil, nil
	}
	return g.delivered.Model, g.delivered.Network
}

// maxClassRows is the most classes that a grid shows.
const maxClassRows = 100

// WriteGrid draws images, and encodes them as one PNG. Unless the request chooses a class, a conditional generator has
// a row for each, up to 100.
func (g *Generator) WriteGrid(w io.Writer, r Request) error {
	rows := 0
	if classes := g.Classes(); r.Labels == nil {
		rows = min(len(classes), maxClassRows)
		r.Labels = classes[:rows]
	}
	pixels, err := g.Draw(r)
	if err != nil {
		return err
	}
	return grid.Write(w, &data.Set{Side: g.images().Shape()[2], Channels: g.images().Shape()[1], Pixels: pixels}, rows)
}

// picture is a grid of samples on the fixed noise, ten across. It is square, or has a row for each class.
func (c Config) picture(t *training.Trainer) ([]byte, error) {
	const columns = 10
	g, err := c.GeneratorOf(t)
	if err != nil {
		return nil, err
	}
	var content bytes.Buffer
	err = g.WriteGrid(&content, Request{Count: columns * cmp.Or(min(len(g.Classes()), maxClassRows), columns), Seed: fixedNoise})
	return content.Bytes(), err
}
