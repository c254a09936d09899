package gan

import (
	"bytes"
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/acvi-project/acvi/internal/format/safetensors"
	"github.com/acvi-project/acvi/projection"
	"github.com/acvi-project/acvi/training"
)

func exportOf(t *testing.T, trainer *Trainer) []byte {
	t.Helper()
	var content bytes.Buffer
	check(t, trainer.Export(&content, ExportOptions{Constraints: true}))
	return content.Bytes()
}

// distances recomputes (aᵢᵀθ − bᵢ)/‖aᵢ‖ in float64, from the exported numbers alone.
func distances(t *testing.T, file *safetensors.File, p training.Player, matrix, bound string) []float64 {
	t.Helper()
	var theta []float64
	for _, v := range readParams(t, file, p.Name+".", p.Network) {
		theta = append(theta, float64(v))
	}
	rows, result := must(safetensors.Read[float64](file, p.Name+matrix))(t), must(safetensors.Read[float64](file, p.Name+bound))(t)
	for i, b := range result {
		row := rows[i*len(theta):][:len(theta)]
		result[i] = (floats.Dot(row, theta) - b) / floats.Norm(row, 2)
	}
	return result
}

func TestExportedWeightsMeetExportedConstraints(t *testing.T) {
	eachMethod(t, func(t *testing.T, c Config) {
		for _, average := range []int{0, 3} {
			c.Average, c.Steps = average, 4 // in the middle of a round
			trainer := trained(t, c)
			file := must(safetensors.Parse("export", exportOf(t, trainer)))(t)
			for _, p := range trainer.players() {
				apart := distances(t, file, p, ".A", ".b")
				if info, _ := file.Lookup(p.Name + ".A"); len(apart) != c.RandomRows || info.DType.String() != "I8" || !(slices.Max(apart) <= 2e-5) {
					t.Errorf("average %d, %s: %v rows at distances %v", average, p.Name, info.DType, apart)
				}
			}
		}
	})
}

func TestExportedConstraintsReadBack(t *testing.T) {
	c := tiny("gda")
	want := exportOf(t, trained(t, c))
	c.RandomRows, c.ConstraintsFile = 0, filepath.Join(t.TempDir(), "constraints.safetensors")
	check(t, os.WriteFile(c.ConstraintsFile, want, 0o600))
	trainer := trained(t, c)
	first, second := must(safetensors.Parse("first", want))(t), must(safetensors.Parse("second", exportOf(t, trainer)))(t)
	for _, p := range trainer.players() {
		if miss := relativeError(readParams(t, second, p.Name+".", p.Network), readParams(t, first, p.Name+".", p.Network)); !(miss < 1e-4) {
			t.Errorf("%s differs by %g when its constraints come from the file", p.Name, miss)
		}
	}
}

func TestOwnConstraintsHoldOnDelivery(t *testing.T) {
	eachMethod(t, func(t *testing.T, c Config) {
		c.RandomRows, c.Projection = 3, "exact"
		c.Generator = projection.Set{
			Boxes:      []projection.Box{{Lower: new(-0.1), Upper: new(0.1), Layers: []string{"9"}}},
			Equalities: []projection.Linear{{A: [][]float64{{1}}, B: []float64{2}, Layers: []string{"9.weight"}}},
		}
		c.Discriminator = projection.Set{L2: []projection.Ball{{Radius: 0.3, Layers: []string{"0"}}}}
		trainer := trained(t, c)
		file := must(safetensors.Parse("export", exportOf(t, trainer)))(t)
		last, first := must(safetensors.Read[float64](file, "G.9.weight"))(t), must(safetensors.Read[float64](file, "D.0.weight"))(t)
		for name, violation := range map[string]float64{
			"box":      floats.Norm(last, math.Inf(1)) - 0.1,
			"sum":      math.Abs(floats.Sum(last)-2) / math.Sqrt(float64(len(last))),
			"equality": math.Abs(distances(t, file, trainer.players()[generator], ".C", ".d")[0]),
			"ball":     floats.Norm(first, 2) - 0.3,
			"G's rows": slices.Max(distances(t, file, trainer.players()[generator], ".A", ".b")),
			"D's rows": slices.Max(distances(t, file, trainer.players()[discriminator], ".A", ".b")),
		} {
			if !(violation <= 2e-5) {
				t.Errorf("%s is violated by %g", name, violation)
			}
		}
	})
}

func TestBadConstraintsNameTheirNetwork(t *testing.T) {
	c := tiny("gda")
	c.Discriminator.Random = []projection.Random{{Rows: 1, Layers: []string{"9"}}}
	_, err := New(c, noiseImages(28, 1), nil)
	wantInputError(t, err, "the discriminator's constraints")
}
