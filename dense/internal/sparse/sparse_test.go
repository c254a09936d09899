package sparse

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

func planOf(a *mat.Dense, most int) *Plan {
	m := FromDense(a)
	return NewPlan(len(m), most, m.Entries)
}

// randomPairs sets A[i][j] = v and A[j][i] = sign·v in random places, and fills some rows altogether.
func randomPairs(random *rand.Rand, n int, sign float64) *mat.Dense {
	a, hubs := mat.NewDense(n, n, nil), random.IntN(3)
	for k := range n * (hubs + 1 + random.IntN(6)) {
		i, j, v := random.IntN(n), k%n, random.NormFloat64()
		if k/n < hubs {
			i = k / n % n
		}
		if i != j {
			a.Set(i, j, v)
			a.Set(j, i, sign*v)
		}
	}
	return a
}

// A skew matrix with a tiny diagonal has no stable pivot there, so this fails unless pivots wait.
func TestSolvesAreBackwardStable(t *testing.T) {
	for seed := range 120 {
		random := rand.New(rand.NewPCG(uint64(seed), 1))
		n := 1 + random.IntN(10+2*seed)
		a := randomPairs(random, n, -1)
		plan, d, b, x := planOf(a, 1e6), make([]float64, n), make([]float64, n), make([]float64, n)
		var lu *LU
		for range 2 {
			for i := range d {
				d[i], b[i] = []float64{1e-13, 1e-13, 1e-13, 1, 1e9, math.Inf(1)}[random.IntN(6)], random.NormFloat64()
			}
			if lu = plan.Factor(d, 0.1, lu); lu == nil {
				t.Fatalf("seed %d: no factors", seed)
			}
			lu.Solve(x, b)
			for i := range x {
				if math.IsInf(d[i], 1) {
					if x[i] != 0 {
						t.Errorf("seed %d: x[%d] = %v, but it is left out", seed, i, x[i])
					}
				} else if residual := floats.Dot(a.RawRowView(i), x) + d[i]*x[i] - b[i]; !(math.Abs(residual) <= 1e-11*(1+floats.Norm(x, math.Inf(1)))) {
					t.Fatalf("seed %d: row %d has the residual %g", seed, i, residual)
				}
			}
		}
	}
}

func TestDefiniteAgreesWithEigenvalues(t *testing.T) {
	for seed := range 20 {
		random := rand.New(rand.NewPCG(uint64(seed), 2))
		n := 2 + random.IntN(120)
		a := randomPairs(random, n, 1)
		var eigen mat.EigenSym
		eigen.Factorize(mat.NewSymDense(n, a.RawMatrix().Data), false)
		if plan, least := planOf(a, 1e6), eigen.Values(nil)[0]; !plan.Definite(1e-6-least) || plan.Definite(-1e-6-least) {
			t.Errorf("seed %d: the least eigenvalue, %g, is not where definiteness ends", seed, least)
		}
	}
}

// In its natural order, a grid of side k fills 2k³ entries.
func TestOrderingLimitsFill(t *testing.T) {
	const side = 60
	grid := func(add func(i, j int, value float64)) {
		for i := range side * side {
			if i%side > 0 {
				add(i, i-1, 1)
			}
			if i >= side {
				add(i, i-side, 1)
			}
		}
	}
	if NewPlan(side*side, 2*side*side*side/3, grid) == nil {
		t.Error("the factors have more than a third of the natural order's entries")
	}
	if NewPlan(side*side, 4*side*side, grid) != nil {
		t.Error("the limit of entries was not kept")
	}
}

func TestEntriesAreSummed(t *testing.T) {
	m := FromEntries(3, []Entry{{2, 3, 1}, {0, 0, 5}, {2, 1, 4}, {2, 3, 2}, {0, 2, 6}, {1, 1, 1}, {1, 1, -1}})
	for i, want := range [][]float64{{5, 0, 6, 0}, {0, 0, 0, 0}, {0, 4, 0, 3}} {
		if got := m[i].Full(4); !floats.Equal(got, want) {
			t.Errorf("row %d is %v, want %v", i, got, want)
		}
	}
}
