package eval

import (
	"bytes"
	"encoding/json"
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/acvi-project/acvi/internal/rng"
)

func hostCores(t *testing.T) corePool {
	cores := newCorePool()
	t.Cleanup(func() { _ = cores.close() })
	return cores
}

// literalPairwise follows the papers' definitions word for word, in float64.
func literalPairwise(samples, reals *mat.Dense) map[string]float64 {
	rows := func(m *mat.Dense) [][]float64 {
		return slices.Collect(slices.Chunk(m.RawMatrix().Data, m.RawMatrix().Cols))
	}
	meanKernel := func(as, bs [][]float64) float64 {
		var values []float64
		for _, a := range as {
			for _, b := range bs {
				if &a[0] != &b[0] {
					values = append(values, math.Pow(floats.Dot(a, b)/float64(len(a))+1, 3))
				}
			}
		}
		return stat.Mean(values, nil)
	}
	// inBalls returns the shares of others in a ball and of balls that hold another, and the balls around each other.
	inBalls := func(centres, others [][]float64) (inside, occupied, balls float64) {
		hit := make([]float64, len(others))
		for _, centre := range centres {
			var distances []float64
			for _, neighbour := range centres {
				distances = append(distances, floats.Distance(centre, neighbour, 2))
			}
			slices.Sort(distances)
			holds := 0.0
			for j, other := range others {
				if floats.Distance(centre, other, 2) < distances[5] {
					hit[j], holds, balls = 1, 1, balls+1
				}
			}
			occupied += holds
		}
		return stat.Mean(hit, nil), occupied / float64(len(centres)), balls / float64(len(others))
	}
	s, r := rows(samples), rows(reals)
	precision, coverage, balls := inBalls(r, s)
	recall, _, _ := inBalls(s, r)
	return map[string]float64{
		"kid":       meanKernel(s, s) + meanKernel(r, r) - 2*meanKernel(s, r),
		"precision": precision, "recall": recall, "density": balls / 5, "coverage": coverage,
	}
}

func TestPairwiseMetricsMatchTheirDefinitions(t *testing.T) {
	l := newLookup(9, 3)
	samples, training := l.normal(tileRows+13, 1.3, 1.1), imageSet(l.normal(150, 1, 1))
	training.HeldOut = imageSet(l.normal(120, 1, 1))
	result := sure(sure(NewReference(l.embed, training)).Evaluate(l.embed, samples, training))
	got, reals := metricsByKey(result.Metrics), wide(sure(l.embed(training.Pixels)))
	for key, want := range literalPairwise(wide(sure(l.embed(samples))), reals) {
		wantNear(t, key, got[key].Value, want, 1e-5)
	}
	for key, want := range literalPairwise(wide(sure(l.embed(training.HeldOut.Pixels))), reals) {
		wantNear(t, "held-out "+key, got[key].HeldOut.Value, want, 1e-5)
	}
	if !strings.Contains(strings.Join(result.Warnings, ""), "too few held-out images") {
		t.Errorf("warnings: %q", result.Warnings)
	}
}

// For one distribution, KID is 0, density is 1, and coverage is about 1 − 2⁻ᵏ (Naeem et al., lemmas 1 and 2).
func TestPairwiseMetricsOfOneDistribution(t *testing.T) {
	l, m, origin := newLookup(4, 2), hostCores(t), make([]float64, 4)
	draw := func() manifold { return sure(newManifold(sure(l.embed(l.normal(1500, 0, 1))).Features, origin, m)) }
	scores := sure(comparePairs(draw(), draw(), m))
	wantNear(t, "KID", scores.kid.Value, 0, 3*scores.kid.Error)
	wantNear(t, "density", scores.density.Value, 1, 0.05)
	wantNear(t, "coverage", scores.coverage.Value, 1-1.0/32, 0.015)
}

func TestStandardErrorsMatchTheSpreadOverRepeats(t *testing.T) {
	l := newLookup(6, 3)
	training := imageSet(l.normal(300, 0, 1))
	j := sure(sure(NewReference(l.embed, training)).newRealSide(l.embed, training, hostCores(t)))
	j.training = imageSet(training.Pixels[:pixelsPerImage]) // the search in pixels is not under test
	j.classes = []float64{0.6, 0.3, 0.1}
	values, errors := map[string][]float64{}, map[string][]float64{}
	for range 100 {
		first, pixels := len(l.table.Logits), l.normal(300, 0.6, 0.8)
		for i := first; i < len(l.table.Logits); i += 3 {
			l.table.Logits[i+2]++
		}
		for _, m := range sure(j.measure(pixels, nil)).Metrics[:9] {
			values[m.Key], errors[m.Key] = append(values[m.Key], m.Value), append(errors[m.Key], m.Error)
		}
	}
	for key := range values {
		ratio := stat.Mean(errors[key], nil) / stat.StdDev(values[key], nil)
		t.Logf("%s: stated error / observed spread = %.2f", key, ratio)
		wantNear(t, key+" error ratio", ratio, 1, 0.3)
	}
}

func TestNearestTrainingIsExactAndFindsACopy(t *testing.T) {
	random := newLookup(1, 1).random
	extremes := func(n int) []uint8 { // the largest products, which would be first to round
		pixels := make([]uint8, n*pixelsPerImage)
		for i := range pixels {
			pixels[i] = []uint8{0, 0, 0, 1, 255}[random.IntN(5)]
		}
		return pixels
	}
	samples, training := extremes(14), extremes(2800)
	copy(samples[3*pixelsPerImage:][:pixelsPerImage], training[2777*pixelsPerImage:])
	var want []float64
	for sample := range slices.Chunk(samples, pixelsPerImage) {
		best := math.MaxInt
		for image := range slices.Chunk(training, pixelsPerImage) {
			sum := 0
			for i, v := range image {
				sum += (int(v) - int(sample[i])) * (int(v) - int(sample[i]))
			}
			best = min(best, sum)
		}
		want = append(want, math.Sqrt(float64(best))/255)
	}
	mean, matches, err := nearestTraining(samples, training, pixelsPerImage, hostCores(t))
	if err != nil {
		t.Fatal(err)
	}
	wantNear(t, "mean distance", mean.Value, stat.Mean(want, nil), 1e-12)
	if m := matches[0]; m.Sample != 3 || m.Training != 2777 || m.Distance != 0 || !bytes.Equal(m.SampleImage, m.TrainingImage) {
		t.Errorf("closest pair: sample %d, training image %d, distance %g", m.Sample, m.Training, m.Distance)
	}
}

func TestCollapsedSamplesGiveACompleteFiniteResult(t *testing.T) {
	l := newLookup(8, 3)
	samples, training := l.normal(30, 0.5, 0), imageSet(l.normal(60, 0, 1))
	training.HeldOut = imageSet(l.normal(90, 0, 1))
	reference := sure(NewReference(l.embed, training))
	result := sure(reference.Evaluate(l.embed, samples, training))
	var decoded Result
	if err := json.Unmarshal(sure(json.Marshal(result)), &decoded); err != nil { // Marshal refuses NaN
		t.Fatal(err)
	}
	quick := sure(reference.Score(sure(l.embed(samples))))
	if decoded.FID != quick.FID || decoded.IS != quick.IS || decoded.Samples != 30 || decoded.Classifier != "lookup" {
		t.Errorf("Evaluate gives %+v, Score %+v", decoded.Score, quick)
	}
	var text strings.Builder
	if err := decoded.WriteText(&text); err != nil {
		t.Fatal(err)
	}
	for _, m := range decoded.Metrics {
		if m.Samples != 30 || m.HeldOut.Samples != 30 || m.Better() == "" || !strings.Contains(text.String(), m.Name()) {
			t.Errorf("incomplete metric: %+v", m)
		}
	}
	wantNear(t, "recall", metricsByKey(decoded.Metrics)["recall"].Value, 0, 0)
}

func TestSubsetIsFairToSortedData(t *testing.T) {
	chosen := rng.Subset(10000, 1000)
	slices.Sort(chosen)
	wantNear(t, "distinct indices", float64(len(slices.Compact(chosen))), 1000, 0)
	wantNear(t, "median index", float64(chosen[500]), 5000, 500)
}
