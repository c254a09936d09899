package data

import (
	"cmp"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/acvi-project/acvi/internal/fault"
)

// catalogue is the entries of one folder or archive. Of two forms of the same thing, the earlier is read.
type catalogue []entry

// entryReader reads the images of one entry, with the labels that go with them.
type entryReader func(images entry, how reading) (*split, error)

func newCatalogue(names []string, r rules) catalogue {
	entries := make(catalogue, len(names))
	sharded := map[string]bool{}
	for i, name := range names {
		entries[i] = parseName(name)
		if series, sure := entries[i].shardOf(); sure && !r.literalNames {
			sharded[series] = true
		}
	}
	for i := range entries {
		if series, _ := entries[i].shardOf(); sharded[series] {
			entries[i].series = series
		}
	}
	return entries
}

func (c catalogue) find(matches func(entry) bool) (entry, bool) {
	if at := slices.IndexFunc(c, matches); at >= 0 {
		return c[at], true
	}
	return entry{}, false
}

func (c catalogue) filter(matches func(entry) bool) catalogue {
	return slices.DeleteFunc(slices.Clone(c), func(e entry) bool { return !matches(e) })
}

// prefer returns the entries that match, or all if none does.
func (c catalogue) prefer(matches func(entry) bool) catalogue {
	if slices.ContainsFunc(c, matches) {
		return c.filter(matches)
	}
	return c
}

// distinct keeps the first entry for each key.
func (c catalogue) distinct(key func(entry) string) catalogue {
	seen := map[string]bool{}
	return c.filter(func(e entry) (first bool) {
		first, seen[key(e)] = !seen[key(e)], true
		return first
	})
}

func (c catalogue) names() []string {
	names := make([]string, len(c))
	for i, e := range c {
		names[i] = e.name
	}
	return names
}

func (c catalogue) labelsOf(images entry) (entry, bool) {
	return c.find(func(e entry) bool { return e.role == labelsRole && e.part == images.part && e.family == images.family })
}

// shards returns the images of one series and part, in the order of their numbers.
func (c catalogue) shards(series string, wanted part) catalogue {
	found := c.filter(func(e entry) bool { return e.role != labelsRole && e.part == wanted && e.series == series })
	found = found.distinct(func(e entry) string { return e.family })
	slices.SortStableFunc(found, func(a, b entry) int { return compareNaturally(a.family, b.family) })
	return found
}

func (c catalogue) shardsOf(images entry) catalogue { return c.shards(images.series, images.part) }

// images returns the entry to train on, or one of its shards. It is an error if the entries belong to several data sets.
func (c catalogue) images(where, fix string, r rules) (entry, error) {
	candidates := c.filter(func(e entry) bool { return e.role != labelsRole })
	if len(candidates) == 0 {
		return entry{}, fault.Input("%q holds labels but no images; put the images there too", where)
	}
	// An entry that names its role or split, or has a test split, beats a bystander such as sample_submission.csv.
	tested := map[string]bool{}
	for _, e := range candidates {
		tested[e.series] = tested[e.series] || e.part > wholePart && !r.literalNames
	}
	candidates = candidates.prefer(func(e entry) bool { return e.role != unknownRole || e.part != wholePart || tested[e.series] })
	if slices.ContainsFunc(candidates, func(e entry) bool { return e.part == trainPart }) {
		candidates = candidates.filter(func(e entry) bool { return e.part != wholePart })
	}
	slices.SortStableFunc(candidates, func(a, b entry) int { return cmp.Compare(a.part, b.part) })
	if sets := candidates.distinct(func(e entry) string { return e.series }); len(sets) > 1 {
		return entry{}, sets.severalSets(where, fix)
	}
	return candidates[0], nil
}

func (c catalogue) severalSets(where, fix string) error {
	return fault.Input("%q holds several image sets, among them %q; %s", where, c[:min(len(c), 12)].names(), fix)
}

// read reads the one data set that the entries hold: an entry for each class, or a split in one or more shards.
func (c catalogue) read(where, fix string, how reading, read entryReader) (*split, error) {
	images, noSingleSet := c.images(where, fix, how.rules)
	if classes := c.classFiles(); classes != nil && !how.literalNames {
		loaded, err := c.readClasses(where, classes, how, read)
		if err == nil || noSingleSet != nil && !errors.Is(err, errUnlike) {
			return loaded, err
		}
	}
	if noSingleSet != nil {
		return nil, noSingleSet
	}
	shards := c.shardsOf(images)
	if len(shards) == 1 {
		shards[0] = images
	}
	loaded, err := shards.readAll(where, how, read)
	if errors.Is(err, errUnlike) {
		return nil, shards.severalSets(where, fix)
	} else if err != nil {
		return nil, err
	}
	loaded.separate()
	heldOut, err := c.holdOut(where, loaded, images, how, read)
	loaded.skip("of the files or arrays, as neither the training nor the test split", c.apartFrom(append(shards, heldOut...)).names())
	return loaded, err
}

// apartFrom returns the entries that are not among the used ones, their labels or their copies.
func (c catalogue) apartFrom(used catalogue) catalogue {
	covered := map[entry]bool{}
	for _, e := range used {
		covered[entry{part: e.part, family: e.family}] = true
	}
	return c.filter(func(e entry) bool { return !covered[entry{part: e.part, family: e.family}] })
}

// errUnlike is the error for entries that are not pieces of one split.
var errUnlike = errors.New("the files differ in the shape of their images, or hold splits of their own")

// readAll reads the entries as one split.
func (c catalogue) readAll(where string, how reading, read entryReader) (*split, error) {
	var pieces []*split
	for _, e := range c {
		piece, err := read(e, how)
		if err != nil {
			return nil, err
		}
		if pieces = append(pieces, piece); len(c) > 1 && (piece.heldOut != nil || piece.stored.size() != pieces[0].stored.size()) {
			return nil, fault.Input("%q: %w", where, errUnlike)
		}
		if _, err := checkJoin(where, pieces); err != nil {
			return nil, err
		}
		if len(pieces) > 1 && !how.literalLabels {
			pieces[0].adopt(piece)
		}
		how.Side, how.like = piece.Side, piece.tones
	}
	if count := shardCount.FindStringSubmatch(c[0].family); count != nil {
		if promised, _ := strconv.Atoi(count[1]); len(c) < promised {
			pieces[0].note("warning: only %d of the %d shards that %q belongs to are there; download the others", len(c), promised, c[0].name)
		}
	}
	return join(where, pieces)
}

// holdOut gives loaded the test split that goes with its images, and returns that split's entries. The validation split
// stands in if there is none, or if only it has labels.
func (c catalogue) holdOut(where string, loaded *split, images entry, how reading, read entryReader) (used catalogue, err error) {
	if images.part != trainPart && (images.part != wholePart || how.literalNames || loaded.heldOut != nil) {
		return nil, nil
	}
	for _, wanted := range []part{testPart, validationPart} {
		shards := c.shards(images.series, wanted)
		if len(shards) == 0 {
			continue
		}
		heldOut, err := shards.readAll(where, how.matching(loaded), read)
		if err != nil {
			return nil, err
		}
		if used == nil || heldOut.labelNames != nil {
			loaded.heldOut, used = heldOut, shards
		}
		if heldOut.labelNames != nil || loaded.labelNames == nil || how.labelledTestOnly {
			break
		}
	}
	return used, nil
}

// classFiles returns the training entries if each may be one class, as QuickDraw's are. Without a test split, "train"
// among other names is the vehicle.
func (c catalogue) classFiles() catalogue {
	if slices.ContainsFunc(c, func(e entry) bool { return e.role == labelsRole || e.role != c[0].role || e.wholeSet }) {
		return nil
	}
	members := c.filter(func(e entry) bool { return e.part <= wholePart }).distinct(func(e entry) string { return e.family })
	training := members.filter(func(e entry) bool { return e.part == trainPart })
	if hasTest := slices.ContainsFunc(c, func(e entry) bool { return e.part > wholePart }); len(training) > 0 && (hasTest || len(members) < 3) {
		members = training
	}
	if len(members) < 2 || len(members.distinct(func(e entry) string { return e.series })) < len(members) {
		return nil
	}
	slices.SortStableFunc(members, func(a, b entry) int { return comparePaths(a.name, b.name) })
	return members
}

// readClasses labels the images of each entry with the words that set its name apart.
func (c catalogue) readClasses(where string, classes catalogue, how reading, read entryReader) (*split, error) {
	classOf := map[string]string{}
	for i, name := range distinguishingWords(classes.names()) {
		classOf[classes[i].family] = name
	}
	readClass := func(images entry, how reading) (*split, error) {
		loaded, err := read(images, how)
		if err != nil {
			return nil, err
		} else if loaded.labelNames != nil {
			return nil, fault.Input("%q: %w", where, errUnlike)
		}
		loaded.labelNames = slices.Repeat([]string{classOf[images.family]}, loaded.Len())
		return loaded, nil
	}
	loaded, err := classes.readAll(where, how, readClass)
	if err != nil {
		return nil, err
	}
	loaded.note("read each of %s as one class", firstFew(classes.names()))
	tests := c.filter(func(e entry) bool { return e.part > wholePart && classOf[e.family] != "" })
	if tests = tests.prefer(func(e entry) bool { return e.part == testPart }).distinct(func(e entry) string { return e.family }); len(tests) > 0 {
		loaded.heldOut, err = tests.readAll(where, how.matching(loaded), readClass)
	}
	loaded.skip("of the files or arrays, as neither the training nor the test split", c.apartFrom(append(classes, tests...)).names())
	return loaded, err
}

// distinguishingWords drops the endings, and the words at either end that all names share.
func distinguishingWords(names []string) []string {
	spans := make([][][]int, len(names)) // of each name's words
	for i := range names {
		names[i] = tableName.ReplaceAllString(numpyName.ReplaceAllString(names[i], ""), "")
		spans[i] = nameWord.FindAllStringIndex(names[i], -1)
	}
	shared := func(at func(words [][]int) []int) bool {
		for i, words := range spans {
			if len(words) < 2 || !strings.EqualFold(names[i][at(words)[0]:at(words)[1]], names[0][at(spans[0])[0]:at(spans[0])[1]]) {
				return false
			}
		}
		return true
	}
	for shared(func(words [][]int) []int { return words[0] }) {
		for i := range spans {
			spans[i] = spans[i][1:]
		}
	}
	for shared(func(words [][]int) []int { return words[len(words)-1] }) {
		for i := range spans {
			spans[i] = spans[i][:len(spans[i])-1]
		}
	}
	for i, words := range spans {
		if len(words) > 0 {
			names[i] = names[i][words[0][0]:words[len(words)-1][1]]
		}
	}
	return names
}
