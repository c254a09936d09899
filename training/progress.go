package training

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/acvi-project/acvi/nn"
)

// progress counts the steps, and follows their losses, which a GPU reports a step late. After a failure it stands at
// the last good step.
type progress struct {
	steps   int       // made so far
	known   int       // the last step whose losses have arrived: steps, or one less
	losses  []float64 // of that step
	busy    time.Duration
	watch   *nn.Watch
	failure error
}

// Step updates each player. After an error, the trainer keeps returning it until a Restore, so that broken weights are
// never saved or delivered. A GPU is left at work, and the error of its step comes from the next call.
func (t *Trainer) Step() error {
	if t.failure != nil {
		return t.failure
	}
	defer t.count(time.Now())
	if err := t.step(t.steps + 1); err != nil {
		if t.receive(t.watch.Wait()) != nil { // the step before may be the cause
			return t.failure
		}
		return t.receive(nil, err)
	}
	t.steps++
	return t.receive(t.watch.EndStep())
}

// Wait returns when the device has made all steps so far, with the reason why the weights cannot be used, if there is
// one. Every method that reads them waits by itself.
func (t *Trainer) Wait() error {
	if t.failure != nil || t.known == t.steps {
		return t.failure
	}
	defer t.count(time.Now())
	return t.receive(t.watch.Wait())
}

func (t *Trainer) count(since time.Time) { t.busy += time.Since(since) }

// Steps is the number of steps so far.
func (t *Trainer) Steps() int { return t.steps }

// Busy is the time that this trainer has spent making steps and waiting for them.
func (t *Trainer) Busy() time.Duration { return t.busy }

// Gradients counts the evaluations of the game's operator up to a step: one a step, or two under EG.
func (t *Trainer) Gradients(step int) int { return step * t.passes() }

// Losses returns each player's newest loss that has arrived, from before its update, and their step: the latest, or on a
// GPU, unless Wait came first, the one before. They are good until the next step.
func (t *Trainer) Losses() (step int, losses []float64) { return t.known, t.losses }

// LossMetrics names those losses: "loss", or among several such as "loss_g".
func (t *Trainer) LossMetrics() []Metric { return t.problem.lossMetrics() }

// receive takes the losses of the step after the known one, if there are any, or its error.
func (t *Trainer) receive(losses []float64, err error) error {
	if !isFinite(losses) {
		err = fmt.Errorf("%w: %s", ErrDiverged, t.describe(losses))
	}
	if err != nil {
		t.steps, t.failure = t.known, fmt.Errorf("step %d: %w", t.known+1, explain(err))
	} else if losses != nil {
		t.known++
		copy(t.losses, losses)
	}
	return t.failure
}

// describe says which losses are not finite, and what to do about it.
func (t *Trainer) describe(losses []float64) string {
	text, advice := fmt.Sprintf("the loss is %g", losses[0]), "lower the rate"
	if len(losses) > 1 {
		parts := make([]string, len(losses))
		for i, v := range losses {
			parts[i] = fmt.Sprintf("%g (%s)", v, t.players[i].Name)
		}
		text, advice = "the losses are "+strings.Join(parts, " and "), advice+"s"
	}
	if t.known == 0 && !isFinite(losses[:1]) {
		advice = "no weight had moved yet, so look in the network for a division by zero, or a root or logarithm of a negative number"
	}
	return text + "; " + advice
}

func isFinite[T float32 | float64](values []T) bool {
	return !slices.ContainsFunc(values, func(v T) bool { return v-v != 0 })
}
