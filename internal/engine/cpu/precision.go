package cpu

import (
	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/cpu/kernel"
)

// roundings holds the scalars of kernel.Round for each format.
var roundings = [...]scalars{
	engine.TF32: {0x1p-126, 0x1.8p13, 1, 1},
	engine.BF16: {0x1p-126, 0x1.8p16, 1, 1},
	engine.FP16: {0x1p-14, 0x1.8p13, 0x1p112, 0x1p-112},
}

// operand is a factor of a convolution. Each run of its elements has the convolution's depth as its slowest axis.
type operand struct {
	values   *[]float32
	len, run int
}

func (c *convolution) operands() [2]operand {
	switch c.pass {
	case forward:
		return [2]operand{{&c.input, c.InLen(), c.InChannels}, {&c.weights, c.WeightLen(), c.InChannels * c.OutChannels}}
	case backwardData:
		return [2]operand{{&c.output, c.OutLen(), c.OutChannels}, {&c.weights, c.WeightLen(), c.OutChannels}}
	}
	return [2]operand{{&c.input, c.InLen(), c.InLen()}, {&c.output, c.OutLen(), c.OutLen()}}
}

// roundOperands points c at copies of its two operands in its Precision. Without operands it only makes room.
func (b *Backend) roundOperands(c *convolution) {
	for i, o := range c.operands() {
		if b.rounded[i] = atLeast(b.rounded[i], o.len); *o.values != nil {
			b.apply(kernel.Round, operands{b.rounded[i][:o.len], *o.values}, roundings[c.Precision])
		}
		*o.values = b.rounded[i][:o.len]
	}
}

// gainsFromPairs reports whether the operands are used often enough to pay for a pass that rounds them.
func (c *convolution) gainsFromPairs() bool {
	const uses = 40
	o := c.operands()
	return *c.depth()%2 == 0 && multiplications(c.Conv) >= uses*float64(o[0].len+o[1].len)
}

// pairOperands makes c a convolution of half the depth, whose elements are pairs: one from each half of a run.
// Without operands it only makes room.
func (b *Backend) pairOperands(c *convolution) {
	for i, o := range c.operands() {
		if b.rounded[i] = atLeast(b.rounded[i], o.len/2); *o.values != nil {
			b.pairing = pairJob{b.rounded[i][:o.len/2], *o.values, o.run / 2}
			b.pool.run(&b.pairing, ceilDiv(o.len/2, smallTaskLen))
		}
		*o.values = b.rounded[i][:o.len/2]
	}
	*c.depth() /= 2
	c.paired = true
}

type pairJob struct {
	to, from []float32
	half     int // of a run
}

func (j *pairJob) run(task int, w *worker) {
	for lo, hi := span(task, smallTaskLen, len(j.to)); lo < hi; {
		n, runs := min(j.half-lo%j.half, hi-lo), 1
		if n == j.half {
			runs = (hi - lo) / n
		}
		from := j.from[lo+lo/j.half*j.half:]
		w.Sweep(kernel.Pair, n, runs, [][]float32{j.to[lo:], from, from[j.half:]}, []int{j.half, 2 * j.half, 2 * j.half})
		lo += n * runs
	}
}
