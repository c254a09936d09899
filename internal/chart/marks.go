package chart

import (
	"image/color"
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// marks plots a chart's data.
type marks struct{ Chart }

// Plot implements plot.Plotter.
func (m marks) Plot(canvas draw.Canvas, p *plot.Plot) {
	toX, toY := p.Transforms(&canvas)
	at := func(x, y float64) vg.Point {
		return vg.Point{X: toX(min(max(x, p.X.Min), p.X.Max)), Y: toY(min(max(y, p.Y.Min, m.shownFloor(p.Y)), p.Y.Max))}
	}
	if m.Plane != nil {
		m.Plane.drawBackground(canvas, at)
		defer m.Plane.drawEnds(canvas, m.Series, at)
	}
	for i, y := range m.Bars {
		left, right := float64(i)-0.4, float64(i)+0.4
		canvas.FillPolygon(barColour, []vg.Point{at(left, 0), at(right, 0), at(right, y), at(left, y)})
	}
	for _, level := range m.Levels {
		if m.shows(level) {
			canvas.StrokeLines(level.stroke(), []vg.Point{at(p.X.Min, level.Y), at(p.X.Max, level.Y)})
		}
	}
	if len(m.Categories) > 0 {
		for i, s := range m.Series {
			shift := 0.7 * ((float64(i)+0.5)/float64(len(m.Series)) - 0.5)
			for _, point := range s.Points {
				canvas.StrokeLines(draw.LineStyle{Color: s.colour(), Width: 0.7},
					[]vg.Point{at(point.X+shift, point.Low), at(point.X+shift, point.High)})
				canvas.DrawGlyph(s.marker(), at(point.X+shift, point.Y))
			}
		}
		return
	}
	for _, s := range m.Series {
		if slices.ContainsFunc(s.Points, func(p Point) bool { return p.Low < p.High }) {
			band := make([]vg.Point, 2*len(s.Points))
			for i, point := range s.Points {
				band[i], band[len(band)-1-i] = at(point.X, point.Low), at(point.X, point.High)
			}
			pale := s.colour()
			pale.A = 0x2c
			canvas.FillPolygon(pale, band)
		}
	}
	for _, s := range m.Series {
		line := make([]vg.Point, len(s.Points))
		for i, point := range s.Points {
			line[i] = at(point.X, point.Y)
		}
		canvas.StrokeLines(s.stroke(), line)
		// A few markers tell lines apart in grey print.
		stride := 1
		if len(line) > 20 {
			stride = int(math.Ceil(float64(len(line)) / 7))
		}
		for i := len(line) - 1 - s.Style*3%stride; i >= 0 && (stride == 1 || len(m.Series) > 1 && m.Plane == nil); i -= stride {
			canvas.DrawGlyph(s.marker(), line[i])
		}
	}
}

func (p *Plane) drawBackground(canvas draw.Canvas, at func(x, y float64) vg.Point) {
	placed := func(places []XY) (points []vg.Point) {
		for _, place := range places {
			points = append(points, at(place.X, place.Y))
		}
		return points
	}
	if region := placed(p.Region); len(region) > 0 {
		canvas.FillPolygon(regionColour, region)
		canvas.StrokeLines(draw.LineStyle{Color: color.Gray{0x66}, Width: 0.7}, append(region, region[0]))
	}
	canvas.StrokeLines(guideStroke, placed(p.Guide))
}

func (p *Plane) drawEnds(canvas draw.Canvas, paths []Series, at func(x, y float64) vg.Point) {
	for _, path := range paths {
		if len(path.Points) > 0 {
			canvas.DrawGlyph(draw.GlyphStyle{Color: color.Black, Radius: 4, Shape: draw.RingGlyph{}}, at(path.Points[0].X, path.Points[0].Y))
		}
	}
	canvas.DrawGlyph(draw.GlyphStyle{Color: color.Black, Radius: 4, Shape: draw.CrossGlyph{}}, at(p.Goal.X, p.Goal.Y))
}
