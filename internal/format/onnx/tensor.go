package onnx

import (
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"math"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/onnx/pb"
)

var le = binary.LittleEndian

// element is a type of number: its size in bytes, and how to read one.
type element struct {
	size  int
	float func([]byte) float32
	whole func([]byte) int64
}

var elements = map[pb.TensorProto_DataType]element{
	pb.TensorProto_FLOAT:  {size: 4, float: func(b []byte) float32 { return math.Float32frombits(le.Uint32(b)) }},
	pb.TensorProto_DOUBLE: {size: 8, float: func(b []byte) float32 { return float32(math.Float64frombits(le.Uint64(b))) }},
	pb.TensorProto_INT64:  {size: 8, whole: func(b []byte) int64 { return int64(le.Uint64(b)) }},
	pb.TensorProto_INT32:  {size: 4, whole: func(b []byte) int64 { return int64(int32(le.Uint32(b))) }},
	pb.TensorProto_INT16:  {size: 2, whole: func(b []byte) int64 { return int64(int16(le.Uint16(b))) }},
	pb.TensorProto_UINT16: {size: 2, whole: func(b []byte) int64 { return int64(le.Uint16(b)) }},
	pb.TensorProto_INT8:   {size: 1, whole: func(b []byte) int64 { return int64(int8(b[0])) }},
	pb.TensorProto_UINT8:  {size: 1, whole: func(b []byte) int64 { return int64(b[0]) }},
	pb.TensorProto_BOOL:   {size: 1, whole: func(b []byte) int64 { return int64(b[0]) }},
}

// IsWhole reports whether the type of that number, as the operator Cast names it, holds only whole numbers.
func IsWhole(dataType int) bool { return elements[pb.TensorProto_DataType(dataType)].whole != nil }

// Bits returns the width of an integer type, and whether it has negative numbers.
func Bits(dataType int) (bits int, signed bool) {
	e := elements[pb.TensorProto_DataType(dataType)]
	return 8 * e.size, e.whole != nil && e.whole(slices.Repeat([]byte{0xff}, e.size)) < 0
}

// CheckType refuses a type whose tensors cannot be read.
func CheckType(dataType int) error {
	if kind := pb.TensorProto_DataType(dataType); elements[kind].size == 0 {
		return fault.Input("its type %v is not supported; export module.float()", kind)
	}
	return nil
}

// The numbers of some types.
const (
	Float  = int(pb.TensorProto_FLOAT)
	Double = int(pb.TensorProto_DOUBLE)
	Uint8  = int(pb.TensorProto_UINT8)
	Int64  = int(pb.TensorProto_INT64)
	Bool   = int(pb.TensorProto_BOOL)
)

func (d *decoder) tensor(from *pb.TensorProto) (*Tensor, error) {
	t, count := &Tensor{Type: int(from.GetDataType())}, 1
	if err := CheckType(t.Type); err != nil {
		return nil, err
	}
	e := elements[pb.TensorProto_DataType(t.Type)]
	for _, side := range from.Dims {
		if side < 0 || side > MaxValues || len(from.Dims) > MaxAxes || int64(count)*side > MaxValues {
			return nil, fault.Input("its shape is negative, or past the limits of %d axes and %d values", MaxAxes, MaxValues)
		}
		t.Shape, count = append(t.Shape, int(side)), count*int(side)
	}
	if d.values += count; d.values > MaxValues {
		return nil, fault.Input("with it, the file passes the limit of %d values", MaxValues)
	}
	raw := from.RawData
	if from.DataLocation == pb.TensorProto_EXTERNAL {
		var err error
		if raw, err = d.externalData(from.ExternalData, int64(count)*int64(e.size)); err != nil {
			return nil, err
		}
	}
	if e.float != nil {
		t.Floats = slices.Concat(numbers(raw, e.size, e.float), from.FloatData, converted[float32](from.DoubleData))
	} else {
		t.Ints = append(numbers(raw, e.size, e.whole), slices.Concat(from.Int64Data, converted[int64](from.Int32Data))...)
	}
	if found := len(t.Floats) + len(t.Ints); found != count || len(raw)%e.size != 0 {
		return nil, fault.Input("it has %d values, and its shape %v needs %d", found, t.Shape, count)
	}
	return t, nil
}

func numbers[T float32 | int64](raw []byte, size int, read func([]byte) T) []T {
	values := make([]T, len(raw)/size)
	for i := range values {
		values[i] = read(raw[i*size:])
	}
	return values
}

func converted[To, From float32 | float64 | int | int32 | int64](from []From) []To {
	to := make([]To, len(from))
	for i, v := range from {
		to[i] = To(v)
	}
	return to
}

// externalData reads the bytes of a tensor from a file in the folder.
func (d *decoder) externalData(entries []*pb.StringStringEntryProto, length int64) ([]byte, error) {
	place := map[string]string{"offset": "0", "length": strconv.FormatInt(length, 10)}
	for _, entry := range entries {
		place[entry.Key] = entry.Value
	}
	name := path.Clean(place["location"])
	if !fs.ValidPath(name) || strings.ContainsAny(name, `\:`) {
		return nil, fault.Input("its external data %q lie outside the file's folder; keep the two together", place["location"])
	}
	info, err := fs.Stat(d.folder, name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fault.Input("its values are in %q, which is missing; copy that file too, or export with external_data=False", name)
	} else if err != nil || !info.Mode().IsRegular() {
		return nil, fault.Input("its external data %q are not a plain file, or lie outside the file's folder", name)
	}
	offset, err := strconv.ParseInt(place["offset"], 10, 64)
	if err != nil || offset < 0 || offset > info.Size()-length || place["length"] != strconv.FormatInt(length, 10) {
		return nil, fault.Input("%q does not hold its %d bytes at offset %q; it is cut short, or of another export", name, length, place["offset"])
	}
	file, err := d.folder.Open(name)
	if err != nil {
		return nil, fault.Input("%w", err)
	}
	defer func() { _ = file.Close() }() // only read
	at, ok := file.(io.ReaderAt)
	if !ok {
		return nil, fault.Input("%q cannot be read in parts", name)
	}
	if !slices.Contains(d.external, name) {
		d.external = append(d.external, name)
	}
	raw := make([]byte, length)
	_, err = io.ReadFull(io.NewSectionReader(at, offset, length), raw)
	return raw, err
}
