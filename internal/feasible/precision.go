package feasible

import (
	"math"
	"slices"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/plain"
)

// precision describes the elements of a back end's buffers.
type precision struct {
	bytes   int
	epsilon float64
	largest float64 // that a constraint may hold, with room for sums
}

func precisionOf(device engine.Vectors) precision {
	if _, isWide := device.Alloc(1).(plain.Slice[float64]); isWide {
		return precision{8, 0x1p-52, 1e100}
	}
	return precision{4, 0x1p-23, 1e18}
}

// Read returns a copy of a buffer, without rounding it.
func (s *Set) Read(x engine.Buffer) ([]float64, error) {
	if values, isWide := x.(plain.Slice[float64]); isWide {
		return slices.Clone(values), nil
	}
	narrow, values := make([]float32, x.Len()), make([]float64, x.Len())
	err := s.device.Read(narrow, x)
	plain.Convert(values, narrow)
	return values, Explain(err)
}

func (p precision) holds(v float64) bool { return math.Abs(v) <= p.largest }

func (p precision) round(values []float64) {
	if p.bytes == 4 {
		for i, v := range values {
			values[i] = float64(float32(v))
		}
	}
}

// inward rounds the ends of an interval towards each other, so that a clamped element lies in it exactly.
func (p precision) inward(lower, upper float64) (float64, float64) {
	lo, hi := float32(lower), float32(upper)
	if float64(lo) < lower {
		lo = math.Nextafter32(lo, math.MaxFloat32)
	}
	if float64(hi) > upper {
		hi = math.Nextafter32(hi, -math.MaxFloat32)
	}
	if p.bytes == 8 || lo > hi {
		return lower, upper
	}
	return float64(lo), float64(hi)
}

func finite(v float64) bool { return !math.IsNaN(v) && !math.IsInf(v, 0) }
