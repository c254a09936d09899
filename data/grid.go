package data

import (
	"slices"

	"github.com/acvi-project/acvi/internal/format/picture"
)

// gridGap is the width of the black lines around each image in our grids of samples, and in torchvision's.
const gridGap = 2

// isGrid recognises a picture of at least four tiles, of a side that we draw, that has black lines between the tiles
// and something in nearly each of them. A last row may be short.
func isGrid(p picture.Picture) bool {
	return slices.ContainsFunc([]int{28, 32, 64, 128}, func(side int) bool {
		pitch := side + gridGap
		columns, rows := p.Width/pitch, p.Height/pitch
		if p.Width%pitch != gridGap || p.Height%pitch != gridGap || columns*rows < 4 {
			return false
		}
		lit := make([]bool, columns*rows)
		for y := range p.Height {
			for x := range p.Width {
				if slices.Max(p.Pixels[(y*p.Width+x)*p.Channels:][:min(p.Channels, 3)]) == 0 {
					continue
				} else if x%pitch < gridGap || y%pitch < gridGap {
					return false
				}
				lit[y/pitch*columns+x/pitch] = true
			}
		}
		return 2*len(filter(lit, func(is bool) bool { return is })) > columns*rows
	})
}
