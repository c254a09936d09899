package data

import (
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/acvi-project/acvi/internal/fault"
)

// ClassOrder says where the order of a set's classes comes from.
type ClassOrder int

const (
	// AsGiven is an order that the source or the caller stated.
	AsGiven ClassOrder = iota
	// ByNumber is that of labels that are whole numbers. If 0 is among them, label k is class k, also after a gap.
	ByNumber
	// ByName is that of folders or labels in text, sorted with 2 before 10.
	ByName
)

// WithClasses returns the set, with its test split, under another list of classes. Each image keeps the name of its
// class. The list may add classes that have no image, and leave such classes out. The pixels are shared.
func (s *Set) WithClasses(names []string) (*Set, error) {
	if s.Len() == 0 || s.Labels == nil {
		return nil, fault.Input("the images have no labels, so they have no classes to put in order; docs/data.md says how to label them")
	} else if len(names) > maxGivenClasses {
		return nil, fault.Input("there are %d classes, past the limit of %d", len(names), maxGivenClasses)
	}
	index, unchanged := map[string]int{}, slices.Equal(names, s.Classes)
	for i, name := range names {
		if _, twice := index[name]; twice && !unchanged {
			return nil, fault.Input("the class %q is given twice; give each once", name)
		}
		index[name] = i
	}
	var lacking []string
	was := map[string]int{} // the class that each name had
	relabel := func(part Set) (*Set, error) {
		part.Classes, part.Labels, part.ClassOrder = slices.Clone(names), slices.Clone(part.Labels), AsGiven
		for i, label := range part.Labels {
			if label < 0 || label >= len(s.Classes) {
				return nil, fault.Input("image %d has the label %d, but the set names %d classes", i, label, len(s.Classes))
			} else if unchanged {
				continue
			}
			name := s.Classes[label]
			class, given := index[name]
			if earlier, seen := was[name]; seen && earlier != label {
				return nil, fault.Input("two classes of %q are named %q, so they cannot be put in order by name; rename one", s.Name, name)
			} else if !seen && !given {
				lacking = append(lacking, name)
			}
			part.Labels[i], was[name] = class, label
		}
		return &part, nil
	}
	set, err := relabel(*s)
	if err == nil && s.HeldOut != nil {
		set.HeldOut, err = relabel(*s.HeldOut)
	}
	if err != nil {
		return nil, err
	} else if lacking != nil {
		return nil, fault.Input("the given classes lack %d that %q has images of: %s; name them all, as 'train data' shows them", len(lacking), s.Name, firstFew(lacking))
	}
	return set, nil
}

// numbersBelow reports whether every label is a whole number from 0 to limit − 1.
func numbersBelow(labels []string, limit int) bool {
	return every(labels, func(label string) bool {
		number, err := strconv.Atoi(label)
		return err == nil && 0 <= number && number < limit
	})
}

func areNumbers(labels []string) bool {
	return every(labels, func(label string) bool { _, err := strconv.Atoi(label); return err == nil })
}

// distinct returns the different labels, with 2 before 10.
func distinct(labels []string) []string {
	return slices.SortedFunc(slices.Values(uniqueBy(labels, func(label string) string { return label })), compareNaturally)
}

// namesItsNumbers reports whether each label is the number of one of the classNames.
func (s *split) namesItsNumbers() bool {
	return s.labelNames != nil && len(s.classNames) <= maxClasses && numbersBelow(s.labelNames, len(s.classNames))
}

// hasBareNumbers reports whether the labels are numbers that nothing names.
func (s *split) hasBareNumbers() bool {
	return !s.byFolder && areNumbers(s.labelNames) && !s.namesItsNumbers()
}

// spellOut replaces numbers by the names that the split has for them.
func (s *split) spellOut() {
	if s.namesItsNumbers() {
		for i, label := range s.labelNames {
			number, _ := strconv.Atoi(label)
			s.labelNames[i] = s.classNames[number]
		}
	}
	s.classNames = nil
}

// renumber makes the labels numbers into a list of classes, which gains the names that it lacks.
func (s *split) renumber(classes []string) {
	if slices.Equal(s.classNames, classes) {
		return
	}
	s.spellOut()
	s.classNames = slices.Clone(classes)
	number := map[string]string{}
	for i, name := range classes {
		number[name] = strconv.Itoa(i)
	}
	for _, name := range distinct(s.labelNames) {
		if number[name] == "" {
			number[name], s.classNames = strconv.Itoa(len(s.classNames)), append(s.classNames, name)
		}
	}
	for i, name := range s.labelNames {
		s.labelNames[i] = number[name]
	}
}

// adopt makes the labels of another file mean the same classes as those of s. Names decide, where both have them.
func (s *split) adopt(other *split) {
	switch {
	case s.labelNames == nil || other.labelNames == nil || other.hasBareNumbers():
	case s.namesItsNumbers():
		other.renumber(s.classNames)
		s.classNames = other.classNames
	case !s.hasBareNumbers():
		other.spellOut()
	}
}

// nameTestNumbers reads the numbers of a test split whose training split has names. Unless they are those names, they
// count the classes in string order, from 0, or from 1 if they end at the number of classes.
func (s *split) nameTestNumbers() error {
	test := s.heldOut
	if s.labelNames == nil || test.labelNames == nil || !test.hasBareNumbers() || s.hasBareNumbers() || s.namesItsNumbers() {
		return nil
	}
	natural, numbers := distinct(s.labelNames), distinct(test.labelNames)
	classes, classOf := slices.Sorted(slices.Values(natural)), map[string]string{}
	for _, name := range classes {
		if number, err := strconv.Atoi(name); err == nil {
			classOf[strconv.Itoa(number)] = name // the folder 007 is the label 7
		}
	}
	if slices.ContainsFunc(numbers, func(number string) bool { return classOf[number] == "" }) {
		first := 0
		if !numbersBelow(numbers, len(classes)) {
			first = 1
		}
		if !numbersBelow(numbers, len(classes)+first) || first == 1 && numbers[0] == "0" {
			if len(classOf) > 0 {
				return nil // the numbers are names, and some classes are in the test split alone
			}
			return fault.Input("the test split has the labels %s to %s, which do not number the %d training classes %s; label it with their names",
				numbers[0], numbers[len(numbers)-1], len(classes), firstFew(classes))
		}
		for i, name := range classes {
			classOf[strconv.Itoa(first+i)] = name
		}
		if s.note("the test split's numbers count the training classes from %d: %s", first, firstFew(classes)); !slices.Equal(classes, natural) {
			s.note("warning: the test split's numbers are taken to be in string order, with 10 before 2; if they are not, label it with names")
		}
	}
	for i, number := range test.labelNames {
		test.labelNames[i] = classOf[number]
	}
	return nil
}

// numberClasses finds the classes of both splits, and turns the labels into indices.
func (s *split) numberClasses(r rules) {
	if s.labelNames == nil {
		return
	}
	splits, labels := []*split{s}, distinct(s.labelNames)
	if s.heldOut != nil && s.heldOut.labelNames != nil {
		splits, labels = append(splits, s.heldOut), distinct(append(labels, s.heldOut.labelNames...))
	}
	areIndices := true
	switch {
	case len(labels) > maxClasses:
		s.note("the labels are not used: they have more than %d different values", maxClasses)
		return
	case len(labels) < 2:
		s.note("the labels are not used: they are all the same")
		return
	case len(s.classNames) <= maxClasses && numbersBelow(labels, len(s.classNames)):
		s.Classes = s.classNames
	case s.byFolder || !areNumbers(labels):
		s.Classes, s.ClassOrder, areIndices = labels, ByName, false
		s.warnOfRespellings()
	case r.literalLabels || labels[0] != "0" || !numbersBelow(labels, maxClasses) || slices.ContainsFunc(labels[1:], hasSignOrPadding):
		s.Classes, s.ClassOrder, areIndices = labels, ByNumber, false
	default:
		last, _ := strconv.Atoi(labels[len(labels)-1])
		for class := range last + 1 {
			s.Classes = append(s.Classes, strconv.Itoa(class))
		}
		if s.ClassOrder = ByNumber; len(labels) <= last {
			s.note("label k is class k, so there are %d classes, of which %d have images; --classes can leave out the others", last+1, len(labels))
		}
	}
	index := map[string]int{}
	for i, label := range labels {
		if index[label] = i; areIndices {
			index[label], _ = strconv.Atoi(label)
		}
	}
	for _, part := range splits {
		part.Labels = mapped(part.labelNames, func(label string) int { return index[label] })
	}
}

func hasSignOrPadding(number string) bool { return number[0] < '1' }

// warnOfUnsharedClasses names the classes that have images in one split alone.
func (s *Set) warnOfUnsharedClasses() {
	if s.Labels == nil || s.HeldOut == nil || s.HeldOut.Labels == nil {
		return
	}
	warn := func(in, notIn []int, split, effect string) {
		var names []string
		for class, name := range s.Classes {
			if in[class] > 0 && notIn[class] == 0 {
				names = append(names, name)
			}
		}
		if names != nil {
			s.Notes = append(s.Notes, "warning: the splits' classes differ: only the "+split+" split has images of "+firstFew(names)+", so "+effect)
		}
	}
	warn(s.ClassCounts(), s.HeldOut.ClassCounts(), "training", "no held-out score measures them")
	warn(s.HeldOut.ClassCounts(), s.ClassCounts(), "test", "no network can learn them")
}

// warnOfRespellings looks for one class that was spelled in two ways. Single letters may well differ only in case.
func (s *split) warnOfRespellings() {
	spelled := map[string]string{}
	for _, name := range s.Classes {
		folded := strings.ToLower(norm.NFKC.String(name))
		if twin, seen := spelled[folded]; seen && utf8.RuneCountInString(folded) > 1 {
			s.note("warning: %+q and %+q are two classes; if they are meant as one, spell them alike", twin, name)
			return
		}
		spelled[folded] = name
	}
}
