// Package runlog defines the files of a run folder, and reads them, also while the run is going on.
package runlog

import (
	"fmt"
	"runtime/debug"
	"time"
)

// Format is the version of the run folder that this release writes, and the newest that it reads.
const Format = 1

// Names inside a run folder.
const (
	ConfigFile      = "config.json"            // every setting by its flag name; valid input for --config
	DescriptionFile = "run.json"               // a Description
	MetricsFile     = "metrics.jsonl"          // a Record a line
	ScoresFile      = "scores.json"            // the full evaluation of a finished run, as package eval encodes it
	ClassifierFile  = "classifier.safetensors" // a copy of any classifier but the built-in one
	ReportFile      = "report.html"
	FinalGridFile   = "samples.png" // the latest sample grid
	GridsDir        = "samples"     // sample grids on fixed noise, named by GridName
	ModelsDir       = "imported"    // copies of ONNX files, in a folder for each setting
	CheckpointsDir  = "checkpoints"
	TensorBoardDir  = "tensorboard"
	LockFile        = "lock"
)

const gridPattern = "step-%08d.png"

// GridName is the file name of a step's sample grid.
func GridName(step int) string { return fmt.Sprintf(gridPattern, step) }

// Status is how the last process left a run.
type Status string

// A killed process leaves Running behind.
const (
	Running     Status = "running"
	Interrupted Status = "interrupted"
	Failed      Status = "failed"
	Finished    Status = "finished"
)

// Description says what was run, on what, and how far it got.
type Description struct {
	Format  int       `json:"format"`
	Version string    `json:"version"` // of the program that last trained
	Started time.Time `json:"started"`
	Status  Status    `json:"status"`
	Error   string    `json:"error,omitempty"` // why the run failed
	Step    int       `json:"step"`            // of the last checkpoint when Status was set
	Folder  string    `json:"folder"`          // where the run was then, to find inputs that have moved with it

	Method string `json:"method"`
	Seed   uint64 `json:"seed"`
	Steps  int    `json:"steps"` // the budget; 0 when only time limits the run

	Device   string   `json:"device"` // of the last session
	Hardware Hardware `json:"hardware"`

	Losses  []Metric `json:"losses"`  // one for each player
	Metrics []Metric `json:"metrics"` // the scores; the first chooses the best checkpoint

	Data       Data       `json:"data"`
	Classes    []string   `json:"classes,omitempty"`   // their names, in the network's order
	Classifier Classifier `json:"classifier,omitzero"` // zero until something is scored
	// Constraints is the SHA-256 of the files that hold constraints, if there are any.
	Constraints string `json:"constraints,omitempty"`
}

// Hardware describes the host.
type Hardware struct {
	CPU    string `json:"cpu"`
	Cores  int    `json:"cores"`
	System string `json:"system"` // such as linux/amd64
	Go     string `json:"go"`
}

// Data identifies the training images.
type Data struct {
	Name     string `json:"name"`
	Hash     string `json:"hash"`
	Count    int    `json:"count"`
	Side     int    `json:"side"`
	Channels int    `json:"channels"`
	Edition  int    `json:"edition,omitempty"` // of data.Load's rules; the first release stored none
	// Renumbered says that the run's classes are not those of data.Load, which Hash is of.
	Renumbered bool `json:"renumbered,omitempty"`
	// TestSplit is the hash of the held-out data that the run is measured on, or NoTestSplit. Earlier releases left it out.
	TestSplit string `json:"test_split,omitempty"`
}

// NoTestSplit is the TestSplit of a run that has none.
const NoTestSplit = "none"

// ReadBy returns the edition that gives a run the images that it began with, or 0, the latest, if it has none yet.
func (d Data) ReadBy() int {
	if d.Hash == "" {
		return 0
	}
	return max(d.Edition, 1)
}

// Inception is the Name of that classifier, and the value of the setting that asks for it.
const Inception = "inception"

// Classifier identifies the network behind the scores. Scores compare only under the same Hash.
type Classifier struct {
	Name string `json:"name"`
	Hash string `json:"hash"`
}

// Record is one line of metrics.jsonl. Steps rise strictly from line to line, and every number is finite.
type Record struct {
	Step int `json:"step"`
	// Gradients counts evaluations of the game's operator so far: one is a gradient for each network.
	Gradients int `json:"gradients"`
	// Seconds is the training time so far: projections in, evaluation and saving out.
	Seconds float64 `json:"seconds"`
	// Values has the losses of the step's batches, and any scores.
	Values Values `json:"-"`

	// Constraints is nil on lines where they were not measured.
	*Constraints
	// Scores is nil on lines without an evaluation.
	*Scores
}

// MarshalJSON implements json.Marshaler.
func (r Record) MarshalJSON() ([]byte, error) {
	type plain Record
	return Join(plain(r), r.Values)
}

// UnmarshalJSON implements json.Unmarshaler.
func (r *Record) UnmarshalJSON(content []byte) (err error) {
	type plain Record
	r.Values, err = Split(content, (*plain)(r))
	return err
}

// Constraints is how all players stand to their feasible sets.
type Constraints struct {
	// Violation is the largest distance of the iterate x from a constraint. The ACVI methods let it be positive;
	// the delivered weights are projected.
	Violation float64 `json:"violation"`
	// Active counts the constraints that are tight or violated.
	Active int `json:"active"`
	// Residual is ‖x − y‖ over all players, and 0 for methods without y.
	Residual float64 `json:"residual"`
}

// Scores says what a record's scores of the delivered weights rest on.
type Scores struct {
	Samples    int    `json:"samples"`
	Classifier string `json:"classifier"` // its hash, or that of the held-out data
}

// Version is the module's version, which for a build in a checkout names the commit.
func Version() string {
	if build, ok := debug.ReadBuildInfo(); ok && build.Main.Version != "" {
		return build.Main.Version
	}
	return "(devel)"
}
