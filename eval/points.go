package eval

import (
	"errors"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/plain"
)

// points is a matrix of one point a row, with their squared lengths.
type points struct {
	dim     int
	values  []float32
	squares []float64
}

func newPoints(values []float32, dim int) points {
	p := points{dim: dim, values: values, squares: make([]float64, len(values)/dim)}
	for i := range p.squares {
		p.squares[i] = sumOfSquares(p.row(i))
	}
	return p
}

// centre returns rows − origin. Short vectors keep ‖a‖² + ‖b‖² − 2a·b accurate in float32.
func centre(rows []float32, origin []float64) points {
	values, dim := make([]float32, len(rows)), len(origin)
	for at := 0; at < len(rows); at += dim {
		for j, v := range rows[at:][:dim] {
			values[at+j] = float32(float64(v) - origin[j])
		}
	}
	return newPoints(values, dim)
}

func (p points) len() int { return len(p.squares) }

func (p points) row(i int) []float32 { return p.values[i*p.dim:][:p.dim] }

// part returns up to count points from the first on.
func (p points) part(first, count int) points {
	end := min(first+count, p.len())
	return points{p.dim, p.values[first*p.dim : end*p.dim], p.squares[first:end]}
}

func sumOfSquares(values []float32) (sum float64) {
	for _, v := range values {
		sum += float64(v) * float64(v)
	}
	return sum
}

func dot64(a []float32, b []float64) (sum float64) {
	for i, v := range a {
		sum += float64(v) * b[i]
	}
	return sum
}

// core is one of the host's cores, which takes dot products.
type core struct {
	host engine.Backend
	tile plain.Slice[float32]
	room []float32 // for a task's own points
}

// corePool has them all, so that the work on the products is shared out too.
type corePool []*core

// tileRows rows of products exist at a time on a core, so memory is linear in the number of points.
const tileRows = 240

func newCorePool() (cores corePool) {
	const most = 16 // each takes some megabytes
	for range min(runtime.GOMAXPROCS(0), most) {
		host, _ := engine.Of(device.CPU(1)) // which is never nil
		cores = append(cores, &core{host: host})
	}
	return cores
}

func (cores corePool) close() (err error) {
	for _, c := range cores {
		err = errors.Join(err, c.host.Close())
	}
	return err
}

// eachPart cuts n items into parts of a size, and calls do with the first item of each, in any order and at once.
func (cores corePool) eachPart(n, size int, do func(c *core, first int) error) error {
	var taken atomic.Int64
	next := func() int { return int(taken.Add(1)-1) * size }
	errs := make([]error, len(cores))
	inParallel(len(cores), func(i int) {
		for first := next(); first < n && errs[i] == nil; first = next() {
			errs[i] = do(cores[i], first)
		}
	})
	return errors.Join(errs...)
}

// eachRow calls visit, in any order and at once, with the dot products of a's i-th point and all of b's.
func (cores corePool) eachRow(a, b points, visit func(i int, dots []float32)) error {
	return cores.eachPart(a.len(), tileRows, func(c *core, first int) error {
		return c.eachRow(a.part(first, tileRows), b, engine.Float32, func(i int, dots []float32) { visit(first+i, dots) })
	})
}

// eachRow does so in order, for few enough points that all their products may exist at once.
func (c *core) eachRow(a, b points, precision engine.Precision, visit func(i int, dots []float32)) error {
	shape := engine.Dense(a.len(), b.len(), a.dim)
	if slices.Contains(c.host.Precisions(), precision) {
		shape.Precision = precision
	}
	c.tile = slices.Grow(c.tile[:0], shape.InLen())[:shape.InLen()]
	c.host.Reserve(shape)
	c.host.ConvTranspose(shape, c.tile, plain.Slice[float32](a.values), plain.Slice[float32](b.values))
	if err := c.host.Sync(); err != nil {
		return err
	}
	for i := range a.len() {
		visit(i, c.tile[i*b.len():(i+1)*b.len()])
	}
	return nil
}

// inParallel calls f(0), …, f(n−1), dealt round to all cores.
func inParallel(n int, f func(i int)) {
	var group sync.WaitGroup
	workers := min(n, runtime.GOMAXPROCS(0))
	for first := range workers {
		group.Go(func() {
			for i := first; i < n; i += workers {
				f(i)
			}
		})
	}
	group.Wait()
}
