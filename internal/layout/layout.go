// Package layout fits our images to the inputs and outputs of users' networks.
package layout

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"github.com/acvi-project/acvi/internal/edition"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
)

// SquareLayouts lists for a message what IsSquare accepts.
const SquareLayouts = "(channels, side, side) with 1 or 3 channels, or that flattened, or (side, side, channels)"

// open is the size of an axis that a file leaves to the data.
const open = -1

// Layout is how a network's input or output holds an image. Ours have the shape (channels, height, width).
type Layout struct {
	Shape                   []int // the network's, for one example
	Channels, Height, Width int   // 0 where the shape is open, and all 0 if it holds no image

	channelsLast bool
	bytes        bool // pixels go from 0 to 255
}

// Of finds the image in a shape. Channels come first unless only the last axis can be 1 or 3 of them. A single axis
// of pixels holds a square.
func Of(shape []int) Layout {
	l := Layout{Shape: shape}
	long := slices.DeleteFunc(slices.Clone(shape), func(size int) bool { return size == 1 })
	sideOf := func(pixels int) int {
		if side := int(math.Sqrt(float64(max(pixels, 0)))); side*side == pixels {
			return side
		}
		return 0
	}
	set := func(channels, height, width int) {
		l.Channels, l.Height, l.Width = max(channels, 0), max(height, 0), max(width, 0)
	}
	switch {
	case len(long) == 0:
		set(1, 1, 1)
	case len(long) == 1 && sideOf(long[0]) > 0:
		set(1, sideOf(long[0]), sideOf(long[0]))
	case len(long) == 1 && long[0]%3 == 0 && sideOf(long[0]/3) > 0:
		set(3, sideOf(long[0]/3), sideOf(long[0]/3))
	case len(long) == 2 && (len(shape) > 2 || long[0] == long[1] || slices.Contains(long, open)):
		set(1, long[0], long[1])
	case len(long) == 2 && long[0] == 3 && sideOf(long[1]) > 0:
		set(3, sideOf(long[1]), sideOf(long[1]))
	case len(long) == 3 && long[0] != 3 && (long[2] == 3 || long[2] == open && long[0] == long[1] && long[0] != open):
		l.channelsLast = true
		set(long[2], long[0], long[1])
	case len(long) == 3 && (long[0] == 3 || long[0] == open || long[1] == long[2]):
		set(long[0], long[1], long[2])
	}
	if slices.Contains(shape, open) { // our images are square
		l.Height, l.Width = cmp.Or(l.Height, l.Width), cmp.Or(l.Width, l.Height)
	}
	return l
}

// IsSquare reports whether the images are square, and grey or in colour, as far as the shape says.
func (l Layout) IsSquare() bool {
	return l.Height == l.Width && (l.Channels == 1 || l.Channels == 3 || l.Channels == 0 && slices.Contains(l.Shape, open))
}

// IsPlain reports whether Feed and Images only reshape.
func (l Layout) IsPlain() bool { return !l.channelsLast && !l.bytes }

// Axes is the shape of one of our images.
func (l Layout) Axes() []int { return []int{l.Channels, l.Height, l.Width} }

// Feed turns a batch of our images, whose pixels go from black to 1, into the network's input.
func (l Layout) Feed(images *nn.Node, black float64) *nn.Node {
	if l.bytes {
		images = nn.Map("Bytes", func(x ...nn.Term) nn.Term { return x[0].Shift(-black).Scale(255 / (1 - black)) }, images)
	}
	if l.channelsLast {
		images = nn.Transpose(images, 0, 2, 3, 1)
	}
	return nn.Reshape(images, append([]int{-1}, l.Shape...)...)
}

// Images turns a batch of the network's outputs into our images.
func (l Layout) Images(outputs *nn.Node) *nn.Node {
	if l.channelsLast {
		return nn.Transpose(nn.Reshape(outputs, -1, l.Height, l.Width, l.Channels), 0, 3, 1, 2)
	}
	return nn.Reshape(outputs, -1, l.Channels, l.Height, l.Width)
}

// fillings lists the shapes that an open one may have for square images, the likeliest first.
func (l Layout) fillings(side, channels int) (shapes [][]int) {
	side, channels = cmp.Or(l.Height, side), cmp.Or(l.Channels, channels)
	for _, shape := range [][]int{{channels, side, side}, {side, side, channels}, {side, side}, {channels * side * side}} {
		if slices.EqualFunc(l.Shape, shape, func(own, size int) bool { return own == open || own == size }) {
			shapes = append(shapes, shape)
		}
	}
	return shapes
}

// Reader is an imported network whose input is images.
type Reader struct {
	*models.Imported // nil until the images have decided what the file leaves open
	Layout
}

// OpenReader imports such a network. Images of a side and so many channels decide the axes that the file leaves open. A side
// of 0 stands for images that are not yet known.
func OpenReader(path string, options models.ONNXOptions, side, channels int) (Reader, error) {
	file, err := options.Read(path)
	if undecided := (models.OpenInputError{}); errors.As(err, &undecided) {
		layout := Of(undecided.Shape)
		shapes := layout.fillings(max(side, 1), max(channels, 1))
		if side == 0 && shapes != nil {
			return Reader{Layout: layout}, nil
		}
		for i, shape := range shapes {
			var refusal error
			options.Input = shape
			if file, refusal = options.Read(path); refusal == nil {
				err = nil
				break
			} else if i == 0 {
				err = fault.Input("%w (the file leaves the size of its input open, and was given these images' %v; if the module needs another, "+
					"export it with only the batch dynamic)", refusal, shape)
			}
		}
	}
	if err != nil {
		return Reader{}, err
	}
	if options.Edition == edition.First && file.Corrected {
		file.Notes = append(file.Notes, "the release that began this run mistook which sigmoid or softmax ends the network, and so trained "+
			"another one; it is now the file's, so its scores change; train it anew")
	}
	r := Reader{file, Of(file.Network.InputShape())}
	r.bytes = file.Bytes
	return r, nil
}

// HasOneLogit reports whether the network gives one number, which tells two classes apart.
func (r Reader) HasOneLogit() bool {
	return r.Network.OutputLen() == 1 && (r.Ending == "" || r.Ending == "Sigmoid")
}

// TwoLogits is (−z/2, z/2) for a column of logits z. Its softmax is (1 − σ(z), σ(z)).
func TwoLogits(z *nn.Node) *nn.Node { return nn.Concat(1, nn.Scale(z, -0.5), nn.Scale(z, 0.5)) }
