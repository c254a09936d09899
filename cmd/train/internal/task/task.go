// Package task fits each kind of training to the one interface that the run loop drives.
package task

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"reflect"
	"slices"

	"github.com/acvi-project/acvi/cmd/train/internal/frontend"
	"github.com/acvi-project/acvi/cmd/train/internal/runfolder"
	"github.com/acvi-project/acvi/cmd/train/internal/scoring"
	"github.com/acvi-project/acvi/cmd/train/internal/settings"
	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/internal/training"
	"github.com/acvi-project/acvi/projection"
)

// Task is one kind of training, on its device and at its step. The run loop needs nothing else of it.
type Task interface {
	// Step trains once. It may leave the device at work.
	Step() error
	// Steps is the number of steps so far.
	Steps() int
	// Wait returns when the device has made them all.
	Wait() error
	// Record is the line of the log of the last step that the device is known to have made: the latest after Wait, and
	// else at least the one before.
	Record() runlog.Record
	// Precision is what the run's has resolved to.
	Precision() device.Precision
	// Precisions lists those that the device has hardware for.
	Precisions() []device.Precision
	// Diagnose says how the iterate stands to the constraints.
	Diagnose() (*runlog.Constraints, error)
	// DeliveredViolation is the largest distance of the delivered weights from a constraint that they break.
	DeliveredViolation() (float64, error)
	// State copies all that later steps depend on.
	State() (runfolder.State, error)
	// Picture is a PNG that shows how far training has come, or nil if the task has none.
	Picture() ([]byte, error)
	// Export writes the delivered weights.
	Export(w io.Writer, options ExportOptions) error
	// ExportONNX writes the delivered generator or classifier.
	ExportONNX(w io.Writer) error

	// Warnings says what is amiss with the delivered weights.
	Warnings() ([]string, error)

	// Describe says what is trained, and on which device.
	Describe() Description
	// KeepInputs copies into the run's folder the files that the run must not lose, as far as it has them yet.
	KeepInputs() error
	// PrepareScoring does the slow work before the first score, and names what scores. An input error means that the
	// run cannot be scored.
	PrepareScoring(ctx context.Context) (runlog.Classifier, error)
	// StartScore does the device's share of rating the delivered weights: quickly, or at the end by every metric.
	StartScore(everyMetric bool) (Scoring, error)

	// Close releases the device.
	Close() error
}

// Description is what a run tells its user at the start.
type Description struct {
	Device       string
	Constraints  string   // such as "no constraints"
	Classes      []string // of the training images
	Schedule     int      // the step at which the method has brought the weights to sparse or spectral sets, or 0
	AlwaysScored bool     // at the last step, even if scores are turned off
	Notes        []string // what the user should know about the recipe
	Unscorable   error    // why the run will have no scores, if that is known already
}

// Scoring finishes a score from a snapshot on the host. It may run while the task trains on.
type Scoring func() (Score, error)

// Score is one rating of the delivered weights.
type Score struct {
	runlog.Scores
	Warnings []string
	Result   scoring.Result // every metric, if that was asked for
}

// ExportOptions adjusts an export.
type ExportOptions struct {
	Constraints bool // adds the linear constraints
	Metadata    map[string]string
}

// ErrDiverged is wrapped by the errors of a task whose losses or weights are no longer finite.
var ErrDiverged = training.ErrDiverged

// Options says how a task is scored.
type Options struct {
	ClassifierFile string    // for a GAN; "" lets the data decide
	Statistics     string    // for a GAN: a file that stands in for the real images
	DataRole       string    // if set, notes on the data say that they are about this
	Radii          []float64 // at which a classifier is certified; nil is the usual ones
	Unscored       bool      // for a GAN: it will not be scored, so its test split does not matter
}

func (o Options) radii() []float64 {
	if o.Radii == nil {
		return []float64{0.25, 0.5, 1}
	}
	return o.Radii
}

// Open loads a run's inputs and builds its task, at the saved state if there is one, whose tensors it then releases.
// It writes nothing.
func Open(ctx context.Context, run *runfolder.Saved, options Options, host frontend.Host) (Task, error) {
	on, err := host.Open(run.Settings.Device, run.Settings.Threads)
	if err != nil {
		return nil, err
	}
	var t Task
	reader := host
	if options.DataRole != "" {
		reader = host.About(options.DataRole)
	}
	set, err := run.LoadData(ctx, reader)
	if err == nil && run.Settings.Task == settings.Fit {
		t, err = openFit(setup{run, set, on, host, options})
	} else if err == nil {
		if !options.Unscored {
			err = run.CheckTestSplit(set, set.HeldOut)
		}
		if err == nil {
			t, err = openGAN(ctx, setup{run, set, on, host, options})
		}
	}
	if err != nil {
		_ = on.Close() // the first error says more
		return nil, err
	}
	run.State.Tensors = nil
	return t, nil
}

// setup is what every task works with.
type setup struct {
	run     *runfolder.Saved
	data    *data.Set
	device  device.Device
	host    frontend.Host
	options Options
}

func (s setup) Precisions() []device.Precision { return device.Precisions(s.device) }

// withClasses adds the names of the run's classes to the metadata of an export, as a JSON list.
func (s setup) withClasses(metadata map[string]string) map[string]string {
	if names := s.run.Description.Classes; names != nil {
		list, _ := json.Marshal(names) // strings always encode
		metadata["classes"] = string(list)
	}
	return metadata
}

func (s setup) Close() error { return s.device.Close() }

func describeConstraints(randomRows int, file string, sets ...projection.Set) string {
	random := fmt.Sprintf("%d random inequalities a network", randomRows)
	given := file != "" || slices.ContainsFunc(sets, func(set projection.Set) bool { return !reflect.ValueOf(set).IsZero() })
	switch {
	case given && randomRows > 0:
		return "the given constraints and " + random
	case given:
		return "the given constraints"
	case randomRows > 0:
		return random
	}
	return "no constraints"
}
