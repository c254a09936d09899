package data

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/acvi-project/acvi/internal/format/npy"
)

// reading is how to read a split.
type reading struct {
	Options
	rules
	like tones // of the split read before, so that equal stored values give equal pixels
}

// tones is how stored values became pixels.
type tones struct {
	scale   pixelScale
	element npy.Type // of the array that scale is for
	bits    int      // in use in 16-bit pictures
	onWhite bool     // the background of transparent pixels
}

// matching returns the reading that gives another split the shape and tones of s.
func (how reading) matching(s *split) reading {
	how.Side, how.Channels, how.like = s.Side, s.Channels, s.tones
	return how
}

// split is a Set whose labels are still spelled as in the file.
type split struct {
	Set
	labelNames []string
	classNames []string // for the labels 0, 1, …, if the source names them
	byFolder   bool     // the labels are the names of folders, even if they look like numbers
	rowParts   []string // the split of each image, if a column names it
	stored     layout   // in an array or a table
	tones      tones
	heldOut    *split
}

func (s *split) note(format string, args ...any) { s.addNotes("", fmt.Sprintf(format, args...)) }

// addNotes adds, after a prefix, the notes that s does not have yet.
func (s *split) addNotes(prefix string, notes ...string) {
	for _, note := range notes {
		if note != "" && !slices.Contains(s.Notes, note) {
			s.Notes = append(s.Notes, prefix+note)
		}
	}
}

// takeNotes adds the notes and the skipped files of another split.
func (s *split) takeNotes(prefix string, other *split) {
	s.addNotes(prefix, other.Notes...)
	s.Skipped = append(s.Skipped, other.Skipped...)
}

// skip records what was not read. The reason completes "skipped 3 …".
func (s *split) skip(reason string, names []string) {
	if len(names) > 0 {
		s.note("skipped %d %s: %s", len(names), reason, firstFew(names))
		s.Skipped = append(s.Skipped, names...)
	}
}

func firstFew(names []string) string {
	const few = 3
	list := strings.Join(mapped(names[:min(few, len(names))], strconv.Quote), ", ")
	if len(names) > few {
		list += ", …"
	}
	return list
}

// join puts count images of one side into one split, with the most channels that any piece has. It empties the pieces.
func join(pieces []*split, count, channels int) *split {
	head := pieces[0]
	if len(pieces) == 1 {
		return head
	}
	all := &split{Set: Set{Side: head.Side, Channels: channels}, classNames: head.classNames, stored: head.stored, tones: head.tones}
	all.Pixels = make([]uint8, count*all.ImageSize())
	rest := all.Pixels
	for _, piece := range pieces {
		if piece.Channels == all.Channels {
			copy(rest, piece.Pixels)
		} else {
			repeatGrey(rest, piece.Pixels)
		}
		rest, piece.Pixels = rest[piece.Len()*all.ImageSize():], nil
		all.labelNames, all.rowParts = append(all.labelNames, piece.labelNames...), append(all.rowParts, piece.rowParts...)
		all.takeNotes("", piece)
	}
	if all.labelNames != nil && len(all.labelNames) != count {
		all.note("warning: the labels are not used: only %d of the %d images have one", len(all.labelNames), count)
		all.labelNames = nil
	}
	return all
}

// separate holds out the rows that a column marks for testing, or else those for validation.
func (s *split) separate() {
	rows := map[part][]int{}
	known := map[string]part{}
	for i, name := range s.rowParts {
		if _, seen := known[name]; !seen {
			known[name], _ = splitNamed(name)
		}
		rows[known[name]] = append(rows[known[name]], i)
	}
	switch {
	case len(known) < 2 || len(s.rowParts) != s.Len():
		return
	case rows[trainPart] == nil || rows[wholePart] != nil:
		s.note("warning: all rows are used alike, since the column of splits holds other values than train, test and validation")
		return
	}
	heldOut := rows[testPart]
	if heldOut == nil {
		heldOut = rows[validationPart]
	} else if unused := len(rows[validationPart]); unused > 0 {
		s.note("skipped the %d rows for validation", unused)
	}
	if heldOut != nil {
		s.note("held out %d rows, as the column of splits says", len(heldOut))
		s.heldOut = &split{Set: Set{Side: s.Side, Channels: s.Channels}}
		s.heldOut.Pixels, s.heldOut.labelNames = rowsAt(s.Pixels, s.ImageSize(), heldOut), rowsAt(s.labelNames, 1, heldOut)
	}
	s.Pixels, s.labelNames = rowsAt(s.Pixels, s.ImageSize(), rows[trainPart]), rowsAt(s.labelNames, 1, rows[trainPart])
}

// finish numbers the classes over both splits, and names the set.
func (s *split) finish(name string, how reading) (*Set, error) {
	if s.heldOut != nil && !how.literalLabels {
		s.adopt(s.heldOut)
		if err := s.nameTestNumbers(); err != nil {
			return nil, err
		}
	}
	if s.heldOut != nil && s.labelNames != nil && s.heldOut.labelNames == nil {
		if how.labelledTestOnly {
			s.note("the test split has no labels, so it is not used")
			s.heldOut = nil
		} else {
			s.note("the test split has no labels, so it gives no accuracy")
		}
	}
	s.numberClasses(how.rules)
	s.warnOfBlanks()
	var heldOut *Set
	if s.heldOut != nil {
		s.heldOut.warnOfBlanks()
		s.takeNotes("test split: ", s.heldOut)
		heldOut = &Set{Side: s.Side, Channels: s.Channels, Pixels: s.heldOut.Pixels, Labels: s.heldOut.Labels, Edition: how.Edition}
	}
	set := s.Set // a copy, so that the label names can be collected
	set.Name, set.Edition, set.HeldOut = name, how.Edition, heldOut
	recognise(&set)
	if heldOut != nil {
		heldOut.Name, heldOut.Classes, heldOut.ClassOrder = set.Name, set.Classes, set.ClassOrder
	}
	set.warnOfUnsharedClasses()
	return &set, nil
}

// warnOfBlanks looks for images that show nothing, which is how a wrong range or background ends.
func (s *split) warnOfBlanks() {
	const nearBlack = 32
	blank, brightest := 0, uint8(0)
	for image := range slices.Chunk(s.Pixels, s.ImageSize()) {
		if slices.Equal(image[s.Channels:], image[:len(image)-s.Channels]) { // each pixel equals the one before
			blank++
		}
		if brightest <= nearBlack {
			brightest = max(brightest, slices.Max(image))
		}
	}
	if blank > 0 {
		s.note("warning: %d of the %d images are blank: all their pixels are the same", blank, s.Len())
	}
	if brightest <= nearBlack && blank < s.Len() {
		s.note("warning: the images are almost black: the brightest pixel is %d of 255; if that is meant as white, rescale them", brightest)
	}
}
