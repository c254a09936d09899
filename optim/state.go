package optim

import (
	"fmt"
	"slices"
	"strings"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/checkpoints"
	"github.com/acvi-project/acvi/internal/edition"
	"github.com/acvi-project/acvi/internal/engine/plain"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/layers"
	"github.com/acvi-project/acvi/internal/signature"
	"github.com/acvi-project/acvi/nn"
)

const stateVersion = 1

// State is a copy of everything that a solver's next step depends on, apart from its method's parameters and its
// settings. It survives encoding/json and encoding/gob exactly. For an nn.Model, checkpoints.Save is more compact, and
// keeps its running statistics too.
type State struct {
	Version     int    `json:"version"`
	Method      string `json:"method"`
	Constraints string `json:"constraints"` // a fingerprint
	Calls       int64  `json:"calls"`       // to Step
	// Vectors has the weights as "x", and the method's own vectors. Each runs over all parameters in order.
	Vectors map[string][]float64 `json:"vectors"`
	// Parameters has the name and the shape of each parameter, in that order. States of the first release lack it.
	Parameters []string `json:"parameters,omitempty"`
	// Greedy is the set's. A restored solver keeps it, and the first release's states imply it, unless the set is Exact.
	Greedy bool `json:"greedy,omitempty"`
}

// State returns the solver's state, with the weights as the last Step left them.
func (s *Solver) State() (State, error) {
	if err := s.ready(); err != nil {
		return State{}, err
	}
	state := State{stateVersion, s.method.Name(), s.Fingerprint(), s.player.calls, map[string][]float64{}, s.describe(), s.settings.Constraints.Greedy}
	for _, v := range s.player.kept {
		var err error
		if state.Vectors[v.name], err = s.player.set.Read(v.buffer); err != nil {
			return State{}, err
		}
	}
	return state, nil
}

// Restore is Init followed by a return to a saved state, the model's weights included. With the same settings,
// training then continues bit for bit. After an error, the solver and the model are as they were.
func (s *Solver) Restore(model []gorgonia.ValueGrad, state State) error {
	if s == nil {
		return errNoSolver
	}
	trial := &Solver{method: s.method, settings: s.settings}
	if set := &trial.settings.Constraints; (state.Greedy || state.Parameters == nil) && !set.Exact {
		set.Greedy = true
	}
	if err := trial.Init(model); err != nil {
		return err
	}
	trial = trial.under(state.Constraints)
	if state.Version != stateVersion {
		return fault.Input("the state has version %d, and this release reads version %d", state.Version, stateVersion)
	}
	if state.Parameters != nil {
		if err := signature.Compare(state.Parameters, trial.describe()); err != nil {
			return fault.Input("the state is of another model: %w; restore with the same parameters, in the same order", err)
		}
	}
	if err := accepts(trial, state.Method, state.Constraints, state.Calls, state.Vectors); err != nil {
		return err
	}
	s.become(trial)
	if err := load(s, state.Calls, state.Vectors); err != nil {
		return err
	}
	return s.parameters.scatter()
}

// under returns the solver for a state with a fingerprint: s itself, or a new one if the state is of the first edition.
func (s *Solver) under(fingerprint string) *Solver {
	if n, is := s.parameters.(*network); is && s.followsGraph() && fingerprint != s.Fingerprint() {
		first := &Solver{method: s.method, settings: s.settings}
		if first.settings.Edition = edition.First; first.Init(n.model.Parameters()) == nil && fingerprint == first.Fingerprint() {
			return first
		}
	}
	return s
}

func (s *Solver) become(other *Solver) {
	*s = *other
	s.player.settings = &s.settings
}

// load writes the vectors that the solver has accepted. Buffers that they lack are recovered from the weights.
func load[T float32 | float64](s *Solver, calls int64, vectors map[string][]T) error {
	p := s.player
	for _, v := range p.kept {
		saved, found := vectors[v.name]
		if wide, isWide := v.buffer.(plain.Slice[float64]); isWide {
			plain.Convert(wide, saved)
		} else if found {
			narrow := make([]float32, len(saved))
			plain.Convert(narrow, saved)
			p.device.Write(v.buffer, narrow)
		}
	}
	p.calls, p.averaged = calls, 0
	if len(vectors) < len(p.kept) {
		return layers.Settle(s.parameters.(*network).model)
	}
	return p.device.Sync()
}

// Fingerprint identifies the constraints, so that a state is not restored under others. It is "" before Init.
func (s *Solver) Fingerprint() string {
	if s.ready() != nil {
		return ""
	}
	return s.player.set.Fingerprint()
}

// Snapshot is State for an nn.Model, in float32. It fails rather than return numbers that are not finite.
func (s *Solver) Snapshot() (checkpoints.Snapshot, error) {
	own, err := s.network()
	if err != nil {
		return checkpoints.Snapshot{}, err
	}
	snapshot := checkpoints.Snapshot{
		Method: s.method.Name(), Constraints: s.Fingerprint(), Calls: s.player.calls, Vectors: map[string][]float32{},
	}
	for _, v := range s.player.kept {
		values := make([]float32, v.buffer.Len())
		if err := own.device.Read(values, v.buffer); err != nil {
			return checkpoints.Snapshot{}, Explain(err)
		}
		if !allFinite(values) {
			return checkpoints.Snapshot{}, Explain(fmt.Errorf("vector %q: %w", v.name, ErrNotFinite))
		}
		snapshot.Vectors[v.name] = values
	}
	return snapshot, nil
}

// Accepts returns the error that Resume would, and changes nothing. A game asks all its solvers before any resumes.
func (s *Solver) Accepts(snapshot checkpoints.Snapshot) error {
	if _, err := s.network(); err != nil {
		return err
	}
	return accepts(s.under(snapshot.Constraints), snapshot.Method, snapshot.Constraints, snapshot.Calls, snapshot.Vectors)
}

// Resume returns the solver and its nn.Model to a snapshot. It calls Init only if that has not been done.
func (s *Solver) Resume(model *nn.Model, snapshot checkpoints.Snapshot) error {
	if err := s.attach(model.Parameters()); err != nil { // so the solver's model is an nn.Model
		return err
	}
	next := s.under(snapshot.Constraints)
	if err := next.Accepts(snapshot); err != nil {
		return err
	}
	s.become(next)
	return load(s, snapshot.Calls, snapshot.Vectors)
}

func accepts[T float32 | float64](s *Solver, method, constraints string, calls int64, vectors map[string][]T) error {
	// States of the first edition have no buffers.
	needed := slices.DeleteFunc(slices.Clone(s.player.kept), func(v keptVector) bool {
		_, found := vectors[v.name]
		return !found && strings.HasPrefix(v.name, bufferPrefix)
	})
	switch {
	case method != s.method.Name():
		return fault.Input("the state is of %s, and the solver is %s; restore with the same method", method, s.method.Name())
	case calls < 0:
		return fault.Input("the state is damaged: it counts %d calls", calls)
	case len(vectors) != len(needed):
		return fault.Input("the state has %d vectors, and the solver needs %d; restore with the same method, and the same "+
			"optimizer and Average", len(vectors), len(needed))
	}
	for _, v := range needed {
		if saved := vectors[v.name]; len(saved) != v.buffer.Len() {
			return fault.Input("vector %q of the state has %d numbers, and the model has %d; restore with the same model",
				v.name, len(saved), v.buffer.Len())
		}
		if !allFinite(vectors[v.name]) {
			return fault.Input("the state is damaged: vector %q is not finite", v.name)
		}
	}
	if constraints != s.Fingerprint() {
		return fault.Input("the constraints changed from %q to %q; restore with the same ones, and the same seed",
			constraints, s.Fingerprint())
	}
	return nil
}

func allFinite[T float32 | float64](values []T) bool {
	return !slices.ContainsFunc(values, func(v T) bool { return v-v != 0 })
}

func (s *Solver) describe() []string {
	_, _, _, layout := s.parameters.flat()
	described := make([]string, len(layout))
	for i, t := range layout {
		described[i] = signature.Entry(t.Name, t.Shape)
	}
	return described
}
