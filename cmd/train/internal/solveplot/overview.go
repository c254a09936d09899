package solveplot

import (
	"math"
	"path/filepath"
	"slices"
	"strings"

	"github.com/acvi-project/acvi/dense"
	"github.com/acvi-project/acvi/internal/atomicfile"
	"github.com/acvi-project/acvi/internal/chart"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/outfile"
)

// LogFloor is where a logarithmic axis draws an exact answer.
const LogFloor = 1e-17

// convergence returns three charts of the error: against iterations, operator calls and time. The error is the relative
// one where the solution is known, and otherwise the gap.
func convergence(trace Trace) (charts []chart.Chart) {
	label := "Relative error"
	var lines [3]chart.Series
	for _, s := range trace {
		y := s.RelativeError
		if math.IsNaN(y) {
			y, label = s.Gap, "Gap"
		}
		for i, x := range []float64{float64(s.Iteration), float64(s.OperatorCalls), 1000 * s.Seconds} {
			lines[i].Points = append(lines[i].Points, chart.At(x, y))
		}
	}
	for i, x := range []string{"Iterations", "Operator calls", "Time (ms)"} {
		charts = append(charts, chart.Chart{XLabel: x, YLabel: label, Floor: LogFloor, Series: lines[i : i+1]})
	}
	return charts
}

// Overview returns the convergence of one solve, after its trajectory if the problem has two variables.
func Overview(plane *Plane, title string, trace Trace, answer dense.Result) chart.Figure {
	charts := convergence(trace)
	if plane != nil {
		return chart.Figure{Columns: 2, Charts: slices.Insert(charts, 0, plane.Draw(title, answer.X, trace))}
	}
	charts[0].Title = title
	return chart.Figure{Columns: 3, Charts: charts}
}

// imageFormats has the endings that Save knows.
var imageFormats = map[string]struct {
	kind   outfile.Kind
	encode func(chart.Figure) ([]byte, error)
}{".png": {outfile.PNG, chart.Figure.PNG}, ".svg": {outfile.SVG, chart.Figure.SVG}, ".pdf": {outfile.PDF, chart.Figure.PDF}}

// CheckImage refuses a path to which Save may not write. The inputs are as for outfile.Check.
func CheckImage(path string, inputs ...string) error {
	format, known := imageFormats[strings.ToLower(filepath.Ext(path))]
	if !known {
		return fault.Input("cannot draw %q: the name must end in .pdf, .png or .svg", path)
	}
	return outfile.Check(path, format.kind, inputs...)
}

// Save writes a figure in the format that the path's ending names.
func Save(path string, figure chart.Figure) error {
	if err := CheckImage(path); err != nil {
		return err
	}
	content, err := imageFormats[strings.ToLower(filepath.Ext(path))].encode(figure)
	if err != nil {
		return err
	}
	return atomicfile.WriteBytes(path, content)
}
