package cpu

import (
	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/cpu/kernel"
)

// piece is a band of rows of some images.
type piece struct{ image, images, top, rows int }

// cutting cuts a piece into smaller ones of one size, but for those at the ends.
type cutting struct {
	whole        piece
	images, rows int
}

// cut returns pieces of about the wanted number of rows: whole images if one fits, and else bands.
// Their numbers of images are multiples of together.
func cut(whole piece, wanted, together int) cutting {
	if wanted < whole.rows*together {
		return cutting{whole, together, evenly(whole.rows, max(wanted/together, 1))}
	}
	return cutting{whole, together * evenly(ceilDiv(whole.images, together), wanted/whole.rows/together), whole.rows}
}

func (c *cutting) bands() int { return ceilDiv(c.whole.rows, c.rows) }

func (c *cutting) count() int { return ceilDiv(c.whole.images, c.images) * c.bands() }

func (c *cutting) piece(i int) piece {
	first, end := span(i/c.bands(), c.images, c.whole.images)
	top, bottom := span(i%c.bands(), c.rows, c.whole.rows)
	return piece{c.whole.image + first, end - first, c.whole.top + top, bottom - top}
}

// partialsJob holds the weight gradients of groups of pieces, and adds them up in order.
// The first group writes to the result itself.
type partialsJob struct {
	result, others []float32
	groups         int
}

// maxGroups is the most groups of a weight gradient. Fewer serve a large one.
const maxGroups = 32

func groupsFor(c engine.Conv) int { return min(maxGroups, max(1<<21/c.WeightLen(), 1)) }

func (j *partialsJob) prepare(c *convolution, groups int) {
	j.result, j.groups, j.others = c.weights, groups, atLeast(j.others, (groups-1)*c.WeightLen())
}

func (j *partialsJob) of(group int) []float32 {
	if group == 0 {
		return j.result
	}
	return j.others[(group-1)*len(j.result):]
}

const partialsTaskLen = 2048

func (j *partialsJob) run(task int, w *worker) {
	lo, hi := span(task, partialsTaskLen, len(j.result))
	w.Sweep(kernel.Add, hi-lo, j.groups-1, [][]float32{j.result[lo:], j.result[lo:], j.others[lo:]}, []int{0, 0, len(j.result)})
}

func (j *partialsJob) add(threads *pool) {
	if j.groups > 1 {
		threads.run(j, ceilDiv(len(j.result), partialsTaskLen))
	}
}
