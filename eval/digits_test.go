package eval

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/internal/cachedir"
	"github.com/acvi-project/acvi/internal/torchtest"
)

// digitBench is MNIST, cut to a number of training images, with a classifier and its reference.
type digitBench struct {
	training  *data.Set
	test      *data.Set
	embed     Embedder
	reference *Reference
}

func newDigitBench(t testing.TB, classifier *Classifier, count int) digitBench {
	t.Setenv(cachedir.Variable, t.TempDir())
	t.Setenv("ACVI_MNIST_MIRROR", "off")
	set, runner := sure(data.MNIST(t.Context())), sure(classifier.On(nil))
	t.Cleanup(func() { _ = runner.Close() })
	training := imageSet(set.Pixels[:count*pixelsPerImage])
	return digitBench{training, set.HeldOut, runner.Embed, sure(NewReference(runner.Embed, training))}
}

func noisy(pixels []uint8, deviation float64) []uint8 {
	random, out := rand.New(rand.NewPCG(3, 4)), make([]uint8, len(pixels))
	for i, v := range pixels {
		out[i] = uint8(min(max(float64(v)+deviation*random.NormFloat64()+0.5, 0), 255))
	}
	return out
}

// blurred averages each inner pixel with its four neighbours.
func blurred(pixels []uint8) []uint8 {
	out := slices.Clone(pixels)
	for i := range pixels {
		if x, y := i%28, i/28%28; x > 0 && x < 27 && y > 0 && y < 27 {
			out[i] = uint8((int(pixels[i]) + int(pixels[i-1]) + int(pixels[i+1]) + int(pixels[i-28]) + int(pixels[i+28]) + 2) / 5)
		}
	}
	return out
}

func wantRising(t *testing.T, what string, values []float64) {
	t.Helper()
	t.Logf("%s: %.3f", what, values)
	if !slices.IsSorted(values) || len(slices.Compact(slices.Clone(values))) < len(values) {
		t.Errorf("%s does not rise strictly", what)
	}
}

func TestMetricsNoticeDamagedDigits(t *testing.T) {
	const count = 1000
	b := newDigitBench(t, sure(MNISTClassifier()), 3000)
	clean := someRows(b.test.Pixels, pixelsPerImage, count)
	fid := func(pixels []uint8) float64 { return sure(b.reference.Score(sure(b.embed(pixels)))).FID }

	var underNoise, underBlur []float64
	for level, pixels := 0, clean; level < 5; level++ {
		underNoise, underBlur = append(underNoise, fid(noisy(clean, 25*float64(level)))), append(underBlur, fid(pixels))
		pixels = blurred(blurred(pixels))
	}
	wantRising(t, "FID under noise of deviation 0, 25, …, 100", underNoise)
	wantRising(t, "FID after 0, 2, …, 8 passes of blur", underBlur)

	series := map[string][]float64{}
	for _, classes := range []int{2, 5, 8, 10} {
		var pixels []uint8
		for i, label := range b.test.Labels {
			if label < classes {
				pixels = append(pixels, b.test.Image(i)...)
			}
		}
		for _, m := range sure(b.reference.Evaluate(b.embed, someRows(pixels, pixelsPerImage, count), b.training)).Metrics {
			series[m.Key] = append(series[m.Key], m.Value)
		}
	}
	for _, key := range []string{"recall", "coverage", "is", "class_entropy"} {
		wantRising(t, key+" with 2, 5, 8 and 10 classes", series[key])
	}
	for _, key := range []string{"fid", "kid", "class_distance"} {
		slices.Reverse(series[key])
		wantRising(t, key+" with 10, 8, 5 and 2 classes", series[key])
	}
	t.Logf("precision with 2, 5, 8 and 10 classes: %.3f", series["precision"])
	wantNear(t, "the change in precision", slices.Max(series["precision"])-slices.Min(series["precision"]), 0, 0.05)
}

// twin/scores.py has recorded what PyTorch and SciPy make of the same images.
func TestScoresAgreeWithPyTorch(t *testing.T) {
	images := func(name string, count int, power float64) (pixels []uint8) {
		for _, v := range torchtest.Pattern(name, []int{count, pixelsPerImage}) {
			pixels = append(pixels, uint8(255*math.Pow(math.Abs(float64(v)), power)))
		}
		return pixels
	}
	runner := sure(sure(MNISTClassifier()).On(hostCores(t)[0].host))
	reference := sure(NewReference(runner.Embed, &data.Set{Side: 28, Channels: 1, Pixels: images("real", 600, 4)}))
	got, want := sure(reference.Score(sure(runner.Embed(images("fake", 400, 2))))), torchtest.Recorded(t, "scores", "fid and is")
	t.Logf("FID %.7f and IS %.7f against %.7f", got.FID, got.IS, want)
	wantNear(t, "FID", got.FID, float64(want[0]), 1e-5*got.FID)
	wantNear(t, "IS", got.IS, float64(want[1]), 1e-5*got.IS)
}

func BenchmarkDigits(b *testing.B) {
	bench := newDigitBench(b, sure(MNISTClassifier()), 60000)
	samples := noisy(someRows(bench.test.Pixels, pixelsPerImage, standardCount), 20)
	bench.training.HeldOut = bench.test
	embedding := sure(bench.embed(samples))
	for _, c := range []struct {
		name string
		run  func()
	}{
		{"NewReference", func() { sure(NewReference(bench.embed, bench.training)) }},
		{"Score", func() { sure(bench.reference.Score(embedding)) }},
		{"Evaluate", func() { sure(bench.reference.Evaluate(bench.embed, samples, bench.training)) }},
	} {
		b.Run(c.name, func(b *testing.B) {
			for b.Loop() {
				c.run()
			}
		})
	}
}
