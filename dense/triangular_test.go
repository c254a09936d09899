package dense

import (
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"
)

func TestOneTriangleOfMIsWarnedOf(t *testing.T) {
	q := []float64{-9, -8}
	full := func(entries ...float64) Operator { return Affine{mat.NewDense(2, 2, entries), q} }
	for name, c := range map[string]struct {
		problem Problem
		warns   bool
	}{
		"upper":       {Problem{F: full(2, 1, 0, 2)}, true},
		"lower":       {Problem{F: full(2, 0, 1, 2)}, true},
		"sparse":      {Problem{F: SparseAffine{&Sparse{2, 2, []Entry{{0, 0, 2}, {0, 1, 1}, {1, 0, 0}, {1, 1, 2}}}, q}}, true},
		"diagonal":    {Problem{F: full(2, 0, 0, 2)}, false},
		"skew":        {Problem{F: full(2, 1, -1, 2)}, false},
		"two players": {Problem{F: full(2, 1, 0, 2), Players: []int{1, 1}}, false},
	} {
		if warnings := mustSolve(t, c.problem, Settings{}).Warnings; strings.Contains(strings.Join(warnings, ""), "triangular") != c.warns {
			t.Errorf("%s has the warnings %q", name, warnings)
		}
	}
}
