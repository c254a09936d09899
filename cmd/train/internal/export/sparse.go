package export

import (
	"io"
	"math"
	"os"
	"strings"

	"github.com/acvi-project/acvi/cmd/train/internal/frontend"
	"github.com/acvi-project/acvi/internal/format/safetensors"
)

// writeSparse writes the safetensors that dense writes, but with the zeros left out of each tensor that shrinks by it.
// The dense form passes through a temporary file, as constraint matrices can exceed the memory.
func writeSparse(w io.Writer, dense func(io.Writer) error, host frontend.Host) error {
	scratch, err := os.CreateTemp("", "acvi-export-")
	if err != nil {
		return err
	}
	defer func() { _, _ = scratch.Close(), os.Remove(scratch.Name()) }() // it has been read by then
	if err := dense(scratch); err != nil {
		return err
	}
	file, err := safetensors.Open(scratch.Name())
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }() // only read
	var tensors []safetensors.Tensor
	for _, t := range file.Tensors {
		parts, err := withoutZeros(file, t)
		if err != nil {
			return err
		}
		tensors = append(tensors, parts...)
	}
	if len(tensors) == len(file.Tensors) {
		host.Note.Notef("No tensor has enough zeros to shrink, so all are stored whole.")
	}
	file.Metadata["acvi_sparse"] = "1"
	return safetensors.Write(w, tensors, file.Metadata)
}

// partsOverhead is about what the two further entries of a sparse tensor add to the header, in bytes.
const partsOverhead = 200

// withoutZeros returns a weight as NAME.values, NAME.gaps and NAME.shape, or as it is if that is no smaller.
func withoutZeros(file *safetensors.File, t safetensors.Info) ([]safetensors.Tensor, error) {
	whole := []safetensors.Tensor{file.Copy(t)}
	if t.DType != safetensors.F32 || !strings.HasSuffix(t.Name, "weight") {
		return whole, nil
	}
	dense, err := safetensors.Read[float32](file, t.Name)
	values, gaps := encodeGaps(dense)
	if err != nil || 5*len(values)+partsOverhead >= 4*len(dense) {
		return whole, err
	}
	shape := make([]int64, len(t.Shape))
	for i, side := range t.Shape {
		shape[i] = int64(side)
	}
	return []safetensors.Tensor{
		safetensors.Of(t.Name+".values", []int{len(values)}, values),
		safetensors.Of(t.Name+".gaps", []int{len(gaps)}, gaps),
		safetensors.Of(t.Name+".shape", []int{len(shape)}, shape),
	}, nil
}

// encodeGaps stores a position as its distance from the one before, in a byte: values[i] lies at gaps[0] + … + gaps[i].
// A longer gap is bridged by storing zeros (Han, Mao and Dally, Deep Compression, 2016).
func encodeGaps(dense []float32) (values []float32, gaps []uint8) {
	previous := 0
	for at, v := range dense {
		if v == 0 {
			continue
		}
		for ; at-previous > math.MaxUint8; previous += math.MaxUint8 {
			values, gaps = append(values, 0), append(gaps, math.MaxUint8)
		}
		values, gaps, previous = append(values, v), append(gaps, uint8(at-previous)), at
	}
	return values, gaps
}
