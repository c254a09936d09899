package scoring

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"github.com/acvi-project/acvi/eval"
	"github.com/acvi-project/acvi/internal/format/safetensors"
	"github.com/acvi-project/acvi/internal/notes"
)

const (
	// cachedPiece is how many images one cached embedding holds, and as many as eval.NewReference asks for at a time.
	cachedPiece = 1000
	// maxCachedSet is as many real images as a full evaluation embeds again; of a larger set it takes a subset.
	maxCachedSet = 5000
	// progressInterval is the time between two lines of progress.
	progressInterval = 10 * time.Second
)

// embedReal is the classifier's pass over real images. That of a large classifier takes minutes, so it is cached.
func (s *Scorer) embedReal(pixels []uint8) (eval.Embedding, error) {
	if s.Network.IsPerceptron() {
		return s.runner.Embed(pixels)
	}
	all, err := s.runner.Embed(nil)
	for piece := range slices.Chunk(pixels, cachedPiece*s.Network.ImageSize()) {
		if err != nil {
			break
		}
		entry := cacheEntry{"features", fmt.Sprintf("%.16x-%d-%s.safetensors", sha256.Sum256(piece), s.Network.ImageSize(), s.Hash)}
		e := entry.embedding()
		if count := len(piece) / s.Network.ImageSize(); len(e.Features) != count*all.Dim || len(e.Logits) != count*all.Classes {
			if e, err = s.runner.Embed(piece); err == nil {
				entry.store(func(path string) error {
					return safetensors.WriteFile(path, []safetensors.Tensor{
						safetensors.Of("features", []int{count, e.Dim}, e.Features), safetensors.Of("logits", []int{count, e.Classes}, e.Logits),
					}, nil)
				}, s.note)
			}
		}
		all.Features, all.Logits = append(all.Features, e.Features...), append(all.Logits, e.Logits...)
	}
	return all, err
}

// embedding reads as much of a cached one as there is.
func (e cacheEntry) embedding() (found eval.Embedding) {
	path, _ := e.path()
	if file, err := safetensors.Open(path); err == nil {
		found.Features, _ = safetensors.Read[float32](file, "features")
		found.Logits, _ = safetensors.Read[float32](file, "logits")
		_ = file.Close() // only read
	}
	return found
}

// progress tells how far a long pass of the classifier has come.
type progress struct {
	note        notes.Func
	task        string
	done, total int
	began, told time.Time
}

// begin starts a task of up to so many images.
func (p *progress) begin(task string, total int) {
	*p = progress{note: p.note, task: task, total: total, began: time.Now(), told: time.Now()}
}

func (p *progress) advance(images int) {
	if p.done += images; time.Since(p.told) < progressInterval || p.done >= p.total {
		return
	}
	p.told = time.Now()
	left := time.Duration(float64(time.Since(p.began)) * float64(p.total-p.done) / float64(p.done))
	p.note.Notef("%s: %d of %d images, %s to go.", p.task, p.done, p.total, left.Round(time.Second))
}
