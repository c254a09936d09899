package eval

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/internal/fault"
)

// Evaluate returns every metric of the sample images, and of equally many of the training set's held-out images if
// it has any. The training set is the one that the reference was made from. The work runs on the host's cores.
func (r *Reference) Evaluate(embed Embedder, pixels []uint8, training *data.Set) (Result, error) {
	return r.EvaluateLabelled(embed, pixels, nil, training)
}

// EvaluateLabelled is Evaluate for samples that are each meant to show one of the classifier's classes, as those of a
// conditional generator are. It adds the share of them that are read as that class.
func (r *Reference) EvaluateLabelled(embed Embedder, pixels []uint8, labels []int, training *data.Set) (result Result, err error) {
	if r == nil || embed == nil || training == nil {
		return Result{}, fault.Input("Evaluate needs a reference, an embedder and the training images")
	}
	size := training.ImageSize()
	if err := checkImages("samples", pixels, size); err != nil {
		return Result{}, err
	}
	if r.stats.Count == 0 {
		return r.evaluateAlone(embed, pixels, size)
	}
	cores := newCorePool()
	defer func() { err = errors.Join(err, cores.close()) }()
	s, err := r.newRealSide(embed, training, cores)
	if err != nil {
		return Result{}, err
	}
	if result, err = s.measure(pixels, labels); err != nil {
		return Result{}, err
	}
	if len(training.Classes) == len(s.classes) {
		result.Classes.Names = training.Classes
	}
	if training.HeldOut == nil {
		return result, nil
	}
	n, heldOutCount := len(pixels)/size, training.HeldOut.Len()
	if heldOutCount < n {
		result.Warnings = append(result.Warnings, fmt.Sprintf(
			"too few held-out images to match the %d samples: what their %d score is not strictly comparable", n, heldOutCount))
	}
	if heldOutCount < fewestImages {
		return result, nil
	}
	if labels != nil {
		labels = someRows(training.HeldOut.Labels, 1, n)
	}
	heldOut, err := s.measure(someRows(training.HeldOut.Pixels, size, n), labels)
	if err != nil {
		return Result{}, err
	}
	for i := range heldOut.Metrics {
		result.Metrics[i].HeldOut = &heldOut.Metrics[i].Estimate
	}
	result.Classes.HeldOut = heldOut.Classes.Samples
	return result, nil
}

// evaluateAlone gives the metrics that need no real images.
func (r *Reference) evaluateAlone(embed Embedder, pixels []uint8, size int) (Result, error) {
	e, err := embedChecked(embed, pixels, size)
	if err != nil {
		return Result{}, err
	}
	score, err := r.Score(e)
	if err != nil {
		return Result{}, err
	}
	fid := Estimate{Value: score.FID, Samples: score.Samples}
	return Result{Score: score, Metrics: e.defined([]Metric{{Key: "fid", Estimate: fid}, {Key: "is", Estimate: inceptionScore(e)}})}, nil
}

// defined leaves out the metrics of logits, if there are none.
func (e Embedding) defined(metrics []Metric) []Metric {
	return slices.DeleteFunc(metrics, func(m Metric) bool { return e.Classes == 0 && (m.Key == "is" || strings.HasPrefix(m.Key, "class_")) })
}

// realSide holds the real side of every metric.
type realSide struct {
	reference *Reference
	embed     Embedder
	cores     corePool
	training  *data.Set
	classes   []float64
	reals     manifold
}

func (r *Reference) newRealSide(embed Embedder, training *data.Set, cores corePool) (realSide, error) {
	s := realSide{reference: r, embed: embed, cores: cores, training: training, classes: sharesOf(r.stats.ClassCounts)}
	if count := training.Len(); count != r.stats.Count {
		return s, fmt.Errorf("eval: the reference is of %d training images, not of these %d", r.stats.Count, count)
	}
	reals, err := s.embedding(someRows(training.Pixels, training.ImageSize(), standardCount), nil)
	if err != nil {
		return s, err
	}
	s.reals, err = newManifold(reals.Features, r.stats.Mean, cores)
	return s, err
}

func (s realSide) embedding(pixels []uint8, labels []int) (Embedding, error) {
	e, err := embedChecked(s.embed, pixels, s.training.ImageSize())
	if err != nil {
		return e, err
	}
	e.Labels = labels
	return e, s.reference.accepts(e)
}

// measure gives the result of some images, without the held-out ones beside them.
func (s realSide) measure(pixels []uint8, labels []int) (Result, error) {
	e, err := s.embedding(pixels, labels)
	if err != nil {
		return Result{}, err
	}
	fid, gaussian := Estimate{Samples: e.Len()}, s.reference.frechet(e)
	if fid.Value, err = gaussian.distance(); err != nil {
		return Result{}, err
	}
	if fid.Error, err = gaussian.standardError(e, s.cores); err != nil {
		return Result{}, err
	}
	samples, err := newManifold(someRows(e.Features, e.Dim, standardCount), s.reference.stats.Mean, s.cores)
	if err != nil {
		return Result{}, err
	}
	pairs, err := comparePairs(samples, s.reals, s.cores)
	if err != nil {
		return Result{}, err
	}
	shares, entropy, imbalance := classBalance(e, s.classes)
	distance, nearest, err := nearestTraining(pixels, s.training.Pixels, s.training.ImageSize(), s.cores)
	metrics := []Metric{
		{Key: "fid", Estimate: fid},
		{Key: "is", Estimate: inceptionScore(e)},
		{Key: "kid", Estimate: pairs.kid},
		{Key: "precision", Estimate: pairs.precision},
		{Key: "recall", Estimate: pairs.recall},
		{Key: "density", Estimate: pairs.density},
		{Key: "coverage", Estimate: pairs.coverage},
		{Key: "class_entropy", Estimate: entropy},
		{Key: "class_distance", Estimate: imbalance},
		{Key: "nearest_distance", Estimate: distance},
	}
	if labels != nil {
		metrics = append(metrics, Metric{Key: "class_accuracy", Estimate: classAccuracy(e)})
	}
	return Result{
		Score: s.reference.score(e, fid.Value), Metrics: e.defined(metrics),
		Classes: ClassShares{Samples: shares, Training: s.classes}, Nearest: nearest, Side: s.training.Side,
	}, err
}
