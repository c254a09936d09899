package feasible

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/rng"
	"github.com/acvi-project/acvi/projection"
)

// Limits of one set.
const (
	MaxRows  = 4096     // linear rows: the Gram matrix grows with their square
	MaxBytes = 16 << 30 // stored rows
)

// block is the rows of one linear constraint. They are zero outside its parts.
type block struct {
	label string // for messages
	index span   // among the rows of the set
	parts []part
	gram  []float64 // with itself; dropped after set-up
	signs bool
}

type part struct {
	span
	rows engine.Rows
}

func checkRowCount(m int) error {
	if m > MaxRows {
		return fault.Input("a network can have at most %d linear constraints; use fewer, or a box or ball in their place", MaxRows)
	}
	return nil
}

// reserve counts m more rows, of so many bytes in all, against the limits.
func (s *Set) reserve(m int, bytes int64) error {
	if err := checkRowCount(max(m, len(s.bound)+m)); err != nil { // the sum may overflow
		return err
	}
	if s.bytes+bytes > MaxBytes {
		return fault.Input("its rows need %.1f GiB, and the limit is %d GiB; use fewer rows, fewer layers, or entries of ±1",
			float64(s.bytes+bytes)/(1<<30), MaxBytes>>30)
	}
	return nil
}

func signBytes(m, n int) int64 { return int64((m+31)/32) * int64(n) * 4 }

func (s *Set) addBlock(b block, bound []float64) {
	b.index = span{len(s.bound), len(s.bound) + len(bound)}
	s.blocks, s.bound = append(s.blocks, b), append(s.bound, bound...)
}

func (s *Set) addSigns(label string, from signs, spans []span, bound []float64) {
	b := block{label: label, signs: true, gram: signGram(from, len(bound), spans)}
	for _, at := range spans {
		rows := s.device.SignRows(len(bound), at.len(), func(group int, words []uint32) { from(group, at.lo, words) })
		b.parts = append(b.parts, part{at, rows})
		s.bytes += signBytes(len(bound), at.len())
	}
	s.addBlock(b, bound)
}

func (s *Set) addRandom(label string, random projection.Random, key rng.Key) error {
	tensors, err := s.layout.selected(random.Layers, random.Exclude)
	switch {
	case err != nil:
		return err
	case random.Rows < 0:
		return fault.Input("it asks for %d rows; give 0 or more", random.Rows)
	case random.Rows == 0:
		return nil
	}
	if err := s.claim(label, Plain, tensors...); err != nil {
		return err
	}
	if err := s.reserve(random.Rows, signBytes(random.Rows, tensors.size())); err != nil {
		return err
	}
	key = key.Sub(random.Seed)
	s.addSigns(label, randomSigns(key.Sub(0)), tensors.spans(), randomBounds(key.Sub(1), random.Rows))
	sum := newDigest(tensors)
	sum.addBits(uint64(key))
	s.record(count(random.Rows, "random row", "random rows"), sum)
	return nil
}

// addLinear stores given rows: as bits if all entries are ±1, and else in the working precision. The fingerprint
// has a word for one of them, and for many.
func (s *Set) addLinear(label string, linear projection.Linear, one, many string) error {
	tensors, err := s.layout.selected(linear.Layers, linear.Exclude)
	if err != nil {
		return err
	}
	if err := s.claim(label, Plain, tensors...); err != nil {
		return err
	}
	from, err := openSource(linear, tensors.size())
	if err != nil {
		return err
	}
	defer func() { _ = from.close() }() // only read
	m, spans := len(from.bound), tensors.spans()
	if i := slices.IndexFunc(from.bound, func(v float64) bool { return !s.precision.holds(v) }); i >= 0 {
		return fault.Input("the right-hand side of row %d is %v; give a finite number of size at most %.0e, or drop the row",
			i, from.bound[i], s.precision.largest)
	}
	if err := s.reserve(m, signBytes(m, tensors.size())); err != nil {
		return err
	}

	given := givenRows{source: from, places: tensors.places(), values: make([]float64, tensors.size())}
	sum := newDigest(tensors)
	sum.add(from.bound...)
	packed, err := given.packSigns(span{spans[0].lo, spans[len(spans)-1].hi}, sum)
	if err == nil && packed != nil {
		s.addSigns(label, packed, spans, from.bound)
	} else if err == nil {
		err = s.addDense(label, given, spans, sum)
	}
	s.record(count(m, one, many), sum)
	return err
}

// givenRows reads a source one row at a time.
type givenRows struct {
	source
	places []int32
	values []float64
}

// packSigns packs the rows, which lie within hull. It returns nil at the first entry that is not ±1.
func (g givenRows) packSigns(hull span, sum *digest) (signs, error) {
	var groups [][]uint32
	words := make([]uint32, len(g.values)) // in the user's order
	for i := range g.bound {
		if err := g.row(i, 0, g.values); err != nil {
			return nil, err
		}
		for k, v := range g.values {
			if math.Abs(v) != 1 {
				return nil, nil
			}
			words[k] |= uint32(math.Float64bits(v)>>63) << (i % 32)
		}
		if i%32 == 31 || i == len(g.bound)-1 {
			group := make([]uint32, hull.len())
			for k, word := range words {
				group[int(g.places[k])-hull.lo] = word
				sum.addBits(uint64(word))
			}
			groups = append(groups, group)
			clear(words)
		}
	}
	return func(group, first int, words []uint32) { copy(words, groups[group][first-hull.lo:]) }, nil
}

func (s *Set) addDense(label string, g givenRows, spans []span, sum *digest) error {
	bytes := int64(len(g.bound)) * int64(len(g.values)) * int64(s.precision.bytes)
	if err := s.reserve(len(g.bound), bytes); err != nil {
		return err
	}
	s.bytes += bytes
	var failure error
	b := block{label: label}
	for _, at := range spans {
		rows := s.device.DenseRows(len(g.bound), at.len(), func(i int, row []float64) {
			if failure != nil {
				return
			}
			failure = g.row(i, 0, g.values)
			for k, v := range g.values {
				if !s.precision.holds(v) {
					failure = errors.Join(failure, fault.Input("row %d, column %d is %v; give a finite number "+
						"of size at most %.0e", i, k, v, s.precision.largest))
					return
				}
				if j := int(g.places[k]) - at.lo; j >= 0 && j < len(row) {
					row[j] = v
				}
			}
			sum.add(row...)
		})
		b.parts = append(b.parts, part{at, rows})
	}
	if failure == nil {
		b.gram, failure = denseGram(g.source, len(g.values), s.precision)
	}
	s.addBlock(b, g.bound)
	return failure
}

// dots sets values[i] = aᵢᵀx for the rows i in index, which is made of whole blocks.
func (s *Set) dots(x engine.Buffer, index span) {
	clear(s.values[index.lo:index.hi])
	for _, b := range s.blocks {
		if !index.contains(b.index) {
			continue
		}
		wide, values := s.deviceDots.Slice64(b.index.lo, b.index.hi), s.partial[:b.index.len()]
		for _, p := range b.parts {
			s.device.RowsDot(wide, p.rows, p.of(x))
			s.read(values, wide)
			floats.Add(s.values[b.index.lo:b.index.hi], values)
		}
	}
}

// subtract sets x −= Σ coef[i]·aᵢ over the rows i in index.
func (s *Set) subtract(x engine.Buffer, coef []float64, index span) {
	if slices.ContainsFunc(coef[index.lo:index.hi], func(c float64) bool { return c != 0 }) {
		s.device.Write64(s.deviceCoef.Slice64(index.lo, index.hi), coef[index.lo:index.hi])
		s.subtractDeviceCoef(x, index)
	}
}

func (s *Set) subtractDeviceCoef(x engine.Buffer, index span) {
	for _, b := range s.blocks {
		if index.contains(b.index) {
			for _, p := range b.parts {
				s.device.RowsSubtract(p.of(x), p.rows, s.deviceCoef.Slice64(b.index.lo, b.index.hi))
			}
		}
	}
}

// expand writes row i of block b to dst, as the back end stores it.
func (s *Set) expand(dst engine.Buffer, b block, i int) {
	s.device.Fill(dst, 0)
	clear(s.coef)
	s.coef[i] = -1
	s.subtract(dst, s.coef, b.index)
}

// Matrix is linear constraints of a set, stacked, to be read a row at a time.
type Matrix struct {
	Bound []float64 // one number a row
	Signs bool      // every entry is −1, 0 or 1, so int8 holds them

	set    *Set
	first  int
	places []int32
	flat   []float32
}

// Inequalities returns A and b of Aθ ≤ b: the random rows, and then the given ones.
func (s *Set) Inequalities() *Matrix { return s.matrix(s.inequalities) }

// Equalities returns C and d of Cθ = d.
func (s *Set) Equalities() *Matrix { return s.matrix(s.equalities) }

func (s *Set) matrix(index span) *Matrix {
	dense := slices.ContainsFunc(s.blocks, func(b block) bool { return index.contains(b.index) && !b.signs })
	return &Matrix{Bound: slices.Clone(s.bound[index.lo:index.hi]), Signs: !dense, set: s, first: index.lo}
}

// Row writes row i to dst, which has a place for every parameter, in the user's column order.
func (m *Matrix) Row(i int, dst []float32) error {
	s := m.set
	if m.places == nil {
		m.places, m.flat = s.layout.places(), make([]float32, s.layout.size())
	}
	s.expand(s.scratch, s.blockOf(m.first+i), m.first+i)
	if err := s.device.Read(m.flat, s.scratch); err != nil {
		return err
	}
	for k, j := range m.places {
		dst[k] = m.flat[j]
	}
	return nil
}

func (s *Set) blockOf(row int) block {
	return s.blocks[slices.IndexFunc(s.blocks, func(b block) bool { return row < b.index.hi })]
}
