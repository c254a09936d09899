// Package eval scores sets of images against real ones, in the feature space of a small classifier.
//
// [NewReference] summarises the training set once. [Reference.Score] then gives FID and IS quickly, and
// [Reference.Evaluate] gives every metric with its uncertainty. The features are not the Inception network's, so
// scores compare only with those of the same classifier.
package eval

import (
	"fmt"
	"math"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/rng"
)

const (
	// fewestImages is the size below which a set is refused.
	fewestImages = 10
	// standardCount is the sample count of published scores, and the most that the pairwise metrics use.
	standardCount = 5000
	// publishedCount is the sample count of the Inception scores in papers.
	publishedCount = 50_000
)

// Embedding is what a classifier makes of a set of images.
type Embedding struct {
	Classifier   string    // its hash
	Dim, Classes int       // without classes there are no logits, and no metrics that need them
	Features     []float32 // [image][Dim]
	Logits       []float32 // [image][Classes]
	Splits       int       // the Inception score is the mean over so many parts of the images; 0 means 1
	Labels       []int     // the class that each image is meant to show, if it has one
}

// Embedder runs a classifier on any number of images, laid out as in a data set. The result belongs to the caller.
type Embedder func(pixels []uint8) (Embedding, error)

// Len returns the number of images.
func (e Embedding) Len() int {
	if e.Dim <= 0 {
		return 0
	}
	return len(e.Features) / e.Dim
}

func (e Embedding) feature(i int) []float32 { return e.Features[i*e.Dim:][:e.Dim] }

func (e Embedding) check() error {
	if e.Dim <= 0 || e.Classes < 0 || len(e.Features) != e.Len()*e.Dim || len(e.Logits) != e.Len()*e.Classes {
		return fmt.Errorf("eval: %d features and %d logits are not equally many rows of %d and %d",
			len(e.Features), len(e.Logits), e.Dim, e.Classes)
	}
	if e.Splits < 0 || e.Splits > fewestImages {
		return fault.Input("the Inception score takes 1 to %d splits, not %d", fewestImages, e.Splits)
	}
	if e.Labels != nil && e.Classes == 0 {
		return fault.Input("classifier %s gives only features, so it cannot read the samples' classes", e.Classifier)
	}
	if e.Labels != nil && len(e.Labels) != e.Len() {
		return fault.Input("there are %d labels for %d images", len(e.Labels), e.Len())
	}
	for _, values := range [][]float32{e.Features, e.Logits} {
		for _, v := range values {
			if !(math.Abs(float64(v)) <= 1e15) { // squared distances must fit float32
				return fault.Input("classifier %s gave the output %g: its weights are damaged, so use another", e.Classifier, v)
			}
		}
	}
	return nil
}

// embedChecked embeds pixels and makes sure of one finite row an image.
func embedChecked(embed Embedder, pixels []uint8, size int) (Embedding, error) {
	e, err := embed(pixels)
	if err != nil {
		return e, err
	}
	if want := len(pixels) / size; e.Len() != want {
		return e, fmt.Errorf("eval: the classifier returned %d rows for %d images", e.Len(), want)
	}
	return e, e.check()
}

func checkImages(what string, pixels []uint8, size int) error {
	if size <= 0 || len(pixels)%size != 0 {
		return fault.Input("the %s have %d bytes, which is not a whole number of images of %d", what, len(pixels), size)
	}
	return checkCount(what, len(pixels)/size)
}

func checkCount(what string, n int) error {
	if n < fewestImages {
		return fault.Input("too few %s to score: got %d, need at least %d, and %d for a standard score",
			what, n, fewestImages, standardCount)
	}
	return nil
}

// someRows returns the rows that rng.Subset chooses.
func someRows[T uint8 | float32 | int](rows []T, width, limit int) []T {
	if len(rows) <= limit*width {
		return rows
	}
	chosen := make([]T, 0, limit*width)
	for _, i := range rng.Subset(len(rows)/width, limit) {
		chosen = append(chosen, rows[i*width:][:width]...)
	}
	return chosen
}
