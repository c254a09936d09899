package layers

import (
	"github.com/acvi-project/acvi/internal/graph"
	"github.com/acvi-project/acvi/nn"
)

// settlingSteps of the power method bring the estimate of a spectral norm within a few thousandths.
const settlingSteps = 300

// Settle recovers the buffers that follow from a model's weights alone, as the vectors of spectral normalisation do,
// by repeating their updates. It is for checkpoints that lack them.
func Settle(model *nn.Model) error {
	record := graph.RecordOf(model)
	f := newFinder(model)
	var work []*nn.Node
	for _, u := range record.Updates {
		o, isFirstGraph := f.originOf(u.Value), u.Value.Graph() == record.Updates[0].Value.Graph()
		if isFirstGraph && o.varies == never && o.largest != nil {
			work = append(work, graph.Blend(record.Statistics, u.Offset, 0, 1, graph.Value(u.Value)))
		}
	}
	if len(work) == 0 {
		return nil
	}
	p, err := nn.Compile(model.Device(), graph.All(work[0].Graph(), work...))
	if err != nil {
		return err
	}
	for step := range settlingSteps {
		p.Run(step)
	}
	return model.Device().Sync()
}
