// Package tables writes tables as plain text, Markdown, LaTeX and CSV. Whatever a cell holds, it stays text.
package tables

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode/utf8"

	plaintext "github.com/acvi-project/acvi/internal/format/text"
)

// Table is a table for people. Its first Labels columns are aligned left, and the others right.
type Table struct {
	Caption string
	Header  []string
	Rows    [][]string
	Labels  int
}

// padded returns the header and rows with each cell escaped, then padded to its column's width.
func (t Table) padded(escape func(string) string) [][]string {
	widths := make([]int, len(t.Header))
	var rows [][]string
	for _, row := range append([][]string{t.Header}, t.Rows...) {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = escape(plaintext.OneLine(cell))
			widths[i] = max(widths[i], utf8.RuneCountInString(cells[i]), 3)
		}
		rows = append(rows, cells)
	}
	for _, row := range rows {
		for i, cell := range row {
			space := strings.Repeat(" ", widths[i]-utf8.RuneCountInString(cell))
			if row[i] = space + cell; i < t.Labels {
				row[i] = cell + space
			}
		}
	}
	return rows
}

// Text returns the table for a terminal.
func (t Table) Text() string {
	var out strings.Builder
	for _, row := range t.padded(func(cell string) string { return cell }) {
		out.WriteString(strings.TrimRight(strings.Join(row, "   "), " ") + "\n")
	}
	return out.String() + plaintext.OneLine(t.Caption) + "\n"
}

var markdownEscapes = strings.NewReplacer(
	`&`, `&amp;`, `<`, `&lt;`, `>`, `&gt;`, `\`, `\\`, `|`, `\|`, "`", "\\`", `*`, `\*`, `_`, `\_`,
	`[`, `\[`, `]`, `\]`, `~`, `\~`, `$`, `\$`,
)

// Markdown returns the table in GitHub's Markdown.
func (t Table) Markdown() string {
	var out strings.Builder
	for i, row := range t.padded(markdownEscapes.Replace) {
		out.WriteString("| " + strings.Join(row, " | ") + " |\n")
		if i > 0 {
			continue
		}
		for column, cell := range row {
			if rule := strings.Repeat("-", utf8.RuneCountInString(cell)); column < t.Labels {
				out.WriteString("|:" + rule + "-")
			} else {
				out.WriteString("|-" + rule + ":")
			}
		}
		out.WriteString("|\n")
	}
	return out.String() + "\n" + markdownEscapes.Replace(plaintext.OneLine(t.Caption)) + "\n"
}

var latexEscapes = strings.NewReplacer(
	`\`, `\textbackslash{}`, `{`, `\{`, `}`, `\}`, `$`, `\$`, `&`, `\&`, `#`, `\#`, `%`, `\%`, `_`, `\_`,
	`~`, `\textasciitilde{}`, `^`, `\textasciicircum{}`, `<`, `\textless{}`, `>`, `\textgreater{}`, `|`, `\textbar{}`,
	`[`, `{[}`, `*`, `{*}`, // at the start of a row, these would be arguments of the \\ before it
	`--`, `-{}-{}`, "`", `\textasciigrave{}`, `"`, `\texttt{"}`,
	`±`, `$\pm$`, `≤`, `$\le$`, `–`, `--`, "\ufffd", `?`,
	`β₁`, `$\beta_1$`, `β₂`, `$\beta_2$`, `β`, `$\beta$`, `ℓ₀`, `$\ell_0$`, `ℓ`, `$\ell$`, `μ`, `$\mu$`,
)

// LaTeX returns a table environment, for the booktabs package.
func (t Table) LaTeX() string {
	var out strings.Builder
	fmt.Fprintf(&out, "\\begin{table}\n\\centering\\small\n\\caption{%s}\n\\begin{tabular}{%s%s}\n\\toprule\n",
		latexEscapes.Replace(plaintext.OneLine(t.Caption)), strings.Repeat("l", t.Labels), strings.Repeat("r", len(t.Header)-t.Labels))
	for i, row := range t.padded(latexEscapes.Replace) {
		out.WriteString(strings.Join(row, " & ") + " \\\\\n")
		if i == 0 {
			out.WriteString("\\midrule\n")
		}
	}
	return out.String() + "\\bottomrule\n\\end{tabular}\n\\end{table}\n"
}

// Field is a CSV value, made by Label or Number.
type Field struct{ text string }

// Label returns text as a field. An apostrophe goes before whatever a spreadsheet would run as a formula, also after
// a semicolon, which some spreadsheets take for the separator.
func Label(text string) Field {
	parts := strings.Split(plaintext.OneLine(text), ";")
	for i, part := range parts {
		if first, _ := utf8.DecodeRuneInString(strings.TrimLeft(part, ` "`)); strings.ContainsRune("=+-@＝＋－＠", first) {
			parts[i] = "'" + part
		}
	}
	return Field{strings.Join(parts, ";")}
}

// Number returns v as a field, in full precision; NaN is left empty.
func Number[T int | float64](v T) Field {
	if math.IsNaN(float64(v)) {
		return Field{}
	}
	if size := math.Abs(float64(v)); size >= 1 && size < 1e15 {
		return Field{strconv.FormatFloat(float64(v), 'f', -1, 64)}
	}
	return Field{strconv.FormatFloat(float64(v), 'g', -1, 64)}
}

// CSV returns a header line and the rows, in UTF-8.
func CSV(header []string, rows [][]Field) string {
	records := [][]string{nil}
	for _, name := range header {
		records[0] = append(records[0], Label(name).text)
	}
	for _, row := range rows {
		record := make([]string, len(row))
		for i, field := range row {
			record[i] = field.text
		}
		records = append(records, record)
	}
	var out bytes.Buffer
	_ = csv.NewWriter(&out).WriteAll(records) // a buffer cannot fail
	return out.String()
}
