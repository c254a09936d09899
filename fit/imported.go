package fit

import (
	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/layout"
	"github.com/acvi-project/acvi/internal/setting"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
)

func (c Config) checkModel() error {
	if setting.NamesModel(c.Model) {
		return nil
	}
	return setting.OneOf("model", c.Model, append(Models(), "FILE.onnx")...)
}

// openModel imports a classifier for images of a side and so many channels, or of 0 where they are not yet known.
func (c Config) openModel(side, channels int) (layout.Reader, error) {
	file, err := layout.OpenReader(c.Model, models.ONNXOptions{Edition: c.Edition}, side, channels)
	switch {
	case err != nil:
		return file, err
	case !file.IsSquare():
		return file, fault.Input("%q reads examples of shape %v; they must be %s", c.Model, file.Shape, layout.SquareLayouts)
	case file.Imported == nil:
		return file, nil
	case file.Network.Classes() > 0:
		return file, fault.Input("%q has two inputs, and a classifier reads only images", c.Model)
	}
	return file, file.Trainable()
}

// network builds or imports the classifier of a set. Whatever the file's layout, it takes images of shape (channels, side, side).
func (c Config) network(set *data.Set) (net *models.Network, notes []string, err error) {
	if build := builtIn[c.Model]; build != nil {
		return build(set.Side, set.Channels, len(set.Classes)), nil, nil
	}
	file, err := c.openModel(set.Side, set.Channels)
	if err != nil {
		return nil, nil, err
	}
	for _, note := range file.Notes {
		notes = append(notes, "the model: "+note)
	}
	logits := file.Logits()
	isBinary := file.HasOneLogit() && len(set.Classes) == 2
	net = models.New(file.Axes(), func(l nn.Layers, x *nn.Node) *nn.Node {
		z := nn.Flatten(logits.Forward(l, file.Feed(x, 0)))
		if isBinary {
			return layout.TwoLogits(z)
		}
		return z
	})
	return net, notes, net.Err()
}

// ImageShape returns the side and the channels that the images must have, for data.Options. Either is 0 where the
// images decide, as both do for a built-in model.
func (c Config) ImageShape() (side, channels int, err error) {
	if !setting.NamesModel(c.Model) {
		return 0, 0, nil
	}
	file, err := c.openModel(0, 0)
	if err != nil {
		return 0, 0, err
	}
	return file.Height, file.Channels, nil
}
