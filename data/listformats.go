package data

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"path"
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
	labels, rows := map[string]bool{}, 0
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
		if labels[entry.label] = true; err != nil {
			return err
		}
		return l.add(name, entry)
	})
	const fewClasses = 20
	switch allDiffer := len(labels) == len(l.entries); {
	case err != nil:
	case c.labels == nil && rows > len(l.entries), c.byID && allDiffer: // labels that look like numbered pictures, or just ids
		clear(l.entries)
	case l.guessed && l.part <= wholePart && len(labels) > fewClasses && allDiffer:
		return fault.Input("%s: each picture has another value, as with captions; if they are classes, head the column \"label\"", f.name)
	}
	return err
}

// readJSON reads StyleGAN's {"labels": [[path, label], …]}, or Hugging Face's lines of {"file_name": path, "label": label}.
func (l *labelList) readJSON(f *file) error {
	r, err := f.open()
	if err != nil {
		return f.unreadable(err)
	}
	defer func() { _ = r.Close() }() // only read
	content, _, err := text.ReadAll(r)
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
	if errors.Is(err, io.EOF) {
		return nil
	}
	return f.wrap(err)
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
