package gan

import (
	"reflect"
	"slices"
	"testing"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/eval"
	"github.com/acvi-project/acvi/internal/engine/plain"
	"github.com/acvi-project/acvi/internal/rng"
	"github.com/acvi-project/acvi/nn"
)

func valuesOf(t testing.TB, p *nn.Program, n *nn.Node) []float32 { return must(p.Get(n))(t).Float32s() }

func TestSamplesDoNotDependOnTheirBatchMates(t *testing.T) {
	trainer := trained(t, tiny("pi-acvi"))
	all := sampleOf(t, trainer, 230)
	for _, n := range []int{1, 100, 101} {
		if !slices.Equal(sampleOf(t, trainer, n), all[:n*784]) {
			t.Errorf("%d samples are not the first of 230", n)
		}
	}
	if slices.Equal(all[:784], all[100*784:][:784]) {
		t.Error("the second batch repeats the first")
	}
	g := must(trainer.Generator())(t)
	check(t, g.run(g.seeded(7), 0))
	first, noise := valuesOf(t, g.delivered.Program, g.images())[:784], valuesOf(t, g.delivered.Program, g.delivered.Input)
	clear(noise[128:])
	check(t, g.delivered.Program.Set(g.delivered.Input, noise))
	g.delivered.Program.Run(0)
	if !slices.Equal(valuesOf(t, g.delivered.Program, g.images())[:784], first) {
		t.Error("the first image changed with the others' noise")
	}
	for _, n := range []int{0, MaxSamples + 1} {
		_, err := g.Sample(n, 0)
		wantInputError(t, err, "number of samples")
	}
}

// Fitted to one batch, the statistics must make inference on that batch equal to a pass in training mode.
func TestStatisticsFitTheDeliveredWeights(t *testing.T) {
	c := tiny("pi-acvi")
	trainer := trained(t, c)
	g := must(trainer.Generator())(t)
	check(t, g.run(g.counts.inputs(rng.New(c.Seed, "fit noise")), 0))

	model, noise := nn.NewModel(0), g.delivered.Network.NewInput(gorgonia.NewGraph(), "noise", deliveryBatch)
	images := g.delivered.Network.Forward(model.Layers(nn.Training), noise)
	reference := must(nn.Compile(trainer.engine(), images))(t)
	check(t, model.SetWeights(must(g.delivered.Model.Weights())(t)))
	check(t, reference.Set(noise, valuesOf(t, g.delivered.Program, g.delivered.Input)))
	reference.Run(0)
	if miss := relativeError(valuesOf(t, g.delivered.Program, g.images()), valuesOf(t, reference, images)); !(miss < 1e-5) {
		t.Errorf("the images differ by %g", miss)
	}

	c.FitSamples = 3 * deliveryBatch
	one, three := must(g.delivered.Model.Get("4.running_var"))(t), must(must(trained(t, c).Generator())(t).delivered.Model.Get("4.running_var"))(t)
	if miss := relativeError(three, one); !(0 < miss && miss < 0.2) {
		t.Errorf("the statistics of three batches differ from those of one by %g", miss)
	}
}

func TestLoadGeneratorMatchesTheTrainer(t *testing.T) {
	for _, average := range []int{0, 3} {
		c := tiny("pi-acvi")
		c.Average = average
		trainer := trained(t, c)
		state := stateOf(t, trainer)
		name := map[int]string{0: "G.x", 3: "G.average"}[average]
		state.Tensors = map[string][]float32{name: state.Tensors[name]}
		g := must(LoadGenerator(c, state, nil))(t)
		if !slices.Equal(must(g.Sample(5, 7))(t), sampleOf(t, trainer, 5)) {
			t.Errorf("average %d: the samples differ", average)
		}
		check(t, g.Close())
		c.Seed++
		_, err := LoadGenerator(c, state, nil)
		wantInputError(t, err, "constraints changed")
	}
}

func TestEmbedEqualsEmbeddingTheSamples(t *testing.T) {
	trainer := trained(t, tiny("gda"))
	for where, device := range map[string]device.Device{"the same": trainer.engine(), "another": onCPU(t, 1), "the reference": new(plain.Backend[float64])} {
		classifier := must(must(eval.MNISTClassifier())(t).On(device))(t)
		got := must(must(trainer.Generator())(t).Embed(classifier, 210, 7))(t)
		if !reflect.DeepEqual(got, must(classifier.Embed(sampleOf(t, trainer, 210)))(t)) {
			t.Errorf("on %s device, the embeddings differ", where)
		}
	}
}
