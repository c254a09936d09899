package runs

import (
	"slices"
	"strconv"

	"github.com/acvi-project/acvi/cmd/train/internal/config"
	"github.com/acvi-project/acvi/cmd/train/internal/frontend"
	"github.com/acvi-project/acvi/cmd/train/internal/shell"
	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/internal/fault"
)

// chooseClasses gives a new run's images their classes: those of --classes, or else those that suit an imported network.
func (r *Run) chooseClasses(set *data.Set, host frontend.Host) (*data.Set, error) {
	if r.Settings.Classes != nil {
		return set.WithClasses(r.Settings.Classes)
	} else if set.ClassOrder == data.AsGiven {
		return set, nil
	}
	width, err := r.Settings.Own.Recipe().NetworkClasses(set)
	if err != nil {
		return nil, err
	}
	readsLabels, isClassifier := r.Settings.Own.Labels()
	names, used := set.Classes, classesWithImages(set)
	switch placed := placeByNumber(used, width); {
	case placed != nil:
		for names = placed; isClassifier && len(names) < width; {
			names = append(names, strconv.Itoa(len(names)))
		}
		if isClassifier && len(set.Classes) < width {
			host.Note.Warnf("the network has %d logits, and %d classes have images; label k is taken as logit k", width, len(used))
		}
	case len(used) <= width:
		names = used
	}
	sorted := slices.Sorted(slices.Values(used))
	switch {
	case width > 0 && set.ClassOrder == data.ByName && !slices.Equal(sorted, used):
		unused := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return slices.Contains(used, name) })
		host.Note.Warnf("the classes are in the order of their numbers, with 2 before 10. If the network has learnt them in string order, "+
			"as torchvision's ImageFolder has them, give --classes %s", shell.Quote(config.FormatClasses(append(sorted, unused...))))
	case set.ClassOrder == data.ByNumber && (width > 0 || readsLabels):
		for class, name := range names {
			if name != strconv.Itoa(class) {
				host.Note.Warnf("the network's class %d is the label %s, as the labels are counted in rising order; --classes gives another", class, name)
				break
			}
		}
	}
	if slices.Equal(names, set.Classes) {
		return set, nil
	}
	return set.WithClasses(names)
}

func classesWithImages(set *data.Set) (names []string) {
	training, heldOut := set.ClassCounts(), set.HeldOut.ClassCounts()
	for class, count := range training {
		if count > 0 || class < len(heldOut) && heldOut[class] > 0 {
			names = append(names, set.Classes[class])
		}
	}
	return names
}

// placeByNumber puts the class named k at place k, and names the gaps. It returns nil unless the classes are different
// numbers below width, in rising order.
func placeByNumber(classes []string, width int) (placed []string) {
	for _, name := range classes {
		number, err := strconv.Atoi(name)
		if err != nil || number < len(placed) || number >= width {
			return nil
		}
		for len(placed) < number {
			placed = append(placed, strconv.Itoa(len(placed)))
		}
		placed = append(placed, name)
	}
	return placed
}

// restoreClasses gives a stored run's images the classes that it began with, whatever rule chose them.
func (r *Run) restoreClasses(set *data.Set) (*data.Set, error) {
	was := r.Description.Classes
	if given := r.Settings.Classes; given != nil && !slices.Equal(given, was) {
		return nil, fault.Input("the classes changed from %.200q to %.200q; a run keeps those that it began with, so undo that or start a new run", was, given)
	}
	if r.Description.Data.Renumbered {
		return set.WithClasses(was)
	}
	return set, nil
}
