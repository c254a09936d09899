package data

import (
	"math"
	"regexp"
	"slices"
	"strconv"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/npy"
)

// readLabels gives each image its label: a name or a whole number, from shape (N,) or (N, 1), from one-hot rows, or
// from QMNIST's eight integers, of which the first is the digit. Several labels an image are not used.
func (s *split) readLabels(array *npy.Array, imagesName string, r rules) (err error) {
	shape, count := array.Shape, s.Len()
	if len(shape) == 2 && shape[0] == 1 && count != 1 {
		shape = shape[1:] // a row vector
	}
	if len(shape) == 0 || len(shape) > 2 || len(shape) == 2 && shape[1] == 0 {
		return fault.Input("%s has shape %s, but labels have shape (N,), or (N, classes) if one-hot", array.Name, npy.FormatShape(array.Shape))
	}
	if shape[0] != count {
		return fault.Input("%s holds %d images but %s holds %d labels; give files of the same split", imagesName, count, array.Name, shape[0])
	}
	width := array.Len() / count
	switch {
	case array.Type.IsText() && width == 1:
		s.labelNames, err = array.Strings()
		if at := slices.Index(s.labelNames, ""); at >= 0 {
			return fault.Input("%s: label %d is empty; give each image one", array.Name, at)
		}
	case !array.Type.IsText() && width <= maxClasses:
		isQMNIST := width == 8 && array.Type.Kind == 'i' && (r.anyShape || qmnistName.MatchString(array.Name))
		s.labelNames, err = numberLabels(array, width, isQMNIST)
	}
	if err == nil && s.labelNames == nil {
		s.note("the labels are not used: %s has %d columns that do not mark exactly one class for each image; to have classes, keep one column", array.Name, width)
	}
	return err
}

var qmnistName = regexp.MustCompile(`(?i)qmnist|idx2`)

// numberLabels returns nil if the rows are not one class each.
func numberLabels(array *npy.Array, width int, firstColumn bool) ([]string, error) {
	values, err := array.Float64s(maxPixelBytes / 8)
	if err != nil {
		return nil, err
	}
	oneHot := width > 1 && slices.Min(values) >= 0 && slices.Max(values) <= 1
	if width > 1 && !oneHot && !firstColumn {
		return nil, nil
	}
	names := make([]string, len(values)/width)
	for i := range names {
		row := values[i*width : (i+1)*width]
		label := row[0]
		if oneHot {
			hot := slices.Index(row, slices.Max(row))
			if hot < 0 || row[hot] == 0 || slices.Contains(row[hot+1:], row[hot]) {
				return nil, nil
			}
			label = float64(hot)
		}
		if !isWhole(label) {
			return nil, fault.Input("%s: label %d is %v; labels are whole numbers or names", array.Name, i, label)
		}
		names[i] = strconv.Itoa(int(label))
	}
	return names, nil
}

func isWhole(value float64) bool { return value == math.Trunc(value) && math.Abs(value) < 1<<53 }
