package nn_test

import (
	"testing"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/nn"
)

func TestLabelsAreCheckedWhereverTheyAreMoved(t *testing.T) {
	// Each picks two labels from an input of shape (2, 3). The other elements may hold anything.
	for name, c := range map[string]struct {
		pick   func(table *nn.Node) *nn.Node
		labels [2]int
	}{
		"column":     {func(x *nn.Node) *nn.Node { return nn.Slice(x, 1, 2, 3) }, [2]int{2, 5}},
		"neighbours": {func(x *nn.Node) *nn.Node { return nn.Slice(nn.Reshape(x, 6), 0, 3, 5) }, [2]int{3, 4}},
		"transposed": {func(x *nn.Node) *nn.Node { return nn.Slice(nn.Transpose(x, 1, 0), 0, 1, 2) }, [2]int{1, 4}},
		"joined": {func(x *nn.Node) *nn.Node {
			return nn.Slice(nn.Concat(1, nn.Scale(x, 1), nn.Detach(x)), 1, 3, 4)
		}, [2]int{0, 3}},
	} {
		for _, embeds := range []bool{false, true} {
			g, model := gorgonia.NewGraph(), nn.NewModel(1)
			table, l := nn.Input(g, "table", 2, 3), model.Layers(nn.Training)
			var loss *nn.Node
			if embeds {
				loss = nn.Sum(l.Embedding("e", c.pick(table), 3, 2))
			} else {
				loss = nn.CrossEntropy(l.Linear("fc", nn.Input(g, "x", 2, 4), 3), c.pick(table))
			}
			p := must(nn.Compile(onCPU(t), model.Gradient(loss)))(t)
			for element := range 6 {
				values := make([]float32, 6)
				values[element] = 3
				if err := p.Set(table, values); (err != nil) != (element == c.labels[0] || element == c.labels[1]) {
					t.Errorf("%s: a 3 as element %d gives %v", name, element, err)
				}
			}
		}
	}
}

func TestLabelsComeNeitherFromNoiseNorOutOfRangeConstants(t *testing.T) {
	g := gorgonia.NewGraph()
	logits, labels := nn.Input(g, "logits", 2, 3), nn.Input(g, "labels", 2, 1)
	_, err := nn.Compile(onCPU(t), nn.CrossEntropy(logits, nn.Constant(g, []float32{2, -1}, 2)))
	wantError(t, err, "element 1", "from 0 to 2")

	p := must(nn.Compile(onCPU(t), nn.CrossEntropy(logits, labels)))(t)
	images := &nn.Images{Pixels: make([]uint8, 6), Labels: []int{0, 2}}
	wantError(t, p.SetNormal(labels, 0, 0), "holds labels")
	_, err = p.SetImages(labels, images, 0)
	wantError(t, err, "holds labels")
	if allocations := testing.AllocsPerRun(10, func() { check(t, p.SetBatch(logits, labels, images, 0, 0)) }); allocations > 0 {
		t.Errorf("a batch takes %v allocations", allocations)
	}
}
