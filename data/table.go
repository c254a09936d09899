package data

import (
	"context"
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/text"
)

// eachRow passes the rows of a table to visit until the end or errEnough.
func (f *file) eachRow(visit func(table *text.Table, cells []string) error) error {
	r, err := f.open()
	if err != nil {
		return f.unreadable(err)
	}
	defer func() { _ = r.Close() }() // only read
	table, err := text.NewTable(r)
	for err == nil {
		var cells []string
		if cells, err = table.Next(); err == nil {
			err = visit(table, cells)
		}
	}
	if errors.Is(err, io.EOF) || errors.Is(err, errEnough) {
		return nil
	}
	return f.wrap(err)
}

// readTable reads a CSV file with one image in each row. The first pass finds the count and the range of the values,
// so that the second can write each pixel to its final place.
func readTable(ctx context.Context, f *file, how reading) (*split, error) {
	plan, err := findColumns(f)
	if err != nil {
		return nil, err
	}
	plan.stored.transposed = storedTransposed(f.path)
	var labels, parts []string
	count, seen := 0, newValueRange()
	err = plan.eachImage(f, func(table *text.Table, cells []string, values []float64) error {
		seen.add(values)
		if plan.label >= 0 {
			label, err := f.labelName(table, cells[plan.label])
			if err != nil {
				return err
			}
			labels = append(labels, label)
		}
		if plan.part >= 0 && !how.literalNames {
			parts = append(parts, strings.Clone(cells[plan.part]))
		}
		count++
		return errors.Join(ctx.Err(), checkSize(f.name, count, plan.stored, how.Options))
	})
	if err != nil {
		return nil, err
	}
	values := func(visit func([]float64) error) error {
		return plan.eachImage(f, func(_ *text.Table, _ []string, values []float64) error { return visit(values) })
	}
	if how.like.scale, err = seen.scale(f.name, values, how.like.scale, how.rules); err != nil {
		return nil, err
	}
	loaded, err := buildSplit(ctx, f.name, count, plan.stored, how, how.like.scale.apply(values))
	if err != nil {
		return nil, err
	}
	loaded.labelNames, loaded.rowParts = labels, parts
	loaded.addNotes("", plan.note, how.like.scale.note)
	return loaded, nil
}

// unpack splits a cell such as "0 12 255" or "[0, 12, 255]".
func unpack(cell string) []string {
	return strings.FieldsFunc(cell, func(r rune) bool { return r == ' ' || r == ',' || r == '[' || r == ']' || r == '\n' })
}

func (c *columns) eachImage(f *file, visit func(table *text.Table, cells []string, values []float64) error) error {
	values := make([]float64, c.stored.size())
	return f.eachRow(func(table *text.Table, cells []string) (err error) {
		if table.Line() < c.firstLine {
			return nil
		}
		if len(cells) != c.width {
			return fault.Input("line %d has %d values, not %d: the row is cut off or is not an image; complete or remove it", table.Line(), len(cells), c.width)
		}
		if c.packed {
			pixels := unpack(cells[c.pixels[0]])
			if len(pixels) != len(values) {
				return fault.Input("line %d has %d pixels in its cell, not %d; complete or remove it", table.Line(), len(pixels), len(values))
			}
			for i, pixel := range pixels {
				if values[i], err = table.Number(pixel); err != nil {
					return err
				}
			}
			return visit(table, cells, values)
		}
		for i, column := range c.pixels {
			if values[i], err = table.Number(cells[column]); err != nil {
				return fault.Input("%w (column %d); each pixel must be a number", err, column+1)
			}
		}
		return visit(table, cells, values)
	})
}

// labelName spells 7, 7.0 and 7.000e+00 alike.
func (f *file) labelName(table *text.Table, cell string) (string, error) {
	value, err := table.Number(cell)
	switch {
	case missingValue.MatchString(cell):
		return "", fault.Input("line %d has %q for a label; give each image one", table.Line(), cell)
	case errors.Is(err, text.ErrNotNumber):
		if table.Doubtful(cell) {
			f.doubtfulLabel = cell
		}
		return strings.Clone(cell), nil // or it would keep its whole line in memory
	case err != nil:
		return "", err
	case !isWhole(value):
		return "", fault.Input("line %d has the label %s; labels are whole numbers or names", table.Line(), cell)
	}
	return strconv.Itoa(int(value)), nil
}

// readLabelTable reads a CSV file with a label at the end of each row, with or without a header.
func readLabelTable(f *file, count int, imagesName string) ([]string, error) {
	var labels []string
	rows, column := 0, -1
	err := f.eachRow(func(table *text.Table, cells []string) error {
		if rows++; rows == 1 {
			if column = slices.IndexFunc(cells, labelHeading.MatchString); column >= 0 {
				return nil
			}
			column = len(cells) - 1
		}
		if column >= len(cells) || len(labels) > maxImages {
			return fault.Input("line %d has no label for an image; give each image one", table.Line())
		}
		label, err := f.labelName(table, cells[column])
		labels = append(labels, label)
		return err
	})
	if err == nil && len(labels) != count {
		err = fault.Input("%s holds %d images but %s holds %d labels; give files of the same split, and head the column \"label\" or not at all", imagesName, count, f.name, len(labels))
	}
	return labels, err
}
