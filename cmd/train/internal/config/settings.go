// Package config turns presets, config files and flags into the Settings of a run, and those into a problem.
package config

import (
	"cmp"
	"reflect"
	"slices"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/setting"
	"github.com/acvi-project/acvi/run"
	"github.com/acvi-project/acvi/training"
)

// Settings is everything that a user can choose about a run. Package setting explains the tags. Flags spell a key with
// dashes, and both spellings are accepted everywhere. Copy it with Clone.
type Settings struct {
	Out    string `json:"out" group:"Run" arg:"DIR" help:"the run's new folder (default: runs/METHOD-DATE-TIME)"`
	Task   string `json:"task" group:"Run" help:"gan or fit (default: fit with --model or --set, else gan)"`
	Preset string `json:"preset" group:"Run" help:"the recipe to start from"`
	// Own points at the settings of the task.
	Own Task

	Data    string   `json:"data" group:"Run" arg:"PATH" is:"path resumable" help:"the training images, as 'train data' shows them (default: mnist, which is built in)"`
	Classes []string `json:"classes" group:"Run" arg:"A,B,…" help:"the classes in the network's order, with any that have no image (default: as 'train data' shows them)"`

	// None of the rest changes the weights at a given step.
	Device  string `json:"device" group:"Run" is:"resumable" help:"auto, cpu, cuda or cuda:N"`
	Threads int    `json:"threads" group:"Run" check:"[0,1024]" is:"resumable" help:"threads of the CPU back end (default: all cores)"`
	run.Options
}

// Clone returns a copy that can be changed by itself.
func (s Settings) Clone() Settings {
	own := reflect.New(reflect.TypeOf(s.Own).Elem())
	own.Elem().Set(reflect.ValueOf(s.Own).Elem())
	s.Own = own.Interface().(Task)
	return s
}

// declared lists the settings of a task's struct. Those that all tasks have take their tags from training.Settings.
func declared[T any](own T) []setting.Field {
	return setting.Inherit(setting.Fields(own), setting.Fields(training.Settings{}))
}

// fields lists every setting of the task, with its own after the preset.
func (s *Settings) fields() []setting.Field {
	general := slices.DeleteFunc(setting.Fields(s), func(f setting.Field) bool { return slices.Contains(s.kind().lacks, f.Key) })
	return slices.Insert(general, 3, declared(s.Own)...)
}

// field is the value of a setting; it is not valid for an unknown key.
func (s *Settings) field(key string) reflect.Value {
	f, _ := setting.Find(s.fields(), key)
	return f.Value
}

// Steps is the budget, or 0 when only time limits the run.
func (s *Settings) Steps() int { return int(s.field("steps").Int()) }

// Validate returns an error that names the first setting that is out of range.
func (s *Settings) Validate() error {
	if err := cmp.Or(s.Own.Recipe().Validate(), setting.Check(s.Own), setting.Check(s)); err != nil {
		return err
	}
	if s.Steps() == 0 && s.Time == 0 {
		return fault.Input("steps is 0 and there is no time budget; give --steps N, --time DURATION or both")
	}
	_, err := ParseDevice(s.Device)
	return err
}
