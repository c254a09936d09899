package data

import (
	"slices"
	"testing"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/nn"
)

// Both sources hold the numbers 0 to 6, each under its own label, and must feed them alike.
func TestSourcesFeedEachExampleOnceInAPass(t *testing.T) {
	numbers := []float32{0, 1, 2, 3, 4, 5, 6}
	set := &Set{Side: 1, Channels: 1, Pixels: []uint8{0, 1, 2, 3, 4, 5, 6}, Labels: []int{0, 1, 2, 3, 4, 5, 6}}
	cpu, g := device.CPU(1), gorgonia.NewGraph()
	defer func() { _ = cpu.Close() }()
	inputs := map[string]*nn.Node{"images": nn.Input(g, "images", 4, 1), "labels": nn.Input(g, "labels", 4)}
	both := nn.Concat(0, nn.Reshape(inputs["images"], 4), inputs["labels"])
	p, err := nn.Compile(cpu, both)
	if err != nil {
		t.Fatal(err)
	}
	for _, order := range []nn.Stream{InOrder, nn.NewStream(1, "order")} {
		var passes [][]float32
		for _, source := range []Source{&Images{Set: set, White: 255, Flat: true}, Arrays{"images": {[]int{1}, numbers}, "labels": {nil, numbers}}} {
			var images, labels []float32
			for k, batch := 0, make([]float32, 8); k < 2; k++ {
				err := source.Feed(p, inputs, order, k)
				if p.Run(0); err != nil || p.Read(batch, both) != nil {
					t.Fatal(err)
				}
				images, labels = append(images, batch[:4]...), append(labels, batch[4:]...)
			}
			images, labels = images[:7], labels[:7]
			if !slices.Equal(images, labels) || !slices.Equal(slices.Sorted(slices.Values(images)), numbers) || slices.IsSorted(images) != (order == InOrder) {
				t.Errorf("%T gives %v with the labels %v", source, images, labels)
			}
			passes = append(passes, images)
		}
		if !slices.Equal(passes[0], passes[1]) {
			t.Errorf("the orders differ: %v", passes)
		}
	}
}
