package gan

import (
	"cmp"
	"math"
	"slices"

	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/eval"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/nn"
	"github.com/acvi-project/acvi/training"
)

// MaxSamples is the most images that one call draws.
const MaxSamples = 1_000_000

// maxSampleBytes is the most pixels that it returns.
const maxSampleBytes = 4 << 30

// Request says which images to draw.
type Request struct {
	// Count and Seed choose the first images of a seed's noise.
	Count int
	Seed  uint64
	// Noise, if it is not nil, takes their place: the generator's input for each image, one after another.
	Noise []float32
	// Labels has the class of each image, for a conditional generator. It is repeated if it is too short, so one label
	// serves for all. Without any, they are those of Generator.Labels.
	Labels []int
}

// inputs is an endless run of the generator's noise and labels.
type inputs struct {
	stream  nn.Stream
	noise   []float32 // if it is not nil, this and then zeros take the stream's place
	classOf func(i int) int
}

func (c classCounts) inputs(noise nn.Stream) inputs { return inputs{stream: noise, classOf: c.classOf} }

func (g *Generator) seeded(seed uint64) inputs { return g.counts.inputs(nn.NewStream(seed, "sample")) }

const deliveryBatch = training.DeliveredBatch

// load gives a program of the delivered generator the k-th batch.
func (from inputs) load(d *training.Delivered, p *nn.Program, k int) error {
	if err := from.loadLabels(d, p, k); err != nil {
		return err
	}
	length := deliveryBatch * d.Network.InputLen()
	if from.noise == nil {
		return p.SetNormal(d.Input, from.stream, uint64(k)*uint64(length))
	}
	batch := make([]float32, length)
	copy(batch, from.noise[k*length:])
	return p.Set(d.Input, batch)
}

// loadLabels gives it the classes alone, if it reads any. The fitting of a projection discriminator does not, as the
// class comes in after its last batch norm.
func (from inputs) loadLabels(d *training.Delivered, p *nn.Program, k int) error {
	if _, unread := p.Buffer(d.Labels); unread != nil {
		return nil
	}
	var labels [deliveryBatch]float32
	for i := range labels {
		labels[i] = float32(from.classOf(k*deliveryBatch + i))
	}
	return p.Set(d.Labels, labels[:])
}

// run computes the k-th batch of images.
func (g *Generator) run(from inputs, k int) error {
	err := from.load(g.delivered, g.delivered.Program, k)
	g.delivered.Program.Run(k)
	return err
}

// draw fills dst with a seed's pixels, from the image first on.
func (g *Generator) draw(dst device.Buffer, seed uint64, first int) error {
	pixels, err := g.delivered.Program.Buffer(g.pixels())
	size := g.delivered.Network.OutputLen()
	for done, count := 0, dst.Len()/size; err == nil && done < count; {
		k, skip := (first+done)/deliveryBatch, (first+done)%deliveryBatch
		n := min(deliveryBatch-skip, count-done)
		if err = g.run(g.seeded(seed), k); err == nil {
			err = g.delivered.Program.Copy(dst.Slice(done*size, (done+n)*size), pixels.Slice(skip*size, (skip+n)*size))
		}
		done += n
	}
	return err
}

func (g *Generator) canDraw(n int) error {
	if g == nil || g.delivered == nil {
		return errNoGenerator
	}
	if most := int(min(MaxSamples, maxSampleBytes/int64(g.delivered.Network.OutputLen()))); n < 1 || n > most {
		return fault.Input("the number of samples is %d, but must be from 1 to %d", n, most)
	}
	return nil
}

// accept checks a request, and returns its inputs and their number.
func (g *Generator) accept(r Request) (from inputs, n int, err error) {
	if err := g.canDraw(1); err != nil {
		return from, 0, err
	}
	from, n = g.seeded(r.Seed), r.Count
	if latent := g.delivered.Network.InputLen(); r.Noise != nil {
		if from.noise, n = r.Noise, len(r.Noise)/latent; len(r.Noise)%latent != 0 {
			return from, 0, fault.Input("the noise has %d numbers, and the generator reads %d for each image", len(r.Noise), latent)
		}
		if i := slices.IndexFunc(r.Noise, func(v float32) bool { return v-v != 0 }); i >= 0 {
			return from, 0, fault.Input("row %d of the noise holds %v; give finite numbers", i/latent, r.Noise[i])
		}
	}
	for _, class := range r.Labels {
		if len(g.counts) == 0 {
			return from, 0, fault.Input("the generator is not conditional, so it cannot draw a chosen class; train one with --conditional")
		} else if class < 0 || class >= len(g.counts) || g.counts[class] == 0 {
			return from, 0, fault.Input("the generator was trained on no image of class %d; of its %d, it knows those that had images", class, len(g.counts))
		}
	}
	if len(r.Labels) > 0 {
		from.classOf = func(i int) int { return r.Labels[i%len(r.Labels)] }
	}
	return from, n, g.canDraw(n)
}

// Sample returns the first n images of a seed, of shape (n, side, side, channels).
func (g *Generator) Sample(n int, seed uint64) ([]uint8, error) {
	return g.Draw(Request{Count: n, Seed: seed})
}

// Draw is Sample for chosen noise or classes.
func (g *Generator) Draw(r Request) ([]uint8, error) {
	from, n, err := g.accept(r)
	if err != nil {
		return nil, err
	}
	defer g.delivered.Program.Rest()
	size := g.delivered.Network.OutputLen()
	pixels, batch := make([]uint8, 0, n*size), make([]float32, deliveryBatch*size)
	for first := 0; first < n; first += deliveryBatch {
		if err := g.run(from, first/deliveryBatch); err != nil {
			return nil, err
		}
		if err := g.delivered.Program.Read(batch, g.pixels()); err != nil {
			return nil, err
		}
		for _, v := range batch[:min(deliveryBatch, n-first)*size] {
			pixels = append(pixels, uint8(math.Round(float64(v)*255)))
		}
	}
	return pixels, nil
}

// Embed classifies the images that Sample would return. If the classifier is on the generator's device, they never
// come to the host.
func (g *Generator) Embed(classifier *eval.Runner, n int, seed uint64) (eval.Embedding, error) {
	if err := g.canDraw(n); err != nil {
		return eval.Embedding{}, err
	}
	if classifier.Device() != g.delivered.Model.Device() {
		pixels, err := g.Sample(n, seed)
		if err != nil {
			return eval.Embedding{}, err
		}
		return classifier.EmbedImages(pixels, g.delivered.Network.OutputLen())
	}
	defer g.delivered.Program.Rest()
	var drawing error
	e, err := classifier.EmbedFrom(n, g.delivered.Network.OutputLen(), func(dst device.Buffer, first int) {
		if drawing == nil {
			drawing = g.draw(dst, seed, first)
		}
	})
	return e, cmp.Or(drawing, err)
}
