package safetensors

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"

	format "github.com/nlpodyssey/safetensors"

	"github.com/acvi-project/acvi/internal/fault"
)

// MaxHeaderBytes limits the JSON header. Tensors are limited only by the size of the file that holds them.
const MaxHeaderBytes = 16 << 20

const metadataKey = "__metadata__"

// DType is a stored element type. It prints as in the header: F32, I64 and so on.
type DType = format.DType

// Stored types that callers may need to tell apart.
const (
	F32 = format.F32
	F64 = format.F64
)

// Info describes one tensor.
type Info struct {
	Name   string
	DType  DType
	Shape  []int
	offset int64 // from the start of the file
}

// Len is the number of elements.
func (t Info) Len() int {
	n := 1
	for _, side := range t.Shape {
		n *= side
	}
	return n
}

// File is an open file whose header has been checked against its size. Reads may run concurrently.
type File struct {
	// Metadata is the header's free text.
	Metadata map[string]string
	// Tensors lists the content in the order stored.
	Tensors []Info

	name   string
	source io.ReaderAt
	closer io.Closer
	byName map[string]Info
}

// Open reads and checks the header of a file. A missing or malformed file is a fault.Input.
func Open(path string) (*File, error) {
	// Stat comes first because opening a pipe would wait for its writer.
	stat, err := os.Stat(path)
	if err != nil {
		return nil, fault.Input("%w", err)
	}
	if !stat.Mode().IsRegular() {
		return nil, fault.Input("%q is not a regular file; give a .safetensors file", path)
	}
	source, err := os.Open(path)
	if err != nil {
		return nil, fault.Input("%w", err)
	}
	file, err := NewReader(path, source, stat.Size())
	if err != nil {
		return nil, errors.Join(err, source.Close())
	}
	file.closer = source
	return file, nil
}

// Parse is Open for content in memory. The name is for error messages.
func Parse(name string, content []byte) (*File, error) {
	return NewReader(name, bytes.NewReader(content), int64(len(content)))
}

// NewReader is Open for any source of size bytes. The name is for error messages.
func NewReader(name string, source io.ReaderAt, size int64) (*File, error) {
	file := &File{name: name, source: source, byName: map[string]Info{}}
	if err := file.readHeader(size); err != nil {
		return nil, fault.Input("%q is not a valid safetensors file: %w", name, err)
	}
	return file, nil
}

// Close releases a file that came from Open.
func (f *File) Close() error {
	if f.closer == nil {
		return nil
	}
	return f.closer.Close()
}

// Lookup finds a tensor by name.
func (f *File) Lookup(name string) (Info, bool) {
	info, ok := f.byName[name]
	return info, ok
}

func (f *File) readHeader(size int64) error {
	var prefix [8]byte
	if size < 8 {
		return fmt.Errorf("it has only %d bytes", size)
	}
	if _, err := f.source.ReadAt(prefix[:], 0); err != nil {
		return err
	}
	length := binary.LittleEndian.Uint64(prefix[:])
	if length > MaxHeaderBytes {
		return oversizedHeader(prefix[:], length)
	}
	start := 8 + int64(length)
	if start > size {
		return fmt.Errorf("it is cut off at %d bytes, inside its header of %d", size, start)
	}
	text := make([]byte, length)
	if _, err := io.ReadFull(io.NewSectionReader(f.source, 8, int64(length)), text); err != nil {
		return err
	}
	var header format.Metadata
	if err := json.Unmarshal(text, &header); err != nil {
		return fmt.Errorf("its header is unreadable: %w", err)
	}
	f.Metadata = header.Metadata()
	return f.index(header.Tensors(), start, size)
}

// oversizedHeader recognises the files that are most often given by mistake.
func oversizedHeader(prefix []byte, length uint64) error {
	switch {
	case bytes.HasPrefix(prefix, []byte("PK\x03\x04")), prefix[0] == 0x80 && prefix[1] <= 5:
		return errors.New("it is a zip archive or a pickle, as torch.save writes; save it with safetensors.torch.save_file")
	case bytes.HasPrefix(prefix, []byte("version ")):
		return errors.New("it is a Git LFS pointer; fetch the content with git lfs pull")
	case bytes.HasPrefix(bytes.TrimSpace(prefix), []byte("<")):
		return errors.New("it is a web page; download the file itself")
	}
	return fmt.Errorf("its header claims %d bytes, past the limit of %d", length, MaxHeaderBytes)
}

// index checks that the tensors tile the bytes from start to size exactly.
func (f *File) index(entries map[string]*format.TensorInfo, start, size int64) error {
	for name, entry := range entries {
		info, err := describe(name, entry)
		if err != nil {
			return err
		}
		if entry.DataOffsets[1] > uint64(size-start) {
			return fmt.Errorf("it is cut off at %d bytes, before the end of tensor %q", size, name)
		}
		info.offset = start + int64(entry.DataOffsets[0])
		f.byName[name] = info
		f.Tensors = append(f.Tensors, info)
	}
	slices.SortFunc(f.Tensors, func(a, b Info) int {
		return cmp.Or(cmp.Compare(a.offset, b.offset), cmp.Compare(a.Len(), b.Len()), cmp.Compare(a.Name, b.Name))
	})
	next := start
	for _, t := range f.Tensors {
		if t.offset != next {
			return fmt.Errorf("tensor %q overlaps another or follows a gap", t.Name)
		}
		next += int64(t.Len()) * int64(t.DType.Size())
	}
	if next != size {
		return fmt.Errorf("%d bytes follow the last tensor", size-next)
	}
	return nil
}

func describe(name string, entry *format.TensorInfo) (Info, error) {
	info := Info{Name: name, DType: entry.DType, Shape: make([]int, len(entry.Shape))}
	bound := entry.DType.Size() // the size in bytes with empty sides counted as 1, so that no partial product overflows
	for i, side := range entry.Shape {
		if side > math.MaxInt/bound {
			return Info{}, fmt.Errorf("tensor %q has the impossible shape %v", name, entry.Shape)
		}
		bound *= max(side, 1)
		info.Shape[i] = int(side)
	}
	lo, hi := entry.DataOffsets[0], entry.DataOffsets[1]
	if hi < lo || hi-lo != uint64(info.Len())*entry.DType.Size() {
		return Info{}, fmt.Errorf("tensor %q of type %v and shape %v does not fit bytes %d to %d", name, entry.DType, entry.Shape, lo, hi)
	}
	return info, nil
}

// Read returns a whole tensor, converted to T.
func Read[T Number](f *File, name string) ([]T, error) {
	values := make([]T, f.byName[name].Len())
	if err := ReadAt(f, name, 0, values); err != nil {
		return nil, err
	}
	return values, nil
}

// ReadAt fills dst with the elements of a tensor from index first on, converted to T as Go converts numbers.
func ReadAt[T Number](f *File, name string, first int, dst []T) error {
	info, ok := f.byName[name]
	if !ok {
		return fault.Input("%q has no tensor %q", f.name, name)
	}
	if first < 0 || len(dst) > info.Len()-first {
		return fault.Input("tensor %q of %q has %d values, not the %d needed", name, f.name, info.Len(), first+len(dst))
	}
	width := int(info.DType.Size())
	source := io.NewSectionReader(f.source, info.offset+int64(first)*int64(width), int64(len(dst))*int64(width))
	raw := make([]byte, min(len(dst), chunkLen)*width)
	for chunk := range slices.Chunk(dst, chunkLen) {
		if _, err := io.ReadFull(source, raw[:len(chunk)*width]); err != nil {
			return fmt.Errorf("reading tensor %q of %q: %w", name, f.name, err)
		}
		Decode(chunk, raw, info.DType)
	}
	return nil
}

// Copy makes a tensor that passes a stored one on as it is, when it is written.
func (f *File) Copy(t Info) Tensor {
	return Tensor{t, func(w io.Writer) (int, error) {
		width := int64(t.DType.Size())
		n, err := io.Copy(w, io.NewSectionReader(f.source, t.offset, int64(t.Len())*width))
		return int(n / width), err
	}}
}

// Decode converts the first len(dst) little-endian elements of raw.
func Decode[T Number](dst []T, raw []byte, dtype DType) {
	le, width := binary.LittleEndian, int(dtype.Size())
	for i := range dst {
		b := raw[i*width:]
		switch dtype {
		case format.F32:
			dst[i] = T(math.Float32frombits(le.Uint32(b)))
		case format.F64:
			dst[i] = T(math.Float64frombits(le.Uint64(b)))
		case format.F16:
			dst[i] = T(halfToFloat(le.Uint16(b)))
		case format.BF16:
			dst[i] = T(math.Float32frombits(uint32(le.Uint16(b)) << 16))
		case format.BOOL, format.U8:
			dst[i] = T(b[0])
		case format.I8:
			dst[i] = T(int8(b[0]))
		case format.U16:
			dst[i] = T(le.Uint16(b))
		case format.I16:
			dst[i] = T(int16(le.Uint16(b)))
		case format.U32:
			dst[i] = T(le.Uint32(b))
		case format.I32:
			dst[i] = T(int32(le.Uint32(b)))
		case format.U64:
			dst[i] = T(le.Uint64(b))
		case format.I64:
			dst[i] = T(int64(le.Uint64(b)))
		}
	}
}

// halfToFloat widens an IEEE 754 binary16: a sign, 5 exponent bits biased by 15, and 10 fraction bits.
func halfToFloat(h uint16) float32 {
	sign, rest := uint32(h>>15)<<31, uint32(h&0x7fff)<<13
	if h&0x7c00 == 0x7c00 {
		return math.Float32frombits(sign | 0x7f800000 | rest)
	}
	// Scaling by 2^(127−15) moves the bias, and also normalises subnormals.
	return math.Float32frombits(sign|rest) * 0x1p112
}
