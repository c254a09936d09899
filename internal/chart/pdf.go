package chart

import (
	"bytes"
	"cmp"
	"image"
	"image/color"
	"math"
	"strings"
	"time"

	"codeberg.org/go-fonts/liberation/liberationsansregular"
	"codeberg.org/go-pdf/fpdf"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// PDF returns the figure as a page of its own size, with the letters that it uses embedded.
func (f Figure) PDF() ([]byte, error) {
	w, h := f.size()
	page := pdfCanvas{fpdf.NewCustom(&fpdf.InitType{UnitStr: "pt", Size: fpdf.SizeType{Wd: w.Points(), Ht: h.Points()}}), h}
	page.SetCreator("acvi chart", false)        // how package outfile knows it
	page.SetCreationDate(time.Unix(0, 0).UTC()) // equal figures give equal files
	page.SetModificationDate(time.Unix(0, 0).UTC())
	page.AddUTF8FontFromBytes("LiberationSans", "", bytes.Clone(liberationsansregular.TTF))
	page.AddPage()
	f.draw(draw.NewCanvas(page, w, h))
	var out bytes.Buffer
	err := page.Output(&out)
	return out.Bytes(), err
}

// pdfCanvas is a vg.Canvas. Gonum's own knows only the letters of Windows-1252, so it lacks −, ≤ and all of Greek.
// Transformations are about the bottom left corner; fpdf measures y from the top.
type pdfCanvas struct {
	*fpdf.Fpdf
	height vg.Length
}

func (c pdfCanvas) place(p vg.Point) (x, y float64) { return p.X.Points(), (c.height - p.Y).Points() }

func (c pdfCanvas) SetLineWidth(width vg.Length) { c.Fpdf.SetLineWidth(width.Points()) }

func (c pdfCanvas) SetLineDash(pattern []vg.Length, offset vg.Length) {
	var dashes []float64
	for _, dash := range pattern {
		dashes = append(dashes, dash.Points())
	}
	c.SetDashPattern(dashes, offset.Points())
}

func (c pdfCanvas) SetColor(colour color.Color) {
	v := color.NRGBAModel.Convert(cmp.Or[color.Color](colour, color.Black)).(color.NRGBA)
	c.SetDrawColor(int(v.R), int(v.G), int(v.B))
	c.SetFillColor(int(v.R), int(v.G), int(v.B))
	c.SetTextColor(int(v.R), int(v.G), int(v.B))
	c.SetAlpha(float64(v.A)/0xff, "Normal")
}

func (c pdfCanvas) Push()                  { c.TransformBegin() }
func (c pdfCanvas) Pop()                   { c.TransformEnd() }
func (c pdfCanvas) Rotate(radians float64) { c.TransformRotate(degrees(radians), 0, c.height.Points()) }
func (c pdfCanvas) Translate(by vg.Point)  { c.TransformTranslate(by.X.Points(), -by.Y.Points()) }
func (c pdfCanvas) Scale(x, y float64)     { c.TransformScale(100*x, 100*y, 0, c.height.Points()) }
func (c pdfCanvas) Stroke(path vg.Path)    { c.trace(path, "D") }
func (c pdfCanvas) Fill(path vg.Path)      { c.trace(path, "F") }

func (c pdfCanvas) DrawImage(vg.Rectangle, image.Image) { c.SetErrorf("a chart has no images") }

func degrees(radians float64) float64 { return radians * 180 / math.Pi }

// trace draws the lines and circles that charts are made of.
func (c pdfCanvas) trace(path vg.Path, style string) {
	for _, part := range path {
		switch x, y := c.place(part.Pos); part.Type {
		case vg.MoveComp:
			c.MoveTo(x, y)
		case vg.ArcComp:
			c.ArcTo(x, y, part.Radius.Points(), part.Radius.Points(), 0, degrees(part.Start), degrees(part.Start+part.Angle))
		case vg.CloseComp:
			c.ClosePath()
		default:
			c.LineTo(x, y)
		}
	}
	c.DrawPath(style)
}

func (c pdfCanvas) FillString(face font.Face, at vg.Point, text string) {
	c.SetFont("LiberationSans", "", face.Font.Size.Points())
	x, y := c.place(at)
	c.Text(x, y, strings.Map(func(letter rune) rune {
		if glyph, _ := face.Face.GlyphIndex(nil, letter); glyph == 0 {
			return '?'
		}
		return letter
	}, text))
}
