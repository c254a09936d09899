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

func init() {
	register(kind{"sparse", Structured, func(spec projection.Set) int { return len(spec.Sparse) }, compileSparse})
}

// budget is one sparse set: a count over its layers together, or a pattern in each.
type budget struct {
	set      *Set
	layers   []weights
	live     []engine.Buffer // for each layer: 0 where a weight cannot reach it, and else 1; or nil if all can
	size     int             // of the layers together
	count    int
	patterns []engine.Pattern // one for each layer, or nil
	shares   *shares          // nil if the count goes to the highest scores of all layers

	scores, kept engine.Buffer   // room for all layers side by side, and for the largest
	parts        []engine.Buffer // of scores, by layer
}

func compileSparse(s *Set, spec projection.Set) { addEach(s, "sparse", spec.Sparse, s.addSparse) }

func (s *Set) addSparse(label string, given projection.Sparse) (err error) {
	b := &budget{set: s}
	if b.layers, err = s.selectedWeights(given.Layers, given.Exclude); err != nil {
		return err
	}
	sum, used, largest := newDigest(b.layers), 0, 0
	for _, w := range b.layers {
		if err := s.claim(label, Structured, w.Tensor); err != nil {
			return err
		}
		b.size, largest = b.size+w.Len, max(largest, w.Len)
		used += b.addLive(w, sum)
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
	b.scores, b.kept = s.device.Alloc(b.size), s.device.Alloc(largest)
	first := 0
	for i, w := range b.layers {
		b.parts, first = append(b.parts, b.scores.Slice(first, first+w.Len)), first+w.Len
		b.layers[i].Layer = nil // it is as large as the weights
	}
	s.constraints = append(s.constraints, b)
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
func (b *budget) addLive(w weights, sum *digest) (used int) {
	if slices.Min(w.Reach) == Live {
		b.live = append(b.live, nil)
		return w.Len
	}
	flags, live := make([]float32, w.Len), b.set.device.Alloc(w.Len)
	for k, reach := range w.Reach {
		if used += int(min(reach, Masked)); reach == Live {
			flags[k] = 1
			sum.addBits(uint64(k))
		}
	}
	b.set.device.Write(live, flags)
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

func (b *budget) covered() []weights { return b.layers }

// choose keeps the highest scores. Each weight either becomes zero or is clamped to its box, whatever the others do, so
// the nearest point keeps those for which that choice matters most, which engine.Selection.Score measures. A pattern
// rounds the slack to whole weights of a group.
func (b *budget) choose(x engine.Buffer, slack float64, use func(w weights, mask engine.Buffer)) {
	device := b.set.device
	relaxed := func(keep, of int) int { return keep + int(math.Round(slack*float64(of-keep))) }
	for i, w := range b.layers {
		if device.Score(b.parts[i], w.of(x), w.lower, w.upper); b.live[i] != nil {
			device.Mask(b.parts[i], b.live[i])
		}
	}
	var counts []int
	if b.shares != nil {
		_ = device.Read(b.shares.scores, b.scores) // a failure sticks to the back end
		counts = b.shares.allot(relaxed(b.count, b.size))
	} else if b.patterns == nil {
		device.SelectHighest(b.scores, relaxed(b.count, b.size))
	}
	for i, scores := range b.parts {
		if b.patterns != nil {
			p := b.patterns[i]
			p.Keep = relaxed(p.Keep, p.Of)
			device.SelectPattern(scores, p)
		} else if counts != nil {
			device.SelectHighest(scores, counts[i])
		}
		use(b.layers[i], scores)
	}
}

func (b *budget) project(x engine.Buffer) error {
	b.choose(x, 0, func(w weights, mask engine.Buffer) { b.set.device.Mask(w.of(x), mask) })
	return nil
}

// tighten has nothing to do, since zeros do not round.
func (*budget) tighten(engine.Buffer) error { return nil }

// distance is the length of the weights that a projection would zero.
func (b *budget) distance(x engine.Buffer) (float64, error) {
	b.choose(x, 0, func(w weights, mask engine.Buffer) {
		device, kept := b.set.device, b.kept.Slice(0, w.Len)
		b.set.scale(kept, 1, w.of(x))
		device.Mask(kept, mask)
		device.Combine(mask, 1, w.of(x), -1, kept, 0, nil) // the dropped weights take the mask's place
	})
	return b.set.norm(b.scores)
}
