package cpu

import "github.com/acvi-project/acvi/internal/engine"

// directJob convolves with any window, as a matrix product (implicit im2col). Row i of the matrix P is the patch of the
// input under output pixel i. With P (pixels, PatchLen), w (PatchLen, OutChannels) and y (pixels, OutChannels):
//
//	forward          y  = P·w
//	backwardWeights  dw = Pᵀ·dy
//	backwardData     dP = dy·wᵀ, and each row of dP is added into its window of dx
//
// P is never stored: a patchTable says where its elements lie. A task works in its thread's scratch memory, or room, on
// a piece of the batch: a few images, or a band of one large image's rows (pieces.go). For dw, it sums over a group of
// pieces. Paired products round to bf16, and take two steps of the depth at once.
type directJob struct {
	convolution
	*patchTable
	tables     map[directKey]*patchTable
	transposed matrix // wᵀ
	partials   partialsJob
	parts      int // tasks that share a piece or a group, each with some of the weights
}

type directKey struct {
	engine.Conv
	pass pass
}

// gradientTaskRows is about the fewest rows of dw that pay for a task, which pads its own copy of the input.
const gradientTaskRows = 96

func (j *directJob) prepare(c convolution, threads *pool) method {
	key := directKey{c.Conv, c.pass}
	if j.convolution, j.patchTable = c, j.tables[key]; j.patchTable == nil {
		if j.tables == nil {
			j.tables = map[directKey]*patchTable{}
		}
		j.patchTable = newPatchTable(&c)
		j.tables[key] = j.patchTable
	}
	room := j.paddedLen()
	switch c.pass {
	case forward:
		j.parts = min(ceilDiv(threads.enoughTasks(), j.count()), ceilDiv(c.OutChannels, taskCols))
	case backwardWeights:
		j.partials.prepare(&c, ceilDiv(j.count(), j.perGroup))
		j.parts = min(ceilDiv(threads.enoughTasks(), j.partials.groups), ceilDiv(c.PatchLen(), gradientTaskRows))
	case backwardData:
		j.transposed.Row, j.transposed.Col = spreadStride(c.PatchLen()), 1
		j.transposed.Data = atLeast(j.transposed.Data, c.OutChannels*j.transposed.Row)
		room += len(j.pixelAt) * j.transposed.Row // for dP
	}
	threads.reserve(room)
	return j
}

func (j *directJob) compute(threads *pool) {
	switch j.pass {
	case forward:
		threads.run((*directForward)(j), j.count()*j.parts)
	case backwardWeights:
		threads.run((*directBackwardWeights)(j), j.partials.groups*j.parts)
		j.partials.add(threads)
	case backwardData:
		threads.run((*directTranspose)(j), ceilDiv(j.OutChannels, taskCols))
		threads.run((*directBackwardData)(j), j.count()/j.bands())
	}
}

// The stages of a directJob. Each is the same job under a type with its own run, so the pool is given no closure, and a
// step allocates nothing.
type (
	directForward         directJob
	directBackwardWeights directJob
	directTranspose       directJob
	directBackwardData    directJob
)

// run computes some columns of y = P·w, for one piece.
func (s *directForward) run(task int, w *worker) {
	j, p := (*directJob)(s), s.piece(task/s.parts)
	y, pixels := j.outputs(p)
	all := product{
		C: y, A: matrix{Data: j.padded(w, p).Data}, B: rowMajor(j.weights, j.OutChannels),
		Rows: pixels, Cols: j.OutChannels, Depth: j.PatchLen(), RowAt: j.pixelAt, DepthAt: j.tapAt, Paired: j.paired,
	}
	if left, right := span(task%j.parts, taskCols*ceilDiv(all.Cols, taskCols*j.parts), all.Cols); left < right {
		w.Multiply(all.Part(0, left, pixels, right-left))
	}
}

// run computes some rows of dw = Pᵀ·dy, summed over one group of pieces. Swapping the two tables transposes P.
func (s *directBackwardWeights) run(task int, w *worker) {
	j, group, part := (*directJob)(s), task/s.parts, task%s.parts
	first, end := span(group, j.perGroup, j.count())
	top, bottom := part*j.PatchLen()/j.parts, (part+1)*j.PatchLen()/j.parts
	for i := first; i < end; i++ {
		p := j.piece(i)
		dy, pixels := j.outputs(p)
		w.Multiply(product{
			C: rowMajor(j.partials.of(group), j.OutChannels).From(top, 0), A: matrix{Data: j.padded(w, p).Data}, B: dy,
			Rows: bottom - top, Cols: j.OutChannels, Depth: pixels, RowAt: j.tapAt[top:], DepthAt: j.pixelAt,
			Paired: j.paired, Accumulate: i > first,
		})
	}
}

// run copies some rows of wᵀ.
func (j *directTranspose) run(task int, w *worker) {
	top, bottom := span(task, taskCols, j.OutChannels)
	w.Copy(j.transposed.From(top, 0), rowMajor(j.weights, j.OutChannels).T().From(top, 0), bottom-top, j.PatchLen())
}

// run computes some whole images of dx from dP = dy·wᵀ. The bands of an image overlap, so one task takes them all, in order.
func (s *directBackwardData) run(task int, w *worker) {
	j, first := (*directJob)(s), task*s.bands()
	p := j.piece(first)
	dx, dP := w.room, rowMajor(w.room[j.paddedLen():], j.transposed.Row)
	if j.inPlace {
		dx = j.inputs(p.image, 0).Data
	}
	clear(dx[:p.images*j.imageLen])
	for band := range j.bands() {
		p = j.piece(first + band)
		dy, pixels := j.outputs(p)
		w.Multiply(product{
			C: dP, A: dy, B: j.transposed, Rows: pixels, Cols: w.Width(j.PatchLen()), Depth: j.OutChannels, Spread: true, Paired: j.paired,
		})
		j.addPatches(w, dx[p.top*j.Stride.Y*j.pitch:], dP, p)
	}
	for image := 0; image < p.images && !j.inPlace; image++ { // without the padding
		from := rowMajor(dx[image*j.imageLen:], j.pitch).From(j.Pad.Y, j.Pad.X*j.InChannels)
		w.Copy(j.inputs(p.image+image, 0), from, j.In.Y, j.In.X*j.InChannels)
	}
}
