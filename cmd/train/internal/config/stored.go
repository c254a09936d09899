package config

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/acvi-project/acvi/internal/edition"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/safetensors"
	"github.com/acvi-project/acvi/internal/format/text"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/internal/setting"
)

// JSON encodes the settings as a config file, one a line, sorted by name. It leaves out the folder, which may move, and
// empty classes and sets of constraints.
func (s *Settings) JSON() (_ json.RawMessage, err error) {
	values := map[string]json.RawMessage{}
	for _, f := range s.fields() {
		if f.Key == "out" || (f.Value.Kind() == reflect.Struct || f.Key == "classes") && f.Value.IsZero() {
			continue
		}
		if values[f.Key], err = json.Marshal(f.Value.Interface()); err != nil {
			return nil, err
		}
	}
	object, _ := json.Marshal(values) // each has been encoded
	return runlog.Merge(object)
}

var errOtherTask = errors.New("unknown task")

// ReadStored reads what JSON of this or an older release wrote.
func ReadStored(path string) (Settings, error) {
	content, _, err := text.ReadFile(path, safetensors.MaxHeaderBytes)
	if err != nil {
		return Settings{}, err
	}
	var s Settings
	if err := s.decodeStored(content); errors.Is(err, errOtherTask) {
		return s, fault.Input("%q is of the %w, which a program of its own or a newer release has trained; only 'train report' can read that run", path, err)
	} else if err != nil {
		return s, fault.Input("%q is damaged, or from a newer release: %w", path, err)
	}
	return s, nil
}

func (s *Settings) decodeStored(content []byte) error {
	var values map[string]json.RawMessage
	if err := json.Unmarshal(content, &values); err != nil {
		return err
	}
	task := defaultTask
	if named, found := values["task"]; found && json.Unmarshal(named, &task) != nil || kinds[task].preset == nil {
		return fmt.Errorf("%w %.64s", errOtherTask, named)
	}
	*s = storedDefaults(task)
	fields := s.fields()
	for _, key := range slices.Sorted(maps.Keys(values)) {
		f, known := setting.Find(fields, key)
		if !known {
			return fmt.Errorf("unknown field %q", key)
		}
		stream := json.NewDecoder(bytes.NewReader(values[key]))
		stream.DisallowUnknownFields()
		if err := stream.Decode(f.Value.Addr().Interface()); err != nil {
			return fmt.Errorf("%s: %w", key, err)
		}
	}
	return nil
}

// storedDefaults fills in the settings that an older release did not store.
func storedDefaults(task string) Settings {
	s, _ := Defaults(task, kinds[task].storedPreset) // that preset exists
	s.field("edition").SetInt(edition.First)
	return s
}

// CheckRecipe compares the recipe with the JSON of the one that a checkpoint was trained with.
func (s *Settings) CheckRecipe(stored []byte) error {
	was := storedDefaults(s.Task)
	if err := json.Unmarshal(stored, was.Own.Recipe()); err != nil {
		return fault.Input("the checkpoint's settings cannot be read: %w", err)
	}
	return checkSameRecipe(was, s.Clone())
}

// checkSameRecipe names the settings that would make a continued run differ from an unbroken one. Files may move:
// the fingerprints in a checkpoint check their content.
func checkSameRecipe(was, now Settings) error {
	var changes []string
	before, after := was.comparableRecipe(), now.comparableRecipe()
	for i, f := range before {
		// A validated recipe always encodes.
		a, _ := json.Marshal(f.Value.Interface())
		b, _ := json.Marshal(after[i].Value.Interface())
		if name := f.Key; !bytes.Equal(a, b) {
			if f.Tag("group") == "Constraints" {
				name = "constraints (" + name + ")"
			}
			changes = append(changes, fmt.Sprintf("%s changed from %.200s to %.200s", name, a, b))
		}
	}
	if len(changes) == 0 {
		return nil
	}
	return fault.Input("%s; a run keeps the recipe that it began with, so undo that or start a new run", strings.Join(changes, ", and "))
}

// comparableRecipe blanks out the budget and the names of files, in s itself.
func (s *Settings) comparableRecipe() []setting.Field {
	s.field("steps").SetZero()
	for _, path := range s.Paths() {
		if *path != "" {
			*path = "a file"
		}
	}
	return declared(s.Own.Recipe())
}

// Texts spells each setting as its flag would, under the flag's name, with absolute paths as a run stores them.
func (s *Settings) Texts() map[string]string {
	stored, texts := s.Clone(), map[string]string{}
	_ = stored.MakePathsAbsolute() // without a working folder, they compare as they are
	for _, f := range stored.fields() {
		encoded, _ := json.Marshal(f.Value.Interface()) // valid settings always encode
		text := string(encoded)
		_ = json.Unmarshal(encoded, &text) // takes the quotes off a string, and leaves all else
		if f.IsModel() {
			text = modelText(text)
		}
		texts[FlagName(f.Key)] = text
	}
	return texts
}

// Text is the value of a setting that is text, or "" if the task lacks it.
func (s *Settings) Text(key string) string { return shown(s.field(key)) }
