package cpu

import (
	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/cpu/kernel"
)

// patchTable finds the patches of a piece of the batch without copying them. Element t of output pixel i's patch is
//
//	padded[pixelAt[i] + tapAt[t]],
//
// where padded holds the input under the piece, with zeros around it: (images, height, width, InChannels).
// All calls of one shape and pass share a table.
type patchTable struct {
	cutting
	inPlace         bool // no window leaves the image, so the input itself serves as padded
	pitch, imageLen int  // elements in a row and in an image of padded
	pixelAt, tapAt  []int32
	perGroup        int // pieces in a partial weight gradient
}

// The number of output pixels in a piece. Sums follow the pieces, so a change here changes the bits of stored runs.
const (
	piecePixels = 256 // the DCGAN's images fit
	// The pass backwardData stores the patches of a piece. It keeps them near storedPatchesLen values, so that they stay
	// in the cache, but takes enough pixels to pay for reading the weights.
	storedPatchesLen        = 1 << 15
	leastPixels, mostPixels = 48, 1024
)

// reach is the number of input places that some windows cover on an axis.
func reach(windows, stride, kernel int) int { return (windows-1)*stride + kernel }

func newPatchTable(c *convolution) *patchTable {
	// The thin layers of the DCGAN sum their weight gradient an image at a time, in all groups, as stored runs did.
	pixels, groups := piecePixels, groupsFor(c.Conv)
	switch isThin := halves(c.Conv) && min(c.InChannels, c.OutChannels) < 8; {
	case c.pass == backwardData:
		pixels = min(max(storedPatchesLen/c.PatchLen(), leastPixels), mostPixels)
	case c.pass == backwardWeights && isThin:
		pixels, groups = min(pixels, c.Out.Area()), maxGroups
	}
	p := &patchTable{cutting: cut(piece{images: c.Batch, rows: c.Out.Y}, pixels/c.Out.X, 1)}
	p.perGroup = ceilDiv(p.count(), groups)

	height, width := reach(c.Out.Y, c.Stride.Y, c.Kernel.Y), reach(c.Out.X, c.Stride.X, c.Kernel.X)
	p.inPlace = c.Pad == engine.YX{} && height <= c.In.Y && width <= c.In.X
	switch {
	case p.inPlace:
		height, width = c.In.Y, c.In.X
	case c.pass == backwardData: // whole images, as all their bands add into them
		height, width = max(height, c.Pad.Y+c.In.Y), max(width, c.Pad.X+c.In.X)
	default: // one band
		height, width = reach(p.rows, c.Stride.Y, c.Kernel.Y), max(width, c.Pad.X+c.In.X)
	}
	p.pitch, p.imageLen = width*c.InChannels, height*width*c.InChannels
	for i := range p.images * p.rows * c.Out.X {
		image, y, x := i/c.Out.X/p.rows, i/c.Out.X%p.rows, i%c.Out.X
		p.pixelAt = append(p.pixelAt, int32(image*p.imageLen+y*c.Stride.Y*p.pitch+x*c.Stride.X*c.InChannels))
	}
	run := c.Kernel.X * c.InChannels // a row of the window is contiguous
	for i := range c.PatchLen() {
		p.tapAt = append(p.tapAt, int32(i/run*p.pitch+i%run))
	}
	return p
}

// paddedLen is the room that a worker needs for padded.
func (p *patchTable) paddedLen() int {
	if p.inPlace {
		return 0
	}
	return ceilDiv(p.images*p.imageLen, lineLen) * lineLen
}

// outputs returns the output pixels of a piece, one a row, and their number.
func (j *directJob) outputs(p piece) (matrix, int) {
	return rowMajor(j.output, j.OutChannels).From((p.image*j.Out.Y+p.top)*j.Out.X, 0), p.images * p.rows * j.Out.X
}

// inputs returns an input image from one of its rows on.
func (j *directJob) inputs(image, row int) matrix {
	return rowMajor(j.input, j.In.X*j.InChannels).From(image*j.In.Y+row, 0)
}

// padded returns the input pixels under a piece, laid out as the table expects.
func (j *directJob) padded(w *worker, p piece) matrix {
	top := p.top*j.Stride.Y - j.Pad.Y
	if j.inPlace {
		return j.inputs(p.image, top)
	}
	clear(w.room[:p.images*j.imageLen])
	first, end := max(top, 0), min(top+j.imageLen/j.pitch, j.In.Y)
	for i := 0; i < p.images && first < end; i++ {
		to := rowMajor(w.room[i*j.imageLen:], j.pitch).From(first-top, j.Pad.X*j.InChannels)
		w.Copy(to, j.inputs(p.image+i, first), end-first, j.In.X*j.InChannels)
	}
	return matrix{Data: w.room}
}

// addPatches adds each row of patches into the place of its window in sums, which is laid out as padded (col2im).
func (j *directJob) addPatches(w *worker, sums []float32, patches matrix, p piece) {
	run, steps := j.Kernel.X*j.InChannels, []int{j.Stride.Y * j.pitch, j.Stride.Y * j.pitch, j.Out.X * patches.Row}
	if run < lineLen/2 { // too short for a vector
		for pixel, first := range j.pixelAt[:p.images*p.rows*j.Out.X] {
			window, patch := sums[first:], patches.Data[pixel*patches.Row:][:len(j.tapAt)]
			for i, at := range j.tapAt {
				window[at] += patch[i]
			}
		}
		return
	}
	for image := range p.images {
		for row := j.Kernel.Y - 1; row >= 0; row-- {
			for x := range j.Out.X { // a sweep goes down a column, where no run waits for the one before
				to := sums[image*j.imageLen+row*j.pitch+x*j.Stride.X*j.InChannels:]
				w.Sweep(kernel.Add, run, p.rows, [][]float32{to, to, patches.From(image*p.rows*j.Out.X+x, row*run).Data}, steps)
			}
		}
	}
}
