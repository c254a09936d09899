package feasible

import (
	"math"
	"runtime"
	"slices"
	"sync"

	"gonum.org/v1/gonum/floats"

	"github.com/acvi-project/acvi/internal/fault"
)

// buildGram assembles AAᵀ over all rows from each block's own, and the products of blocks on common layers.
func (s *Set) buildGram() error {
	m := len(s.bound)
	s.gram, s.norms = make([]float64, m*m), make([]float64, m)
	for k, b := range s.blocks {
		for i := b.index.lo; i < b.index.hi; i++ {
			copy(s.gram[i*m+b.index.lo:][:b.index.len()], b.gram[(i-b.index.lo)*b.index.len():])
			if s.norms[i] = math.Sqrt(s.gram[i*m+i]); s.norms[i] < 1/s.precision.largest {
				return fault.Input("%s: row %d is all zeros, or below %.0e; drop it or scale it up",
					b.label, i-b.index.lo, 1/s.precision.largest)
			}
		}
		s.blocks[k].gram = nil
		for _, c := range s.blocks[:k] {
			if b.overlaps(c) {
				s.crossGram(b, c)
			}
		}
	}
	return s.failure
}

// crossGram has the back end multiply the larger of two blocks by each row of the smaller.
func (s *Set) crossGram(few, many block) {
	if few.index.len() > many.index.len() {
		few, many = many, few
	}
	m := len(s.bound)
	for i := few.index.lo; i < few.index.hi; i++ {
		s.expand(s.scratch, few, i)
		s.dots(s.scratch, many.index)
		for j := many.index.lo; j < many.index.hi; j++ {
			s.gram[i*m+j], s.gram[j*m+i] = s.values[j], s.values[j]
		}
	}
}

func (b block) overlaps(c block) bool {
	return slices.ContainsFunc(b.parts, func(p part) bool {
		return slices.ContainsFunc(c.parts, func(q part) bool { return p.overlaps(q.span) })
	})
}

// denseGram returns AAᵀ for the rows as the back end rounds them. It reads a strip of columns at a time, which stays
// in the cache, and sums in an order that does not depend on the number of threads.
func denseGram(from source, columns int, p precision) ([]float64, error) {
	const stripWidth = 1024
	m, threads := len(from.bound), runtime.GOMAXPROCS(0)
	gram, strip := make([]float64, m*m), make([]float64, m*min(stripWidth, columns))
	for first := 0; first < columns; first += stripWidth {
		width := min(stripWidth, columns-first)
		row := func(i int) []float64 { return strip[i*width:][:width] }
		for i := range m {
			if err := from.row(i, first, row(i)); err != nil {
				return nil, err
			}
			p.round(row(i))
		}
		var workers sync.WaitGroup
		for worker := range min(threads, m) {
			workers.Go(func() {
				for i := worker; i < m; i += threads {
					for j := range i + 1 {
						gram[i*m+j] += floats.Dot(row(i), row(j))
					}
				}
			})
		}
		workers.Wait()
	}
	for i := range m {
		for j := range i {
			gram[j*m+i] = gram[i*m+j]
		}
	}
	return gram, nil
}
