package training

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/acvi-project/acvi/nn"
)

// Tally counts a trainer's steps, and follows their losses, which a GPU reports a step late. After a failure it stands
// at the last good step, and keeps returning the error until a Restore.
type Tally struct {
	Steps  int       // made so far
	Known  int       // the last step whose losses have arrived: Steps, or one less
	Losses []float64 // of that step

	watch   *nn.Watch
	names   []string
	failure error
}

// Loss is an output of a program, with what messages call it, if there are several.
type Loss struct {
	Name string
	Node *nn.Node
}

// NewTally returns a tally at step 0.
func NewTally(p *nn.Program, losses ...Loss) (t Tally, err error) {
	var nodes []*nn.Node
	for _, loss := range losses {
		nodes, t.names = append(nodes, loss.Node), append(t.names, loss.Name)
	}
	t.Losses = make([]float64, len(losses))
	t.watch, err = p.Watch(nodes...)
	return t, err
}

// Step has queue make the next step, whose number it is given. The error may be that of the step before.
func (t *Tally) Step(queue func(step int) error) error {
	if t.failure != nil {
		return t.failure
	}
	if err := queue(t.Steps + 1); err != nil {
		if t.Wait() != nil { // the step before may be the cause
			return t.failure
		}
		return t.take(nil, err)
	}
	t.Steps++
	return t.take(t.watch.EndStep())
}

// Wait returns when the last step's losses have arrived. Nothing may be saved or delivered unless it returns nil.
func (t *Tally) Wait() error {
	if t.failure != nil {
		return t.failure
	}
	return t.take(t.watch.Wait())
}

// Restore moves to a step, or to the error with which restoring the weights failed.
func (t *Tally) Restore(step int, failure error, losses ...float64) error {
	_, _ = t.watch.Wait() // of a step that no longer counts
	t.Steps, t.Known, t.failure = step, step, failure
	copy(t.Losses, losses)
	return failure
}

// take receives the losses of the step after Known, if there are any, or its error.
func (t *Tally) take(losses []float64, err error) error {
	if slices.ContainsFunc(losses, func(v float64) bool { return math.IsNaN(v) || math.IsInf(v, 0) }) {
		err = fmt.Errorf("%w: %s", ErrDiverged, t.describe(losses))
	}
	if err != nil {
		t.Steps, t.failure = t.Known, fmt.Errorf("step %d: %w", t.Known+1, Explain(err))
	} else if losses != nil {
		t.Known++
		copy(t.Losses, losses)
	}
	return t.failure
}

func (t *Tally) describe(losses []float64) string {
	advice := "lower the rate"
	if len(losses) > 1 {
		advice += "s"
	}
	if v := losses[0]; t.Known == 0 && v-v != 0 {
		advice = "no weight had moved yet, so look in the network for a division by zero, or a root or logarithm of a negative number"
	}
	if len(losses) == 1 {
		return fmt.Sprintf("the loss is %g; %s", losses[0], advice)
	}
	parts := make([]string, len(losses))
	for i, v := range losses {
		parts[i] = fmt.Sprintf("%g (%s)", v, t.names[i])
	}
	return "the losses are " + strings.Join(parts, " and ") + "; " + advice
}
