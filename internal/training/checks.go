package training

import (
	"fmt"
	"slices"

	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
)

// BatchNotes warns of batch norm on a batch of one example.
func BatchNotes(name string, net *models.Network, batch int) []string {
	if batch > 1 || len(net.Norms()) == 0 {
		return nil
	}
	return []string{fmt.Sprintf("the %s has batch norm (%q), and a batch of 1 is normalised by its own statistics alone, "+
		"so training learns little that the delivered network can use; raise the batch", name, net.Norms()[0].Name)}
}

// CheckOutputs runs a delivered network on the inputs that it has. Finite weights can still give NaN.
func CheckOutputs(p *nn.Program, output *nn.Node) error {
	values := make([]float32, output.Shape().TotalSize())
	p.Run(0)
	defer p.Rest()
	if err := p.Read(values, output); err != nil || !slices.ContainsFunc(values, func(v float32) bool { return v-v != 0 }) {
		return err
	}
	return fmt.Errorf("%w: the delivered network's outputs are not finite, though its weights are; "+
		"look in it for a division by weights that the constraints have made zero, or lower the rate", ErrDiverged)
}
