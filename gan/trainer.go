// Package gan trains a GAN, built in or your own, whose weights must meet hard constraints.
//
// Problem states a run for package training, and package run keeps one in a folder. A Trainer is the same run behind
// a GAN's own names. All randomness is keyed by the seed and the step, so a restored State continues bit for bit, and
// neither sampling nor measuring disturbs training.
package gan

import (
	"cmp"
	"context"
	"io"
	"slices"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/wrapper"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
	"github.com/acvi-project/acvi/training"
)

// ErrDiverged is wrapped by the errors of a run whose losses or weights are no longer finite.
var ErrDiverged = training.ErrDiverged

// Trainer is one run. One goroutine at a time may use it. Its methods are those of training.Trainer.
type Trainer struct {
	core      wrapper.Trainer
	config    Config
	shape     imageShape
	generator *Generator
}

// Losses are those of a step's batches, before its updates.
type Losses struct{ D, G float64 }

// New sets up a run on a set of images, which must not change afterwards. A nil device is the CPU, on all cores.
// Close the trainer after use.
func New(c Config, set *data.Set, on device.Device) (*Trainer, error) {
	p, err := Problem(c, set, on)
	if err != nil {
		return nil, err
	}
	t := &Trainer{config: c, shape: imageShape{set.Side, set.Channels}}
	if t.core.Of, err = training.New(p, on); err != nil {
		return nil, err
	}
	return t, nil
}

func (t *Trainer) safe() wrapper.Trainer { return cmp.Or(t, new(Trainer)).core }

// Close releases the CPU back end, if New made one.
func (t *Trainer) Close() error { return t.safe().Close() }

// Notes lists what a user should know before this run, such as that its loss needs a constraint which it lacks.
func (t *Trainer) Notes() []string { return slices.Clone(t.safe().Problem().Warnings) }

// Precision is what Config.Precision has resolved to. Store that, to resume with.
func (t *Trainer) Precision() device.Precision { return t.safe().Problem().Settings.Precision }

// Step updates the discriminator DSteps times, and the generator once. After an error, the trainer keeps returning it
// until a Restore. A GPU is left at work, and the error of its step comes from the next call.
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

// Gradients counts evaluations of the game's operator so far; one is a gradient for the generator, and DSteps for
// the discriminator.
func (t *Trainer) Gradients() int { return t.safe().Gradients() }

// Losses waits for those of the latest step. To log every step without slowing a GPU, use KnownLosses.
func (t *Trainer) Losses() Losses {
	_ = t.Wait() // the failure sticks
	_, losses := t.KnownLosses()
	return losses
}

// KnownLosses returns the newest losses that have arrived, and their step: the latest, or on a GPU the one before.
func (t *Trainer) KnownLosses() (step int, losses Losses) {
	step, losses.D = t.safe().Loss(discriminator)
	_, losses.G = t.safe().Loss(generator)
	return step, losses
}

// Diagnostics says how the iterate x of both networks stands to the constraints, as an optim.Report does.
type Diagnostics struct {
	Violation float64
	Active    int
	Residual  float64
}

// Diagnose measures the iterate. It costs one pass over the constraints.
func (t *Trainer) Diagnose() (Diagnostics, error) {
	report, err := wrapper.Call(t.safe(), (*training.Trainer).Diagnose)
	return Diagnostics(report), err
}

// DeliveredViolation is the largest distance of either network's delivered weights from a constraint that they break.
func (t *Trainer) DeliveredViolation() (float64, error) {
	return wrapper.Call(t.safe(), (*training.Trainer).DeliveredViolation)
}

// Generator delivers the generator as it stands; see Config.GeneratorOf. Each call returns the same object, which keeps
// its weights until the next call or Export.
func (t *Trainer) Generator() (*Generator, error) {
	return wrapper.Call(t.safe(), func(core *training.Trainer) (*Generator, error) {
		g, err := t.config.GeneratorOf(core)
		if err != nil {
			return nil, err
		}
		t.generator = cmp.Or(t.generator, g)
		return t.generator, nil
	})
}

// Discriminator delivers the discriminator likewise, and returns it with its network. Its statistics are fitted to real
// batches and to the delivered generator's in turn, as in training.
func (t *Trainer) Discriminator() (*nn.Model, *models.Network, error) {
	d, err := t.safe().Deliver(discriminator)
	if err != nil {
		return nil, nil, err
	}
	return d.Model, d.Network, nil
}

// ExportOptions adjusts Export, as training.ExportOptions does.
type ExportOptions struct {
	Constraints bool
	Metadata    map[string]string
}

// Export writes the delivered networks as safetensors: the state_dict of each, prefixed "G." and "D.".
func (t *Trainer) Export(w io.Writer, o ExportOptions) error {
	return t.safe().Export(w, training.ExportOptions(o))
}

// State is a training.State, with the shape of the images. Its Constraints and Tensors are under "G" and "D", and a
// conditional run adds the counts of its "images by class".
type State struct {
	Steps          int
	Losses         Losses
	Side, Channels int
	Constraints    map[string]string
	Tensors        map[string][]float32
}

func (s State) general() training.State {
	losses := map[string]float64{"loss_d": s.Losses.D, "loss_g": s.Losses.G}
	return training.State{Step: s.Steps, Losses: losses, Constraints: s.Constraints, Tensors: s.Tensors}
}

// State copies the run's state to the host. It fails rather than return numbers that are not finite.
func (t *Trainer) State() (State, error) {
	s, err := wrapper.Call(t.safe(), (*training.Trainer).State)
	if err != nil {
		return State{}, err
	}
	return State{s.Step, t.Losses(), t.shape.side, t.shape.channels, s.Constraints, s.Tensors}, nil
}

// Restore returns to a state of a run with the same Config and data. If the state does not fit, nothing changes.
func (t *Trainer) Restore(s State) error {
	if t.safe().Of != nil && (imageShape{s.Side, s.Channels}) != t.shape {
		return fault.Input("the saved state is for images of %d×%d×%d, and these are %d×%d×%d; use the run's own data",
			s.Side, s.Side, s.Channels, t.shape.side, t.shape.side, t.shape.channels)
	}
	return t.safe().Restore(s.general())
}
