package main

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"encoding/xml"
	"image/png"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/acvi-project/acvi/dense"
)

func runDense(t *testing.T, wantStatus int, args ...string) (stdout, stderr string) {
	t.Helper()
	var out, errs strings.Builder
	if status := execute(t.Context(), args, &out, &errs); status != wantStatus {
		t.Fatalf("%q: exit status %d, want %d\n%s%s", args, status, wantStatus, &out, &errs)
	}
	return out.String(), errs.String()
}

func solveAsJSON(t *testing.T, wantStatus int, args ...string) (answer solveAnswer) {
	t.Helper()
	stdout, _ := runDense(t, wantStatus, append([]string{"solve", "--json"}, args...)...)
	if err := json.Unmarshal([]byte(stdout), &answer); err != nil {
		t.Fatalf("%v in %s", err, stdout)
	}
	return answer
}

func problemAt(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "problem.txt")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func solveOutput(t *testing.T, path string) *bytes.Reader {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return bytes.NewReader(content)
}

func TestSolvePrintsAGameByName(t *testing.T) {
	game := problemAt(t, ",left,\"ri\x1bght\"\nup,3,-1\ndown,-2,1\n")
	stdout, _ := runDense(t, 0, "solve", game)
	words := strings.Join(strings.Fields(stdout), " ")
	for _, want := range []string{"status solved", "value 0.1428571429", "gap", "time", "up 0.428571429", `"ri\x1bght" 0.714285714`} {
		if !strings.Contains(words, want) {
			t.Errorf("no %q in\n%s", want, stdout)
		}
	}

	stdout, _ = runDense(t, 0, "solve", game, "--json")
	var keys map[string]json.RawMessage
	if err := json.Unmarshal([]byte(stdout), &keys); err != nil {
		t.Fatal(err)
	}
	for _, key := range []string{"status", "x", "gap", "iterations", "seconds", "row", "column", "value", "row_names"} {
		if keys[key] == nil {
			t.Errorf("no %q in %s", key, stdout)
		}
	}
}

func TestSolveStatuses(t *testing.T) {
	for _, c := range []struct {
		args   []string
		want   dense.Status
		reason string
	}{
		{[]string{problemAt(t, `{"M": [[1]], "A": [[1]], "b": [-1], "lower": 0}`)}, dense.Infeasible, "contradict"},
		{[]string{problemAt(t, `{"q": [-1], "lower": 0}`)}, dense.Diverged, "no solution"},
		{[]string{"2d-bg", "--method", "gda", "--max-iterations", "20"}, dense.Limit, "out of iterations"},
		{[]string{"2d-bg", "--preset", "paper", "--step", "0.5"}, dense.Diverged, "--barrier extended"},
	} {
		if got := solveAsJSON(t, 1, c.args...); got.Status != c.want || !strings.Contains(got.Reason, c.reason) {
			t.Errorf("%q: %s, %s", c.args, got.Status, got.Reason)
		}
		if _, stderr := runDense(t, 1, append([]string{"solve"}, c.args...)...); !strings.Contains(stderr, c.reason) {
			t.Errorf("%q: %s", c.args, stderr)
		}
	}
	if _, stderr := runDense(t, 0, "solve", problemAt(t, `{"M": [[-1]], "lower": 1, "upper": 2}`)); !strings.Contains(stderr, "not monotone") {
		t.Errorf("no warning in %q", stderr)
	}
}

func TestSolveThePapersGames(t *testing.T) {
	if got := solveAsJSON(t, 0, "hbg", "--preset", "paper", "--target-error", "1e-4"); got.Method != dense.IACVI || got.Iterations != 212 {
		t.Errorf("%s took %d rounds", got.Method, got.Iterations)
	}
	for _, args := range [][]string{{"2d-bg"}, {"hbg"}, {"hbg", "--size", "7", "--eta", "0"}, {"hbg-v2"}, {"hbg-v2", "--size", "1", "--alpha-max", "3"}} {
		if got := solveAsJSON(t, 0, args...); *got.RelativeError > 1e-2 || *got.Gap > 1e-6 {
			t.Errorf("%q: error %g, gap %g", args, *got.RelativeError, *got.Gap)
		}
	}
}

func TestSolveTraceAndPlots(t *testing.T) {
	dir := t.TempDir()
	trace, drawing, picture := filepath.Join(dir, "t.csv"), filepath.Join(dir, "p.svg"), filepath.Join(dir, "p.png")
	answer := solveAsJSON(t, 0, "2d-bg", "--method", "pi-acvi", "--preset", "paper", "--trace", trace, "--plot", drawing)
	rows, err := csv.NewReader(solveOutput(t, trace)).ReadAll()
	if err != nil || len(rows) != answer.Iterations+2 {
		t.Fatalf("%d rows for %d rounds, %v", len(rows), answer.Iterations, err)
	}
	if header, first := strings.Join(rows[0], ","), rows[2]; header != "iteration,operator_calls,seconds,gap,relative_error,mu,x1,x2,y1,y2" ||
		!strings.HasPrefix(first[6], "-0.47311209506") || first[8] != "-0.4" {
		t.Errorf("header %s, first round %q", header, first)
	}
	var svg struct {
		Texts []string `xml:"g>text"`
	}
	if err := xml.NewDecoder(solveOutput(t, drawing)).Decode(&svg); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"Central path", "Iterations", "Operator calls", "Time (ms)"} {
		if !strings.Contains(strings.Join(svg.Texts, "|"), want) {
			t.Errorf("no %q among %q", want, svg.Texts)
		}
	}

	// A solve that fails is drawn too.
	for content, status := range map[string]int{"3,-1\n-2,1": 0, "5": 0, `{"q": [-1, 0], "lower": 0}`: 1, `{"q": [1, 1], "lower": 1, "upper": 0}`: 1} {
		runDense(t, status, "solve", problemAt(t, content), "--plot", picture)
		if _, err := png.Decode(solveOutput(t, picture)); err != nil {
			t.Errorf("%s: %v", content, err)
		}
		if err := os.Remove(picture); err != nil {
			t.Fatal(err)
		}
	}
}

func TestSolveRefusals(t *testing.T) {
	game := problemAt(t, "3,-1\n-2,1")
	for want, args := range map[string][]string{
		"no such file":           {"absent.csv"},
		"line 2 has 1 payoffs":   {problemAt(t, "1,2\n3\n5,6\n")},
		"A is 1×3":               {problemAt(t, `{"q": [1, 2], "A": [[1, 2, 3]], "b": [1]}`)},
		"unknown method":         {game, "--method", "newton"},
		"only for its own":       {game, "--preset", "paper"},
		"--beta does nothing":    {game, "--beta", "1"},
		"--tol must be positive": {game, "--tol", "0"},
		"--eta is only for hbg":  {game, "--eta", "0.1"},
		"--size must be":         {"hbg", "--size", "99999999999"},
		".png or .svg":           {game, "--plot", "p.gif"},
		"reads it as an input":   {game, "--trace", game},
		"folder does not exist":  {game, "--trace", filepath.Join(t.TempDir(), "absent", "t.csv")},
	} {
		if stdout, stderr := runDense(t, 2, append([]string{"solve"}, args...)...); stdout != "" || !strings.Contains(stderr, want) {
			t.Errorf("%q: got %q and %q, want %q", args, stdout, stderr, want)
		}
	}
}

func TestPaperCommand(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new")
	stdout, _ := runDense(t, 0, "paper", "inner-steps", "--out", dir)
	files := strings.Split(strings.TrimSpace(stdout), "\n")
	if len(files) != 2 {
		t.Fatalf("files %q", files)
	}
	if _, err := png.Decode(solveOutput(t, files[0])); err != nil {
		t.Error(err)
	}
	if rows, err := csv.NewReader(solveOutput(t, files[1])).ReadAll(); err != nil || len(rows) != 5 {
		t.Errorf("table %q, %v", rows, err)
	}
	for want, args := range map[string][]string{"choose from": {"figure-9"}, "png or svg": {"--format", "gif"}, "--size": {"--size", "0"}, "--out": {"--out", files[0]}} {
		if _, stderr := runDense(t, 2, append([]string{"paper"}, args...)...); !strings.Contains(stderr, want) {
			t.Errorf("%q: got %q, want %q", args, stderr, want)
		}
	}
}

// A guard is on duty one night in three. The thief, who cannot see that, hears a bluff or silence.
const guardTree = `EFG 2 R "Guard" { "Watch" "Thief" }
c "" 1 "" { "on duty" 1/3 "away" 2/3 } 0
p "" 1 1 "present" { "shout" "hide" } 0
p "" 2 1 "a shout" { "enter" "leave" } 0
t "" 1 "caught" { 4, -4 }
t "" 2 "nothing" { 0, 0 }
p "" 1 3 "hidden" { "" "sleep" } 0
t "" 3 "robbed" { -2, 2 }
t "" 3
p "" 1 2 "absent" { "play a tape" "stay silent" } 0
p "" 2 1 0
t "" 4 "mocked" { -3, 3 }
t "" 2
t "" 3
`

func TestSolveATree(t *testing.T) {
	tree := problemAt(t, guardTree)
	stdout, _ := runDense(t, 0, "solve", tree)
	words := strings.Join(strings.Fields(stdout), " ")
	for _, want := range []string{
		"value -0.4444444444 exploitability", "player 1: Watch set 1 present shout 1, hide 0", "action 1 0.5, sleep 0.5 (never reached)",
		"play a tape 0.666666667", "player 2: Thief set 1 a shout enter 0.666666667, leave 0.333333333",
	} {
		if !strings.Contains(words, want) {
			t.Errorf("no %q in\n%s", want, stdout)
		}
	}
	for _, method := range []string{"auto", "p-acvi", "eg"} {
		if got := solveAsJSON(t, 0, tree, "--method", method); math.Abs(*got.Value+4.0/9) > 1e-6 || *got.Exploitability > 1e-6 || len(got.Strategies) != 4 {
			t.Errorf("%s: %+v", method, got)
		}
	}
	if got := solveAsJSON(t, 1, tree, "--max-iterations", "1"); got.Status != dense.Limit || *got.Exploitability < 1e-3 {
		t.Errorf("after one round: %+v", got)
	}
}

func TestOnlyTheDefaultToleranceAllowsForRounding(t *testing.T) {
	game := problemAt(t, "1e14,-3e13,1e12\n-7e13,1.1e14,3e11\n1e11,-3e12,1.7e14\n")
	if got := solveAsJSON(t, 0, game); *got.Gap > got.Tolerance || got.Tolerance > 1 || len(got.Warnings) != 1 {
		t.Errorf("by default: %+v", got)
	}
	if got := solveAsJSON(t, 1, game, "--tol", "1e-6"); got.Tolerance != 1e-6 {
		t.Errorf("with --tol: %+v", got)
	}
}
