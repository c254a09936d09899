// Package gan trains a GAN, built in or your own, whose weights must meet hard constraints.
//
// A Trainer makes the steps that a Config describes; logging, evaluation and saving are hooks of its Run. All
// randomness is keyed by the seed and the step, so a restored State continues bit for bit, and neither sampling nor
// measuring disturbs training.
package gan

import (
	"cmp"
	"context"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/training"
	"github.com/acvi-project/acvi/nn"
)

// ErrDiverged is wrapped by the errors of a run whose losses or weights are no longer finite.
var ErrDiverged = training.ErrDiverged

var errNoTrainer = fault.Input("there is no trainer; check the error of gan.New")

// Trainer is one run. One goroutine at a time may use it.
type Trainer struct {
	config  Config
	shape   imageShape
	notes   []string
	device  device.Device
	release func() error

	gen, disc             *player
	game                  *game
	images                *nn.Images
	order, noiseD, noiseG nn.Stream

	tally training.Tally

	generator     *Generator
	discriminator *delivery
	fitted        bool // generator is up to date
}

// Losses are those of a step's batches, before its updates.
type Losses struct{ D, G float64 }

// New sets up a run on a set of images, which must not change afterwards. A nil device is the CPU, on all cores.
// Close the trainer after use.
func New(c Config, set *data.Set, on device.Device) (*Trainer, error) {
	if err := c.Validate(); err != nil {
		return nil, err
	}
	if set == nil || set.Len() == 0 {
		return nil, fault.Input("there are no images to train on")
	}
	t := &Trainer{
		config: c.withReleasedDefaults().Resolved(), shape: imageShape{set.Side, set.Channels},
		order: nn.NewStream(c.Seed, "order"), noiseD: nn.NewStream(c.Seed, "noise D"), noiseG: nn.NewStream(c.Seed, "noise G"),
	}
	t.device, t.release = training.OrCPU(on)
	if err := t.allocate(set); err != nil {
		_ = t.release() // the first error says more
		return nil, err
	}
	return t, nil
}

// allocate claims all the device memory of the run, so that a shortage shows before training.
func (t *Trainer) allocate(set *data.Set) (err error) {
	c := t.config
	if c.Clusters > 0 {
		if set, err = clustered(t.device, set, c.Clusters, nn.NewStream(c.Seed, "clusters")); err != nil {
			return err
		}
	}
	nets, err := c.networks(t.shape, len(set.Classes))
	if err != nil {
		return err
	}
	t.notes, t.images = nets.notes, &nn.Images{Pixels: set.Pixels, Black: -1, White: 1}
	var counts census
	if nets.Generator.Classes() > 0 {
		if counts, err = censusOf(set); err != nil {
			return err
		}
		t.images.Labels = set.Labels
	}
	if t.gen, err = newPlayer(c, generatorRole, nets.Generator); err != nil {
		return err
	}
	if t.disc, err = newPlayer(c, discriminatorRole, nets.Discriminator); err != nil {
		return err
	}
	if t.game, err = newGame(t.device, c, t.shape, t.gen, t.disc); err != nil {
		return err
	}
	if t.config.Precision, err = t.game.gradG.SetPrecision(c.Precision); err != nil {
		return err
	}
	if t.tally, err = training.NewTally(t.game.gradG, training.Loss{Name: "D", Node: t.game.lossD}, training.Loss{Name: "G", Node: t.game.lossG}); err != nil {
		return err
	}
	for _, p := range t.players() {
		t.notes = append(t.notes, training.BatchNotes(p.name, p.net, c.Batch)...)
		if err := p.solver.Init(p.model.Parameters()); err != nil {
			return p.blame("constraints", err)
		}
	}
	if t.generator, err = newGenerator(t.device, c, t.gen.net, t.shape, counts); err != nil {
		return err
	}
	if t.discriminator, err = newDelivery(t.device, t.disc.net, t.shape.axes(), fitBatches(c)+fitBatches(c)%2); err != nil {
		return err
	}
	return cmp.Or(t.setReal(0), t.device.Sync()) // the first batch brings the images to the device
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
	if t == nil || t.game == nil {
		return errNoTrainer
	}
	return t.tally.Wait()
}

// Precision is what Config.Precision has resolved to. Store that, to resume with.
func (t *Trainer) Precision() device.Precision { return cmp.Or(t, new(Trainer)).config.Precision }

// Steps is the number of steps so far.
func (t *Trainer) Steps() int {
	if t == nil || t.game == nil {
		return 0
	}
	return t.tally.Steps
}

// Gradients counts evaluations of the game's operator so far; one is a gradient for the generator, and DSteps for
// the discriminator.
func (t *Trainer) Gradients() int {
	if t == nil || t.game == nil {
		return 0
	}
	return t.Steps() * t.gen.solver.Passes()
}

// Losses waits for those of the latest step. To log every step without slowing a GPU, use KnownLosses.
func (t *Trainer) Losses() Losses {
	_ = t.Wait() // the failure sticks
	_, losses := t.KnownLosses()
	return losses
}

// KnownLosses returns the newest losses that have arrived, and their step: the latest, or on a GPU the one before.
func (t *Trainer) KnownLosses() (step int, losses Losses) {
	if t == nil || t.game == nil {
		return 0, Losses{}
	}
	return t.tally.Known, Losses{D: t.tally.Losses[0], G: t.tally.Losses[1]}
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

// Step updates the discriminator DSteps times, and the generator once. After an error, the trainer keeps returning it
// until a Restore, so that broken weights are never saved or delivered. A GPU is left at work, and the error of its
// step comes from the next call.
func (t *Trainer) Step() error {
	if t == nil || t.game == nil {
		return errNoTrainer
	}
	t.fitted = false
	return t.tally.Step(t.step)
}

func (t *Trainer) step(step int) error {
	factor := t.config.rates().Factor(step)
	t.disc.solver.SetRate(factor * t.config.RateD)
	t.gen.solver.SetRate(factor * t.config.RateG)
	t.gen.solver.SetAverage(t.config.averageWeight(step))

	// Every pass has a batch of its own. All but the last of D's steps are its alone.
	passes, move := t.gen.solver.Passes(), t.alternate
	first, last := (step-1)*t.config.DSteps, step*t.config.DSteps-1
	for own := first; own < last; own++ {
		if err := t.stepD(own*passes, passes); err != nil {
			return err
		}
	}
	if passes > 1 {
		move = t.moveTogether
	}
	for pass := range passes {
		if err := move(last*passes + pass); err != nil {
			return err
		}
	}
	return cmp.Or(t.disc.solver.Finish(), t.gen.solver.Finish())
}

// stepD makes a step of D alone, on the batches from the k-th on.
func (t *Trainer) stepD(k, passes int) error {
	for pass := range passes {
		if err := cmp.Or(t.gradD(k+pass), t.disc.update()); err != nil {
			return err
		}
	}
	return t.disc.solver.Finish()
}

// alternate updates D on the k-th batch, and then G against the new D.
func (t *Trainer) alternate(k int) error {
	if err := cmp.Or(t.gradD(k), t.disc.update()); err != nil {
		return err
	}
	if !t.config.SharedPass {
		if err := t.generate(t.noiseG, k); err != nil {
			return err
		}
	}
	t.game.gradG.Run(k)
	return t.gen.update()
}

// moveTogether updates both networks from their gradients at one point, on the k-th batch.
func (t *Trainer) moveTogether(k int) error {
	err := t.gradD(k)
	t.game.gradG.Run(k)
	return cmp.Or(err, t.disc.update(), t.gen.update())
}

func (t *Trainer) gradD(k int) error {
	err := cmp.Or(t.setReal(k), t.generate(t.noiseD, k))
	t.game.gradD.Run(k)
	return err
}

func (t *Trainer) setReal(k int) error {
	return t.game.gradD.SetBatch(t.game.real, t.game.labels, t.images, t.order, k)
}

func (t *Trainer) generate(noise nn.Stream, k int) error {
	err := t.game.generate.SetNormal(t.game.noise, noise.Sub(uint64(k)), 0)
	t.game.generate.Run(k)
	return err
}
