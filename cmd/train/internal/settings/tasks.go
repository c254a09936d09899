package settings

import (
	"cmp"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/fit"
	"github.com/acvi-project/acvi/gan"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/method"
	"github.com/acvi-project/acvi/internal/setting"
)

// The tasks, by the names of their commands.
const (
	GAN = "gan"
	Fit = "fit"
)

// Recipe points at the Config of a task: all that decides the weights, apart from the data.
type Recipe interface {
	Validate() error
	// ImageShape is what the images must be loaded as. Either is 0 where the images decide.
	ImageShape() (side, channels int, err error)
	// NetworkClasses is the number of classes that an imported network is built for, or 0.
	NetworkClasses(set *data.Set) (int, error)
}

// taskRecipe is how Settings reaches the Config of one task.
type taskRecipe struct {
	in      func(s *Settings) Recipe
	preset  func(s *Settings, name string) error
	resolve func(s *Settings) // fills in what follows from the other settings
	// storedPreset supplies the settings that an older release did not store.
	storedPreset string
	choices      map[string][]string // for the help
	sets         map[string]string   // from the keys of a constraints file to settings
}

var tasks = map[string]taskRecipe{
	GAN: {
		in:      func(s *Settings) Recipe { return &s.GAN },
		preset:  func(s *Settings, name string) (err error) { s.GAN, err = gan.Preset(name); return err },
		resolve: func(s *Settings) { s.GAN = s.GAN.Resolved() },
		// The paper's recipe never changes, so its value of a newer setting is the behaviour from before that setting.
		storedPreset: "paper",
		choices:      map[string][]string{"preset": gan.Presets(), "method": method.Names()},
		sets:         map[string]string{"generator": "generator", "discriminator": "discriminator"},
	},
	Fit: {
		in:           func(s *Settings) Recipe { return &s.Fit },
		preset:       func(s *Settings, name string) (err error) { s.Fit, err = fit.Preset(name); return err },
		resolve:      func(s *Settings) { s.Fit = s.Fit.Resolved() },
		storedPreset: "default",
		choices:      map[string][]string{"preset": fit.Presets(), "method": fit.Methods(), "model": fit.Models()},
		sets:         map[string]string{"model": "set"},
	},
}

func (s *Settings) task() taskRecipe { return tasks[s.Task] }

// Recipe points at the Config of the run's task.
func (s *Settings) Recipe() Recipe { return s.task().in(s) }

// Defaults returns the settings of a task's preset.
func Defaults(task, preset string) (Settings, error) {
	if err := setting.OneOf("task", task, GAN, Fit); err != nil {
		return Settings{}, err
	}
	if err := setting.OneOf("preset", preset, tasks[task].choices["preset"]...); err != nil {
		return Settings{}, err
	}
	s := setting.Preset[Settings](task, preset)
	s.Task, s.Preset = task, preset
	err := s.task().preset(&s, preset)
	s.SetPrecision(cmp.Or(s.Precision(), device.AutoPrecision))
	return s, err
}

// chooseTask takes the task that the flags or the file name, and else the one that their settings belong to.
func chooseTask(file config, assignments []Assignment) (string, error) {
	asked, stated := Assigned(assignments, "task"), file.scalar("task")
	if asked != "" && stated != "" && asked != stated {
		return "", fault.Input("%q holds settings for 'train %.20s', not for 'train %s'", file.path, stated, asked)
	}
	implied := GAN
	if Assigned(assignments, "model")+Assigned(assignments, "set")+file.scalar("model") != "" {
		implied = Fit
	}
	return cmp.Or(asked, stated, implied), nil
}
