package scoring

import (
	"context"
	"math"
	"slices"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/eval"
	"github.com/acvi-project/acvi/internal/notes"
	"github.com/acvi-project/acvi/internal/rng"
)

const (
	trialImages = 5000 // enough to tell a classifier from chance
	trialSteps  = 300
	fewestTests = 8
)

// WarnOfChance warns if a classifier of a set does no better on unseen images than always naming the commonest class,
// within two standard errors. A classifier can learn any labels by heart, so without a labelled test split a second one
// is trained briefly on four fifths of the images, and tried on the rest.
func WarnOfChance(ctx context.Context, classifier *eval.Classifier, set *data.Set, on device.Device, note notes.Func) (err error) {
	test, subject := set.HeldOut.Subset(trialImages), "the classifier"
	if test.Len() == 0 || test.Labels == nil {
		train := set.Subset(trialImages)
		if train, test = train.Partition(rng.Subset(train.Len(), train.Len()/5)); test.Len() < fewestTests {
			return nil
		}
		subject = "a trial classifier"
		if classifier, err = eval.TrainClassifier(ctx, train, on, eval.ClassifierOptions{Steps: min(trialSteps, train.Len())}); err != nil {
			return err
		}
	}
	runner, err := classifier.On(on)
	if err != nil {
		return err
	}
	accuracy, err := runner.Accuracy(test)
	if err != nil {
		return err
	}
	if chance, isChance := AtChance(accuracy, test); isChance && accuracy < 1 {
		note.Warnf("%s is no better than chance: it gets %.1f%% of %d unseen images right, and guessing gets %.1f%%. "+
			"FID and IS will mean little; check the classes with `train data`", subject, 100*accuracy, test.Len(), 100*chance)
	}
	return nil
}

// AtChance reports whether an accuracy is within two standard errors of that of always naming the commonest class.
func AtChance(accuracy float64, test *data.Set) (chance float64, is bool) {
	n := float64(test.Len())
	chance = float64(slices.Max(test.ClassCounts())) / n
	return chance, (accuracy < 1 || chance == 1) && accuracy <= chance+2*math.Sqrt(chance*(1-chance)/n)
}
