// Package grid writes images side by side as one picture, or as an array.
package grid

import (
	"image"
	"image/color"
	"image/draw"
	"image/png"
	"io"
	"math"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/npy"
)

const gap = 2 // black pixels around each image

// Write encodes images as one PNG. They fill so many rows column by column, or for 0 rows as near to a square as they
// can, row by row.
func Write(w io.Writer, images *data.Set, rows int) error {
	if w == nil {
		return fault.Input("there is nothing to write the images to")
	}
	count := images.Len()
	columns := int(math.Ceil(math.Sqrt(float64(count))))
	cell := func(i int) (x, y int) { return i % columns, i / columns }
	if rows = min(rows, count); rows > 0 {
		columns, cell = (count+rows-1)/rows, func(i int) (x, y int) { return i / rows, i % rows }
	} else {
		rows = (count + columns - 1) / columns
	}
	pitch := images.Side + gap
	bounds := image.Rect(0, 0, columns*pitch+gap, rows*pitch+gap)
	var canvas draw.Image = image.NewGray(bounds)
	if images.Channels == 3 {
		canvas = image.NewRGBA(bounds)
		draw.Draw(canvas, bounds, image.Black, image.Point{}, draw.Src)
	}
	for i := range images.Len() {
		x, y := cell(i)
		left, top, pixels := gap+x*pitch, gap+y*pitch, images.Image(i)
		for at := range images.Side * images.Side {
			p := pixels[at*images.Channels:][:images.Channels]
			canvas.Set(left+at%images.Side, top+at/images.Side, color.RGBA{p[0], p[len(p)/2], p[len(p)-1], 255})
		}
	}
	return png.Encode(w, canvas)
}

// WriteArray encodes images as a .npy array of uint8: (N, H, W), or (N, H, W, 3) in colour.
func WriteArray(w io.Writer, images *data.Set) error {
	shape := []int{images.Len(), images.Side, images.Side}
	if images.Channels > 1 {
		shape = append(shape, images.Channels)
	}
	return npy.WriteUint8(w, shape, images.Pixels)
}
