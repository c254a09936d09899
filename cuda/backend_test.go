//go:build nvidia

package cuda

import (
	"math"
	"runtime"
	"slices"
	"testing"

	"github.com/acvi-project/acvi/cuda/internal/simtest"
	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/formula"
	"github.com/acvi-project/acvi/internal/engine/plain"
	"github.com/acvi-project/acvi/internal/rng"
)

func open(t *testing.T, index int) *gpu {
	t.Helper()
	requireGPU(t)
	b, err := openBackend(index)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := b.Close(); err != nil {
			t.Error(err)
		}
	})
	return b.(*gpu)
}

func read(t *testing.T, b engine.Backend, x engine.Buffer) []float32 {
	t.Helper()
	values := make([]float32, x.Len())
	if err := b.Read(values, x); err != nil {
		t.Fatal(err)
	}
	return values
}

func TestCopiesLargerThanStaging(t *testing.T) {
	b := open(t, 0)
	want := make([]float32, 2*stagingRoom/4+77)
	for i := range want {
		want[i] = float32(i)
	}
	x := b.Alloc(len(want))
	b.Write(x.Slice(0, 5), want[:5])
	b.Write(x.Slice(5, len(want)), want[5:])
	if !slices.Equal(read(t, b, x), want) {
		t.Error("the values changed on their way")
	}
}

func TestAnyThreadMayCall(t *testing.T) {
	b := open(t, 0)
	var x engine.Buffer
	for _, call := range []func(){func() { x = b.Alloc(1) }, func() { b.Write(x, []float32{3}) }, func() { b.Reduce(engine.Reduction{Outer: 1, Count: 1, Inner: 1}, b.Alloc(1), x) }} {
		done := make(chan struct{})
		go func() {
			runtime.LockOSThread() // never unlocked, so the thread ends and the next call gets another
			call()
			close(done)
		}()
		<-done
	}
	if got := read(t, b, x); got[0] != 3 {
		t.Errorf("read %v, want 3", got)
	}
}

// randomProgram makes calls on overlapping views of one buffer.
func randomProgram(b engine.Backend, key rng.Key) engine.Buffer {
	sum, _, _ := formula.Compile(formula.Add.Of(formula.In(0), formula.In(1)))
	bias, _ := engine.NewMap(sum, []int{72, 4}, []int{4, 1}, []int{4, 1}, []int{0, 1})
	turned, _ := engine.NewMap(sum, []int{72, 4}, []int{1, 72}, []int{4, 1}, []int{1, 72})
	c, n := smallConv, engine.Norm{Groups: 1, Rows: 72, Channels: 4, Slope: 1}
	b.Reserve(c)
	all := b.Alloc(4000)
	b.Normal(all, key, 0)
	draws := uint64(0)
	draw := func(below int) int { draws++; return int(key.Sub(1).Bits(draws) % uint64(below)) }
	for range 40 {
		// Each argument has its own quarter, at one of a few offsets.
		turn := draw(4)
		view := func(quarter, length int) engine.Buffer {
			at := (turn+quarter)%4*1000 + []int{0, 0, 4, 131}[draw(4)]
			return all.Slice(at, at+length)
		}
		result, x, w := view(0, c.InLen()), view(1, c.InLen()), view(2, c.WeightLen())
		switch draw(10) {
		case 0:
			b.Normal(result, key, draws)
		case 1, 2:
			b.Combine(result, 0.5, x, 0.5, result, 0, nil)
		case 3:
			b.Map(bias, result, []engine.Buffer{x, view(2, 4)})
		case 8:
			b.Map(turned, result, []engine.Buffer{x, result})
		case 9:
			b.ConvTranspose(c, result, x.Slice(0, c.OutLen()), w)
		case 4:
			b.Conv(c, result.Slice(0, c.OutLen()), x, w)
		case 5:
			b.WeightGrad(c, result.Slice(0, c.WeightLen()), x, view(2, c.OutLen()))
		case 6:
			b.NormStats(n, result.Slice(0, n.StatsLen()), x)
			continue
		case 7:
			b.Write(result.Slice(3, 5), []float32{1, -1})
		}
		if draw(3) == 0 {
			b.Clamp(result, -1, 1)
		}
		b.Combine(result, 0.25, result, 0, nil, 0, nil)
	}
	return all
}

// TestPutOffWorkKeepsItsOrder holds merged tasks, short writes and reused patches to the plain order of the calls.
func TestPutOffWorkKeepsItsOrder(t *testing.T) {
	b, reference := open(t, 0), &plain.Backend[float32]{}
	for seed := range uint64(60) {
		key := rng.New(seed, "program")
		got, want := read(t, b, randomProgram(b, key)), read(t, reference, randomProgram(reference, key))
		scale := float64(max(slices.Max(want), -slices.Min(want)))
		for i := range want {
			if !(math.Abs(float64(got[i]-want[i])) <= 1e-4*scale) {
				t.Fatalf("seed %d: element %d is %v, want %v", seed, i, got[i], want[i])
			}
		}
	}
}

func TestLaunchesAreMerged(t *testing.T) {
	simtest.Require(t)
	t.Setenv("CUSIM_CAPABILITY", "80")
	b, c, half := open(t, 0), smallConv, smallConv
	half.Precision = engine.BF16
	b.Reserve(c)
	b.Reserve(half)
	x, y := b.Alloc(c.InLen()), b.Alloc(c.InLen())
	output, w, dw := b.Alloc(c.OutLen()), b.Alloc(c.WeightLen()), b.Alloc(c.WeightLen())
	for _, test := range []struct {
		name  string
		want  int
		calls func()
	}{
		{"element-wise", 1, func() { b.Fill(x, 1); b.AddSign(y, x, 1); b.Clamp(w, 0, 1) }},
		{"two products of one unfolding", 3, func() { b.Conv(c, output, x, w); b.WeightGrad(c, w, x, output) }},
		{"three products of three copies, and a fold", 7, func() {
			b.Conv(half, output, x, w)
			b.WeightGrad(half, dw, x, output)
			b.ConvTranspose(half, y, output, w)
		}},
	} {
		before := simtest.Count("launches")
		test.calls()
		if err := b.Sync(); err != nil || simtest.Count("launches")-before != test.want {
			t.Errorf("%s: %d launches, want %d; %v", test.name, simtest.Count("launches")-before, test.want, err)
		}
	}
}

// randomTerm joins earlier terms at random, so that values are shared and live for long.
func randomTerm(key rng.Key, steps int) *formula.Term {
	terms := []*formula.Term{formula.In(0), formula.In(1), formula.In(2), formula.Number(0.5)}
	for i := range uint64(steps) {
		op := []formula.Op{formula.Add, formula.Sub, formula.Mul, formula.Tanh, formula.Positive}[key.Bits(i)%5]
		args := []*formula.Term{terms[len(terms)-1]}
		for k := range uint64(op.Arity() - 1) {
			args = slices.Insert(args, int(key.Sub(i).Bits(k+2)%2), terms[key.Sub(i).Bits(k)%uint64(len(terms))])
		}
		if op == formula.Positive { // a jump would magnify rounding
			args = []*formula.Term{terms[i%3], args[0], args[1]}
		}
		terms = append(terms, op.Of(args...))
	}
	return terms[len(terms)-1]
}

func TestRandomFormulasMatchTheReference(t *testing.T) {
	b, mostSlots := open(t, 0), 0
	for seed := range uint64(300) {
		key := rng.New(seed, "formula")
		f, inputs, err := formula.Compile(randomTerm(key, int(seed%45)))
		if err != nil {
			t.Fatal(err)
		}
		m, _ := engine.NewMap(f, []int{9}, []int{1}, slices.Repeat([][]int{{1}}, len(inputs))...)
		evaluate := func(b engine.Backend) []float32 {
			all := b.Alloc(36)
			b.Normal(all, key, 0)
			b.Clamp(all, -0.8, 0.8)
			b.Map(m, all.Slice(27, 36), []engine.Buffer{all.Slice(0, 9), all.Slice(9, 18), all.Slice(18, 27)}[:len(inputs)])
			return read(t, b, all)
		}
		got := evaluate(b)
		for i, want := range evaluate(&plain.Backend[float32]{}) {
			if !(math.Abs(float64(got[i]-want)) <= 1e-4*(1+math.Abs(float64(want)))) {
				t.Fatalf("%v: element %d is %v, want %v", f, i, got[i], want)
			}
		}
		mostSlots = max(mostSlots, b.programs[m].slots)
	}
	if mostSlots <= usualSlots {
		t.Error("no formula needed the kernel for long ones")
	}
}

// TestSignRowsKeepFloat64Accuracy has weights of very different sizes, and coefficients that nearly cancel.
func TestSignRowsKeepFloat64Accuracy(t *testing.T) {
	const m, n = 40, 5001
	key, weights, coefficients := rng.New(1, "signs"), make([]float32, n), make([]float64, m)
	for i := range coefficients {
		coefficients[i] = 1.0/3 + 1e-6*key.Normal(uint64(i))
	}
	run := func(b engine.Backend) ([]float64, []float32) {
		rows := b.SignRows(m, n, func(group int, words []uint32) {
			for j := range words {
				words[j] = uint32(key.Sub(1).Bits(uint64(group*n + j)))
			}
		})
		x, dots, coef, results := b.Alloc(n), b.Alloc64(m), b.Alloc64(m), make([]float64, m)
		b.Write(x, weights)
		b.Write64(coef, coefficients)
		b.RowsDot(dots, rows, x)
		b.RowsSubtract(x, rows, coef)
		if err := b.Read64(results, dots); err != nil {
			t.Fatal(err)
		}
		return results, read(t, b, x)
	}
	b := open(t, 0)
	for _, scale := range []float64{1, 1e-38, 1e30} {
		for j := range weights {
			weights[j] = float32(scale * key.Normal(uint64(j)) * math.Pow(10, -float64(j%9)))
		}
		dots, x := run(b)
		wantDots, wantX := run(&plain.Backend[float32]{})
		for i, want := range wantDots {
			if !(math.Abs(dots[i]-want) <= 1e-12*scale) {
				t.Fatalf("scale %v: row %d gives %v, want %v", scale, i, dots[i], want)
			}
		}
		for j, want := range wantX {
			if !(math.Abs(float64(x[j]-want)) <= 0x1p-23*math.Abs(float64(want))+1e-11) {
				t.Fatalf("scale %v: weight %d becomes %v, want %v", scale, j, x[j], want)
			}
		}
	}
	weights[n-1] = float32(math.Inf(1))
	if dots, _ := run(b); !math.IsNaN(dots[0]) {
		t.Errorf("an infinite weight gives %v", dots[0])
	}
}

// TestEveryCardRoundsAsTheReference reads the rounded operands through a product with 1.
func TestEveryCardRoundsAsTheReference(t *testing.T) {
	simtest.Require(t)
	values := []float32{1 + 0x1p-11, 1 + 0x3p-11, 1 + 0x1p-8, 1 + 0x3p-8, 65519, 65520, 0x1p-25, 0x3p-25, math.MaxFloat32}
	for i := range uint64(99) {
		values = append(values, float32(math.Ldexp(rng.New(0, "").Normal(i), int(i/2)-30)))
	}
	for capability, native := range map[string]int{"60": 1, "75": 1, "80": 3} {
		t.Setenv("CUSIM_CAPABILITY", capability)
		b, before := open(t, 0), simtest.Count("launches of products on tensor cores")
		for p := range engine.FP16 + 1 {
			c := engine.Dense(len(values), 1, 1)
			c.Precision = p
			b.Reserve(c)
			x, y, one := b.Alloc(len(values)), b.Alloc(len(values)), b.Alloc(1)
			b.Write(x, values)
			b.Fill(one, 1)
			b.Conv(c, y, x, one)
			for i, got := range read(t, b, y) {
				if want := p.Round(values[i]); got != want {
					t.Errorf("capability %s rounds %v to %v in %v, want %v", capability, values[i], got, p, want)
				}
			}
		}
		if got := simtest.Count("launches of products on tensor cores") - before; got != native {
			t.Errorf("capability %s: %d products in narrow formats, want %d", capability, got, native)
		}
	}
}

func TestLongQueuesGoOffInParts(t *testing.T) {
	b := open(t, 0)
	x, sum, values := b.Alloc(maxNote/4), b.Alloc(1), make([]float32, maxNote/4)
	const writes = 2*notesRoom/maxNote + 1
	for i := range writes {
		values[len(values)-1] = float32(i)
		b.Write(x, values)
		b.Combine(sum, 1, sum, 1, x.Slice(len(values)-1, len(values)), 0, nil)
	}
	if got := read(t, b, sum)[0]; got != writes*(writes-1)/2 {
		t.Errorf("the sum is %v", got)
	}
}
