package data

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/nn"
)

// Source is the examples that a problem trains on, as named tensors of any shape.
type Source interface {
	// Len is the number of examples.
	Len() int
	// Shapes has the shape of one example in each tensor, by the tensor's name.
	Shapes() map[string][]int
	// Feed fills some inputs of a program, named as their tensors are, with the k-th batch, from 0, of an endless run
	// of passes over the examples, each shuffled by the stream. With InOrder there is one pass, whose last batch may
	// end in rows that mean nothing.
	Feed(p *nn.Program, inputs map[string]*nn.Node, order nn.Stream, k int) error
	// Describe identifies the examples. It may read them all.
	Describe() Description
}

// InOrder asks a Source for its examples in their own order.
const InOrder nn.Stream = 0

// Description is what a run remembers of its data.
type Description struct {
	Name  string
	Hash  string // of the content, in 16 or more hexadecimal digits
	Count int

	Side, Channels, Edition int      // of a Set
	Classes                 []string // nil without labels
}

// Describe identifies the set. Each call reads all pixels.
func (s *Set) Describe() Description {
	s = cmp.Or(s, new(Set))
	return Description{s.Name, s.Hash(), s.Len(), s.Side, s.Channels, s.Edition, s.Classes}
}

// Images is a Set as a Source, with the tensors "images" and, if it has any, "labels". The pixels stay bytes on the
// device, which makes each batch from them. Nothing may change once it is in use.
type Images struct {
	Set *Set
	// Black and White are the values that the pixels 0 and 255 become. Both 0 means 0 and 1.
	Black, White float64
	// Flat gives an image as one row, channels last, in place of the shape (channels, side, side).
	Flat bool
	// Origin, if it is not nil, is the set that Set was split from or relabelled from. It then describes the source.
	Origin *Set

	held *nn.Images
}

// Len implements Source.
func (s *Images) Len() int { return cmp.Or(s, new(Images)).Set.Len() }

// Describe implements Source.
func (s *Images) Describe() Description {
	s = cmp.Or(s, new(Images))
	return cmp.Or(s.Origin, s.Set).Describe()
}

// Shapes implements Source.
func (s *Images) Shapes() map[string][]int {
	if s.Len() == 0 {
		return nil
	}
	shapes := map[string][]int{"images": {s.Set.Channels, s.Set.Side, s.Set.Side}}
	if s.Flat {
		shapes["images"] = []int{s.Set.ImageSize()}
	}
	if len(s.Set.Labels) == s.Len() {
		shapes["labels"] = []int{}
	}
	return shapes
}

// Feed implements Source.
func (s *Images) Feed(p *nn.Program, inputs map[string]*nn.Node, order nn.Stream, k int) error {
	images, labels := inputs["images"], inputs["labels"]
	if s.Len() == 0 || nn.Err(images) != nil || images.Dims() == 0 {
		return fault.Input(`a set of images must not be empty, and feeds only a graph that reads its "images"`)
	}
	if s.held == nil {
		s.held = &nn.Images{Pixels: s.Set.Pixels, Black: s.Black, White: s.White}
		if len(s.Set.Labels) == s.Len() {
			s.held.Labels = s.Set.Labels
		}
	}
	if order != InOrder {
		return p.SetBatch(images, labels, s.held, order, k)
	}
	batch := images.Shape()[0]
	count, err := p.SetImages(images, s.held, k*batch)
	if err != nil || labels == nil || s.held.Labels == nil {
		return err
	}
	values := make([]float32, batch)
	for i := range count {
		values[i] = float32(s.held.Labels[k*batch+i])
	}
	return p.Set(labels, values)
}

// Array is one float32 tensor of Arrays.
type Array struct {
	Shape  []int     // of one example
	Values []float32 // example by example, each row by row
}

// Arrays is a Source of tensors in memory, each with the same number of examples. Labels are whole numbers of shape ().
type Arrays map[string]Array

// Len implements Source. It is 0 if the arrays disagree.
func (s Arrays) Len() int {
	count := -1
	for _, a := range s {
		size := 1
		for _, side := range a.Shape {
			if side < 1 || side > len(a.Values)/size {
				return 0
			}
			size *= side
		}
		if len(a.Values)%size != 0 || count >= 0 && len(a.Values) != count*size {
			return 0
		}
		count = len(a.Values) / size
	}
	return max(count, 0)
}

// Shapes implements Source.
func (s Arrays) Shapes() map[string][]int {
	shapes := map[string][]int{}
	for name, a := range s {
		shapes[name] = a.Shape
	}
	return shapes
}

// Describe implements Source.
func (s Arrays) Describe() Description {
	hash := sha256.New()
	for _, name := range slices.Sorted(maps.Keys(s)) {
		fmt.Fprintf(hash, "%q %v %d\n", name, s[name].Shape, len(s[name].Values))
		for piece := range slices.Chunk(s[name].Values, 1<<16) {
			_ = binary.Write(hash, binary.LittleEndian, piece) // a hash takes everything
		}
	}
	return Description{Name: "arrays", Hash: hex.EncodeToString(hash.Sum(nil)), Count: s.Len()}
}

// Feed implements Source.
func (s Arrays) Feed(p *nn.Program, inputs map[string]*nn.Node, order nn.Stream, k int) error {
	count := s.Len()
	for name, input := range inputs {
		all := s[name].Values
		if count == 0 || all == nil || nn.Err(input) != nil || input.Dims() == 0 {
			return fault.Input("there is no array %q to feed, or the arrays do not all hold the same number of whole examples", name)
		}
		batch, size := uint64(input.Shape()[0]), uint64(len(all)/count)
		values := make([]float32, 0, batch*size)
		for i := range batch {
			at := uint64(k)*batch + i
			example := at % uint64(count)
			if order != InOrder {
				example = order.Order(at, uint64(count))
			}
			row := all[example*size:][:size]
			if at := slices.IndexFunc(row, func(v float32) bool { return v-v != 0 }); at >= 0 {
				return fault.Input("example %d of the array %q holds %v; give finite numbers", example, name, row[at])
			}
			values = append(values, row...)
		}
		if err := p.Set(input, values); err != nil {
			return err
		}
	}
	return nil
}
