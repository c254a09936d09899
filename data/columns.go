package data

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/text"
)

// columns says what each column of a table of images holds.
type columns struct {
	firstLine int   // of the first image
	width     int   // cells in a row
	pixels    []int // the columns with pixels
	packed    bool  // one column holds them all
	label     int   // or -1
	part      int   // the column that names the split, or -1
	stored    layout
	note      string
}

var (
	missingValue    = regexp.MustCompile(`^(|NA|N/A|n/a|NULL|null|#[A-Z].+)$`)
	numberedHeading = regexp.MustCompile(`^(\D*)\d+$`)
	labelHeading    = regexp.MustCompile(`(?i)^(labels?|class(es)?|targets?|y|digit|category)$`)
	packedHeading   = regexp.MustCompile(`(?i)^(pixels|image)$`)
	splitHeading    = regexp.MustCompile(`(?i)^(usage|split)$`)
	indexHeading    = regexp.MustCompile(`(?i)^(|id|index|image_?id|unnamed: ?\d+|file_?(name)?|path|usage|split)$`)
)

const maxTitleLines = 100

// findColumns reads past any title, then looks at the header, if there is one, and at the first image.
func findColumns(f *file) (*columns, error) {
	plan := &columns{label: -1, part: -1}
	var header, previous []string
	widest := 0
	err := f.eachRow(func(table *text.Table, cells []string) error {
		values, words := make([]float64, len(cells)), 0 // NaN for text
		for i, cell := range cells {
			var err error
			if values[i], err = table.Number(cell); errors.Is(err, text.ErrNotNumber) {
				values[i] = math.NaN()
				words++
			}
		}
		widest = max(widest, len(cells))
		switch {
		case plan.findPacked(table, cells):
			if plan.firstLine, plan.width = table.Line(), len(cells); header == nil {
				header = previous
			}
			return errEnough
		case header == nil && len(cells) < minSourceSide*minSourceSide && words > 0: // a title
			if len(previous) < 2 || !slices.ContainsFunc(previous, packedHeading.MatchString) {
				previous = slices.Clone(cells) // the header, if the pixels turn out to be in one cell
			}
			if table.Line() > maxTitleLines {
				return errEnough
			}
		case header == nil && (2*words > len(cells) || countsUp(values)):
			header, plan.width = slices.Clone(cells), len(cells)
		default:
			plan.firstLine, plan.width = table.Line(), max(plan.width, len(cells))
			return errEnough
		}
		return nil
	})
	switch {
	case err != nil:
		return nil, err
	case plan.firstLine == 0 && header != nil:
		return nil, fault.Input("%s has a header but no images", f.name)
	case plan.firstLine == 0:
		return nil, fault.Input("%s is not IDX, NumPy or an image, and read as CSV it has no row of pixels: the widest has %d values; give one image in each row", f.name, widest)
	}
	if plan.packed {
		plan.assignBesidePacked(header)
		return plan, nil
	}
	return plan, plan.assign(f, header)
}

// findPacked looks for a cell that holds a whole image, as FER2013's do.
func (c *columns) findPacked(table *text.Table, cells []string) bool {
	for column, cell := range cells {
		pixels := unpack(cell)
		stored, square := flatLayout(len(pixels))
		if square && every(pixels, func(pixel string) bool { _, err := table.Number(pixel); return err == nil }) {
			c.pixels, c.packed, c.stored = []int{column}, true, stored
			return true
		}
	}
	return false
}

// assignBesidePacked takes as the label the column headed so, or the only one that is left.
func (c *columns) assignBesidePacked(header []string) {
	if len(header) != c.width {
		header = slices.Repeat([]string{"?"}, c.width)
	}
	c.label, c.part = slices.IndexFunc(header, labelHeading.MatchString), slices.IndexFunc(header, splitHeading.MatchString)
	var others []int
	for column, heading := range header {
		if column != c.pixels[0] && column != c.label && !indexHeading.MatchString(heading) {
			others = append(others, column)
		}
	}
	if c.label < 0 && len(others) == 1 {
		c.label, c.note = others[0], fmt.Sprintf("read column %d as labels", others[0]+1)
	} else if len(others) > 0 {
		c.note = fmt.Sprintf(skippedColumns, len(others))
	}
}

const skippedColumns = "skipped %d columns that are neither pixels nor headed \"label\""

// countsUp recognises the header 0, 1, 2, … that pandas writes for unnamed columns, beside any index and label.
func countsUp(values []float64) bool {
	for i := 3; i < len(values)-1; i++ {
		if values[i] != values[i-1]+1 {
			return false
		}
	}
	isText := math.IsNaN(values[0]) || math.IsNaN(values[len(values)-1])
	return len(values) > 260 || isText && len(values) > 4 // no image has so many levels
}

func (c *columns) assign(f *file, header []string) error {
	if header != nil && len(header) == c.width-1 && !slices.ContainsFunc(header, indexHeading.MatchString) {
		header = slices.Insert(header, 0, "") // R's write.table gives row names no heading
	}
	for column := range c.width {
		switch {
		case column < len(header) && c.label < 0 && labelHeading.MatchString(header[column]):
			c.label = column
		case column >= len(header) || !indexHeading.MatchString(header[column]):
			c.pixels = append(c.pixels, column)
		}
	}
	c.part = slices.IndexFunc(header, splitHeading.MatchString)
	c.keepNumbered(header)
	var square bool
	if c.stored, square = flatLayout(len(c.pixels)); square {
		return nil
	}
	if c.stored, square = flatLayout(len(c.pixels) - 1); !square || c.label >= 0 {
		return fault.Input("%s: line %d has %d columns for pixels, which is no square image; a row holds, for example, 784 values for 28×28 or 3072 for 32×32 in colour, and at most one label",
			f.name, c.firstLine, len(c.pixels))
	}
	return c.guessLabel(f)
}

// keepNumbered puts columns headed pixel0, pixel1, … in the order of their numbers, and drops any others beside a label.
func (c *columns) keepNumbered(header []string) {
	if len(header) != c.width || len(c.pixels) == 0 {
		return
	}
	stem := func(column int) string { return numberedHeading.ReplaceAllString(header[column], "$1#") }
	middle := stem(c.pixels[len(c.pixels)/2])
	numbered := filter(c.pixels, func(column int) bool { return stem(column) == middle })
	others := len(c.pixels) - len(numbered)
	if _, square := flatLayout(len(numbered)); !square || others == 1 && c.label < 0 {
		return
	}
	slices.SortStableFunc(numbered, func(a, b int) int { return compareNaturally(header[a], header[b]) })
	if c.pixels = numbered; others > 0 {
		c.note = fmt.Sprintf(skippedColumns, others)
	}
}

// guessLabel takes as the labels the first or the last column, whichever is less like a pixel: text is never one, a
// fraction always is, and a pixel is close to its neighbour. It reads all rows, since they may be sorted by class.
func (c *columns) guessLabel(f *file) error {
	last := len(c.pixels) - 1
	ends := [2][2]int{{c.pixels[0], c.pixels[1]}, {c.pixels[last], c.pixels[last-1]}}
	var oddness [2]float64
	err := f.eachRow(func(table *text.Table, cells []string) error {
		if table.Line() < c.firstLine || len(cells) != c.width {
			return nil // a ragged row is reported when the images are read
		}
		for i, end := range ends {
			value, err := table.Number(cells[end[0]])
			neighbour, _ := table.Number(cells[end[1]])
			switch {
			case err != nil:
				oddness[i] += 255
			case !isWhole(value):
				oddness[i] -= 255
			default:
				oddness[i] += math.Abs(value - neighbour)
			}
		}
		return nil
	})
	if oddness[1] > oddness[0] {
		c.label, c.pixels, c.note = c.pixels[last], c.pixels[:last], "read the last column as labels"
	} else {
		c.label, c.pixels, c.note = c.pixels[0], c.pixels[1:], "read the first column as labels"
	}
	return err
}
