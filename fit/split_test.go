package fit_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/fit"
	"github.com/acvi-project/acvi/internal/fault"
)

// counted returns images of one pixel, which is their number, with so many in each class.
func counted(counts ...int) *data.Set {
	set := &data.Set{Side: 1, Channels: 1, Classes: []string{"a", "b", "c", "d", "e"}[:len(counts)]}
	for class, count := range counts {
		for range count {
			set.Pixels, set.Labels = append(set.Pixels, uint8(len(set.Pixels))), append(set.Labels, class)
		}
	}
	return set
}

func TestSplitHoldsOutEachClassInProportion(t *testing.T) {
	set := counted(2, 150, 0, 50, 1)
	train, heldOut, err := fit.Split(set)
	if err != nil {
		t.Fatal(err)
	}
	if want := counted(1, 15, 0, 5, 0).Labels; !slices.Equal(heldOut.Labels, want) || train.Len() != 203-21 {
		t.Errorf("held out the labels %v, and kept %d", heldOut.Labels, train.Len())
	}
	reordered, _ := set.WithClasses([]string{"e", "d", "b", "a"})
	if _, other, _ := fit.Split(reordered); !bytes.Equal(other.Pixels, heldOut.Pixels) {
		t.Error("the order of the classes changes the held-out images")
	}
	set.Edition = 2
	if _, heldOut, _ = fit.Split(set); heldOut.Len() != 20 || slices.Contains(heldOut.Labels, 0) {
		t.Errorf("edition 2 held out the labels %v", heldOut.Labels)
	}
}

func TestSplitRefusesWhatCannotBeMeasured(t *testing.T) {
	disjoint := counted(3, 3, 0)
	disjoint.HeldOut = counted(0, 0, 3)
	for _, set := range []*data.Set{counted(1, 1), disjoint} {
		if _, _, err := fit.Split(set); !fault.IsInput(err) {
			t.Errorf("the labels %v: %v", set.Labels, err)
		}
	}
}
