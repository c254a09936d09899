package data

import (
	"cmp"
	"iter"
	"path"
	"regexp"
	"slices"
	"strings"
)

const (
	maxLabelLists     = 16
	maxLabelListBytes = 256 << 20
)

var (
	headedListName = regexp.MustCompile(`(?i)(^|/)(dataset\.json|metadata\.jsonl|val_annotations\.txt|[^/]*\.[ct]sv)$`)
	textName       = regexp.MustCompile(`(?i)\.(txt|lst|list)$`)
	labelsName     = regexp.MustCompile(`(?i)label|class|truth`)
)

// labelList is a file that names pictures and gives each a label or a split.
type labelList struct {
	name     string
	folder   string               // that holds its pictures: "", or a path that ends in a slash
	part     part                 // as its name says
	entries  map[string]listEntry // by one of the spellings of a picture
	classes  []string             // the headings of its one-hot columns, or nil
	guessed  bool                 // no heading says that the labels are labels
	styleGAN bool                 // the folders beside it are shards, even if it holds no labels
	notes    []string             // to be shown if it is used
	used     bool
}

type listEntry struct {
	label string // "" in a list that only gives splits
	part  part
}

// spellings yields the ways to name a picture, longest first: a/b.png, a/b, b.png and b.
func spellings(picture string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for more := true; more && yield(picture) && yield(withoutEnding(picture)); {
			_, picture, more = strings.Cut(picture, "/")
		}
	}
}

func withoutEnding(name string) string { return strings.TrimSuffix(name, path.Ext(name)) }

// unpadded returns 7 for a/007.png, and "" unless a picture's name is a number with zeros before it.
func unpadded(picture string) string {
	stem := withoutEnding(path.Base(picture))
	if len(stem) < 2 || stem[0] != '0' || leadingDigits(stem) < len(stem) {
		return ""
	}
	return cmp.Or(strings.TrimLeft(stem, "0"), "0")
}

// findLabelLists finds the lists among the named files. An id such as 7 names 007.png only if no list spells out such a
// name, since row numbers and labels look the same.
func (r *treeReader) findLabelLists(names, pictures []string) {
	names = filter(names, func(name string) bool {
		mayBeList := headedListName.MatchString(name) || !r.headedLists && textName.MatchString(name)
		return mayBeList && !strings.Contains(strings.ToLower(name), "submission")
	})
	if r.literalFolders || names == nil {
		return
	} else if r.headedLists {
		r.readLabelLists(names, nil)
		return
	}
	index := newPictureIndex(pictures)
	r.readLabelLists(names, index)
	padded := filter(pictures, func(picture string) bool { return unpadded(picture) != "" })
	isListed := func(picture string) bool {
		return slices.ContainsFunc(r.lists, func(l *labelList) bool { return r.find(l, picture) != "" })
	}
	if padded != nil && !slices.ContainsFunc(padded, isListed) {
		for _, picture := range padded {
			index.names[unpadded(picture)] = true
		}
		r.lists, r.log, r.unpaddedIDs = nil, split{}, true
		r.readLabelLists(names, index)
	}
}

// readLabelLists keeps the files that are lists. Those that say that they hold labels come first.
func (r *treeReader) readLabelLists(names []string, index *pictureIndex) {
	for _, name := range names {
		if len(r.lists) == maxLabelLists {
			break
		}
		list := &labelList{name: name, folder: strings.TrimSuffix(name, path.Base(name)), part: parseName(name).part, entries: map[string]listEntry{}}
		if index != nil {
			if list.folder = index.folderAround(name); textName.MatchString(name) && index.names[withoutEnding(path.Base(name))] {
				continue // the caption or the boxes of one picture
			}
		}
		f, err := r.open(name)
		if err != nil || f.size > maxLabelListBytes || f.gzipped {
			continue
		}
		if strings.Contains(strings.ToLower(path.Ext(name)), "json") {
			err = list.readJSON(f, r.rules)
		} else {
			err = list.readTable(f, index)
		}
		if list.notes = append(list.notes, f.codePageWarning()); err != nil {
			r.log.note("warning: no labels are taken from %v", err)
		} else if len(list.entries) > 0 || list.styleGAN {
			r.lists = append(r.lists, list)
		}
	}
	doubt := func(l *labelList) int {
		return slices.Index([]bool{!l.guessed, labelsName.MatchString(path.Base(l.name)), true}, true)
	}
	slices.SortStableFunc(r.lists, func(a, b *labelList) int { return cmp.Compare(doubt(a), doubt(b)) })
}

func (r *treeReader) isUsedList(name string) bool {
	return slices.ContainsFunc(r.lists, func(l *labelList) bool { return l.used && l.name == name })
}

// hasStyleGANList reports whether StyleGAN's list makes the folders meaningless, and notes it.
func (r *treeReader) hasStyleGANList() bool {
	at := slices.IndexFunc(r.lists, func(l *labelList) bool { return l.styleGAN })
	if at >= 0 {
		r.lists[at].used = true
		r.log.note("the folders are not classes, since %q lists the labels", r.lists[at].name)
	}
	return at >= 0
}

// find returns the spelling under which a list has a picture, or "".
func (r *treeReader) find(l *labelList, picture string) string {
	relative, below := strings.CutPrefix(picture, l.folder)
	for key := range spellings(relative) {
		if r.headedLists && key != relative && key != path.Base(relative) && key != withoutEnding(path.Base(relative)) {
			continue
		}
		if _, listed := l.entries[key]; listed && below {
			return key
		}
	}
	if _, listed := l.entries[unpadded(picture)]; listed && below && r.unpaddedIDs {
		return unpadded(picture)
	}
	return ""
}

// lookUp returns the first list that labels a picture of a split, or nil, with the picture's spelling there. A list for
// testing serves for validation too, and the reverse, unless its own split is there.
func (r *treeReader) lookUp(lists []*labelList, picture string, of part) (*labelList, string) {
	for _, l := range lists {
		key := r.find(l, picture)
		listed := l.entries[key].part
		standsIn := listed != trainPart && of != trainPart && (r.headedLists || r.splits[listed] == nil)
		if l.entries[key].label != "" && (listed == wholePart || listed == of || standsIn) {
			return l, key
		}
	}
	return nil, ""
}

// splitByLists holds out the pictures that the lists give only for testing or validation. All others are for training.
func (r *treeReader) splitByLists(all pictureFiles) map[part]pictureFiles {
	splits := map[part]pictureFiles{}
	for _, p := range all {
		var parts []part
		for _, l := range r.lists {
			if key := r.find(l, p.path); key != "" && !r.headedLists {
				parts, l.used = append(parts, l.entries[key].part), l.used || l.entries[key].label == ""
			}
		}
		part := trainPart
		if parts != nil && slices.Min(parts) > wholePart {
			part = slices.Min(parts)
		}
		splits[part] = append(splits[part], p)
	}
	if len(splits) > 1 {
		r.log.note("took the splits from the lists")
	}
	return splits
}

// labelByLists gives the pictures labels if the lists have one for each. It removes the entries that it uses, so that
// train/1.png and test/1.png cannot share the id 1.
func (r *treeReader) labelByLists(pictures pictureFiles, of part) pictureSplit {
	s := pictureSplit{pictures: pictures}
	var unlisted []string
	var sources []*labelList
	for _, p := range pictures {
		list, key := r.lookUp(r.lists, p.path, of)
		if list == nil {
			unlisted = append(unlisted, p.path)
			continue
		}
		if !slices.Contains(sources, list) {
			sources = append(sources, list)
			if other, _ := r.lookUp(r.lists[slices.Index(r.lists, list)+1:], p.path, of); other != nil && list.guessed {
				r.log.note("warning: %q names the same pictures as %q; if it has the labels, head their column \"label\"", other.name, list.name)
			}
		}
		s.labels = append(s.labels, list.entries[key].label)
		delete(list.entries, key)
	}
	for _, list := range sources {
		if list.used = true; unlisted != nil {
			r.log.note("warning: the labels in %q are not used: it has none for %d pictures: %s", list.name, len(unlisted), firstFew(unlisted))
			return pictureSplit{pictures: pictures}
		}
		r.log.note("took the labels from %q", list.name)
		r.log.addNotes("", list.notes...)
		s.classes = sources[0].classes
	}
	return s
}

// reconcile chooses between class folders and lists that label the same pictures. If they group the pictures alike,
// the folders name the classes, and folderOf learns how a test list spells them. If not, a heading "label" prevails.
func (r *treeReader) reconcile(byFolders pictureSplit, of part) pictureSplit {
	folderOf, labelOf, alike := map[string]string{}, map[string]string{}, true
	var list *labelList
	for i, p := range byFolders.pictures {
		var key string
		if list, key = r.lookUp(r.lists, p.path, of); list == nil || r.headedLists {
			return byFolders
		}
		label, folder := list.entries[key].label, byFolders.labels[i]
		alike = alike && cmp.Or(folderOf[label], folder) == folder && cmp.Or(labelOf[folder], label) == label
		folderOf[label], labelOf[folder] = folder, label
	}
	switch list.used = true; {
	case alike:
		r.folderOf = folderOf
	case list.guessed:
		r.log.note("warning: the folders are the classes, though %q groups the pictures otherwise; to use it, head its column \"label\"", list.name)
	default:
		r.log.note("warning: the folders are not the classes, since %q labels the pictures otherwise; to use them, move it away", list.name)
		if listed := r.labelByLists(byFolders.pictures, of); listed.labels != nil {
			return listed
		}
	}
	return byFolders
}
