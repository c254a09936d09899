package feasible

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/rng"
	"github.com/acvi-project/acvi/projection"
)

// Compile checks a description, moves it to the back end, and makes sure that some point meets it.
// Random rows come from key. A mistake in the description is a fault.Input.
func Compile(device engine.Vectors, spec projection.Set, layout Layout, key rng.Key) (*Set, error) {
	if spans := layout.spans(); len(spans) != 1 || spans[0].lo != 0 || spans[0].hi > math.MaxInt32 {
		return nil, errors.New("the parameters must tile one vector of fewer than 2³¹ elements")
	}
	if spec.Exact && spec.Greedy {
		return nil, fault.Input("the set asks for both the exact and the greedy projection; choose one")
	}
	s := &Set{device: device, precision: precisionOf(device), layout: layout, claims: map[int]claim{}, projectors: map[int]*projector{}}
	s.Class, s.Kind = ClassOf(spec)
	if s.addAll(spec, key); s.mistake != nil {
		return nil, s.mistake
	}
	s.allocate()
	if err := s.buildGram(); err != nil {
		return nil, err
	}
	if s.inequalities.len() > 0 && len(s.pieces) == 0 && !spec.Exact && (spec.Greedy || len(spec.Inequalities) == 0) {
		s.prepareGreedy()
	}
	if s.HasEqualities() {
		k := s.equalities.len()
		s.affine = newDualSolver(k, span{0, k})
		s.affine.setMatrix(s.cosines(s.equalities, k))
	}
	if err := s.checkNotEmpty(); err != nil {
		return nil, err
	}
	return s, device.Sync()
}

// addEach adds the constraints of one kind, up to the first mistake in the description, and says which of them has it.
func addEach[T any](s *Set, kind string, list []T, add func(label string, item T) error) {
	for i := 0; i < len(list) && s.mistake == nil; i++ {
		label := fmt.Sprintf("%s[%d]", kind, i)
		if err := add(label, list[i]); err != nil {
			s.mistake = fmt.Errorf("%s: %w", label, err)
		}
	}
}

// addAll takes the constraints that are quick to check first.
func (s *Set) addAll(spec projection.Set, key rng.Key) {
	if n := len(spec.L1) + len(spec.L2); n > MaxRows {
		s.mistake = fault.Input("there are %d balls, and the limit is %d; let a ball cover several layers", n, MaxRows)
	}
	addEach(s, "boxes", spec.Boxes, s.addBox)
	addEach(s, "l1", spec.L1, func(label string, b projection.Ball) error { return s.addBall(label, b, 1) })
	addEach(s, "l2", spec.L2, func(label string, b projection.Ball) error { return s.addBall(label, b, 2) })
	s.mistake = cmp.Or(s.mistake, s.cutPieces())
	for _, k := range kinds {
		k.compile(s, spec)
	}
	var entry uint64
	addEach(s, "random", spec.Random, func(label string, r projection.Random) error {
		entry++
		return s.addRandom(label, r, key.Sub(entry-1))
	})
	addRows := func(one, many string, list []projection.Linear) {
		addEach(s, many, list, func(label string, l projection.Linear) error { return s.addLinear(label, l, one, many) })
	}
	addRows("inequality", "inequalities", spec.Inequalities)
	s.inequalities = span{0, len(s.bound)}
	addRows("equality", "equalities", spec.Equalities)
	s.equalities = span{s.inequalities.hi, len(s.bound)}
}

// claim is an entry that ties the elements of a parameter together, which all but boxes do.
type claim struct {
	label string
	class Class
}

// claim refuses a parameter that a constraint on layers shares with another entry: for such an intersection there is no
// known way to the nearest point, or none that is fast enough.
func (s *Set) claim(label string, class Class, tensors ...Tensor) error {
	for _, t := range tensors {
		if other, taken := s.claims[t.Offset]; taken && max(class, other.class) > Plain {
			return fault.Input("it shares %q with %s, and there is no projection on the two together; "+
				"give each its own layers (only boxes can share a layer with a set on its matrix)", t.Name, other.label)
		}
		s.claims[t.Offset] = claim{label, class}
	}
	return nil
}

func (s *Set) allocate() {
	m := len(s.bound)
	s.deviceSummary = s.device.Alloc64(engine.SummaryLen)
	s.values, s.partial, s.coef = make([]float64, m+len(s.balls)), make([]float64, m), make([]float64, m)
	if m > 0 {
		s.deviceDots, s.deviceCoef = s.device.Alloc64(m), s.device.Alloc64(m)
	}
	if len(s.values) > 0 {
		s.scratch = s.device.Alloc(s.layout.size())
	}
}

// checkNotEmpty projects the origin, unless that is feasible itself. Boxes alone were checked by cutPieces.
func (s *Set) checkNotEmpty() error {
	originOutside := slices.ContainsFunc(s.bound[:s.inequalities.hi], func(b float64) bool { return b < 0 }) ||
		slices.ContainsFunc(s.bound[s.equalities.lo:], func(d float64) bool { return d != 0 }) ||
		slices.ContainsFunc(s.pieces, func(p piece) bool { return p.lower > 0 || p.upper < 0 })
	if !originOutside || len(s.values) == 0 {
		return nil
	}
	err := s.exact(len(s.bound)).project(s.device.Alloc(s.layout.size()), 0)
	var rows conflict
	switch {
	case errors.As(err, &rows):
		var labels []string
		for _, i := range rows[:min(len(rows), 5)] {
			labels = append(labels, s.rowLabel(i))
		}
		if more := len(rows) - len(labels); more > 0 {
			labels = append(labels, fmt.Sprintf("%d more", more))
		}
		return fault.Input("the set is infeasible: no point meets %s together; loosen or drop one", strings.Join(labels, " and "))
	case errors.As(err, new(unmet)):
		return fault.Input("the set is infeasible, or too tight to find a point in: %w; "+
			"loosen that one, or the boxes and balls on the same layers", err)
	case errors.Is(err, engine.ErrNotFinite):
		return fault.Input("the set is infeasible for weights of this precision; scale the right-hand sides down")
	}
	return err
}

func (s *Set) rowLabel(i int) string {
	b := s.blockOf(i)
	return fmt.Sprintf("row %d of %s", i-b.index.lo, b.label)
}
