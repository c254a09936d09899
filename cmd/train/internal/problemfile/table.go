package problemfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/acvi-project/acvi/dense"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/text"
)

// Names says which strategies a table names: those of the rows in its first column, those of the columns in its
// first row.
type Names string

// The choices for Names.
const (
	DetectNames Names = "auto"
	NoNames     Names = "none"
	RowNames    Names = "rows"
	ColumnNames Names = "columns"
	BothNames   Names = "both"
)

// Valid reports whether n is one of the choices.
func (n Names) Valid() bool {
	return slices.Contains([]Names{DetectNames, NoNames, RowNames, ColumnNames, BothNames}, n)
}

var (
	// placeholder is a missing value or a mistyped number, and so no evidence of a name.
	placeholder = regexp.MustCompile(`(?i)^(|na|n/a|null|none|#.*|[-+−–?.,/\d\s]+)$`)
	// cornerTitle is what people write above a column of row names.
	cornerTitle = regexp.MustCompile(`(?i)^(strateg(y|ies)|actions?|rows?|names?|id|index|player.*|unnamed: 0|.*\\.*)$`)
)

// row is a line of a table. faults has an error for each cell that is not a number, and is nil if all are.
type row struct {
	line   int
	cells  []string
	values []float64
	faults []error
}

func (r row) isNumber(j int) bool { return r.faults == nil || r.faults[j] == nil }

func (r row) isName(j int) bool {
	return !r.isNumber(j) && errors.Is(r.faults[j], text.ErrNotNumber) && !placeholder.MatchString(r.cells[j])
}

// isText reports a row with names and no number.
func (r row) isText() bool {
	named := false
	for j := range r.cells {
		if r.isNumber(j) {
			return false
		}
		named = named || r.isName(j)
	}
	return named
}

// table is the rows of a file on their way to being payoffs.
type table struct {
	rows     []row
	header   *row
	named    bool // the first column holds names
	warnings []string
}

func parseTable(content []byte, names Names) (File, error) {
	rows, err := readRows(content)
	if err != nil {
		return File{}, err
	}
	t := &table{rows: rows}
	if !slices.ContainsFunc(rows, func(r row) bool { return !r.isText() }) {
		return File{}, fault.Input("no row holds a number; expected a table of payoffs, JSON, .npy, .nfg or Matrix Market")
	}
	if names != DetectNames {
		if t.named = names == RowNames || names == BothNames; names == ColumnNames || names == BothNames {
			t.header, t.rows = &rows[0], rows[1:]
		}
		return t.game()
	}
	t.takeTextRows()
	t.dropEmptyColumns()
	words := t.takeLastColumn()
	t.detectNames()
	file, err := t.game()
	switch {
	case err != nil:
		return file, err
	case words != nil && t.named:
		file.Warnings = append(file.Warnings, "the last column holds only words and was left out")
	case words != nil:
		file.RowNames = words
	}
	return withoutTotals(file), nil
}

// grouped matches the numbers with thousands separators that have only one reading: 1,234.5, 1.234,5 and 1 234,5.
var grouped = regexp.MustCompile(`^[-+−]?[1-9]\d{0,2}(?:(?:,\d{3})+(\.\d+)|(?:\.\d{3})+(,\d+)|(?:[\x{a0}\x{202f}']\d{3})+([.,]\d+)?)$`)

// ungrouped reads such a number.
func ungrouped(cell string) (float64, bool) {
	parts := grouped.FindStringSubmatch(cell)
	if parts == nil {
		return 0, false
	}
	fraction := strings.Join(parts[1:], "")
	whole := strings.NewReplacer(",", "", ".", "", "\u00a0", "", "\u202f", "", "'", "", "−", "-").Replace(strings.TrimSuffix(cell, fraction))
	value, err := finite(whole + strings.Replace(fraction, ",", ".", 1))
	return value, err == nil
}

func readRows(content []byte) ([]row, error) {
	reader, err := text.NewTable(bytes.NewReader(content))
	if err != nil {
		return nil, err
	}
	var rows []row
	for entries := 0; entries <= 2*maxEntries; {
		cells, err := reader.Next()
		if errors.Is(err, io.EOF) {
			return rows, nil
		} else if err != nil {
			return nil, err
		}
		r := row{line: reader.Line(), cells: slices.Clone(cells), values: make([]float64, len(cells))}
		for j, cell := range cells {
			if r.values[j], err = ratio(cell, reader.Number); err == nil {
				continue
			}
			if value, ok := ungrouped(cell); ok {
				r.values[j] = value
				continue
			}
			if r.faults == nil {
				r.faults = make([]error, len(cells))
			}
			r.faults[j] = fmt.Errorf("column %d of %w", j+1, err)
		}
		rows, entries = append(rows, r), entries+len(cells)
	}
	return nil, fault.Input("the table is over the limit of %d entries", maxEntries)
}

// takeTextRows removes the titles above the numbers, and takes the last of them as the header if it is wide enough.
func (t *table) takeTextRows() {
	for t.rows[0].isText() {
		t.header, t.rows = &t.rows[0], t.rows[1:]
	}
	if t.header == nil {
		return
	}
	filledCells := func(r row) int { return len(r.cells) - leadingEmpty(r) }
	payoffs := filledCells(t.rows[0])
	if !t.rows[0].isNumber(leadingEmpty(t.rows[0])) {
		payoffs--
	}
	if filledCells(*t.header) == 1 && payoffs > 1 {
		t.header = nil
	}
}

func leadingEmpty(r row) int {
	return slices.IndexFunc(r.cells, func(cell string) bool { return cell != "" })
}

// dropEmptyColumns serves a sheet whose table does not start in the first column.
func (t *table) dropEmptyColumns() {
	var all []*row
	for i := range t.rows {
		all = append(all, &t.rows[i])
	}
	if t.header != nil {
		all = append(all, t.header)
	}
	empty := leadingEmpty(*all[0])
	for _, r := range all {
		empty = min(empty, leadingEmpty(*r))
	}
	for _, r := range all {
		if r.cells, r.values = r.cells[empty:], r.values[empty:]; r.faults != nil {
			r.faults = r.faults[empty:]
		}
	}
}

// counts reports whether values run 0, 1, 2... or 1, 2, 3..., as the labels that programs make up do.
func counts(values []float64) bool {
	for i, v := range values {
		if v != values[0]+float64(i) {
			return false
		}
	}
	return len(values) > 1 && (values[0] == 0 || values[0] == 1)
}

func (t *table) firstColumn(from int) (values []float64, names, numbers int) {
	for _, r := range t.rows[from:] {
		values = append(values, r.values[0])
		if r.isName(0) {
			names++
		} else if r.isNumber(0) {
			numbers++
		}
	}
	return values, names, numbers
}

// detectNames takes text as names. It takes numbers as names only beside a corner cell that is empty or a title.
func (t *table) detectNames() {
	if first := t.rows[0]; t.header == nil && len(t.rows) > 1 && !first.isNumber(0) {
		below, names, _ := t.firstColumn(1)
		labelled := counts(first.values[1:]) && (counts(below) || first.cells[0] == "")
		if labelled || first.cells[0] == "" && names > 0 || cornerTitle.MatchString(first.cells[0]) && names == 0 {
			t.header, t.rows, t.named = &first, t.rows[1:], true
			return
		}
	}
	column, names, numbers := t.firstColumn(0)
	t.named = names > 0 && numbers == 0
	if h := t.header; h != nil && !t.named {
		width := len(t.rows[0].cells)
		t.named = len(h.cells) == width && (h.cells[0] == "" || cornerTitle.MatchString(h.cells[0]) && !cornerTitle.MatchString(h.cells[width-1])) ||
			len(h.cells) == width-1 && counts(column)
	}

	const convincing = 3
	if labels := t.rows[0].values[t.skip():]; t.header == nil && len(labels) >= convincing && counts(labels) {
		t.warnings = append(t.warnings, "the first row counts upwards and was read as payoffs; if it holds names, say so with --names")
	}
	if !t.named && len(column) >= convincing && counts(column) {
		t.warnings = append(t.warnings, "the first column counts upwards and was read as payoffs; if it holds names, say so with --names")
	}
}

// skip returns the index of the first payoff in a row.
func (t *table) skip() int {
	if t.named {
		return 1
	}
	return 0
}

func (t *table) game() (File, error) {
	if len(t.rows) == 0 {
		return File{}, fault.Input("there are no payoffs below the names")
	}
	first, skip := t.rows[0], t.skip()
	width := len(first.cells) - skip
	if err := checkShape(len(t.rows), width); err != nil {
		return File{}, err
	}
	var values []float64
	var rowNames []string
	for i, r := range t.rows {
		for j := skip; j < len(r.faults); j++ {
			if r.faults[j] != nil && (i == 0 || j == 0) {
				return File{}, fault.Input("%w (if it is a strategy's name, say so with --names)", r.faults[j])
			} else if r.faults[j] != nil {
				return File{}, fault.Input("%w", r.faults[j])
			}
		}
		if len(r.cells) != len(first.cells) {
			return File{}, fault.Input("line %d has %d payoffs, but line %d has %d; all rows must have the same length",
				r.line, len(r.cells)-skip, first.line, width)
		}
		if values = append(values, r.values[skip:]...); t.named {
			rowNames = append(rowNames, r.cells[0])
		}
	}
	file := gameOf(mat.NewDense(len(t.rows), width, values))
	file.RowNames, file.Warnings = rowNames, t.warnings
	if h := t.header; h != nil {
		if extra := len(h.cells) - width; extra < 0 || extra > skip {
			return File{}, fault.Input("line %d has %d names, but line %d has %d payoffs; start a title with # to skip it",
				h.line, len(h.cells)-leadingEmpty(*h), first.line, width)
		}
		file.ColumnNames = h.cells[len(h.cells)-width:]
	}
	return file, nil
}

var (
	startsWithLetter = regexp.MustCompile(`^\pL`)
	// summaryName is what a sheet or a textbook calls a margin of its table.
	summaryName = regexp.MustCompile(`(?i)^((grand )?totals?|sum|summe|gesamt|mean|average|(row|col(umn)?)[ ._]*(total|sum|min|max).*):?$`)
)

// takeLastColumn removes and returns a last column of words, which are either the rows' names or remarks.
func (t *table) takeLastColumn() (words []string) {
	last := len(t.rows[0].cells) - 1
	isWord := func(r row) bool {
		return len(r.cells) == last+1 && r.isName(last) && startsWithLetter.MatchString(r.cells[last])
	}
	// A header that is short by one lacks either the corner or this column's title, which is too little to go by.
	unclear := t.header != nil && len(t.header.cells) == last && t.header.cells[0] != "" && !t.rows[0].isNumber(0)
	if last == 0 || len(t.rows) < 2 || unclear || slices.ContainsFunc(t.rows, func(r row) bool { return !isWord(r) }) {
		return nil
	}
	for i := range t.rows {
		r := &t.rows[i]
		words = append(words, r.cells[last])
		r.cells, r.values, r.faults = r.cells[:last], r.values[:last], r.faults[:last]
	}
	if h := t.header; h != nil && len(h.cells) > last {
		h.cells = h.cells[:len(h.cells)-1]
	}
	return words
}

// withoutTotals drops a last row or column that is both named as a summary and the sum of the others. It warns of that,
// and of a summary that it keeps.
func withoutTotals(file File) File {
	payoffs := file.Problem.F.(dense.Game).Payoffs
	trim := func(kind string, names []string, a mat.Matrix) []string {
		rows, columns := a.Dims()
		if rows < 2 || names == nil || !summaryName.MatchString(names[rows-1]) {
			return names
		}
		for j := range columns {
			values := mat.Col(nil, j, a)
			if math.Abs(floats.Sum(values[:rows-1])-values[rows-1]) > 1e-9*floats.Norm(values, 1) {
				file.Warnings = append(file.Warnings, fmt.Sprintf("the %s %q was read as a strategy; if it is a summary, remove it", kind, names[rows-1]))
				return names
			}
		}
		file.Warnings = append(file.Warnings, fmt.Sprintf("the %s %q is the sum of the others and was left out; --names keeps it", kind, names[rows-1]))
		return names[:rows-1]
	}
	rows, columns := payoffs.Dims()
	if file.RowNames = trim("row", file.RowNames, payoffs); file.RowNames != nil {
		rows = len(file.RowNames)
	}
	if file.ColumnNames = trim("column", file.ColumnNames, payoffs.T()); file.ColumnNames != nil {
		columns = len(file.ColumnNames)
	}
	file.Problem = dense.Game{Payoffs: payoffs.Slice(0, rows, 0, columns).(*mat.Dense)}.Problem()
	return file
}
