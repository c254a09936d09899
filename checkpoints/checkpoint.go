// Package checkpoints stores the state of a run so that it survives crashes, damage and full disks.
//
// A checkpoint is a safetensors file of float32 vectors, whose last 32 bytes are the SHA-256 of all before them.
// docs/formats.md describes it.
package checkpoints

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"os"
	"slices"
	"strconv"

	"github.com/acvi-project/acvi/internal/atomicfile"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/safetensors"
	"github.com/acvi-project/acvi/internal/runlog"
)

// version is the format that Write writes, and the newest that Read reads.
const version = 1

// Names in the header.
const (
	versionKey    = "acvi_checkpoint"
	stepKey       = "step"
	fidKey        = "fid"
	metricKey     = "metric"
	scoreKey      = "score"
	higherKey     = "higher_is_better"
	classifierKey = "classifier"
	infoKey       = "info"
	checksumName  = "sha256"
)

// ErrDamaged is wrapped by the error for a file that is cut off, altered, or no checkpoint at all.
var ErrDamaged = errors.New("damaged checkpoint")

// Checkpoint is the state of a run after a step.
type Checkpoint struct {
	Step    int
	Score   Score
	Info    string // the caller's own, such as its settings in JSON
	Tensors map[string][]float32
	// Metric, if it has a name, is stored as the score's figure. Checkpoints of the first two releases have none.
	Metric Metric
}

// Metric is a score under its own name, such as "accuracy".
type Metric struct {
	Name           string
	Value          float64
	HigherIsBetter bool
}

// Cost is the FID of the Score that goes with the metric. For an accuracy it is the error rate.
func (m Metric) Cost() float64 { return runlog.Metric{HigherIsBetter: m.HigherIsBetter}.Cost(m.Value) }

// Score ranks checkpoints. The zero value means that there is none, and so does a number that is not finite.
type Score struct {
	FID        float64 // or any other figure of which less is better, such as a classifier's error rate
	Classifier string  // names what gave the figure: FIDs compare only under one classifier
}

func (s Score) ranks() bool { return s.Classifier != "" && math.Abs(s.FID) <= math.MaxFloat64 }

// Write saves a checkpoint, which appears whole and synced or not at all. It refuses tensors that are not finite.
func Write(path string, c Checkpoint) error {
	metadata := map[string]string{versionKey: strconv.Itoa(version), stepKey: strconv.Itoa(c.Step), infoKey: c.Info}
	if c.Score.ranks() {
		text := func(v float64) string { return strconv.FormatFloat(v, 'g', -1, 64) }
		if metadata[classifierKey] = c.Score.Classifier; c.Metric.Name != "" {
			metadata[metricKey], metadata[scoreKey], metadata[higherKey] = c.Metric.Name, text(c.Metric.Value), strconv.FormatBool(c.Metric.HigherIsBetter)
		}
		if c.Metric.Name == "" || c.Metric.Name == fidKey {
			metadata[fidKey] = text(c.Score.FID)
		}
	}
	var tensors []safetensors.Tensor
	for _, name := range slices.Sorted(maps.Keys(c.Tensors)) {
		values := c.Tensors[name]
		if slices.ContainsFunc(values, func(v float32) bool { return !(math.Abs(float64(v)) <= math.MaxFloat32) }) {
			return fmt.Errorf("step %d was not saved: %s is not finite", c.Step, name)
		}
		tensors = append(tensors, safetensors.Of(name, []int{len(values)}, values))
	}
	// Bytes are stored after wider types, so the hash has seen the rest of the file when this tensor is written.
	hash := sha256.New()
	tensors = append(tensors, safetensors.Streamed(checksumName, []int{sha256.Size}, func(emit func([]uint8) error) error {
		return emit(hash.Sum(nil))
	}))
	return atomicfile.Write(path, func(w io.Writer) error {
		return safetensors.Write(io.MultiWriter(hash, w), tensors, metadata)
	})
}

// Read loads a checkpoint and verifies its checksum.
func Read(path string) (Checkpoint, error) { return read(path, true) }

// read loads and verifies the whole file, or else only its header.
func read(path string, whole bool) (Checkpoint, error) {
	source, err := os.Open(path)
	if err != nil {
		return Checkpoint{}, err
	}
	defer func() { _ = source.Close() }() // only read
	stat, err := source.Stat()
	if err != nil {
		return Checkpoint{}, err
	}
	file, err := safetensors.NewReader(path, source, stat.Size())
	if err != nil {
		return Checkpoint{}, fault.Input("%w: %w", ErrDamaged, err)
	}
	if whole {
		if err := verify(source, stat.Size()); err != nil {
			return Checkpoint{}, fault.Input("%w %q: %w", ErrDamaged, path, err)
		}
	}
	c, err := parseHeader(path, file.Metadata)
	if err != nil || !whole {
		return c, err
	}
	c.Tensors = map[string][]float32{}
	for _, t := range file.Tensors {
		if t.Name != checksumName {
			if c.Tensors[t.Name], err = safetensors.Read[float32](file, t.Name); err != nil {
				return Checkpoint{}, err
			}
		}
	}
	return c, nil
}

func verify(source io.ReaderAt, size int64) error {
	if size < sha256.Size {
		return errors.New("it has no checksum")
	}
	hash, stored := sha256.New(), make([]byte, sha256.Size)
	if _, err := io.Copy(hash, io.NewSectionReader(source, 0, size-sha256.Size)); err != nil {
		return err
	}
	if _, err := source.ReadAt(stored, size-sha256.Size); err != nil {
		return err
	}
	if !bytes.Equal(hash.Sum(nil), stored) {
		return errors.New("its checksum does not match")
	}
	return nil
}

func parseHeader(path string, metadata map[string]string) (Checkpoint, error) {
	c := Checkpoint{Info: metadata[infoKey], Score: Score{Classifier: metadata[classifierKey]}}
	stored, err := strconv.Atoi(metadata[versionKey])
	if err == nil && stored > version {
		return c, fault.Input("%q has checkpoint format %d, and this release reads up to %d; upgrade it", path, stored, version)
	}
	if err == nil {
		c.Step, err = strconv.Atoi(metadata[stepKey])
	}
	if m := &c.Metric; err == nil && metadata[metricKey] != "" {
		m.Name, m.HigherIsBetter = metadata[metricKey], metadata[higherKey] == "true"
		m.Value, err = strconv.ParseFloat(metadata[scoreKey], 64)
		c.Score.FID = m.Cost()
	} else if err == nil && c.Score.Classifier != "" {
		c.Score.FID, err = strconv.ParseFloat(metadata[fidKey], 64)
	}
	if err != nil {
		return c, fault.Input("%w %q: its header lacks a valid version, step or score", ErrDamaged, path)
	}
	return c, nil
}
