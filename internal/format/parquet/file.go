// Package parquet streams the columns of a Parquet file that hold one integer or byte string a row.
//
// parquet-go gives the metadata and the delta encodings. Its own file reader allocates whatever a header claims, and
// links in many times the code, so the pages are walked here, where each size is checked before it is used.
package parquet

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/parquet-go/parquet-go/deprecated"
	"github.com/parquet-go/parquet-go/format"
)

// Magic starts and ends every Parquet file.
const Magic = "PAR1"

const (
	maxFooterBytes = 16 << 20
	maxPageBytes   = 1 << 30
	maxNesting     = 32
)

// File is a Parquet file whose footer has been read. Its errors complete a sentence that starts with the file's name.
type File struct {
	Rows     int64
	Columns  []Column
	Metadata map[string]string // the writer's own keys

	r           io.ReaderAt
	size        int64
	maxUnpacked int64
	groups      []format.RowGroup
}

// Kind is what a column holds.
type Kind int

// The kinds of column. Other, which includes lists, cannot be read.
const (
	Other Kind = iota
	Integer
	Text
	Binary
)

// Column is a leaf of the schema.
type Column struct {
	Name string // with dots between the levels, as in "image.bytes"
	Kind Kind

	index    int
	physical format.Type
	defined  int // the definition level of a value that is not null
}

// Open reads the footer. Reading a column fails as soon as it would unpack to more than maxUnpacked bytes.
func Open(r io.ReaderAt, size, maxUnpacked int64) (f *File, err error) {
	defer explain(&err)
	var tail [8]byte // the footer's length, and the magic
	if _, err := r.ReadAt(tail[:], max(size-8, 0)); err != nil || string(tail[4:]) != Magic {
		return nil, errors.New("its footer is missing")
	}
	length := int64(binary.LittleEndian.Uint32(tail[:]))
	if length > size-12 {
		return nil, errors.New("its footer is longer than the file")
	} else if length > maxFooterBytes {
		return nil, refuse("has a footer past the limit of %d MiB; write it with larger row groups", maxFooterBytes>>20)
	}
	var footer format.FileMetaData
	if _, err := decodeThrift(io.NewSectionReader(r, size-8-length, length), &footer); err != nil {
		return nil, err
	}
	f = &File{Rows: footer.NumRows, Metadata: map[string]string{}, r: r, size: size, maxUnpacked: maxUnpacked, groups: footer.RowGroups}
	for _, pair := range footer.KeyValueMetadata {
		f.Metadata[pair.Key] = pair.Value
	}
	if len(footer.Schema) > 0 {
		if _, err := f.addColumns(footer.Schema, nil, 0, false); err != nil {
			return nil, err
		}
	}
	left := f.Rows
	for _, group := range f.groups {
		if len(group.Columns) != len(f.Columns) || group.NumRows < 0 || group.NumRows > left {
			return nil, errors.New("a row group disagrees with the footer")
		}
		left -= group.NumRows
	}
	if left != 0 {
		return nil, errors.New("row groups are missing")
	}
	return f, nil
}

// addColumns adds the leaves below the first element of a schema, a tree that is stored depth first, and returns the
// elements after them.
func (f *File) addColumns(schema []format.SchemaElement, path []string, defined int, inList bool) (rest []format.SchemaElement, err error) {
	rest = schema[1:]
	for range schema[0].NumChildren.V {
		if len(rest) == 0 || len(path) > maxNesting {
			return nil, errors.New("its schema does not end")
		}
		child := rest[0]
		path, defined, inList := append(path, child.Name), defined, inList || child.RepetitionType.V == format.Repeated
		if child.RepetitionType.V == format.Optional {
			defined++
		}
		if child.NumChildren.V <= 0 {
			f.Columns = append(f.Columns, Column{strings.Join(path, "."), kindOf(child, inList), len(f.Columns), child.Type.V, defined})
		}
		if rest, err = f.addColumns(rest, path, defined, inList); err != nil {
			return nil, err
		}
	}
	return rest, nil
}

func kindOf(leaf format.SchemaElement, inList bool) Kind {
	switch physical := leaf.Type.V; {
	case inList:
		return Other
	case physical == format.Int32, physical == format.Int64:
		return Integer
	case physical != format.ByteArray:
		return Other
	case leaf.ConvertedType.Valid && leaf.ConvertedType.V == deprecated.UTF8:
		return Text
	}
	return Binary
}

// refusal is an error that needs no more words: the file may be sound.
type refusal struct{ error }

func (r refusal) Unwrap() error { return r.error }

func refuse(format string, args ...any) error { return refusal{fmt.Errorf(format, args...)} }

// explain words every other error as damage. So it does a panic, which the decoders raise on some damaged input.
func explain(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("%v", cause)
	}
	if *err != nil && !errors.As(*err, new(refusal)) {
		*err = fmt.Errorf("is damaged or cut off (%.200s); download it again", (*err).Error())
	}
}
