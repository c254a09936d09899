package parquet

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"iter"
	"math/bits"

	"github.com/klauspost/compress/s2"
	"github.com/klauspost/compress/zstd"
	"github.com/parquet-go/parquet-go/format"
	"github.com/pierrec/lz4/v4"
)

// Values yields the value in each row of a column: nil for a null, and an integer in decimal. The values stay valid, but
// rows may share one. An error is the last thing yielded.
func (f *File) Values(column Column) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		pages := pageReader{file: f, column: column}
		for _, group := range f.groups {
			pages.begin(&group.Columns[column.index].MetaData, group.NumRows)
			for pages.rowsLeft > 0 {
				next, err := pages.next()
				if err != nil {
					yield(nil, err)
					return
				}
				if !next.each(yield) {
					return
				}
			}
		}
	}
}

// page is the rows of one page.
type page struct {
	levels  []uint32 // of each row, or nil if no row can be null
	defined uint32   // the level of a row that has a value
	values  [][]byte
	indices []uint32 // into values, for each row that has one; nil if the values are in order
	rows    int
}

func (p *page) each(yield func([]byte, error) bool) bool {
	for row, used := 0, 0; row < p.rows; row++ {
		var value []byte
		switch {
		case p.levels != nil && p.levels[row] != p.defined:
		case p.indices != nil:
			value, used = p.values[p.indices[used]], used+1
		default:
			value, used = p.values[used], used+1
		}
		if !yield(value, nil) {
			return false
		}
	}
	return true
}

// pageReader reads one column, a row group at a time.
type pageReader struct {
	file     *File
	column   Column
	unpacked int64 // bytes so far

	codec            format.CompressionCodec
	offset, rowsLeft int64
	dictionary       [][]byte
}

func (r *pageReader) begin(chunk *format.ColumnMetaData, rows int64) {
	r.codec, r.offset, r.rowsLeft, r.dictionary = chunk.Codec, chunk.DataPageOffset, rows, nil
	if chunk.DictionaryPageOffset > 0 {
		r.offset = min(r.offset, chunk.DictionaryPageOffset)
	}
}

// next reads a page. Only a data page has rows.
func (r *pageReader) next() (_ page, err error) {
	defer explain(&err)
	header, stored, err := r.readStored()
	if err != nil {
		return page{}, err
	}
	size := int(header.UncompressedPageSize)
	if header.Type == format.DataPageV2 { // its levels come first, and are not compressed
		v2 := header.DataPageHeaderV2.V
		start, end := int(v2.RepetitionLevelsByteLength), int(v2.RepetitionLevelsByteLength)+int(v2.DefinitionLevelsByteLength)
		if start < 0 || end < start || end > min(len(stored), size) {
			return page{}, errCutPage
		}
		body := stored[end:]
		if (v2.IsCompressed.V || !v2.IsCompressed.Valid) && size > end {
			if body, err = decompress(r.codec, body, size-end); err != nil {
				return page{}, err
			}
		}
		return r.decode(int(v2.NumValues), stored[start:end], v2.Encoding, body)
	}
	body, err := decompress(r.codec, stored, size)
	switch {
	case err != nil:
	case header.Type == format.DictionaryPage:
		count := int(header.DictionaryPageHeader.V.NumValues)
		if err = r.spend(count, 0); err == nil {
			r.dictionary, err = decodePlain(r.column.physical, body, count)
		}
	case header.Type == format.DataPage:
		var levels []byte
		if r.column.defined > 0 {
			if levels, body, err = cutPrefixed(body); err != nil {
				return page{}, err
			}
		}
		return r.decode(int(header.DataPageHeader.V.NumValues), levels, header.DataPageHeader.V.Encoding, body)
	}
	return page{}, err
}

var errCutPage = errors.New("a page is shorter than its header says")

func (r *pageReader) readStored() (header format.PageHeader, stored []byte, err error) {
	if r.offset < 0 || r.offset >= r.file.size {
		return header, nil, errors.New("a page lies outside the file")
	}
	length, err := decodeThrift(io.NewSectionReader(r.file.r, r.offset, r.file.size-r.offset), &header)
	if err != nil {
		return header, nil, err
	}
	start, size := r.offset+length, int64(header.CompressedPageSize)
	if r.offset = start + size; size < 0 || header.UncompressedPageSize < 0 || r.offset > r.file.size {
		return header, nil, errCutPage
	}
	if err := r.spend(0, length+max(size, int64(header.UncompressedPageSize))); err != nil {
		return header, nil, err
	}
	stored = make([]byte, size)
	if _, err := r.file.r.ReadAt(stored, start); err != nil {
		return header, nil, err
	}
	if header.CRC != 0 && uint32(header.CRC) != crc32.ChecksumIEEE(stored) {
		return header, nil, errors.New("a page fails its checksum")
	}
	return header, stored, nil
}

// spend checks the values and bytes of a page against the limits, before anything is allocated for them.
func (r *pageReader) spend(values int, size int64) error {
	const perValue = 32 // a slice and two indices
	if values < 0 {
		return errCutPage
	} else if size > maxPageBytes {
		return refuse("has a page past the limit of %d MiB; write it with smaller row groups", maxPageBytes>>20)
	}
	return r.expand(size + perValue*int64(values))
}

func (r *pageReader) expand(size int64) error {
	if r.unpacked += size; r.unpacked > r.file.maxUnpacked {
		return refuse("expands past the limit of %d MiB for a file of its size; if it is sound, write it again without compression or dictionary", r.file.maxUnpacked>>20)
	}
	return nil
}

func (r *pageReader) decode(rows int, levels []byte, encoding format.Encoding, body []byte) (p page, err error) {
	if r.rowsLeft -= int64(rows); r.rowsLeft < 0 {
		return p, errors.New("a column has more rows than the footer says")
	}
	if err := r.spend(rows, 0); err != nil {
		return p, err
	}
	p = page{rows: rows, defined: uint32(r.column.defined)}
	count := rows
	if p.defined > 0 {
		if p.levels, err = decodeRuns(levels, bits.Len32(p.defined), rows, p.defined+1); err != nil {
			return p, err
		}
		for _, level := range p.levels {
			if level != p.defined {
				count--
			}
		}
	}
	switch {
	case count == 0:
	case len(body) == 0:
		err = errCutPage
	case encoding == format.Plain:
		p.values, err = decodePlain(r.column.physical, body, count)
	case encoding == format.PlainDictionary, encoding == format.RLEDictionary: //nolint:staticcheck // older writers use the first
		p.values = r.dictionary
		p.indices, err = decodeRuns(body[1:], int(body[0]), count, uint32(len(r.dictionary)))
		var repeated int64 // each use of a value costs the caller as much as a copy
		for _, index := range p.indices {
			repeated += int64(len(r.dictionary[index]))
		}
		if err == nil {
			err = r.expand(repeated)
		}
	case encoding == format.DeltaBinaryPacked, encoding == format.DeltaLengthByteArray:
		p.values, err = decodeDeltas(r.column.physical, body, count)
	default:
		err = refuse("stores the column %q in the unsupported encoding %v; write it again with pyarrow's defaults", r.column.Name, encoding)
	}
	return p, err
}

// cutPrefixed splits off a byte string that follows its length.
func cutPrefixed(body []byte) (value, rest []byte, err error) {
	if len(body) < 4 || int64(binary.LittleEndian.Uint32(body)) > int64(len(body)-4) {
		return nil, nil, errCutPage
	}
	end := 4 + int(binary.LittleEndian.Uint32(body))
	return body[4:end:end], body[end:], nil
}

// decompress never unpacks more than the size that the page's header gave.
func decompress(codec format.CompressionCodec, stored []byte, size int) (body []byte, err error) {
	if codec == format.Uncompressed {
		return stored, nil
	}
	body = make([]byte, size)
	got := size
	switch codec {
	case format.Snappy:
		if got, err = s2.DecodedLen(stored); err == nil && got == size {
			body, err = s2.Decode(body, stored)
		}
	case format.Gzip:
		var r io.Reader
		if r, err = gzip.NewReader(bytes.NewReader(stored)); err == nil {
			got, err = io.ReadFull(r, body)
		}
	case format.Zstd:
		var r *zstd.Decoder
		if r, err = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecodeAllCapLimit(true)); err == nil {
			defer r.Close()
			body, err = r.DecodeAll(stored, body[:0])
			got = len(body)
		}
	case format.Lz4Raw:
		got, err = lz4.UncompressBlock(stored, body)
	default:
		return nil, refuse("uses the unsupported compression %v; write it again with snappy, zstd, gzip or none", codec)
	}
	if err == nil && got != size {
		err = errCutPage
	}
	return body, err
}
