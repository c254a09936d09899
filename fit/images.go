package fit

import (
	"slices"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/setting"
	"github.com/acvi-project/acvi/models"
)

const maxClasses = 10_000

func checkLabelled(set *data.Set) error {
	switch {
	case set.Len() == 0:
		return fault.Input("there are no images")
	case len(set.Labels) != set.Len():
		return fault.Input("%q has %d labels for %d images, and a classifier needs one for each; put each class in a folder of its own, "+
			"or see docs/data.md for files of labels", set.Name, len(set.Labels), set.Len())
	case len(set.Classes) < 2 || len(set.Classes) > maxClasses:
		return fault.Input("%q has %d classes; a classifier needs 2 to %d", set.Name, len(set.Classes), maxClasses)
	case slices.Min(set.Labels) < 0 || slices.Max(set.Labels) >= len(set.Classes):
		return fault.Input("%q has %d classes, so its labels must lie in 0 to %d", set.Name, len(set.Classes), len(set.Classes)-1)
	}
	return nil
}

func checkFits(net *models.Network, set *data.Set) error {
	if err := net.Err(); err != nil {
		return err
	}
	// A flat input gets the pixels in their stored order, channels last, which is PyTorch's only for grey images.
	image := []int{set.Channels, set.Side, set.Side}
	if input := net.InputShape(); !slices.Equal(input, image) && (set.Channels > 1 || !slices.Equal(input, []int{set.ImageSize()})) {
		return fault.Input("the network takes inputs of shape %v, and the images of %q have the shape %v", input, set.Name, image)
	}
	if net.OutputLen() != len(set.Classes) {
		return fault.Input("the network gives %d logits, and %q has %d classes; give it a logit for each class, or name the class of each logit "+
			"with --classes (in Go, Set.WithClasses)", net.OutputLen(), set.Name, len(set.Classes))
	}
	return nil
}

// NetworkClasses returns the number of classes that an imported model tells apart in images of the set's shape. It is
// 0 for a built-in model, which adapts to the images.
func (c Config) NetworkClasses(set *data.Set) (int, error) {
	if !setting.NamesModel(c.Model) || set == nil {
		return 0, nil
	}
	net, _, err := c.network(set)
	if err != nil {
		return 0, err
	}
	return max(net.OutputLen(), 2), nil // one logit is for two classes
}
