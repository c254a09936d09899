package gan

import (
	"fmt"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/layout"
	"github.com/acvi-project/acvi/models"
)

// role tells the two networks apart in messages.
type role string

const generatorRole, discriminatorRole role = "generator", "discriminator"

// chosen is a run's networks, with what a user should know about them.
type chosen struct {
	Networks
	// drawn and read are the images of the user's generator and discriminator, with 0 for what they leave open.
	drawn, read imageShape
	input       *layout.Layout // of a discriminator from a file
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
			return own, fmt.Errorf("the %s's model: %w", r, err)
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
	file, err := layout.OpenReader(path, models.ONNXOptions{Edition: edition, WithoutMean: true}, shape.side, shape.channels)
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
		own.notes = append(own.notes, fmt.Sprintf("the %s's model: %s", r, note))
	}
	return file.Trainable()
}
