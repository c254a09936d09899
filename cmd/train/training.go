package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/acvi-project/acvi/cmd/train/internal/config"
	"github.com/acvi-project/acvi/cmd/train/internal/frontend"
	"github.com/acvi-project/acvi/cmd/train/internal/runs"
	"github.com/acvi-project/acvi/cmd/train/internal/shell"
	"github.com/acvi-project/acvi/internal/runlog"
	"github.com/acvi-project/acvi/run"
)

// nextSteps has what else can be done with a run of each task: a name, and a command with %s for the folder.
var nextSteps = map[string][][2]string{}

// startsRuns gives the command of a task its flags and its work.
func startsRuns(cmd *cobra.Command, task string) *cobra.Command {
	given := addSettingFlags(cmd, func(o config.Option) bool { return o.Flag != "task" }, task)
	file := cmd.Flags().String("config", "", "a JSON or YAML `FILE` of settings, named as these flags are")
	printConfig := cmd.Flags().Bool("print-config", false, "print the resolved settings, as --config reads them, and stop")
	asJSON := cmd.Flags().Bool("json", false, "print the result as JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		resolved, err := config.Resolve(*file, append(given.assignments(), config.Assignment{Name: "task", Value: task}))
		if err != nil {
			return err
		}
		if *printConfig {
			content, err := resolved.JSON()
			if err == nil {
				_, err = cmd.OutOrStdout().Write(content)
			}
			return err
		}
		return showTraining(cmd, *asJSON, func(ctx context.Context, host frontend.Host) (run.Summary, error) {
			return runs.Start(ctx, resolved, host)
		})
	}
	return cmd
}

// showTraining trains with its progress and its signals, and prints the outcome.
func showTraining(cmd *cobra.Command, asJSON bool, train func(context.Context, frontend.Host) (run.Summary, error)) error {
	ctx, release := stopOnSignal(cmd.Context())
	defer release()
	screen := newDisplay(cmd.ErrOrStderr())
	summary, err := train(ctx, screen.host())
	screen.clear()
	switch {
	case summary.Status == "":
		return err
	case asJSON && err == nil:
		return errors.Join(printOutcome(cmd.ErrOrStderr(), summary), printJSON(cmd, summary))
	case asJSON:
		return errors.Join(err, printJSON(cmd, summary))
	case err != nil:
		return err
	}
	return printOutcome(cmd.OutOrStdout(), summary)
}

func printOutcome(w io.Writer, s run.Summary) error {
	var text strings.Builder
	trained := time.Duration(s.Seconds * float64(time.Second)).Round(100 * time.Millisecond)
	fmt.Fprintf(&text, "\nFinished %d steps in %v of training (%.3g s a step).\n%s", s.Steps, trained, s.SecondsPerStep, scoresLine(s))
	fmt.Fprintf(&text, "The delivered weights' largest constraint violation is %.2g.\n\n", s.MaxViolation)
	dir := shell.Path(s.Dir)
	fmt.Fprintf(&text, "Results are in %s\n", dir)
	row := func(name, value string) { fmt.Fprintf(&text, "  %-10s %s\n", name, value) }
	for _, file := range [][2]string{{"report", runlog.ReportFile}, {"samples", runlog.FinalGridFile}} {
		if (&run.Folder{Dir: s.Dir}).Has(file[1]) {
			row(file[0], shell.Path(filepath.Join(s.Dir, file[1])))
		}
	}
	for _, hint := range nextSteps[s.Task] {
		row(hint[0], fmt.Sprintf(hint[1], dir))
	}
	row("export", "train export "+dir+" --out weights.safetensors")
	row("train on", fmt.Sprintf("%s --steps %d", runs.ResumeCommand(s.Dir), 2*s.Steps))
	_, err := io.WriteString(w, text.String())
	return err
}

func scoresLine(s run.Summary) string {
	if s.Evaluator == "" {
		return ""
	}
	line := fmt.Sprintf("%s, on %d %s", strings.Join(scoreFields(s.Metrics, s.Values), ", "), s.Samples, s.Unit)
	if primary := s.Metrics[0]; s.Best != nil && s.Best.Value != s.Values[primary.Name] {
		line += fmt.Sprintf("; the best was %s, at step %d (--checkpoint best), which is flattering, as the same data chose it", primary.Text(s.Best.Value), s.Best.Step)
	}
	return line + ".\n"
}
