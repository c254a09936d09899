package solveplot

import (
	"bytes"
	"math"
	"os"
	"path/filepath"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/acvi-project/acvi/dense"
	"github.com/acvi-project/acvi/internal/chart"
	"github.com/acvi-project/acvi/internal/fault"
)

func area(polygon []chart.XY) (sum float64) {
	for i, from := range polygon {
		to := polygon[(i+1)%len(polygon)]
		sum += (from.X*to.Y - to.X*from.Y) / 2
	}
	return sum
}

func TestTheDrawnSetHasTheRightArea(t *testing.T) {
	view := []chart.XY{{X: -5, Y: -5}, {X: 5, Y: -5}, {X: 5, Y: 5}, {X: -5, Y: 5}}
	row := &dense.Sparse{Rows: 1, Columns: 2, Entries: []dense.Entry{{Column: 0, Value: 1}, {Column: 1, Value: 2}}}
	for name, c := range map[string]struct {
		set  dense.Set
		want float64
	}{
		"plane":    {dense.Set{}, 100},
		"box":      {dense.Set{Lower: []float64{0}, Upper: []float64{1, 3}}, 3},
		"open box": {dense.Set{Lower: []float64{0, math.Inf(-1)}, Upper: []float64{math.Inf(1), 1}}, 30},
		"triangle": {dense.Set{Lower: []float64{0}, A: mat.NewDense(1, 2, []float64{1, 2}), B: []float64{4}}, 4},
		"sparse A": {dense.Set{Lower: []float64{0}, SparseA: row, B: []float64{4}}, 4},
		"sparse C": {dense.Set{SparseC: row, D: []float64{4}}, 0},
		"diamond":  {dense.Set{L1Balls: []dense.Ball{{Radius: 2}}}, 8},
		"disc":     {dense.Set{L2Balls: []dense.Ball{{Radius: 2}}}, 4 * math.Pi},
		"strip":    {dense.Set{L2Balls: []dense.Ball{{From: 1, Radius: 1}}}, 20},
		"segment":  {dense.Set{Simplices: []dense.Simplex{{Total: 1}}}, 0},
	} {
		polygon := (&Plane{sides: sides(c.set)}).clip(view)
		if got := area(polygon); len(polygon) < 2 || !(math.Abs(got-c.want) < 0.01) {
			t.Errorf("%s: area %v with %d corners, want %v", name, got, len(polygon), c.want)
		}
	}
}

// On the central path F(x) + μ·∇barrier(x) = 0 for one μ, so the two are parallel.
func TestCentralPath(t *testing.T) {
	path := centralPath(t.Context(), dense.Bilinear2D())
	if len(path) < 20 || math.Hypot(path[len(path)-1].X, path[len(path)-1].Y) > 1e-3 {
		t.Fatalf("the path does not end at the solution: %v", path)
	}
	slope := func(v float64) float64 { return 1/(2.4-v) - 1/(v+0.4) }
	for _, p := range path {
		if cross := p.Y*slope(p.Y) + p.X*slope(p.X); math.Abs(cross) > 1e-3 {
			t.Errorf("%v is off the path by %g", p, cross)
		}
	}
}

func TestAwkwardTracesAreDrawn(t *testing.T) {
	nan, at := math.NaN(), []float64{1, 1}
	plane := NewPlane(t.Context(), dense.Bilinear2D())
	for name, trace := range map[string]Trace{
		"empty":      nil,
		"one point":  {{X: at}},
		"not finite": {{X: at, Gap: math.Inf(1), RelativeError: nan}, {Iteration: 1, X: at, Gap: nan, RelativeError: nan}},
		"runaway":    {{X: at, RelativeError: 1e-300}, {Iteration: 1, X: []float64{1e29, -1e29}, RelativeError: 1e29}},
	} {
		path := filepath.Join(t.TempDir(), "plot.SVG")
		if err := Save(path, Overview(plane, name, trace, dense.Result{X: at})); err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		drawn, err := os.ReadFile(path)
		if err != nil || !bytes.Contains(drawn, []byte("Central path")) || bytes.Contains(drawn, []byte("NaN")) {
			t.Errorf("%s: %v\n%s", name, err, drawn)
		}
	}
	path := filepath.Join(t.TempDir(), "plot.pdf")
	for range 2 { // the second replaces the first
		if err := Save(path, Overview(plane, "", nil, dense.Result{X: at})); err != nil {
			t.Error(err)
		}
	}
	if err := Save("plot.gif", chart.Figure{}); !fault.IsInput(err) {
		t.Errorf("a GIF: %v", err)
	}
}
