package feasible

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/acvi-project/acvi/internal/engine/plain"
	"github.com/acvi-project/acvi/projection"
)

// kktDefects recovers the multipliers of x by least squares on its active rows, apart from the solver, and returns the
// largest violation, the most negative multiplier and the part of v − x that the active rows do not explain.
func kktDefects(t *testing.T, linear projection.Linear, v, x []float64, tolerance float64) (violation, negative, unexplained float64) {
	t.Helper()
	var active []float64
	for i, row := range linear.A {
		norm := floats.Norm(row, 2)
		distance := (floats.Dot(row, x) - linear.B[i]) / norm
		if violation = max(violation, distance); distance > -tolerance {
			active = append(active, floats.ScaleTo(make([]float64, len(row)), 1/norm, row)...)
		}
	}
	move := mat.NewVecDense(len(x), floats.SubTo(make([]float64, len(x)), v, x))
	if active == nil {
		return violation, 0, move.Norm(2)
	}
	normals := mat.NewDense(len(active)/len(x), len(x), active).T()
	var multipliers, explained mat.VecDense
	if err := multipliers.SolveVec(normals, move); err != nil {
		t.Fatal(err)
	}
	explained.MulVec(normals, &multipliers)
	explained.SubVec(&explained, move)
	return violation, max(0, -mat.Min(&multipliers)), explained.Norm(2)
}

func TestExactProjectionPassesKKTOnCorrelatedRows(t *testing.T) {
	t.Run("float64", func(t *testing.T) { checkCorrelatedRows[float64](t, 1e-10) })
	t.Run("float32", func(t *testing.T) { checkCorrelatedRows[float32](t, 5e-6) })
}

func checkCorrelatedRows[T plain.Float](t *testing.T, tolerance float64) {
	const m, n = 60, 200
	random := rand.New(rand.NewPCG(1, 2))
	for _, spread := range []float64{0.3, 0.1, 0.03, 0.01} { // cosines from 0.92 to 0.9999
		worst, greedyWorst := 0.0, 0.0
		for range 5 {
			// A third of the rows meet at a corner, and v lies in the cone of their normals.
			corner, rows := normals(random, n, 0.1), correlatedRows(random, m, n, spread)
			linear, v := around(random, rows, corner, spread/10), slices.Clone(corner)
			for i := 0; i < m; i += 3 {
				linear.B[i] = floats.Dot(rows[i], corner)
				floats.AddScaled(v, 0.01*(0.2+random.Float64()), rows[i])
			}
			v = converted[float64](converted[T](v))
			project := func(exact bool) []float64 {
				x := converted[T](v)
				set := mustCompile[T](t, projection.Set{Inequalities: []projection.Linear{linear}, Greedy: !exact}, layers(n))
				if err := set.Deliver(x); err != nil {
					t.Fatal(err)
				}
				return converted[float64](x)
			}
			exact, greedy := project(true), project(false)
			if apart := floats.Distance(exact, corner, 2); apart > tolerance {
				t.Errorf("spread %g: the exact point is %g from the corner", spread, apart)
			}
			violation, negative, unexplained := kktDefects(t, linear, v, exact, tolerance/5)
			worst = max(worst, violation, negative, unexplained)
			_, negative, unexplained = kktDefects(t, linear, v, greedy, 2*Tolerance)
			greedyWorst = max(greedyWorst, negative, unexplained)
			if near, far := floats.Distance(exact, v, 2), floats.Distance(greedy, v, 2); near > far+2*Tolerance {
				t.Errorf("spread %g: the exact point is %g away, and the greedy one only %g", spread, near, far)
			}
		}
		t.Logf("spread %g: KKT defect %.1e exact, %.1e greedy", spread, worst, greedyWorst)
		if worst > tolerance || greedyWorst < 100*tolerance {
			t.Errorf("spread %g: want the exact point to pass the check, and the greedy one to fail it", spread)
		}
	}
}

// randomIntersection returns constraints of every kind, on random layers, that all hold at one point.
func randomIntersection(random *rand.Rand, layout Layout) (spec projection.Set, projections []func([]float64)) {
	inside := normals(random, layout.size(), 0.3)
	// on picks layers, and returns the point's elements there and a way to add a projection on them.
	on := func() (names []string, point []float64, add func(project func([]float64))) {
		for _, i := range random.Perm(len(layout))[:random.IntN(len(layout)+1)] {
			names = append(names, layout[i].Name)
		}
		tensors, _ := layout.named(names)
		places := tensors.places()
		take := func(x []float64) (part []float64) {
			for _, j := range places {
				part = append(part, x[j])
			}
			return part
		}
		return names, take(inside), func(project func([]float64)) {
			projections = append(projections, func(x []float64) {
				part := take(x)
				project(part)
				for k, j := range places {
					x[j] = part[k]
				}
			})
		}
	}
	linear := func(m int, room, lowest float64) projection.Linear {
		names, point, add := on()
		l := around(random, correlatedRows(random, m, len(point), 0.5+random.Float64()), point, room)
		l.Layers = names
		for i, row := range l.A {
			add(func(x []float64) {
				floats.AddScaled(x, -max(floats.Dot(row, x)-l.B[i], lowest)/floats.Dot(row, row), row)
			})
		}
		return l
	}
	for range random.IntN(3) {
		spec.Inequalities = append(spec.Inequalities, linear(1+random.IntN(8), 0.2, 0))
	}
	for range random.IntN(3) {
		spec.Equalities = append(spec.Equalities, linear(1+random.IntN(2), 0, math.Inf(-1)))
	}
	for range random.IntN(3) {
		names, point, add := on()
		lower, upper := floats.Min(point)-0.01, floats.Max(point)+0.01
		spec.Boxes = append(spec.Boxes, projection.Box{Lower: &lower, Upper: &upper, Layers: names})
		add(func(x []float64) {
			projection.OntoBox(x, slices.Repeat([]float64{lower}, len(x)), slices.Repeat([]float64{upper}, len(x)))
		})
	}
	for range random.IntN(3) {
		names, point, add := on()
		radius := 1.05 * floats.Norm(point, 1)
		spec.L1 = append(spec.L1, projection.Ball{Radius: radius, Layers: names})
		add(func(x []float64) { projection.OntoL1Ball(x, radius) })
	}
	for range random.IntN(3) {
		names, point, add := on()
		radius := 1.05 * floats.Norm(point, 2)
		spec.L2 = append(spec.L2, projection.Ball{Radius: radius, Layers: names})
		add(func(x []float64) { projection.OntoL2Ball(x, radius) })
	}
	spec.Exact = true
	return spec, projections
}

// dykstra is the slow, simple way to the nearest point of an intersection. It reports whether it converged.
func dykstra(v []float64, projections []func([]float64)) ([]float64, bool) {
	x, before := slices.Clone(v), make([]float64, len(v))
	corrections := make([]float64, len(projections)*len(v))
	for range 3000 {
		change := 0.0
		for k, project := range projections {
			correction := corrections[k*len(v):][:len(v)]
			copy(before, x)
			floats.Add(x, correction)
			copy(correction, x)
			project(x)
			floats.Sub(correction, x)
			change = max(change, farthest(x, before))
		}
		if change < 1e-11 {
			return x, true
		}
	}
	return x, false
}

func TestIntersectionsAgreeWithDykstra(t *testing.T) {
	const cases = 150
	compared := 0
	for seed := range uint64(cases) {
		random := rand.New(rand.NewPCG(seed, 3))
		layout := layers(3+random.IntN(6), 3+random.IntN(6), 3+random.IntN(6))
		spec, projections := randomIntersection(random, layout)
		v := converted[float64](converted[float32](normals(random, layout.size(), []float64{0.3, 1, 10}[seed%3])))
		double, single := converted[float64](v), converted[float32](v)
		for _, err := range []error{
			mustCompile[float64](t, spec, layout).Deliver(double), mustCompile[float32](t, spec, layout).Deliver(single),
		} {
			if err != nil {
				t.Fatalf("seed %d: %v", seed, err)
			}
		}
		if apart := farthest(converted[float64](single), double); apart > 1e-3 {
			t.Errorf("seed %d: float32 and float64 are %g apart", seed, apart)
		}
		if want, converged := dykstra(v, projections); converged {
			compared++
			if apart := farthest(double, want); apart > 1e-7 {
				t.Errorf("seed %d: %g from Dykstra's point", seed, apart)
			}
		}
	}
	if compared < cases*2/3 {
		t.Errorf("Dykstra's method converged in only %d cases", compared)
	}
}

func TestProjectionFromFarAwayIsFeasible(t *testing.T) {
	random := rand.New(rand.NewPCG(1695, 33))
	layout := layers(1+random.IntN(6), 1+random.IntN(6), 1+random.IntN(6))
	spec, _ := randomIntersection(random, layout)
	set := mustCompile[float32](t, spec, layout)
	for range 50 {
		x := converted[float32](normals(random, layout.size(), 1000))
		err := set.Deliver(x)
		if report, _ := set.Measure(x); err != nil || report.Violation > Tolerance {
			t.Fatalf("violation %g, error %v", report.Violation, err)
		}
	}
}

func TestBoxAndEqualityMakeASimplex(t *testing.T) {
	random := rand.New(rand.NewPCG(4, 5))
	spec := projection.Set{
		Boxes:      []projection.Box{{Lower: new(0.0)}},
		Equalities: []projection.Linear{{A: [][]float64{{1}}, B: []float64{1}}},
	}
	for _, n := range []int{1, 2, 50, 5000} {
		set := mustCompile[float64](t, spec, layers(n))
		for _, scale := range []float64{1e-3, 1, 1e4} {
			want := normals(random, n, scale)
			got := converted[float64](want)
			projection.OntoSimplex(want, 1)
			if err := set.Project(got); err != nil || farthest(got, want) > 1e-12*max(1, 100*scale) {
				t.Errorf("n %d, scale %g: %g from the simplex's projection, error %v", n, scale, farthest(got, want), err)
			}
		}
	}
}

func TestRedundantRowsAreTolerated(t *testing.T) {
	random := rand.New(rand.NewPCG(6, 7))
	const n = 30
	inside, rows := normals(random, n, 1), correlatedRows(random, 4, n, 1)
	many := append(slices.Clone(rows), rows[0], floats.AddScaledTo(make([]float64, n), rows[1], -0.3, rows[2]))
	slices.Reverse(many)
	opposite := slices.Clone(many)
	for _, row := range many {
		opposite = append(opposite, floats.ScaleTo(make([]float64, n), -2, row))
	}
	v := converted[float32](normals(random, n, 1))

	// P_c·v + d_c from the formula, on the independent rows.
	c := mat.NewDense(len(rows), n, slices.Concat(rows...))
	var residual, move mat.VecDense
	residual.MulVec(c, mat.NewVecDense(n, floats.SubTo(make([]float64, n), converted[float64](v), inside)))
	if err := move.SolveVec(c, &residual); err != nil {
		t.Fatal(err)
	}
	want := floats.SubTo(make([]float64, n), converted[float64](v), move.RawVector().Data)

	equalities := mustCompile[float32](t, projection.Set{Equalities: []projection.Linear{around(random, many, inside, 0)}}, layers(n))
	pairs := mustCompile[float32](t, projection.Set{Inequalities: []projection.Linear{around(random, opposite, inside, 0)}, Exact: true}, layers(n))
	for name, project := range map[string]func(plain.Slice[float32]) error{
		"P_c":                   func(x plain.Slice[float32]) error { return equalities.ProjectEqualities(x) },
		"equalities":            func(x plain.Slice[float32]) error { return equalities.Deliver(x) },
		"opposite inequalities": func(x plain.Slice[float32]) error { return pairs.Deliver(x) },
	} {
		x := slices.Clone(v)
		if err := project(x); err != nil || farthest(converted[float64](x), want) > 1e-5 {
			t.Errorf("%s: %g from the formula, error %v", name, farthest(converted[float64](x), want), err)
		}
	}
}

func TestProjectionDependsOnlyOnItsInput(t *testing.T) {
	for seed := range uint64(30) {
		random := rand.New(rand.NewPCG(seed, 8))
		layout := layers(5, 7, 4)
		spec, _ := randomIntersection(random, layout)
		used, fresh := mustCompile[float32](t, spec, layout), mustCompile[float32](t, spec, layout)
		other, a := converted[float32](normals(random, 16, 3)), converted[float32](normals(random, 16, 1))
		b := slices.Clone(a)
		if err := errors.Join(used.Deliver(other), used.ProjectInequalities(other), used.Project(a), fresh.Project(b)); err != nil {
			t.Fatal(err)
		}
		if !slices.Equal(a, b) {
			t.Fatalf("seed %d: an earlier projection changed the result", seed)
		}
	}
}
