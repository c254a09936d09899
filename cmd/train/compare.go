package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"
	"sync"
	"text/tabwriter"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/acvi-project/acvi/cmd/train/internal/compare"
	"github.com/acvi-project/acvi/cmd/train/internal/config"
	"github.com/acvi-project/acvi/cmd/train/internal/frontend"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/report"
)

func init() { commands = append(commands, newCompareCommand) }

// compareFlags is the command line of compare, as typed.
type compareFlags struct {
	methods, seeds, grid, devices []string
	figure, config, out, shard    string
	settings                      *settingFlags
	report                        report.Options
	dryRun, asJSON                bool
}

func newCompareCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "compare",
		Short: "Train methods × seeds × a grid of settings, and report on them",
		Long: "Train every method with every seed at every point of a grid, and report means, spreads and the time to a target FID.\n" +
			"Runs of one seed share their start, constraints, batches and noise. Any setting of 'train gan' applies to all runs,\n" +
			"or with --model or --set any of 'train fit', whose defaults differ from those shown.\n" +
			"The same command continues after an interruption, and a failed run does not stop the others.",
		Example: "  train compare --methods pi-acvi,gda,eg --seeds 0-2 --steps 1500 --eval-every 100\n" +
			"  train compare --methods pi-acvi --grid beta=0.01,0.5 --grid warmup=20,500 --time 5m\n" +
			"  train compare --model lenet300 --set '{sparse: {density: 0.02}}' --methods pi-acvi,prune\n" +
			"  train compare --figure paper-methods --devices cuda:0,cuda:1\n" +
			"  train compare --figure paper-warmup --shard 3/8 --out runs/warmup",
		Args: noArguments,
	}
	var f compareFlags
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringArrayVar(&f.methods, "methods", nil, "`LIST` of methods (default: pi-acvi,gda,eg)")
	flags.StringArrayVar(&f.seeds, "seeds", nil, "`LIST` of seeds and ranges, such as 1,2,5 or 0-3 (default: 0-2)")
	flags.StringArrayVar(&f.grid, "grid", nil, "try each value of a setting, as in `NAME=A,B`; repeat it to cross settings")
	flags.StringVar(&f.figure, "figure", "", "`NAME` of a figure of the paper: "+strings.Join(compare.Figures(), ", "))
	flags.StringVar(&f.config, "config", "", "a JSON or YAML `FILE` of settings for all runs")
	flags.StringVar(&f.out, "out", "", "the comparison's folder, `DIR` (default: one under runs/, named after the settings)")
	flags.StringArrayVar(&f.devices, "devices", nil, "`LIST` of devices that each train one run at a time, such as cuda:0,cuda:1 (default: auto)")
	flags.StringVar(&f.shard, "shard", "", "train only part I of N, given as `I/N`")
	flags.Float64Var(&f.report.TargetFID, "target-fid", 0, "report the time to reach this `FID` (default: a round number that half the settings reach)")
	flags.StringVar(&f.report.Title, "title", "", "the report's `TITLE`")
	flags.BoolVar(&f.dryRun, "dry-run", false, "list the runs and where they stand, and train nothing")
	flags.BoolVar(&f.asJSON, "json", false, "print the result as JSON")

	plurals := map[string]pflag.NormalizedName{"method": "methods", "seed": "seeds", "device": "devices"}
	f.settings = addSettingFlags(cmd, func(o config.Option) bool { return o.Flag != "out" && plurals[o.Flag] == "" }, config.Tasks()...)
	normalize := flags.GetNormalizeFunc()
	flags.SetNormalizeFunc(func(set *pflag.FlagSet, name string) pflag.NormalizedName {
		return cmp.Or(plurals[name], normalize(set, name))
	})
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return f.run(cmd) }
	return cmd
}

func (f *compareFlags) run(cmd *cobra.Command) error {
	comparison, err := f.comparison(cmd)
	if err != nil {
		return err
	}
	endLine := showComparison(comparison, cmd.ErrOrStderr())
	if seeds := strings.Join(f.seeds, ","); len(seeds) == 1 && seeds > "1" {
		comparison.Note(fmt.Sprintf("--seeds %s is the one seed %[1]s; for %[1]s seeds, give --seeds 1-%[1]s.", seeds))
	}
	ctx, release := stopOnSignal(cmd.Context())
	defer release()
	carryOut := comparison.Run
	if f.dryRun {
		carryOut = comparison.Survey
	}
	result, err := carryOut(ctx)
	endLine()
	switch {
	case result.Dir == "" || f.dryRun && err != nil:
		return err
	case f.asJSON:
		return errors.Join(err, printJSON(cmd, result))
	case f.dryRun:
		return printRuns(cmd.OutOrStdout(), result)
	case result.Written != nil:
		return errors.Join(err, result.WriteText(cmd.OutOrStdout()))
	}
	return err
}

func (f *compareFlags) comparison(cmd *cobra.Command) (c *compare.Comparison, err error) {
	list := func(given []string) []string { return compare.SplitList(strings.Join(given, ",")) }
	for name, given := range map[string][]string{"methods": f.methods, "seeds": f.seeds, "devices": f.devices} {
		if given != nil && list(given) == nil { // as from an unset shell variable
			return nil, fault.Input("--%s is empty; list some, or leave the flag out", name)
		}
	}
	if !(f.report.TargetFID >= 0) || math.IsInf(f.report.TargetFID, 0) {
		return nil, fault.Input("--target-fid is %g; give a positive number", f.report.TargetFID)
	}
	spec := compare.Spec{Figure: f.figure, Methods: list(f.methods), Config: f.config, Settings: f.settings.assignments()}
	if spec.Seeds, err = compare.ParseSeeds(strings.Join(f.seeds, ",")); err != nil {
		return nil, err
	}
	for _, text := range f.grid {
		axis, err := compare.ParseAxis(text)
		if err != nil {
			return nil, err
		}
		spec.Grid = append(spec.Grid, axis)
	}
	c = &compare.Comparison{Devices: list(f.devices), Report: f.report}
	if cmd.Flags().Changed("shard") {
		if c.Shard, err = compare.ParseShard(f.shard); err != nil {
			return nil, err
		}
	}
	if c.Jobs, err = spec.Plan(); err != nil {
		return nil, err
	}
	if c.Devices == nil {
		c.Devices = []string{c.Jobs[0].Settings.Device}
	}
	c.Dir = cmp.Or(f.out, compare.DefaultDir(f.figure, c.Jobs))
	return c, nil
}

// showComparison gives one run at a time the usual progress bar, and several runs plain lines under their names.
// The function that it returns clears the bar.
func showComparison(c *compare.Comparison, out io.Writer) func() {
	screen := newDisplay(out)
	if len(c.Devices) == 1 {
		c.Note = func(line string) { screen.note(line) }
		c.Host = func(string) frontend.Host { screen = newDisplay(out); return screen.host() }
		return func() { screen.clear() }
	}
	turn := new(sync.Mutex)
	c.Note = newDisplay(labelledLines{turn, out, ""}).note
	c.Host = func(name string) frontend.Host { return newDisplay(labelledLines{turn, out, name + ": "}).host() }
	return func() {}
}

// labelledLines puts a label before each write, which is a whole line, and takes turns with other writers.
type labelledLines struct {
	turn  *sync.Mutex
	out   io.Writer
	label string
}

func (l labelledLines) Write(line []byte) (int, error) {
	l.turn.Lock()
	defer l.turn.Unlock()
	_, err := fmt.Fprintf(l.out, "%s%s", l.label, line)
	return len(line), err
}

func printRuns(w io.Writer, result compare.Result) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "%d runs in %q\n", len(result.Runs), result.Dir)
	for _, outcome := range result.Runs {
		fmt.Fprintf(table, "%s\t%s\tstep %d\n", outcome.Name, outcome.Status, outcome.Steps)
	}
	return table.Flush()
}
