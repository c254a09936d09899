// Package npy reads NumPy's .npy and .npz files, trusting nothing in their headers, and writes arrays of bytes.
package npy

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unique"

	format "github.com/nlpodyssey/safetensors"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/safetensors"
)

// Type is an element type.
type Type struct {
	Kind      byte // as in NumPy: 'b' bool, 'u' unsigned, 'i' signed, 'f' float, 'U' UTF-32 text, 'S' bytes of text
	Size      int  // in bytes
	BigEndian bool
}

// IsText reports whether the elements are strings, which only Array.Strings reads.
func (t Type) IsText() bool { return t.Kind == 'U' || t.Kind == 'S' }

func (t Type) String() string {
	if t.Kind == 'b' {
		return "bool"
	} else if t.IsText() {
		return "text"
	}
	return map[byte]string{'u': "uint", 'i': "int", 'f': "float"}[t.Kind] + strconv.Itoa(8*t.Size)
}

// Array is a stored array whose elements are read on demand, as often as needed.
type Array struct {
	Name    string // as errors show it, already quoted
	Shape   []int
	Type    Type
	Fortran bool // the first index varies fastest

	// Open returns the stored bytes, of which the first Offset come before the elements.
	Open   func() (io.ReadCloser, error)
	Offset int64
}

// Len returns the number of elements.
func (a *Array) Len() int {
	count := 1
	for _, size := range a.Shape {
		count *= size
	}
	return count
}

// StoredSize returns the number of bytes that the header promises, itself included. It is +Inf or inexact only for sizes
// that no file has, so a header is checked against it before Len is used.
func (a *Array) StoredSize() float64 {
	size := float64(a.Type.Size)
	for _, n := range a.Shape {
		if n == 0 {
			return float64(a.Offset)
		}
		size *= float64(n)
	}
	return size + float64(a.Offset)
}

// CheckSize returns an exact error unless the header agrees with the number of bytes that are there.
func (a *Array) CheckSize(actual int64) error {
	promised := a.StoredSize()
	if promised == float64(actual) {
		return nil
	}
	cause := "it is cut off or its header is wrong"
	if promised < float64(actual) {
		cause = "its header is wrong or something was appended"
	}
	return fault.Input("%s: the header promises %s of %s, %.0f bytes in all, but there are %d: %s; download or save it again",
		a.Name, FormatShape(a.Shape), a.Type, promised, actual, cause)
}

// FormatShape writes a shape as Python does.
func FormatShape(shape []int) string {
	if len(shape) == 1 {
		return fmt.Sprintf("(%d,)", shape[0])
	}
	return "(" + strings.ReplaceAll(strings.Trim(fmt.Sprint(shape), "[]"), " ", ", ") + ")"
}

// ScanBytes passes the stored elements to visit, at most chunk elements at a time, and verifies any checksum at the end.
func (a *Array) ScanBytes(chunk int, visit func(raw []byte) error) error {
	stored, err := a.Open()
	if err != nil {
		return a.damaged(err)
	}
	defer func() { _ = stored.Close() }() // only read
	r := bufio.NewReaderSize(stored, 1<<16)
	if _, err := io.CopyN(io.Discard, r, a.Offset); err != nil {
		return a.damaged(err)
	}
	buffer := make([]byte, min(chunk, a.Len())*a.Type.Size)
	for left := a.Len(); left > 0; left -= chunk {
		raw := buffer[:min(chunk, left)*a.Type.Size]
		if _, err := io.ReadFull(r, raw); err != nil {
			return a.damaged(err)
		}
		if err := visit(raw); err != nil {
			return err
		}
	}
	if _, err := r.ReadByte(); err == nil {
		return a.damaged(errors.New("more data than the header promises"))
	} else if !errors.Is(err, io.EOF) {
		return a.damaged(err)
	}
	return nil
}

func (a *Array) damaged(err error) error {
	return fault.Input("%s is damaged or cut off (%w); download or save it again", a.Name, err)
}

// dtypes has the same element types as safetensors calls them, whose decoder serves both formats.
var dtypes = map[string]safetensors.DType{
	"bool": format.BOOL, "float16": format.F16, "float32": format.F32, "float64": format.F64,
	"uint8": format.U8, "uint16": format.U16, "uint32": format.U32, "uint64": format.U64,
	"int8": format.I8, "int16": format.I16, "int32": format.I32, "int64": format.I64,
}

// Scan is ScanBytes with the elements converted to float64.
func (a *Array) Scan(chunk int, visit func(values []float64) error) error {
	if a.Type.IsText() {
		return fault.Input("%s holds text, not real numbers; convert the array with astype, such as astype('float32')", a.Name)
	}
	buffer, dtype := make([]float64, min(chunk, a.Len())), dtypes[a.Type.String()]
	return a.ScanBytes(chunk, func(raw []byte) error {
		values := buffer[:len(raw)/a.Type.Size]
		if a.Type.BigEndian {
			swapBytes(raw, a.Type.Size)
		}
		safetensors.Decode(values, raw, dtype)
		return visit(values)
	})
}

// swapBytes reverses each element of a size.
func swapBytes(raw []byte, size int) {
	for at := 0; at < len(raw); at += size {
		for i, j := at, at+size-1; i < j; i, j = i+1, j-1 {
			raw[i], raw[j] = raw[j], raw[i]
		}
	}
}

// Float64s returns all elements in row-major order, or refuses at once if there are more than limit.
func (a *Array) Float64s(limit int) ([]float64, error) {
	if a.Len() > limit {
		return nil, fault.Input("%s has shape %s, more than the limit of %d elements", a.Name, FormatShape(a.Shape), limit)
	}
	all := make([]float64, a.Len())
	position := a.Positions()
	err := a.Scan(1<<13, func(values []float64) error {
		for _, value := range values {
			all[position()] = value
		}
		return nil
	})
	return all, err
}

// Strings returns the elements of an array of text in their stored order, without the zeros that pad them.
func (a *Array) Strings() ([]string, error) {
	var order binary.ByteOrder = binary.LittleEndian
	if a.Type.BigEndian {
		order = binary.BigEndian
	}
	var all []string
	err := a.ScanBytes(1, func(raw []byte) error {
		element := string(raw)
		if a.Type.Kind == 'U' {
			letters := make([]rune, len(raw)/4)
			for i := range letters {
				letters[i] = rune(order.Uint32(raw[4*i:]))
			}
			element = string(letters)
		}
		all = append(all, unique.Make(strings.TrimRight(element, "\x00")).Value()) // labels repeat
		return nil
	})
	return all, err
}

// Positions returns a function that gives, call after call, the row-major position of each stored element.
func (a *Array) Positions() func() int {
	next := 0
	if !a.Fortran {
		return func() int { next++; return next - 1 }
	}
	index, strides := make([]int, len(a.Shape)), make([]int, len(a.Shape))
	for axis, stride := len(a.Shape)-1, 1; axis >= 0; axis-- {
		strides[axis], stride = stride, stride*a.Shape[axis]
	}
	return func() int {
		current := next
		for axis, size := range a.Shape {
			next += strides[axis]
			if index[axis]++; index[axis] < size {
				break
			}
			index[axis], next = 0, next-size*strides[axis]
		}
		return current
	}
}
