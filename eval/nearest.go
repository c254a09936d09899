package eval

import (
	"cmp"
	"math"
	"slices"
	"sync"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/rng"
)

const (
	// nearestQueries samples are each compared with the whole training set.
	nearestQueries = 1000
	shownMatches   = 12
)

// Match is a sample and the training image nearest to it.
type Match struct {
	Sample        int     `json:"sample"`   // index among the samples
	Training      int     `json:"training"` // index in the training set
	Distance      float64 `json:"distance"` // Euclidean, with pixels in [0, 1]
	SampleImage   []uint8 `json:"sample_image"`
	TrainingImage []uint8 `json:"training_image"`
}

// nearestTraining returns the mean distance from a sample to its nearest training image, and the closest pairs.
// Up to 1,024 pixels the search is exact: with 128 taken off each, a pixel fits bf16, and every partial sum is a whole
// number below 2²⁴.
func nearestTraining(samples, training []uint8, size int, cores corePool) (Estimate, []Match, error) {
	queries := centrePixels(nil, someRows(samples, size, nearestQueries), size)
	matches := slices.Repeat([]Match{{Distance: math.Inf(1)}}, queries.len()) // with a stand-in for the distance
	var merging sync.Mutex
	block := min(max(1, 1<<19/size), 1024)
	err := cores.eachPart(len(training)/size, block, func(c *core, first int) error {
		candidates := centrePixels(c.room, training[first*size:min((first+block)*size, len(training))], size)
		c.room = candidates.values
		return c.eachRow(queries, candidates, engine.BF16, func(i int, dots []float32) {
			nearest, least := 0, math.Inf(1)
			for j, square := range candidates.squares[:len(dots)] {
				if distance := squaredDistance(0, square, dots[j]); distance < least {
					nearest, least = first+j, distance
				}
			}
			merging.Lock()
			if best := &matches[i]; least < best.Distance || least == best.Distance && nearest < best.Training {
				best.Training, best.Distance = nearest, least
			}
			merging.Unlock()
		})
	})
	if err != nil {
		return Estimate{}, nil, err
	}
	distances := make([]float64, len(matches))
	for i, sample := range rng.Subset(len(samples)/size, nearestQueries) {
		squares := 0
		for j, v := range training[matches[i].Training*size:][:size] {
			difference := int(v) - int(samples[sample*size+j])
			squares += difference * difference
		}
		distances[i] = math.Sqrt(float64(squares)) / 255
		matches[i].Sample, matches[i].Distance = sample, distances[i]
	}
	slices.SortStableFunc(matches, func(a, b Match) int { return cmp.Compare(a.Distance, b.Distance) })
	matches = matches[:min(len(matches), shownMatches)]
	for i, match := range matches {
		matches[i].SampleImage = slices.Clone(samples[match.Sample*size:][:size])
		matches[i].TrainingImage = slices.Clone(training[match.Training*size:][:size])
	}
	return meanOf(distances), matches, nil
}

// centrePixels returns images less 128, reusing the memory of spare.
func centrePixels(spare []float32, pixels []uint8, size int) points {
	p := points{size, slices.Grow(spare[:0], len(pixels))[:len(pixels)], make([]float64, len(pixels)/size)}
	for i := range p.squares {
		square, row := 0, p.row(i)
		for j, pixel := range pixels[i*size:][:len(row)] {
			v := int(pixel) - 128
			row[j], square = float32(v), square+v*v
		}
		p.squares[i] = float64(square)
	}
	return p
}
