// Package report turns run folders into one self-contained HTML page, with its figures and tables as files.
package report

import (
	"fmt"
	"io"
	"math"
	"path/filepath"
	"strings"

	"github.com/acvi-project/acvi/internal/atomicfile"
	"github.com/acvi-project/acvi/internal/fault"
	plaintext "github.com/acvi-project/acvi/internal/format/text"
	"github.com/acvi-project/acvi/internal/outfile"
	"github.com/acvi-project/acvi/report/internal/tables"
)

// Options adjusts a report. The zero value is the default.
type Options struct {
	Title string
	// TargetFID is the score to which the time is measured. If it is 0, a comparison takes the lowest round number
	// that at least half of its groups reach with every seed, and a single group has no target.
	TargetFID float64
	// Notes are shown at the top of the page.
	Notes []string
}

// Written says what Write produced.
type Written struct {
	HTML   string   `json:"html"`
	Files  string   `json:"files"` // the folder of figures and tables
	Groups []Group  `json:"groups"`
	Notes  []string `json:"notes,omitempty"`

	summaries []tables.Table
}

// Write reports on the runs in or below dirs, finished or not. It writes the page to out, which ends in .html, and
// the figures and tables to a folder beside it: report-files for report.html.
//
// Runs that differ only in their seed form a group, and are averaged.
func Write(out string, dirs []string, options Options) (Written, error) {
	extension := filepath.Ext(out)
	if !strings.EqualFold(extension, ".html") && !strings.EqualFold(extension, ".htm") {
		return Written{}, fault.Input("cannot write a report to %q: give a file name that ends in .html", out)
	}
	files := strings.TrimSuffix(out, extension) + "-files"
	if err := outfile.Check(out, outfile.Report); err != nil {
		return Written{}, err
	}
	if !(options.TargetFID >= 0) || math.IsInf(options.TargetFID, 0) {
		return Written{}, fault.Input("the target FID is %g: give a positive number", options.TargetFID)
	}
	s, err := loadStudy(dirs, options)
	if err != nil {
		return Written{}, err
	}
	written := Written{HTML: out, Files: files, Notes: s.notes}
	for _, p := range s.panels {
		written.summaries = append(written.summaries, s.summaryTable(p))
		for _, g := range p.groups {
			written.Groups = append(written.Groups, g.summary(p.target))
		}
	}
	p, err := newPage(s, written)
	if err != nil {
		return Written{}, err
	}
	if err := writeFiles(written.Files, p.files); err != nil {
		return Written{}, err
	}
	return written, atomicfile.Write(out, p.render)
}

// WriteText writes the summary for a terminal.
func (w Written) WriteText(to io.Writer) error {
	if to == nil {
		return fault.Input("there is no writer for the report's summary")
	}
	var text strings.Builder
	for _, table := range w.summaries {
		text.WriteString(table.Text() + "\n")
	}
	for _, note := range w.Notes {
		fmt.Fprintf(&text, "Note: %s\n", plaintext.OneLine(note))
	}
	fmt.Fprintf(&text, "Report: %s\nFigures and tables: %s\n", plaintext.OneLine(w.HTML), plaintext.OneLine(w.Files))
	_, err := io.WriteString(to, text.String())
	return err
}
