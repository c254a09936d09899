package training

import (
	"fmt"
	"slices"
	"strings"

	"github.com/acvi-project/acvi/checkpoints"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/optim"
)

// State is all that a problem's later steps depend on, apart from its settings and its data. Any device can restore it.
type State struct {
	Step int
	// Losses has those of the step, by the names of Trainer.LossMetrics.
	Losses map[string]float64
	// Constraints has a fingerprint of each player's constraints, by its name.
	Constraints map[string]string
	// Tensors has each player's weights as "x", its solver's vectors, such as "m" and "dual", and the buffers that a step
	// changes, all flat as in an nn.Model. Among several players they are prefixed, as in "G.x". It also has the
	// problem's Constants.
	Tensors map[string][]float32
}

const maxSteps = 1_000_000_000

// State copies the state to the host. It fails rather than return numbers that are not finite.
func (t *Trainer) State() (State, error) {
	if err := t.Wait(); err != nil {
		return State{}, err
	}
	s := State{t.steps, map[string]float64{}, map[string]string{}, map[string][]float32{}}
	for name, values := range t.problem.Constants {
		s.Tensors[name] = slices.Clone(values)
	}
	for i, loss := range t.LossMetrics() {
		p := t.players[i]
		snapshot, err := p.solver.Snapshot()
		if err != nil {
			return State{}, fmt.Errorf("step %d: %w", t.steps, explain(err))
		}
		s.Losses[loss.Name], s.Constraints[p.Name] = t.losses[i], snapshot.Constraints
		for name, values := range snapshot.Vectors {
			s.Tensors[t.problem.prefix(p.Player)+name] = values
		}
	}
	return s, nil
}

// Restore returns to a state of the same problem. If the state does not fit, nothing changes.
func (t *Trainer) Restore(s State) error {
	if s.Step < 0 || s.Step > maxSteps {
		return fault.Input("the saved state is damaged: it counts %d steps", s.Step)
	}
	snapshots := make([]checkpoints.Snapshot, len(t.players))
	for i, p := range slices.Backward(t.players) {
		snapshots[i] = t.problem.snapshot(s, p.Player, p.method)
		snapshots[i].Calls = int64(s.Step) * int64(p.Turns*t.passes())
		if err := p.solver.Accepts(snapshots[i]); err != nil {
			return p.blame("saved state", err)
		}
	}
	_, _ = t.watch.Wait() // for a step that no longer counts
	t.steps, t.known, t.failure = s.Step, s.Step, nil
	for i, loss := range t.LossMetrics() {
		p := t.players[i]
		t.losses[i], p.delivered.current = s.Losses[loss.Name], false
		if t.failure = p.solver.Resume(p.Model, snapshots[i]); t.failure != nil {
			break
		}
	}
	return t.failure
}

// snapshot is one player's part of a state.
func (p *Problem) snapshot(s State, player *Player, method optim.Method) checkpoints.Snapshot {
	part := checkpoints.Snapshot{Method: method.Name(), Constraints: s.Constraints[player.Name], Vectors: map[string][]float32{}}
	for name, values := range s.Tensors {
		if own, its := strings.CutPrefix(name, p.prefix(player)); its && p.Constants[name] == nil {
			part.Vectors[own] = values
		}
	}
	return part
}
