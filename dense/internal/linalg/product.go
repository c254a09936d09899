package linalg

import (
	"runtime"
	"sync"
	"sync/atomic"

	"gonum.org/v1/gonum/mat"

	"github.com/acvi-project/acvi/internal/engine/cpu/kernel"
)

// view is a strided matrix with its shape.
type view struct {
	kernel.Matrix[float64]
	rows, columns int
}

func viewOf(a *mat.Dense) view {
	raw := a.RawMatrix()
	return view{kernel.RowMajor(raw.Data, raw.Stride), raw.Rows, raw.Cols}
}

func (v view) transposed() view { return view{v.T(), v.columns, v.rows} }

func (v view) part(i, j, rows, columns int) view { return view{v.From(i, j), rows, columns} }

// row is for a view that is not transposed.
func (v view) row(i int) []float64 { return v.Data[i*v.Row:][:v.columns] }

// SubtractProduct subtracts AB from c.
func SubtractProduct(c, a, b *mat.Dense) { addProduct(viewOf(c), -1, viewOf(a), viewOf(b), false) }

// AddGram adds BᵀB to the symmetric c.
func AddGram(c, b *mat.Dense) {
	n, sum := Rows(c), viewOf(c)
	addProduct(sum, 1, viewOf(b).transposed(), viewOf(b), true)
	const stripe = 16 // keeps the transposed reads in the cache
	for from := 0; from < n; from += stripe {
		for i := from; i < n; i++ {
			for j := from; j < min(from+stripe, i); j++ {
				sum.Data[i*sum.Row+j] = sum.Data[j*sum.Row+i]
			}
		}
	}
}

var runners = sync.Pool{New: func() any { return kernel.NewRunner[float64](kernel.Available()[0]) }}

// bandRows is the number of rows of a product in one task.
const bandRows = kernel.BlockRows / 2

// addProduct adds factor·AB to c, for a factor that is not zero. With upper it may skip entries below the diagonal.
func addProduct(c view, factor float64, a, b view, upper bool) {
	if c.columns == 0 || b.rows == 0 {
		return
	}
	whole := kernel.Product[float64]{C: c.Matrix, A: a.Matrix, B: b.Matrix, Depth: b.rows, Factor: factor, Accumulate: true}
	inParallel((c.rows+bandRows-1)/bandRows, c.rows*c.columns*b.rows, func(band int) {
		top, left := band*bandRows, 0
		if upper {
			left = top
		}
		runner := runners.Get().(*kernel.Runner[float64])
		defer runners.Put(runner)
		runner.Multiply(whole.Part(top, left, min(bandRows, c.rows-top), c.columns-left))
	})
}

// inParallel runs the tasks on all cores, unless their work, in multiplications, is too little to pay for that.
func inParallel(tasks, work int, run func(task int)) {
	var next atomic.Int64
	drain := func() {
		for task := int(next.Add(1)) - 1; task < tasks; task = int(next.Add(1)) - 1 {
			run(task)
		}
	}
	var group sync.WaitGroup
	for range min(runtime.GOMAXPROCS(0), tasks, work>>21) - 1 {
		group.Go(drain)
	}
	drain()
	group.Wait()
}
