package gan

import (
	"cmp"
	"slices"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/layout"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
)

// Networks are networks of your own, from models.New or models.NewConditional. Where one is nil, the built-in network of
// Config.Arch is used. If one is conditional, the run is.
type Networks struct {
	// Generator maps standard normal noise of any shape to an image in [−1, 1], which may be flattened, or have
	// its channels last.
	Generator *models.Network
	// Discriminator maps such an image to a logit, or to several, as for patches, whose losses are averaged.
	Discriminator *models.Network
}

// imageShape is that of one square image.
type imageShape struct{ side, channels int }

func (s imageShape) axes() []int { return []int{s.channels, s.side, s.side} }

// or takes what is 0 from another shape.
func (s imageShape) or(other imageShape) imageShape {
	return imageShape{cmp.Or(s.side, other.side), cmp.Or(s.channels, other.channels)}
}

// batchAs gives each example of a batch another shape.
func batchAs(x *nn.Node, shape []int) *nn.Node { return nn.Reshape(x, append([]int{-1}, shape...)...) }

// imagesOf finds the images that a network's input or output holds.
func imagesOf(r role, held layout.Layout) (imageShape, error) {
	if !held.IsSquare() {
		return imageShape{}, fault.Input("the %s's images have the shape %v; they must be %s", r, held.Shape, layout.SquareLayouts)
	}
	return imageShape{held.Height, held.Channels}, nil
}

// adapt finds the images of the user's networks, and makes those draw and read ours.
func (own *chosen) adapt() (err error) {
	if g := own.Generator; g != nil {
		held := layout.Of(g.OutputShape())
		if own.drawn, err = imagesOf(generatorRole, held); err != nil {
			return err
		}
		if !held.IsPlain() {
			own.Generator = models.NewConditional(g.InputShape(), g.Classes(), func(l nn.Layers, noise, labels *nn.Node) *nn.Node {
				return held.Images(g.ForwardGiven(l, noise, labels))
			})
		}
	}
	d, held := own.Discriminator, own.input
	if held == nil && d == nil {
		return nil
	} else if held == nil {
		held = new(layout.Of(d.InputShape()))
	}
	if own.read, err = imagesOf(discriminatorRole, *held); err == nil && d != nil && !held.IsPlain() {
		own.Discriminator = models.NewConditional(held.Axes(), d.Classes(), func(l nn.Layers, images, labels *nn.Node) *nn.Node {
			return d.ForwardGiven(l, held.Feed(images, -1), labels)
		})
	}
	return err
}

// ImageShape returns the side and the channels that the images must have, for data.Options. Either is 0 where the
// images may decide.
func (c Config) ImageShape() (side, channels int, err error) {
	own, err := c.ownNetworks(imageShape{})
	if err != nil {
		return 0, 0, err
	}
	shape, err := own.images(c.Side)
	return shape.side, shape.channels, err
}

// images returns the shape on which the networks and a chosen side, or 0, agree.
func (own *chosen) images(side int) (imageShape, error) {
	shape := own.drawn.or(own.read)
	if read := own.read.or(shape); read != shape {
		return shape, fault.Input("the generator draws images of shape %v, and the discriminator reads %v; give a pair that fits", shape.axes(), read.axes())
	}
	if shape.side = cmp.Or(shape.side, side); side != 0 && side != shape.side {
		return shape, fault.Input("side is %d, but the given networks have images of side %d; leave the side to them", side, shape.side)
	}
	return shape, nil
}

func (n *Networks) each(yield func(role, **models.Network) bool) {
	_ = yield(generatorRole, &n.Generator) && yield(discriminatorRole, &n.Discriminator)
}

// networks returns both networks of a run on images of some shape, whose labels have so many classes, or 0.
func (c Config) networks(shape imageShape, classes int) (chosen, error) {
	n, err := c.ownNetworks(shape)
	if err != nil {
		return n, err
	}
	needed, err := n.images(c.Side)
	if err != nil {
		return n, err
	}
	if needed = needed.or(shape); needed != shape {
		return n, fault.Input("the images have the shape %v, and the run needs %v; load them with the options of Config.ImageShape", shape.axes(), needed.axes())
	}
	if !c.Conditional && c.Clusters+n.Generator.Classes()+n.Discriminator.Classes() == 0 {
		classes = 0
	} else if classes == 0 {
		return n, fault.Input("a conditional run needs images with labels; 'train data' shows what was found, and docs/data.md how to add them")
	}
	if n.Generator == nil || n.Discriminator == nil {
		builtIn, err := c.builtIn(shape, classes)
		if err != nil {
			return n, err
		}
		n.Generator, n.Discriminator = cmp.Or(n.Generator, builtIn.Generator), cmp.Or(n.Discriminator, builtIn.Discriminator)
	}
	for r, net := range n.each {
		if known := (*net).Classes(); known == 0 && classes > 0 {
			return n, fault.Input("the run is conditional, but the %s has no input for the class; give both networks one, or neither", r)
		} else if known < classes {
			return n, fault.Input("the %s knows %d classes, and the images have %d", r, known, classes)
		}
	}
	return n, nil
}

// Limits on the built-in networks. Each keeps one kind of memory to about 4 GB.
const (
	// maxBatchWidth is for the DCGAN at side 32, whose activations take 22 to 32 kB for each unit of batch × width.
	maxBatchWidth = 1 << 17
	// resNetCost is how many times more the residual networks' activations take.
	resNetCost = 4
	// maxParameters is for both networks. With the solver's state and the delivered copy, each takes about 32 bytes.
	maxParameters = 1 << 27
)

var builtInSides = []int{28, 32, 64, 128}

func (c Config) builtIn(shape imageShape, classes int) (Networks, error) {
	if !slices.Contains(builtInSides, shape.side) || shape.channels != 1 && shape.channels != 3 {
		return Networks{}, fault.Input("the images are %d×%d with %d channels; the built-in networks need a side of 28, 32, 64 or 128, with 1 or 3",
			shape.side, shape.side, shape.channels)
	}
	size := models.DCGAN{Width: c.Width, Side: shape.side, Channels: shape.channels, Classes: classes}
	var pair interface {
		Generator() *models.Network
		Discriminator() *models.Network
	} = size
	if c.Arch == "resnet" {
		pair = models.ResNet(size)
	}
	n := Networks{pair.Generator(), pair.Discriminator()}
	if total := n.Generator.Len() + n.Discriminator.Len(); total > maxParameters {
		return n, fault.Input("at width %d and side %d the networks have %d parameters, past the limit of %d; use a smaller width",
			c.Width, shape.side, total, maxParameters)
	}
	return n, cmp.Or(n.Generator.Err(), n.Discriminator.Err(), c.checkActivations(shape.side))
}

// checkSide refuses, before any image is read, what the built-in pair cannot do.
func (c Config) checkSide() error {
	switch {
	case c.Networks != Networks{} || c.GeneratorModel+c.DiscriminatorModel != "":
		return nil
	case c.Side != 0 && !slices.Contains(builtInSides, c.Side):
		return fault.Input("side is %d, but must be 28, 32, 64 or 128 for the built-in networks", c.Side)
	}
	return c.checkActivations(c.Side)
}

// checkActivations refuses a batch that is too large for the built-in networks at a side.
func (c Config) checkActivations(side int) error {
	limit := maxBatchWidth / max(side*side/(32*32), 1)
	if c.Arch == "resnet" {
		limit /= resNetCost
	}
	if c.Batch*c.Width <= limit {
		return nil
	}
	return fault.Input("batch × width is %d, past the limit of %d for these networks and images; at width %d use a batch of at most %d",
		c.Batch*c.Width, limit, c.Width, limit/c.Width)
}
