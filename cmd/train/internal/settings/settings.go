// Package settings turns presets, config files and flags into the Settings of a run.
package settings

import (
	"cmp"
	"reflect"
	"slices"
	"time"

	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/fit"
	"github.com/acvi-project/acvi/gan"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/setting"
)

// Settings is everything that a user can choose about a run: the recipe of its task, and how the run is kept. Package
// setting explains the tags. Here, only:"gan" gives a setting to one task, and fit:"100" is a default for that task.
// Flags spell a key with dashes, and both spellings are accepted everywhere.
type Settings struct {
	Out    string `json:"out" group:"Run" arg:"DIR" help:"the run's new folder (default: runs/METHOD-DATE-TIME)"`
	Task   string `json:"task" group:"Run" help:"gan or fit (default: fit with --model or --set, else gan)"`
	Preset string `json:"preset" group:"Run" help:"the recipe to start from"`

	// Only the task's own recipe counts.
	GAN gan.Config
	Fit fit.Config

	Data    string   `json:"data" group:"Run" arg:"PATH" is:"path resumable" help:"the training images, as 'train data' shows them (default: mnist, which is built in)"`
	Classes []string `json:"classes" group:"Run" arg:"A,B,…" help:"the classes in the network's order, with any that have no image (default: as 'train data' shows them)"`

	// None of the rest changes the weights at a given step.

	Time    Duration `json:"time" group:"Run" arg:"DURATION" is:"resumable" help:"stop after this much training in all, such as 10m"`
	Device  string   `json:"device" group:"Run" default:"auto" is:"resumable" help:"auto, cpu, cuda or cuda:N"`
	Threads int      `json:"threads" group:"Run" check:"[0,1024]" is:"resumable" help:"threads of the CPU back end (default: all cores)"`

	EvalEvery        int    `json:"eval_every" default:"500" quick:"1000" best:"1000" fit:"1000" check:"[0,1e9]" is:"resumable" help:"score every N steps and at the end; 0 is never"`
	EvalSamples      int    `json:"eval_samples" only:"gan" default:"5000" check:"[2,2e5]" is:"resumable" help:"samples for each score"`
	Classifier       string `json:"classifier" only:"gan" arg:"FILE" is:"path resumable" unless:"inception" help:"the classifier for scores: inception, an .onnx file, or one from 'train classifier' (default: built in for MNIST, else trained on the data)"`
	InceptionWeights string `json:"inception_weights,omitempty" only:"gan" arg:"FILE" is:"path resumable" help:"the .pth file for --classifier inception (default: from PyTorch's cache, or downloaded)"`
	CheckpointEvery  int    `json:"checkpoint_every" default:"500" quick:"1000" best:"1000" fit:"1000" check:"[0,1e9]" is:"resumable" help:"save every N steps, at each best score and at the end"`
	Keep             int    `json:"keep" default:"3" check:"[2,1e9]" is:"resumable" help:"keep the last N checkpoints, and the one with the best score"`
	GridEvery        int    `json:"grid_every" only:"gan" default:"500" quick:"1000" best:"1000" check:"[0,1e9]" is:"resumable" help:"draw a sample grid every N steps, with each score and at the end"`
	LogEvery         int    `json:"log_every" default:"1" check:"[1,1e9]" is:"resumable" help:"log the losses every N steps, and with each measurement"`
	MeasureEvery     int    `json:"measure_every" default:"10" quick:"50" best:"50" fit:"250" check:"[0,1e9]" is:"resumable" help:"measure violation, active constraints and ‖x−y‖ every N steps"`
}

// MaxEvalSamples is the limit of EvalSamples: the features of an image take about 1 kB.
const MaxEvalSamples = 200_000

// fields lists every setting of the task, with the recipe's after the preset.
func (s *Settings) fields() []setting.Field {
	own := slices.DeleteFunc(setting.Fields(s), func(f setting.Field) bool { return cmp.Or(f.Tag("only"), s.Task) != s.Task })
	return slices.Insert(own, 3, setting.Fields(s.Recipe())...)
}

// field is the value of a setting; it is not valid for an unknown key.
func (s *Settings) field(key string) reflect.Value {
	f, _ := setting.Find(s.fields(), key)
	return f.Value
}

// Plan is the settings that every recipe has.
type Plan struct {
	Method string
	Steps  int // the budget; 0 when only time limits the run
	Seed   uint64
}

// Plan reads them from the recipe.
func (s *Settings) Plan() Plan {
	return Plan{s.field("method").String(), int(s.field("steps").Int()), s.field("seed").Uint()}
}

// SetPlan stores them in the recipe.
func (s *Settings) SetPlan(p Plan) {
	s.field("method").SetString(p.Method)
	s.field("steps").SetInt(int64(p.Steps))
	s.field("seed").SetUint(p.Seed)
}

// Precision reads the recipe's, which a run replaces by what it resolves to.
func (s *Settings) Precision() device.Precision {
	return device.Precision(s.field("precision").String())
}

// SetPrecision stores it in the recipe.
func (s *Settings) SetPrecision(p device.Precision) { s.field("precision").SetString(string(p)) }

// Duration is a time.Duration that is stored as text, such as "1h30m0s".
type Duration time.Duration

// MarshalText implements encoding.TextMarshaler.
func (d Duration) MarshalText() ([]byte, error) { return []byte(time.Duration(d).String()), nil }

// UnmarshalText reads what time.ParseDuration does.
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, err := time.ParseDuration(string(text))
	if err != nil || parsed < 0 {
		return fault.Input("%q is not a length of time, such as 90s, 10m or 1h30m", text)
	}
	*d = Duration(parsed)
	return nil
}

// Validate returns an error that names the first setting that is out of range.
func (s *Settings) Validate() error {
	if err := cmp.Or(s.Recipe().Validate(), setting.Check(s.Recipe()), setting.Check(s)); err != nil {
		return err
	}
	if s.Plan().Steps == 0 && s.Time == 0 {
		return fault.Input("steps is 0 and there is no time budget; give --steps N, --time DURATION or both")
	}
	_, err := ParseDevice(s.Device)
	return err
}
