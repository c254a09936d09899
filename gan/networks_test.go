package gan

import (
	"bytes"
	"math"
	"reflect"
	"slices"
	"testing"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/internal/format/safetensors"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
)

// labelled has eight images of class 0, none of class 1, and three of class 2.
func labelled(side, channels int) *data.Set {
	set := noiseImages(side, channels)
	set.Classes, set.Labels = []string{"many", "none", "few"}, []int{0, 2, 0, 0, 0, 2, 0, 0, 2, 0, 0}
	return set
}

// perceptrons is a pair on flat 6×6 colour images, with five latents and with dropout.
func perceptrons(classes int) Networks {
	given := func(l nn.Layers, x, labels *nn.Node) *nn.Node {
		if labels == nil {
			return x
		}
		return nn.Concat(1, x, l.Embedding("class", labels, classes, 2))
	}
	return Networks{
		models.NewConditional([]int{5}, classes, func(l nn.Layers, z, labels *nn.Node) *nn.Node {
			return nn.Tanh(l.Linear("out", nn.ReLU(l.BatchNorm("norm", l.Linear("fc", given(l, z, labels), 7))), 108))
		}),
		models.NewConditional([]int{108}, classes, func(l nn.Layers, x, labels *nn.Node) *nn.Node {
			return l.Linear("out", l.Dropout(nn.LeakyReLU(l.Linear("fc", given(l, x, labels), 7), 0.2), 0.3), 1)
		}),
	}
}

func TestEveryKindOfRunResumesAndDeliversExactly(t *testing.T) {
	for name, run := range map[string]struct {
		set    *data.Set
		method string
		change func(c *Config)
	}{
		"side 64":            {noiseImages(64, 3), "pi-acvi", func(c *Config) { c.Width, c.Loss, c.Augment = 1, "hinge", "all" }},
		"conditional resnet": {labelled(28, 1), "lookahead", func(c *Config) { c.Arch, c.Conditional, c.DSteps = "resnet", true, 2 }},
		"conditional DCGAN":  {labelled(28, 1), "eg", func(c *Config) { c.Conditional, c.DSteps, c.Loss = true, 2, "wasserstein" }},
		"clusters":           {noiseImages(28, 1), "pi-acvi", func(c *Config) { c.Clusters = 3 }},
		"own networks":       {labelled(6, 3), "pi-acvi", func(c *Config) { c.Networks, c.DSteps, c.Augment = perceptrons(4), 3, "all" }},
	} {
		t.Run(name, func(t *testing.T) {
			c := tiny(run.method)
			c.Steps = 4
			run.change(&c)
			unbroken, resumed := must(New(c, run.set, onCPU(t, 1)))(t), must(New(c, run.set, onCPU(t, 2)))(t)
			check(t, unbroken.Step())
			check(t, resumed.Restore(stateOf(t, unbroken)))
			check(t, unbroken.Run(t.Context()))
			check(t, resumed.Run(t.Context()))
			state := stateOf(t, unbroken)
			if !reflect.DeepEqual(stateOf(t, resumed), state) {
				t.Error("the resumed run ends elsewhere")
			}
			loaded := must(LoadGenerator(c, state, onCPU(t, 1)))(t)
			if !slices.Equal(must(loaded.Sample(5, 7))(t), sampleOf(t, unbroken, 5)) {
				t.Error("the loaded generator draws other images")
			}
			file := must(safetensors.Parse(name, exportOf(t, unbroken)))(t)
			for _, tensor := range unbroken.players()[discriminator].Network.Tensors() {
				must(safetensors.Read[float32](file, "D."+tensor.Name))(t)
			}
		})
	}
}

// With D(x) = ⟨w, x⟩ + b and a blank generator, the losses follow from the logits.
func TestLossesFollowTheirEquations(t *testing.T) {
	softplus := func(x float64) float64 { return math.Log1p(math.Exp(x)) }
	const real, fake = 2.5, -0.5
	for name, want := range map[string]Losses{
		"logistic":    {softplus(-real) + softplus(fake), softplus(-fake)},
		"hinge":       {0 + (1 + fake), -fake},
		"wasserstein": {fake - real, -fake},
	} {
		c := tiny("eg") // both losses are of one point
		c.Loss, c.RandomRows, c.Optimizer, c.RateD, c.RateG = name, 0, "plain", 1e-12, 1e-12
		c.Networks = Networks{
			models.New([]int{1}, func(l nn.Layers, z *nn.Node) *nn.Node { return l.Linear("fc", z, 1) }),
			models.New([]int{1}, func(l nn.Layers, x *nn.Node) *nn.Node { return l.Linear("fc", x, 1) }),
		}
		trainer := must(New(c, &data.Set{Side: 1, Channels: 1, Pixels: []uint8{255}}, onCPU(t, 1)))(t)
		check(t, trainer.players()[generator].Model.SetWeights([]float32{0, 0}))
		check(t, trainer.players()[discriminator].Model.SetWeights([]float32{real - fake, fake}))
		check(t, trainer.Step())
		if got := trainer.Losses(); math.Abs(got.D-want.D)+math.Abs(got.G-want.G) > 1e-5 {
			t.Errorf("%s: got %+v, want %+v", name, got, want)
		}
	}
}

func TestConditionalGeneratorLearnsItsClasses(t *testing.T) {
	set := labelled(6, 3)
	for i, class := range set.Labels {
		copy(set.Image(i), bytes.Repeat([]byte{uint8(40 + 90*class)}, set.ImageSize()))
	}
	c := must(Preset("default"))(t)
	c.Networks, c.Steps, c.Batch, c.RandomRows, c.RateG, c.RateD, c.Average = perceptrons(3), 600, 16, 0, 0.005, 0.005, 50
	trainer := must(New(c, set, onCPU(t, 1)))(t)
	check(t, trainer.Run(t.Context()))
	g := must(trainer.Generator())(t)
	labels, few := g.Labels(110), 0
	for i, image := range slices.Collect(slices.Chunk(must(g.Sample(110, 1))(t), set.ImageSize())) {
		sum := 0
		for _, pixel := range image {
			sum += int(pixel)
		}
		if few += labels[i] / 2; (sum > 130*len(image)) != (labels[i] == 2) {
			t.Fatalf("image %d, of class %d, has the mean %d", i, labels[i], sum/len(image))
		}
	}
	if few < 29 || few > 31 || !slices.Equal(g.Classes(), []int{0, 2}) {
		t.Errorf("%d of 110 samples are of the class with 3 of 11 images; the classes are %v", few, g.Classes())
	}
}

func TestDrawTakesNoiseAndClasses(t *testing.T) {
	c := tiny("gda")
	c.Networks = perceptrons(3)
	g := must(must(New(c, labelled(6, 3), onCPU(t, 1)))(t).Generator())(t)
	const n = deliveryBatch + 3
	noise := make([]float32, 2*deliveryBatch*5)
	for k := range 2 {
		check(t, g.run(g.seeded(7), k))
		check(t, g.delivered.Program.Read(noise[k*len(noise)/2:][:len(noise)/2], g.delivered.Input))
	}
	usual := must(g.Sample(n, 7))(t)
	if !slices.Equal(must(g.Draw(Request{Noise: noise[:n*5], Labels: g.Labels(n)}))(t), usual) {
		t.Error("a seed's own noise and labels draw other images")
	}
	chosen := must(g.Draw(Request{Count: n, Seed: 7, Labels: []int{2}}))(t)
	for i, label := range g.Labels(n) {
		if slices.Equal(chosen[i*108:][:108], usual[i*108:][:108]) != (label == 2) {
			t.Fatalf("image %d, of class %d, does not follow its label", i, label)
		}
	}
	for want, r := range map[string]Request{
		"no image of class 1":  {Count: 1, Labels: []int{1}},
		"no image of class -1": {Count: 1, Labels: []int{-1}},
		"reads 5 for each":     {Noise: noise[:7]},
		"samples is 0":         {Noise: noise[:0]},
		"row 0 of the noise":   {Noise: []float32{0, 0, float32(math.NaN()), 0, 0}},
	} {
		_, err := g.Draw(r)
		wantInputError(t, err, want)
	}
}

func TestNetworksThatDoNotFitAreRefused(t *testing.T) {
	same := func(shape ...int) *models.Network {
		return models.New(shape, func(l nn.Layers, x *nn.Node) *nn.Node { return l.BatchNorm("norm", x) })
	}
	for want, run := range map[string]struct {
		set    *data.Set
		change func(c *Config)
	}{
		"needs images with labels":   {noiseImages(28, 1), func(c *Config) { c.Conditional = true }},
		"the run needs [1 64 64]":    {noiseImages(28, 1), func(c *Config) { c.Side = 64 }},
		"the run needs [3 6 6]":      {noiseImages(28, 1), func(c *Config) { c.Networks = perceptrons(0) }},
		"leave the side to them":     {noiseImages(6, 3), func(c *Config) { c.Networks, c.Side = perceptrons(0), 32 }},
		"knows 2 classes":            {labelled(6, 3), func(c *Config) { c.Networks = perceptrons(2) }},
		"discriminator has no input": {labelled(6, 3), func(c *Config) { c.Networks = Networks{perceptrons(3).Generator, same(108)} }},
		"give a pair that fits":      {labelled(6, 3), func(c *Config) { c.Networks = Networks{same(36), same(108)} }},
		"have the shape [1 4 9]":     {labelled(6, 1), func(c *Config) { c.Networks.Generator = same(1, 4, 9) }},
		"built-in networks need":     {labelled(6, 3), func(c *Config) { c.Networks.Generator = same(108) }},
		"there is no network":        {labelled(6, 3), func(c *Config) { c.Networks.Generator = new(models.Network) }},
		"batch of at most 128":       {noiseImages(128, 1), func(c *Config) { c.Width, c.Batch = 64, 129 }},
		"use a smaller width":        {noiseImages(128, 1), func(c *Config) { c.Width = 256 }},
	} {
		c := tiny("gda")
		run.change(&c)
		_, err := New(c, run.set, nil)
		wantInputError(t, err, want)
	}
}

func TestConfigOfTheFirstReleaseTrainsAsBefore(t *testing.T) {
	c := tiny("gda")
	c.Steps = 1
	want := stateOf(t, trained(t, c))
	c.Arch, c.Loss, c.DSteps, c.Augment = "", "", 0, ""
	if !reflect.DeepEqual(stateOf(t, trained(t, c)), want) {
		t.Error("settings that are left out change the run")
	}
}
