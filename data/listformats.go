package data

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/text"
)

func cleanPath(cell string) string { return path.Clean(strings.ReplaceAll(cell, `\`, "/")) }

func (l *labelList) add(name string, entry listEntry) error {
	name = cleanPath(name)
	if earlier, ok := l.entries[name]; ok && earlier.label != entry.label {
		return fault.Input("it gives %q several labels", name)
	}
	l.entries[name] = entry
	return nil
}

// readTable reads a list with a picture in each row. Without an index of the pictures, only known headings count.
func (l *labelList) readTable(f *file, index *pictureIndex) error {
	c, err := l.columns(f, index)
	if c == nil || err != nil {
		return err
	}
	rows := 0
	err = index.eachRow(f, func(table *text.Table, cells []string) (err error) {
		if table.Line() <= c.headerLine || len(cells) <= c.picture || c.labels != nil && len(cells) <= c.labels[0] {
			return nil
		}
		name, entry := cells[c.picture], listEntry{part: l.part}
		if index != nil {
			if name = index.resolve(name, l.folder); name == "" {
				return nil
			}
		}
		if c.split >= 0 && c.split < len(cells) {
			entry.part, _ = splitNamed(cells[c.split])
		}
		if rows++; c.labels == nil {
			return l.add(name, entry)
		} else if l.classes == nil {
			entry.label, err = f.labelName(table, cells[c.labels[0]])
		} else if hot := c.hotColumn(table, cells); hot >= 0 {
			entry.label = l.classes[hot]
		} else {
			err = fault.Input("line %d does not have one 1 among zeros, and none of the columns %s is headed \"label\"; head one so", table.Line(), firstFew(l.classes))
		}
		if err != nil {
			return err
		}
		return l.add(name, entry)
	})
	if c.labels == nil && rows > len(l.entries) || c.byID && l.distinctLabels() == len(l.entries) { // labels that look like numbered pictures, or just ids
		clear(l.entries)
	}
	return cmp.Or(err, l.refuseCaptions(f))
}

func (l *labelList) distinctLabels() int {
	return len(uniqueBy(slices.Collect(maps.Values(l.entries)), func(e listEntry) string { return e.label }))
}

// refuseCaptions refuses guessed labels that hardly repeat.
func (l *labelList) refuseCaptions(f *file) error {
	const fewClasses = 20
	if l.guessed && l.part <= wholePart && len(l.entries) > fewClasses && 4*l.distinctLabels() > 3*len(l.entries) {
		return fault.Input("%s: most pictures have a value of their own, as with captions; if they are classes, head the column \"label\"", f.name)
	}
	return nil
}

// readJSON reads StyleGAN's {"labels": [[path, label], …]}, or Hugging Face's lines of {"file_name": path, "label": label}.
func (l *labelList) readJSON(f *file, r rules) error {
	stored, err := f.open()
	if err != nil {
		return f.unreadable(err)
	}
	defer func() { _ = stored.Close() }() // only read
	content, _, err := text.ReadAll(stored)
	for stream := json.NewDecoder(bytes.NewReader(content)); err == nil; {
		var record struct {
			Labels   json.RawMessage `json:"labels"`
			FileName json.RawMessage `json:"file_name"`
			Label    json.RawMessage `json:"label"`
		}
		if err = stream.Decode(&record); err != nil {
			break
		}
		pairs := [][2]json.RawMessage{{record.FileName, record.Label}}
		if record.FileName == nil && record.Labels != nil {
			l.styleGAN = json.Unmarshal(record.Labels, &pairs) == nil
		}
		for _, pair := range pairs {
			if name, label := jsonScalar(pair[0]), jsonScalar(pair[1]); err == nil && name != "" && label != "" {
				err = l.add(name, listEntry{label, l.part})
			}
		}
	}
	if !errors.Is(err, io.EOF) {
		return f.wrap(err)
	} else if len(l.entries) == 0 && !l.styleGAN && !r.headedLists {
		return l.readOtherKey(f, content)
	}
	return nil
}

// readOtherKey reads lines of JSON without a "label" as a table is read: the labels are under a key such as "class", or
// else under the only key beside the file's name. The first line decides.
func (l *labelList) readOtherKey(f *file, content []byte) error {
	key := ""
	for stream := json.NewDecoder(bytes.NewReader(content)); ; {
		var record map[string]json.RawMessage
		if stream.Decode(&record) != nil { // the end, since readJSON has found the text sound
			return l.refuseCaptions(f)
		}
		if key == "" {
			others := filter(slices.Sorted(maps.Keys(record)), func(key string) bool { return !isBookkeeping(key) })
			if at := headedLabel(others, -1); at >= 0 {
				key = others[at]
			} else if len(others) == 1 && slices.Contains([]string{"text", "caption", "prompt"}, strings.ToLower(others[0])) {
				return fault.Input("%s: its key is %q, as with captions; if the values are classes, call it \"label\"", f.name, others[0])
			} else if len(others) == 1 {
				key, l.guessed = others[0], true
				l.notes = append(l.notes, fmt.Sprintf("read the key %q as labels", key))
			} else {
				return nil
			}
		}
		if name, label := jsonScalar(record["file_name"]), jsonScalar(record[key]); name != "" && label != "" {
			if err := l.add(name, listEntry{label, l.part}); err != nil {
				return f.wrap(err)
			}
		}
	}
}

// jsonScalar returns a string or a whole number as text, and "" for anything else.
func jsonScalar(raw json.RawMessage) string {
	var name string
	if json.Unmarshal(raw, new(int)) == nil && string(raw) != "null" {
		return string(raw)
	}
	_ = json.Unmarshal(raw, &name) // which stays empty
	return name
}
