package chart

import (
	"bytes"
	"compress/zlib"
	"encoding/binary"
	"fmt"
	"image/png"
	"io"
	"math"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

func lineOf(ys ...float64) []Series {
	s := Series{Label: "line"}
	for i, y := range ys {
		s.Points = append(s.Points, Point{float64(i), y, y, y})
	}
	return []Series{s}
}

func TestYAxis(t *testing.T) {
	for want, c := range map[string]Chart{
		"1 2 5 10 20 50":            {Floor: 1e-4, Series: lineOf(60, 0.8)},
		"4 4.5 5 5.5 6":             {Floor: 1e-4, Series: lineOf(6, 4)},
		"≤1e−7 1e−6 1e−5 1e−4 1e−3": {Floor: 1e-7, Series: lineOf(0, 2e-3)},
		"0 0.2 0.4 0.6 0.8 1":       {Floor: 1e-7, Series: lineOf(0, 0)},
		"−0.3 −0.2 −0.1 0 0.1 0.2":  {Series: lineOf(-0.3, 0.2)},
		"0 2e6 4e6 6e6 8e6 1e7":     {Series: lineOf(1, 1e7)},
		"0.1 1 10 100 1000 10000":   {Floor: 1e-4, Series: lineOf(1e4, 2), Levels: []Level{{Y: 0.1}}},
	} {
		var axis plot.Axis
		c.scaleY(&axis)
		var labels []string
		for _, tick := range axis.Tick.Marker.Ticks(axis.Min, axis.Max) {
			labels = append(labels, tick.Label)
		}
		if got := strings.Join(slices.DeleteFunc(labels, func(l string) bool { return l == "" }), " "); got != want {
			t.Errorf("ticks %q, want %q", got, want)
		}
	}
}

func TestAFarLevelIsNamedAndLeavesTheAxisAlone(t *testing.T) {
	for _, c := range []Chart{{Floor: 1e-4, Series: lineOf(60, 8), Levels: []Level{{Y: 0.125}}}, {Series: lineOf(2, 3), Levels: []Level{{Y: 9.5}}}} {
		var with, without plot.Axis
		c.scaleY(&with)
		Chart{Floor: c.Floor, Series: c.Series}.scaleY(&without)
		if label := c.entries()[1].label; with.Min != without.Min || with.Max != without.Max || !strings.Contains(label, fmt.Sprint(c.Levels[0].Y)) {
			t.Errorf("the axis spans %g to %g, and the legend says %q", with.Min, with.Max, label)
		}
	}
}

func TestPDFKeepsGreekAndSigns(t *testing.T) {
	figure := Chart{YLabel: "β₁ ≤ ‖x − y‖ 😀", Series: lineOf(1, 2)}.Alone()
	file, err := figure.PDF()
	if err != nil {
		t.Fatal(err)
	}
	_, stream, _ := bytes.Cut(file, []byte("stream\n")) // the first is the page
	inflater, err := zlib.NewReader(bytes.NewReader(stream))
	if err != nil {
		t.Fatal(err)
	}
	page, _ := io.ReadAll(inflater)
	want, _ := binary.Append(nil, binary.BigEndian, utf16.Encode([]rune("β₁ ≤ ‖x − y‖ ?")))
	if again, _ := figure.PDF(); !bytes.Contains(page, want) || !bytes.Equal(file, again) {
		t.Errorf("two files differ, or the label is not in %q", page)
	}
}

func TestDataFillsTheHeightOnEitherScale(t *testing.T) {
	for _, floor := range []float64{0, 1e-4} {
		c := Chart{XLabel: "Step", YLabel: "FID (classifier 5feeb908)", Floor: floor, Series: lineOf(900, 3)}
		p, area := c.layOut(draw.New(vgsvg.New(width, plotHeight)))
		if height := p.DataCanvas(area).Size().Y; height < 0.7*plotHeight {
			t.Errorf("with floor %g, the data gets %.0f of %.0f points", floor, height, plotHeight)
		}
	}
}

func TestAwkwardValuesAreDrawn(t *testing.T) {
	for _, ys := range [][]float64{{}, {0}, {5, 5}, {-1, -1}, {1e-320, 0}, {1, 1 + 1e-15}, {math.MaxFloat64, -math.MaxFloat64}, {1e300, 1e300}, {1e38, 1}, {1, math.NaN(), math.Inf(1)}} {
		for _, floor := range []float64{0, 1e-7} {
			c := Chart{Floor: floor, Series: lineOf(ys...)}
			if svg, err := c.Alone().SVG(); err != nil || bytes.Contains(svg, []byte("NaN")) || bytes.Contains(svg, []byte("Inf")) {
				t.Errorf("%v with floor %g: %v\n%s", ys, floor, err, svg)
			}
		}
	}
}

func TestLegendFitsAndAddsToTheHeight(t *testing.T) {
	c := Chart{Series: []Series{{Label: strings.Repeat("long ", 99) + "end"}, {Label: "a"}, {Label: "b"}}}
	key := c.Alone().legend()
	if len(key) != 2 || rowWidth(key[0]) > width || !strings.HasSuffix(key[0][0].label, "end") {
		t.Errorf("%d rows, the first %q", len(key), key[0][0].label)
	}
	encoded, err := c.Alone().PNG()
	if err != nil {
		t.Fatal(err)
	}
	if size, err := png.DecodeConfig(bytes.NewReader(encoded)); err != nil || size.Width != 1020 || size.Height != 782 {
		t.Errorf("%+v, %v", size, err)
	}
}
