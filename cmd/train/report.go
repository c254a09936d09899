package main

import (
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/report"
)

func init() { commands = append(commands, newReportCommand) }

func newReportCommand() *cobra.Command {
	var (
		out     string
		asJSON  bool
		options report.Options
	)
	cmd := &cobra.Command{
		Use:   "report DIR...",
		Short: "Write an HTML report, figures and tables of one run or many",
		Long: `Write one self-contained HTML page on the runs in or below the given folders, finished or not.
Runs that differ only in their seed are averaged. The figures (PDF, SVG, PNG) and tables (CSV, Markdown,
LaTeX) go to a folder beside the page: report-files for report.html.`,
		Example: `  train report runs/first
  train report runs/first runs/second --out versus.html
  train report runs/comparison --target-fid 2`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, dirs []string) error {
			if out == "" {
				if out = runlog.ReportFile; len(dirs) == 1 {
					out = filepath.Join(dirs[0], out)
				}
			}
			written, err := report.Write(out, dirs, options)
			if err != nil {
				return err
			}
			if asJSON {
				return printJSON(cmd, written)
			}
			return written.WriteText(cmd.OutOrStdout())
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&out, "out", "", "the page's `file` (default: report.html in DIR, or in this folder for several)")
	flags.Float64Var(&options.TargetFID, "target-fid", 0,
		"report the time to reach this `FID` (default in a comparison: a round number that half the settings reach)")
	flags.StringVar(&options.Title, "title", "", "the page's title")
	flags.BoolVar(&asJSON, "json", false, "print the summary as one JSON object")
	return cmd
}
