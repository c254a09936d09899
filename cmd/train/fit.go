package main

import (
	"github.com/spf13/cobra"
)

func init() {
	commands = append(commands, newFitCommand)
	nextSteps["fit"] = [][2]string{{"certify", "train eval %s --radius 0.5"}}
}

func newFitCommand() *cobra.Command {
	return startsRuns(&cobra.Command{
		Use:   "fit",
		Short: "Train a classifier under hard constraints, such as a budget of non-zero weights",
		Long: "Train a classifier on labelled images, with weights that must meet constraints, and keep its logs, checkpoints and\n" +
			"report in a folder. Name the constraints alone: the schedule follows from them and from --steps.\n" +
			"Flags override --config. Ctrl-C finishes the step and saves; 'train resume' continues.",
		Example: "  train fit --set '{sparse: {density: 0.02}}'\n" +
			"  train fit --model lenet5 --set '{sparse: {pattern: \"2:4\"}}' --data fashion-mnist/\n" +
			"  train fit --set '{spectral: {radius: 1}}' --steps 4000 --out runs/robust",
		Args: noArguments,
	}, "fit")
}
