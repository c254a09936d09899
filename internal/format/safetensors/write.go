// Package safetensors streams tensors to and from safetensors files.
//
// github.com/nlpodyssey/safetensors parses the header and names the element types. Its readers and writers need each
// tensor whole in memory, and a constraint matrix can exceed a gigabyte, so the data is moved here, in chunks.
package safetensors

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"unsafe"

	format "github.com/nlpodyssey/safetensors"

	"github.com/acvi-project/acvi/internal/atomicfile"
)

// Number is an element type that can be written, and read into.
type Number interface {
	float32 | float64 | int8 | uint8 | int32 | uint32 | int64 | uint64
}

// chunkLen is how many elements are converted at a time.
const chunkLen = 1 << 14

// littleEndian is whether memory already has the file's byte order, so that nothing needs converting.
var littleEndian = binary.NativeEndian.Uint16([]byte{1, 0}) == 1

// Tensor is a named array, ready to be written.
type Tensor struct {
	Info
	// write returns the number of elements written.
	write func(w io.Writer) (int, error)
}

// Of makes a tensor of values in row-major order. An empty shape is a scalar. The values are not copied.
func Of[T Number](name string, shape []int, values []T) Tensor {
	return Streamed(name, shape, func(emit func([]T) error) error { return emit(values) })
}

// Streamed makes a tensor whose values are produced during the write: produce passes them to emit in pieces of any
// size, and may reuse a piece as soon as emit returns.
func Streamed[T Number](name string, shape []int, produce func(emit func([]T) error) error) Tensor {
	write := func(w io.Writer) (int, error) {
		var encoded []byte
		count := 0
		err := produce(func(values []T) (err error) {
			count += len(values)
			for chunk := range slices.Chunk(values, chunkLen) {
				if littleEndian {
					encoded = unsafe.Slice((*byte)(unsafe.Pointer(&chunk[0])), len(chunk)*int(unsafe.Sizeof(chunk[0])))
				} else if encoded, err = binary.Append(encoded[:0], binary.LittleEndian, chunk); err != nil {
					return err
				}
				if _, err = w.Write(encoded); err != nil {
					return err
				}
			}
			return nil
		})
		return count, err
	}
	return Tensor{Info{Name: name, DType: dtypes[T(0)], Shape: shape}, write}
}

// Write writes one file. Wider element types come first, which aligns every tensor; otherwise the order is kept.
func Write(w io.Writer, tensors []Tensor, metadata map[string]string) error {
	tensors = slices.Clone(tensors)
	slices.SortStableFunc(tensors, func(a, b Tensor) int { return int(b.DType.Size()) - int(a.DType.Size()) })
	header, err := encodeHeader(tensors, metadata)
	if err != nil {
		return err
	}
	if _, err := w.Write(header); err != nil {
		return err
	}
	for _, t := range tensors {
		count, err := t.write(w)
		if err != nil {
			return err
		}
		if count != t.Len() {
			return fmt.Errorf("tensor %q has shape %v but %d values", t.Name, t.Shape, count)
		}
	}
	return nil
}

// WriteFile is Write to a file that appears whole or not at all.
func WriteFile(path string, tensors []Tensor, metadata map[string]string) error {
	return atomicfile.Write(path, func(w io.Writer) error { return Write(w, tensors, metadata) })
}

func encodeHeader(tensors []Tensor, metadata map[string]string) ([]byte, error) {
	entries := map[string]any{}
	if len(metadata) > 0 {
		entries[metadataKey] = metadata
	}
	var offset uint64
	for _, t := range tensors {
		if entries[t.Name] != nil || t.Name == metadataKey {
			return nil, fmt.Errorf("the tensor name %q is taken", t.Name)
		}
		end := offset + uint64(t.Len())*t.DType.Size()
		entry := format.TensorInfo{DType: t.DType, Shape: make([]uint64, len(t.Shape)), DataOffsets: [2]uint64{offset, end}}
		for i, side := range t.Shape {
			entry.Shape[i] = uint64(side)
		}
		entries[t.Name], offset = entry, end
	}
	text, err := json.Marshal(entries)
	if err != nil {
		return nil, err
	}
	for len(text)%8 != 0 {
		text = append(text, ' ')
	}
	if len(text) > MaxHeaderBytes {
		return nil, fmt.Errorf("the header takes %d bytes, past the limit of %d", len(text), MaxHeaderBytes)
	}
	return append(binary.LittleEndian.AppendUint64(nil, uint64(len(text))), text...), nil
}

// dtypes has the stored type for the zero of each Number.
var dtypes = map[any]DType{
	float32(0): format.F32, float64(0): format.F64,
	int8(0): format.I8, int32(0): format.I32, int64(0): format.I64,
	uint8(0): format.U8, uint32(0): format.U32, uint64(0): format.U64,
}
