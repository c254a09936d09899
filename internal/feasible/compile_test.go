package feasible

import (
	"encoding/json"
	"errors"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
	"gonum.org/v1/gonum/diff/fd"
	"gonum.org/v1/gonum/floats"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/cpu"
	"github.com/acvi-project/acvi/internal/engine/plain"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/safetensors"
	"github.com/acvi-project/acvi/internal/setspec"
	"github.com/acvi-project/acvi/projection"
)

func parse(t testing.TB, text string) (spec projection.Set) {
	t.Helper()
	decoder := yaml.NewDecoder(strings.NewReader(text))
	decoder.KnownFields(true)
	if err := decoder.Decode(&spec); err != nil {
		t.Fatal(err)
	}
	return spec
}

func wantInputError(t *testing.T, err error, text string) {
	t.Helper()
	if !fault.IsInput(err) || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an input error with %q", err, text)
	}
}

// mistakes are on parameters a.weight, of two elements, and b.weight, of one.
var mistakes = map[string]string{
	`random: [{rows: -1}]`:                                       "random[0]: it asks for -1 rows",
	`random: [{rows: 4000}, {rows: 9223372036854775807}]`:        "at most 4096",
	`random: [{rows: 1, layers: [a.w]}]`:                         `no layer "a.w"; choose from "a.weight", "b.weight"`,
	`l1: [{radius: 1, layers: [a, a.weight]}]`:                   `"a.weight" twice`,
	`l2: [{radius: 1}, {radius: .nan}]`:                          "l2[1]: its radius is NaN",
	`boxes: [{}]`:                                                "no bound",
	`boxes: [{upper: .inf}]`:                                     "leave that side out",
	`boxes: [{lower: 1, upper: -1}]`:                             "swap them",
	`boxes: [{lower: 1}, {upper: 0, layers: [b]}]`:               `boxes[1] keeps "b.weight"`,
	`inequalities: [{}]`:                                         "no rows",
	`inequalities: [{a: [[1, 2]], b: [1]}]`:                      "row 0 of a has 2 numbers; give one for each of the 3",
	`inequalities: [{a: [[1]], b: [1, 2]}]`:                      "a has 1 rows and b has 2",
	`inequalities: [{a: [[1], [0]], b: [1, 2]}]`:                 "row 1 is all zeros",
	`inequalities: [{a: [[1, .nan, 1]], b: [1]}]`:                "row 0, column 1 is NaN",
	`inequalities: [{a: [[1e30]], b: [1]}]`:                      "column 0 is 1e+30",
	`inequalities: [{a: [[1]], b: [-1e300]}]`:                    "right-hand side",
	`equalities: [{a: [[1]], b: [.inf]}]`:                        "right-hand side of row 0 is +Inf",
	`equalities: [{a: [[1]], b: [1], file: f}]`:                  "one of the two",
	`equalities: [{a: [[1]], b: [1], tensor_a: C}]`:              "no file",
	`equalities: [{a: [[1], [2]], b: [1, 2.001]}]`:               "no point meets row 0 of equalities[0] and row 1 of equalities[0]",
	`inequalities: [{a: [[1], [1, 0, 0], [-1]], b: [0, 1, -1]}]`: "meets row 0 of inequalities[0] and row 2 of inequalities[0] together",

	`{inequalities: [{a: [[1]], b: [0]}], equalities: [{a: [[1]], b: [1]}]}`:                   "row 0 of inequalities[0] and row 0 of equalities[0]",
	`{boxes: [{upper: 1}], equalities: [{a: [[1]], b: [3.001]}]}`:                              "away from meeting row 0 of equalities[0]",
	`{boxes: [{lower: 1}], l1: [{radius: 2.9}]}`:                                               "away from meeting l1[0]",
	`{l2: [{radius: 1}], inequalities: [{a: [[1, 0, 0]], b: [-1.01]}]}`:                        "infeasible",
	`{boxes: [{lower: 0, layers: [a]}], equalities: [{a: [[1, 1, 1], [0, 0, 1]], b: [1, 2]}]}`: "infeasible",
}

func TestMistakesAreNamed(t *testing.T) {
	for text, want := range mistakes {
		_, err := Compile(new(plain.Backend[float32]), parse(t, text), layers(2, 1), 1)
		wantInputError(t, err, want)
	}
	_, err := Compile(new(plain.Backend[float32]), projection.Set{Random: []projection.Random{{Rows: 4000}}}, layers(1<<30), 1)
	wantInputError(t, err, "the limit is 16 GiB")
}

func TestMistakesInFilesAreNamed(t *testing.T) {
	ones := func(name string, shape ...int) safetensors.Tensor {
		return safetensors.Of(name, shape, slices.Repeat([]float32{1}, safetensors.Info{Shape: shape}.Len()))
	}
	for want, path := range map[string]string{
		"absent":                filepath.Join(t.TempDir(), "absent"),
		"holds no constraints":  writeTensors(t, ones("G.0.weight", 3)),
		`no tensor "G.b"`:       writeTensors(t, ones("G.A", 2, 3)),
		`no tensor "G.A"`:       writeTensors(t, ones("G.b", 2), ones("D.A", 2, 3)),
		"shape [3 2]; it needs": writeTensors(t, ones("G.A", 3, 2), ones("G.b", 3)),
		"each of the 2 rows":    writeTensors(t, ones("G.C", 2, 3), ones("G.d", 3)),
		"at most 4096":          writeTensors(t, ones("G.A", 4097, 3), ones("G.b", 4097)),
		`a tensor "G.B"`:        writeTensors(t, ones("D.A", 2, 3), ones("G.B", 2)),
	} {
		spec, err := setspec.FromFile(path, "G", "G", "D")
		if err == nil {
			_, err = Compile(new(plain.Backend[float32]), spec, layers(3), 1)
		}
		wantInputError(t, err, want)
	}
}

// Any description is refused as bad input, or gives a set that delivers.
func FuzzCompile(f *testing.F) {
	for text := range mistakes {
		if seed, err := json.Marshal(parse(f, text)); err == nil {
			f.Add(seed)
		}
	}
	f.Add([]byte(`{"boxes":[{"lower":0.1}],"l1":[{"radius":2}],"l2":[{"radius":1}],"equalities":[{"a":[[1,2,3]],"b":[2]}]}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		var spec projection.Set
		if json.Unmarshal(text, &spec) != nil || strings.Contains(strings.ToLower(string(text)), "file") ||
			slices.ContainsFunc(spec.Random, func(r projection.Random) bool { return r.Rows > 50 && r.Rows <= MaxRows }) {
			t.Skip("not a description, or one that reads files or is slow")
		}
		spec.Exact = true
		set, err := Compile(new(plain.Backend[float32]), spec, layers(2, 1), 1)
		if err == nil {
			err = set.Deliver(plain.Slice[float32]{1, -2, 3})
		}
		if err != nil && (set != nil || !fault.IsInput(err)) {
			t.Fatal(err)
		}
	})
}

func TestMeasure(t *testing.T) {
	x := plain.Slice[float64]{3, -4, 0}
	for text, want := range map[string]Report{
		`{}`: {},
		`inequalities: [{a: [[0, -2, 0], [1, 0, 0], [1]], b: [6, 3, 0]}]`: {Violation: 1, Active: 2},
		`equalities: [{a: [[2, 0, 0]], b: [10]}]`:                         {Violation: 2},
		`boxes: [{lower: -1, upper: 1}, {lower: -1, layers: [b]}]`:        {Violation: 3, Active: 1},
		`l1: [{radius: 5}]`:              {Violation: math.Sqrt2, Active: 1},
		`l2: [{radius: 1}, {radius: 6}]`: {Violation: 4, Active: 1},
	} {
		got, err := mustCompile[float64](t, parse(t, text), layers(2, 1)).Measure(x)
		if err != nil || math.Abs(got.Violation-want.Violation) > 1e-15 || got.Active != want.Active {
			t.Errorf("%s: got %+v, want %+v; error %v", text, got, want, err)
		}
	}
}

func TestWeightsThatAreNotFiniteAreNeverDelivered(t *testing.T) {
	for _, text := range []string{`{}`, `random: [{rows: 2}]`, `boxes: [{lower: -1, upper: 1}]`, `l1: [{radius: 1}]`, `equalities: [{a: [[1]], b: [0]}]`} {
		for _, bad := range []float64{math.NaN(), math.Inf(1)} {
			err := mustCompile[float32](t, parse(t, text), layers(2)).Deliver(plain.Slice[float32]{0, float32(bad)})
			if !errors.Is(err, engine.ErrNotFinite) {
				t.Errorf("%s with %v: got %v", text, bad, err)
			}
		}
	}
}

// Large or many weights round by more than the tolerance, and a move below half a unit in the last place is lost.
func TestDeliveryIsFeasibleAfterRounding(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 3))
	for _, c := range []struct {
		n     int
		scale float64
	}{{6, 1e4}, {100, 1e3}, {20000, 30}} {
		for range 5 {
			v := converted[float64](converted[float32](normals(random, c.n, c.scale)))
			rows := append(correlatedRows(random, 2, c.n, 1), slices.Repeat([]float64{1}, c.n))
			linear, radius := around(random, rows, v, -1e-4), floats.Norm(v, 2)-1e-4
			for _, spec := range []projection.Set{
				{Inequalities: []projection.Linear{linear}},
				{Inequalities: []projection.Linear{linear}, Exact: true},
				{Inequalities: []projection.Linear{linear}, L2: []projection.Ball{{Radius: radius}}},
			} {
				set, err := Compile(cpu.New(1), spec, layers(c.n), 1)
				if err != nil {
					t.Fatal(err)
				}
				single := converted[float32](v)
				err = set.Deliver(single)
				x, violation := converted[float64](single), 0.0
				for i, row := range rows {
					violation = max(violation, (floats.Dot(row, x)-linear.B[i])/floats.Norm(row, 2))
				}
				if spec.L2 != nil {
					violation = max(violation, floats.Norm(x, 2)-radius)
				}
				if moved := floats.Distance(x, v, 2); err != nil || violation > Tolerance || moved > 1e-4*radius {
					t.Errorf("%d weights of size %g: violation %g after a move of %g, error %v", c.n, c.scale, violation, moved, err)
				}
			}
		}
	}
	x := plain.Slice[float32]{-1, 1}
	if err := mustCompile[float32](t, parse(t, `boxes: [{lower: -0.1, upper: 0.1}]`), layers(2)).Deliver(x); err != nil ||
		float64(x[0]) < -0.1 || float64(x[1]) > 0.1 || x[1] < 0.0999999 {
		t.Errorf("got %v, want the float32 values just inside ±0.1; error %v", converted[float64](x), err)
	}
}

func TestBarrierGradientMatchesFiniteDifferences(t *testing.T) {
	set := mustCompile[float64](t, parse(t, `{inequalities: [{a: [[1, 2, 2]], b: [3]}], equalities: [{a: [[1]], b: [0]}],
		boxes: [{lower: -1, upper: 2, layers: [b]}], l1: [{radius: 2, layers: [a]}], l2: [{radius: 3}]}`), layers(2, 1))
	// The paper's ℘₂, with μ = 0.5 and c = 1.
	const mu, c = 0.5, 1.0
	extended := func(z float64) float64 {
		if z <= -math.Exp(-c/mu) {
			return -mu * math.Log(-z)
		}
		return mu*math.Exp(c/mu)*z + mu + c
	}
	total := func(y []float64) float64 {
		return extended((y[0]+2*y[1]+2*y[2]-3)/3) + extended(y[2]-2) + extended(-1-y[2]) +
			extended((floats.Norm(y[:2], 1)-2)/math.Sqrt2) + extended(floats.Norm(y, 2)-3)
	}
	for _, y := range []plain.Slice[float64]{{0.3, -0.5, 0.2}, {2, 3, 4}, {-1, 0.95, -0.99}} {
		got, want := make(plain.Slice[float64], 3), fd.Gradient(nil, total, y, &fd.Settings{Formula: fd.Central})
		err := set.AddBarrierGradient(got, y, engine.Barrier{Mu: mu, MaxSlope: mu * math.Exp(c/mu)})
		if err != nil || farthest(got, want) > 1e-7 {
			t.Errorf("at %v: got %v, want %v; error %v", y, got, want, err)
		}
	}
}
