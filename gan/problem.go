package gan

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/nn"
	"github.com/acvi-project/acvi/training"
)

// The players, in the order of their turns.
const (
	discriminator = iota
	generator
)

// loss rates a batch of logits against a target: 1 for real, and 0 for generated.
type loss func(logits, target *nn.Node) *nn.Node

// losses has each network's, by the values of Config.Loss. G's never saturates: it wants its images taken for real.
var losses = map[string]struct{ d, g loss }{
	"logistic":    {nn.Logistic, nn.Logistic},
	"hinge":       {nn.Hinge, nn.Wasserstein},
	"wasserstein": {nn.Wasserstein, nn.Wasserstein},
}

// Problem states a run on a set of images, for training.New and package run. The device finds any clusters; nil is the
// CPU. To score the run, add a Scoring.
func Problem(c Config, set *data.Set, on device.Device) (p training.Problem, err error) {
	if err := c.Validate(); err != nil {
		return p, err
	}
	if set.Len() == 0 {
		return p, fault.Input("there are no images to train on")
	}
	images := &data.Images{Set: set, Black: -1, White: 1, Origin: set}
	if c.Clusters > 0 {
		if images.Set, err = clustered(on, set, c.Clusters, nn.NewStream(c.Seed, "clusters")); err != nil {
			return p, err
		}
	}
	g := game{config: c.withReleasedDefaults().Resolved(), shape: imageShape{set.Side, set.Channels}}
	if g.chosen, err = c.networks(g.shape, len(images.Set.Classes)); err != nil {
		return p, err
	}
	if g.Generator.Classes() > 0 {
		if g.counts, err = countClasses(images.Set); err != nil {
			return p, err
		}
	}
	p = g.problem()
	p.Data, p.Losses, p.Picture, p.Metadata = images, g.losses, c.picture, g.metadata(set.Classes)
	p.Warnings = slices.Concat(g.notes, g.warnings(c))
	p.Recipe, err = json.Marshal(g.config)
	return p, err
}

// game is a run's resolved settings and its networks.
type game struct {
	config Config
	chosen
	shape  imageShape
	counts classCounts
}

// problem is as much of the Problem as needs no data.
func (g game) problem() training.Problem {
	c := g.config
	start := func(name string) *nn.Model {
		if c.Init != "normal" {
			return nil
		}
		return nn.NewNormalModel(nn.NewStream(c.Seed, "start "+name), c.InitDeviation)
	}
	batches := (c.FitSamples + training.DeliveredBatch - 1) / training.DeliveredBatch
	p := training.Problem{Task: "gan", Settings: c.settings(), FreshNoise: !c.SharedPass, Players: []training.Player{
		discriminator: {
			Name: "D", Title: "discriminator", Network: g.Discriminator, Model: start("D"), Constraints: c.Discriminator,
			Rate: c.RateD, Turns: c.DSteps, Input: "images", CalibrationBatches: batches + batches%2, Calibrate: g.calibrateDiscriminator,
		},
		generator: {
			Name: "G", Title: "generator", Network: g.Generator, Model: start("G"), Constraints: c.Generator,
			Rate: c.RateG, Average: c.Average, CalibrationBatches: batches, Calibrate: g.calibrateGenerator, Derive: g.shape.pixels,
		},
	}}
	if c.Networks != (Networks{}) {
		p.Task = "custom-gan" // which no command can rebuild from its settings
	}
	if g.counts != nil {
		p.Constants = map[string][]float32{countsName: g.counts}
	}
	return p
}

// losses returns D's and G's. G is asked for the classes of the real images.
func (g game) losses(b *training.Batch) []*nn.Node {
	changes, _ := parseChanges(g.config.Augment) // it has been validated
	var labels *nn.Node
	if g.counts != nil {
		labels = b.Input("labels")
	}
	fake := batchAs(g.Generator.ForwardGiven(b.Layers(generator), b.Noise(g.Generator.InputShape()...), labels), g.shape.axes())
	b.Share(fake)
	// discriminate gives D's logits, a row an image, for some batches. Each has its own batch-norm statistics.
	discriminate := func(images, labels *nn.Node, batches int, forWhom string) *nn.Node {
		images = batchAs(augment(images, changes, nn.NewStream(g.config.Seed, "augment "+forWhom)), g.Discriminator.InputShape())
		logits := g.Discriminator.ForwardGiven(b.Layers(discriminator).InParts(batches), images, labels)
		return nn.Reshape(logits, batches*b.Size, g.Discriminator.OutputLen())
	}
	loss, isReal, isFake := losses[g.config.Loss], nn.Scalar(b.Graph, 1), nn.Scalar(b.Graph, 0)
	both := discriminate(nn.Concat(0, b.Input("images"), fake), nn.Concat(0, labels, labels), 2, "D") // one pass serves both
	return []*nn.Node{
		discriminator: nn.Add(loss.d(nn.Slice(both, 0, 0, b.Size), isReal), loss.d(nn.Slice(both, 0, b.Size, 2*b.Size), isFake)),
		generator:     loss.g(discriminate(fake, labels, 1, "G"), isReal),
	}
}

// calibrateGenerator loads the noise that G's statistics are fitted to, which is the same at every step of a run.
func (g game) calibrateGenerator(_ *training.Trainer, d *training.Delivered, p *nn.Program, k int) error {
	return g.counts.inputs(nn.NewStream(g.config.Seed, "fit noise")).load(d, p, k)
}

// calibrateDiscriminator loads real batches and the delivered generator's in turn, as D sees them in training.
func (g game) calibrateDiscriminator(t *training.Trainer, d *training.Delivered, p *nn.Program, k int) error {
	if k%2 == 0 {
		return d.Feed(p, t.Problem().Data, nn.NewStream(g.config.Seed, "fit order"), k/2)
	}
	gen, err := g.config.GeneratorOf(t)
	if err != nil {
		return err
	}
	from := g.counts.inputs(nn.NewStream(g.config.Seed, "fit noise D"))
	input, noInput := p.Buffer(d.Input)
	images, noImages := gen.delivered.Program.Buffer(gen.images())
	if err := cmp.Or(noInput, noImages); err != nil {
		return err
	}
	if err := gen.run(from, k/2); err != nil {
		return err
	}
	if err := p.Copy(input, images); err != nil {
		return err
	}
	return from.loadLabels(d, p, k/2)
}

// metadata describes the networks in an export.
func (g game) metadata(classes []string) map[string]string {
	c, metadata := g.config, map[string]string{}
	if c.Networks.Generator == nil && c.GeneratorModel == "" || c.Networks.Discriminator == nil && c.DiscriminatorModel == "" {
		metadata["arch"], metadata["width"] = c.Arch, strconv.Itoa(c.Width)
	}
	if g.counts != nil {
		metadata["images_by_class"] = strings.Trim(fmt.Sprintf("%.0f", g.counts), "[]")
	}
	if g.counts != nil && c.Clusters == 0 {
		names, _ := json.Marshal(classes) // text always encodes
		metadata["classes"] = string(names)
	}
	return metadata
}

// warnings says where the run is not what its settings, as given, may have meant.
func (g game) warnings(given Config) (warnings []string) {
	if given.RandomRows != g.config.RandomRows {
		warnings = append(warnings, fmt.Sprintf("the presets' %d random rows are left out, as they cannot share a layer with a sparse or spectral set; "+
			"set RandomRows to 0 to say so yourself", presetRows))
	}
	switch set := given.Discriminator; {
	case given.Loss != "wasserstein":
	case len(set.Spectral)+len(set.Boxes)+len(set.L1)+len(set.L2) == 0:
		warnings = append(warnings, "the Wasserstein loss grows without limit unless the discriminator's weights are bounded; "+
			"add --discriminator '{spectral: [{radius: 1}]}', or a box")
	case len(g.Discriminator.Norms()) > 0:
		warnings = append(warnings, "the discriminator's batch norm undoes bounds on its weights, so the Wasserstein loss is no distance; "+
			"--arch resnet has none")
	}
	return warnings
}
