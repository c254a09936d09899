// Package signature lists a model's tensors by name and shape, so that saved numbers never go to another model's places.
package signature

import (
	"fmt"

	"github.com/acvi-project/acvi/nn"
)

// Entry describes one tensor, as in "fc.weight[10 784]". Saved states hold these texts.
func Entry(name string, shape []int) string { return fmt.Sprint(name, shape) }

// Of describes tensors in order.
func Of(tensors []nn.Tensor) []string {
	entries := make([]string, len(tensors))
	for i, t := range tensors {
		entries[i] = Entry(t.Name, t.Shape)
	}
	return entries
}

// Compare names the first place where a model's entries differ from those that are expected.
func Compare(expected, model []string) error {
	for i := range max(len(expected), len(model)) {
		at := func(entries []string) string {
			if i < len(entries) {
				return entries[i]
			}
			return "nothing"
		}
		if at(expected) != at(model) {
			return fmt.Errorf("in place %d the model has %s, where %s is expected", i+1, at(model), at(expected))
		}
	}
	return nil
}
