package fit

import (
	"math"
	"slices"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/rng"
)

// maxHeldOut is about the most images that Split sets aside.
const maxHeldOut = 10_000

// Split returns the images to train on, and those to measure accuracy on. If the set has no labelled held-out split,
// it sets aside a tenth of each class, or less so as to stay near 10,000 images. A class with two or more images is in
// both parts. The choice is pseudo-random, and the same in every call.
//
// A set whose Edition is 1 or 2 is split as those releases did: a tenth of all images, whatever their classes.
func Split(set *data.Set) (train, heldOut *data.Set, err error) {
	if err := checkLabelled(set); err != nil {
		return nil, nil, err
	}
	stratified := set.Edition != 1 && set.Edition != 2
	if set.HeldOut.Len() > 0 && set.HeldOut.Labels != nil {
		if stratified && !shareAClass(set, set.HeldOut) {
			return nil, nil, fault.Input("no class of the test split of %q is in its training split, so accuracy would mean nothing; "+
				"label both alike, or give the training split alone", set.Name)
		}
		return set, set.HeldOut, nil
	}
	count := min(max(set.Len()/10, 1), maxHeldOut)
	chosen := rng.Subset(set.Len(), count)
	if stratified {
		chosen = stratifiedSample(set, count)
	}
	if len(chosen) == 0 || len(chosen) == set.Len() {
		return nil, nil, fault.Input("%q has at most one image of each class, and a classifier needs some to train on and some to measure", set.Name)
	}
	train, heldOut = set.Partition(chosen)
	return train, heldOut, nil
}

func shareAClass(train, test *data.Set) bool {
	trained := map[int]bool{}
	for _, label := range train.Labels {
		trained[label] = true
	}
	return slices.ContainsFunc(test.Labels, func(label int) bool { return trained[label] })
}

// stratifiedSample chooses about count images, each class in proportion. Shares are rounded as running totals, so that
// they add up. The classes' numbers play no part, so another order of the classes holds out the same images.
func stratifiedSample(set *data.Set, count int) (chosen []int) {
	members := make([][]int, len(set.Classes))
	for i, label := range set.Labels {
		members[label] = append(members[label], i)
	}
	members = slices.DeleteFunc(members, func(images []int) bool { return images == nil })
	slices.SortFunc(members, func(a, b []int) int { return a[0] - b[0] })
	share := func(images int) int { return int(math.Round(float64(images) * float64(count) / float64(set.Len()))) }
	before := 0
	for _, images := range members {
		quota := min(max(share(before+len(images))-share(before), 1), len(images)-1)
		for _, at := range rng.Subset(len(images), quota) {
			chosen = append(chosen, images[at])
		}
		before += len(images)
	}
	return chosen
}
