package main

import (
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/acvi-project/acvi/cmd/train/internal/gametree"
	"github.com/acvi-project/acvi/cmd/train/internal/problemfile"
	"github.com/acvi-project/acvi/dense"
)

// solveAnswer is the output of `train solve`. A number that is not finite is null.
type solveAnswer struct {
	Status   dense.Status `json:"status"`
	Reason   string       `json:"reason,omitempty"`
	Warnings []string     `json:"warnings,omitempty"`

	Value          *float64          `json:"value,omitempty"`
	Exploitability *float64          `json:"exploitability,omitempty"`
	Strategies     []gametree.Choice `json:"strategies,omitzero"`
	Row            []float64         `json:"row,omitempty"`
	Column         []float64         `json:"column,omitempty"`
	RowNames       []string          `json:"row_names,omitempty"`
	ColumnNames    []string          `json:"column_names,omitempty"`
	X              []float64         `json:"x"`

	Gap           *float64      `json:"gap"`
	GapKind       dense.GapKind `json:"gap_kind"`
	Violation     *float64      `json:"violation"`
	Tolerance     float64       `json:"tolerance"`
	RelativeError *float64      `json:"relative_error,omitempty"`

	Method        dense.Method `json:"method"`
	Stage         string       `json:"stage,omitempty"`
	Iterations    int          `json:"iterations"`
	OperatorCalls int          `json:"operator_calls"`
	Seconds       float64      `json:"seconds"`
}

func newSolveAnswer(file problemfile.File, settings dense.Settings, r dense.Result) solveAnswer {
	ifFinite := func(v float64) *float64 {
		if math.IsNaN(v) || math.IsInf(v, 0) {
			return nil
		}
		return &v
	}
	a := solveAnswer{
		Status: r.Status, Reason: r.Reason, Warnings: r.Warnings,
		RowNames: file.RowNames, ColumnNames: file.ColumnNames, X: r.X,
		Gap: ifFinite(r.Gap), GapKind: r.GapKind, Violation: ifFinite(r.Violation),
		Tolerance: r.Tolerance, RelativeError: ifFinite(r.RelativeError),
		Method: settings.Method, Stage: r.Stage, Iterations: r.Iterations, OperatorCalls: r.OperatorCalls, Seconds: r.Elapsed.Seconds(),
	}
	if game, ok := file.Problem.F.(dense.Game); ok {
		var value float64
		a.Row, a.Column, value = game.Outcome(r.X)
		a.Value = ifFinite(value)
	}
	if file.Tree != nil {
		a.addTree(file.Tree, settings.Tolerance == 0)
	}
	return a
}

func (a solveAnswer) print(out io.Writer) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	line := func(label, format string, value *float64) {
		if value != nil {
			fmt.Fprintf(w, "%s\t"+format+"\n", label, *value)
		}
	}
	fmt.Fprintf(w, "status\t%s\n", a.Status)
	if a.Value != nil { // digits below the gap say nothing, and would hide a value of 0
		value := *a.Value
		if a.Status == dense.Solved && math.Abs(value) <= *a.Gap {
			value = 0
		}
		line("value", "%.10g", &value)
	}
	line("exploitability", "%.2g", a.Exploitability)
	line(map[dense.GapKind]string{dense.ExactGap: "gap", dense.GapBound: "gap at most", dense.KKTResidual: "KKT residual"}[a.GapKind], "%.2g", a.Gap)
	line("violation", "%.2g", a.Violation)
	line("relative error", "%.2g", a.RelativeError)
	fmt.Fprintf(w, "method\t%s, %d iterations%s\n", a.Method, a.Iterations, strings.TrimSuffix(", "+a.Stage, ", "))
	fmt.Fprintf(w, "time\t%.3g s\n", a.Seconds)

	switch {
	case a.Status == dense.Infeasible || a.Status == dense.Diverged:
	case a.Strategies != nil:
		printChoices(w, a.Strategies)
	case a.Row != nil:
		printEntries(w, "row player (maximises)", "row ", a.RowNames, a.Row, true)
		printEntries(w, "column player (minimises)", "column ", a.ColumnNames, a.Column, true)
	default:
		printEntries(w, "x", "x", nil, a.X, false)
	}
	return w.Flush()
}

// printEntries lists the first entries of a vector. Of a long strategy it lists only those that are played.
func printEntries(w io.Writer, title, prefix string, names []string, values []float64, strategy bool) {
	const most = 30
	fmt.Fprintf(w, "\n%s\n", title)
	listed, unplayed := 0, 0
	for i, value := range values {
		if strategy && value == 0 && len(values) > most {
			unplayed++
			continue
		}
		if listed++; listed > most {
			continue
		}
		name := ""
		if names != nil {
			name = names[i]
		}
		fmt.Fprintf(w, "  %s\t%.9g\n", shownName(name, prefix, i+1), value)
	}
	if listed > most {
		fmt.Fprintf(w, "  and %d more; --json gives all\n", listed-most)
	}
	if unplayed > 0 {
		fmt.Fprintf(w, "  %d strategies are never played\n", unplayed)
	}
}

// shownName returns a name from a file, or kind and number if it is empty.
func shownName(name, kind string, number int) string {
	if name == "" {
		return kind + strconv.Itoa(number)
	}
	return printable(name)
}

// printable quotes a name that has control characters.
func printable(name string) string {
	name = norm.NFC.String(name) // one rune a letter keeps the columns aligned
	if strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsGraphic(r) }) {
		return strconv.Quote(name)
	}
	return name
}

// addTree adds the strategies that a.X stands for. The status stays solved only if best responses on the tree confirm it.
func (a *solveAnswer) addTree(game *gametree.Game, defaultTolerance bool) {
	outcome := game.Outcome(a.X)
	a.Value, a.Exploitability, a.Strategies = &outcome.Value, &outcome.Exploitability, outcome.Choices
	switch low, high := game.PayoffRange(); {
	case a.Status != dense.Solved || outcome.Exploitability <= a.Tolerance:
	case defaultTolerance && outcome.Exploitability <= 1e-14*(high-low):
		a.Tolerance = 1e-14 * (high - low)
		a.Warnings = append(a.Warnings, fmt.Sprintf("the tolerance was raised to %.2g, the rounding error of float64 on payoffs of this size", a.Tolerance))
	default:
		a.Status, a.Reason = dense.Limit, fmt.Sprintf("the strategies have exploitability %.3g (tolerance %.3g)", outcome.Exploitability, a.Tolerance)
	}
}

// printChoices lists each player's information sets, one a line.
func printChoices(w io.Writer, choices []gametree.Choice) {
	for i, c := range choices {
		if i == 0 || c.Player != choices[i-1].Player {
			fmt.Fprintf(w, "\n%s\n", strings.TrimSuffix(fmt.Sprintf("player %d: %s", c.Player, printable(c.PlayerName)), ": "))
		}
		shares := make([]string, len(c.Actions))
		for k, action := range c.Actions {
			shares[k] = fmt.Sprintf("%s %.9g", shownName(action, "action ", k+1), c.Probabilities[k])
		}
		line := strings.Join(shares, ", ")
		if c.Avoided {
			line += " (never reached)"
		}
		fmt.Fprintf(w, "  %s\t%s\n", strings.TrimSpace(fmt.Sprintf("set %d %s", c.Set, printable(c.Name))), line)
	}
}
