package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/acvi-project/acvi/cmd/train/internal/problemfile"
	"github.com/acvi-project/acvi/dense"
	"github.com/acvi-project/acvi/internal/fault"
)

// maxGameSize keeps hbg within a few gigabytes.
const maxGameSize = 10_000_000

// solveOptions are the flags of `train solve`.
type solveOptions struct {
	json                  bool
	trace, plot           string
	method, preset, names string
	size                  int
	eta, alphaMax         float64
	tuning                []tuningFlag
}

// tuningFlag is a flag that overrides one of the settings.
type tuningFlag struct {
	name    string
	methods []dense.Method // those that use it; nil for all
	apply   func(*dense.Settings)
}

// addTuning registers a flag, with a function such as Flags().Int, for the setting that field points to.
func addTuning[T any](o *solveOptions, define func(string, T, string) *T, name string, initial T, usage string,
	methods []dense.Method, field func(*dense.Settings) *T,
) {
	value := define(name, initial, usage)
	o.tuning = append(o.tuning, tuningFlag{name, methods, func(s *dense.Settings) { *field(s) = *value }})
}

func (o *solveOptions) register(cmd *cobra.Command) {
	f := cmd.Flags()
	f.SortFlags = false
	f.BoolVar(&o.json, "json", false, "print one JSON object")
	f.StringVar(&o.method, "method", "", "one of "+methodList(dense.Methods())+" (default auto; i-acvi under --preset paper)")
	f.StringVar(&o.preset, "preset", "", `"paper": the paper's settings for the method on 2d-bg, hbg or hbg-v2`)
	f.StringVar(&o.trace, "trace", "", "write each iteration to this CSV file")
	f.StringVar(&o.plot, "plot", "", "draw the convergence, and a 2D trajectory, to this .pdf, .png or .svg file")
	f.StringVar(&o.names, "names", string(problemfile.DetectNames), "which strategies a table names: auto, none, rows, columns or both")
	f.IntVar(&o.size, "size", 500, "hbg, hbg-v2: strategies of each player")
	f.Float64Var(&o.eta, "eta", 0.05, "hbg: η, from 0 (pure rotation) to 1 (none)")
	f.Float64Var(&o.alphaMax, "alpha-max", 10, "hbg-v2: the largest diagonal entry; the smallest is 1")

	type settings = dense.Settings
	family := []dense.Method{dense.ACVI, dense.IACVI, dense.PACVI, dense.PIACVI}
	inexact, barrier := []dense.Method{dense.IACVI, dense.PIACVI}, []dense.Method{dense.ACVI, dense.IACVI}
	stepping := slices.DeleteFunc(dense.Methods(), func(m dense.Method) bool { return m == dense.Auto || m == dense.ACVI || m == dense.PACVI })
	nested, lookahead := append([]dense.Method{dense.ProximalPoint}, inexact...), []dense.Method{dense.Lookahead}

	addTuning(o, f.Float64, "tol", 0, "largest gap and violation of a solved problem (default 1e-6, plus the rounding error on large data)", nil,
		func(s *settings) *float64 { return &s.Tolerance })
	addTuning(o, f.Float64, "target-error", 0, "stop at this relative error from the known solution; it is also the default of --tol", nil,
		func(s *settings) *float64 { return &s.TargetError })
	addTuning(o, f.Int, "max-iterations", 100_000, "most rounds or outer steps", nil, func(s *settings) *int { return &s.MaxIterations })
	addTuning(o, f.Float64, "step", 0, "step size (default: from the slope of F)", stepping, func(s *settings) *float64 { return &s.Step })
	addTuning(o, f.Float64, "beta", 0, "β (default: the slope of F)", family, func(s *settings) *float64 { return &s.Beta })
	addTuning(o, f.Int, "inner", 10, "ℓ, the inner steps", nested, func(s *settings) *int { return &s.Inner })
	addTuning(o, f.Int, "warmup", 0, "ℓ₀, the inner steps for x in the first round (default ℓ)", inexact, func(s *settings) *int { return &s.Warmup })
	addTuning(o, f.String, "inner-method", "gda", "gda or eg, for the inner steps for x", inexact, func(s *settings) *string { return (*string)(&s.InnerMethod) })
	addTuning(o, f.Bool, "alternating", false, "players take the inner steps in turn", inexact, func(s *settings) *bool { return &s.Alternating })
	addTuning(o, f.String, "barrier", "log", "log or extended", barrier, func(s *settings) *string { return (*string)(&s.Barrier) })
	addTuning(o, f.Float64, "barrier-c", 1, "c of the extended barrier", barrier, func(s *settings) *float64 { return &s.BarrierC })
	addTuning(o, f.Float64, "mu", 0, "μ₋₁; the first rounds use δ·μ₋₁ (default: from β and the start)", barrier, func(s *settings) *float64 { return &s.Mu })
	addTuning(o, f.Float64, "delta", 0.8, "δ, the factor that shrinks μ", barrier, func(s *settings) *float64 { return &s.Delta })
	addTuning(o, f.Int, "rounds", 10, "K₊, the rounds at each μ", barrier, func(s *settings) *int { return &s.Rounds })
	addTuning(o, f.Int, "first-rounds", 0, "K₀, the rounds at the first μ (default K₊)", barrier, func(s *settings) *int { return &s.FirstRounds })
	addTuning(o, f.Int, "lookahead-steps", 5, "k of Lookahead", lookahead, func(s *settings) *int { return &s.LookaheadSteps })
	addTuning(o, f.Float64, "lookahead-alpha", 0.5, "α of Lookahead", lookahead, func(s *settings) *float64 { return &s.LookaheadAlpha })
}

func methodList(methods []dense.Method) string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(methods), "[]"), " ", ", ")
}

// settings returns the preset, or the defaults, under the flags that were given. A flag that would do nothing is an error.
func (o *solveOptions) settings(cmd *cobra.Command, p dense.Problem) (dense.Settings, error) {
	s := dense.Settings{Method: dense.Method(cmp.Or(o.method, string(dense.Auto))), BarrierC: 1}
	if !slices.Contains(dense.Methods(), s.Method) {
		return s, fault.Input("unknown method %q; choose from %s", o.method, methodList(dense.Methods()))
	}
	switch o.preset {
	case "":
	case "paper":
		var err error
		if s, err = dense.PaperSettings(p, dense.Method(cmp.Or(o.method, string(dense.IACVI)))); err != nil {
			return s, err
		}
	default:
		return s, fault.Input(`unknown preset %q; the only one is "paper"`, o.preset)
	}
	for _, tuning := range o.tuning {
		flag := cmd.Flags().Lookup(tuning.name)
		if !flag.Changed {
			continue
		}
		if tuning.methods != nil && !slices.Contains(tuning.methods, s.Method) {
			return s, fault.Input("--%s does nothing for the method %s; it is for --method %s", flag.Name, s.Method, methodList(tuning.methods))
		}
		// The library reads zero as "the default", which nobody means here.
		if value, err := strconv.ParseFloat(flag.Value.String(), 64); err == nil && !(value > 0) && flag.Name != "barrier-c" {
			return s, fault.Input("--%s must be positive, but is %v", flag.Name, value)
		}
		tuning.apply(&s)
	}
	s.Tolerance = cmp.Or(s.Tolerance, s.TargetError)
	return s, nil
}

// problem returns one of the paper's games, or reads a file.
func (o *solveOptions) problem(cmd *cobra.Command, name string) (problemfile.File, error) {
	var file problemfile.File
	for _, only := range [][]string{{"size", "hbg", "hbg-v2"}, {"eta", "hbg"}, {"alpha-max", "hbg-v2"}} {
		if cmd.Flags().Changed(only[0]) && !slices.Contains(only[1:], name) {
			return file, fault.Input("--%s is only for %s", only[0], strings.Join(only[1:], " and "))
		}
	}
	names := problemfile.Names(o.names)
	switch {
	case o.size < 1 || o.size > maxGameSize:
		return file, fault.Input("--size must be from 1 to %d, but is %d", maxGameSize, o.size)
	case !(o.eta >= 0 && o.eta <= 1):
		return file, fault.Input("--eta must be from 0 to 1, but is %v", o.eta)
	case !(o.alphaMax >= 1) || math.IsInf(o.alphaMax, 1):
		return file, fault.Input("--alpha-max must be finite and at least 1, but is %v", o.alphaMax)
	case !names.Valid():
		return file, fault.Input("--names must be auto, none, rows, columns or both, not %q", names)
	case name == "2d-bg":
		file.Problem = dense.Bilinear2D()
	case name == "hbg":
		file.Problem = dense.HBG(o.size, o.eta)
	case name == "hbg-v2":
		file.Problem = dense.HBGv2(o.size, o.alphaMax)
	default:
		return problemfile.Read(name, names)
	}
	return file, nil
}
