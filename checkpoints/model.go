package checkpoints

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/acvi-project/acvi/internal/atomicfile"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/safetensors"
	"github.com/acvi-project/acvi/internal/outfile"
	"github.com/acvi-project/acvi/internal/signature"
	"github.com/acvi-project/acvi/nn"
)

// Snapshot is all that a solver's later steps depend on, apart from its settings.
type Snapshot struct {
	Method      string
	Constraints string // a fingerprint
	Calls       int64  // to Step
	// Vectors has the weights as "x", and the method's own vectors, each in the layout of the model's flat vector.
	Vectors map[string][]float32
}

// Solver is what Save and Restore need of an *optim.Solver.
type Solver interface {
	Snapshot() (Snapshot, error)
	Resume(model *nn.Model, snapshot Snapshot) error
}

// modelInfo is the Info of a checkpoint that Save wrote.
type modelInfo struct {
	Parameters  []string `json:"parameters"`
	Statistics  []string `json:"statistics"`
	Method      string   `json:"method"`
	Constraints string   `json:"constraints"`
}

// statisticPrefix keeps the names of running statistics apart from those of a solver's vectors.
const statisticPrefix = "statistics/"

// Save writes a model with the solver that trains it. The file appears whole or not at all. It replaces an earlier
// checkpoint, but no file of another kind.
func Save(path string, model *nn.Model, solver Solver) error {
	if solver == nil {
		return fault.Input("there is no solver to save; Export writes a model alone")
	}
	if err := outfile.Check(path, outfile.Checkpoint); err != nil {
		return err
	}
	snapshot, err := solver.Snapshot()
	if err != nil {
		return err
	}
	if weights, err := model.Weights(); err != nil {
		return err
	} else if !slices.Equal(weights, snapshot.Vectors["x"]) {
		return fault.Input("the solver trains another model; save each model with its own solver")
	}
	tensors := maps.Clone(snapshot.Vectors)
	for _, t := range model.Statistics() {
		if tensors[statisticPrefix+t.Name], err = model.Get(t.Name); err != nil {
			return err
		}
	}
	info, err := json.Marshal(modelInfo{signature.Of(model.Tensors()), signature.Of(model.Statistics()), snapshot.Method, snapshot.Constraints})
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return atomicfile.Explain(path, err)
	}
	return Write(path, Checkpoint{Step: int(snapshot.Calls), Info: string(info), Tensors: tensors})
}

// Restore returns a compiled model and its solver to what Save wrote, and gives the number of calls to Step up to then.
// With the same settings, training continues bit for bit. If the names or the shapes of the parameters, the method or
// the constraints differ, nothing changes. Without a file, the error wraps fs.ErrNotExist.
func Restore(path string, model *nn.Model, solver Solver) (steps int, err error) {
	if solver == nil {
		return 0, fault.Input("there is no solver to restore; pass one with the method and the settings that were saved")
	}
	c, err := Read(path)
	if err != nil {
		return 0, err
	}
	var info modelInfo
	if json.Unmarshal([]byte(c.Info), &info) != nil || info.Parameters == nil {
		return 0, fault.Input("%q was not written by checkpoints.Save; a run's own checkpoints open with `train resume`", path)
	}
	saved, own := slices.Concat(info.Parameters, info.Statistics), signature.Of(slices.Concat(model.Tensors(), model.Statistics()))
	if err := signature.Compare(saved, own); err != nil {
		return 0, fault.Input("%q is of another network: %w", path, err)
	}
	statistics := map[string][]float32{}
	for _, t := range model.Statistics() {
		if statistics[t.Name] = c.Tensors[statisticPrefix+t.Name]; len(statistics[t.Name]) != t.Len {
			return 0, fault.Input("%w %q: it lacks %s", ErrDamaged, path, t.Name)
		}
		delete(c.Tensors, statisticPrefix+t.Name)
	}
	if err := solver.Resume(model, Snapshot{info.Method, info.Constraints, int64(c.Step), c.Tensors}); err != nil {
		return 0, fmt.Errorf("%q: %w", path, err)
	}
	for name, values := range statistics {
		if err := model.Set(name, values); err != nil {
			return 0, err
		}
	}
	return c.Step, nil
}

// Export writes a model's parameters and statistics as safetensors, under PyTorch's names and in its layouts, for
// load_state_dict. Export the model that a solver has delivered to: only its weights meet the constraints.
func Export(path string, model *nn.Model) error {
	if err := outfile.Check(path, outfile.Weights); err != nil {
		return err
	}
	var tensors []safetensors.Tensor
	for _, t := range slices.Concat(model.Tensors(), model.Statistics()) {
		values, err := model.Get(t.Name)
		if err != nil {
			return err
		}
		tensors = append(tensors, safetensors.Of(t.Name, t.Shape, values))
	}
	if len(tensors) == 0 {
		return fault.Input("the model has no parameters to export; build its network first")
	}
	metadata := map[string]string{"format": "pt", "acvi_export": "1"}
	return outfile.Write(path, func(w io.Writer) error { return safetensors.Write(w, tensors, metadata) })
}
