package fit

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/training"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
)

const (
	deliveryBatch     = 100 // of fitting statistics, and of evaluating
	statisticsBatches = 20
)

var errNoClassifier = fault.Input("there is no classifier; check the error of Trainer.Classifier")

// Classifier is a delivered classifier: feasible weights, with any batch-norm statistics fitted to them, run in
// inference mode.
type Classifier struct {
	device        device.Device
	net           *models.Network
	model         *nn.Model
	input, logits *nn.Node
	fitter        *nn.Fitter
	infer         *nn.Program
}

func newClassifier(on device.Device, net *models.Network) (c *Classifier, err error) {
	c = &Classifier{device: on, net: net, model: nn.NewModel(0), input: net.NewInput(gorgonia.NewGraph(), "images", deliveryBatch)}
	if c.fitter, err = c.model.Fitter(on, net.Forward(c.model.Layers(nn.Fitting), c.input), statisticsBatches); err != nil {
		return nil, err
	}
	c.logits = net.Forward(c.model.Layers(nn.Inference), c.input)
	c.infer, err = nn.Compile(on, c.logits)
	return c, err
}

// Classifier delivers the classifier as it stands, by projecting the weights. Each call returns the same object, which
// keeps its weights until the next call or Export.
func (t *Trainer) Classifier() (*Classifier, error) {
	if err := t.Wait(); err != nil {
		return nil, err
	}
	c, order := t.classifier, nn.NewStream(t.config.Seed, "fit order")
	if t.delivered {
		return c, nil
	}
	err := t.solver.Deliver(c.model)
	if err == nil {
		err = c.fitter.Fit(func(p *nn.Program, k int) error { return p.SetBatch(c.input, nil, t.images, order, k) })
	}
	if err == nil {
		err = c.infer.SetBatch(c.input, nil, t.images, order, 0)
	}
	if err == nil {
		err = training.CheckOutputs(c.infer, c.logits)
	}
	if err != nil {
		return nil, training.Explain(err)
	}
	t.delivered = true
	return c, nil
}

// Model returns the delivered weights and statistics, and the network that they are of.
func (c *Classifier) Model() (*nn.Model, *models.Network) {
	if c == nil {
		return nil, nil
	}
	return c.model, c.net
}

// Lipschitz returns an upper bound on the Lipschitz constant from pixels in [0, 1] to logits; see nn.Lipschitz.
func (c *Classifier) Lipschitz() (float64, error) {
	if c == nil || c.infer == nil {
		return 0, errNoClassifier
	}
	return nn.Lipschitz(c.device, c.input, c.logits)
}

// Margins has, for each image, the logit of its label less the largest other logit. It is positive if the image is read
// correctly. Of equal logits the first wins, as in argmax, by the least margin that there is.
type Margins []float64

// Margins classifies labelled images.
func (c *Classifier) Margins(set *data.Set) (Margins, error) {
	if c == nil || c.infer == nil {
		return nil, errNoClassifier
	}
	if err := checkLabelled(set); err != nil {
		return nil, err
	}
	if err := checkFits(c.net, set); err != nil {
		return nil, err
	}
	classes, images := len(set.Classes), &nn.Images{Pixels: set.Pixels}
	margins, logits := make(Margins, 0, set.Len()), make([]float32, deliveryBatch*classes)
	for len(margins) < set.Len() {
		count, err := c.infer.SetImages(c.input, images, len(margins))
		c.infer.Run(0)
		if err = cmp.Or(err, c.infer.Read(logits, c.logits)); err != nil {
			return nil, training.Explain(err)
		}
		for row := range slices.Chunk(logits[:count*classes], classes) {
			if slices.ContainsFunc(row, func(v float32) bool { return v-v != 0 }) {
				return nil, fmt.Errorf("%w: the delivered network gives the logits %.3v for image %d of %q", ErrDiverged, row[:min(classes, 10)], len(margins), set.Name)
			}
			margins = append(margins, marginOf(row, set.Labels[len(margins)]))
		}
	}
	return margins, nil
}

func marginOf(logits []float32, label int) float64 {
	own, wins := float64(logits[label]), slices.Index(logits, slices.Max(logits)) == label
	logits[label] = -math.MaxFloat32
	margin := own - float64(slices.Max(logits))
	if wins {
		return max(margin, math.SmallestNonzeroFloat64)
	}
	return margin
}

// Accuracy is the share of the images that are read correctly.
func (m Margins) Accuracy() float64 { return m.Certified(0, 0) }

// Certified is the share of the images that are read correctly, and stay so under every change of L2 norm at most
// radius, given a bound L on the Lipschitz constant. Such a change δ moves the difference of two logits by
//
//	|(eᵢ − eⱼ)·(f(x + δ) − f(x))| ≤ √2·L·‖δ‖,
//
// so a margin above √2·L·radius is enough (Tsuzuku, Sato and Sugiyama, 2018).
func (m Margins) Certified(lipschitz, radius float64) float64 {
	count := 0
	for _, margin := range m {
		if margin > max(math.Sqrt2*lipschitz*radius, 0) {
			count++
		}
	}
	return float64(count) / float64(max(len(m), 1))
}
