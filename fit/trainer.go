// Package fit trains a classifier whose weights must meet hard constraints, such as a budget of non-zero weights or a
// bound on each layer's spectral norm.
//
// A Trainer makes the steps that a Config describes; logging, evaluation and saving are hooks of its Run. All
// randomness is keyed by the seed and the step, so a restored State continues bit for bit, and evaluating does not
// disturb training. Pixels reach the network in [0, 1].
package fit

import (
	"cmp"
	"context"
	"fmt"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/method"
	"github.com/acvi-project/acvi/internal/setspec"
	"github.com/acvi-project/acvi/internal/training"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
	"github.com/acvi-project/acvi/optim"
)

// ErrDiverged is wrapped by the errors of a run whose loss or weights are no longer finite.
var ErrDiverged = training.ErrDiverged

var errNoTrainer = fault.Input("there is no trainer; check the error of fit.New")

// Trainer is one run. One goroutine at a time may use it.
type Trainer struct {
	config  Config // resolved
	device  device.Device
	release func() error
	notes   []string

	model  *nn.Model
	method optim.Method
	solver *optim.Solver

	gradient                *nn.Program // from batch and labels, to the model's gradient and meanLoss
	batch, labels, meanLoss *nn.Node
	images                  *nn.Images
	order                   nn.Stream

	tally training.Tally

	classifier *Classifier
	delivered  bool // classifier is up to date
}

// New sets up a run of Config.Model on labelled images, which must not change afterwards. It never looks at their
// held-out split. A nil device is the CPU, on all cores. Close the trainer after use.
func New(c Config, set *data.Set, on device.Device) (*Trainer, error) {
	if err := cmp.Or(c.Validate(), checkLabelled(set)); err != nil {
		return nil, err
	}
	if build := builtIn[c.Model]; build != nil {
		return NewFor(build(set.Side, set.Channels, len(set.Classes)), c, set, on)
	}
	net, notes, err := c.readModel(set)
	if err != nil {
		return nil, err
	}
	t, err := NewFor(net, c, set, on)
	if err == nil {
		t.notes = notes
	}
	return t, err
}

// NewFor is New for a network of your own, in place of Config.Model. It takes images of shape (channels, side, side),
// and gives a logit for each class.
func NewFor(net *models.Network, c Config, set *data.Set, on device.Device) (*Trainer, error) {
	if err := cmp.Or(c.Validate(), checkLabelled(set), net.Err()); err != nil {
		return nil, err
	}
	if err := checkFits(net, set); err != nil {
		return nil, err
	}
	t := &Trainer{
		config: c.Resolved(), model: nn.NewModel(nn.NewStream(c.Seed, "start "+tag)),
		images: &nn.Images{Pixels: set.Pixels, Labels: set.Labels}, order: nn.NewStream(c.Seed, "order"),
	}
	t.notes = training.BatchNotes("model", net, c.Batch)
	t.device, t.release = training.OrCPU(on)
	if err := t.allocate(net); err != nil {
		_ = t.release() // the first error says more
		return nil, err
	}
	return t, nil
}

// allocate claims all the device memory of the run, so that a shortage shows before training.
func (t *Trainer) allocate(net *models.Network) (err error) {
	c, g := t.config, gorgonia.NewGraph()
	t.batch, t.labels = net.NewInput(g, "images", c.Batch), nn.Input(g, "labels", c.Batch)
	t.meanLoss = nn.CrossEntropy(nn.Scale(net.Forward(t.model.Layers(nn.Training), t.batch), c.LogitScale), t.labels)
	if t.gradient, err = nn.Compile(t.device, t.model.Gradient(t.meanLoss), t.meanLoss); err != nil {
		return err
	}
	if t.config.Precision, err = t.gradient.SetPrecision(c.Precision); err != nil {
		return err
	}
	if t.tally, err = training.NewTally(t.gradient, training.Loss{Node: t.meanLoss}); err != nil {
		return err
	}
	settings := optim.Settings{
		Adam: optim.Adam{Beta1: c.Beta1, Beta2: c.Beta2}, Plain: c.Optimizer == "plain", Stream: nn.NewStream(c.Seed, "constraints "+tag),
		Edition: c.Edition,
	}
	if settings.Constraints, err = setspec.Gather(c.Set, c.Projection, c.RandomRows, c.ConstraintsFile, tag); err != nil {
		return err
	}
	t.method = method.New(c, c.Set)
	t.solver = optim.New(t.method, settings)
	if err := t.solver.Init(t.model.Parameters()); err != nil {
		return fmt.Errorf("the model's constraints: %w", err)
	}
	if t.classifier, err = newClassifier(t.device, net); err != nil {
		return err
	}
	return cmp.Or(t.setBatch(0), t.device.Sync()) // the first batch brings the images to the device
}

// Close releases the CPU back end, if New made one.
func (t *Trainer) Close() error {
	if t == nil || t.release == nil {
		return nil
	}
	return t.release()
}

// Wait returns when the device has made all steps so far, with the reason why the weights cannot be used, if there is
// one. Every method that reads them waits by itself.
func (t *Trainer) Wait() error {
	if t == nil || t.solver == nil {
		return errNoTrainer
	}
	return t.tally.Wait()
}

// Precision is what Config.Precision has resolved to. Store that, to resume with.
func (t *Trainer) Precision() device.Precision { return cmp.Or(t, new(Trainer)).config.Precision }

// Steps is the number of steps so far.
func (t *Trainer) Steps() int { return cmp.Or(t, new(Trainer)).tally.Steps }

// Loss waits for the mean cross-entropy of the latest step's batch, before its update. To log every step without
// slowing a GPU, use KnownLoss.
func (t *Trainer) Loss() float64 {
	_ = t.Wait() // the failure sticks
	_, loss := t.KnownLoss()
	return loss
}

// KnownLoss returns the newest loss that has arrived, and its step: the latest, or on a GPU the one before.
func (t *Trainer) KnownLoss() (step int, loss float64) {
	if t == nil || t.solver == nil {
		return 0, 0
	}
	return t.tally.Known, t.tally.Losses[0]
}

// Gradients counts the gradients so far: one a step, or two under EG.
func (t *Trainer) Gradients() int {
	if t.Steps() == 0 {
		return 0
	}
	return t.Steps() * t.solver.Passes()
}

// Hook is called by Run after each step. An error ends the run.
type Hook func(t *Trainer) error

// Run steps until Config.Steps. If ctx ends first, it finishes the step and its hooks, and returns ctx's error.
func (t *Trainer) Run(ctx context.Context, hooks ...Hook) error {
	if t == nil {
		return errNoTrainer
	}
	return training.Run(ctx, t, t.config.Steps, hooks)
}

// Step updates the weights once. After an error, the trainer keeps returning it until a Restore, so that broken weights
// are never saved or delivered. A GPU is left at work, and the error of its step comes from the next call.
func (t *Trainer) Step() error {
	if t == nil || t.solver == nil {
		return errNoTrainer
	}
	t.delivered = false
	return t.tally.Step(t.step)
}

func (t *Trainer) step(step int) error {
	t.solver.SetRate(t.config.rates().Factor(step) * t.config.Rate)
	passes := t.solver.Passes()
	for k := (step - 1) * passes; k < step*passes; k++ {
		if err := t.setBatch(k); err != nil {
			return err
		}
		t.gradient.Run(k)
		if err := t.solver.Update(t.model.Parameters()); err != nil {
			return err
		}
	}
	return t.solver.Finish()
}

func (t *Trainer) setBatch(k int) error {
	return t.gradient.SetBatch(t.batch, t.labels, t.images, t.order, k)
}

// Diagnose says how the iterate x stands to the constraints, which the ACVI methods let it break.
func (t *Trainer) Diagnose() (optim.Report, error) {
	if err := t.Wait(); err != nil {
		return optim.Report{}, err
	}
	report, err := t.solver.Measure()
	return report, training.Explain(err)
}

// DeliveredViolation is the largest distance of the delivered weights from a constraint that they break.
func (t *Trainer) DeliveredViolation() (float64, error) {
	if err := t.Wait(); err != nil {
		return 0, err
	}
	report, err := t.solver.MeasureFeasible()
	return report.Violation, training.Explain(err)
}
