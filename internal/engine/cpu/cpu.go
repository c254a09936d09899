// Package cpu is the tuned back end for host processors.
//
// Work is cut into tasks whose sums do not depend on the number of threads, so every thread count gives the same bits.
// Operations that take no measurable time in a step are those of the plain back end.
package cpu

import (
	"fmt"
	"runtime"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/cpu/kernel"
	"github.com/acvi-project/acvi/internal/engine/plain"
)

// Backend implements engine.Backend; its methods are documented there. Its buffers are plain.Slice[float32].
type Backend struct {
	plain.Backend[float32]
	kernels *kernel.Set
	pool    *pool

	// The jobs live here so that a step allocates nothing.
	vector    vectorJob
	mapping   mapJob
	reduction reduceJob
	pooling   poolingJob
	random    randomJob
	batch     batchJob
	update    updateJob
	norm      normJob
	pairing   pairJob
	product   productJob
	direct    directJob
	mirror    mirrorJob
	winograd  winogradJob
	rows      rowsJob
	selection selectionJobs

	rounded [2][]float32 // the operands of a convolution, in its Precision
}

var _ engine.Backend = (*Backend)(nil)

// New returns a back end on the given number of threads, or on all cores for 0. Close it after use.
func New(threads int) *Backend { return NewWith(kernel.Available()[0], threads) }

// NewWith is New for a chosen instruction set.
func NewWith(kernels *kernel.Set, threads int) *Backend {
	if threads <= 0 {
		threads = runtime.GOMAXPROCS(0)
	}
	return &Backend{kernels: kernels, pool: newPool(kernels, threads)}
}

func (b *Backend) Name() string {
	if len(b.pool.workers) == 1 {
		return fmt.Sprintf("cpu (%s, 1 thread)", b.kernels.Name)
	}
	return fmt.Sprintf("cpu (%s, %d threads)", b.kernels.Name, len(b.pool.workers))
}

func (b *Backend) Close() error {
	b.pool.close()
	return nil
}

func (*Backend) Alloc(n int) engine.Buffer { return plain.Slice[float32](aligned(n)) }

// Discard also lets go of the spectra, which the work that ends here may have made larger than any other needs.
func (b *Backend) Discard(x engine.Buffer) {
	for _, values := range [][]float32{data(x), b.winograd.shared.ins.values, b.winograd.shared.outs.values} {
		kernel.Release(values)
	}
}

// lineLen is the number of values in a cache line.
const lineLen = kernel.LineBytes / 4

// aligned returns n zeros that start on a cache line.
func aligned(n int) []float32 {
	values := kernel.Aligned[float32](n)
	kernel.Release(values) // Go may have written the zeros, and some buffers are seldom used
	return values
}

// atLeast returns scratch memory of n values or more, which is old if that is long enough.
func atLeast(old []float32, n int) []float32 {
	if len(old) >= n {
		return old
	}
	return aligned(n)
}

func data(b engine.Buffer) []float32 { return plain.Data[float32](b) }

// repeat fills v with copies of its first n values.
func repeat(v []float32, n int) {
	for n < len(v) {
		n += copy(v[n:], v[:n])
	}
}

func ceilDiv(a, b int) int { return (a + b - 1) / b }

// evenly returns the size of the fewest equal pieces of total items that have at most the given size.
func evenly(total, most int) int { return ceilDiv(total, ceilDiv(total, most)) }

// span returns the bounds of piece i when total items are cut into pieces of the given size.
func span(i, size, total int) (lo, hi int) { return i * size, min((i+1)*size, total) }
