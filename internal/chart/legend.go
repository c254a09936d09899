package chart

import (
	"slices"

	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/acvi-project/acvi/internal/digits"
	plaintext "github.com/acvi-project/acvi/internal/format/text"
)

const (
	legendSize  = vg.Length(8)
	legendLine  = vg.Length(11)
	swatchWidth = vg.Length(16)
	swatchGap   = vg.Length(4)
	entryGap    = vg.Length(10)
)

// legend flows in centred rows under the plot, where it hides no data.
type legend [][]entry

type entry struct {
	label  string
	swatch func(canvas draw.Canvas, left, right vg.Point)
}

func (e entry) width() vg.Length {
	return swatchWidth + swatchGap + lettering(legendSize).Width(e.label)
}

func rowWidth(row []entry) vg.Length {
	total := -entryGap
	for _, e := range row {
		total += e.width() + entryGap
	}
	return total
}

// legend names each line once, however many of the charts have it.
func (f Figure) legend() (rows legend) {
	var earlier []entry
	for _, c := range f.Charts {
		entries := c.entries()
		for _, e := range entries {
			if e.label != "" && !slices.ContainsFunc(earlier, func(other entry) bool { return other.label == e.label }) {
				rows = rows.add(e, f.width()-2*margin)
			}
		}
		earlier = append(earlier, entries...)
	}
	return rows
}

func (c Chart) entries() (entries []entry) {
	line := func(label string, style draw.LineStyle) entry {
		return entry{label, func(canvas draw.Canvas, left, right vg.Point) { canvas.StrokeLines(style, []vg.Point{left, right}) }}
	}
	for _, s := range c.Series {
		entries = append(entries, entry{s.Label, func(canvas draw.Canvas, left, right vg.Point) {
			if len(c.Categories) == 0 {
				canvas.StrokeLines(s.stroke(), []vg.Point{left, right})
			}
			canvas.DrawGlyph(s.marker(), left.Add(right).Scale(0.5))
		}})
	}
	for _, level := range c.Levels {
		e := line(level.Label, level.stroke())
		if !c.shows(level) {
			e = entry{level.Label + ": " + digits.Three(level.Y) + " (not drawn)", func(draw.Canvas, vg.Point, vg.Point) {}}
		}
		entries = append(entries, e)
	}
	if c.Plane != nil && len(c.Plane.Guide) > 0 {
		entries = append(entries, line(c.Plane.GuideLabel, guideStroke))
	}
	return append(entries, line(c.BarsLabel, draw.LineStyle{Color: barColour, Width: 6}))
}

func (l legend) add(e entry, room vg.Length) legend {
	e.label = plaintext.OneLine(e.label)
	letters := []rune(e.label)
	for keep := min(len(letters)/2, 60); e.width() > room; keep-- { // names tend to differ at their ends
		e.label = string(letters[:keep]) + "…" + string(letters[len(letters)-keep:])
	}
	if last := len(l) - 1; last >= 0 && rowWidth(l[last])+entryGap+e.width() <= room {
		l[last] = append(l[last], e)
		return l
	}
	return append(l, []entry{e})
}

func (l legend) height() vg.Length { return vg.Length(len(l)) * legendLine }

func (l legend) draw(canvas draw.Canvas) {
	for i, row := range l {
		at := vg.Point{X: (canvas.Size().X - rowWidth(row)) / 2, Y: l.height() - vg.Length(i)*legendLine - legendLine/2 + 2}
		for _, e := range row {
			e.swatch(canvas, at, at.Add(vg.Point{X: swatchWidth}))
			canvas.FillText(lettering(legendSize), at.Add(vg.Point{X: swatchWidth + swatchGap, Y: -legendSize / 2}), e.label)
			at.X += e.width() + entryGap
		}
	}
}
