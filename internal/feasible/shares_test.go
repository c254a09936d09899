package feasible

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// sortedShares is the rule as it is defined.
func sortedShares(layers [][]float32, count int) []int {
	type offer struct {
		layer int
		price float64
	}
	var offers []offer
	for i, scores := range layers {
		above := 0.0
		for _, score := range slices.Backward(slices.Sorted(slices.Values(scores))) {
			square := float64(score) * float64(score)
			above += square
			offers = append(offers, offer{i, above / square})
		}
	}
	slices.SortFunc(offers, func(a, b offer) int { return cmp.Compare(a.price, b.price) })
	counts := make([]int, len(layers))
	for _, o := range offers[:count] {
		counts[o.layer]++
	}
	return counts
}

func allotted(layers [][]float32, count int) []int {
	var all []weights
	for _, scores := range layers {
		all = append(all, weights{Tensor: Tensor{Len: len(scores)}})
	}
	s := newShares(all, len(slices.Concat(layers...)))
	copy(s.scores, slices.Concat(layers...))
	return s.allot(count)
}

func TestSharesFollowTheSortedRule(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 30 {
		layers, size := make([][]float32, 2+random.IntN(4)), 0
		for i := range layers {
			scale, power := math.Pow(10, 12*random.Float64()-6), 0.5+2*random.Float64()
			for range 1 + random.IntN(3000) {
				layers[i], size = append(layers[i], float32(scale*math.Pow(math.Abs(random.NormFloat64()), power))), size+1
			}
		}
		count := len(layers) + random.IntN(size/(1+random.IntN(50)))
		count = min(count, size)
		got, want, total := allotted(layers, count), sortedShares(layers, count), 0
		for i := range got {
			if total += got[i]; got[i] < 1 || math.Abs(float64(got[i]-want[i])) > 2+0.03*float64(want[i]) {
				t.Errorf("got %v, want %v", got, want)
			}
		}
		if total != count {
			t.Errorf("%v do not add up to %d", got, count)
		}
	}
}

func TestSharesKeepEveryWeightOfAFeasiblePoint(t *testing.T) {
	layers := [][]float32{{0, 0, 0, 0}, {1e30, 1e-40, 0, 3}, {2, 2, 2, 2}, {float32(math.NaN()), 0}}
	for count, want := range map[int][]int{3: {0, 1, 1, 1}, 8: {0, 3, 4, 1}, 10: {2, 3, 4, 1}, 14: {4, 4, 4, 2}} {
		if got := allotted(layers, count); !slices.Equal(got, want) {
			t.Errorf("%d gives %v, not %v", count, got, want)
		}
	}
}
