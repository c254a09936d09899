package gan

import (
	"bytes"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/acvi-project/acvi/internal/format/safetensors"
	"github.com/acvi-project/acvi/projection"
)

// The check reads the exported file and works in float64, so it shares nothing with the projection.
func TestBoxAndEqualityRunDeliversFeasibleWeights(t *testing.T) {
	eachMethod(t, func(t *testing.T, c Config) {
		const limit = 0.05
		set := projection.Set{
			Boxes:      []projection.Box{{Lower: new(-limit), Upper: new(limit), Layers: []string{"0"}}},
			Equalities: []projection.Linear{{A: [][]float64{{1}}, B: []float64{0.5}, Layers: []string{"0"}}},
		}
		c.Generator, c.Discriminator, c.RandomRows, c.Steps = set, set, 5, 6 // ends within an ACVI round
		var export bytes.Buffer
		check(t, trained(t, c).Export(&export, ExportOptions{Constraints: true}))
		file := must(safetensors.Parse("export", export.Bytes()))(t)
		read := func(name string) []float64 { return must(safetensors.Read[float64](file, name))(t) }

		for _, p := range start(t, c).players() {
			first := read(p.Name + ".0.weight")
			if largest := floats.Norm(first, math.Inf(1)); largest > limit || largest < 0.999*limit {
				t.Errorf("%s: the largest weight is %v; want the box to hold, and to bind", p.Title, largest)
			}
			if distance := math.Abs(floats.Sum(first)-0.5) / math.Sqrt(float64(len(first))); distance > 1e-5 {
				t.Errorf("%s: %g from the equality", p.Title, distance)
			}
			var all []float64
			for _, tensor := range p.Network.Tensors() {
				all = append(all, read(p.Name+"."+tensor.Name)...)
			}
			bound := read(p.Name + ".b")
			for i, row := range slices.Collect(slices.Chunk(read(p.Name+".A"), len(all))) {
				if distance := (floats.Dot(row, all) - bound[i]) / floats.Norm(row, 2); distance > 1e-5 {
					t.Errorf("%s: %g from row %d", p.Title, distance, i)
				}
			}
		}
	})
}
