package eval

import (
	"errors"
	"fmt"
	"slices"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/nn"
)

// A Runner computes with one batch size, so its results do not depend on the count. For large networks it is as many
// inputs as have batchPixels values: 10 for Inception.
const (
	perceptronBatch = 200
	batchPixels     = 10 * 3 * 299 * 299
)

// maxEmbedded is the most images in one embedding; each takes over 1 kB.
const maxEmbedded = 10_000_000

// Runner is a classifier loaded on a device. One goroutine at a time may use it.
type Runner struct {
	// Progress, if set, is told the number of images in each batch that is done.
	Progress func(images int)

	classifier *Classifier
	device     device.Device
	ownsDevice bool

	batch                    int
	forward                  *nn.Program
	images, features, logits *nn.Node
}

var errNoClassifier = fault.Input("there is no classifier; load or train one, and put it on a device with On")

// On loads the classifier on a device, or on all cores of the CPU for nil. Close the runner after use.
func (c *Classifier) On(on device.Device) (*Runner, error) {
	if c == nil || c.net == nil {
		return nil, errNoClassifier
	}
	r := &Runner{classifier: c, device: on, ownsDevice: on == nil}
	if r.ownsDevice {
		r.device = device.CPU(0)
	}
	r.batch = perceptronBatch
	if !c.IsPerceptron() {
		r.batch = min(max(batchPixels/c.net.InputLen(), 1), perceptronBatch)
	}
	r.images, r.features, r.logits = c.build(nn.NewModel(0), r.batch)
	var err error
	r.forward, err = nn.Compile(r.device, r.features, r.logits)
	if err != nil {
		return nil, errors.Join(err, r.Close())
	}
	return r, nil
}

// Close releases the CPU back end, if On made one.
func (r *Runner) Close() error {
	if r != nil && r.ownsDevice {
		return r.device.Close()
	}
	return nil
}

// Device returns where the classifier runs.
func (r *Runner) Device() device.Device {
	if r == nil {
		return nil
	}
	return r.device
}

// Embed returns the features and logits of uint8 images. It is an Embedder.
func (r *Runner) Embed(pixels []uint8) (Embedding, error) {
	if r.Device() == nil {
		return Embedding{}, errNoClassifier
	}
	return r.EmbedImages(pixels, r.classifier.ImageSize())
}

// EmbedImages is Embed for images of size values each, which it checks against the classifier's.
func (r *Runner) EmbedImages(pixels []uint8, size int) (Embedding, error) {
	if r.Device() != nil && size > 0 && len(pixels)%size != 0 {
		return Embedding{}, r.wrongSize(fmt.Sprintf("%d values are not a whole number of them", len(pixels)))
	}
	images := &nn.Images{Pixels: pixels}
	return r.embed(len(pixels)/max(size, 1), size, func(first int) error {
		_, err := r.forward.SetImages(r.images, images, first)
		return err
	})
}

// EmbedFrom is Embed for count images of size values each that are made on the device: fill writes as many as dst
// holds, from the image first on, with pixels in [0, 1]. An nn.Program's Copy can write them.
func (r *Runner) EmbedFrom(count, size int, fill func(dst device.Buffer, first int)) (Embedding, error) {
	if fill == nil || count < 0 || count > maxEmbedded {
		return Embedding{}, fault.Input("EmbedFrom needs a function that makes the images, and a count from 0 to %d", maxEmbedded)
	}
	return r.embed(count, size, func(first int) error {
		input, err := r.forward.Buffer(r.images)
		if err == nil {
			fill(input.Slice(0, min(r.batch, count-first)*size), first)
		}
		return err
	})
}

// embed runs count images; load puts those from first on into the input.
func (r *Runner) embed(count, size int, load func(first int) error) (Embedding, error) {
	if r.Device() == nil {
		return Embedding{}, errNoClassifier
	}
	if size != r.classifier.ImageSize() {
		return Embedding{}, r.wrongSize(fmt.Sprintf("these have %d", size))
	}
	e := Embedding{Classifier: r.classifier.hash, Dim: r.features.Shape()[1], Classes: r.classifier.Classes(), Splits: r.classifier.splits}
	// The last batch is read whole, and then cut.
	padded := (count + r.batch - 1) / r.batch * r.batch
	e.Features, e.Logits = make([]float32, padded*e.Dim), make([]float32, padded*e.Classes)
	for first := 0; first < count; first += r.batch {
		if err := load(first); err != nil {
			return Embedding{}, err
		}
		r.forward.Run(0)
		err := r.forward.Read(e.Features[first*e.Dim:][:r.batch*e.Dim], r.features)
		if err == nil && e.Classes > 0 {
			err = r.forward.Read(e.Logits[first*e.Classes:][:r.batch*e.Classes], r.logits)
		}
		if err != nil {
			return Embedding{}, err
		}
		if r.Progress != nil {
			r.Progress(min(r.batch, count-first))
		}
	}
	e.Features, e.Logits = e.Features[:count*e.Dim], e.Logits[:count*e.Classes]
	return e, nil
}

func (r *Runner) wrongSize(detail string) error {
	return fault.Input("classifier %s reads images of %d values, but %s; use a classifier trained on images of this shape",
		r.classifier.hash, r.classifier.ImageSize(), detail)
}

// Accuracy returns the share of a labelled set that the classifier gets right.
func (r *Runner) Accuracy(set *data.Set) (float64, error) {
	if r.Device() == nil || set == nil {
		return 0, fault.Input("accuracy needs a classifier and a set of images")
	}
	if r.classifier.headless {
		return 0, fault.Input("classifier %s gives only features, so it has no accuracy", r.classifier.hash)
	}
	if set.Len() == 0 || len(set.Labels) != set.Len() {
		return 0, fault.Input("accuracy needs a label for each image, but there are %d for %d", len(set.Labels), set.Len())
	}
	if set.ImageSize() != r.classifier.ImageSize() {
		return 0, r.wrongSize(fmt.Sprintf("these have %d", set.ImageSize()))
	}
	return Accuracy(r.forward, r.images, r.logits, set)
}

// Accuracy returns the share of a labelled set that a network reads correctly. The program computes logits, of shape
// (batch, classes), from the input images, which it gives pixels in [0, 1].
func Accuracy(p *nn.Program, images, logits *nn.Node, set *data.Set) (float64, error) {
	if set.Len() == 0 || len(set.Labels) != set.Len() {
		return 0, fault.Input("accuracy needs images with a label each; pass a labelled set, such as a set's HeldOut")
	}
	if _, err := p.Buffer(logits); err != nil {
		return 0, err
	}
	if _, err := p.Buffer(images); err != nil {
		return 0, err
	}
	if logits.Dims() != 2 || images.Dims() < 2 || logits.Shape()[0] != images.Shape()[0] {
		return 0, fault.Input("the logits have the shape %v for images of shape %v, and must have (batch, classes)", logits.Shape(), images.Shape())
	}
	source, classes := &nn.Images{Pixels: set.Pixels, Labels: set.Labels}, logits.Shape()[1]
	rows, right := make([]float32, logits.Shape().TotalSize()), 0
	for first := 0; first < set.Len(); first += logits.Shape()[0] {
		count, err := p.SetImages(images, source, first)
		if err != nil {
			return 0, err
		}
		p.Run(0)
		if err := p.Read(rows, logits); err != nil {
			return 0, err
		}
		for i, label := range set.Labels[first:][:count] {
			if row := rows[i*classes:][:classes]; label >= 0 && slices.Index(row, slices.Max(row)) == label {
				right++
			}
		}
	}
	return float64(right) / float64(set.Len()), nil
}
