package data

import (
	"cmp"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/text"
)

var (
	fileHeading      = regexp.MustCompile(`(?i)^(id|(file|image|img)[_ ]?(name|path|id|file)?|name|path)$`)
	labelWordHeading = regexp.MustCompile(`(?i)^(label|class|category)[-_ ]?(id|name|index|idx)$`)
	partitionHeading = regexp.MustCompile(`(?i)^(partition|k?fold|is_(train|test|val).*)$`)
)

// pictureIndex tells whether the cell of a table names a picture.
type pictureIndex struct {
	names   map[string]bool // every spelling of every picture
	paths   map[string]bool // the whole paths, with and without their endings
	folders map[string]bool // that hold pictures at any depth, each with a final slash
}

func newPictureIndex(pictures []string) *pictureIndex {
	index := &pictureIndex{map[string]bool{}, map[string]bool{}, map[string]bool{}}
	for _, picture := range pictures {
		index.paths[picture], index.paths[withoutEnding(picture)] = true, true
		for name := range spellings(picture) {
			index.names[name] = true
		}
		for folder := path.Dir(picture); len(folder) > 0 && folder != "." && folder != "/"; folder = path.Dir(folder) {
			index.folders[folder+"/"] = true
		}
	}
	return index
}

// folderAround returns the nearest folder above a file that holds pictures, so that a list may lie in annotations/.
func (x *pictureIndex) folderAround(name string) string {
	for folder := path.Dir(name); folder != "." && folder != "/"; folder = path.Dir(folder) {
		if x.folders[folder+"/"] {
			return folder + "/"
		}
	}
	return ""
}

// resolve returns the spelling of the picture that a cell names, or "". The cell may hold a path from further up than
// the list's folder, as from the root of another machine.
func (x *pictureIndex) resolve(cell, folder string) string {
	cell = cleanPath(cell)
	if name := x.spelling(cell, folder); name != "" || !pictureName.MatchString(cell) {
		return name
	}
	return x.spelling(cleanPath(withoutEnding(cell)), folder) // the pictures may have been converted since
}

func (x *pictureIndex) spelling(cell, folder string) string {
	for rest, more := cell, true; more; _, rest, more = strings.Cut(rest, "/") {
		if x.paths[folder+rest] && (rest == cell || !x.names[cell] || strings.HasSuffix("/"+folder+rest, "/"+cell)) {
			return rest
		}
	}
	if x.names[cell] {
		return cell
	}
	return ""
}

// eachRow is f.eachRow, but keeps a picture's name in one cell where spaces both separate the cells and lie in it.
func (x *pictureIndex) eachRow(f *file, visit func(table *text.Table, cells []string) error) error {
	return f.eachRow(func(table *text.Table, cells []string) error {
		if end := slices.IndexFunc(cells, pictureName.MatchString); x != nil && end > 0 {
			if name := strings.Join(cells[:end+1], " "); x.names[cleanPath(name)] {
				cells = append([]string{name}, cells[end+1:]...)
			}
		}
		return visit(table, cells)
	})
}

// listColumns says what the columns of a list hold.
type listColumns struct {
	headerLine int // or 0
	picture    int
	labels     []int // one column, one for each class, or none in a list that only gives splits
	split      int   // or -1
	byID       bool  // the label is headed "id", so it is one only if its values repeat
}

// columns applies one rule: a table that names the pictures is their list. The label is the column that is
// headed so, or the only other one; several others must be one-hot. It returns nil for any other table.
func (l *labelList) columns(f *file, index *pictureIndex) (*listColumns, error) {
	if index == nil {
		return l.columnsByHeading(f)
	}
	found, err := l.findPictureColumns(f, index)
	if found.columns == nil {
		if textName.MatchString(l.name) {
			return nil, nil // prose need not be a sound table
		}
		return nil, err
	}
	c := &listColumns{picture: found.columns[0], headerLine: found.headerLine, split: slices.IndexFunc(found.header, splitHeading.MatchString)}
	headings := make([]string, max(found.width, len(found.header)))
	copy(headings, found.header)
	if at := headedLabel(headings, c.picture); at >= 0 {
		c.labels = []int{at}
		return c, nil
	}
	for column, heading := range headings {
		if column != c.picture && (found.header == nil || !isBookkeeping(heading)) && !found.byFileName[column] {
			c.labels, l.classes = append(c.labels, column), append(l.classes, cmp.Or(heading, strconv.Itoa(len(c.labels))))
		}
	}
	id := slices.IndexFunc(headings, func(heading string) bool { return strings.EqualFold(heading, "id") })
	if c.byID = c.labels == nil && id >= 0 && id != c.picture; c.byID {
		c.labels = []int{id}
	}
	switch l.guessed = true; {
	case c.labels == nil:
		if l.part == wholePart && c.split < 0 || labelsName.MatchString(path.Base(l.name)) {
			return nil, nil
		}
	case len(c.labels) == 1 || strings.EqualFold(path.Base(l.name), "val_annotations.txt"): // Tiny ImageNet's has boxes too
		c.labels, l.classes = c.labels[:1], nil
		if heading := headings[c.labels[0]]; heading != "" {
			l.notes = append(l.notes, "read the column "+strconv.Quote(heading)+" as labels")
		}
	case len(c.labels) > maxClasses:
		return nil, fault.Input("%s: it has more than the limit of %d columns for classes", f.name, maxClasses)
	}
	return c, nil
}

// headedLabel returns the column, other than the pictures', whose heading says that it holds the labels, or else -1.
func headedLabel(headings []string, picture int) int {
	for _, pattern := range []*regexp.Regexp{labelHeading, labelWordHeading} {
		if at := slices.IndexFunc(headings, pattern.MatchString); at >= 0 && at != picture {
			return at
		}
	}
	return -1
}

// isBookkeeping recognises the headings of ids, paths and splits.
func isBookkeeping(heading string) bool {
	return indexHeading.MatchString(heading) || partitionHeading.MatchString(heading)
}

// pictureColumns is where a table names pictures.
type pictureColumns struct {
	columns    []int        // the likeliest first
	byFileName map[int]bool // those that do so with the files' endings
	width      int          // of the widest row with a picture
	header     []string     // or nil
	headerLine int
}

// findPictureColumns counts the different pictures that each column names. Where pictures are numbered, a column of
// row numbers or labels names some too, so among the fuller columns the endings and the headings decide.
func (l *labelList) findPictureColumns(f *file, index *pictureIndex) (found pictureColumns, err error) {
	const enough = 2 * maxClasses
	named, most := map[int]map[string]bool{}, 0
	found.byFileName = map[int]bool{}
	var top [maxTitleLines][]string // the first rows, by line
	err = index.eachRow(f, func(table *text.Table, cells []string) error {
		if table.Line() <= maxTitleLines {
			top[table.Line()-1] = slices.Clone(cells)
		}
		for column, cell := range cells[:min(len(cells), 2*maxClasses)] {
			if name := index.resolve(cell, l.folder); name != "" {
				if named[column] == nil {
					named[column] = map[string]bool{}
				}
				named[column][name] = true
				found.byFileName[column] = pictureName.MatchString(name)
				most, found.width = max(most, len(named[column])), max(found.width, len(cells))
			}
		}
		if most == enough {
			return errEnough
		}
		return nil
	})
	for column := range found.width {
		if count := len(named[column]); 2*count > most || count > 0 && found.byFileName[column] {
			found.columns = append(found.columns, column)
		}
	}
	if found.columns == nil {
		return found, err
	}
	found.findHeader(top[:], named)
	doubt := func(column int) int {
		heading := "?"
		if column < len(found.header) {
			heading = found.header[column]
		}
		isFile := fileHeading.MatchString(heading)
		isOther := labelHeading.MatchString(heading) || indexHeading.MatchString(heading)
		return slices.Index([]bool{found.byFileName[column], isFile && len(heading) > len("id"), isFile, !isOther, true}, true)
	}
	slices.SortStableFunc(found.columns, func(a, b int) int { return cmp.Or(doubt(a)-doubt(b), len(named[b])-len(named[a])) })
	return found, nil
}

// findHeader looks above the first row that names a picture. Of the rows there that are wide enough, and could not
// name a missing picture, it takes the first with a known heading, or else the last, as titles come before it.
func (c *pictureColumns) findHeader(top [][]string, named map[int]map[string]bool) {
	isKnown := func(cell string) bool { return fileHeading.MatchString(cell) || labelHeading.MatchString(cell) }
	for i, cells := range top {
		if len(cells) <= c.columns[0] {
			continue
		}
		cell := cleanPath(cells[c.columns[0]])
		if named[c.columns[0]][cell] || named[c.columns[0]][path.Base(cell)] || pictureName.MatchString(cell) {
			return
		}
		couldBePicture := strings.ContainsAny(cell, "/0123456789") && !indexHeading.MatchString(cell)
		if len(cells) >= min(c.width, 2) && !couldBePicture && !slices.ContainsFunc(c.header, isKnown) {
			c.header, c.headerLine = cells, i+1
		}
	}
}

// hotColumn returns which of the label columns holds 1 where the others hold 0, or else -1.
func (c *listColumns) hotColumn(table *text.Table, cells []string) int {
	hot := -1
	for i, column := range c.labels {
		if column >= len(cells) || cells[column] == "" || strings.EqualFold(cells[column], "false") {
			continue
		}
		switch value, err := table.Number(cells[column]); {
		case err == nil && value == 0:
		case hot < 0 && (value == 1 || strings.EqualFold(cells[column], "true")):
			hot = i
		default:
			return -1
		}
	}
	return hot
}

// columnsByHeading is the rule of edition 2: both columns have a known heading, except in Tiny ImageNet's list.
func (l *labelList) columnsByHeading(f *file) (c *listColumns, err error) {
	if path.Ext(l.name) == ".txt" {
		return &listColumns{labels: []int{1}, split: -1}, nil
	}
	err = f.eachRow(func(table *text.Table, cells []string) error {
		picture := slices.IndexFunc(cells, func(cell string) bool { return fileHeading.MatchString(cell) && len(cell) > len("id") })
		if picture < 0 {
			picture = slices.IndexFunc(cells, fileHeading.MatchString)
		}
		label := slices.IndexFunc(cells, labelHeading.MatchString)
		if table.Line() > maxTitleLines {
			return errEnough
		} else if picture < 0 || label < 0 {
			return nil
		}
		c = &listColumns{headerLine: table.Line(), picture: picture, labels: []int{label}, split: -1}
		return errEnough
	})
	return c, err
}
