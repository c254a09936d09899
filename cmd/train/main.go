// Command train trains GANs under hard constraints and solves constrained games.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/runlog"
)

// commands holds the constructor of each subcommand; every command's file adds its own.
var commands []func() *cobra.Command

func main() {
	os.Exit(execute(context.Background(), os.Args[1:], os.Stdout, os.Stderr))
}

// execute runs one command line and returns its exit status: 0, 2 for bad usage or input, 1 for any other failure.
func execute(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	stdout, stderr = escaping{stdout}, escaping{stderr}
	started := false
	root := &cobra.Command{
		Use:           "train",
		Short:         "Train GANs under hard constraints and solve constrained games, with the ACVI methods",
		Version:       runlog.Version(),
		SilenceUsage:  true,
		SilenceErrors: true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
			if err := cmd.ValidateRequiredFlags(); err != nil {
				return err
			}
			err := cmd.ValidateFlagGroups()
			started = err == nil
			return err
		},
	}
	for _, newCommand := range commands {
		root.AddCommand(newCommand())
	}
	root.SetFlagErrorFunc(explainFlag)
	root.SetArgs(withBareValues(args))
	root.SetOut(stdout)
	root.SetErr(stderr)

	cmd, err := root.ExecuteContextC(ctx)
	switch {
	case err == nil:
		return 0
	case !started:
		fmt.Fprintf(stderr, "train: %v\nSee '%s --help'.\n", err, cmd.CommandPath())
		return 2
	}
	fmt.Fprintf(stderr, "train: %v\n", err)
	if fault.IsInput(err) {
		return 2
	}
	return 1
}

// printJSON writes the one object that --json promises on standard output.
func printJSON[T any](cmd *cobra.Command, result T) error {
	return json.NewEncoder(cmd.OutOrStdout()).Encode(result)
}
