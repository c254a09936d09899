package data

import (
	"cmp"
	"errors"
	"slices"
	"strconv"

	"github.com/acvi-project/acvi/internal/fault"
)

// catalogue is the entries of one folder or archive. Of two forms of the same thing, the earlier is read.
type catalogue []entry

// entryReader reads the images of one entry, with the labels that go with them.
type entryReader func(images entry, how reading) (*split, error)

func familyOf(e entry) string { return e.family }
func seriesOf(e entry) string { return e.series }

func newCatalogue(names []string, r rules) catalogue {
	entries, sharded := mapped(names, parseName), map[string]bool{}
	for _, e := range entries {
		if series, sure := e.shardOf(); sure && !r.literalNames {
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

// prefer returns the entries that match, or all if none does.
func (c catalogue) prefer(matches func(entry) bool) catalogue {
	if slices.ContainsFunc(c, matches) {
		return filter(c, matches)
	}
	return c
}

func (c catalogue) names() []string { return mapped(c, func(e entry) string { return e.name }) }

func (c catalogue) labelsOf(images entry) (entry, bool) {
	return find(c, func(e entry) bool { return e.role == labelsRole && e.part == images.part && e.family == images.family })
}

// shards returns the images of one series and part, in the order of their numbers.
func (c catalogue) shards(series string, wanted part) catalogue {
	found := filter(c, func(e entry) bool { return e.role != labelsRole && e.part == wanted && e.series == series })
	found = uniqueBy(found, familyOf)
	slices.SortStableFunc(found, func(a, b entry) int { return compareNaturally(a.family, b.family) })
	return found
}

// images returns the entry to train on, or one of its shards. It is an error if the entries belong to several data sets.
func (c catalogue) images(where, fix string, r rules) (entry, error) {
	candidates := filter(c, func(e entry) bool { return e.role != labelsRole })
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
		candidates = filter(candidates, func(e entry) bool { return e.part != wholePart })
	}
	slices.SortStableFunc(candidates, func(a, b entry) int { return cmp.Compare(a.part, b.part) })
	if sets := uniqueBy(candidates, seriesOf); len(sets) > 1 {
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
	shards := c.shards(images.series, images.part)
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
	c.skipUnused(loaded, append(shards, heldOut...))
	return loaded, err
}

// skipUnused records the entries that are not among the used ones, their labels or their copies.
func (c catalogue) skipUnused(loaded *split, used catalogue) {
	covered := map[entry]bool{}
	for _, e := range used {
		covered[entry{part: e.part, family: e.family}] = true
	}
	unused := filter(c, func(e entry) bool { return !covered[entry{part: e.part, family: e.family}] })
	loaded.skip("of the files or arrays, as neither the training nor the test split", unused.names())
}

// errUnlike is the error for entries that are not pieces of one split.
var errUnlike = errors.New("the files differ in the shape of their images, or hold splits of their own")

// readAll reads the entries as one split.
func (c catalogue) readAll(where string, how reading, read entryReader) (*split, error) {
	var pieces []*split
	count, channels := 0, 0
	for _, e := range c {
		piece, err := read(e, how)
		if err != nil {
			return nil, err
		}
		if pieces = append(pieces, piece); len(c) > 1 && (piece.heldOut != nil || piece.stored.size() != pieces[0].stored.size()) {
			return nil, fault.Input("%q: %w", where, errUnlike)
		}
		count, channels = count+piece.Len(), max(channels, piece.Channels)
		if err := checkSize(strconv.Quote(where), count, layout{}, Options{Side: piece.Side, Channels: channels}); err != nil {
			return nil, err
		}
		if len(pieces) > 1 && !how.literalLabels {
			pieces[0].adopt(piece)
		}
		how.Side, how.like = piece.Side, piece.tones
	}
	if total := shardCount.FindStringSubmatch(c[0].family); total != nil {
		if promised, _ := strconv.Atoi(total[1]); len(c) < promised {
			pieces[0].note("warning: only %d of the %d shards that %q belongs to are there; download the others", len(c), promised, c[0].name)
		}
	}
	return join(pieces, count, channels), nil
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
	members := uniqueBy(filter(c, func(e entry) bool { return e.part <= wholePart }), familyOf)
	training := filter(members, func(e entry) bool { return e.part == trainPart })
	if hasTest := slices.ContainsFunc(c, func(e entry) bool { return e.part > wholePart }); len(training) > 0 && (hasTest || len(members) < 3) {
		members = training
	}
	if len(members) < 2 || len(uniqueBy(members, seriesOf)) < len(members) {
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
	tests := filter(c, func(e entry) bool { return e.part > wholePart && classOf[e.family] != "" })
	if tests = uniqueBy(tests.prefer(func(e entry) bool { return e.part == testPart }), familyOf); len(tests) > 0 {
		loaded.heldOut, err = tests.readAll(where, how.matching(loaded), readClass)
	}
	c.skipUnused(loaded, append(classes, tests...))
	return loaded, err
}
