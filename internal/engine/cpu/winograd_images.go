package cpu

import "github.com/acvi-project/acvi/internal/engine/cpu/kernel"

// spectrum is the transformed images of a round: [phase][chunk][point] planes of tiles×words.
// A word is a channel, or in the factor of a paired product two bf16 numbers.
type spectrum struct {
	values         []float32
	channels       int
	phases, chunks int // that it holds
	chunk          int // channels in a plane
	row, plane     int // strides
	pairing        pairing
}

// pairing says which two numbers share a word. They follow each other in the depth of a product.
type pairing int

const (
	unpaired       pairing = iota
	pairedChannels         // channel c of a chunk, and that half a chunk further
	pairedImages           // images 2i and 2i+1
)

// shape lays out the spectra for rounds up to the size of p, and for so many phases at a time.
func (r *round) shape(j *winogradJob, p piece, phases int) {
	r.winogradJob = j
	r.ins.phases, r.ins.channels, r.outs.phases, r.outs.channels = phases, j.InChannels, 1, j.OutChannels
	for result, s := range [...]*spectrum{forward: &r.outs, backwardData: &r.ins} {
		s.pairing, s.chunk = unpaired, chunkLen
		words := min(s.channels, chunkLen)
		if j.together() == 2 {
			s.pairing = pairedImages
		} else if j.paired && j.pass != pass(result) {
			s.pairing, s.chunk, words = pairedChannels, 2*chunkLen, min(s.channels/2, chunkLen)
		}
		s.chunks, s.row = ceilDiv(s.channels, s.chunk), ceilDiv(words, lineLen)*lineLen
		if s.row%(4*lineLen) == 0 && j.pass == backwardWeights { // its products walk down the columns
			s.row += lineLen
		}
		s.plane = spreadStride(p.images / j.together() * p.rows * j.x.all * s.row)
	}
}

func (s *spectrum) len() int { return s.phases * s.chunks * points * s.plane }

func (s *spectrum) at(phase, chunk, point int) matrix {
	return rowMajor(s.values[((phase%s.phases*s.chunks+chunk)*points+point)*s.plane:], s.row)
}

// tiles returns the number of rows in the planes of a point. They are in the order of image, y and x.
func (r *round) tiles(point int) int {
	return r.images / r.together() * r.y.using(point/4, r.top, r.rows) * r.x.using(point%4, 0, r.x.all)
}

// direction is that of a transform.
type direction int

const (
	spread direction = iota // from a tile to the points
	gather
	spreadPairs
)

// transforms holds the kernels, by the side of a tile.
var transforms = [...][5]kernel.Op{
	spread:      {2: kernel.Spread2, kernel.Spread3, kernel.Spread4},
	gather:      {2: kernel.Gather2, kernel.Gather3, kernel.Gather4},
	spreadPairs: {2: kernel.Pair2, kernel.Pair3, kernel.Pair4},
}

// tileAxis places the pixels of tiles on one axis of an image.
type tileAxis struct {
	tiling
	input                bool
	side, stride, offset int
}

// places sets where the pixels of a tile lie, times a step, with −1 for those that it lacks.
func (a *tileAxis) places(at *[4]int, tile, step int) {
	first, end := a.start(tile)*a.stride+a.offset, a.side
	if !a.input {
		end = a.start(tile + 1)
	}
	for i := range at {
		at[i] = -1
		if place := first + i*a.stride; place >= 0 && place < end {
			at[i] = place * step
		}
	}
}

// interior returns the tiles, from first to end−1, that lack no pixel and no point.
func (a *tileAxis) interior() (first, end int) {
	if !a.input {
		return 0, a.full
	}
	return inside(0, a.size*a.stride, -a.offset, a.side-3*a.stride, a.full)
}

// tileWalk is a transform of some tiles: one call of a kernel sweeps a tile through the images, or along its row.
type tileWalk struct {
	*round
	s                *spectrum
	op               kernel.Op
	phase, extent    int
	pixels           []float32
	imageLen         int
	noPoint, noPixel []float32 // what a tile lacks is read from zeros and written to scratch
	ty, tx           int
	ys, xs           [4]int
}

// transform moves one phase of a part of the round to or from a spectrum.
func (r *round) transform(w *worker, s *spectrum, part piece, phase int, way direction) {
	t := tileWalk{round: r, s: s, phase: phase, extent: r.y.size, pixels: r.output, noPoint: w.scratch, noPixel: r.zeros}
	y, x := tileAxis{r.y, false, r.Out.Y, 1, 0}, tileAxis{r.x, false, r.Out.X, 1, 0}
	if s == &r.ins {
		t.extent, t.pixels = 4, r.input
		y, x = tileAxis{r.y, true, r.In.Y, r.Stride.Y, phase/2 - r.Pad.Y}, tileAxis{r.x, true, r.In.X, r.Stride.X, phase%2 - r.Pad.X}
	}
	if way == gather {
		t.noPoint, t.noPixel = t.noPixel, t.noPoint
	} else if s.pairing != unpaired {
		way = spreadPairs
	}
	t.op, t.imageLen = transforms[way][t.extent], y.side*x.side*s.channels
	together := r.together()
	first, end := x.interior()
	for t.ty = part.top; t.ty < part.top+part.rows; t.ty++ {
		y.places(&t.ys, t.ty, x.side*s.channels)
		for t.tx = 0; t.tx < x.all; t.tx++ {
			x.places(&t.xs, t.tx, s.channels)
			if t.tx != first || end-first <= part.images/together {
				t.sweep(w, part.image, part.images/together, together*t.imageLen, true)
				continue
			}
			for image := part.image; image < part.image+part.images; image += together {
				t.sweep(w, image, end-first, x.size*x.stride*s.channels, false)
			}
			t.tx = end - 1
		}
	}
}

// sweep transforms count tiles, whose pixels lie a step apart.
func (t *tileWalk) sweep(w *worker, image, count, step int, acrossImages bool) {
	s, row, slot := t.s, t.ty-t.top, (image-t.image)/t.together()
	for chunk := range s.chunks {
		lo, hi := span(chunk, s.chunk, s.channels)
		n, second, planes := hi-lo, t.imageLen, s.at(t.phase, chunk, 0).Data
		if s.pairing == pairedChannels {
			n, second = n/2, n/2
		}
		w.Begin(n, count)
		for i := range 4 {
			down := t.y.using(i, t.top, t.rows)
			for k, across := range [4]int{t.x.all, t.x.all, t.x.all, t.x.full} {
				switch at := (4*i+k)*s.plane + ((slot*down+row)*across+t.tx)*s.row; {
				case row >= down || t.tx >= across:
					w.Bind(4*i+k, t.noPoint, 0, 0)
				case acrossImages:
					w.Bind(4*i+k, planes, at, down*across*s.row)
				default:
					w.Bind(4*i+k, planes, at, s.row)
				}
			}
		}
		t.bindPixels(w.Runner, points, image*t.imageLen+lo, step)
		if s.pairing != unpaired {
			t.bindPixels(w.Runner, points+t.extent*t.extent, image*t.imageLen+lo+second, step)
		}
		w.Run(t.op)
	}
}

// bindPixels binds the pixels of a tile from operand i on.
func (t *tileWalk) bindPixels(r *kernel.Runner[float32], i, first, step int) {
	for _, y := range t.ys[:t.extent] {
		for _, x := range t.xs[:t.extent] {
			if y|x < 0 {
				r.Bind(i, t.noPixel, 0, 0)
			} else {
				r.Bind(i, t.pixels, first+y+x, step)
			}
			i++
		}
	}
}
