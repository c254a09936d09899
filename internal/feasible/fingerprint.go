package feasible

import (
	"cmp"
	"fmt"
	"math"
	"strings"

	"github.com/acvi-project/acvi/internal/rng"
)

// Fingerprint names each constraint with a 64-bit hash of its content, such as "100 random rows 5f0c…; box 91ab…".
// It depends on the numbers, not on the file or the type that they came in. Checkpoints hold it, so it must not change.
func (s *Set) Fingerprint() string { return cmp.Or(strings.Join(s.prints, "; "), "none") }

func (s *Set) record(what string, sum *digest) {
	s.prints = append(s.prints, fmt.Sprintf("%s %016x", what, uint64(*sum)))
}

// digest notices accidental changes; it is no defence against forgery.
type digest uint64

func newDigest[T interface{ span() span }](tensors []T) *digest {
	sum := new(digest)
	for _, t := range tensors {
		sum.addBits(uint64(t.span().lo))
		sum.addBits(uint64(t.span().len()))
	}
	return sum
}

func (d *digest) addBits(word uint64) { *d = digest(rng.Key(*d).Bits(word)) }

func (d *digest) add(values ...float64) {
	for _, v := range values {
		d.addBits(math.Float64bits(v))
	}
}

func count(n int, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return fmt.Sprintf("%d %s", n, many)
}
