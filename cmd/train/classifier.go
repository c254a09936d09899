package main

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/eval"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/outfile"
	"github.com/acvi-project/acvi/internal/scoring"
)

func init() { commands = append(commands, newClassifierCommand) }

type classifierFlags struct {
	data, out, device string
	options           eval.ClassifierOptions
	json              bool
}

type classifierResult struct {
	File          string   `json:"file"`
	Classifier    string   `json:"classifier"`
	TrainAccuracy float64  `json:"train_accuracy"`
	TestAccuracy  *float64 `json:"test_accuracy,omitempty"`
}

func newClassifierCommand() *cobra.Command {
	var f classifierFlags
	cmd := &cobra.Command{
		Use:   "classifier --out FILE",
		Short: "Train a classifier for FID and IS on labelled images",
		Long: "Train the perceptron whose features and logits give FID and IS, and save it for --classifier.\n" +
			"It learns from the training split alone; a test split, if there is one, only measures its accuracy.",
		Example: "  train classifier --out digits.safetensors\n" +
			"  train classifier --data fashion-mnist/ --out fashion.safetensors",
		Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error { return runClassifier(cmd, f) },
	}
	flags := cmd.Flags()
	flags.StringVar(&f.data, "data", "", "labelled images (default: MNIST)")
	flags.StringVar(&f.out, "out", "", "the safetensors file to write")
	flags.IntVar(&f.options.Steps, "steps", 0, "steps of 100 images (default: 60 passes over the data, at most 9000 steps)")
	flags.Uint64Var(&f.options.Seed, "seed", 0, "seed of the start and the batch order")
	flags.StringVar(&f.device, "device", "auto", "auto, cpu, cuda or cuda:N")
	flags.BoolVar(&f.json, "json", false, "print the result as JSON")
	return cmd
}

func runClassifier(cmd *cobra.Command, f classifierFlags) error {
	if err := checkClassifierOut(f.out); err != nil {
		return err
	}
	set, err := commandHost(cmd).LoadImages(cmd.Context(), f.data, data.Options{})
	if err != nil {
		return err
	}
	commandHost(cmd).NoteClasses(set.Classes)
	on, err := openDevice(f.device, 0, cmd.ErrOrStderr())
	if err != nil {
		return err
	}
	defer func() { _ = on.Close() }() // every result has been read by then
	f.options.Progress = func(step, steps int, loss float64) {
		if step%1000 == 0 || step == steps {
			cmd.PrintErrf("step %d of %d: loss %.4f\n", step, steps, loss)
		}
	}
	classifier, err := eval.TrainClassifier(cmd.Context(), set, on, f.options)
	if err != nil {
		return err
	}
	if err := classifier.Save(f.out); err != nil {
		return err
	}
	result, err := measureClassifier(classifier, set, on)
	if err != nil {
		return err
	}
	if err := scoring.WarnOfChance(cmd.Context(), classifier, set, on, commandHost(cmd).Note); err != nil {
		return err
	}
	result.File = f.out
	if f.json {
		return printJSON(cmd, result)
	}
	accuracy := fmt.Sprintf("%.2f%% on the training images", 100*result.TrainAccuracy)
	if result.TestAccuracy != nil {
		accuracy += fmt.Sprintf(", %.2f%% on the test images", 100**result.TestAccuracy)
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "Wrote classifier %s to %q.\nAccuracy: %s.\n", result.Classifier, f.out, accuracy)
	return err
}

// checkClassifierOut refuses before training: stored scores may depend on a classifier that is already there.
func checkClassifierOut(path string) error {
	if path == "" {
		return fault.Input("say where the classifier goes, such as --out classifier.safetensors")
	}
	if _, err := os.Lstat(path); err == nil {
		return fault.Input("%q already exists; remove it or choose another --out", path)
	}
	if info, err := os.Stat(filepath.Dir(path)); err != nil || !info.IsDir() {
		return fault.Input("there is no folder %q; create it or choose another --out", filepath.Dir(path))
	}
	return outfile.Check(path, outfile.Classifier)
}

func measureClassifier(classifier *eval.Classifier, set *data.Set, on device.Device) (classifierResult, error) {
	result := classifierResult{Classifier: classifier.Hash()}
	runner, err := classifier.On(on)
	if err != nil {
		return result, err
	}
	if result.TrainAccuracy, err = runner.Accuracy(set); err != nil {
		return result, err
	}
	if test := set.HeldOut; test != nil && test.Len() > 0 && test.Labels != nil {
		result.TestAccuracy = new(float64)
		*result.TestAccuracy, err = runner.Accuracy(test)
	}
	return result, err
}
