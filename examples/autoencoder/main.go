// Autoencoder is a task of one's own: it learns to rebuild MNIST's digits from 32 numbers, with a tenth of its weights.
// It gets a run folder with logs, checkpoints and a report. Ctrl-C saves, and the same command continues bit for bit.
package main

import (
	"context"
	"flag"
	"log"
	"os"
	"os/signal"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/models"
	"github.com/acvi-project/acvi/nn"
	"github.com/acvi-project/acvi/projection"
	"github.com/acvi-project/acvi/run"
	"github.com/acvi-project/acvi/training"
)

func problem(set *data.Set, steps, more int) training.Problem {
	net := models.New([]int{set.ImageSize()}, func(l nn.Layers, x *nn.Node) *nn.Node {
		code := l.Linear("encoder.2", nn.ReLU(l.Linear("encoder.0", x, 256)), 32)
		return nn.Sigmoid(l.Linear("decoder.2", nn.ReLU(l.Linear("decoder.0", code, 256)), set.ImageSize()))
	})
	sparse := projection.Set{Sparse: []projection.Sparse{{Density: 0.1}}}
	settings, heldOut := training.Defaults(), &data.Images{Set: set.HeldOut, Flat: true}
	settings.Steps, settings.Beta = steps, 1e-4 // β is in proportion to the loss, here about 0.01
	settings = settings.Resolved(sparse)        // fixes the schedule, so that the run can be extended
	settings.Steps += more
	return training.Problem{
		Task: "autoencoder", Settings: settings, Data: &data.Images{Set: set, Flat: true}, HeldOut: heldOut,
		Players: []training.Player{{Name: "autoencoder", Network: net, Input: "images", Rate: 0.002, Constraints: sparse}},
		Losses: func(b *training.Batch) []*nn.Node {
			images := b.Input("images")
			return []*nn.Node{nn.SquaredError(net.Forward(b.Layers(0), images), images)}
		},
		Metrics: []training.Metric{{Name: "mse", Label: "Mean squared error"}},
		Score: func(t *training.Trainer, _ bool) (training.Score, error) {
			delivered, err := t.Deliver(0) // its weights meet the constraints
			if err != nil {
				return training.Score{}, err
			}
			mse := 0.0
			err = delivered.Apply(heldOut, func(i int, rebuilt []float32) {
				for j, pixel := range set.HeldOut.Image(i) {
					miss := float64(rebuilt[j]) - float64(pixel)/255
					mse += miss * miss / float64(len(set.HeldOut.Pixels))
				}
			})
			return training.Score{Values: map[string]float64{"mse": mse}, Samples: heldOut.Len()}, err
		},
	}
}

func main() {
	out, steps := flag.String("out", "runs/autoencoder", "the run's folder"), flag.Int("steps", 4000, "steps of 100 images")
	more := flag.Int("more", 0, "further steps, which extend a run of -steps")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	trainer := must(training.New(problem(must(data.MNIST(ctx)), *steps, *more), device.Auto()))
	options := run.Defaults()
	options.Note = func(line string) { log.Print(line) }
	summary := must(run.Train(ctx, *out, trainer, options))
	log.Printf("Mean squared error %.4f on held-out digits; see %s/report.html", summary.Values["mse"], summary.Dir)
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}
