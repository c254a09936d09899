package eval

import (
	"context"
	"math"
	"slices"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
	"github.com/acvi-project/acvi/training"
)

// The classifier's recipe: Adam, with a rate that falls along half a cosine.
const (
	trainingBatch    = 100
	trainingRate     = 1e-3
	trainingEpochs   = 60
	trainingSteps    = 9000
	maxTrainingSteps = 10_000_000
)

// ClassifierOptions adjusts TrainClassifier. The zero value is the standard recipe.
type ClassifierOptions struct {
	Steps int // of 100 images each; 0 means 60 passes over the set, but at most 9,000 steps
	Seed  uint64
	// Progress, if set, is called every 100 steps and after the last, with the latest batch's loss.
	Progress func(step, steps int, loss float64)
}

// TrainClassifier fits a classifier to a labelled set, never looking at its held-out split. A nil device is the CPU.
func TrainClassifier(ctx context.Context, set *data.Set, on device.Device, o ClassifierOptions) (*Classifier, error) {
	if ctx == nil || set == nil {
		return nil, fault.Input("TrainClassifier needs a context and a set of images")
	}
	if err := checkLabelled(set); err != nil {
		return nil, err
	}
	if o.Steps < 0 || o.Steps > maxTrainingSteps {
		return nil, fault.Input("a classifier takes 1 to %d steps, not %d", maxTrainingSteps, o.Steps)
	}
	if o.Steps == 0 {
		o.Steps = min(trainingSteps, (trainingEpochs*set.Len()+trainingBatch-1)/trainingBatch)
	}
	net, settings := models.Classifier(set.ImageSize(), len(set.Classes)), training.Defaults()
	settings.Method, settings.Steps, settings.Batch = "gda", o.Steps, trainingBatch
	t, err := training.New(training.Problem{
		Settings: settings,
		Data:     shuffledBy{&data.Images{Set: set, Flat: true}, nn.NewStream(o.Seed, "classifier order")},
		Players: []training.Player{{
			Name: "classifier", Network: net, Model: nn.NewModel(nn.NewStream(o.Seed, "classifier start")), Rate: trainingRate, Input: "images",
		}},
		Losses: func(b *training.Batch) []*nn.Node {
			return []*nn.Node{nn.CrossEntropy(net.Forward(b.Layers(0), b.Input("images")), b.Input("labels"))}
		},
		Schedule: func(step int) float64 { return (1 + math.Cos(math.Pi*float64(step-1)/float64(o.Steps))) / 2 },
	}, on)
	if err != nil {
		return nil, err
	}
	defer func() { _ = t.Close() }() // the last read has reported any failure
	err = t.Run(ctx, func(t *training.Trainer) error {
		if o.Progress != nil && (t.Steps()%100 == 0 || t.Steps() == o.Steps) && t.Wait() == nil {
			step, losses := t.Losses()
			o.Progress(step, o.Steps, losses[0])
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	state, err := t.State()
	if err != nil {
		return nil, err
	}
	return newClassifier(net, net.ToPyTorch(state.Tensors["x"])), nil
}

// shuffledBy gives a source an order of its own, so that a seed gives the classifier that it gave in earlier releases.
type shuffledBy struct {
	data.Source
	order nn.Stream
}

func (s shuffledBy) Feed(p *nn.Program, inputs map[string]*nn.Node, _ nn.Stream, k int) error {
	return s.Source.Feed(p, inputs, s.order, k)
}

func checkLabelled(set *data.Set) error {
	classes := len(set.Classes)
	switch {
	case set.Len() == 0 || len(set.Labels) != set.Len():
		return fault.Input("%q has %d labels for %d images; a classifier needs a label for each image",
			set.Name, len(set.Labels), set.Len())
	case classes < 2 || classes > maxClasses:
		return fault.Input("%q has %d classes; a classifier needs 2 to %d", set.Name, classes, maxClasses)
	case set.ImageSize() > MaxClassifierInputs:
		return fault.Input("%q has images of %d values; resize them to at most %d", set.Name, set.ImageSize(), MaxClassifierInputs)
	case slices.Min(set.Labels) < 0 || slices.Max(set.Labels) >= classes:
		return fault.Input("%q has %d classes, so its labels must lie in 0 to %d", set.Name, classes, classes-1)
	}
	return nil
}
