package data

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"os"
	"regexp"
	"slices"
	"strconv"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/npy"
)

// readImageArray reads an array of images of any element type. Bytes are read once; wider types twice, first for their
// range, so that they are never all in memory.
func readImageArray(ctx context.Context, array *npy.Array, transposed bool, how reading) (*split, error) {
	stored, err := layoutOf(array, how.rules)
	if err != nil {
		return nil, err
	}
	stored.transposed = transposed
	count := array.Shape[0]
	if err := checkSize(array.Name, count, stored, how.Options); err != nil {
		return nil, err
	}
	images := func(visit func([]uint8) error) error { return array.ScanBytes(stored.size(), visit) }
	var scale pixelScale
	if array.Type.Size > 1 || array.Type.Kind == 'i' || isBinary(images) {
		if how.like.element != array.Type {
			how.like.scale = pixelScale{}
		}
		values := func(visit func([]float64) error) error { return array.Scan(stored.size(), visit) }
		seen := newValueRange()
		if err := values(func(image []float64) error { seen.add(image); return ctx.Err() }); err != nil {
			return nil, err
		}
		if scale, err = seen.scale(array.Name, values, how.like.scale, how.rules); err != nil {
			return nil, err
		}
		images = scale.apply(values)
	}
	if array.Fortran {
		if images, err = rowMajor(array, stored.size(), images); err != nil {
			return nil, err
		}
	}
	how.like.scale, how.like.element = scale, array.Type
	loaded, err := buildSplit(ctx, array.Name, count, stored, how, images)
	if err != nil {
		return nil, err
	}
	loaded.addNotes("", scale.note)
	if stored.flat && count == stored.size() {
		loaded.note("warning: read the square array as %d images of %d×%d; if it is one image, save images[None]", count, stored.width, stored.height)
	}
	return loaded, nil
}

// isBinary reports whether all bytes are 0 or 1. It stops at the first that is not.
func isBinary(images imageSource) bool {
	return images(func(image []uint8) error {
		if slices.Max(image) > 1 {
			return errEnough
		}
		return nil
	}) == nil
}

// errEnough ends a pass early.
var errEnough = errors.New("seen enough images")

// rowMajor reorders a Fortran array, in which every image is spread over the whole file.
func rowMajor(array *npy.Array, imageSize int, stored imageSource) (imageSource, error) {
	if array.Len() > maxPixelBytes {
		return nil, fault.Input("%s is in Fortran order and has more than the limit of %d elements; save numpy.ascontiguousarray of it", array.Name, maxPixelBytes)
	}
	pixels, position := make([]uint8, array.Len()), array.Positions()
	err := stored(func(chunk []uint8) error {
		for _, pixel := range chunk {
			pixels[position()] = pixel
		}
		return nil
	})
	return imagesOf(pixels, imageSize), err
}

// layoutOf reads the shapes (N, H, W), (N, H, W, C), (N, C, H, W) and (N, pixels).
func layoutOf(array *npy.Array, r rules) (layout, error) {
	shape := array.Shape
	isChannels := func(n int) bool { return n == 1 || n == 3 || n == 4 }
	var stored layout
	problem := "images have shape (N, height, width), (N, height, width, channels), (N, channels, height, width) or (N, pixels of a square)"
	const moveAxis = "the images seem to lie along the last axis; save numpy.moveaxis(images, -1, 0)"
	switch {
	case len(shape) < 2 || array.Type.IsText():
		problem = "it looks like labels; give the images, and labels beside them are found by name"
	case shape[0] == 0:
		return layout{}, fault.Input("%s holds no images: its shape is %s", array.Name, npy.FormatShape(shape))
	case len(shape) == 2 && !r.anyShape && (shape[0] == 28*28 || shape[0] == 32*32*3) && shape[1] != 28*28 && shape[1] != 32*32*3:
		problem = moveAxis + ", or give each image its height and width if they are rows"
	case len(shape) == 2:
		stored, _ = flatLayout(shape[1])
	case len(shape) == 3 && shape[2] == 3:
		problem = "it looks like one image; save images[None], or stack several with numpy.stack"
	case len(shape) == 3 && shape[0] == shape[1] && (shape[2] > 2*shape[1] || shape[2] != shape[1] && !r.anyShape):
		problem = moveAxis + ", or images[..., None] if they lie along the first"
	case len(shape) == 3:
		stored = layout{height: shape[1], width: shape[2], channels: 1}
	case len(shape) == 4 && (shape[2] == 1 || shape[2] == 3):
		problem = moveAxis
	case len(shape) == 4 && isChannels(shape[3]):
		stored = layout{height: shape[1], width: shape[2], channels: shape[3]}
	case len(shape) == 4 && isChannels(shape[1]):
		stored = layout{height: shape[2], width: shape[3], channels: shape[1], planar: true}
	}
	if min(stored.height, stored.width) < minSourceSide {
		return layout{}, fault.Input("%s has shape %s: %s", array.Name, npy.FormatShape(shape), problem)
	}
	return stored, nil
}

// flatLayout finds the square image, grey or colour, that has the given number of values.
func flatLayout(values int) (layout, bool) {
	for _, channels := range []int{1, 3} {
		side := int(math.Round(math.Sqrt(float64(values / channels))))
		if side >= minSourceSide && side*side*channels == values {
			return layout{height: side, width: side, channels: channels, flat: true}, true
		}
	}
	return layout{}, false
}

// looksPlanar tells whether flat colour images hold three planes, as CIFAR's do, or a colour for each pixel. A value is
// most like the one below it, which is one width further on in a plane and three widths further on otherwise.
func looksPlanar(images imageSource, width int) (bool, error) {
	seen, planar, interleaved := 0, 0, 0
	err := images(func(image []uint8) error {
		for i := range len(image) - 3*width {
			planar += distance(image[i], image[i+width])
			interleaved += distance(image[i], image[i+3*width])
		}
		if seen++; seen == 256 {
			return errEnough
		}
		return nil
	})
	if errors.Is(err, errEnough) {
		err = nil
	}
	return float64(planar) < 0.95*float64(interleaved), err
}

func distance(a, b uint8) int { return int(max(a, b) - min(a, b)) }

// array reads the header of an IDX or .npy file, and checks it against the file's size.
func (f *file) array() (array *npy.Array, err error) {
	if f.format == npyFormat {
		array, err = npy.ReadHeader(f.name, f.open)
	} else {
		array, err = f.idxHeader()
	}
	if err != nil {
		return nil, err
	}
	if !f.gzipped {
		return array, array.CheckSize(f.size)
	}
	if !f.zipped && f.trailerConfirms(array.StoredSize()) {
		return array, nil
	}
	r, err := f.open()
	if err != nil {
		return nil, f.unreadable(err)
	}
	defer func() { _ = r.Close() }() // only read
	enough := int64(min(array.StoredSize(), maxPixelBytes)) + 1<<28
	size, err := io.Copy(io.Discard, io.LimitReader(r, enough))
	if err != nil {
		return nil, fault.Input("%s is damaged or cut off: it unpacks to %d of the %.0f bytes that its header promises (%w); download it again", f.name, size, array.StoredSize(), err)
	} else if size == enough {
		return nil, fault.Input("%s does not unpack to the %.0f bytes that its header promises; download it again", f.name, array.StoredSize())
	}
	return array, array.CheckSize(size)
}

// trailerConfirms saves unpacking twice: a gzip file ends with its unpacked size modulo 2³².
func (f *file) trailerConfirms(size float64) bool {
	stored, err := os.Open(f.path)
	if err != nil {
		return false
	}
	defer func() { _ = stored.Close() }() // only read
	var trailer [4]byte
	_, err = stored.ReadAt(trailer[:], f.size-4)
	return err == nil && size <= npy.MaxInflation*float64(f.size) && math.Mod(size, 1<<32) == float64(binary.LittleEndian.Uint32(trailer[:]))
}

// idxTypes maps the third byte of an IDX file to its element type.
var idxTypes = map[byte]npy.Type{
	0x08: {Kind: 'u', Size: 1},
	0x09: {Kind: 'i', Size: 1},
	0x0b: {Kind: 'i', Size: 2, BigEndian: true},
	0x0c: {Kind: 'i', Size: 4, BigEndian: true},
	0x0d: {Kind: 'f', Size: 4, BigEndian: true},
	0x0e: {Kind: 'f', Size: 8, BigEndian: true},
}

// idxHeader reads two zero bytes, the type, the number of axes, and a big-endian size for each axis.
func (f *file) idxHeader() (*npy.Array, error) {
	cutOff := fault.Input("%s is cut off inside its header; download it again", f.name)
	if len(f.head) < 4 {
		return nil, cutOff
	}
	magic := f.head[:4]
	element, known := idxTypes[magic[2]]
	if !known || magic[0] != 0 || magic[1] != 0 || magic[3] == 0 || magic[3] > 4 {
		return nil, fault.Input("%s is not an IDX file: it starts with % x, not with 00 00 08 03 or the like; download it again", f.name, magic)
	}
	sizes := make([]uint32, magic[3])
	length, err := binary.Decode(f.head[4:], binary.BigEndian, sizes)
	if err != nil {
		return nil, cutOff
	}
	shape := mapped(sizes, func(size uint32) int { return int(size) })
	return &npy.Array{Name: f.name, Shape: shape, Type: element, Open: f.open, Offset: int64(4 + length)}, nil
}

// readLabels gives each image its label: a name or a whole number, from shape (N,) or (N, 1), from one-hot rows, or
// from QMNIST's eight integers, of which the first is the digit. Several labels an image are not used.
func (s *split) readLabels(array *npy.Array, imagesName string, r rules) (err error) {
	shape, count := array.Shape, s.Len()
	if len(shape) == 2 && shape[0] == 1 && count != 1 {
		shape = shape[1:] // a row vector
	}
	if len(shape) == 0 || len(shape) > 2 || len(shape) == 2 && shape[1] == 0 {
		return fault.Input("%s has shape %s, but labels have shape (N,), or (N, classes) if one-hot", array.Name, npy.FormatShape(array.Shape))
	}
	if shape[0] != count {
		return fault.Input("%s holds %d images but %s holds %d labels; give files of the same split", imagesName, count, array.Name, shape[0])
	}
	width := array.Len() / count
	switch {
	case array.Type.IsText() && width == 1:
		s.labelNames, err = array.Strings()
		if at := slices.Index(s.labelNames, ""); at >= 0 {
			return fault.Input("%s: label %d is empty; give each image one", array.Name, at)
		}
	case !array.Type.IsText() && width <= maxClasses:
		isQMNIST := width == 8 && array.Type.Kind == 'i' && (r.anyShape || qmnistName.MatchString(array.Name))
		s.labelNames, err = numberLabels(array, width, isQMNIST)
	}
	if err == nil && s.labelNames == nil {
		s.note("the labels are not used: %s has %d columns that do not mark exactly one class for each image; to have classes, keep one column", array.Name, width)
	}
	return err
}

var qmnistName = regexp.MustCompile(`(?i)qmnist|idx2`)

// numberLabels returns nil if the rows are not one class each.
func numberLabels(array *npy.Array, width int, firstColumn bool) ([]string, error) {
	values, err := array.Float64s(maxPixelBytes / 8)
	if err != nil {
		return nil, err
	}
	oneHot := width > 1 && slices.Min(values) >= 0 && slices.Max(values) <= 1
	if width > 1 && !oneHot && !firstColumn {
		return nil, nil
	}
	names := make([]string, len(values)/width)
	for i := range names {
		row := values[i*width : (i+1)*width]
		label := row[0]
		if oneHot {
			hot := slices.Index(row, slices.Max(row))
			if hot < 0 || row[hot] == 0 || slices.Contains(row[hot+1:], row[hot]) {
				return nil, nil
			}
			label = float64(hot)
		}
		if !isWhole(label) {
			return nil, fault.Input("%s: label %d is %v; labels are whole numbers or names", array.Name, i, label)
		}
		names[i] = strconv.Itoa(int(label))
	}
	return names, nil
}

func isWhole(value float64) bool { return value == math.Trunc(value) && math.Abs(value) < 1<<53 }
