package training

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/acvi-project/acvi/checkpoints"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/signature"
	"github.com/acvi-project/acvi/nn"
	"github.com/acvi-project/acvi/optim"
)

// State is all that a problem's later steps depend on, apart from its settings and its data. Any device can restore it.
type State struct {
	Step int
	// Losses has those of the step, by the names of Trainer.LossMetrics.
	Losses map[string]float64
	// Constraints has a fingerprint of each player's constraints, and Networks one of the names and shapes of its
	// tensors, by the player's name. Earlier releases stored no Networks.
	Constraints, Networks map[string]string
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
	s := State{t.steps, map[string]float64{}, map[string]string{}, map[string]string{}, map[string][]float32{}}
	for name, values := range t.problem.Constants {
		s.Tensors[name] = slices.Clone(values)
	}
	for i, loss := range t.LossMetrics() {
		p := t.players[i]
		snapshot, err := p.solver.Snapshot()
		if err != nil {
			return State{}, fmt.Errorf("step %d: %w", t.steps, explain(err))
		}
		s.Losses[loss.Name], s.Constraints[p.Name], s.Networks[p.Name] = t.losses[i], snapshot.Constraints, p.fingerprint()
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
		if saved := s.Networks[p.Name]; saved != "" && saved != p.fingerprint() {
			return fault.Input("the %s's saved state is of a network with other layers than %.300s; restore with the same one", p.Title, tensorsOf(p.Model))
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

// tensorsOf lists the names and the shapes of a model's parameters and statistics.
func tensorsOf(model *nn.Model) string {
	return strings.Join(signature.Of(slices.Concat(model.Tensors(), model.Statistics())), " ")
}

func (p *player) fingerprint() string {
	return fmt.Sprintf("%.8x", sha256.Sum256([]byte(tensorsOf(p.Model))))
}
