package nn

import (
	"cmp"

	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/graph"
)

// Fitter makes a model's batch-norm statistics fit its present weights. Running statistics describe the weights of the
// last steps, which may be far from those that a solver delivers: an average, or a projection on a sparse set.
type Fitter struct {
	model   *Model
	program *Program
	uses    []measurement
	batches int
}

// Fitter compiles the fitting of the batch norms behind an output, which is built in the mode Fitting, to so many batches.
func (m *Model) Fitter(d device.Device, output *Node, batches int) (*Fitter, error) {
	if err := cmp.Or(m.check(), Err(output)); err != nil {
		return nil, err
	}
	if batches < 1 {
		return nil, fault.Input("statistics are fitted to 1 batch or more, not %d", batches)
	}
	f := &Fitter{model: m, batches: batches, uses: m.measurementsIn(graph.Ancestors(resolve(output)))}
	if len(f.uses) == 0 && graph.RecordOf(m).Norms != nil {
		return nil, fault.Input("the output uses no batch's statistics; build it with this model's layers in the mode nn.Fitting")
	}
	parts := map[int]int{} // a layer may be used more than once
	for _, use := range f.uses {
		parts[use.offset] += use.stats.Shape()[0]
	}
	var work []*Node
	for _, use := range f.uses {
		weight := 1 / float64(batches*parts[use.offset])
		work = append(work, m.blend(use, 1, weight, weight)...)
	}
	var err error
	if f.program, err = Compile(d, graph.All(output.Graph(), work...)); err != nil {
		return nil, err
	}
	return f, nil
}

// Fit sets each mean and variance to its average over the batches; the variances are of the biased kind. load sets the
// inputs of p to the k-th batch. For a model without batch norm, Fit does nothing.
func (f *Fitter) Fit(load func(p *Program, k int) error) error {
	if f == nil || f.program == nil || load == nil {
		return fault.Input("Fit needs a fitter from Model.Fitter, and a function that loads a batch")
	}
	if len(f.uses) == 0 {
		return nil
	}
	for _, use := range f.uses {
		f.model.device.Fill(f.model.statistics.buffer.Slice(use.offset, use.offset+2*use.stats.Shape()[2]), 0)
	}
	defer f.program.Rest()
	for k := range f.batches {
		if err := load(f.program, k); err != nil {
			return err
		}
		f.program.Run(k)
	}
	return f.model.device.Sync()
}
