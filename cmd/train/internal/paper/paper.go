// Package paper repeats the 2D and HBG experiments of the ACVI paper, sections 5 and D.1 to D.3.
package paper

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/acvi-project/acvi/cmd/train/internal/solveplot"
	"github.com/acvi-project/acvi/dense"
	"github.com/acvi-project/acvi/internal/chart"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/outfile"
)

// Experiment makes one figure, and the table of its runs.
type Experiment struct {
	Name, About string
	run         func(ctx context.Context, size int) (figure, error)
}

type figure struct {
	chart.Figure
	table [][]string
}

// Experiments lists them all, in the paper's order.
func Experiments() []Experiment {
	return []Experiment{
		{"trajectories", "2D: ACVI and I-ACVI beside the central path", trajectories},
		{"barriers", "2D: the log and the extended barrier as the step grows", barriers},
		{"baselines", "2D: PI-ACVI and the projected and mirror methods", baselines},
		{"inner-steps", "2D: PI-ACVI as ℓ grows", innerSteps},
		{"time-to-error", "HBG: the cost of each relative error", timeToError},
		{"rotation", "HBG: the cost as η changes", rotation},
		{"warm-up", "HBG: I-ACVI over K₀ × K₊", warmUp},
		{"conditioning", "HBG-v2: the cost as the conditioning worsens", conditioning},
	}
}

// Select returns the experiments of the given names, or all for none.
func Select(names []string) ([]Experiment, error) {
	var known []string
	for _, e := range Experiments() {
		known = append(known, e.Name)
	}
	for _, name := range names {
		if !slices.Contains(known, name) {
			return nil, fault.Input("unknown experiment %q; choose from %s", name, strings.Join(known, ", "))
		}
	}
	return slices.DeleteFunc(Experiments(), func(e Experiment) bool { return len(names) > 0 && !slices.Contains(names, e.Name) }), nil
}

// Write runs the experiment, and returns the paths of its image and its table in dir. size is that of the HBG games.
func (e Experiment) Write(ctx context.Context, dir, format string, size int) ([]string, error) {
	image, table := filepath.Join(dir, e.Name+"."+format), filepath.Join(dir, e.Name+".csv")
	if err := solveplot.CheckImage(image); err != nil {
		return nil, err
	}
	if err := outfile.Check(table, outfile.Table("run,")); err != nil {
		return nil, err
	}
	f, err := e.run(ctx, size)
	if err != nil {
		return nil, err
	}
	return []string{image, table}, errors.Join(solveplot.Save(image, f.Figure), solveplot.WriteTable(table, f.table))
}

// solve runs a method with the paper's settings after change. Crossing the barrier is a finding here, not an error.
func solve(ctx context.Context, p dense.Problem, method dense.Method, change func(*dense.Settings)) (r dense.Result, crossed bool, err error) {
	settings, err := dense.PaperSettings(p, method)
	if err != nil {
		return r, false, err
	}
	change(&settings)
	if r, err = dense.Solve(ctx, p, settings); errors.Is(err, dense.ErrCrossedBarrier) {
		return r, true, nil
	}
	return r, false, err
}

var resultColumns = []string{"outcome", "iterations", "operator_calls", "relative_error"}

// resultCells describes a run that may have stopped at a target error; a zero target is none.
func resultCells(r dense.Result, crossed bool, target float64) []string {
	outcome := string(r.Status)
	switch {
	case crossed:
		outcome = "crossed the barrier"
	case target > 0 && r.RelativeError <= target:
		outcome = "reached"
	case target > 0:
		outcome = "not reached"
	}
	return []string{outcome, strconv.Itoa(r.Iterations), strconv.Itoa(r.OperatorCalls), solveplot.Cell(r.RelativeError)}
}
