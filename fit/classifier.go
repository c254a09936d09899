package fit

import (
	"math"
	"slices"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
	"github.com/acvi-project/acvi/training"
)

var errNoClassifier = fault.Input("there is no classifier; check the error of Trainer.Classifier")

// Classifier is a delivered classifier: feasible weights, with any batch-norm statistics fitted to them, run in
// inference mode.
type Classifier struct{ delivered *training.Delivered }

// Model returns the delivered weights and statistics, and the network that they are of.
func (c *Classifier) Model() (*nn.Model, *models.Network) {
	if c == nil || c.delivered == nil {
		return nil, nil
	}
	return c.delivered.Model, c.delivered.Network
}

// Lipschitz returns an upper bound on the Lipschitz constant from pixels in [0, 1] to logits; see nn.Lipschitz.
func (c *Classifier) Lipschitz() (float64, error) {
	if c == nil || c.delivered == nil {
		return 0, errNoClassifier
	}
	return nn.Lipschitz(c.delivered.Model.Device(), c.delivered.Input, c.delivered.Output)
}

// Margins has, for each image, the logit of its label less the largest other logit. It is positive if the image is read
// correctly. Of equal logits the first wins, as in argmax, by the least margin that there is.
type Margins []float64

// Margins classifies labelled images.
func (c *Classifier) Margins(set *data.Set) (Margins, error) {
	if c == nil || c.delivered == nil {
		return nil, errNoClassifier
	}
	if err := checkLabelled(set); err != nil {
		return nil, err
	}
	if err := checkFits(c.delivered.Network, set); err != nil {
		return nil, err
	}
	margins := make(Margins, set.Len())
	err := c.delivered.Apply(imagesFor(c.delivered.Network, set), func(i int, logits []float32) { margins[i] = marginOf(logits, set.Labels[i]) })
	if err != nil {
		return nil, err
	}
	return margins, nil
}

func marginOf(logits []float32, label int) float64 {
	own, wins := float64(logits[label]), slices.Index(logits, slices.Max(logits)) == label
	logits[label] = -math.MaxFloat32
	margin := own - float64(slices.Max(logits))
	if wins {
		return max(margin, math.SmallestNonzeroFloat64)
	}
	return margin
}

// Accuracy is the share of the images that are read correctly.
func (m Margins) Accuracy() float64 { return m.Certified(0, 0) }

// Certified is the share of the images that are read correctly, and stay so under every change of L2 norm at most
// radius, given a bound L on the Lipschitz constant. Such a change δ moves the difference of two logits by
//
//	|(eᵢ − eⱼ)·(f(x + δ) − f(x))| ≤ √2·L·‖δ‖,
//
// so a margin above √2·L·radius is enough (Tsuzuku, Sato and Sugiyama, 2018).
func (m Margins) Certified(lipschitz, radius float64) float64 {
	count := 0
	for _, margin := range m {
		if margin > max(math.Sqrt2*lipschitz*radius, 0) {
			count++
		}
	}
	return float64(count) / float64(max(len(m), 1))
}
