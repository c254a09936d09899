package layout

import (
	"slices"
	"testing"
)

func TestLayouts(t *testing.T) {
	for _, c := range []struct {
		shape, axes   []int
		square, plain bool
	}{
		{[]int{3, 8, 8}, []int{3, 8, 8}, true, true},
		{[]int{3, 3, 3}, []int{3, 3, 3}, true, true},
		{[]int{8, 8, 3}, []int{3, 8, 8}, true, false},
		{[]int{8, 8, 1}, []int{1, 8, 8}, true, true},
		{[]int{8, 8}, []int{1, 8, 8}, true, true},
		{[]int{1, 64}, []int{1, 8, 8}, true, true},
		{[]int{192}, []int{3, 8, 8}, true, true},
		{[]int{3, 64}, []int{3, 8, 8}, true, true},
		{[]int{open, open, 3}, []int{3, 0, 0}, true, false},
		{[]int{1, open, 8}, []int{1, 8, 8}, true, true},
		{[]int{open, 8, 8}, []int{0, 8, 8}, true, true},
		{[]int{open}, []int{0, 0, 0}, true, true},
		{[]int{3, 8, 6}, []int{3, 8, 6}, false, true},
		{[]int{4, 8, 8}, []int{4, 8, 8}, false, true},
		{[]int{8, 8, 4}, []int{0, 0, 0}, false, true},
		{[]int{4, 16}, []int{0, 0, 0}, false, true},
		{[]int{50}, []int{0, 0, 0}, false, true},
	} {
		if l := Of(c.shape); !slices.Equal(l.Axes(), c.axes) || l.IsSquare() != c.square || l.IsPlain() != c.plain {
			t.Errorf("%v holds %+v, want %+v", c.shape, l, c)
		}
	}
}
