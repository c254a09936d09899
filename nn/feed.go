package nn

import (
	"cmp"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/graph"
)

func (p *Program) input(n *Node) (*port, error) {
	to, err := p.port(n)
	if err == nil && !to.isInput {
		err = fault.Input("the node %s is an output; only inputs can be set", n.Name())
	}
	return to, err
}

// nonLabelInput is input, for values that the host does not check.
func (p *Program) nonLabelInput(n *Node) (*port, error) {
	to, err := p.input(n)
	if err == nil && to.classes != nil {
		err = fault.Input("input %q holds labels, which are neither noise nor pixels; fill it with Set, or as the labels of SetBatch", n.Name())
	}
	return to, err
}

// Set fills an input with values, row by row. They stay until they are set again. A label of [CrossEntropy] or of an
// embedding that is out of range is an error.
func (p *Program) Set(input *Node, values []float32) error {
	to, err := p.input(input)
	if err != nil {
		return err
	}
	if len(values) != to.buffer.Len() {
		return fault.Input("input %q has the shape %s, which %d values do not fill", input.Name(), graph.Text(to.shape), len(values))
	}
	if err := to.classes.check(values, input); err != nil {
		return err
	}
	if !to.isRowByRow() {
		stored := p.staged(len(values))
		eachPlace(to.shape, graph.NodeOrder(4), func(k, place int) { stored[place] = values[k] })
		values = stored
	}
	p.device.Write(to.buffer, values)
	return nil
}

// SetNormal fills an input with the normal numbers of a stream, from the index first on. They are made on the device.
func (p *Program) SetNormal(input *Node, stream Stream, first uint64) error {
	to, err := p.nonLabelInput(input)
	if err == nil {
		p.device.Normal(to.buffer, stream, first)
	}
	return err
}

// Images is a data set for inputs of shape (batch, channels, height, width), or (batch, values). Its fields must not
// change once it is in use: a GPU gets a copy of the pixels then.
type Images struct {
	Pixels []uint8 // [image][y][x][channel], as in package data
	Labels []int   // one for each image, or none
	// Black and White are the values that the pixels 0 and 255 become. Both 0 means 0 and 1.
	Black, White float64

	device engine.Backend
	held   engine.Images
}

// fit returns the input for a batch of the images, with the batch size and the number of images.
func (s *Images) fit(p *Program, input *Node) (to *port, batch, count int, err error) {
	if to, err = p.nonLabelInput(input); err != nil {
		return nil, 0, 0, err
	}
	if len(to.shape) != 2 && len(to.shape) != 4 {
		return nil, 0, 0, fault.Input("input %q has the shape %s; images need (batch, channels, height, width) or (batch, values)",
			input.Name(), graph.Text(to.shape))
	}
	size := graph.Size(to.shape[1:])
	if s == nil || len(s.Pixels) == 0 {
		return nil, 0, 0, fault.Input("there are no images for input %q", input.Name())
	}
	if count = len(s.Pixels) / size; len(s.Pixels) != count*size || len(s.Labels) != 0 && len(s.Labels) != count {
		return nil, 0, 0, fault.Input("%d pixels with %d labels are not images for input %q of shape %s",
			len(s.Pixels), len(s.Labels), input.Name(), graph.Text(to.shape))
	}
	return to, to.shape[0], count, nil
}

// span is the distance from black to white.
func (s *Images) span() float64 {
	if s.Black == 0 {
		return cmp.Or(s.White, 1)
	}
	return s.White - s.Black
}

// SetBatch fills an input with the k-th batch, from 0, of an endless run of passes over the images, each shuffled by the
// stream. The input for their labels may be nil.
func (p *Program) SetBatch(images, labels *Node, from *Images, order Stream, k int) error {
	to, batch, count, err := from.fit(p, images)
	if err != nil {
		return err
	}
	first := uint64(k) * uint64(batch)
	if labels != nil {
		if len(from.Labels) == 0 {
			return fault.Input("the images have no labels for input %q", labels.Name())
		}
		values := p.staged(batch)
		for i := range values {
			values[i] = float32(from.Labels[order.Order(first+uint64(i), uint64(count))])
		}
		if err := p.Set(labels, values); err != nil {
			return err
		}
	}
	if from.device == p.device {
		if held, _ := from.held.Dims(); held != count {
			from.device = nil
		}
	}
	if from.device != p.device {
		from.device, from.held = p.device, p.device.Images(from.Pixels, len(from.Pixels)/count)
	}
	p.device.Batch(to.buffer, from.held, order, first, from.span()/255, from.Black)
	return nil
}

// SetImages fills an input with the images in their own order, from the one numbered first on, and returns how many
// there were. If they do not fill the batch, the rest of the input stays as it was.
func (p *Program) SetImages(images *Node, from *Images, first int) (int, error) {
	to, batch, count, err := from.fit(p, images)
	if err != nil {
		return 0, err
	}
	if first < 0 || first >= count {
		return 0, fault.Input("there is no image %d among %d", first, count)
	}
	var levels [256]float32
	for pixel := range levels {
		levels[pixel] = float32(from.Black + float64(pixel)*from.span()/255)
	}
	n, size := min(batch, count-first), len(from.Pixels)/count
	values := p.staged(n * size)
	for i, pixel := range from.Pixels[first*size:][:n*size] {
		values[i] = levels[pixel]
	}
	p.device.Write(to.buffer.Slice(0, n*size), values)
	return n, nil
}
