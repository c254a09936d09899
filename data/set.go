// Package data loads image sets: MNIST with no manual step, and users' own from IDX, NumPy, CSV, Parquet and pictures.
//
// Load lists a folder or an archive (tree.go) and picks the files that are the data (folder.go). Their names say which
// are splits, shards, classes or labels: catalogue.go reads the names of arrays and tables, and picturetree.go those of
// folders of pictures. Each format's reader gives a split, whose images are resized in build.go, and whose labels are
// numbered last, in classes.go.
package data

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math"
	"slices"

	"github.com/acvi-project/acvi/internal/rng"
)

// Set is a set of square images in memory.
type Set struct {
	Name     string  // "MNIST", or the base name of the path that was loaded
	Side     int     // 28 or 32, unless Options chose another
	Channels int     // 1 or 3
	Pixels   []uint8 // shape (Len, Side, Side, Channels)

	Labels     []int    // for each image an index into Classes; nil without labels
	Classes    []string // the name of each class; nil without labels
	ClassOrder ClassOrder

	HeldOut *Set     // the test split, with the same shape and classes; nil if the source has none. It may lack Labels.
	Notes   []string // what loading changed or assumed, to be shown to the user
	Skipped []string // the files, arrays or rows that were not read; Notes say why
	Edition int      // of the rules that it was read by: see Options
}

// ImageSize returns the number of bytes in one image, or 0 if the set has no valid shape.
func (s *Set) ImageSize() int {
	if s == nil || s.Side <= 0 || s.Channels <= 0 || s.Side > math.MaxInt/s.Side/s.Channels {
		return 0
	}
	return s.Side * s.Side * s.Channels
}

// Len returns the number of images.
func (s *Set) Len() int {
	if s.ImageSize() == 0 {
		return 0
	}
	return len(s.Pixels) / s.ImageSize()
}

// Image returns a view of the i-th image, of shape (Side, Side, Channels), or nil if there is none.
func (s *Set) Image(i int) []uint8 {
	if i < 0 || i >= s.Len() {
		return nil
	}
	size := s.ImageSize()
	return s.Pixels[i*size : (i+1)*size : (i+1)*size]
}

// Subset returns s if it has at most n images, and else a copy with n of them and their labels. The choice is
// pseudo-random, so that it is fair to a set that is sorted by class, and is the same in every call.
func (s *Set) Subset(n int) *Set {
	if s.Len() <= max(n, 0) {
		return s
	}
	indices := rng.Subset(s.Len(), max(n, 0))
	subset := *s
	if subset.Pixels, subset.Labels = rowsAt(s.Pixels, s.ImageSize(), indices), nil; len(s.Labels) == s.Len() {
		subset.Labels = rowsAt(s.Labels, 1, indices)
	}
	return &subset
}

// Partition copies a labelled set into two: the images whose numbers are not among the chosen, and those that are.
func (s *Set) Partition(chosen []int) (rest, aside *Set) {
	s = cmp.Or(s, new(Set))
	empty, chosen := Set{Name: s.Name, Side: s.Side, Channels: s.Channels, Classes: s.Classes}, slices.Sorted(slices.Values(chosen))
	rest, aside = new(empty), new(empty)
	for i, label := range s.Labels {
		part := rest
		if _, isChosen := slices.BinarySearch(chosen, i); isChosen {
			part = aside
		}
		part.Pixels, part.Labels = append(part.Pixels, s.Image(i)...), append(part.Labels, label)
	}
	return rest, aside
}

// Hash returns the SHA-256, in hex, of the shape, pixels and labels, whatever form they were stored in. The held-out
// split has its own. Each call reads all pixels. Runs store this value, so its definition must never change.
func (s *Set) Hash() string {
	if s == nil {
		s = new(Set)
	}
	hash := sha256.New()
	hash.Write(fmt.Appendf(nil, "acvi data 1 %d %d %d %d\n", s.Len(), s.Side, s.Channels, len(s.Labels)))
	hash.Write(s.Pixels)
	labels := make([]byte, 0, 4*len(s.Labels))
	for _, label := range s.Labels {
		labels = binary.LittleEndian.AppendUint32(labels, uint32(label))
	}
	hash.Write(labels)
	return hex.EncodeToString(hash.Sum(nil))
}

// ClassCounts returns the number of images of each class. It is empty for a set without labels.
func (s *Set) ClassCounts() []int {
	if s == nil || s.Labels == nil {
		return []int{}
	}
	counts := make([]int, len(s.Classes))
	for _, label := range s.Labels {
		if label >= 0 && label < len(counts) {
			counts[label]++
		}
	}
	return counts
}
