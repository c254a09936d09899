package feasible

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/acvi-project/acvi/internal/engine/plain"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/projection"
)

// network lays out layers "a", "b", … with weights of the given shapes, each followed by a bias. With stored set, the
// weights lie as [y][x][axis 1][axis 0], and layer "b" is a transposed convolution.
func network(stored bool, shapes ...[]int) (layout Layout) {
	for i, shape := range shapes {
		name, size := string(rune('a'+i)), 1
		for _, n := range shape {
			size *= n
		}
		w := Tensor{Name: name + ".weight", Offset: layout.size(), Len: size, Shape: shape, Transposed: stored && i == 1}
		if taps := size / (shape[0] * shape[1]); stored {
			w.Place = func(k int) int { return (k%taps*shape[1]+k/taps%shape[1])*shape[0] + k/(taps*shape[1]) }
		}
		layout = append(layout, w, Tensor{Name: name + ".bias", Offset: w.Offset + size, Len: 2, Shape: []int{2}})
	}
	return layout
}

func delivered[T plain.Float](t testing.TB, set *Set, v []float64) []float64 {
	t.Helper()
	x := converted[T](v)
	if err := set.Deliver(x); err != nil {
		t.Fatal(err)
	}
	if r, err := set.Measure(x); err != nil || r.Violation > Tolerance {
		t.Fatalf("the delivered point measures %+v, %v", r, err)
	}
	return converted[float64](x)
}

func TestBudgetKeepsTheLargestAndTheEarlierOfEquals(t *testing.T) {
	random, layout := rand.New(rand.NewPCG(1, 2)), network(false, []int{10, 4}, []int{3, 5, 2, 2})
	for trial := range 40 {
		v := converted[float64](converted[float32](normals(random, layout.size(), math.Pow(10, float64(trial-25)))))
		for i := range trial % 2 * len(v) {
			v[i] = float64(random.IntN(5) - 2)
		}
		var order []int // of the weights, biases left out
		for i := range v {
			if i < 40 || i >= 42 && i < 102 {
				order = append(order, i)
			}
		}
		slices.SortStableFunc(order, func(i, j int) int { return cmp.Compare(math.Abs(v[j]), math.Abs(v[i])) })
		want := slices.Clone(v)
		for _, i := range order[29:] {
			want[i] = 0
		}
		spec := projection.Set{Sparse: []projection.Sparse{{Density: 0.29}}}
		set := mustCompile[float64](t, spec, layout)
		if r, _ := set.Measure(converted[float64](v)); math.Abs(r.Violation-floats.Distance(v, want, 2)) > 1e-12*r.Violation {
			t.Errorf("trial %d: the violation is %v, want %v", trial, r.Violation, floats.Distance(v, want, 2))
		}
		for _, got := range [][]float64{delivered[float64](t, set, v), delivered[float32](t, mustCompile[float32](t, spec, layout), v)} {
			if !slices.Equal(got, want) {
				t.Fatalf("trial %d: got %v, want %v", trial, got, want)
			}
		}
	}
}

func TestBudgetInBoxesBeatsEverySupport(t *testing.T) {
	random, layout := rand.New(rand.NewPCG(3, 4)), network(false, []int{2, 2}, []int{2, 2})
	places := []int{0, 1, 2, 3, 6, 7, 8, 9}
	set := mustCompile[float64](t, projection.Set{
		Sparse: []projection.Sparse{{Count: 3, Layers: []string{"b", "a"}}},
		Boxes:  []projection.Box{{Lower: new(0.0), Upper: new(0.2), Layers: []string{"a.weight"}}},
	}, layout)
	for range 50 {
		v, best := normals(random, layout.size(), 1), math.Inf(1)
		for support := range 1 << len(places) {
			x, kept := slices.Clone(v), 0
			for bit, i := range places {
				if kept += support >> bit & 1; support>>bit&1 == 0 {
					x[i] = 0
				} else if i < 4 {
					x[i] = max(0, min(x[i], 0.2))
				}
			}
			if kept <= 3 {
				best = min(best, floats.Distance(x, v, 2))
			}
		}
		if got := floats.Distance(delivered[float64](t, set, v), v, 2); math.Abs(got-best) > 1e-12 {
			t.Fatalf("the projection is %v away, and the nearest point %v", got, best)
		}
	}
}

func TestPatternRunsAlongInputChannels(t *testing.T) {
	for _, stored := range []bool{false, true} {
		layout := network(stored, []int{3, 8}, []int{7, 4, 2, 3}, []int{5, 1, 2, 2})
		v := normals(rand.New(rand.NewPCG(5, 6)), layout.size(), 1)
		got := delivered[float64](t, mustCompile[float64](t, projection.Set{Sparse: []projection.Sparse{{Pattern: "2:4"}}}, layout), v)
		for _, w := range layout {
			step, channels := 1, 1 // of the input channels, in PyTorch's order
			if w.Transposed {
				step, channels = w.Len/w.Shape[0], w.Shape[0]
			} else if len(w.Shape) > 1 {
				step, channels = w.Len/w.Shape[0]/w.Shape[1], w.Shape[1]
			}
			for k := range w.Len {
				at, channel, larger := w.Offset+w.place(k), k/step%channels, 0
				for other := channel / 4 * 4; other < min(channel/4*4+4, channels); other++ {
					if math.Abs(v[w.Offset+w.place(k+(other-channel)*step)]) > math.Abs(v[at]) {
						larger++
					}
				}
				if (got[at] == v[at]) != (larger < 2) || (got[at] == 0) != (larger >= 2) {
					t.Fatalf("stored %v: element %d of %s has %d larger neighbours, and became %v", stored, k, w.Name, larger, got[at])
				}
			}
		}
	}
}

func TestSetsOnOtherLayersAreProjectedOnApart(t *testing.T) {
	layout := network(true, []int{4, 4}, []int{3, 5, 2, 2}, []int{2, 3})
	v := normals(rand.New(rand.NewPCG(7, 8)), layout.size(), 1)
	sparse, spectral := []projection.Sparse{{Count: 5, Layers: []string{"a"}}}, []projection.Spectral{{Radius: 1, Layers: []string{"b"}}}
	all := projection.Set{
		L2:         []projection.Ball{{Radius: 1, Layers: []string{"c", "a.bias"}}},
		Equalities: []projection.Linear{{A: [][]float64{{1}}, B: []float64{1}, Layers: []string{"c"}}},
	}
	want := v
	for _, part := range []projection.Set{all, {Sparse: sparse}, {Spectral: spectral}} {
		want = delivered[float64](t, mustCompile[float64](t, part, layout), want)
	}
	all.Sparse, all.Spectral = sparse, spectral
	if got := delivered[float64](t, mustCompile[float64](t, all, layout), v); farthest(got, want) > 1e-9 {
		t.Errorf("together they give %v, and one by one %v", got, want)
	}
}

func TestBadSparseAndSpectralSetsAreRefused(t *testing.T) {
	type sparse = []projection.Sparse
	type spectral = []projection.Spectral
	half, unit := sparse{{Density: 0.5}}, spectral{{Radius: 1}}
	layout := append(network(false, []int{4, 4}), Tensor{Name: "norm.weight", Offset: 18, Len: 2, Shape: []int{2}})
	for _, c := range []struct {
		want string
		spec projection.Set
	}{
		{"exactly one", projection.Set{Sparse: sparse{{}}}},
		{"exactly one", projection.Set{Sparse: sparse{{Count: 1, Pattern: "2:4"}}}},
		{"0.05 for 5%", projection.Set{Sparse: sparse{{Density: 5}}}},
		{"density is NaN", projection.Set{Sparse: sparse{{Density: math.NaN()}}}},
		{"keeps none", projection.Set{Sparse: sparse{{Density: 0.01}}}},
		{"count is -1", projection.Set{Sparse: sparse{{Count: -1}}}},
		{"N:M", projection.Set{Sparse: sparse{{Pattern: "4:2"}}}},
		{"N:M", projection.Set{Sparse: sparse{{Pattern: "2/4"}}}},
		{"N:M", projection.Set{Sparse: sparse{{Pattern: "1:65"}}}},
		{`"norm" has no weight matrix`, projection.Set{Sparse: sparse{{Count: 1, Layers: []string{"a", "norm"}}}}},
		{"radius is 0", projection.Set{Spectral: spectral{{}}}},
		{"not a matrix", projection.Set{Spectral: spectral{{Radius: 1, Layers: []string{"a.bias"}}}}},
		{`sparse[1]: it shares "a.weight" with sparse[0]`, projection.Set{Sparse: sparse{{Count: 3}, {Pattern: "2:4"}}}},
		{`spectral[0]: it shares "a.weight" with sparse[0]`, projection.Set{Sparse: half, Spectral: unit}},
		{`random[0]: it shares "a.weight" with sparse[0]`, projection.Set{Sparse: half, Random: []projection.Random{{Rows: 1}}}},
		{`equalities[0]: it shares "a.weight" with spectral[0]`, projection.Set{Spectral: unit, Equalities: []projection.Linear{{}}}},
		{`spectral[0]: it shares "a.weight" with l1[0]`, projection.Set{Spectral: unit, L1: []projection.Ball{{Radius: 1}}}},
		{"contain zero", projection.Set{Sparse: half, Boxes: []projection.Box{{Lower: new(0.1)}}}},
		{"choose one", projection.Set{Exact: true, Greedy: true}},
	} {
		if _, err := Compile(new(plain.Backend[float32]), c.spec, layout, 1); !fault.IsInput(err) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %v, want bad input with %q", c.spec, err, c.want)
		}
	}
}
