package runlog

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"

	"github.com/acvi-project/acvi/internal/fault"
)

// Run is the content of a run folder, without its checkpoints.
type Run struct {
	Dir string
	Description
	Settings []Setting // sorted by name
	Records  []Record
	Grids    []Grid // by rising step
	// FinalScores is the content of ScoresFile, or nil.
	FinalScores json.RawMessage
	// Warnings names whatever was damaged and skipped.
	Warnings []string
}

// Setting is one entry of the resolved config, as text.
type Setting struct{ Name, Value string }

// Grid is a PNG of samples on the run's fixed noise.
type Grid struct {
	Step int
	Path string
}

// IsRun reports whether dir holds a run.
func IsRun(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, DescriptionFile))
	return err == nil
}

// Read loads a run folder. It takes no lock, and ignores a line that is still being written.
func Read(dir string) (*Run, error) {
	description, err := ReadDescription(dir)
	if err != nil {
		return nil, err
	}
	run := &Run{Dir: dir, Description: description, Grids: ListGrids(dir)}
	if run.Settings, err = readSettings(dir); err != nil {
		return nil, err
	}
	if err := run.readRecords(); err != nil {
		return nil, err
	}
	if scores, err := os.ReadFile(filepath.Join(dir, ScoresFile)); err == nil {
		if json.Valid(scores) {
			run.FinalScores = scores
		} else {
			run.Warnings = append(run.Warnings, ScoresFile+" is damaged and was skipped")
		}
	}
	return run, nil
}

// ReadDescription loads DescriptionFile alone.
func ReadDescription(dir string) (Description, error) {
	var description Description
	if !IsRun(dir) {
		return description, fault.Input("%q is not a run folder: it has no %s; give the folder that 'train gan' or 'train fit' wrote", dir, DescriptionFile)
	}
	if err := readJSON(filepath.Join(dir, DescriptionFile), &description); err != nil {
		return description, err
	}
	switch {
	case description.Format < 1:
		return description, fault.Input("%q is not a run folder: its %s has no format version", dir, DescriptionFile)
	case description.Format > Format:
		return description, fault.Input("%q has run format %d, and this release reads up to %d; upgrade it", dir, description.Format, Format)
	case description.Losses == nil:
		var config struct{ Task string }
		_ = readJSON(filepath.Join(dir, ConfigFile), &config) // whoever needs the settings reports their damage
		description.nameMetrics(config.Task)
	}
	return description, nil
}

// ListGrids finds the sample grids of a run, by rising step.
func ListGrids(dir string) []Grid {
	entries, _ := os.ReadDir(filepath.Join(dir, GridsDir)) // a young run has none
	var grids []Grid
	for _, entry := range entries {
		var step int
		if _, err := fmt.Sscanf(entry.Name(), "step-%d.png", &step); err == nil && entry.Name() == GridName(step) {
			grids = append(grids, Grid{step, filepath.Join(dir, GridsDir, entry.Name())})
		}
	}
	slices.SortFunc(grids, func(a, b Grid) int { return a.Step - b.Step })
	return grids
}

func readJSON[T any](path string, into *T) error {
	content, err := os.ReadFile(path)
	if err != nil {
		return fault.Input("%w", err)
	}
	if err := json.Unmarshal(content, into); err != nil {
		return fault.Input("%q is damaged: %w", path, err)
	}
	return nil
}

func readSettings(dir string) ([]Setting, error) {
	var values map[string]json.RawMessage
	if err := readJSON(filepath.Join(dir, ConfigFile), &values); err != nil {
		return nil, err
	}
	var settings []Setting
	for _, name := range slices.Sorted(maps.Keys(values)) {
		setting := Setting{Name: name}
		if json.Unmarshal(values[name], &setting.Value) != nil {
			compact, err := json.Marshal(values[name])
			if err != nil {
				return nil, err
			}
			setting.Value = string(compact)
		}
		settings = append(settings, setting)
	}
	return settings, nil
}

func (r *Run) readRecords() error {
	file, err := os.Open(filepath.Join(r.Dir, MetricsFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer func() { _ = file.Close() }() // only read
	damaged := 0
	err = ScanRecords(file, func(record *Record, _ int64) bool {
		if record == nil {
			damaged++
		} else {
			r.Records = append(r.Records, *record)
		}
		return true
	})
	if damaged > 0 {
		r.Warnings = append(r.Warnings, fmt.Sprintf("%s: skipped %d damaged line(s)", MetricsFile, damaged))
	}
	return err
}

var noNumber = regexp.MustCompile(`(?i):\s*(null|"-?(nan|inf|infinity)")\s*[,}]`)

// ScanRecords calls visit with each complete line and the offset of its end, until visit returns false.
// The record is nil for a line that is damaged, or whose step does not rise. So it is for one with a null or
// "NaN", as other tools write a number that is not finite.
func ScanRecords(source io.Reader, visit func(record *Record, end int64) bool) error {
	lines := bufio.NewReader(source)
	for end, step := int64(0), 0; ; {
		line, err := lines.ReadBytes('\n')
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		end += int64(len(line))
		record := new(Record)
		if json.Unmarshal(line, record) != nil || record.Step <= step || noNumber.Match(line) {
			record = nil
		} else {
			step = record.Step
		}
		if !visit(record, end) {
			return nil
		}
	}
}
