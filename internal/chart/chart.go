// Package chart draws charts of one journal column's width, alone or side by side, as PDF, SVG and PNG, with gonum/plot.
package chart

import (
	"image/color"
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

const (
	width       = 3.4 * vg.Inch
	plotHeight  = 2.3 * vg.Inch // without the legend
	planeHeight = 3.2 * vg.Inch
	margin      = vg.Length(5)
	labelSize   = vg.Length(9)
)

// Chart is one pair of axes with its data.
type Chart struct {
	Title, XLabel, YLabel string
	LogX                  bool
	// Floor, if positive, asks for a logarithmic y axis where the values span a wide enough range.
	// Lower values are then drawn at the floor.
	Floor  float64
	Series []Series
	Levels []Level
	// Categories, if any, name the x values 0, 1, …. Series are then drawn as markers, over Bars.
	Categories []string
	Bars       []float64
	BarsLabel  string
	// Plane, if any, makes the chart a map of two variables, and its Series paths.
	Plane *Plane
}

// Series is a line, with an optional band around it. Points that are not finite are left out.
type Series struct {
	Label  string
	Style  int // equal styles look the same in every chart
	Points []Point
}

// Point is a value Y within the band from Low to High.
type Point struct{ X, Y, Low, High float64 }

// At returns a point without a band.
func At(x, y float64) Point { return Point{x, y, y, y} }

// Plane is the view and the background of paths in two variables.
type Plane struct {
	Min, Max   XY   // the corners of the view
	Region     []XY // a shaded polygon
	Guide      []XY // a broad line behind the paths
	GuideLabel string
	Goal       XY // marked by a cross; a ring marks the start of each path
}

// XY is a place in a Plane.
type XY struct{ X, Y float64 }

// Level is a horizontal line for comparison. One far from the data is only named, with its value, in the legend.
type Level struct {
	Label  string
	Y      float64
	Dotted bool
}

func lettering(size vg.Length) text.Style {
	return text.Style{
		Color: color.Gray{0x22}, Handler: plot.DefaultTextHandler,
		Font: font.Font{Typeface: "Liberation", Variant: "Sans", Size: size},
	}
}

func (c Chart) draw(canvas draw.Canvas) {
	c.Series = slices.Clone(c.Series)
	for i, s := range c.Series {
		c.Series[i].Points = slices.DeleteFunc(slices.Clone(s.Points), func(p Point) bool {
			return math.IsNaN(p.X+p.Y) || math.IsInf(p.Y, 0) || c.LogX && p.X < 1/largest
		})
	}
	p, area := c.layOut(canvas)
	p.Draw(area)
	// gonum would keep room for this label round the mean of the axis's ends, and so squash a logarithmic plot.
	label, data := lettering(labelSize), p.DataCanvas(area)
	label.Rotation, label.XAlign, label.YAlign = math.Pi/2, draw.XCenter, draw.YTop
	canvas.FillText(label, vg.Point{X: canvas.Min.X + margin - 2, Y: data.Center().Y}, c.YLabel)
}

// layOut returns the plot, and the part of the canvas that the y label leaves to it.
func (c Chart) layOut(canvas draw.Canvas) (*plot.Plot, draw.Canvas) {
	p := plot.New()
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Label.Padding, axis.Padding, axis.Tick.Length = 3, 0, 3
		axis.Label.TextStyle, axis.Tick.Label.Font = lettering(labelSize), lettering(8).Font
		axis.Color, axis.Tick.Color = color.Gray{0x66}, color.Gray{0x66}
	}
	p.X.Label.Text, p.X.Label.TextStyle.XAlign = c.XLabel, draw.XCenter
	p.Title.Text, p.Title.TextStyle.Font = c.Title, lettering(labelSize).Font
	if c.Plane != nil {
		linearAxis(&p.X, c.Plane.Min.X, c.Plane.Max.X)
		linearAxis(&p.Y, c.Plane.Min.Y, c.Plane.Max.Y)
	} else {
		c.scaleX(&p.X)
		c.scaleY(&p.Y)
	}
	grid := plotter.NewGrid()
	grid.Horizontal.Color, grid.Horizontal.Width, grid.Vertical.Color = color.Gray{0xe4}, 0.5, nil
	p.Add(grid, marks{c})
	return p, draw.Crop(canvas, margin+labelSize+4, -margin, margin, -margin)
}
