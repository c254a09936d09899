package config

import (
	"cmp"
	"slices"

	"github.com/acvi-project/acvi/internal/fault"
)

// Assignment gives one setting a value, spelled as on the command line.
type Assignment struct{ Name, Value string }

// Resolve builds valid settings from a preset, then a config file if there is one, then the assignments in order.
// The preset is the last one named, or else the one that the other settings imply. A time budget without a number of
// steps lifts the preset's steps.
func Resolve(configFile string, assignments []Assignment) (Settings, error) {
	var file file
	if configFile != "" {
		var err error
		if file, err = readFile(configFile); err != nil {
			return Settings{}, err
		}
	}
	task, err := chooseTask(file, assignments)
	if err != nil {
		return Settings{}, err
	}
	fromPreset := func(preset string) (Settings, error) {
		s, err := Defaults(task, preset)
		if err == nil {
			err = file.apply(&s)
		}
		if err == nil {
			err = s.setAll(assignments)
		}
		s.Preset = preset
		return s, err
	}
	named := cmp.Or(Assigned(assignments, "preset"), file.scalar("preset"))
	s, err := fromPreset(cmp.Or(named, "default"))
	if err == nil && named == "" && s.Own.impliedPreset() != s.Preset {
		s, err = fromPreset(s.Own.impliedPreset())
	}
	if err != nil {
		return s, err
	}
	isGiven := func(name string) bool { return Assigned(assignments, name)+file.scalar(name) != "" }
	if s.Time > 0 && !isGiven("steps") {
		s.field("steps").SetZero()
	}
	if err := s.Validate(); err != nil {
		return s, err
	}
	return s, s.Own.resolve(&s, isGiven)
}

// Assigned returns the last value given to a setting, or "".
func Assigned(assignments []Assignment, name string) string {
	for _, a := range slices.Backward(assignments) {
		if canonical(a.Name) == name {
			return a.Value
		}
	}
	return ""
}

func (s *Settings) setAll(assignments []Assignment) error {
	for _, a := range assignments {
		if err := s.Set(a.Name, a.Value); err != nil {
			return err
		}
	}
	return nil
}

// Set changes one setting by name. It checks the value's form; Validate checks its range.
func (s *Settings) Set(name, value string) error {
	node, err := s.valueNode(canonical(name), value)
	if err == nil {
		err = newDecoder(file{}).assign(s, name, node)
	}
	if err != nil {
		return fault.Input("%w", err)
	}
	return nil
}

// Change applies a user's changes to the settings of a stored run, and refuses those that alter its recipe.
// A new budget, in steps or in time, replaces the old one of either kind.
func (s *Settings) Change(changes []Assignment) error {
	before := s.Clone()
	if Assigned(changes, "steps") != "" || Assigned(changes, "time") != "" {
		s.field("steps").SetZero()
		s.Time = 0
	}
	if err := s.setAll(changes); err != nil {
		return err
	}
	if err := s.Validate(); err != nil {
		return err
	}
	return checkSameRecipe(before, s.Clone())
}
