package fit_test

import (
	"bytes"
	"io"
	"math"
	"reflect"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/fit"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
	"github.com/acvi-project/acvi/projection"
)

var (
	perceptron = models.New([]int{1, side, side}, func(l nn.Layers, x *nn.Node) *nn.Node {
		return l.Linear("out", nn.ReLU(l.Linear("fc", nn.Flatten(x), 12)), classes)
	})
	convnet = models.New([]int{1, side, side}, func(l nn.Layers, x *nn.Node) *nn.Node {
		return l.Linear("out", nn.Flatten(nn.ReLU(l.BatchNorm("norm", l.Conv("conv", x, 3, nn.Square(3, 1, 1))))), classes)
	})
	unitNorms = projection.Set{Spectral: []projection.Spectral{{Radius: 1}}}
)

// long is a run that is long enough to learn the stripes.
func long(method string, set projection.Set) fit.Config {
	c := short(method, set)
	c.Steps, c.Batch = 200, 8
	return c.Resolved()
}

func TestEveryMethodLearnsWithinItsSet(t *testing.T) {
	wide := projection.Set{Boxes: []projection.Box{{Lower: new(-0.5), Upper: new(0.5)}}}
	for _, c := range []fit.Config{
		long("pi-acvi", sparse), long("prune", sparse), long("pi-acvi", unitNorms), long("spectral-norm", unitNorms), long("gda", unitNorms),
		long("eg", wide), long("i-acvi", wide), long("ogda", wide), long("lookahead", wide),
	} {
		trainer := finish(t, start(t, perceptron, c, stripes(60)))
		accuracy := must(must(trainer.Classifier())(t).Margins(stripes(150)))(t).Accuracy()
		if violation := must(trainer.DeliveredViolation())(t); accuracy < 0.9 || violation > 1e-6 {
			t.Errorf("%s: accuracy %g, violation %g", c.Method, accuracy, violation)
		}
	}
}

// The attack is gradient ascent on the loss within each image's own certified radius, with pixels free to leave [0, 1].
// Within three times that radius it must succeed, or it would prove nothing.
func TestNoAttackBeatsTheCertificate(t *testing.T) {
	on := oneCore(t)
	for name, net := range map[string]*models.Network{"perceptron": perceptron, "convnet": convnet} {
		trainer, set := finish(t, must(fit.NewFor(net, long("pi-acvi", unitNorms), stripes(60), on))(t)), stripes(90)
		classifier := must(trainer.Classifier())(t)
		margins, bound := must(classifier.Margins(set))(t), must(classifier.Lipschitz())(t)
		if flipped := attack(t, on, classifier, set, margins, bound); flipped > 0 || margins.Certified(bound, 1e-3) < 0.9 {
			t.Errorf("%s: %d images were flipped within their certificates; %g are certified", name, flipped, margins.Certified(bound, 1e-3))
		}
		if net == perceptron && (bound > 1+1e-6 || attack(t, on, classifier, set, margins, bound/3) < set.Len()/2) {
			t.Errorf("the attack is too weak, or the bound, %g, is too loose", bound)
		}
	}
}

// attack counts the correct images that it gets misread within the radii that a Lipschitz bound certifies.
func attack(t *testing.T, on device.Device, c *fit.Classifier, set *data.Set, margins fit.Margins, bound float64) int {
	t.Helper()
	n, size, g := set.Len(), set.ImageSize(), gorgonia.NewGraph()
	change := nn.NewModel(0) // holds the attacked images as a parameter, so that they get a gradient
	images, labels := change.Layers(nn.Training).Parameter(g, "images", n*size), nn.Input(g, "labels", n)
	model, net := c.Model()
	logits := net.Forward(model.Layers(nn.Inference), nn.Reshape(images, n, 1, side, side))
	program := must(nn.Compile(on, change.Gradient(nn.CrossEntropy(logits, labels)), logits))(t)
	now, scores, targets, flipped := make([]float32, n*size), make([]float32, n*classes), make([]float32, n), map[int]bool{}
	for i, label := range set.Labels {
		targets[i] = float32(label)
	}
	must(0, program.Set(labels, targets))(t)
	delta := make([]float64, n*size)
	for round := range 30 {
		for i := range now {
			now[i] = float32(float64(set.Pixels[i])/255 + delta[i])
		}
		must(0, change.SetWeights(now))(t)
		program.Run(round)
		must(0, program.Read(scores, logits))(t)
		gradient := must(change.GetGradient("images"))(t)
		for i, label := range set.Labels {
			row, radius := scores[i*classes:][:classes], 0.999*max(margins[i], 0)/math.Sqrt2/bound
			if margins[i] > 0 && slices.Max(row) > row[label] {
				flipped[i] = true
			}
			d, ascent := delta[i*size:][:size], make([]float64, size)
			for j := range ascent {
				ascent[j] = float64(gradient[i*size+j])
			}
			floats.AddScaled(d, radius/4/(floats.Norm(ascent, 2)+1e-30), ascent)
			floats.Scale(min(1, radius/(floats.Norm(d, 2)+1e-30)), d)
		}
	}
	return len(flipped)
}

func TestCertifiedNeedsRootTwoTimesTheBound(t *testing.T) {
	m := fit.Margins{-1, 0, 1.41, 1.42, math.NaN()}
	if m.Accuracy() != 0.4 || m.Certified(2, 0.5) != 0.2 || m.Certified(1, -1) != 0.4 || fit.Margins(nil).Accuracy() != 0 {
		t.Errorf("accuracy %g, certified %g", m.Accuracy(), m.Certified(2, 0.5))
	}
}

func TestResolvedKeepsItsSchedulesWhenExtended(t *testing.T) {
	c := long("pi-acvi", sparse)
	longer := c
	longer.Steps *= 2
	if c.DecayStart != 120 || c.DecayEnd != 200 || c.ScheduleSteps != 120 || !reflect.DeepEqual(longer.Resolved(), longer) {
		t.Errorf("got %+v, and extended %+v", c, longer.Resolved())
	}
}

func TestSplitHoldsOutATenth(t *testing.T) {
	set := stripes(90)
	train, heldOut, err := fit.Split(set)
	if err != nil || train.Len() != 81 || heldOut.Len() != 9 || bytes.Contains(train.Pixels, heldOut.Image(8)) {
		t.Fatalf("%d and %d images, error %v", train.Len(), heldOut.Len(), err)
	}
	set.HeldOut = heldOut
	if train, own, _ := fit.Split(set); train != set || own != heldOut {
		t.Error("the set's own split was not taken")
	}
}

func TestBadArgumentsAreInputErrors(t *testing.T) {
	good, unlabelled, twoClasses := long("gda", projection.Set{}), stripes(4), stripes(2)
	unlabelled.Labels, twoClasses.Classes = nil, twoClasses.Classes[:2]
	second := func(_ any, err error) error { return err }
	trainer := start(t, perceptron, good, stripes(60))
	errs := []error{
		second(fit.New(fit.Config{}, stripes(4), nil)), second(fit.New(good, nil, nil)), second(fit.New(good, unlabelled, nil)),
		second(fit.New(long("prune", spectral), stripes(4), nil)), second(fit.NewFor(nil, good, stripes(4), nil)),
		second(fit.NewFor(perceptron, good, twoClasses, nil)), second(fit.NewFor(models.LeNet300(28, 1, classes), good, stripes(4), nil)),
		second(fit.NewFor(models.LeNet5(side, 1, classes), good, stripes(4), nil)), second(fit.Preset("paper")),
		trainer.Restore(fit.State{}), trainer.Run(t.Context(), nil), trainer.Export(nil, fit.ExportOptions{}),
		second(must(trainer.Classifier())(t).Margins(nil)), second(new(fit.Classifier).Margins(stripes(4))), second((*fit.Classifier)(nil).Lipschitz()),
	}
	for _, none := range []*fit.Trainer{nil, {}} {
		errs = append(errs, none.Step(), none.Run(t.Context()), none.Restore(fit.State{}), none.Export(io.Discard, fit.ExportOptions{}),
			second(none.State()), second(none.Diagnose()), second(none.DeliveredViolation()))
		if none.Close() != nil || none.Steps()+none.Gradients() != 0 || none.Loss() != 0 {
			t.Error("a trainer that was never made has a history")
		}
	}
	for i, err := range errs {
		if !fault.IsInput(err) {
			t.Errorf("call %d: got %v", i, err)
		}
	}
}

func TestLeNetsHaveThePublishedSizes(t *testing.T) {
	if small, large := models.LeNet300(28, 1, 10).Len(), models.LeNet5(28, 1, 10).Len(); small != 266_610 || large != 431_080 {
		t.Errorf("%d and %d parameters", small, large)
	}
}
