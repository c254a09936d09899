package gan

import (
	"fmt"
	"slices"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/training"
	"github.com/acvi-project/acvi/models"
)

// chosen is a run's networks, with what a user should know about them.
type chosen struct {
	Networks
	// drawn and read are the images of the user's generator and discriminator, with 0 for what they leave open.
	drawn, read imageShape
	input       *training.Layout // of a discriminator from a file
	notes       []string
}

// ownNetworks returns the networks that are not built in: those given in Go, and those of ONNX files. A discriminator
// whose input has open axes takes them from the shape, and is left out while that is 0.
func (c Config) ownNetworks(shape imageShape) (chosen, error) {
	own := chosen{Networks: c.Networks}
	files := map[role]string{generatorRole: c.GeneratorModel, discriminatorRole: c.DiscriminatorModel}
	for r, net := range own.each {
		var err error
		switch {
		case *net != nil && files[r] != "":
			err = fault.Input("it is given both in Networks and as the file %q; leave out one", files[r])
		case *net != nil:
			err = (*net).Err()
		case files[r] != "" && r == generatorRole:
			err = own.readGenerator(files[r], c.Edition)
		case files[r] != "":
			err = own.readDiscriminator(files[r], c.Edition, shape)
		}
		if err != nil {
			return own, r.blame("model", err)
		}
	}
	return own, own.adapt()
}

func (own *chosen) readGenerator(path string, edition int) error {
	file, err := models.ONNXOptions{Edition: edition}.Read(path)
	if err != nil {
		return err
	}
	if file.Bytes {
		return fault.Input("%q reads bytes, and a generator's noise is floats", path)
	}
	if own.Generator = file.Network; file.Ending == "Sigmoid" {
		file.Notes = append(file.Notes, "it ends in a sigmoid, but pixels are in [−1, 1], so it can draw nothing darker than mid-grey; end it in tanh")
	}
	return own.accept(generatorRole, path, file)
}

func (own *chosen) readDiscriminator(path string, edition int, shape imageShape) error {
	file, err := training.OpenReader(path, models.ONNXOptions{Edition: edition, WithoutMean: true}, shape.side, shape.channels)
	if own.input = &file.Layout; err != nil || file.Imported == nil {
		return err
	}
	own.Discriminator = file.Logits()
	return own.accept(discriminatorRole, path, file.Imported)
}

func (own *chosen) accept(r role, path string, file *models.Imported) error {
	if file.Ending != "" && file.Ending != "Sigmoid" {
		return fault.Input("%q ends in %s; a generator must give pixels in [−1, 1], and a discriminator a logit or its sigmoid", path, file.Ending)
	}
	for _, note := range file.Notes {
		own.notes = append(own.notes, fmt.Sprintf("the %s's model: %s", r.name, note))
	}
	return file.Trainable()
}

// Notes lists what a user should know before this run, such as that its loss needs a constraint which it lacks.
func (t *Trainer) Notes() []string {
	if t == nil {
		return nil
	}
	notes, set := slices.Clone(t.notes), t.config.Discriminator
	switch {
	case t.config.Loss != "wasserstein":
	case len(set.Spectral)+len(set.Boxes)+len(set.L1)+len(set.L2) == 0:
		notes = append(notes, "the Wasserstein loss grows without limit unless the discriminator's weights are bounded; "+
			"add --discriminator '{spectral: [{radius: 1}]}', or a box")
	case len(t.disc.net.Norms()) > 0:
		notes = append(notes, "the discriminator's batch norm undoes bounds on its weights, so the Wasserstein loss is no distance; "+
			"--arch resnet has none")
	}
	return notes
}
