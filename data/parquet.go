package data

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"regexp"
	"strings"
	"unique"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/parquet"
)

// feature is what Hugging Face's metadata says about a column.
type feature struct {
	Type  string   `json:"_type"`
	Names []string `json:"names"` // of a ClassLabel's values
}

// parquetTable is an open Parquet file with a column of encoded pictures.
type parquetTable struct {
	*parquet.File
	name     string
	size     int64
	features map[string]feature
	pictures []parquet.Column // the preferred one first
}

var (
	pictureHeading = regexp.MustCompile(`(?i)^(image|img|png|jpe?g)(\.bytes)?$`)
	fineLabel      = regexp.MustCompile(`(?i)^fine_label$`)

	errNoPictureColumn = errors.New("has no column of encoded pictures")
)

// withParquetTable opens a Parquet file for the time of one use.
func (f *file) withParquetTable(use func(*parquetTable) error) error {
	stored, err := os.Open(f.path)
	if err != nil {
		return f.unreadable(err)
	}
	defer func() { _ = stored.Close() }() // only read
	t := &parquetTable{name: f.name, size: f.size, features: map[string]feature{}}
	if t.File, err = parquet.Open(stored, f.size, maxUnpacked(f.size)); err != nil {
		return fault.Input("%s %w", f.name, err)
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
	headed, others := partition(filter(t.Columns, t.mayHoldPictures), func(c parquet.Column) bool { return pictureHeading.MatchString(c.Name) })
	if t.pictures = append(headed, others...); t.pictures == nil {
		names := mapped(t.Columns, func(c parquet.Column) string { return c.Name })
		return fault.Input("%s %w, such as Hugging Face's Image, among %.300s; write arrays of pixels with numpy.save",
			f.name, errNoPictureColumn, fmt.Sprintf("%q", names))
	}
	return use(t)
}

func (t *parquetTable) mayHoldPictures(column parquet.Column) bool {
	described := t.features[strings.TrimSuffix(column.Name, ".bytes")].Type
	return column.Kind == parquet.Binary && (described == "" || described == "Image" || described == "Value")
}

// checkParquetTable returns the error that reading a Parquet file would begin with.
func (f *file) checkParquetTable() error {
	return f.withParquetTable(func(*parquetTable) error { return nil })
}

func (t *parquetTable) read(ctx context.Context, how reading) (*split, error) {
	if t.Rows == 0 {
		return nil, fault.Input("%s holds no images: it has no rows", t.name)
	}
	pictures := &encodedPictures{name: t.name, count: int(min(t.Rows, math.MaxInt)), all: t.eachPicture, packedSize: t.size}
	if err := checkSize(t.name, pictures.count, layout{}, how.Options); err != nil {
		return nil, err
	}
	if err := pictures.checkDecoded(float64(pictures.count) * decodingCost(0, 0)); err != nil {
		return nil, err
	}
	for stored, err := range pictures.all {
		if err != nil {
			return nil, err
		} else if pictures.sample = append(pictures.sample, stored); len(pictures.sample) == sizeSample {
			break
		}
	}
	labels, classNames, labelsNote, err := t.labels()
	if err != nil {
		return nil, err
	}
	pictures.labels = labels
	if column, found := find(t.Columns, func(c parquet.Column) bool { return c.Kind == parquet.Text && splitHeading.MatchString(c.Name) }); found {
		if pictures.rowParts, err = t.texts(column); err != nil {
			return nil, err
		}
	}
	loaded, err := pictures.read(ctx, how)
	if err != nil {
		return nil, err
	}
	loaded.classNames = classNames
	loaded.addNotes("", labelsNote)
	if len(t.pictures) > 1 {
		loaded.note("took the pictures from the column %q, not from %q", t.pictures[0].Name, t.pictures[1].Name)
	}
	return loaded, nil
}

func (t *parquetTable) eachPicture(yield func(storedPicture, error) bool) {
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

// labels returns the labels if every row has one, and the names of their numbers.
func (t *parquetTable) labels() (labels, classNames []string, note string, err error) {
	column, found := t.labelColumn()
	if !found {
		if column, found = find(t.Columns, func(c parquet.Column) bool { return labelHeading.MatchString(strings.Split(c.Name, ".")[0]) }); found {
			note = fmt.Sprintf("the labels are not used: the column %q does not hold one integer or name for each image", column.Name)
		}
		return nil, nil, note, nil
	}
	labels, err = t.texts(column)
	described := t.features[column.Name]
	isMissing := func(label string) bool { return label == "" || described.Type == "ClassLabel" && label == "-1" } // as Hugging Face withholds it
	switch missing := len(filter(labels, isMissing)); {
	case missing == len(labels):
		labels = nil
	case missing > 0:
		labels, note = nil, fmt.Sprintf("warning: the labels are not used: %d of the %d rows have none", missing, len(labels))
	case !labelHeading.MatchString(column.Name):
		note = fmt.Sprintf("took the labels from the column %q", column.Name)
	}
	return labels, described.Names, note, err
}

// labelColumn goes by the heading, and else by the metadata.
func (t *parquetTable) labelColumn() (parquet.Column, bool) {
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
func (t *parquetTable) texts(column parquet.Column) ([]string, error) {
	const longest = 1000
	var all []string
	for value, err := range t.Values(column) {
		if err != nil {
			return nil, fault.Input("%s %w", t.name, err)
		} else if len(value) > longest {
			return nil, fault.Input("%s: row %d has a %q longer than the limit of %d bytes; drop that column", t.name, len(all)+1, column.Name, longest)
		}
		all = append(all, unique.Make(string(value)).Value()) // rows share their few values
	}
	return all, nil
}
