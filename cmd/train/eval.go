package main

import (
	"errors"
	"io"
	"math"
	"slices"

	"github.com/spf13/cobra"

	"github.com/acvi-project/acvi/cmd/train/internal/evaluate"
	"github.com/acvi-project/acvi/cmd/train/internal/runs"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/training"
)

func init() { commands = append(commands, newEvalCommand) }

func newEvalCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "eval DIR|IMAGES [REAL]",
		Short: "Score a run, or any set of images: FID, IS, KID, precision, recall, accuracy and certificates",
		Long: "Score a run's delivered generator against its training data, or a set of images against MNIST or the real\n" +
			"images, given second or as --data.\n" +
			"The features are a small classifier's, unless --classifier inception asks for those that papers report.\n" +
			"Compare scores only under one classifier.\n" +
			"A run also gets each layer's density and a Lipschitz bound, and a run of 'train fit' its accuracy and certified accuracy.",
		Example: "  train eval runs/first\n" +
			"  train eval runs/robust --radius 0.1,0.5\n" +
			"  train eval samples.npy --classifier mnist.pth --json\n" +
			"  train eval generated/ cifar-stats.npz --classifier inception\n" +
			"  train eval generated/ fashion-mnist/",
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) == 2 && !cmd.Flags().Changed("data") {
				if runlog.IsRun(args[0]) || runlog.IsRun(args[1]) {
					return errors.New("a run is scored alone, against its own data; to set runs side by side, use: train report DIR DIR")
				}
				return cmd.Flags().Set("data", args[1])
			}
			return oneArgument("a run's folder or a set of images")(cmd, args)
		},
	}
	source := addSourceFlags(cmd,
		sourceOption{"classifier", "classifier", "FILE", "inception, an .onnx file, the paper's .pth, or one from 'train classifier' (default: the run's; built in for MNIST, else trained on the data)"},
		sourceOption{"inception-weights", "inception-weights", "FILE", "the .pth file for --classifier inception (default: from PyTorch's cache, or downloaded)"},
		sourceOption{"data", "data", "PATH", "the real images, or pytorch-fid's .npz of their statistics (default: the run's, or MNIST)"},
		sourceOption{"samples", "eval-samples", "N", "score N images; of a set, a fixed random choice (default: as many as the run does, or the whole set)"})
	radii := cmd.Flags().Float64Slice("radius", nil, "certify a classifier at these L2 `RADII`, for pixels in [0, 1] (default: 0.25,0.5,1)")
	cmd.Flags().Lookup("radius").DefValue = ""
	asJSON := cmd.Flags().Bool("json", false, "print the result as JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		result, err := evaluateSource(cmd, source(args[0]), *radii)
		if err != nil {
			return err
		}
		if *asJSON {
			for _, warning := range result.Remarks {
				cmd.PrintErrln("warning:", warning)
			}
			return printJSON(cmd, result.Details)
		}
		_, err = io.WriteString(cmd.OutOrStdout(), result.Text)
		return err
	}
	return cmd
}

func evaluateSource(cmd *cobra.Command, source runs.Source, radii []float64) (none training.Score, _ error) {
	switch {
	case slices.ContainsFunc(radii, func(r float64) bool { return !(r >= 0) || math.IsInf(r, 0) }):
		return none, fault.Input("--radius is %v; give finite numbers that are not negative", radii)
	case runlog.IsRun(source.Dir):
		return evaluate.Run(cmd.Context(), source, radii, commandHost(cmd))
	case radii != nil:
		return none, evaluate.ErrRadius
	case cmd.Flags().Changed("checkpoint"):
		return none, fault.Input("--checkpoint is for a run's folder, and %q is not one", source.Dir)
	}
	return evaluate.Images(cmd.Context(), source.Dir, source.Changes, commandHost(cmd))
}
