package gan

import (
	"reflect"
	"strings"
	"testing"

	"github.com/acvi-project/acvi/projection"
)

var (
	sparseSet   = projection.Set{Sparse: []projection.Sparse{{Density: 0.25}}}
	spectralSet = projection.Set{Spectral: []projection.Spectral{{Radius: 0.5}}}
)

func TestNamingASetIsEnough(t *testing.T) {
	c := must(Preset("default"))(t)
	if !reflect.DeepEqual(c.Resolved(), c) {
		t.Errorf("the default recipe resolves to %+v", c.Resolved())
	}
	c.Steps, c.Generator = 1500, sparseSet
	longer := c.Resolved()
	longer.Steps = 9000
	if r := longer.Resolved(); r.ScheduleSteps != 900 || !(r.BetaStart < c.Beta && c.Beta < r.BetaEnd) || r.RandomRows != 0 {
		t.Errorf("a longer run gets %+v", r)
	}
	if c.Method = "prune"; c.Resolved().PruneStart != 300 || c.Resolved().ScheduleSteps != 1125 {
		t.Errorf("pruning gets %+v", c.Resolved())
	}
}

func TestDroppedRandomRowsAreNoted(t *testing.T) {
	c := tiny("pi-acvi")
	for rows, notes := range map[int]int{100: 1, 0: 0} {
		c.RandomRows, c.Generator = rows, sparseSet
		if got := start(t, c).Notes(); len(got) != notes || notes > 0 && !strings.Contains(got[0], "100 random rows are left out") {
			t.Errorf("with %d rows, the notes are %q", rows, got)
		}
	}
}

func TestMethodsThatDoNotSuitTheSetsAreRefused(t *testing.T) {
	for method, want := range map[string]string{"spectral-norm": "needs a spectral set", "i-acvi": "no barrier", "gda": "random[0]"} {
		c := tiny(method) // with random rows of its own
		c.Generator = sparseSet
		_, err := New(c, noiseImages(28, 1), onCPU(t, 1))
		wantInputError(t, err, want)
	}
	wantInputError(t, tiny("prune").Validate(), "needs a sparse set")
}

func TestSparseAndSpectralRunsResumeInEveryPhase(t *testing.T) {
	for _, method := range []string{"pi-acvi", "prune", "spectral-norm", "gda"} {
		c := tiny(method)
		c.RandomRows, c.Generator, c.Discriminator, c.PruneEvery, c.ProjectEvery = 0, sparseSet, spectralSet, 2, 3
		c = c.Resolved()
		whole, resumed := trained(t, c), must(New(c, noiseImages(28, 1), onCPU(t, 2)))(t)
		first, want := start(t, c), stateOf(t, whole)
		for range c.Steps - 1 {
			check(t, first.Step())
			check(t, resumed.Restore(stateOf(t, first)))
			if check(t, resumed.Run(t.Context())); !reflect.DeepEqual(stateOf(t, resumed), want) {
				t.Errorf("%s, resumed at step %d, ends elsewhere", method, first.Steps())
			}
		}
		if violation := must(whole.DeliveredViolation())(t); violation != 0 {
			t.Errorf("%s delivers a violation of %g", method, violation)
		}
	}
}
