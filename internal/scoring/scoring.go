// Package scoring chooses the classifier behind FID and IS, and scores images against a data set with it.
package scoring

import (
	"context"
	"os"
	"path/filepath"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/eval"
	"github.com/acvi-project/acvi/internal/atomicfile"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/notes"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/internal/setting"
)

// Scorer scores images against a data set.
type Scorer struct {
	runlog.Classifier
	Network   *eval.Classifier
	BuiltIn   bool
	runner    *eval.Runner
	reference *eval.Reference
	real      *data.Set
	note      notes.Func
	progress  progress
}

// Choice is what the user has asked scores to be computed with.
type Choice struct {
	Classifier       string // a file, or "inception"; "" lets the data decide
	InceptionWeights string
	Statistics       string // a file that stands in for the real images
}

// Resizes reports whether the classifier takes images of any size.
func (c Choice) Resizes() bool {
	return c.Classifier == runlog.Inception || setting.NamesModel(c.Classifier)
}

// Load reads the chosen classifier for a data set, or returns nil if none is chosen.
func (c Choice) Load(ctx context.Context, set *data.Set, note notes.Func) (*eval.Classifier, error) {
	switch {
	case c.Classifier == runlog.Inception:
		path, err := inceptionWeights.find(ctx, c.InceptionWeights, note)
		if err != nil {
			return nil, err
		}
		return eval.Inception(path, set.Side, set.Channels)
	case c.Classifier == "" && (c.InceptionWeights != "" || c.Statistics != ""):
		return nil, fault.Input("Inception's weights, and a file of statistics, need their classifier; add --classifier inception")
	case c.Classifier == "":
		return nil, nil
	case c.Resizes():
		return eval.ONNXClassifier(c.Classifier, set.Side, set.Channels)
	}
	return loadPerceptron(c.Classifier, set)
}

func loadPerceptron(path string, set *data.Set) (*eval.Classifier, error) {
	classifier, err := eval.LoadClassifier(path)
	if err == nil && classifier.ImageSize() != set.ImageSize() {
		err = fault.Input("classifier %q reads images of %d values, but those of %q are %d×%d×%d; leave out --classifier to have one trained",
			path, classifier.ImageSize(), set.Name, set.Side, set.Side, set.Channels)
	}
	return classifier, err
}

// CheckScorable returns an input error unless a classifier is given, or can be found or trained for the set.
func CheckScorable(classifier *eval.Classifier, set *data.Set) error {
	const others = "give --classifier inception, or a network of your own as --classifier FILE.onnx"
	switch {
	case classifier != nil:
		return nil
	case set.ImageSize() > eval.MaxClassifierInputs:
		return fault.Input("%q has images of %d values, and the classifier that we train for FID and IS reads at most %d; %s",
			set.Name, set.ImageSize(), eval.MaxClassifierInputs, others)
	case set.Labels != nil && len(set.Classes) > 1 || set.IsMNIST():
		return nil
	}
	return fault.Input("%q is not MNIST and has no labels of two or more classes, so there is no classifier for FID and IS; add labels, or %s",
		set.Name, others)
}

// New takes the given classifier, else the built-in one for MNIST's digits, else one trained on the set.
// With a file of statistics, the set gives only the images' shape.
func New(ctx context.Context, classifier *eval.Classifier, set *data.Set, statistics string, on device.Device, note notes.Func) (s *Scorer, err error) {
	if err := CheckScorable(classifier, set); err != nil {
		return nil, err
	}
	s = &Scorer{Network: classifier, real: set, note: note, progress: progress{note: note}}
	dataHash := set.Hash()
	switch {
	case classifier != nil:
		s.Name = "from a file"
	case set.IsMNIST():
		s.Name, s.BuiltIn = "built-in MNIST", true
		s.Network, err = eval.MNISTClassifier()
	default:
		s.Name = "trained on " + set.Name
		if s.Network, err = trainedClassifier(ctx, set, dataHash, on, note); err == nil {
			err = WarnOfChance(ctx, s.Network, set, on, note)
		}
	}
	if err != nil {
		return nil, err
	}
	if s.Hash = s.Network.Hash(); s.Network.Features() != "" {
		note.Notef("The features of classifier %s are %s.", s.Hash, s.Network.Features())
	}
	if s.runner, err = s.Network.On(on); err != nil {
		return nil, err
	}
	s.runner.Progress = s.progress.advance
	if statistics != "" {
		s.reference, err = s.runner.Statistics(statistics)
		return s, err
	}
	return s, s.findReference(ctx, dataHash)
}

func trainedClassifier(ctx context.Context, set *data.Set, dataHash string, on device.Device, note notes.Func) (*eval.Classifier, error) {
	entry := cacheEntry{"classifiers", dataHash + ".safetensors"}
	if path, err := entry.path(); err == nil {
		if classifier, err := loadPerceptron(path, set); err == nil {
			note.Notef("Scoring with the cached classifier %s, trained on %q.", classifier.Hash(), set.Name)
			return classifier, nil
		}
	}
	note.Notef("%q is not MNIST: training a classifier on its %d classes for FID and IS.", set.Name, len(set.Classes))
	classifier, err := eval.TrainClassifier(ctx, set, on, eval.ClassifierOptions{})
	if err != nil {
		return nil, err
	}
	entry.store(classifier.Save, note)
	runner, err := classifier.On(on)
	if err != nil {
		return nil, err
	}
	test, split := set, "training"
	if set.HeldOut != nil && len(set.HeldOut.Labels) > 0 {
		test, split = set.HeldOut, "held-out"
	}
	accuracy, err := runner.Accuracy(test)
	if err == nil {
		note.Notef("Classifier %s gets %.1f%% of the %s images right.", classifier.Hash(), 100*accuracy, split)
	}
	return classifier, err
}

// findReference takes the real images' statistics from the cache, or computes them.
func (s *Scorer) findReference(ctx context.Context, dataHash string) (err error) {
	entry := cacheEntry{"statistics", dataHash + "-" + s.Hash}
	if path, err := entry.path(); err == nil {
		s.reference = new(eval.Reference)
		if content, err := os.ReadFile(path); err == nil && s.reference.UnmarshalBinary(content) == nil {
			return nil
		}
	}
	s.progress.begin("The real images' statistics", s.real.Len())
	s.reference, err = eval.NewReference(func(pixels []uint8) (eval.Embedding, error) {
		if err := ctx.Err(); err != nil {
			return eval.Embedding{}, err
		}
		if s.real.Len() <= maxCachedSet {
			return s.embedReal(pixels)
		}
		return s.runner.Embed(pixels)
	}, s.real)
	if err != nil {
		return err
	}
	content, err := s.reference.MarshalBinary()
	if err == nil {
		entry.store(func(path string) error { return atomicfile.WriteBytes(path, content) }, s.note)
	}
	return err
}

// Embed has a generator classify its n samples, which then never leave the device. They have labels if they were drawn
// to show a class.
func (s *Scorer) Embed(n int, labels []int, embed func(*eval.Runner) (eval.Embedding, error)) (eval.Embedding, error) {
	s.progress.begin("Scoring the samples", n)
	e, err := embed(s.runner)
	e.Labels = s.readable(labels)
	return e, err
}

// readable returns the labels of some samples if the classifier's classes can be the data's, and else nil.
func (s *Scorer) readable(labels []int) []int {
	if classes := s.Network.Classes(); classes == 0 || classes != len(s.real.Classes) {
		return nil
	}
	return labels
}

// Score gives the FID and IS of embedded samples. It does not use the device.
func (s *Scorer) Score(samples eval.Embedding) (eval.Score, error) { return s.reference.Score(samples) }

// Evaluate gives every metric of a set of images. They have labels if they were drawn to show a class.
func (s *Scorer) Evaluate(pixels []uint8, labels []int) (eval.Result, error) {
	result, err := s.reference.EvaluateLabelled(func(images []uint8) (eval.Embedding, error) {
		count := len(images) / s.real.ImageSize()
		if len(images) == len(pixels) && &images[0] == &pixels[0] {
			s.progress.begin("Scoring the samples", count)
			return s.runner.Embed(images)
		}
		s.progress.begin("Real images to compare with", count)
		return s.embedReal(images)
	}, pixels, s.readable(labels), s.real)
	result.Features = s.Network.Features()
	return result, err
}

// RealName names what images are compared with: a data set, unless a file of statistics stands in for it.
func RealName(set *data.Set, statistics string) string {
	if statistics != "" {
		return filepath.Base(statistics)
	}
	return set.Name
}
