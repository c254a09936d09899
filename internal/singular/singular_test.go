package singular

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"
)

// A pruned layer has few weights, in few of its rows and columns.
func TestLargestOfPrunedMatricesAtAnyScale(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for trial := range 60 {
		w := mat.NewDense(60, 80, nil)
		for range 1 + random.IntN(200) {
			w.Set(random.IntN(60), random.IntN(1+trial), random.NormFloat64())
		}
		var svd mat.SVD
		if !svd.Factorize(w, mat.SVDNone) {
			t.Fatal("no decomposition")
		}
		for _, scale := range []float64{1, 0, 1e-70, 1e100} {
			var scaled mat.Dense
			scaled.Scale(scale, w)
			if got, want := Largest(&scaled), scale*svd.Values(nil)[0]; !(math.Abs(got-want) <= 1e-14*want) {
				t.Errorf("trial %d: got %v, want %v", trial, got, want)
			}
		}
	}
}

func TestLargestOfBlocksFarApartInScale(t *testing.T) {
	const tiny = 1e-70
	if got := Largest(mat.NewDense(3, 3, []float64{2, 0, 0, 0, tiny, tiny, 0, tiny, 2 * tiny})); math.Abs(got-2) > 1e-15 {
		t.Errorf("got %v, want 2", got)
	}
}
