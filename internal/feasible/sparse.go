package feasible

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/projection"
)

// budget is one sparse set: a count over its layers together, or a pattern in each.
type budget struct {
	layers   []weights
	live     []engine.Buffer // for each layer: 0 where a weight cannot reach it, and else 1; or nil if all can
	size     int             // of the layers together
	count    int
	patterns []engine.Pattern // one for each layer, or nil
	shares   *shares          // nil if the count goes to the highest scores of all layers
}

func (s *Set) addSparse(label string, _ int, given projection.Sparse) (err error) {
	var b budget
	if b.layers, err = s.selectedWeights(label, given.Layers, given.Exclude); err != nil {
		return err
	}
	sum, used := digestOf(b.layers), 0
	for _, w := range b.layers {
		b.size += w.Len
		used += s.addLive(&b, w, sum)
	}
	switch density, count, pattern := given.Density != 0, given.Count != 0, given.Pattern != ""; {
	case density && !count && !pattern:
		b.count, err = countAtDensity(given.Density, used)
	case count && !density && !pattern:
		if b.count = min(given.Count, b.size); b.count < 0 {
			err = fault.Input("its count is %d; give the number of weights to keep, 1 or more", given.Count)
		}
	case pattern && !density && !count:
		b.patterns, err = patternsOn(b.layers, given.Pattern, sum)
	default:
		err = fault.Input(`give exactly one of a density above 0, a count above 0 and a pattern, such as {density: 0.05} or {pattern: "2:4"}`)
	}
	if err == nil && b.patterns == nil {
		err = b.prepareShares()
	}
	if err != nil {
		return err
	}
	for i := range b.layers {
		b.layers[i].Layer = nil // it is as large as the weights
	}
	s.budgets = append(s.budgets, b)
	switch what := count(b.count, "non-zero weight", "non-zero weights"); {
	case b.patterns != nil:
		s.record("pattern "+strconv.Itoa(b.patterns[0].Keep)+":"+strconv.Itoa(b.patterns[0].Of), sum)
	case b.shares != nil:
		s.record(what+", shared out", sum)
	default:
		s.record(what, sum)
	}
	return nil
}

// addLive keeps a layer's masked weights out of the budget. It returns how many weights its matrices have places for.
func (s *Set) addLive(b *budget, w weights, sum *digest) (used int) {
	var live engine.Buffer
	if slices.Min(w.Reach) == Live {
		used = w.Len
	} else {
		flags := make([]float32, w.Len)
		for k, reach := range w.Reach {
			if used += int(min(reach, Masked)); reach == Live {
				flags[k] = 1
				sum.addBits(uint64(k))
			}
		}
		live = s.device.Alloc(w.Len)
		s.device.Write(live, flags)
	}
	b.live = append(b.live, live)
	return used
}

// prepareShares checks that a count can be spent on the layers of a network without cutting one off.
func (b *budget) prepareShares() error {
	for _, w := range b.layers {
		if w.Normalised {
			return w.refuse("normalises each row, and has no value once a budget empties one")
		}
	}
	if len(b.layers) == 1 || b.layers[0].Trace == nil {
		return nil
	}
	if b.count < len(b.layers) {
		return fault.Input("it keeps %s for %d layers, which cuts one off; raise it", count(b.count, "weight", "weights"), len(b.layers))
	}
	b.shares = newShares(b.layers, b.size)
	return nil
}

func countAtDensity(density float64, size int) (int, error) {
	if !(density > 0 && density <= 1) {
		return 0, fault.Input("its density is %v; give the share of the weights to keep, above 0 and at most 1, such as 0.05 for 5%%", density)
	}
	// In float64, 0.29·100 is just under 29.
	count := int(density * float64(size) * (1 + 0x1p-50))
	if count == 0 {
		return 0, fault.Input("a density of %v keeps none of its %d weights; raise it, or give a count", density, size)
	}
	return count, nil
}

func patternsOn(layers []weights, text string, sum *digest) ([]engine.Pattern, error) {
	before, after, _ := strings.Cut(text, ":")
	keep, _ := strconv.Atoi(strings.TrimSpace(before)) // what is no number fails the check below
	of, _ := strconv.Atoi(strings.TrimSpace(after))
	if keep < 1 || keep > of || of > engine.MaxGroup {
		return nil, fault.Input(`its pattern is %q; give "N:M" with 1 ≤ N ≤ M ≤ %d, such as "2:4" to keep 2 weights of every 4`, text, engine.MaxGroup)
	}
	var patterns []engine.Pattern
	for _, w := range layers {
		inputs, found := w.inputAxis(of)
		if !found {
			return nil, w.refuse("uses %q along two axes, or rearranges it so that its inputs are not evenly spaced in memory", w.Name)
		}
		// The hash of a layer that is just as it is stored stays that of the first edition.
		if stored, _ := w.asFirstEdition().inputAxis(of); stored != inputs {
			sum.add(float64(inputs.size), float64(inputs.inner))
		}
		patterns = append(patterns, engine.Pattern{Keep: keep, Of: of, Channels: inputs.size, Stride: inputs.inner})
	}
	return patterns, nil
}

// choose selects the weights of x that the budget keeps, and calls use with each layer's mask of ones and zeros.
// slack, from 0 to 1, is the share of the other weights that is kept as well.
//
// Each weight either becomes zero or is clamped to its box, whatever the others do. So the nearest point keeps those
// for which that choice matters most, which engine.Selection.Score measures.
func (s *Set) choose(b budget, x engine.Buffer, slack float64, use func(w weights, mask engine.Buffer)) {
	relaxed := func(keep, of int) int { return keep + int(math.Round(slack*float64(of-keep))) }
	eachLayer := func(do func(i int, w weights, scores engine.Buffer)) {
		first := 0 // the layers' scores lie side by side in scratch
		for i, w := range b.layers {
			do(i, w, s.scratch.Slice(first, first+w.Len))
			first += w.Len
		}
	}
	eachLayer(func(i int, w weights, scores engine.Buffer) {
		if s.device.Score(scores, w.of(x), w.lower, w.upper); b.live[i] != nil {
			s.device.Mask(scores, b.live[i])
		}
	})
	var counts []int
	if all := s.scratch.Slice(0, b.size); b.shares != nil {
		_ = s.device.Read(b.shares.scores, all) // a failure sticks to the back end
		counts = b.shares.allot(relaxed(b.count, b.size))
	} else if b.patterns == nil {
		s.device.SelectHighest(all, relaxed(b.count, b.size))
	}
	eachLayer(func(i int, w weights, scores engine.Buffer) {
		if b.patterns != nil {
			p := b.patterns[i]
			p.Keep = relaxed(p.Keep, p.Of)
			s.device.SelectPattern(scores, p)
		} else if counts != nil {
			s.device.SelectHighest(scores, counts[i])
		}
		use(w, scores)
	})
}

// projectSparse zeroes the weights that the budget does not keep. Clamping the others is left to the boxes.
func (s *Set) projectSparse(b budget, x engine.Buffer) {
	s.choose(b, x, 0, func(w weights, mask engine.Buffer) { s.device.Mask(w.of(x), mask) })
}

// sparseDistance returns the length of the weights that a projection would zero.
func (s *Set) sparseDistance(b budget, x engine.Buffer) (float64, error) {
	s.choose(b, x, 0, func(w weights, mask engine.Buffer) {
		kept := s.kept.Slice(0, w.Len)
		s.device.Combine(kept, 1, w.of(x), 0, nil, 0, nil)
		s.device.Mask(kept, mask)
		s.device.Combine(mask, 1, w.of(x), -1, kept, 0, nil) // the dropped weights take the mask's place
	})
	return s.norm(s.scratch.Slice(0, b.size))
}

// HasSparse reports whether the set limits the number of non-zero weights, and so is not convex.
func (s *Set) HasSparse() bool { return len(s.budgets) > 0 }

// Support writes 0 to mask for each weight of x that a projection on the sparse sets would zero, and 1 elsewhere.
// slack, from 0 to 1, is the share of those weights that is spared; a pattern rounds it to whole weights of a group.
func (s *Set) Support(mask, x engine.Buffer, slack float64) {
	s.device.Fill(mask, 1)
	for _, b := range s.budgets {
		s.choose(b, x, slack, func(w weights, chosen engine.Buffer) { s.device.Combine(w.of(mask), 1, chosen, 0, nil, 0, nil) })
	}
}

// TieSparse ties an ACVI method's y to x on the layers under sparse sets: it clamps x to their boxes, and sets y = x
// and, unless it is nil, dual = 0.
func (s *Set) TieSparse(x, y, dual engine.Buffer) {
	for _, b := range s.budgets {
		for _, w := range b.layers {
			if w.boxed() {
				s.device.Clamp(w.of(x), w.lower, w.upper)
			}
			s.device.Combine(w.of(y), 1, w.of(x), 0, nil, 0, nil)
			if dual != nil {
				s.device.Fill(w.of(dual), 0)
			}
		}
	}
}

// WithoutSparse returns the set's other constraints. The two share their work space.
func (s *Set) WithoutSparse() *Set {
	rest := *s
	rest.budgets = nil
	return &rest
}
