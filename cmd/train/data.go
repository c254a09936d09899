package main

import (
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/acvi-project/acvi/cmd/train/internal/config"
	"github.com/acvi-project/acvi/cmd/train/internal/frontend"
	"github.com/acvi-project/acvi/cmd/train/internal/shell"
	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/grid"
	"github.com/acvi-project/acvi/internal/outfile"
)

func init() { commands = append(commands, newDataCommand) }

const (
	dataGridImages = 100
	skippedShown   = 20
)

// dataResult is the --json of `train data`. No list is null.
type dataResult struct {
	Name               string   `json:"name"`
	Count              int      `json:"count"`
	HeldOut            int      `json:"held_out"`
	Side               int      `json:"side"`
	Channels           int      `json:"channels"`
	Classes            []string `json:"classes"`
	ClassCounts        []int    `json:"class_counts"`
	HeldOutClassCounts []int    `json:"held_out_class_counts"`
	Notes              []string `json:"notes"`
	Skipped            []string `json:"skipped"`
	File               string   `json:"file,omitempty"`
}

func newDataCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "data PATH",
		Short: "Show how a file or folder of images is read",
		Long: "Show what training would read from a file or folder: the images, their classes and splits, what was assumed\n" +
			"and what was skipped. The PATH mnist is the built-in data set.",
		Example: "  train data photos/ --out look.png\n" +
			"  train data cifar10/ --out pixels.npy --json",
		Args: oneArgument("a file or folder of images"),
	}
	out := cmd.Flags().String("out", "", "write a .png `FILE` with a grid of 100 training images, or a .npy with all as uint8")
	side := cmd.Flags().Int("side", 0, "resize to a side of `N`, such as 64 (default: 28 or 32, whichever suits)")
	classes := cmd.Flags().String("classes", "", "the classes in their order, as `A,B,…` (default: sorted, or as the data has them)")
	asJSON := cmd.Flags().Bool("json", false, "print the result as JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		var write func(io.Writer, *data.Set) error
		if cmd.Flags().Changed("out") {
			if write, err = dataWriter(*out, args[0]); err != nil {
				return err
			}
		}
		var names []string
		if cmd.Flags().Changed("classes") {
			if names, err = config.ParseClasses(*classes); err != nil {
				return err
			}
		}
		set, err := frontend.Host{}.LoadImages(cmd.Context(), args[0], data.Options{Side: *side}) // the notes are part of the result
		if err == nil && names != nil {
			set, err = set.WithClasses(names)
		}
		if err != nil {
			return err
		}
		if write != nil {
			if err := outfile.Write(*out, func(w io.Writer) error { return write(w, set) }); err != nil {
				return err
			}
		}
		result := dataResult{
			Name: set.Name, Count: set.Len(), HeldOut: set.HeldOut.Len(), Side: set.Side, Channels: set.Channels,
			Classes: append([]string{}, set.Classes...), ClassCounts: set.ClassCounts(), HeldOutClassCounts: set.HeldOut.ClassCounts(),
			Notes: append([]string{}, set.Notes...), Skipped: append([]string{}, set.Skipped...), File: *out,
		}
		if *asJSON {
			return printJSON(cmd, result)
		}
		return result.writeText(cmd.OutOrStdout())
	}
	return cmd
}

// dataWriter checks --out, and returns what writes it.
func dataWriter(out, input string) (func(io.Writer, *data.Set) error, error) {
	switch strings.ToLower(filepath.Ext(out)) {
	case ".npy":
		return grid.WriteArray, outfile.Check(out, outfile.Pixels, input)
	case ".png":
		write := func(w io.Writer, set *data.Set) error { return grid.Write(w, set.Subset(dataGridImages), 0) }
		return write, outfile.Check(out, outfile.PNG, input)
	}
	return nil, fault.Input("--out %q must end in .png, for a grid, or .npy, for an array", out)
}

func (r dataResult) writeText(out io.Writer) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	colour, heldOut := "grey", "no test split"
	if r.Channels == 3 {
		colour = "colour"
	}
	if r.HeldOut > 0 {
		heldOut = fmt.Sprintf("%d held out", r.HeldOut)
	}
	fmt.Fprintf(w, "%q: %d training images of %d×%d in %s, and %s.\n", r.Name, r.Count, r.Side, r.Side, colour, heldOut)
	if len(r.Classes) == 0 {
		fmt.Fprintln(w, "There are no classes.")
	} else if fmt.Fprint(w, "\nclass\ttraining"); len(r.HeldOutClassCounts) > 0 {
		fmt.Fprint(w, "\theld out")
	}
	for i, name := range r.Classes {
		if fmt.Fprintf(w, "\n%s\t%d", frontend.ClassName(name), r.ClassCounts[i]); len(r.HeldOutClassCounts) > 0 {
			fmt.Fprintf(w, "\t%d", r.HeldOutClassCounts[i])
		}
	}
	if len(r.Classes) > 0 {
		fmt.Fprintln(w)
	}
	if len(r.Notes) > 0 {
		fmt.Fprintf(w, "\nNotes:\n  %s\n", strings.Join(r.Notes, "\n  "))
	}
	if len(r.Skipped) > 0 {
		fmt.Fprintln(w, "\nSkipped:")
	}
	for _, name := range r.Skipped[:min(len(r.Skipped), skippedShown)] {
		fmt.Fprintf(w, "  %q\n", name)
	}
	if more := len(r.Skipped) - skippedShown; more > 0 {
		fmt.Fprintf(w, "  and %d more, which --json lists\n", more)
	}
	if r.File != "" {
		fmt.Fprintf(w, "\nWrote %s\n", shell.Path(r.File))
	}
	return w.Flush()
}
