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
	scores  []float32 // of all layers, side by side
	lengths []int

	histogram []int32
	bins      [][]bin // for each layer, from its highest scores down
	counts    []int
}

// bin is so many equal scores, whose prices are base + 1, base + 2, ….
type bin struct {
	bits, size int
	base       float64
}

// A bin is a float32's exponent and the first bits of its fraction.
const (
	fractionBits = 6
	binShift     = 23 - fractionBits
)

func newShares(layers []weights, size int) *shares {
	s := &shares{
		scores: make([]float32, size), histogram: make([]int32, 1<<(31-binShift)),
		bins: make([][]bin, len(layers)), counts: make([]int, len(layers)),
	}
	for _, w := range layers {
		s.lengths = append(s.lengths, w.Len)
	}
	return s
}

// allot returns each layer's part of a count.
func (s *shares) allot(count int) []int {
	rest := s.scores
	for i, length := range s.lengths {
		s.sortIntoBins(i, rest[:length])
		rest = rest[length:]
	}
	clear(s.counts)
	// Positive numbers are ordered as their bits are. Their first 30 tell prices apart finely enough.
	s.spend(count, 0x7ff<<19, func(i, bits int) int { return s.affordable(i, math.Float64frombits(uint64(bits)<<33)) })
	s.spend(count, len(s.histogram), func(i, lower int) int { return s.reaching(i, len(s.histogram)-lower) })
	s.spend(count, 1, func(i, all int) int { return all * s.lengths[i] })
	return s.counts
}

// spend raises the counts towards a total, and to no more than each layer asks for at the last level. At level 0 no
// layer asks for anything, and what it asks for grows with the level.
func (s *shares) spend(total, last int, asked func(i, level int) int) {
	sum := func(level int) (sum int) {
		for i, count := range s.counts {
			sum += max(count, asked(i, level))
		}
		return sum
	}
	over := sort.Search(last, func(level int) bool { return sum(level) > total })
	left := total - sum(0)
	for _, level := range []int{max(over-1, 0), over} {
		for i := range s.counts {
			more := min(max(asked(i, level)-s.counts[i], 0), left)
			s.counts[i], left = s.counts[i]+more, left-more
		}
	}
}

// reaching counts the weights of the i-th layer whose scores begin with at least these bits.
func (s *shares) reaching(i, bits int) (count int) {
	for _, b := range s.bins[i] {
		if b.bits < bits {
			break
		}
		count += b.size
	}
	return count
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
			s.bins[i] = append(s.bins[i], bin{bits, int(size), above / (score * score)})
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
		count += int(min(price-b.base, float64(b.size)))
	}
	return count
}
