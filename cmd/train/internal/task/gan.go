package task

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"path/filepath"
	"reflect"
	"strconv"

	"github.com/acvi-project/acvi/cmd/train/internal/runfolder"
	"github.com/acvi-project/acvi/cmd/train/internal/sampling"
	"github.com/acvi-project/acvi/cmd/train/internal/scoring"
	"github.com/acvi-project/acvi/eval"
	"github.com/acvi-project/acvi/gan"
	"github.com/acvi-project/acvi/internal/runlog"
)

// gridColumns is the number of images across a run's sample grids. They are square, or have a row for each class.
const gridColumns = 10

// ganTask is `train gan`.
type ganTask struct {
	setup
	*gan.Trainer
	classifier *eval.Classifier // from a file; nil lets the data decide
	scorer     *scoring.Scorer  // nil until PrepareScoring
}

func openGAN(ctx context.Context, s setup) (_ Task, err error) {
	t := &ganTask{setup: s}
	choice := scoring.Choice{Classifier: s.options.ClassifierFile, InceptionWeights: s.run.Settings.InceptionWeights, Statistics: s.options.Statistics}
	if t.classifier, err = choice.Load(ctx, s.data, s.host); err != nil {
		return nil, err
	}
	t.Trainer, err = gan.New(s.run.Settings.GAN, s.data, s.device)
	if err == nil && s.run.State.Step > 0 {
		err = t.Restore(s.run.GANState())
	}
	return t, s.run.ExplainFiles(err)
}

func (t *ganTask) Close() error { return errors.Join(t.Trainer.Close(), t.setup.Close()) }

func (t *ganTask) Record() runlog.Record {
	step, losses := t.KnownLosses()
	return runlog.Record{Step: step, Gradients: t.Gradients() / max(t.Steps(), 1) * step, Losses: runlog.OfGAN(losses.D, losses.G)}
}

func (t *ganTask) Diagnose() (*runlog.Constraints, error) {
	d, err := t.Trainer.Diagnose()
	return &runlog.Constraints{Violation: d.Violation, Active: d.Active, Residual: d.Residual}, err
}

func (t *ganTask) State() (runfolder.State, error) {
	s, err := t.Trainer.State()
	return runfolder.State{Step: s.Steps, Losses: t.Record().Losses, Constraints: s.Constraints, Tensors: s.Tensors}, err
}

// Picture is a grid of samples on the fixed noise.
func (t *ganTask) Picture() ([]byte, error) {
	generator, err := t.Generator()
	if err != nil {
		return nil, err
	}
	request := gan.Request{Count: gridColumns * cmp.Or(len(sampling.ShownClasses(generator)), gridColumns), Seed: scoring.FixedNoise}
	var content bytes.Buffer
	err = sampling.DrawGrid(&content, generator, request, t.data.Side, t.data.Channels)
	return content.Bytes(), err
}

func (t *ganTask) Export(w io.Writer, options ExportOptions) error {
	if c := t.run.Settings.GAN; c.GeneratorModel == "" || c.DiscriminatorModel == "" {
		options.Metadata["arch"], options.Metadata["width"] = c.Arch, strconv.Itoa(c.Width)
	}
	generator, err := t.Generator()
	if err != nil {
		return err
	} else if generator.Classes() != nil {
		options.Metadata = t.withClasses(options.Metadata)
	}
	return t.Trainer.Export(w, gan.ExportOptions{Constraints: options.Constraints, Metadata: options.Metadata})
}

func (t *ganTask) ExportONNX(w io.Writer) error {
	generator, err := t.Generator()
	if err != nil {
		return err
	}
	model, net := generator.Model()
	if generator.Classes() == nil {
		return net.WriteONNX(w, model)
	}
	return net.WriteONNXWithMetadata(w, model, t.withClasses(map[string]string{}))
}

func (t *ganTask) Describe() Description {
	c := t.run.Settings.GAN
	constraints := describeConstraints(c.RandomRows, c.ConstraintsFile, c.Generator, c.Discriminator)
	return Description{
		Device: t.device.Name(), Constraints: constraints, Classes: t.data.Classes, Notes: t.Notes(), Schedule: c.ScheduleSteps,
		Unscorable: scoring.CheckScorable(t.classifier, t.data),
	}
}

// KeepInputs copies a perceptron, so that the run's scores stay comparable on a machine that would train another.
func (t *ganTask) KeepInputs() error {
	file := t.run.Folder.Path(runlog.ClassifierFile)
	switch {
	case t.scorer == nil && t.classifier.IsPerceptron() && t.run.Settings.Classifier != "":
		return t.classifier.Save(file)
	case t.scorer != nil && t.classifier == nil && !t.scorer.BuiltIn:
		return t.scorer.Network.Save(file)
	}
	return nil
}

func (t *ganTask) PrepareScoring(ctx context.Context) (_ runlog.Classifier, err error) {
	if t.scorer, err = scoring.New(ctx, t.classifier, t.data, t.options.Statistics, t.device, t.host); err != nil {
		return runlog.Classifier{}, err
	}
	if file := t.run.Settings.Classifier; file != "" {
		t.scorer.Name = filepath.Base(file)
	}
	return t.scorer.Classifier, nil
}

// networks delivers the generator, and the discriminator too if it has a set of constraints.
func (t *ganTask) networks() ([]network, error) {
	generator, err := t.Generator()
	if err != nil {
		return nil, err
	}
	model, net := generator.Model()
	networks := []network{{"G.", model, net}}
	if reflect.ValueOf(t.run.Settings.GAN.Discriminator).IsZero() {
		return networks, nil
	}
	model, net, err = t.Discriminator()
	return append(networks, network{"D.", model, net}), err
}

func (t *ganTask) Warnings() ([]string, error) {
	networks, err := t.networks()
	if err != nil {
		return nil, err
	}
	return emptyLayerWarnings(networks...)
}

func (t *ganTask) certify() (c *runlog.Certificate, err error) {
	networks, err := t.networks()
	if err != nil {
		return nil, err
	}
	c = new(runlog.Certificate)
	if c.Weights, err = networks[0].certify(); err == nil && len(networks) > 1 {
		c.Discriminator = new(runlog.Weights)
		*c.Discriminator, err = networks[1].certify()
	}
	return c, err
}

func (t *ganTask) StartScore(everyMetric bool) (Scoring, error) {
	generator, err := t.Generator()
	if err != nil {
		return nil, err
	}
	if !everyMetric {
		embedding, err := t.scorer.Embed(generator, t.run.Settings.EvalSamples)
		return func() (Score, error) {
			score, err := t.scorer.Score(embedding)
			return ganScore(score), err
		}, err
	}
	pixels, err := generator.Sample(t.run.Settings.EvalSamples, scoring.FixedNoise)
	if err != nil {
		return nil, err
	}
	// The full evaluation needs the device throughout, and no step follows it.
	result := scoring.ImageResult{Step: t.Steps(), Data: scoring.RealName(t.data, t.options.Statistics)}
	if result.Result, err = t.scorer.Evaluate(pixels, scoring.ClassesAskedOf(generator, t.run.Settings.EvalSamples)); err != nil {
		return nil, err
	}
	if result.Certificate, err = t.certify(); err != nil {
		return nil, err
	}
	warnings, err := t.Warnings()
	result.Warnings = append(result.Warnings, warnings...)
	score := ganScore(result.Score)
	score.Result = result
	return func() (Score, error) { return score, nil }, err
}

func ganScore(s eval.Score) Score {
	return Score{Scores: runlog.Scores{FID: s.FID, IS: s.IS, ClassAccuracy: s.ClassAccuracy, Samples: s.Samples, Classifier: s.Classifier}, Warnings: s.Warnings}
}
