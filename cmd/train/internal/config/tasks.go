package config

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/notes"
	"github.com/acvi-project/acvi/internal/setting"
	"github.com/acvi-project/acvi/run"
	"github.com/acvi-project/acvi/training"
)

// Task points at the settings that only one task has. A new task is a file that defines one and registers its kind, as
// fit.go does, and a command that calls startsRuns.
type Task interface {
	// Recipe points at those of the settings that decide the weights.
	Recipe() Recipe
	// Problem states the run.
	Problem(ctx context.Context, in Inputs) (training.Problem, error)
	// Labels says whether the network is told the classes of the data, and whether it has an output for each.
	Labels() (reads, predicts bool)

	// impliedPreset is the one that suits the settings, if the user has named none.
	impliedPreset() string
	// resolve fills in what follows from the other settings.
	resolve(s *Settings, isGiven func(key string) bool) error
}

// Recipe is the Config of a task: all that decides the weights, apart from the data.
type Recipe interface {
	Validate() error
	// ImageShape is what the images must be loaded as. Either is 0 where the images decide.
	ImageShape() (side, channels int, err error)
	// NetworkClasses is the number of classes that an imported network is built for, or 0.
	NetworkClasses(set *data.Set) (int, error)
}

// Inputs is what a problem is built on.
type Inputs struct {
	Set    *data.Set
	Device device.Device
	Folder *run.Folder
	Given  []Assignment // by this command, to a stored run
	Note   notes.Func
	// Unscored says that the problem is only to be exported.
	Unscored bool
}

// kind is what there is to know of a task before its settings.
type kind struct {
	// preset gives the settings their Own, and any other defaults than those of package run.
	preset func(s *Settings, name string) error
	// storedPreset supplies the settings that an older release did not store.
	storedPreset string
	choices      map[string][]string // for the help, with those of "preset"
	sets         map[string]string   // from the keys of a constraints file to settings
	impliedBy    []string            // settings that choose this task, where none is named
	lacks        []string            // general settings that mean nothing to it
}

var kinds = map[string]kind{}

// Tasks lists their names, the default first.
func Tasks() []string {
	return append([]string{defaultTask}, slices.DeleteFunc(slices.Sorted(maps.Keys(kinds)), func(name string) bool { return name == defaultTask })...)
}

func (s *Settings) kind() kind { return kinds[s.Task] }

// Defaults returns the settings of a task's preset.
func Defaults(task, preset string) (Settings, error) {
	if err := setting.OneOf("task", task, Tasks()...); err != nil {
		return Settings{}, err
	}
	s := Settings{Task: task, Preset: preset, Device: "auto", Options: run.Defaults()}
	if err := s.kind().preset(&s, preset); err != nil {
		return Settings{}, err
	}
	if precision := s.field("precision"); precision.IsZero() {
		precision.SetString(string(device.AutoPrecision))
	}
	return s, nil
}

// chooseTask takes the task that the flags or the file name, and else the one that their settings belong to.
func chooseTask(file file, assignments []Assignment) (string, error) {
	asked, stated := Assigned(assignments, "task"), file.scalar("task")
	if asked != "" && stated != "" && asked != stated {
		return "", fault.Input("%q holds settings for 'train %.20s', not for 'train %s'", file.path, stated, asked)
	}
	implied := defaultTask
	for _, task := range Tasks() {
		if slices.ContainsFunc(kinds[task].impliedBy, func(key string) bool { return Assigned(assignments, key)+file.scalar(key) != "" }) {
			implied = task
		}
	}
	return cmp.Or(asked, stated, implied), nil
}
