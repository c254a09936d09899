package fit_test

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/fit"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
	"github.com/acvi-project/acvi/projection"
)

// crossEntropy returns the loss of the linear network on the k-th batch, and its gradient. With s the logits' scale,
// z = s·(W·image + b) has the loss log Σ exp z − z[label], whose slope in z is softmax(z) − e[label].
func crossEntropy(c fit.Config, set *data.Set, x []float64, k int) (loss float64, gradient []float64) {
	gradient = make([]float64, len(x))
	for position := k * c.Batch; position < (k+1)*c.Batch; position++ {
		i := int(nn.NewStream(c.Seed, "order").Order(uint64(position), uint64(set.Len())))
		z := affine(x, set.Image(i))
		floats.Scale(c.LogitScale, z)
		loss += (floats.LogSumExp(z) - z[set.Labels[i]]) / float64(c.Batch)
		for class := range z {
			slope := math.Exp(z[class] - floats.LogSumExp(z))
			if class == set.Labels[i] {
				slope--
			}
			slope *= c.LogitScale / float64(c.Batch)
			gradient[classes*pixels+class] += slope
			for at, pixel := range set.Image(i) {
				gradient[class*pixels+at] += slope * float64(pixel) / 255
			}
		}
	}
	return loss, gradient
}

// A run of 9 steps on 14 images crosses the end of a pass within a batch. Its rate rises, stays, falls, and stays again.
func TestStepsFollowTheirEquations(t *testing.T) {
	factors := []float64{1.0 / 3, 2.0 / 3, 1, 1, 0.5, 0.25, 0.125, 0.125, 0.125}
	set := stripes(14)
	for _, run := range []struct{ method, optimizer string }{{"gda", "plain"}, {"gda", "adam"}, {"eg", "plain"}, {"pi-acvi", "adam"}} {
		c := short(run.method, projection.Set{})
		c.Optimizer, c.Seed, c.LogitScale, c.Beta, c.Beta1, c.Beta2 = run.optimizer, 5, 2.5, 0.7, 0.6, 0.8
		c.Steps, c.Ramp, c.DecayStart, c.DecayEnd, c.DecayFloor = len(factors), 3, 4, 7, 0.125
		trainer := start(t, linear, c, set)
		x := delivered(t, trainer, "out.weight", "out.bias")
		y, m, v := slices.Clone(x), make([]float64, len(x)), make([]float64, len(x))
		batches := 0
		for i, factor := range factors {
			step, rate := i+1, factor*c.Rate
			loss, g := crossEntropy(c, set, x, batches)
			batches++
			switch run.method {
			case "eg": // the gradient at the extrapolated point, on a batch of its own
				loss, g = crossEntropy(c, set, floats.AddScaledTo(make([]float64, len(x)), x, -rate, g), batches)
				batches++
			case "pi-acvi": // F(x) + β(x − y); without constraints λ stays 0
				floats.AddScaled(g, c.Beta, x)
				floats.AddScaled(g, -c.Beta, y)
			}
			for j := range x {
				if run.optimizer == "adam" {
					m[j], v[j] = c.Beta1*m[j]+(1-c.Beta1)*g[j], c.Beta2*v[j]+(1-c.Beta2)*g[j]*g[j]
					g[j] = m[j] / (1 - math.Pow(c.Beta1, float64(step))) / (math.Sqrt(v[j]/(1-math.Pow(c.Beta2, float64(step)))) + 1e-8)
				}
				x[j] -= rate * g[j]
			}
			if step >= c.Warmup && (step-c.Warmup)%c.Inner == 0 {
				copy(y, x)
			}
			must(0, trainer.Step())(t)
			miss := floats.Distance(delivered(t, trainer, "out.weight", "out.bias"), x, math.Inf(1))
			if !(miss < 1e-5 && math.Abs(trainer.Loss()-loss) < 1e-5) || trainer.Steps() != step || trainer.Gradients() != batches {
				t.Fatalf("%v, step %d: the weights are off by %g; loss %g, want %g; %d gradients, want %d",
					run, trainer.Steps(), miss, trainer.Loss(), loss, trainer.Gradients(), batches)
			}
		}
	}
}

func TestMarginsLeaveOutTheLogitScale(t *testing.T) {
	c, set := short("gda", projection.Set{}), stripes(130) // more than one batch of scoring
	c.LogitScale = 4
	trainer := finish(t, start(t, linear, c, set))
	layer, margins := delivered(t, trainer, "out.weight", "out.bias"), must(must(trainer.Classifier())(t).Margins(set))(t)
	for i, label := range set.Labels {
		z := affine(layer, set.Image(i))
		if want := z[label] - max(z[(label+1)%classes], z[(label+2)%classes]); !(math.Abs(margins[i]-want) < 1e-5) {
			t.Fatalf("image %d has the margin %g, want %g", i, margins[i], want)
		}
	}
}

// The statistics must be those of the delivered weights, which a run that stops early has far from the iterate.
// Fitting reads 2,000 images, so 10 whole passes: the mean is exact, and the variance lacks that between the batches.
func TestStatisticsFitTheDeliveredWeights(t *testing.T) {
	set := stripes(200)
	trainer := start(t, normalized, short("pi-acvi", sparse), set)
	for range 2 { // a later delivery must fit them anew
		for range 4 {
			must(0, trainer.Step())(t)
		}
		layer, outputs := delivered(t, trainer, "fc.weight", "fc.bias"), make([][]float64, hidden)
		for i := range set.Len() {
			for unit, z := range affine(layer, set.Image(i)) {
				outputs[unit] = append(outputs[unit], z)
			}
		}
		means, variances := delivered(t, trainer, "norm.running_mean"), delivered(t, trainer, "norm.running_var")
		for unit, z := range outputs {
			mean, variance := stat.PopMeanVariance(z, nil)
			if !(math.Abs(means[unit]-mean) < 1e-5 && math.Abs(variances[unit]-variance) < 0.03*variance+1e-9) {
				t.Errorf("step %d, unit %d: mean %g and variance %g, want %g and %g", trainer.Steps(), unit, means[unit], variances[unit], mean, variance)
			}
		}
	}
}

// With one image, and weights that all but stand still, only dropout can change the loss.
func TestEachStepDrawsItsOwnDropout(t *testing.T) {
	net := models.New([]int{1, side, side}, func(l nn.Layers, x *nn.Node) *nn.Node {
		return l.Linear("out", l.Dropout(nn.Flatten(x), 0.5), classes)
	})
	c, losses := short("gda", projection.Set{}), map[float64]bool{}
	c.Rate = 1e-20
	finish(t, start(t, net, c, stripes(1)), func(trainer *fit.Trainer) error {
		losses[trainer.Loss()] = true
		return nil
	})
	if len(losses) != c.Steps {
		t.Errorf("%d steps had %d different losses", c.Steps, len(losses))
	}
}
