package cpu

import "github.com/acvi-project/acvi/internal/engine"

// Winograd's F(2×2, 3×3) does a 3×3 convolution on a tile of 2×2 output pixels in 16 multiplications, not 36.
// A 4×4 convolution of stride 2 is the sum of four 2×2 convolutions of stride 1, one for each phase (the parities of
// y and x) of the input image, and F(3×3, 2×2) does each of those on a tile of 3×3 in 16 too.
// After the transforms, each of the 16 points is a matrix equation
//
//	output[tiles × OutChannels] = input[tiles × phases·InChannels] · weights[phases·InChannels × OutChannels]
//
// and its two transposes give the transposed convolution and the weight gradient.
// This file divides the work; winograd_images.go moves images to and from the points; winograd_products.go multiplies.
const (
	points = 16
	// chunkLen is the most words in a row of a spectrum's plane, and so the depth of one product.
	chunkLen = 128
	// roundTiles bounds the spectra that the threads share, whatever the batch size.
	roundTiles = 320
	// leastTiles make it worth bringing a block of weights into the first cache level.
	leastTiles = 48
	// cacheLen is the number of values that a core's second cache level is trusted to hold.
	cacheLen = 1 << 17
)

func suitsWinograd(c engine.Conv) bool {
	channels := min(c.InChannels, c.OutChannels)
	if min(c.Out.Y, c.Out.X, c.In.Y, c.In.X) < 2 {
		return false
	}
	return halves(c) && channels >= 8 || c.Kernel == engine.Square(3) && c.Stride == engine.Square(1) && channels >= 16
}

// tiling covers a side with full tiles, then with tiles that are a pixel shorter. Those skip the last point on that axis.
type tiling struct{ size, full, all int }

func newTiling(side, size int) tiling {
	all := ceilDiv(side, size)
	return tiling{size: size, full: side - (size-1)*all, all: all}
}

func (t tiling) start(tile int) int { return (t.size-1)*tile + min(tile, t.full) }

// using returns how many of count tiles, from the first on, use point i of the four on an axis.
func (t tiling) using(i, first, count int) int {
	if i == 3 {
		return min(max(t.full-first, 0), count)
	}
	return count
}

// winogradJob works through a convolution in rounds, each a piece of the batch whose rows are rows of tiles.
//
// With few weights a round is local: one task, whose spectra never leave its core, on weights transformed once.
// Otherwise all threads share each round, in stages, and a task transforms the weights that it is about to use.
type winogradJob struct {
	convolution
	y, x     tiling
	phases   int
	taps     int  // on an axis of a phase
	flipped  bool // the weights are read backwards and transposed
	rounds   cutting
	local    bool
	perTask  int // local rounds
	shared   round
	locals   []round   // for each worker
	filters  []float32 // the transformed weights of local rounds
	partials partialsJob
	zeros    []float32

	parts       cutting // of a shared round, for its transforms
	cols, bands int     // a task of its products makes so many channels, for one of so many bands of the tiles
}

// round is a piece of the batch, with its spectra.
type round struct {
	*winogradJob
	piece
	ins, outs  spectrum
	dw         []float32
	accumulate bool // an earlier round has written dw
}

func (j *winogradJob) prepare(c convolution, threads *pool) method {
	j.phases, j.taps, j.flipped = 4, 2, false
	if !halves(c.Conv) {
		j.phases, j.taps, j.flipped = 1, 3, c.pass == backwardData
	}
	if j.flipped { // the tiles of a convolution's result do not overlap
		c = c.mirrored()
	}
	j.convolution, j.y, j.x = c, newTiling(c.Out.Y, 5-j.taps), newTiling(c.Out.X, 5-j.taps)
	depth := *c.depth()
	j.paired = c.Precision == engine.BF16 && depth%2 == 0 && (depth >= 2*lineLen || c.pass == backwardWeights)
	j.zeros, j.cols, j.bands = atLeast(j.zeros, 2*chunkLen), filterCols, 1
	j.cutRounds(threads)

	largest := j.rounds.piece(0)
	if !j.local {
		j.shared.shape(j, largest, j.phases)
		j.shared.ins.values = atLeast(j.shared.ins.values, j.shared.ins.len())
		j.shared.outs.values = atLeast(j.shared.outs.values, j.shared.outs.len())
		return j
	}
	if j.locals == nil {
		j.locals = make([]round, len(threads.workers))
	}
	j.locals[0].shape(j, largest, 1)
	threads.reserve(j.locals[0].ins.len() + j.locals[0].outs.len())
	if c.pass == backwardWeights {
		j.partials.prepare(&c, ceilDiv(j.rounds.count(), j.perTask))
	} else {
		j.filters = atLeast(j.filters, j.filterBlocks()*j.filterLen())
	}
	return j
}

// together is the number of images that share a row of a spectrum.
func (j *winogradJob) together() int {
	if j.paired && j.pass == backwardWeights {
		return 2
	}
	return 1
}

// cutRounds chooses the rounds. The sums of the weight gradient depend on them, so there the threads have no say.
func (j *winogradJob) cutRounds(threads *pool) {
	whole, together, tiles := piece{images: j.Batch, rows: j.y.all}, j.together(), j.Batch*j.y.all*j.x.all
	rounds := func(tiles int) cutting {
		if j.pass == backwardData { // the bands of an image would overlap
			return cut(whole, max(tiles/j.x.all, j.y.all), 1)
		}
		return cut(whole, tiles*together/j.x.all, together)
	}
	cached := cacheLen / points / (j.InChannels + j.OutChannels) // tiles
	weights := j.phases * points * j.InChannels * j.OutChannels
	j.perTask, j.local = 1, weights <= 4*cacheLen
	switch {
	case j.pass != backwardWeights:
		j.rounds = rounds(max(min(cached, tiles/threads.enoughTasks()), leastTiles))
		j.local = j.local && j.rounds.count() >= len(threads.workers)
	case halves(j.Conv) && !j.paired: // the rounds of stored runs; local ones add up in the same order
		j.rounds = cutting{whole, ceilDiv(j.Batch, ceilDiv(tiles, roundTiles)), j.y.all}
		j.local = j.local && j.rounds.count() <= maxGroups && j.rounds.count()%len(threads.workers) == 0
		return
	default:
		j.rounds = rounds(max(cached, 2*leastTiles))
		j.local = weights <= 2*cacheLen && j.rounds.count() >= 8
		j.perTask = ceilDiv(j.rounds.count(), groupsFor(j.Conv))
	}
	if !j.local {
		j.rounds = rounds(roundTiles)
	}
}

func (j *winogradJob) compute(threads *pool) {
	if j.local {
		if j.pass != backwardWeights {
			threads.run((*weightStage)(j), j.filterBlocks())
		}
		threads.run(j, ceilDiv(j.rounds.count(), j.perTask))
		if j.pass == backwardWeights {
			j.partials.add(threads)
		}
		return
	}
	r := &j.shared
	for i := range j.rounds.count() {
		r.piece, r.dw, r.accumulate = j.rounds.piece(i), j.weights, i > 0
		rows := r.images * r.rows * j.phases / threads.enoughTasks()
		if j.pass == backwardData {
			rows = max(rows, r.rows)
		}
		j.parts = cut(r.piece, min(rows, 8*r.rows), j.together())
		threads.run((*spreadStage)(r), j.parts.count()*j.phases)
		if j.pass == backwardWeights {
			threads.run((*gradientStage)(r), j.phases*j.gradientBlocks())
			continue
		}
		if j.cols = filterCols; j.columnBlocks()*ceilDiv(r.tiles(0), leastTiles) < len(threads.workers) {
			j.cols /= 2
		}
		j.bands = min(ceilDiv(len(threads.workers), j.columnBlocks()), ceilDiv(r.tiles(0), leastTiles))
		threads.run((*filterStage)(r), j.columnBlocks()*j.bands)
		threads.run((*gatherStage)(r), j.parts.count()*j.phases)
	}
}

// run does some local rounds, a phase at a time.
func (j *winogradJob) run(task int, w *worker) {
	r := &j.locals[w.number]
	r.shape(j, j.rounds.piece(0), 1)
	r.ins.values, r.outs.values = w.room, w.room[r.ins.len():]
	first, end := span(task, j.perTask, j.rounds.count())
	for i := first; i < end; i++ {
		r.piece, r.accumulate = j.rounds.piece(i), i > first
		if j.pass != forward {
			r.transform(w, &r.outs, r.piece, 0, spread)
		}
		if j.pass == backwardData {
			r.clearInput(r.piece)
		}
		for phase := range j.phases {
			if j.pass != backwardData {
				r.transform(w, &r.ins, r.piece, phase, spread)
			}
			if j.pass == backwardWeights {
				r.dw = j.partials.of(task)
				for block := range j.gradientBlocks() {
					r.gradient(w, phase, block)
				}
				continue
			}
			for block := range ceilDiv(j.resultChannels(), j.cols) {
				r.filter(w, phase, block, 0)
			}
			if j.pass == backwardData {
				r.transform(w, &r.ins, r.piece, phase, gather)
			}
		}
		if j.pass == forward {
			r.transform(w, &r.outs, r.piece, 0, gather)
		}
	}
}

// clearInput prepares for the transposed convolution, whose tiles overlap and are added up.
func (r *round) clearInput(p piece) {
	size := r.In.Area() * r.InChannels
	clear(r.input[p.image*size:][:p.images*size])
}

// The stages of a shared round. A task of the transforms takes one phase of one part.
type (
	spreadStage   round
	filterStage   round
	gradientStage round
	gatherStage   round
)

func (s *spreadStage) run(task int, w *worker) {
	r, part, phase := (*round)(s), s.parts.piece(task/s.phases), task%s.phases
	if r.pass != backwardData {
		r.transform(w, &r.ins, part, phase, spread)
	}
	if r.pass != forward && phase == 0 {
		r.transform(w, &r.outs, part, 0, spread)
	}
	if r.pass == backwardData && phase == 1 {
		r.clearInput(part)
	}
}

// columnBlocks is the number of blocks of channels in the spectrum that the weights give.
func (j *winogradJob) columnBlocks() int {
	if j.pass == backwardData {
		return j.phases * ceilDiv(j.InChannels, j.cols)
	}
	return ceilDiv(j.OutChannels, j.cols)
}

func (s *filterStage) run(task int, w *worker) {
	r, band, block := (*round)(s), task/s.columnBlocks(), task%s.columnBlocks()
	if perPhase := ceilDiv(r.InChannels, r.cols); r.pass == backwardData {
		r.filter(w, block/perPhase, block%perPhase, band)
		return
	}
	for phase := range r.phases {
		r.filter(w, phase, block, band)
	}
}

func (s *gradientStage) run(task int, w *worker) {
	(*round)(s).gradient(w, task/s.gradientBlocks(), task%s.gradientBlocks())
}

func (s *gatherStage) run(task int, w *worker) {
	r, part, phase := (*round)(s), s.parts.piece(task/s.phases), task%s.phases
	if r.pass == backwardData {
		r.transform(w, &r.ins, part, phase, gather)
	} else if phase == 0 {
		r.transform(w, &r.outs, part, 0, gather)
	}
}
