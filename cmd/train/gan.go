package main

import (
	"github.com/spf13/cobra"
)

func init() {
	commands = append(commands, newGANCommand)
	nextSteps["gan"] = [][2]string{{"draw more", "train sample %s --n 100 --out more.png"}}
}

func newGANCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "gan",
		Short: "Train a GAN under hard constraints",
		Long: "Train a DCGAN whose weights must meet constraints, and keep its logs, samples, checkpoints and report in a folder.\n" +
			"Flags override --config, which overrides --preset. The defaults shown are those of the default preset.\n" +
			"Ctrl-C finishes the step and saves; 'train resume' continues.",
		Example: "  train gan\n" +
			"  train gan --preset paper --steps 1500 --out runs/paper-recipe\n" +
			"  train gan --method gda --data fashion-mnist/ --time 10m\n" +
			"  train gan --config experiment.yaml --seed 2",
		Args: noArguments,
	}
	return startsRuns(cmd, "gan")
}
