// Package fit trains a classifier whose weights must meet hard constraints, such as a budget of non-zero weights or a
// bound on each layer's spectral norm.
//
// Problem states a run for package training, and package run keeps one in a folder. A Trainer is the same run behind a
// classifier's own names. All randomness is keyed by the seed and the step, so a restored State continues bit for bit,
// and evaluating does not disturb training. Pixels reach the network in [0, 1].
package fit

import (
	"cmp"
	"context"
	"io"
	"slices"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/wrapper"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/optim"
	"github.com/acvi-project/acvi/training"
)

// ErrDiverged is wrapped by the errors of a run whose loss or weights are no longer finite.
var ErrDiverged = training.ErrDiverged

// Trainer is one run. One goroutine at a time may use it. Its methods are those of training.Trainer.
type Trainer struct {
	core       wrapper.Trainer
	classifier Classifier
}

// New sets up a run of Config.Model on labelled images, which must not change afterwards. It never looks at their
// held-out split. A nil device is the CPU, on all cores. Close the trainer after use.
func New(c Config, set *data.Set, on device.Device) (*Trainer, error) {
	return newTrainer(nil, c, set, on)
}

// NewFor is New for a network of your own, in place of Config.Model. It takes images of shape (channels, side, side),
// and gives a logit for each class.
func NewFor(net *models.Network, c Config, set *data.Set, on device.Device) (*Trainer, error) {
	return newTrainer(cmp.Or(net, new(models.Network)), c, set, on)
}

func newTrainer(net *models.Network, c Config, set *data.Set, on device.Device) (*Trainer, error) {
	p, err := c.problem(net, set)
	if err != nil {
		return nil, err
	}
	t := new(Trainer)
	if t.core.Of, err = training.New(p, on); err != nil {
		return nil, err
	}
	return t, nil
}

func (t *Trainer) safe() wrapper.Trainer { return cmp.Or(t, new(Trainer)).core }

// Close releases the CPU back end, if New made one.
func (t *Trainer) Close() error { return t.safe().Close() }

// Notes lists what a user should know before this run, such as how an imported model was read.
func (t *Trainer) Notes() []string { return slices.Clone(t.safe().Problem().Warnings) }

// Precision is what Config.Precision has resolved to. Store that, to resume with.
func (t *Trainer) Precision() device.Precision { return t.safe().Problem().Settings.Precision }

// Step updates the weights once. After an error, the trainer keeps returning it until a Restore. A GPU is left at
// work, and the error of its step comes from the next call.
func (t *Trainer) Step() error { return t.safe().Step() }

// Wait returns when the device has made all steps so far, with the reason why the weights cannot be used, if any.
func (t *Trainer) Wait() error { return t.safe().Wait() }

// Hook is called by Run after each step. An error ends the run.
type Hook func(t *Trainer) error

// Run steps until Config.Steps. If ctx ends first, it finishes the step and its hooks, and returns ctx's error.
func (t *Trainer) Run(ctx context.Context, hooks ...Hook) error {
	return wrapper.Run(ctx, t.safe(), t, hooks)
}

// Steps is the number of steps so far.
func (t *Trainer) Steps() int { return t.safe().Steps() }

// Gradients counts the gradients so far: one a step, or two under EG.
func (t *Trainer) Gradients() int { return t.safe().Gradients() }

// Loss waits for the mean cross-entropy of the latest step's batch, before its update. To log every step without
// slowing a GPU, use KnownLoss.
func (t *Trainer) Loss() float64 {
	_ = t.Wait() // the failure sticks
	_, loss := t.KnownLoss()
	return loss
}

// KnownLoss returns the newest loss that has arrived, and its step: the latest, or on a GPU the one before.
func (t *Trainer) KnownLoss() (step int, loss float64) { return t.safe().Loss(0) }

// Diagnose says how the iterate x stands to the constraints, which the ACVI methods let it break.
func (t *Trainer) Diagnose() (optim.Report, error) {
	return wrapper.Call(t.safe(), (*training.Trainer).Diagnose)
}

// DeliveredViolation is the largest distance of the delivered weights from a constraint that they break.
func (t *Trainer) DeliveredViolation() (float64, error) {
	return wrapper.Call(t.safe(), (*training.Trainer).DeliveredViolation)
}

// Classifier delivers the classifier as it stands, by projecting the weights. Each call returns the same object, which
// keeps its weights until the next call or Export.
func (t *Trainer) Classifier() (*Classifier, error) {
	d, err := t.safe().Deliver(0)
	if err != nil {
		return nil, err
	}
	t.classifier.delivered = d
	return &t.classifier, nil
}

// ExportOptions adjusts Export, as training.ExportOptions does. The constraints are model.A, model.b, and so on.
type ExportOptions struct {
	Constraints bool
	Metadata    map[string]string
}

// Export writes the delivered classifier as safetensors: its state_dict, in PyTorch's names and layouts.
func (t *Trainer) Export(w io.Writer, o ExportOptions) error {
	return t.safe().Export(w, training.ExportOptions(o))
}

// State is a training.State of one player.
type State struct {
	Steps       int
	Loss        float64
	Constraints string
	Tensors     map[string][]float32
}

// State copies the run's state to the host. It fails rather than return numbers that are not finite.
func (t *Trainer) State() (State, error) {
	s, err := wrapper.Call(t.safe(), (*training.Trainer).State)
	return State{s.Step, s.Losses["loss"], s.Constraints[playerName], s.Tensors}, err
}

// Restore returns to a state of a run with the same resolved Config and data. If the state does not fit, nothing changes.
func (t *Trainer) Restore(s State) error {
	return t.safe().Restore(training.State{
		Step: s.Steps, Losses: map[string]float64{"loss": s.Loss}, Constraints: map[string]string{playerName: s.Constraints}, Tensors: s.Tensors,
	})
}
