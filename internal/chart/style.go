package chart

import (
	"cmp"
	"image/color"

	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// palette is Okabe and Ito's, which stays distinct under the common forms of colour blindness, less its yellow.
var palette = []color.NRGBA{
	{0x00, 0x72, 0xb2, 0xff}, {0xd5, 0x5e, 0x00, 0xff}, {0x00, 0x9e, 0x73, 0xff}, {0xcc, 0x79, 0xa7, 0xff},
	{0xe6, 0x9f, 0x00, 0xff}, {0x56, 0xb4, 0xe9, 0xff}, {0x00, 0x00, 0x00, 0xff},
}

var (
	shapes       = []draw.GlyphDrawer{draw.CircleGlyph{}, draw.BoxGlyph{}, draw.PyramidGlyph{}, draw.RingGlyph{}, draw.CrossGlyph{}}
	barColour    = color.Gray{0xd9}
	regionColour = color.Gray{0xf0}
	guideStroke  = draw.LineStyle{Color: color.NRGBA{0xf0, 0xc8, 0x28, 0xff}, Width: 4}
)

// Styles is the number of series that a chart can keep apart.
const Styles = 14

// Colour returns the colour of a series' style.
func Colour(style int) color.NRGBA { return palette[style%len(palette)] }

func (s Series) colour() color.NRGBA { return Colour(s.Style) }

func (s Series) stroke() draw.LineStyle {
	style := draw.LineStyle{Color: s.colour(), Width: 1.1}
	if s.Style/len(palette)%2 == 1 {
		style.Dashes = []vg.Length{4, 2}
	}
	return style
}

func (s Series) marker() draw.GlyphStyle {
	return draw.GlyphStyle{Color: s.colour(), Radius: 2, Shape: shapes[s.Style%len(shapes)]}
}

func (l Level) stroke() draw.LineStyle {
	style := draw.LineStyle{Color: color.Gray{0x66}, Width: 0.7, Dashes: []vg.Length{3.5, 2}}
	if l.Dotted {
		style.Dashes = []vg.Length{0.8, 1.8}
	}
	return style
}

var methodNames = map[string]string{
	"acvi": "ACVI", "i-acvi": "I-ACVI", "p-acvi": "P-ACVI", "pi-acvi": "PI-ACVI", "gda": "GDA", "eg": "EG", "ogda": "OGDA", "lookahead": "Lookahead",
	"prune": "Magnitude pruning", "spectral-norm": "Spectral normalization",
	"auto": "Auto", "proximal-point": "Proximal point", "mirror-descent": "Mirror descent", "mirror-prox": "Mirror-prox",
}

// MethodName returns a value of --method as papers write it.
func MethodName(method string) string { return cmp.Or(methodNames[method], method) }
