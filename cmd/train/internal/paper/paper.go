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

// variant is a method, with the settings that differ from the paper's.
type variant struct {
	name   string
	method dense.Method
	change func(*dense.Settings)
}

func variantsOf(methods ...dense.Method) (all []variant) {
	for _, method := range methods {
		all = append(all, variant{string(method), method, func(*dense.Settings) {}})
	}
	return all
}

// result is how a run ended. Crossing the barrier is a finding here, not an error.
type result struct {
	dense.Result
	crossed bool
	target  float64 // the relative error at which it was to stop, or 0
}

// solve runs v with the experiment's own change to the settings.
func (v variant) solve(ctx context.Context, p dense.Problem, change func(*dense.Settings)) (result, error) {
	settings, err := dense.PaperSettings(p, v.method)
	if err != nil {
		return result{}, err
	}
	change(&settings)
	v.change(&settings)
	r, err := dense.Solve(ctx, p, settings)
	if errors.Is(err, dense.ErrCrossedBarrier) {
		return result{r, true, settings.TargetError}, nil
	}
	return result{r, false, settings.TargetError}, err
}

func (r result) reached() bool { return !r.crossed && r.RelativeError <= r.target }

var resultColumns = []string{"outcome", "iterations", "operator_calls", "relative_error"}

func (r result) cells() []string {
	outcome := string(r.Status)
	switch {
	case r.crossed:
		outcome = "crossed the barrier"
	case r.target > 0 && r.reached():
		outcome = "reached"
	case r.target > 0:
		outcome = "not reached"
	}
	return []string{outcome, strconv.Itoa(r.Iterations), strconv.Itoa(r.OperatorCalls), solveplot.Cell(r.RelativeError)}
}
