package eval

import (
	"bytes"
	"encoding/binary"
	"encoding/gob"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/npy"
)

// Reference summarises a training set under one classifier, in about 0.5 MB. It is safe for concurrent use.
type Reference struct{ stats referenceStats }

type referenceStats struct {
	Classifier  string
	Count       int // 0 if it is not known, as for Runner.Statistics
	Mean        []float64
	Root        []float64 // R, [dim][dim], with covariance RRᵀ
	ClassCounts []int
}

var errNoReference = fault.Input("there is no reference; make one with NewReference")

// Score holds the two metrics that are cheap enough to follow during training.
type Score struct {
	FID float64 `json:"fid"`
	IS  float64 `json:"is,omitzero"` // over all samples as one split, or for Inception over ten; 0 without logits
	// ClassAccuracy is the share of the samples that are read as the class that they are meant to show, if they have one.
	ClassAccuracy *float64 `json:"class_accuracy,omitempty"`
	Samples       int      `json:"samples"`
	Classifier    string   `json:"classifier"`
	Inception     bool     `json:"inception,omitempty"` // the classifier is that network
	Warnings      []string `json:"warnings,omitempty"`
}

// NewReference summarises the training images, which it embeds a thousand at a time.
func NewReference(embed Embedder, training *data.Set) (*Reference, error) {
	if embed == nil || training == nil {
		return nil, fault.Input("a reference needs an embedder and training images")
	}
	size := training.ImageSize()
	if err := checkImages("training images", training.Pixels, size); err != nil {
		return nil, err
	}
	var (
		stats referenceStats
		sums  *moments
	)
	for pixels := range slices.Chunk(training.Pixels, 1000*size) {
		e, err := embedChecked(embed, pixels, size)
		if err != nil {
			return nil, err
		}
		if sums == nil {
			sums, stats.Classifier, stats.ClassCounts = newMoments(e.Dim), e.Classifier, make([]int, e.Classes)
		}
		sums.add(e)
		for _, class := range predictions(e) {
			stats.ClassCounts[class]++
		}
	}
	mean, covariance := sums.gaussian()
	stats.Count, stats.Mean, stats.Root = sums.count, mean, covarianceRoot(covariance)
	return &Reference{stats}, nil
}

// Classifier returns the hash of the classifier that made the reference.
func (r *Reference) Classifier() string {
	if r == nil {
		return ""
	}
	return r.stats.Classifier
}

// Score returns the FID and IS of embedded samples.
func (r *Reference) Score(samples Embedding) (Score, error) {
	if err := r.accepts(samples); err != nil {
		return Score{}, err
	}
	fid, err := r.frechet(samples).distance()
	if err != nil {
		return Score{}, err
	}
	return r.score(samples, fid), nil
}

func (r *Reference) accepts(e Embedding) error {
	if r == nil {
		return errNoReference
	}
	if err := checkCount("samples", e.Len()); err != nil {
		return err
	}
	if e.Classifier != r.stats.Classifier || e.Dim != len(r.stats.Mean) || e.Classes != len(r.stats.ClassCounts) {
		return fault.Input("the reference is of classifier %s but the samples of classifier %s: use one for both",
			r.stats.Classifier, e.Classifier)
	}
	return e.check()
}

func (r *Reference) score(samples Embedding, fid float64) Score {
	n := samples.Len()
	s := Score{FID: fid, IS: inceptionScore(samples).Value, Samples: n, Classifier: r.stats.Classifier, Inception: samples.Splits > 1}
	if samples.Labels != nil {
		s.ClassAccuracy = new(classAccuracy(samples).Value)
	}
	dim := len(r.stats.Mean)
	switch {
	case n <= dim:
		s.Warnings = append(s.Warnings, fmt.Sprintf(
			"too few samples: %d cannot determine a covariance of %d features, so FID is far too high; use %d",
			n, dim, max(standardCount, 2*dim)))
	case s.Inception && n < publishedCount:
		s.Warnings = append(s.Warnings, fmt.Sprintf(
			"too few samples to compare with papers: FID is higher with %d than with their %d", n, publishedCount))
	case n < standardCount:
		s.Warnings = append(s.Warnings, fmt.Sprintf(
			"too few samples for a standard score: FID is higher with %d than with %d, so compare only at equal counts",
			n, standardCount))
	}
	if 0 < r.stats.Count && r.stats.Count < standardCount {
		s.Warnings = append(s.Warnings, fmt.Sprintf(
			"too few training images for a steady reference: with %d, FID is higher than with %d or more",
			r.stats.Count, standardCount))
	}
	return s
}

const referenceHeader = "acvi reference 1\n"

// MarshalBinary encodes the reference exactly, with a version and a checksum.
func (r *Reference) MarshalBinary() ([]byte, error) {
	if r == nil {
		return nil, errNoReference
	}
	encoded := bytes.NewBufferString(referenceHeader)
	if err := gob.NewEncoder(encoded).Encode(r.stats); err != nil {
		return nil, err
	}
	return binary.LittleEndian.AppendUint32(encoded.Bytes(), crc32.ChecksumIEEE(encoded.Bytes())), nil
}

// UnmarshalBinary decodes what MarshalBinary wrote. After an error, compute the reference again.
func (r *Reference) UnmarshalBinary(stored []byte) error {
	if r == nil {
		return errNoReference
	}
	end := len(stored) - crc32.Size
	if end < len(referenceHeader) || !bytes.HasPrefix(stored, []byte(referenceHeader)) {
		return errors.New("eval: not reference statistics of this version")
	}
	damaged := errors.New("eval: the reference statistics are damaged")
	if crc32.ChecksumIEEE(stored[:end]) != binary.LittleEndian.Uint32(stored[end:]) {
		return damaged
	}
	var stats referenceStats
	if err := gob.NewDecoder(bytes.NewReader(stored[len(referenceHeader):end])).Decode(&stats); err != nil {
		return errors.Join(damaged, err)
	}
	if dim := len(stats.Mean); dim == 0 || len(stats.Root) != dim*dim || slices.ContainsFunc(stats.Root, math.IsNaN) {
		return damaged
	}
	r.stats = stats
	return nil
}

// IsStatistics reports whether a file is an .npz with the arrays mu and sigma, as pytorch-fid's --save-stats writes it.
func IsStatistics(path string) bool {
	archive, err := npy.OpenArchive(path)
	if err != nil {
		return false
	}
	defer func() { _ = archive.Close() }() // only read
	return slices.Contains(archive.Names(), "mu") && slices.Contains(archive.Names(), "sigma")
}

// Statistics reads such a file as the reference for the runner's classifier, whose features it must be of. It gives FID
// and IS alone: Evaluate then takes only the images' shape from its training set.
func (r *Runner) Statistics(path string) (*Reference, error) {
	if r.Device() == nil {
		return nil, errNoClassifier
	}
	archive, err := npy.OpenArchive(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = archive.Close() }() // only read
	dim := r.features.Shape()[1]
	read := func(name string, shape ...int) ([]float64, error) {
		array, err := archive.Array(name)
		if err != nil {
			return nil, err
		}
		if !slices.Equal(array.Shape, shape) {
			return nil, fault.Input("%s in %q has the shape %v, and the classifier has %d features; for pytorch-fid's statistics, "+
				"use the Inception network", name, path, array.Shape, dim)
		}
		values, err := array.Float64s(dim * dim)
		if slices.ContainsFunc(values, func(v float64) bool { return !(math.Abs(v) < 1e30) }) {
			err = errors.Join(err, fault.Input("%s in %q is not finite; compute the statistics again", name, path))
		}
		return values, err
	}
	mean, err := read("mu", dim)
	if err != nil {
		return nil, err
	}
	covariance, err := read("sigma", dim, dim)
	if err != nil {
		return nil, err
	}
	return &Reference{referenceStats{
		Classifier: r.classifier.hash, Mean: mean, Root: covarianceRoot(mat.NewSymDense(dim, covariance)),
		ClassCounts: make([]int, r.classifier.Classes()),
	}}, nil
}
