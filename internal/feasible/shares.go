package feasible

import (
	"math"
	"slices"
	"sort"
)

// shares divides a budget among layers by the rule of LAMP (Lee et al., 2021), which compares each weight with those
// above it in its own layer. With a layer's scores in falling order, the j-th has the price
//
//	(s₁² + … + sⱼ²)/sⱼ²
//
// and the budget buys the cheapest. Scaling a layer changes no price, and every layer's first weight has the lowest, 1.
// Scores that agree in their first bits count as equal, so a histogram takes the place of a sort.
type shares struct {
	scores []float32 // of all layers, side by side
	layers []weights

	histogram []int32
	bins      [][]bin // for each layer, from its highest scores down
	counts    []int
}

// bin is so many equal scores, whose prices are base + 1, base + 2, ….
type bin struct{ size, base float64 }

// A bin is a float32's exponent and the first bits of its fraction.
const (
	fractionBits = 6
	binShift     = 23 - fractionBits
)

func newShares(layers []weights, size int) *shares {
	return &shares{
		scores: make([]float32, size), layers: layers, histogram: make([]int32, 1<<(31-binShift)),
		bins: make([][]bin, len(layers)), counts: make([]int, len(layers)),
	}
}

// allot returns each layer's part of a count.
func (s *shares) allot(count int) []int {
	rest := s.scores
	for i, w := range s.layers {
		s.sortIntoBins(i, rest[:w.Len])
		rest = rest[w.Len:]
	}
	// Positive numbers are ordered as their bits are. Their first 30 tell prices apart finely enough.
	price := func(level int) float64 { return math.Float64frombits(uint64(level) << 33) }
	over := sort.Search(0x7ff<<19, func(level int) bool {
		total := 0
		for i := range s.counts {
			total += s.affordable(i, price(level))
		}
		return total > count
	})
	clear(s.counts)
	buy := func(i, asked int) {
		more := min(asked-s.counts[i], count)
		s.counts[i], count = s.counts[i]+more, count-more
	}
	for _, level := range []int{over - 1, over} { // all that is cheaper, and then ties in order
		for i := range s.counts {
			buy(i, s.affordable(i, price(level)))
		}
	}
	for i, w := range s.layers { // zeros, if anything is left
		buy(i, w.Len)
	}
	return s.counts
}

// sortIntoBins prices the scores of the i-th layer that are not zero.
func (s *shares) sortIntoBins(i int, scores []float32) {
	clear(s.histogram)
	for _, score := range scores {
		if score != 0 {
			s.histogram[math.Float32bits(score)<<1>>(binShift+1)]++
		}
	}
	s.bins[i] = s.bins[i][:0]
	above := 0.0
	for bits, size := range slices.Backward(s.histogram) {
		if size > 0 {
			score := math.Ldexp(float64(1<<fractionBits+bits%(1<<fractionBits)), bits>>fractionBits-127)
			s.bins[i] = append(s.bins[i], bin{float64(size), above / (score * score)})
			above += float64(size) * score * score
		}
	}
}

// affordable counts the weights of the i-th layer that cost at most a price.
func (s *shares) affordable(i int, price float64) (count int) {
	for _, b := range s.bins[i] {
		if price <= b.base {
			break
		}
		count += int(min(price-b.base, b.size))
	}
	return count
}
