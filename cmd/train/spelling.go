package main

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/acvi-project/acvi/cmd/train/internal/config"
	"github.com/acvi-project/acvi/cmd/train/internal/runs"
	"github.com/acvi-project/acvi/cmd/train/internal/shell"
	"github.com/acvi-project/acvi/internal/runlog"
)

// explainFlag names the right spelling of a flag that people bring from other tools, or mistype.
func explainFlag(cmd *cobra.Command, err error) error {
	var unknown *pflag.NotExistError
	if !errors.As(err, &unknown) || unknown.GetSpecifiedShortnames() != "" {
		return err
	}
	var known []string
	cmd.Flags().VisitAll(func(flag *pflag.Flag) { known = append(known, flag.Name) })
	name := config.FlagName(unknown.GetSpecifiedName())
	if advice := config.Advice(name); advice != "" {
		return fmt.Errorf("%w; %s", err, advice)
	}
	if nearest := config.Nearest(name, known); nearest != "" {
		return fmt.Errorf("%w; did you mean --%s?", err, nearest)
	}
	return err
}

// noArguments is cobra.NoArgs for a command that reads images, with an error that says where a path belongs.
func noArguments(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	path := shell.Path(args[0])
	meant := cmd.CommandPath() + " --data " + path
	switch ending := strings.ToLower(filepath.Ext(args[0])); {
	case runlog.IsRun(args[0]):
		meant = runs.ResumeCommand(args[0])
	case slices.Contains([]string{".yaml", ".yml", ".json"}, ending) && cmd.Flags().Lookup("config") != nil:
		meant = cmd.CommandPath() + " --config " + path
	case args[0] == "true" || args[0] == "false":
		return fmt.Errorf("a switch takes its value after an equals sign, as in --json=%s", args[0])
	}
	return fmt.Errorf("%s takes flags only; did you mean: %s", cmd.CommandPath(), meant)
}

// oneArgument is cobra.ExactArgs(1), with an error that says what is wanted.
func oneArgument(what string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) != 1 {
			return fmt.Errorf("give %s as the one argument; got %d", what, len(args))
		}
		return nil
	}
}
