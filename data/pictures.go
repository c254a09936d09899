package data

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"runtime"
	"slices"
	"sync"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/picture"
)

const (
	maxPictureBytes = 256 << 20
	largePicture    = 16 << 20 // pixels: such pictures are decoded one at a time
	sizeSample      = 64       // pictures whose sizes choose the side
)

// storedPicture is an encoded picture that has not been read yet.
type storedPicture struct {
	name    string // as Set.Skipped lists it
	path    string // as errors show it, already quoted
	content func() ([]byte, error)
}

// encodedPictures is the encoded pictures of one split.
type encodedPictures struct {
	name       string // quoted
	count      int
	all        iter.Seq2[storedPicture, error] // may be run again; an error ends it
	sample     []storedPicture
	labels     []string // one for each picture, or nil
	rowParts   []string // likewise
	packedSize int64    // of the archive that holds them, or 0
}

// encodedPictures gathers the named files.
func (t tree) encodedPictures(names, labels []string) *encodedPictures {
	stored := func(name string) storedPicture {
		return storedPicture{name, fmt.Sprintf("%q", t.path(name)), func() ([]byte, error) { return t.pictureContent(name) }}
	}
	e := &encodedPictures{name: fmt.Sprintf("%q", t.root), count: len(names), labels: labels, packedSize: t.size}
	for i := 0; i < len(names); i += len(names)/sizeSample + 1 {
		e.sample = append(e.sample, stored(names[i]))
	}
	e.all = func(yield func(storedPicture, error) bool) {
		for _, name := range names {
			if !yield(stored(name), nil) {
				return
			}
		}
	}
	return e
}

// read decodes the pictures. How many bits they use, and which background shows their ink, is known only once all have
// been seen, so the few sets that differ from the usual are decoded again.
func (e *encodedPictures) read(ctx context.Context, how reading) (*split, error) {
	side, err := e.typicalSide()
	if err != nil {
		return nil, err
	}
	pass := &decodePass{encodedPictures: e, how: how}
	if err := pass.run(ctx, side); err != nil {
		return nil, err
	}
	found := how.like
	found.onWhite = found.onWhite || pass.built.ink.isDark()
	if pass.brightest > 0 {
		found.bits = max(found.bits, bitsFor(float64(pass.brightest)))
	}
	unusual := found.onWhite != how.like.onWhite || found.bits%16 != how.like.bits%16 // 0 stands for 16
	if how.like = found; unusual && !how.picturesAsStored {
		pass = &decodePass{encodedPictures: e, how: how}
		if err := pass.run(ctx, side); err != nil {
			return nil, err
		}
	}
	loaded, err := pass.finish()
	if err == nil && !how.picturesAsStored {
		loaded.tones = found
	}
	return loaded, err
}

// typicalSide returns the median shorter side of the sample, up to the largest side that matters.
func (e *encodedPictures) typicalSide() (int, error) {
	var sides []int
	pixels := 0.0
	for _, stored := range e.sample {
		content, _ := stored.content() // decoding reports what is wrong
		if size, err := picture.Size(content); err == nil {
			sides, pixels = append(sides, min(size.X, size.Y, maxSide)), pixels+decodingCost(size.X, size.Y)
		}
	}
	if sides == nil {
		return 0, nil
	}
	slices.Sort(sides)
	return sides[len(sides)/2], e.checkDecoded(pixels / float64(len(sides)) * float64(e.count))
}

// decodingCost counts a picture's pixels, and no fewer than it has in the set.
func decodingCost(width, height int) float64 { return float64(max(width*height, 28*28)) }

// checkDecoded refuses an archive that would keep the decoders busy out of all proportion to its size.
func (e *encodedPictures) checkDecoded(pixels float64) error {
	if limit := 1<<28 + 4096*float64(e.packedSize); e.packedSize > 0 && pixels > limit {
		return fault.Input("%s expands to about %.0f million pixels, past the limit of %.0f million for a file of its size; if it is sound, give its pictures as a folder",
			e.name, pixels/1e6, limit/1e6)
	}
	return nil
}

// decodePass is one pass over the pictures.
type decodePass struct {
	*encodedPictures
	how   reading
	built *builder
	large sync.Mutex

	seen                      int
	kept                      []int // the indices of the pictures that could be read
	damaged                   []string
	causes                    []error // for the first few of those
	pixels                    float64
	brightest                 int // of the 16-bit samples
	turned, moreFrames, grids int
}

// decoded is a picture at the set's side, or the reason why it is not.
type decoded struct {
	resized
	info picture.Picture // without the pixels
	grid bool
	err  error
}

// run decodes and resizes on several cores, a batch at a time, and keeps the order.
func (p *decodePass) run(ctx context.Context, side int) (err error) {
	if p.built, err = newBuilder(p.name, p.count, layout{height: side, width: side}, p.how); err != nil {
		return err
	}
	const batchSize = 64
	resizers := slices.Repeat([]resizer{{side: p.built.Side, onWhite: p.how.like.onWhite}}, min(runtime.GOMAXPROCS(0), 8))
	var batch []storedPicture
	for stored, err := range p.all {
		if err != nil {
			return err
		}
		if batch = append(batch, stored); len(batch) < batchSize && p.seen+len(batch) < p.count {
			continue
		}
		results := make([]decoded, len(batch))
		var workers sync.WaitGroup
		for worker := range resizers {
			workers.Go(func() {
				for i := worker; i < len(batch) && ctx.Err() == nil; i += len(resizers) {
					results[i] = p.decode(batch[i], &resizers[worker])
				}
			})
		}
		workers.Wait()
		for i, result := range results {
			if err := ctx.Err(); err != nil {
				return err
			} else if err := p.add(batch[i], result); err != nil {
				return err
			}
		}
		batch = batch[:0]
	}
	return nil
}

func (p *decodePass) decode(stored storedPicture, to *resizer) decoded {
	content, err := stored.content()
	if err != nil {
		return decoded{err: err}
	}
	if size, _ := picture.Size(content); size.X*size.Y > largePicture { // Decode reports the error
		p.large.Lock()
		defer p.large.Unlock()
	}
	info, err := picture.Decode(content, picture.Options{Bits: p.how.like.bits, AsStored: p.how.picturesAsStored})
	if err != nil {
		return decoded{err: fault.Input("%s %w", stored.path, err)}
	}
	result := decoded{grid: !p.how.picturesAsStored && isGrid(info)}
	result.resized = to.resize(info.Pixels, info.Width, info.Height, info.Channels)
	result.pixels, info.Pixels = slices.Clone(result.pixels), nil
	result.info = info
	return result
}

func (p *decodePass) add(stored storedPicture, result decoded) error {
	index := p.seen
	p.seen++
	if errors.As(result.err, new(danglingLink)) {
		return result.err
	} else if result.err != nil {
		if p.damaged = append(p.damaged, stored.name); len(p.causes) < 5 {
			p.causes = append(p.causes, result.err)
		}
		return p.checkDamage()
	}
	count := func(is bool, tally *int) {
		if is {
			*tally++
		}
	}
	count(result.info.Turned, &p.turned)
	count(result.info.MoreFrames, &p.moreFrames)
	count(result.grid, &p.grids)
	p.kept, p.brightest = append(p.kept, index), max(p.brightest, result.info.Brightest)
	p.pixels += decodingCost(result.from.X, result.from.Y)
	if err := p.checkDecoded(p.pixels); err != nil {
		return err
	}
	return p.built.add(result.resized)
}

// checkDamage lets one picture in ten be skipped.
func (p *decodePass) checkDamage() error {
	switch {
	case 10*len(p.damaged) <= p.count:
		return nil
	case len(p.damaged) == 1:
		return p.causes[0]
	}
	return fault.Input("more than a tenth of the %d pictures of %s cannot be read, among them:\n%w", p.count, p.name, errors.Join(p.causes...))
}

// finish says what was done to the pictures.
func (p *decodePass) finish() (*split, error) {
	if 2*p.grids > len(p.kept) {
		return nil, fault.Input("%s holds grids of many samples each, not single images; give the run's folder to `train eval`, or write the images with `train sample RUN --out samples.npy`", p.name)
	}
	loaded := p.built.finish()
	loaded.labelNames, loaded.rowParts = rowsAt(p.labels, 1, p.kept), rowsAt(p.rowParts, 1, p.kept)
	if loaded.Skipped = p.damaged; p.damaged != nil {
		loaded.note("warning: skipped %d of the %d pictures, which cannot be read", len(p.damaged), p.count)
		for _, cause := range p.causes {
			loaded.note("skipped: %v", cause)
		}
	}
	if bits := p.how.like.bits; bits%16 != 0 && p.brightest > 0 {
		loaded.note("read the 16-bit pictures as %d-bit, with %d as white: their brightest value is %d", bits, 1<<bits-1, p.brightest)
	}
	if p.turned > 0 {
		loaded.note("turned %d pictures upright, as their EXIF orientation says", p.turned)
	}
	if p.moreFrames > 0 {
		loaded.note("warning: read only the first frame or page of %d pictures that have several", p.moreFrames)
	}
	if p.grids > 0 {
		loaded.note("warning: %d pictures look like grids of samples, and each was read as one image", p.grids)
	}
	return loaded, nil
}

// gridGap is the width of the black lines around each image in our grids of samples, and in torchvision's.
const gridGap = 2

// isGrid recognises a picture of at least four tiles, of a side that we draw, that has black lines between the tiles
// and something in nearly each of them. A last row may be short.
func isGrid(p picture.Picture) bool {
	return slices.ContainsFunc([]int{28, 32, 64, 128}, func(side int) bool {
		pitch := side + gridGap
		columns, rows := p.Width/pitch, p.Height/pitch
		if p.Width%pitch != gridGap || p.Height%pitch != gridGap || columns*rows < 4 {
			return false
		}
		lit := make([]bool, columns*rows)
		for y := range p.Height {
			for x := range p.Width {
				if slices.Max(p.Pixels[(y*p.Width+x)*p.Channels:][:min(p.Channels, 3)]) == 0 {
					continue
				} else if x%pitch < gridGap || y%pitch < gridGap {
					return false
				}
				lit[y/pitch*columns+x/pitch] = true
			}
		}
		return 2*len(filter(lit, func(is bool) bool { return is })) > columns*rows
	})
}
