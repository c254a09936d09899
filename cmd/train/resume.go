package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/acvi-project/acvi/cmd/train/internal/config"
	"github.com/acvi-project/acvi/cmd/train/internal/frontend"
	"github.com/acvi-project/acvi/cmd/train/internal/runs"
	"github.com/acvi-project/acvi/run"
)

func init() { commands = append(commands, newResumeCommand) }

func newResumeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "resume DIR",
		Short: "Continue a run, or extend a finished one",
		Long: "Continue a run from its newest intact checkpoint, to the same weights as if it had never stopped.\n" +
			"Settings stay as they were, unless given here. --steps or --time is the new total budget.\n" +
			"--data and --constraints-file say where those have moved; their content must be the same.",
		Example: "  train resume runs/first\n" +
			"  train resume runs/first --steps 5000\n" +
			"  train resume runs/first --device cuda --data /scratch/fashion-mnist",
		Args: oneArgument("the run's folder"),
	}
	// The recipe's flags are hidden, not absent, so that giving one gets an error that names the change.
	given := addSettingFlags(cmd, func(config.Option) bool { return false })
	for _, option := range config.Options(config.Tasks()...) {
		if option.Flag != "out" && option.Flag != "preset" && option.Flag != "task" {
			option.Help, _, _ = strings.Cut(option.Help, " (default:")
			option.Default = ""
			given.add(cmd, option.Flag, option)
			cmd.Flags().Lookup(option.Flag).Hidden = !option.Resumable
		}
	}
	asJSON := cmd.Flags().Bool("json", false, "print the result as JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return showTraining(cmd, *asJSON, func(ctx context.Context, host frontend.Host) (run.Summary, error) {
			return runs.Resume(ctx, args[0], given.assignments(), host)
		})
	}
	return cmd
}
