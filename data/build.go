package data

import (
	"cmp"
	"context"
	"fmt"
	"image"
	"slices"

	"golang.org/x/image/draw"

	"github.com/acvi-project/acvi/internal/fault"
)

// imageSource passes each stored image to visit, in order. It may be called again, and may reuse the slice.
type imageSource func(visit func(image []uint8) error) error

func imagesOf(pixels []uint8, size int) imageSource {
	return func(visit func([]uint8) error) error {
		for image := range slices.Chunk(pixels, size) {
			if err := visit(image); err != nil {
				return err
			}
		}
		return nil
	}
}

// layout is how one image is stored.
type layout struct {
	height, width, channels int
	planar                  bool // channel by channel
	transposed              bool // column by column
	flat                    bool // the file does not say whether it is planar
}

func (l layout) size() int { return l.height * l.width * l.channels }

// sideFor is the side that suits images with the given shorter side.
func (o Options) sideFor(shorter int) int {
	if o.OwnSide {
		return min(max(shorter, minSourceSide), maxSide)
	}
	if shorter <= 28 {
		return 28
	}
	return 32
}

// checkSize refuses, before any pixel is read, what cannot fit the limits even in grey.
func checkSize(name string, count int, stored layout, options Options) error {
	if float64(stored.height)*float64(stored.width) > maxSourcePixels {
		return fault.Input("%s has images of %d×%d, more than the limit of %d pixels; shrink them first", name, stored.width, stored.height, maxSourcePixels)
	}
	side := cmp.Or(options.Side, options.sideFor(min(stored.height, stored.width)))
	if most := min(maxImages, maxPixelBytes/(side*side*max(options.Channels, 1))); count > most {
		return fault.Input("%s holds %d images, and the limit at this size is %d (%d GiB); use a subset", name, count, most, maxPixelBytes>>30)
	}
	return nil
}

// buildSplit converts count images of one layout.
func buildSplit(ctx context.Context, name string, count int, stored layout, how reading, images imageSource) (*split, error) {
	b, err := newBuilder(name, count, stored, how)
	if err != nil {
		return nil, err
	}
	if stored.flat && stored.channels == 3 {
		if stored.planar, err = looksPlanar(images, stored.width); err != nil {
			return nil, err
		}
		b.note("read each row as a %d×%d colour image, %s", stored.width, stored.height,
			map[bool]string{true: "one channel after another", false: "one RGB pixel after another"}[stored.planar])
	}
	if stored.transposed {
		b.note("turned the images upright: EMNIST stores them transposed")
	}
	to := resizer{side: b.Side, onWhite: how.like.onWhite}
	err = images(func(pixels []uint8) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		return b.add(to.resizeStored(pixels, stored))
	})
	switch {
	case err != nil:
		return nil, err
	case b.added != count:
		return nil, changedError(name)
	case b.ink.isDark() && !to.onWhite && !how.picturesAsStored:
		how.like.onWhite = true
		return buildSplit(ctx, name, count, stored, how, images)
	}
	b.stored = stored
	return b.finish(), nil
}

func changedError(name string) error {
	return fault.Input("%s changed while it was being read; try again when it is complete", name)
}

// resized is an image at the set's side, as grey bytes or as opaque RGBA.
type resized struct {
	pixels []uint8
	from   image.Point // its size before
	ink    ink         // zero if it is opaque
}

// ink weighs what is drawn on images with transparent pixels, each pixel by its alpha.
type ink struct{ images, all, dark int64 }

// isDark reports whether most of the ink would be lost on black.
func (i ink) isDark() bool { return 2*i.dark > i.all }

// flatten puts premultiplied RGBA pixels on their background, in place.
func flatten(rgba []uint8, onWhite bool) (drawn ink) {
	for at := 3; at < len(rgba) && drawn.images == 0; at += 4 {
		if rgba[at] != 255 {
			drawn.images = 1
		}
	}
	for at := 0; at < len(rgba) && drawn.images > 0; at += 4 {
		pixel := rgba[at : at+4]
		alpha := pixel[3]
		if drawn.all += int64(alpha); max(pixel[0], pixel[1], pixel[2]) <= alpha/4 {
			drawn.dark += int64(alpha)
		}
		if pixel[3] = 255; onWhite {
			pixel[0], pixel[1], pixel[2] = pixel[0]+255-alpha, pixel[1]+255-alpha, pixel[2]+255-alpha
		}
	}
	return drawn
}

// resizer brings images to one side. Its results are valid until its next call.
type resizer struct {
	side     int
	onWhite  bool
	upright  []uint8
	target   *image.RGBA
	scaler   draw.Scaler
	scalerOf int // the source side that scaler was made for
}

// resizeStored resizes an image from an array.
func (r *resizer) resizeStored(pixels []uint8, l layout) resized {
	if l.channels == 1 && !l.transposed {
		return r.resize(pixels, l.width, l.height, 1)
	}
	rows, columns := l.height, l.width
	rowStep, columnStep, channelStep := l.width*l.channels, l.channels, 1
	if l.planar {
		rowStep, columnStep, channelStep = l.width, 1, l.width*l.height
	}
	if l.transposed {
		rows, columns, rowStep, columnStep = columns, rows, columnStep, rowStep
	}
	r.upright = r.upright[:0]
	for row := range rows {
		for column := range columns {
			at := row*rowStep + column*columnStep
			if l.channels == 1 {
				r.upright = append(r.upright, pixels[at])
				continue
			}
			red, green, blue, alpha := pixels[at], pixels[at+channelStep], pixels[at+2*channelStep], uint8(255)
			if l.channels == 4 {
				alpha = pixels[at+3*channelStep]
				red, green, blue = overBlack(red, alpha), overBlack(green, alpha), overBlack(blue, alpha)
			}
			r.upright = append(r.upright, red, green, blue, alpha)
		}
	}
	return r.resize(r.upright, columns, rows, len(r.upright)/(rows*columns))
}

// overBlack premultiplies as image/color does, so that an array and a PNG agree.
func overBlack(value, alpha uint8) uint8 {
	return uint8(uint32(value) * 0x101 * uint32(alpha) / 0xff >> 8)
}

// resize takes grey or premultiplied RGBA bytes, crops the central square, and resizes it with a Catmull-Rom kernel that
// widens with the reduction, which antialiases.
func (r *resizer) resize(pixels []uint8, width, height, depth int) resized {
	result := resized{pixels: pixels, from: image.Pt(width, height)}
	if depth == 4 {
		result.ink = flatten(pixels, r.onWhite)
	}
	if width == r.side && height == r.side {
		return result
	}
	bounds, square := image.Rect(0, 0, width, height), min(width, height)
	var source image.Image = &image.RGBA{Pix: pixels, Stride: 4 * width, Rect: bounds}
	if depth == 1 {
		source = &image.Gray{Pix: pixels, Stride: width, Rect: bounds}
	}
	if r.scalerOf != square {
		r.target = image.NewRGBA(image.Rect(0, 0, r.side, r.side))
		r.scaler, r.scalerOf = draw.CatmullRom.NewScaler(r.side, r.side, square, square), square
	}
	crop := image.Rect(0, 0, square, square).Add(image.Pt((width-square)/2, (height-square)/2))
	r.scaler.Scale(r.target, r.target.Rect, source, crop, draw.Src, nil)
	result.pixels = r.target.Pix
	return result
}

// builder collects resized images in their final place. Unless the channels are given, the set is grey until an image
// has colour, so grey images that were saved as RGB take no more room and give the same set.
type builder struct {
	split
	name          string
	count, added  int
	fixedChannels bool

	firstResized                        image.Point
	mixedSizes, cropped, shrunk, greyed bool
	ink                                 ink
}

func newBuilder(name string, count int, typical layout, how reading) (*builder, error) {
	if err := checkSize(name, count, typical, how.Options); err != nil {
		return nil, err
	}
	b := &builder{name: name, count: count, fixedChannels: how.Channels != 0}
	b.Side, b.Channels, b.tones = cmp.Or(how.Side, how.sideFor(min(typical.height, typical.width))), max(how.Channels, 1), how.like
	b.Pixels = make([]uint8, count*b.ImageSize())
	return b, nil
}

func (b *builder) add(next resized) error {
	if b.added == b.count {
		return changedError(b.name)
	}
	if next.from != image.Pt(b.Side, b.Side) {
		b.firstResized = cmp.Or(b.firstResized, next.from)
		b.mixedSizes = b.mixedSizes || next.from != b.firstResized
		b.cropped = b.cropped || next.from.X != next.from.Y
		b.shrunk = b.shrunk || max(next.from.X, next.from.Y) > b.Side
	}
	b.ink = ink{b.ink.images + next.ink.images, b.ink.all + next.ink.all, b.ink.dark + next.ink.dark}
	area := b.Side * b.Side
	depth := len(next.pixels) / area
	if b.Channels == 1 && depth == 4 && hasColour(next.pixels) {
		if b.greyed = b.fixedChannels; !b.greyed {
			if err := b.turnColour(); err != nil {
				return err
			}
		}
	}
	target := b.Image(b.added)
	b.added++
	switch {
	case depth == 1 && b.Channels == 1:
		copy(target, next.pixels)
	case depth == 1:
		repeatGrey(target, next.pixels)
	case b.Channels == 1:
		for i := range area { // ITU-R BT.601 luma; the weights sum to 65536
			rgb := next.pixels[4*i : 4*i+3]
			target[i] = uint8((19595*uint32(rgb[0]) + 38470*uint32(rgb[1]) + 7471*uint32(rgb[2]) + 1<<15) >> 16)
		}
	default:
		for i := range area {
			*(*[3]uint8)(target[3*i:]) = [3]uint8(next.pixels[4*i:])
		}
	}
	return nil
}

func hasColour(rgba []uint8) bool {
	for at := 0; at < len(rgba); at += 4 {
		if rgba[at] != rgba[at+1] || rgba[at] != rgba[at+2] {
			return true
		}
	}
	return false
}

func repeatGrey(rgb, grey []uint8) {
	for i, value := range grey {
		rgb[3*i], rgb[3*i+1], rgb[3*i+2] = value, value, value
	}
}

func (b *builder) turnColour() error {
	if err := checkSize(b.name, b.count, layout{}, Options{Side: b.Side, Channels: 3}); err != nil {
		return err
	}
	grey := b.Pixels[:b.added*b.ImageSize()]
	b.Channels = 3
	b.Pixels = make([]uint8, b.count*b.ImageSize())
	repeatGrey(b.Pixels, grey)
	return nil
}

// finish says what was done to the images.
func (b *builder) finish() *split {
	b.Pixels = b.Pixels[:b.added*b.ImageSize()]
	if b.firstResized != (image.Point{}) {
		from := fmt.Sprintf("%d×%d", b.firstResized.X, b.firstResized.Y)
		if b.mixedSizes {
			from += " and other sizes"
		}
		if b.cropped {
			from += ", cropped to the central square,"
		}
		loss := ""
		if b.shrunk {
			loss = ": they were made smaller, so detail is lost; a larger --side keeps more"
		}
		b.note("resized images of %s to %d×%d, with antialiasing%s", from, b.Side, b.Side, loss)
	}
	if b.ink.images > 0 && b.tones.onWhite {
		b.note("put transparent pixels on a white background, since what is drawn is dark")
	} else if b.ink.images > 0 {
		b.note("put transparent pixels on a black background")
	}
	if b.greyed {
		b.note("converted colour to grey")
	}
	return &b.split
}
