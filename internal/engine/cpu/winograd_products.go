package cpu

// The spectrum of large weights never leaves the cache: each task transforms the block that it is about to use,
// or has just summed.
const (
	filterCols    = 32
	gradientRows  = 64
	gradientCols  = 64
	gradientDepth = 128
)

// tap returns one of the weight matrices of a phase, as source×result channels. For the weight gradient, that is in×out.
func (j *winogradJob) tap(weights []float32, phase, i int) matrix {
	y, x := i/j.taps*j.Stride.Y+phase/2, i%j.taps*j.Stride.X+phase%2
	tap, size := y*j.Kernel.X+x, j.InChannels*j.OutChannels
	switch {
	case j.flipped:
		return rowMajor(weights[(j.Kernel.Area()-1-tap)*size:], j.InChannels).T()
	case j.pass == backwardData:
		return rowMajor(weights[tap*size:], j.OutChannels).T()
	}
	return rowMajor(weights[tap*size:], j.OutChannels)
}

// resultChannels is the number of channels in a phase of the spectrum that the weights give.
func (j *winogradJob) resultChannels() int {
	if j.pass == backwardData {
		return j.InChannels
	}
	return j.OutChannels
}

func (j *winogradJob) sourceChannels() int { return j.InChannels + j.OutChannels - j.resultChannels() }

// perWord is the number of input channels in a word.
func (j *winogradJob) perWord() int {
	if j.paired {
		return 2
	}
	return 1
}

func (j *winogradJob) inputChunks() int { return ceilDiv(j.sourceChannels(), j.perWord()*chunkLen) }

// A block of the weights takes one chunk of the source channels to j.cols result channels. Blocks are numbered
// [phase][results][chunk], and a transformed one is 16 matrices of words×results.
func (j *winogradJob) filterBlocks() int {
	return j.phases * ceilDiv(j.resultChannels(), j.cols) * j.inputChunks()
}

func (j *winogradJob) filterLen() int {
	return points * spreadStride(min(j.sourceChannels()/j.perWord(), chunkLen)*j.filterRow())
}

func (j *winogradJob) filterRow() int {
	return min(j.cols, ceilDiv(j.resultChannels(), lineLen)*lineLen)
}

// weightBlock is a rectangle in each tap of a phase.
type weightBlock struct{ phase, top, rows, left, cols int }

func (j *winogradJob) filterBlock(number int) weightBlock {
	chunks, across := j.inputChunks(), ceilDiv(j.resultChannels(), j.cols)
	top, bottom := span(number%chunks, j.perWord()*chunkLen, j.sourceChannels())
	left, right := span(number/chunks%across, j.cols, j.resultChannels())
	return weightBlock{number / chunks / across, top, bottom - top, left, right - left}
}

// spreadWeights transforms a block of the weights into to.
func (j *winogradJob) spreadWeights(w *worker, to []float32, b weightBlock) {
	var taps [9]matrix
	row, words, way := j.filterRow(), b.rows/j.perWord(), spread
	n, count := b.cols, words
	for i := range j.taps * j.taps {
		if taps[i] = j.tap(j.weights, b.phase, i).From(b.top, b.left); taps[i].Col != 1 {
			turned := rowMajor(w.scratch[scratchLen-(i+1)*spreadStride(b.rows*row):], row)
			w.Copy(turned, taps[i], b.rows, b.cols)
			taps[i], n, count = turned, words*row, 1
		}
	}
	w.Begin(n, count)
	for point := range points {
		w.Bind(point, to, point*j.filterLen()/points, row)
	}
	for half := range j.perWord() {
		for i, tap := range taps[:j.taps*j.taps] {
			w.Bind(points+half*j.taps*j.taps+i, tap.Data, half*words*tap.Row, tap.Row)
		}
	}
	if j.paired {
		way = spreadPairs
	}
	w.Run(transforms[way][j.taps])
}

// blockAfter returns the block that a thread takes next in a shared round, unless its share of the tasks ends.
func (j *winogradJob) blockAfter(number int) int {
	chunks, perPhase := j.inputChunks(), j.filterBlocks()/j.phases
	switch {
	case j.pass == backwardData || (number+1)%chunks != 0:
		return (number + 1) % j.filterBlocks()
	case number+perPhase < j.filterBlocks():
		return number + 1 - chunks + perPhase
	}
	return (number + 1) % perPhase
}

// prefetch asks for a point's share of a block of large weights, so that memory is read while the points are multiplied.
func (j *winogradJob) prefetch(w *worker, weights []float32, b weightBlock, point int) {
	taps := j.taps * j.taps
	parts := points / taps // of a tap
	if j.local || point >= parts*taps {
		return
	}
	tap, rows, cols := j.tap(weights, b.phase, point/parts).From(b.top, b.left), b.rows, b.cols
	if tap.Col != 1 {
		tap, rows, cols = tap.T(), cols, rows
	}
	first, end := point%parts*rows/parts, (point%parts+1)*rows/parts
	w.Prefetch(tap.From(first, 0), end-first, cols)
}

// weightStage transforms all the weights, for local rounds.
type weightStage winogradJob

func (s *weightStage) run(task int, w *worker) {
	j := (*winogradJob)(s)
	j.spreadWeights(w, j.filters[task*j.filterLen():], j.filterBlock(task))
}

// filter applies the weights of one phase to a band of the tiles, for a block of output channels.
func (r *round) filter(w *worker, phase, block, band int) {
	from, to, across := &r.ins, &r.outs, ceilDiv(r.resultChannels(), r.cols)
	if r.pass == backwardData {
		from, to = to, from
	}
	pointLen := r.filterLen() / points
	for chunk := range from.chunks {
		number := (phase*across+block)*from.chunks + chunk
		b, weights := r.filterBlock(number), w.scratch
		if r.local {
			weights = r.filters[number*r.filterLen():]
		} else {
			r.spreadWeights(w, weights, b)
		}
		next := r.filterBlock(r.blockAfter(number))
		p := product{Cols: b.cols, Depth: b.rows / r.perWord(), Paired: r.paired, Accumulate: chunk > 0 || r.pass == forward && phase > 0}
		for point := range points {
			r.prefetch(w, r.weights, next, point)
			tiles := r.tiles(point)
			first, end := band*tiles/r.bands, (band+1)*tiles/r.bands
			if p.Rows = end - first; p.Rows > 0 {
				p.A, p.B = from.at(phase, chunk, point).From(first, 0), rowMajor(weights[point*pointLen:], r.filterRow())
				p.C = to.at(phase, b.left/chunkLen, point).From(first, b.left%chunkLen)
				w.Tiles(&p)
			}
		}
	}
}

// gradientBlocks is the number of blocks in a phase of the weight gradient.
func (j *winogradJob) gradientBlocks() int {
	return ceilDiv(j.InChannels, gradientRows) * ceilDiv(j.OutChannels, gradientCols)
}

// gradient multiplies the two spectra to give one block of one phase of the weight gradient.
func (r *round) gradient(w *worker, phase, block int) {
	across := ceilDiv(r.OutChannels, gradientCols)
	top, bottom := span(block/across, gradientRows, r.InChannels)
	left, right := span(block%across, gradientCols, r.OutChannels)
	rows, cols, width := bottom-top, right-left, w.Width(right-left)
	sums := func(i int) matrix { return rowMajor(w.scratch[i*spreadStride(rows*width):], width) }

	for point := range points {
		r.prefetch(w, r.dw, weightBlock{phase, top, rows, left, cols}, point)
		tiles := r.tiles(point)
		if tiles == 0 {
			clear(sums(point).Data[:rows*width])
			continue
		}
		a := r.ins.at(phase, top/chunkLen, point).From(0, top%chunkLen).T()
		b := r.outs.at(0, left/chunkLen, point).From(0, left%chunkLen)
		for k, step := 0, evenly(tiles, gradientDepth); k < tiles; k += step {
			w.Tiles(&product{
				C: sums(point), A: a.From(0, k), B: b.From(k, 0),
				Rows: rows, Cols: cols, Depth: min(step, tiles-k), Paired: r.paired, Accumulate: k > 0,
			})
		}
	}
	w.Begin(cols, rows)
	for point := range points {
		w.Bind(point, sums(point).Data, 0, width)
	}
	for i := range r.taps * r.taps {
		to := r.tap(r.dw, phase, i).From(top, left)
		if r.accumulate {
			to = sums(points + i)
		}
		w.Bind(points+i, to.Data, 0, to.Row)
	}
	w.Run(transforms[gather][r.taps])
	for i := 0; r.accumulate && i < r.taps*r.taps; i++ {
		w.Add(r.tap(r.dw, phase, i).From(top, left), sums(points+i), rows, cols)
	}
}
