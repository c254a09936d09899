package feasible

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/acvi-project/acvi/internal/cputime/cpubench"
	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/cpu"
	"github.com/acvi-project/acvi/internal/engine/plain"
	"github.com/acvi-project/acvi/internal/format/safetensors"
	"github.com/acvi-project/acvi/internal/setspec"
	"github.com/acvi-project/acvi/projection"
)

// literalGreedy is the algorithm as the paper states it, on the whole vector.
func literalGreedy(rows [][]float64, bound, x []float64) (moves int) {
	for ; ; moves++ {
		worst, far := 0, math.Inf(-1)
		for i, row := range rows {
			if distance := (floats.Dot(row, x) - bound[i]) / floats.Norm(row, 2); distance > far {
				worst, far = i, distance
			}
		}
		if far < Tolerance {
			return moves
		}
		floats.AddScaled(x, -far/floats.Norm(rows[worst], 2), rows[worst])
	}
}

func TestGramGreedyIsTheLiteralAlgorithm(t *testing.T) {
	random, moves, layout := rand.New(rand.NewPCG(1, 9)), 0, layers(40, 25, 70)
	for seed := range uint64(40) {
		given := around(random, correlatedRows(random, 1+random.IntN(10), 110, 1), make([]float64, 110), 0.5)
		given.Layers = []string{"c", "a"}
		spec := projection.Set{Random: []projection.Random{{Rows: 1 + random.IntN(70), Seed: seed}}}
		if seed%2 == 1 {
			spec.Inequalities, spec.Greedy = []projection.Linear{given}, true
			spec.Random = append(spec.Random, projection.Random{Rows: 3, Layers: []string{"a", "c"}})
		}
		set := mustCompile[float64](t, spec, layout)
		want := normals(random, layout.size(), 3)
		got := converted[float64](want)
		moves += literalGreedy(rowsOf(t, set.Inequalities()), set.Inequalities().Bound, want)
		if err := errors.Join(set.Project(got), set.device.Sync()); err != nil || farthest(got, want) > 1e-11 {
			t.Errorf("seed %d: %g from the literal result, error %v", seed, farthest(got, want), err)
		}
	}
	if moves < 1000 {
		t.Errorf("the cases needed only %d moves", moves)
	}
}

func TestGreedyLimitIsAnError(t *testing.T) {
	wedge := projection.Set{Inequalities: []projection.Linear{{A: [][]float64{{1e-3, 1}, {1e-3, -1}}, B: []float64{0, 0}}}, Greedy: true}
	err := mustCompile[float64](t, wedge, layers(2)).Deliver(plain.Slice[float64]{100, 0})
	if !errors.Is(err, engine.ErrGreedyLimit) || strings.Count(Explain(err).Error(), "exact projection") != 1 {
		t.Errorf("got %v, want the limit and the fix", err)
	}
	wedge.Greedy = false
	x := plain.Slice[float64]{100, 0}
	if err := mustCompile[float64](t, wedge, layers(2)).Deliver(x); err != nil || floats.Norm(x, 2) > 1e-7 {
		t.Errorf("the exact projection gave %v, error %v; want the tip", x, err)
	}
}

func TestPopcountGramIsTheProduct(t *testing.T) {
	for _, c := range []struct{ m, n int }{{1, 1}, {5, 63}, {32, 64}, {33, 65}, {70, 1000}, {6, 2*64*chunkWords + 7}} {
		set := mustCompile[float32](t, projection.Set{Random: []projection.Random{{Rows: c.m, Layers: []string{"b", "d"}}}}, layers(3, c.n, 2, 9))
		rows := rowsOf(t, set.Inequalities())
		for i := range c.m * c.m {
			if want := floats.Dot(rows[i/c.m], rows[i%c.m]); set.gram[i] != want {
				t.Fatalf("%d×%d: entry %d is %v, want %v", c.m, c.n, i, set.gram[i], want)
			}
		}
	}
}

func TestGramOfMixedBlocksIsTheProduct(t *testing.T) {
	random := rand.New(rand.NewPCG(7, 7))
	dense := func(n int, names ...string) projection.Linear {
		return projection.Linear{A: [][]float64{normals(random, n, 1), {0.1}, normals(random, n, 1)}, B: []float64{1, 1, 1}, Layers: names}
	}
	set := mustCompile[float32](t, projection.Set{
		Random:       []projection.Random{{Rows: 5}, {Rows: 2, Layers: []string{"b"}}},
		Inequalities: []projection.Linear{dense(2510, "c", "a"), dense(7, "b")},
	}, layers(2500, 7, 10))
	rows := rowsOf(t, set.Inequalities())
	for i, got := range set.gram {
		if want := floats.Dot(rows[i/len(rows)], rows[i%len(rows)]); math.Abs(got-want) > 1e-10 {
			t.Fatalf("entry %d is %v, want %v", i, got, want)
		}
	}
}

func TestDifferencesAgreeWithPortableCode(t *testing.T) {
	var row bitRow
	var four [4]bitRow
	random := rand.New(rand.NewPCG(5, 5))
	for w := range row {
		row[w] = random.Uint64()
		four[0][w], four[1][w], four[2][w], four[3][w] = ^row[w], row[w], random.Uint64(), row[w]^1<<(w%64)
	}
	got, want := [4]uint32{1, 2, 3, 4}, [4]uint32{1, 2, 3, 4}
	addDifferences(&got, &row, &four)
	addDifferencesPortable(&want, &row, &four)
	if got != want || want[0] != 1+64*chunkWords || want[1] != 2 || want[3] != 4+chunkWords {
		t.Errorf("got %v, and from the portable code %v", got, want)
	}
}

func TestRandomRowsAreIndependentSigns(t *testing.T) {
	const m, n = 100, 10000
	set := mustCompile[float32](t, projection.Set{Random: []projection.Random{{Rows: m}}}, layers(n))
	for i, row := range rowsOf(t, set.Inequalities()) {
		if floats.Norm(row, 1) != n || floats.Norm(row, math.Inf(1)) != 1 || math.Abs(floats.Sum(row)) > 5*math.Sqrt(n) {
			t.Errorf("row %d is not balanced signs", i)
		}
		if i > 0 && floats.Norm(set.gram[i*m:][:i], math.Inf(1)) > 5*math.Sqrt(n) {
			t.Errorf("row %d is correlated with an earlier one", i)
		}
	}
	if lo, hi := floats.Min(set.bound), floats.Max(set.bound); lo < 3 || lo > 3.5 || hi < 9.5 || hi > 10 {
		t.Errorf("the bounds run from %v to %v, want about 3 to 10", lo, hi)
	}
}

// Checkpoints hold the key and the fingerprint, so neither the rows nor the fingerprint may ever change.
func TestStoredDefinitionsAreStable(t *testing.T) {
	set := mustCompile[float32](t, projection.Set{
		Random:       []projection.Random{{Rows: 33}},
		Inequalities: []projection.Linear{{A: [][]float64{{0.5}}, B: []float64{1}}},
		Equalities:   []projection.Linear{{A: [][]float64{{1}}, B: []float64{0}}},
		Boxes:        []projection.Box{{Upper: new(1.0)}},
		L1:           []projection.Ball{{Radius: 2}},
		L2:           []projection.Ball{{Radius: 3}},
	}, layers(6))
	rows := rowsOf(t, set.Inequalities())
	got := fmt.Sprint(rows[0], rows[32], float32(set.bound[32]), "\n", set.Fingerprint())
	const want = "[1 -1 1 -1 -1 1] [-1 -1 -1 -1 -1 1] 5.315913\n" +
		"box 71ca7ed3e21ece4c; L1 ball 19717b3bc4871447; L2 ball 217e784447989e67; " +
		"33 random rows f840b1db4d631135; 1 inequality f561f1cd6a219347; 1 equality 782e6080d154ad59"
	if got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestFingerprintSeesEveryChange(t *testing.T) {
	row := func(b float64, a ...float64) []projection.Linear {
		return []projection.Linear{{A: [][]float64{a}, B: []float64{b}}}
	}
	seen := map[string]int{}
	for i, spec := range []projection.Set{
		{},
		{Random: []projection.Random{{Rows: 2}}},
		{Random: []projection.Random{{Rows: 3}}},
		{Random: []projection.Random{{Rows: 2, Seed: 1}}},
		{Random: []projection.Random{{Rows: 2, Layers: []string{"a"}}}},
		{Inequalities: row(1, 1, -1)}, {Inequalities: row(1, -1, 1)}, {Inequalities: row(2, 1, -1)},
		{Inequalities: row(1, 1, 2)}, {Inequalities: row(1, 2, 1)}, {Equalities: row(1, 2, 1)},
		{Boxes: []projection.Box{{Lower: new(1.0)}}}, {Boxes: []projection.Box{{Upper: new(1.0)}}},
		{L1: []projection.Ball{{Radius: 1}}}, {L2: []projection.Ball{{Radius: 1}}}, {L2: []projection.Ball{{Radius: 2}}},
	} {
		fingerprint := mustCompile[float32](t, spec, layers(1, 1)).Fingerprint()
		if j, found := seen[fingerprint]; found {
			t.Errorf("sets %d and %d are both %q", j, i, fingerprint)
		}
		seen[fingerprint] = i
	}
}

func writeTensors(t testing.TB, tensors ...safetensors.Tensor) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "constraints.safetensors")
	if err := safetensors.WriteFile(path, tensors, nil); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestFilesKeepTheUsersColumnOrder(t *testing.T) {
	const m, n = 35, 12
	// The user's first tensor is stored second, and transposed.
	layout := Layout{{Name: "w", Offset: 6, Len: 6, Place: func(k int) int { return k%3*2 + k/3 }}, {Name: "v", Len: 6}}
	random := rand.New(rand.NewPCG(2, 2))
	signs, bound := make([]int8, m*n), slices.Repeat([]float64{0.5}, m)
	for i := range signs {
		signs[i] = int8(2*random.IntN(2) - 1)
	}
	asFloats := make([]float32, m*n)
	for i, v := range signs {
		asFloats[i] = float32(v)
	}
	lastIsNoSign := slices.Clone(asFloats)
	lastIsNoSign[m*n-1] = 0.25

	prints := map[string]bool{}
	for _, c := range []struct {
		tensor safetensors.Tensor
		want   []float32
		packed bool
	}{
		{safetensors.Of("G.A", []int{m, n}, signs), asFloats, true},
		{safetensors.Of("G.A", []int{m, n}, asFloats), asFloats, true},
		{safetensors.Of("G.A", []int{m, n}, []float64(converted[float64](lastIsNoSign))), lastIsNoSign, false},
	} {
		path := writeTensors(t, c.tensor, safetensors.Of("G.b", []int{m}, bound))
		spec, err := setspec.FromFile(path, "G", "G", "D")
		other, otherErr := setspec.FromFile(path, "D", "G", "D")
		if err != nil || otherErr != nil || other.Inequalities != nil {
			t.Fatal(err, otherErr, other)
		}
		set := mustCompile[float32](t, spec, layout)
		prints[set.Fingerprint()] = true
		if m := set.Inequalities(); m.Signs != c.packed || !slices.Equal(slices.Concat(rowsOf(t, m)...), converted[float64](c.want)) {
			t.Errorf("the rows do not read back, or packing is %v", m.Signs)
		}
		x := converted[float32](normals(random, n, 1))
		users := []float32{x[6], x[8], x[10], x[7], x[9], x[11], x[0], x[1], x[2], x[3], x[4], x[5]}
		want := 0.0
		for row := range slices.Chunk([]float64(converted[float64](c.want)), n) {
			want = max(want, (floats.Dot(row, converted[float64](users))-0.5)/floats.Norm(row, 2))
		}
		if report, err := set.Measure(x); err != nil || math.Abs(report.Violation-want) > 1e-12 {
			t.Errorf("the violation is %v, want %v; error %v", report.Violation, want, err)
		}
	}
	if len(prints) != 2 {
		t.Errorf("want one fingerprint for the same numbers in any type, got %v", prints)
	}
}

// BenchmarkCompileFile reads 100 rows: signs for the full-size generator, and any numbers for the discriminator.
func BenchmarkCompileFile(b *testing.B) {
	b.Run("signs", func(b *testing.B) { benchmarkFile(b, 3215104, []int8{-1, 1}) })
	b.Run("dense", func(b *testing.B) { benchmarkFile(b, 659456, []float32{-0.5, 1.5}) })
}

func benchmarkFile[T int8 | float32](b *testing.B, n int, entries []T) {
	const m = 100
	matrix := safetensors.Streamed("A", []int{m, n}, func(emit func([]T) error) (err error) {
		random, row := rand.New(rand.NewPCG(1, 1)), make([]T, n)
		for i := 0; i < m && err == nil; i++ {
			for j := range row {
				row[j] = entries[random.Uint64()&1]
			}
			err = emit(row)
		}
		return err
	})
	path := writeTensors(b, matrix, safetensors.Of("b", []int{m}, make([]float32, m)))
	benchmarkCompile(b, projection.Set{Inequalities: []projection.Linear{{File: path}}}, n)
}

func benchmarkCompile(b *testing.B, spec projection.Set, n int) {
	b.ReportAllocs()
	defer cpubench.Measure(b)()
	for b.Loop() {
		device := cpu.New(0)
		_, err := Compile(device, spec, layers(n), 1)
		if err = errors.Join(err, device.Close()); err != nil {
			b.Fatal(err)
		}
	}
}

// BenchmarkCompileRandom sets up random rows on the full-size generator.
func BenchmarkCompileRandom(b *testing.B) {
	for _, rows := range []int{100, 1000} {
		b.Run(fmt.Sprint(rows), func(b *testing.B) {
			benchmarkCompile(b, projection.Set{Random: []projection.Random{{Rows: rows}}}, 3215104)
		})
	}
}
