package main

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/acvi-project/acvi/cmd/train/internal/paper"
	"github.com/acvi-project/acvi/internal/fault"
)

func init() { commands = append(commands, newPaperCommand) }

type paperOptions struct {
	out, format string
	size        int
	json        bool
}

func newPaperCommand() *cobra.Command {
	var options paperOptions
	var list strings.Builder
	for _, e := range paper.Experiments() {
		fmt.Fprintf(&list, "\n  %-14s %s", e.Name, e.About)
	}
	cmd := &cobra.Command{
		Use:   "paper [EXPERIMENT...]",
		Short: "Redraw the 2D and HBG experiments of the ACVI paper",
		Long:  "Redraw the 2D and HBG experiments of the ACVI paper, or the named ones. Each gives an image and a CSV table.\n" + list.String(),
		Example: `  train paper
  train paper barriers rotation --format svg --out figures`,
		RunE: func(cmd *cobra.Command, names []string) error { return runPaper(cmd, names, options) },
	}
	f := cmd.Flags()
	f.StringVar(&options.out, "out", "runs/paper", "folder for the images and tables; it replaces those of the same experiments")
	f.StringVar(&options.format, "format", "png", "pdf, png or svg")
	f.IntVar(&options.size, "size", 500, "strategies of each player in the HBG games")
	f.BoolVar(&options.json, "json", false, "print one JSON object")
	return cmd
}

func runPaper(cmd *cobra.Command, names []string, options paperOptions) error {
	const largest = 100_000
	experiments, err := paper.Select(names)
	switch {
	case err != nil:
		return err
	case !slices.Contains([]string{"pdf", "png", "svg"}, options.format):
		return fault.Input("--format must be pdf, png or svg, not %q", options.format)
	case options.size < 2 || options.size > largest:
		return fault.Input("--size must be from 2 to %d, but is %d", largest, options.size)
	}
	if err := os.MkdirAll(options.out, 0o755); err != nil {
		return fault.Input("--out: %w", err)
	}
	var written struct {
		Files []string `json:"files"`
	}
	for _, e := range experiments {
		fmt.Fprintln(cmd.ErrOrStderr(), e.About)
		files, err := e.Write(cmd.Context(), options.out, options.format, options.size)
		if err != nil {
			return fmt.Errorf("%s: %w", e.Name, err)
		}
		written.Files = append(written.Files, files...)
	}
	if options.json {
		return printJSON(cmd, written)
	}
	_, err = fmt.Fprintln(cmd.OutOrStdout(), strings.Join(written.Files, "\n"))
	return err
}
