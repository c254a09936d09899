// Package pth reads the state_dict that torch.save wrote, as a zip archive or in the format before PyTorch 1.6.
//
// It runs no code from the file. A pickle may only name the classes of tensors, and those are stood in for by Go values.
package pth

import (
	"archive/zip"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path"
	"slices"

	"github.com/nlpodyssey/gopickle/types"

	"github.com/acvi-project/acvi/internal/fault"
)

// Limits on a file, and on all its tensors together.
const (
	MaxBytes    = 1 << 30
	maxElements = 1 << 28
	maxPickle   = 1 << 20
)

// Tensor is values in a shape, row by row.
type Tensor struct {
	Shape  []int
	Values []float32
}

// Read is Parse of a file.
func Read(name string) (map[string]Tensor, error) {
	info, err := os.Stat(name)
	if err == nil && (!info.Mode().IsRegular() || info.Size() > MaxBytes) {
		return nil, fault.Input("%q is not a file of at most %d MiB", name, MaxBytes>>20)
	}
	content, err := os.ReadFile(name)
	if err != nil {
		return nil, fault.Input("cannot read the weights: %w", err)
	}
	return Parse(name, content)
}

// Parse returns the tensors of float32 or float64 by name, and passes over all else. Errors call the file name.
func Parse(name string, content []byte) (map[string]Tensor, error) {
	f := file{storages: map[string]*storage{}}
	read := f.readSequence
	if bytes.HasPrefix(content, []byte("PK\x03\x04")) {
		read = f.readArchive
	}
	views, err := read(content)
	tensors, budget := map[string]Tensor{}, maxElements
	for key, v := range views {
		if err == nil && v.storage.isFloat {
			if tensors[key], err = v.tensor(&budget); err != nil {
				err = fmt.Errorf("tensor %q %w", key, err)
			}
		}
	}
	if err != nil {
		return nil, fault.Input("%q is not a state_dict as torch.save writes it: %w; save model.state_dict() again, or download it again", name, err)
	}
	return tensors, nil
}

// file is a file being read.
type file struct {
	storages map[string]*storage // by key
}

// storage is the memory under one or more tensors.
type storage struct {
	elementType
	count int
	raw   []byte
}

type elementType struct {
	size    int // in bytes
	isFloat bool
}

// view is a tensor as it is stored: element i lies at offset + Σ i[a]·strides[a].
type view struct {
	storage        *storage
	offset         int
	shape, strides []int
}

var errCutOff = errors.New("it is cut off")

// readArchive reads a zip with the pickle in FOLDER/data.pkl, and each storage in FOLDER/data/KEY.
func (f file) readArchive(content []byte) (map[string]view, error) {
	archive, err := zip.NewReader(bytes.NewReader(content), int64(len(content)))
	if err != nil {
		return nil, err
	}
	at := slices.IndexFunc(archive.File, func(entry *zip.File) bool { return path.Base(entry.Name) == "data.pkl" })
	if at < 0 {
		return nil, errors.New("the archive has no data.pkl")
	}
	entries := map[string]*zip.File{}
	for _, entry := range archive.File {
		entries[entry.Name] = entry
	}
	budget := uint64(len(content)) // torch.save does not compress, so this refuses only what expands
	unpack := func(name string) ([]byte, error) {
		entry := entries[path.Join(path.Dir(archive.File[at].Name), name)]
		if entry == nil || entry.UncompressedSize64 > budget {
			return nil, fmt.Errorf("its part %q is missing, or larger than the file", name)
		}
		budget -= entry.UncompressedSize64
		source, err := entry.Open()
		if err != nil {
			return nil, err
		}
		raw := make([]byte, entry.UncompressedSize64)
		_, err = io.ReadFull(source, raw)
		return raw, errors.Join(err, source.Close())
	}
	if order, err := unpack("byteorder"); err == nil && string(order) != "little" {
		return nil, errors.New("it is big-endian")
	}
	pickled, err := unpack("data.pkl")
	if err != nil {
		return nil, err
	}
	views, _, err := f.stateDict(pickled)
	for key, s := range f.storages {
		if err == nil {
			s.raw, err = unpack("data/" + key)
		}
	}
	return views, err
}

// readSequence reads the older format: three pickles about the format, the state_dict, a list of keys, and then for each
// key the number of elements and their bytes.
func (f file) readSequence(rest []byte) (views map[string]view, err error) {
	for range 3 {
		if _, rest, err = f.unpickle(rest); err != nil {
			return nil, err
		}
	}
	if views, rest, err = f.stateDict(rest); err != nil {
		return nil, err
	}
	listed, rest, err := f.unpickle(rest)
	keys, isList := listed.(*types.List)
	if err != nil || !isList {
		return nil, errors.Join(err, errors.New("it does not list its storages"))
	}
	for _, key := range *keys {
		name, _ := key.(string)
		s := f.storages[name]
		if s == nil || len(rest) < 8 || binary.LittleEndian.Uint64(rest) != uint64(s.count) || (len(rest)-8)/s.size < s.count {
			return nil, errCutOff
		}
		s.raw, rest = rest[8:][:s.count*s.size], rest[8+s.count*s.size:]
	}
	return views, nil
}

// tensor copies the elements of a view, and takes their number off the budget.
func (v view) tensor(budget *int) (Tensor, error) {
	count, last := 1, int64(v.offset)
	for axis, side := range v.shape {
		if side > 0 && count > *budget/side {
			return Tensor{}, fmt.Errorf("brings the file past the limit of %d numbers", maxElements)
		}
		count, last = count*side, min(last+int64(max(side-1, 0))*int64(v.strides[axis]), math.MaxInt32)
	}
	// Only a stride of 0 could give a tensor more elements than its storage.
	if stored := len(v.storage.raw) / v.storage.size; count > stored || count > 0 && last >= int64(stored) {
		return Tensor{}, errors.New("lies outside its storage")
	}
	*budget -= count
	t := Tensor{v.shape, make([]float32, count)}
	index, place := make([]int, len(v.shape)), v.offset
	for k := range t.Values {
		if raw := v.storage.raw[place*v.storage.size:]; v.storage.size == 4 {
			t.Values[k] = math.Float32frombits(binary.LittleEndian.Uint32(raw))
		} else {
			t.Values[k] = float32(math.Float64frombits(binary.LittleEndian.Uint64(raw)))
		}
		for axis := len(index) - 1; axis >= 0; axis-- {
			if index[axis], place = index[axis]+1, place+v.strides[axis]; index[axis] < v.shape[axis] {
				break
			}
			index[axis], place = 0, place-v.shape[axis]*v.strides[axis]
		}
	}
	return t, nil
}
