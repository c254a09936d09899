package data

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/parquet"
)

// feature is what Hugging Face's metadata says about a column.
type feature struct {
	Type  string   `json:"_type"`
	Names []string `json:"names"` // of a ClassLabel's values
}

// pictureTable is an open Parquet file with a column of encoded pictures.
type pictureTable struct {
	*parquet.File
	stored   *os.File
	name     string
	features map[string]feature
	pictures []parquet.Column // the preferred one first
}

var (
	pictureHeading = regexp.MustCompile(`(?i)^(image|img|png|jpe?g)(\.bytes)?$`)
	fineLabel      = regexp.MustCompile(`(?i)^fine_label$`)

	errNoPictureColumn = errors.New("has no column of encoded pictures")
)

// openPictureTable opens a Parquet file. The caller closes its stored file.
func (f *file) openPictureTable() (_ *pictureTable, err error) {
	t := &pictureTable{name: f.name, features: map[string]feature{}}
	if t.stored, err = os.Open(f.path); err != nil {
		return nil, f.unreadable(err)
	}
	defer func() {
		if err != nil {
			_ = t.stored.Close() // only read
		}
	}()
	if t.File, err = parquet.Open(t.stored, f.size, maxUnpacked(f.size)); err != nil {
		return nil, fault.Input("%s %w", f.name, err)
	}
	var metadata struct {
		Info struct{ Features map[string]json.RawMessage }
	}
	_ = json.Unmarshal([]byte(t.Metadata["huggingface"]), &metadata) // other writers leave it out
	for name, raw := range metadata.Info.Features {
		var described feature
		if json.Unmarshal(raw, &described) == nil { // a list is not one
			t.features[name] = described
		}
	}
	var others []parquet.Column
	var names []string
	for _, column := range t.Columns {
		described := t.features[strings.TrimSuffix(column.Name, ".bytes")].Type
		switch names = append(names, column.Name); {
		case column.Kind != parquet.Binary || described != "" && described != "Image" && described != "Value":
		case pictureHeading.MatchString(column.Name):
			t.pictures = append(t.pictures, column)
		default:
			others = append(others, column)
		}
	}
	if t.pictures = append(t.pictures, others...); t.pictures == nil {
		return nil, fault.Input("%s %w, such as Hugging Face's Image, among %.300s; write arrays of pixels with numpy.save",
			f.name, errNoPictureColumn, fmt.Sprintf("%q", names))
	}
	return t, nil
}

// checkPictureTable returns the error that reading a Parquet file would begin with.
func (f *file) checkPictureTable() error {
	t, err := f.openPictureTable()
	if err != nil {
		return err
	}
	return t.stored.Close()
}

func readParquet(ctx context.Context, f *file, how reading) (*split, error) {
	t, err := f.openPictureTable()
	if err != nil {
		return nil, err
	}
	defer func() { _ = t.stored.Close() }() // only read
	if t.Rows == 0 {
		return nil, fault.Input("%s holds no images: it has no rows", f.name)
	}
	a := &pictureList{name: f.name, count: int(min(t.Rows, math.MaxInt)), all: t.eachPicture, packedSize: f.size}
	if err := checkSize(f.name, a.count, layout{}, how.Options); err != nil {
		return nil, err
	}
	if err := a.checkDecoded(float64(a.count) * decodingCost(0, 0)); err != nil {
		return nil, err
	}
	for stored, err := range a.all {
		if err != nil {
			return nil, err
		} else if a.sample = append(a.sample, stored); len(a.sample) == sizeSample {
			break
		}
	}
	var account split
	if column, ok := t.labelColumn(); ok {
		if a.labels, err = t.texts(column); err != nil {
			return nil, err
		}
		account.classNames = t.features[column.Name].Names
		a.labels = account.completeLabels(a.labels, column.Name, t.features[column.Name].Type == "ClassLabel")
	} else if at := slices.IndexFunc(t.Columns, func(c parquet.Column) bool { return labelHeading.MatchString(strings.Split(c.Name, ".")[0]) }); at >= 0 {
		account.note("the labels are not used: the column %q does not hold one integer or name for each image", t.Columns[at].Name)
	}
	if at := slices.IndexFunc(t.Columns, func(c parquet.Column) bool { return c.Kind == parquet.Text && splitHeading.MatchString(c.Name) }); at >= 0 {
		if a.rowParts, err = t.texts(t.Columns[at]); err != nil {
			return nil, err
		}
	}
	loaded, err := a.read(ctx, how)
	if err != nil {
		return nil, err
	}
	loaded.classNames = account.classNames
	loaded.addNotes("", account.Notes...)
	if len(t.pictures) > 1 {
		loaded.note("took the pictures from the column %q, not from %q", t.pictures[0].Name, t.pictures[1].Name)
	}
	return loaded, nil
}

func (t *pictureTable) eachPicture(yield func(storedPicture, error) bool) {
	row := 0
	for content, err := range t.Values(t.pictures[0]) {
		if row++; err != nil {
			yield(storedPicture{}, fault.Input("%s %w", t.name, err))
			return
		}
		name := fmt.Sprintf("row %d of %s", row, t.name)
		if !yield(storedPicture{name, name, func() ([]byte, error) {
			if len(content) == 0 {
				return nil, fault.Input("%s holds no picture, or only a path to one; embed the pictures, as push_to_hub does, or give their folder", name)
			}
			return content, nil
		}}, nil) {
			return
		}
	}
}

// labelColumn goes by the heading, and else by the metadata.
func (t *pictureTable) labelColumn() (parquet.Column, bool) {
	isClassLabel := func(name string) bool {
		return t.features[name].Type == "ClassLabel" && !splitHeading.MatchString(name)
	}
	for _, matches := range []func(string) bool{labelHeading.MatchString, fineLabel.MatchString, isClassLabel} {
		for _, column := range t.Columns {
			if (column.Kind == parquet.Integer || column.Kind == parquet.Text) && matches(column.Name) {
				return column, true
			}
		}
	}
	return parquet.Column{}, false
}

// texts reads a column of labels or splits, with "" for a null.
func (t *pictureTable) texts(column parquet.Column) ([]string, error) {
	const longest = 1000
	var all []string
	known := map[string]string{} // rows share their few values
	for value, err := range t.Values(column) {
		if err != nil {
			return nil, fault.Input("%s %w", t.name, err)
		} else if len(value) > longest {
			return nil, fault.Input("%s: row %d has a %q longer than the limit of %d bytes; drop that column", t.name, len(all)+1, column.Name, longest)
		}
		text, seen := known[string(value)]
		if !seen {
			text = string(value)
			known[text] = text
		}
		all = append(all, text)
	}
	return all, nil
}

// completeLabels returns the labels if every row has one. Hugging Face marks a ClassLabel that is withheld with -1.
func (s *split) completeLabels(labels []string, column string, isClassLabel bool) []string {
	missing := 0
	for _, label := range labels {
		if label == "" || isClassLabel && label == "-1" {
			missing++
		}
	}
	switch {
	case missing == len(labels):
		return nil
	case missing > 0:
		s.note("warning: the labels are not used: %d of the %d rows have none", missing, len(labels))
		return nil
	case !labelHeading.MatchString(column):
		s.note("took the labels from the column %q", column)
	}
	return labels
}
