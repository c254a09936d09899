package dense

import (
	"context"
	"errors"
	"math"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/acvi-project/acvi/internal/fault"
)

// pullTo is strongly monotone with some rotation, and F(at) = −normal.
func pullTo(at, normal []float64) Affine {
	n := len(at)
	m := tabulate(n, n, func(i, j int) float64 { return []float64{-0.5, 1, 0.5}[1+min(max(j-i, -1), 1)] })
	q := times(m, at)
	floats.Add(q, normal)
	floats.Scale(-1, q)
	return Affine{m, q}
}

func TestEveryMethodOnEverySet(t *testing.T) {
	ellipse := func(gradient, x []float64) float64 {
		gradient[0], gradient[1] = x[0]/2, 2*x[1]
		return x[0]*x[0]/4 + x[1]*x[1] - 1
	}
	for name, c := range map[string]struct {
		set        Set
		at, normal []float64
		refusedBy  string
	}{
		"whole space": {Set{}, []float64{1, -2, 3}, []float64{0, 0, 0}, ""},
		"box":         {Set{Lower: []float64{0}, Upper: []float64{1, 1, math.Inf(1)}}, []float64{1, 0.5, 0}, []float64{1, 0, -1}, ""},
		"simplex":     {Set{Simplices: []Simplex{{}}}, []float64{0.25, 0.75, 0}, []float64{1, 1, 0.5}, ""},
		"simplex as a row": {
			Set{C: mat.NewDense(1, 3, []float64{1, 1, 1}), D: []float64{2}, Lower: []float64{0}}, []float64{0.5, 1.5, 0}, []float64{1, 1, 0.5}, "",
		},
		"L1 ball": {Set{L1Balls: []Ball{{Radius: 1}}}, []float64{0.25, -0.75, 0}, []float64{1, -1, 0.5}, " acvi i-acvi "},
		"L2 ball": {Set{L2Balls: []Ball{{From: 1, Radius: 1}}}, []float64{2, 0.6, -0.8}, []float64{0, 0.6, -0.8}, ""},
		"polyhedron with redundant equalities": {Set{
			A: mat.NewDense(2, 3, []float64{1, 2, 0, 0, -1, 1}), B: []float64{3, 5},
			C: mat.NewDense(3, 3, []float64{1, 0, -1, 2, 0, -2, 0, 0, 0}), D: []float64{0, 0, 0},
		}, []float64{1, 1, 1}, []float64{2, 2, -1}, " mirror-descent mirror-prox "},
		"ellipse": {Set{Smooth: []Constraint{ellipse}}, []float64{1.2, 0.8, 1}, []float64{0.6, 1.6, 0}, " mirror-descent mirror-prox "},
	} {
		f := pullTo(c.at, c.normal)
		for _, method := range Methods() {
			for form, operator := range map[string]Operator{"matrix": &f, "function": Func(f.Apply)} {
				settings := Settings{Method: method, MaxIterations: 5000}
				if method == IACVI { // fixed gradient steps cannot follow the log barrier to a solution on the boundary
					settings.Barrier, settings.BarrierC = ExtendedBarrier, 1
				}
				result, err := Solve(context.Background(), Problem{Dim: 3, F: operator, Set: c.set}, settings)
				if strings.Contains(c.refusedBy, " "+string(method)+" ") {
					if !fault.IsInput(err) {
						t.Errorf("%s, %s: got %v, want a refusal", name, method, err)
					}
				} else if err != nil || result.Status != Solved || floats.Distance(result.X, c.at, 2) > 2e-3 {
					t.Errorf("%s, %s, %s: %v, %s at %v. %s", name, method, form, err, result.Status, result.X, result.Reason)
				}
			}
		}
	}
}

func TestMethodsOnRectangularGames(t *testing.T) {
	wide := mat.NewDense(2, 3, []float64{3, -1, 4, -2, 1, 5})
	for _, payoffs := range []*mat.Dense{wide, mat.NewDense(3, 2, []float64{3, -1, -2, 1, -4, -5})} {
		for _, settings := range []Settings{
			{Method: ACVI}, {Method: ACVI, Barrier: ExtendedBarrier, BarrierC: 1}, {Method: PACVI}, {Method: PIACVI},
			{Method: PIACVI, InnerMethod: EG}, {Method: PIACVI, InnerMethod: EG, Alternating: true},
			{Method: EG}, {Method: OGDA}, {Method: Lookahead}, {Method: ProximalPoint}, {Method: MirrorProx},
		} {
			result := mustSolve(t, Game{payoffs}.Problem(), settings)
			if _, _, value := (Game{payoffs}).Outcome(result.X); result.Status != Solved || math.Abs(value-1.0/7) > 1e-6 {
				t.Errorf("%+v: %s with value %v. %s", settings, result.Status, value, result.Reason)
			}
		}
	}
}

// On F = (x₂, −x₁), a proximal step of size γ divides x₁ + ix₂ by 1 − γi.
func TestProximalPointIsImplicit(t *testing.T) {
	p := Bilinear2D()
	p.Start = []float64{0.5, 0.5}
	result := mustSolve(t, p, Settings{Method: ProximalPoint, Step: 0.5, Inner: 100, MaxIterations: 1})
	if want := complex(0.5, 0.5) / complex(1, -0.5); floats.Distance(result.X, []float64{real(want), imag(want)}, 2) > 1e-12 {
		t.Errorf("x = %v, want %v", result.X, want)
	}
}

func TestSchedules(t *testing.T) {
	var mus []float64
	var calls []int
	mustSolve(t, Bilinear2D(), Settings{
		Method: IACVI, Mu: 2, Delta: 0.5, FirstRounds: 3, Rounds: 2, Warmup: 7, Inner: 2, InnerMethod: EG, MaxIterations: 6,
		Callback: func(it Iterate) bool {
			mus, calls = append(mus, it.Mu), append(calls, it.OperatorCalls)
			return true
		},
	})
	if !floats.Equal(mus[1:], []float64{1, 1, 1, 0.5, 0.5, 0.25}) || calls[1] != 2*7 || calls[6] != 2*(7+5*2) {
		t.Errorf("μ = %v, calls = %v", mus, calls)
	}
}

func TestWarmStart(t *testing.T) {
	g := newGenerator(1)
	affine := g.planted(20, 0, 1).Problem
	for name, p := range map[string]Problem{"game": Game{g.matrix(40, 30, g.NormFloat64)}.Problem(), "affine": affine, "HBG": HBG(400, 0.05)} {
		cold := mustSolve(t, p, Settings{})
		p.Start = cold.X
		if warm := mustSolve(t, p, Settings{}); warm.Status != Solved || warm.Iterations != 0 || cold.Iterations == 0 {
			t.Errorf("%s: %s after %d iterations; %d from cold", name, warm.Status, warm.Iterations, cold.Iterations)
		}
	}

	p := Problem{F: pullTo([]float64{0, 1}, []float64{-1, 0}), Set: nonNegative}
	settings := Settings{Method: PACVI, Beta: 1, Tolerance: 1e-30, MaxIterations: 200}
	first := mustSolve(t, p, settings)
	p.Start, p.StartLambda, settings.MaxIterations = []float64{0, 1.001}, first.Lambda, 1
	if next := mustSolve(t, p, settings); floats.Distance(next.Lambda, []float64{-1, 0}, 2) > 0.01 {
		t.Errorf("λ = %v after one round from a warm λ", next.Lambda)
	}
}

func TestStopping(t *testing.T) {
	g := newGenerator(2)
	for _, p := range []Problem{Game{g.matrix(20, 20, g.NormFloat64)}.Problem(), HBG(300, 0.05)} {
		for _, method := range []Method{Auto, PIACVI, EG} {
			ctx, cancel := context.WithCancel(context.Background())
			result, err := Solve(ctx, p, Settings{Method: method, Callback: func(it Iterate) bool {
				if it.Iteration == 3 {
					cancel()
				}
				return true
			}})
			if cancel(); !errors.Is(err, context.Canceled) || result.Status != Limit || result.Iterations != 3 {
				t.Errorf("%s, cancelled: %v, %s after %d", method, err, result.Status, result.Iterations)
			}
			result = mustSolve(t, p, Settings{Method: method, Callback: func(it Iterate) bool { return it.Iteration < 2 }})
			if result.Status != Limit || result.Iterations != 2 {
				t.Errorf("%s, stopped by the callback: %s after %d", method, result.Status, result.Iterations)
			}
		}
	}
}

func TestStatuses(t *testing.T) {
	rotation := Affine{M: mat.NewDense(2, 2, []float64{0, 1, -1, 0})}
	falling := Affine{Q: []float64{-1, 0}}
	far := Set{L2Balls: []Ball{{Radius: 1}}, A: mat.NewDense(1, 2, []float64{-1, -1}), B: []float64{-2}}
	thirds := Game{mat.NewDense(3, 3, []float64{1e14, -3e13, 1e12, -7e13, 1.1e14, 3e11, 1e11, -3e12, 1.7e14})}
	for name, c := range map[string]struct {
		problem  Problem
		settings Settings
		want     Status
		reason   string
	}{
		"crossed bounds":       {Problem{F: rotation, Set: Set{Lower: []float64{1}, Upper: []float64{0}}}, Settings{}, Infeasible, "contradict"},
		"a ball out of reach":  {Problem{F: rotation, Set: far}, Settings{}, Infeasible, "contradict"},
		"tiny rows":            {Problem{F: rotation, Set: Set{A: mat.NewDense(1, 2, []float64{1e-9, 0}), B: []float64{-1e-9}, Lower: []float64{0}}}, Settings{}, Infeasible, ""},
		"clashing equalities":  {Problem{F: rotation, Set: Set{C: mat.NewDense(2, 2, []float64{1, 1, 2, 2}), D: []float64{1, 3}}}, Settings{Method: ACVI}, Infeasible, ""},
		"unbounded":            {Problem{F: falling, Set: nonNegative}, Settings{}, Diverged, "no solution"},
		"unbounded, tiny":      {Problem{F: Affine{Q: []float64{-1e-9, 0}}, Set: nonNegative}, Settings{}, Diverged, "no solution"},
		"unbounded function":   {Problem{Dim: 2, F: Func(falling.Apply), Set: nonNegative}, Settings{}, Diverged, "without bound"},
		"GDA spirals out":      {Problem{F: rotation, Start: []float64{1, 1}}, Settings{Method: GDA}, Diverged, "without bound"},
		"inner step too large": {Problem{F: rotation, Start: []float64{1, 1}}, Settings{Method: PIACVI, Step: 1e200}, Diverged, "without bound"},
		"GDA cycles":           {Bilinear2D(), Settings{Method: GDA, MaxIterations: 500}, Limit, "out of iterations"},
		"below rounding":       {thirds.Problem(), Settings{Tolerance: 1e-6}, Limit, "rounding"},
	} {
		result := mustSolve(t, c.problem, c.settings)
		if result.Status != c.want || !strings.Contains(result.Reason, c.reason) || firstNonFinite(result.X) >= 0 {
			t.Errorf("%s: %s at %v, want %s. %s", name, result.Status, result.X, c.want, result.Reason)
		}
	}
}

func TestNonMonotoneWarning(t *testing.T) {
	for _, entries := range [][]float64{{1, 3, 0, 1}, {1e6, 0, 0, -1e-6}, {0, 1, 0, 0}} {
		result := mustSolve(t, Problem{F: Affine{mat.NewDense(2, 2, entries), []float64{-1, -1}}, Set: Set{Lower: []float64{0}, Upper: []float64{5}}}, Settings{})
		if !strings.Contains(strings.Join(result.Warnings, ""), "not monotone") || result.Status != Solved {
			t.Errorf("M = %v: %s with warnings %q", entries, result.Status, result.Warnings)
		}
	}
}

func TestMalformedProblems(t *testing.T) {
	f := Affine{M: identity(2)}
	for want, p := range map[string]Problem{
		"no operator":                      {},
		"set Dim":                          {F: Func(f.Apply)},
		"no payoffs":                       Game{}.Problem(),
		"row 1, column 2 is NaN":           Game{mat.NewDense(1, 2, []float64{0, math.NaN()})}.Problem(),
		"M is 1×2":                         {F: Affine{M: mat.NewDense(1, 2, nil)}},
		"q has 1 entries, but M has 2":     {F: Affine{f.M, []float64{1}}},
		"Dim is 3":                         {Dim: 3, F: f},
		"A is 1×3":                         {F: f, Set: Set{A: mat.NewDense(1, 3, nil), B: []float64{0}}},
		"d has 1 entries, but C has 0":     {F: f, Set: Set{D: []float64{0}}},
		"lower has 3 entries":              {F: f, Set: Set{Lower: []float64{0, 0, 0}}},
		"upper: entry 2 is NaN":            {F: f, Set: Set{Upper: []float64{0, math.NaN()}}},
		"simplex 2 overlaps":               {F: f, Set: Set{Simplices: []Simplex{{}, {From: 1}}}},
		"ball 1 covers x[0:3]":             {F: f, Set: Set{L2Balls: []Ball{{To: 3, Radius: 1}}}},
		"start has 1 entries":              {F: f, Start: []float64{0}},
		"players have 3 variables":         {F: f, Players: []int{1, 2}},
		"entry 1 of F is NaN at the start": {Dim: 5, F: Func(cournot), Set: nonNegative},
	} {
		if _, err := Solve(context.Background(), p, Settings{}); !fault.IsInput(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an input error with %q", err, want)
		}
	}
	for _, settings := range []Settings{{Method: "newton"}, {Beta: -1}, {Step: math.NaN()}, {Delta: 2}, {TargetError: 0.1}, {Alternating: true}, {Barrier: "wall"}} {
		if _, err := Solve(context.Background(), Problem{F: f}, settings); !fault.IsInput(err) {
			t.Errorf("%+v: got %v, want an input error", settings, err)
		}
	}
}
