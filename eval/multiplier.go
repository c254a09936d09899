package eval

import (
	"errors"
	"runtime"
	"slices"
	"sync/atomic"

	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/plain"
)

// multiplier takes dot products on one of the host's cores.
type multiplier struct {
	host engine.Backend
	tile plain.Slice[float32]
	room []float32 // for a task's own points
}

// multipliers has one for each core, so that the work on the products is shared out too.
type multipliers []*multiplier

// tileRows rows of products exist at a time on a core, so memory is linear in the number of points.
const tileRows = 240

func newMultipliers() (ms multipliers) {
	const most = 16 // each takes some megabytes
	for range min(runtime.GOMAXPROCS(0), most) {
		host, _ := engine.Of(device.CPU(1)) // which is never nil
		ms = append(ms, &multiplier{host: host})
	}
	return ms
}

func (ms multipliers) close() (err error) {
	for _, m := range ms {
		err = errors.Join(err, m.host.Close())
	}
	return err
}

// eachPart cuts n items into parts of a size, and calls do with the first item of each, in any order and at once.
func (ms multipliers) eachPart(n, size int, do func(m *multiplier, first int) error) error {
	var taken atomic.Int64
	next := func() int { return int(taken.Add(1)-1) * size }
	errs := make([]error, len(ms))
	inParallel(len(ms), func(i int) {
		for first := next(); first < n && errs[i] == nil; first = next() {
			errs[i] = do(ms[i], first)
		}
	})
	return errors.Join(errs...)
}

// eachRow calls visit, in any order and at once, with the dot products of a's i-th point and all of b's.
func (ms multipliers) eachRow(a, b points, visit func(i int, dots []float32)) error {
	return ms.eachPart(a.len(), tileRows, func(m *multiplier, first int) error {
		return m.eachRow(a.part(first, tileRows), b, engine.Float32, func(i int, dots []float32) { visit(first+i, dots) })
	})
}

// eachRow does so in order, for few enough points that all their products may exist at once.
func (m *multiplier) eachRow(a, b points, precision engine.Precision, visit func(i int, dots []float32)) error {
	shape := engine.Dense(a.len(), b.len(), a.dim)
	if slices.Contains(m.host.Precisions(), precision) {
		shape.Precision = precision
	}
	m.tile = slices.Grow(m.tile[:0], shape.InLen())[:shape.InLen()]
	m.host.Reserve(shape)
	m.host.ConvTranspose(shape, m.tile, plain.Slice[float32](a.values), plain.Slice[float32](b.values))
	if err := m.host.Sync(); err != nil {
		return err
	}
	for i := range a.len() {
		visit(i, m.tile[i*b.len():(i+1)*b.len()])
	}
	return nil
}
