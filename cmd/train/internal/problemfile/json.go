package problemfile

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"

	"gonum.org/v1/gonum/mat"

	"github.com/acvi-project/acvi/dense"
	"github.com/acvi-project/acvi/internal/fault"
)

var (
	startsJSON = regexp.MustCompile(`^(\s|//.*|/\*(?s:.*?)\*/)*(\{|\[\s*[\[\]{\d-])`)
	knownKeys  = []string{"M", "q", "A", "b", "C", "d", "lower", "upper", "l1_radius", "l2_radius", "start", "solution", "players"}
	remarkKey  = regexp.MustCompile(`(?i)^([_$].*|meta(data)?|notes?|comments?|tags|names|id|version)$`)
)

// parseJSON reads an object as an affine problem, and a list of rows as a matrix game.
func parseJSON(content []byte) (File, error) {
	content = strictJSON(content)
	var whole json.RawMessage
	if err := json.Unmarshal(content, &whole); err != nil {
		if syntax := new(json.SyntaxError); errors.As(err, &syntax) {
			return File{}, fault.Input("line %d is not valid JSON: %w", 1+bytes.Count(content[:max(0, syntax.Offset-1)], []byte("\n")), err)
		}
		return File{}, err
	}
	if whole[0] == '[' {
		o := &object{values: map[string]json.RawMessage{"the payoffs": whole}}
		payoffs := o.matrix("the payoffs")
		if payoffs == nil {
			o.fail("the list holds no payoffs")
		}
		return gameOf(payoffs), o.err
	}
	o := newObject(whole, knownKeys)
	m, sparseM := o.eitherMatrix("M")
	q := o.vector("q", math.NaN())
	f, n := dense.Operator(dense.Affine{M: m, Q: q}), len(q)
	if sparseM != nil {
		f, n = dense.SparseAffine{M: sparseM, Q: q}, sparseM.Rows
	} else if m != nil {
		n, _ = m.Dims()
	}
	set := dense.Set{B: o.vector("b", math.NaN()), D: o.vector("d", math.NaN())}
	set.A, set.SparseA = o.eitherMatrix("A")
	set.C, set.SparseC = o.eitherMatrix("C")
	if n == 0 {
		o.fail("the problem needs M or q; its keys are %s", strings.Join(knownKeys, ", "))
	}
	set.Lower, set.Upper = o.bound("lower", math.Inf(-1), n), o.bound("upper", math.Inf(1), n)
	set.L1Balls, set.L2Balls = o.ball("l1_radius"), o.ball("l2_radius")
	p := dense.Problem{F: f, Set: set, Start: o.vector("start", math.NaN()), Solution: o.vector("solution", math.NaN())}
	p.Players = o.counts("players")
	return File{Problem: p}, o.err
}

// strictJSON rewrites what Python and people add to JSON: it quotes NaN and Infinity, and blanks out comments and
// trailing commas. Lines keep their numbers.
func strictJSON(content []byte) []byte {
	out, comma := make([]byte, 0, len(content)), -1
	for len(content) > 0 {
		length := 1
		switch c := content[0]; {
		case c == '"':
			for length < len(content) && content[length] != '"' {
				if length++; content[length-1] == '\\' {
					length++
				}
			}
			length, comma = min(length+1, len(content)), -1
		case c == '/':
			if found := comment.Find(content); found != nil {
				out = append(out, bytes.Repeat([]byte("\n"), bytes.Count(found, []byte("\n")))...)
				out, content = append(out, ' '), content[len(found):]
				continue
			}
		case c == 'N' || c == 'I' || bytes.HasPrefix(content, []byte("-I")):
			if found := nonFinite.Find(content); found != nil {
				out, content, comma = fmt.Appendf(out, "%q", found), content[len(found):], -1
				continue
			}
		case c == ',':
			comma = len(out)
		case (c == ']' || c == '}') && comma >= 0:
			out[comma], comma = ' ', -1
		case c > ' ':
			comma = -1
		}
		out, content = append(out, content[:length]...), content[length:]
	}
	return out
}

var (
	comment   = regexp.MustCompile(`^(//.*|/\*(?s:.*?)\*/)`)
	nonFinite = regexp.MustCompile(`^(NaN|-?Inf(inity)?)`)
	infinity  = regexp.MustCompile(`(?i)^([-+]?)inf(inity)?$`)
)

// object holds the values of a JSON object, and the first error met in reading them.
type object struct {
	values map[string]json.RawMessage
	err    error
}

// newObject refuses a repeated key, and an unknown one that could be a misspelt part of the problem.
func newObject(valid json.RawMessage, keys []string) *object {
	o := &object{values: map[string]json.RawMessage{}}
	decoder := json.NewDecoder(bytes.NewReader(valid))
	for _, o.err = decoder.Token(); o.err == nil && decoder.More(); {
		var value json.RawMessage
		token, err := decoder.Token()
		o.err = cmp.Or(err, decoder.Decode(&value))
		switch key := fmt.Sprint(token); {
		case o.err != nil || string(value) == "null":
		case o.values[key] != nil:
			o.fail("the key %q appears twice", key)
		case slices.Contains(keys, key):
			o.values[key] = value
		case !remarkKey.MatchString(key) && !isProse(value):
			o.fail("unknown key %.40q; the keys are %s (start a remark's key with _)", key, strings.Join(keys, ", "))
		}
	}
	return o
}

func isProse(value json.RawMessage) bool {
	_, err := number(value, math.NaN())
	return value[0] == '"' && err != nil
}

func (o *object) fail(format string, args ...any) {
	if o.err == nil {
		o.err = fault.Input(format, args...)
	}
}

// number reads a number, which may be a fraction in quotes. null and the infinity of its sign mean open, unless that
// is NaN.
func number(value json.RawMessage, open float64) (float64, error) {
	if string(value) == "0" || string(value) == "0.0" { // most of a matrix of constraints
		return 0, nil
	}
	word := strings.TrimSpace(strings.Trim(string(value), `"`))
	if !math.IsNaN(open) && (word == "null" || strings.ContainsAny(word, "iI") && infinity.MatchString(word) && (word[0] == '-') == (open < 0)) {
		return open, nil
	}
	return ratio(word, finite)
}

// list returns the items of a list, and any other value as a list of one.
func list(valid json.RawMessage) []json.RawMessage {
	var items []json.RawMessage
	if len(valid) > 2 && valid[0] == '[' && !bytes.ContainsAny(valid[1:], `[{"`) { // a row of numbers, which is most of a file
		items = make([]json.RawMessage, 0, bytes.Count(valid, []byte(","))+1)
		for item := range bytes.SplitSeq(valid[1:len(valid)-1], []byte(",")) {
			if item = bytes.TrimSpace(item); len(item) > 0 {
				items = append(items, item)
			}
		}
		return items
	}
	if len(valid) == 0 || json.Unmarshal(valid, &items) == nil && valid[0] == '[' {
		return items
	}
	return []json.RawMessage{valid}
}

// vector also takes a lone number, and a matrix of one row or one column.
func (o *object) vector(key string, open float64) []float64 {
	items := list(o.values[key])
	if len(items) == 1 {
		items = list(items[0])
	}
	var values []float64
	for i, item := range items {
		if item[0] == '[' && len(list(item)) == 1 {
			item = list(item)[0]
		}
		value, err := number(item, open)
		if err != nil {
			o.fail("%s, entry %d: %w", key, i+1, err)
			return nil
		}
		values = append(values, value)
	}
	return values
}

// matrix also takes a flat list, as one row. It returns nil for no rows.
func (o *object) matrix(key string) *mat.Dense {
	rows := list(o.values[key])
	if len(rows) > 0 && rows[0][0] != '[' {
		rows = []json.RawMessage{o.values[key]}
	}
	var values []float64
	width := 0
	for i, row := range rows {
		items := list(row)
		if i == 0 {
			width = len(items)
		}
		if len(items) != width {
			o.fail("%s: row %d has %d entries, but row 1 has %d", key, i+1, len(items), width)
			return nil
		}
		for j, item := range items {
			value, err := number(item, math.NaN())
			if err != nil {
				o.fail("%s, row %d, column %d: %w", key, i+1, j+1, err)
				return nil
			}
			values = append(values, value)
		}
	}
	if len(values) == 0 {
		return nil
	}
	return mat.NewDense(len(rows), width, values)
}

// bound is one number for all variables, or a list with one for each.
func (o *object) bound(key string, open float64, n int) []float64 {
	values := o.vector(key, open)
	if len(values) == 1 && n > 1 && o.values[key][0] == '[' {
		o.fail("%s is a list of 1, but the problem has %d variables; give a plain number for all, or one for each", key, n)
	}
	return values
}

func (o *object) ball(key string) []dense.Ball {
	radius := o.vector(key, math.NaN())
	if len(radius) > 1 {
		o.fail("%s must be one number", key)
	}
	if len(radius) != 1 {
		return nil
	}
	return []dense.Ball{{Radius: radius[0]}}
}

// coordinateKeys are the attributes of SciPy's coo_matrix.
var coordinateKeys = []string{"shape", "row", "col", "data"}

// eitherMatrix reads a list of rows, or an object of coordinates. At most one result is not nil.
func (o *object) eitherMatrix(key string) (*mat.Dense, *dense.Sparse) {
	if value := o.values[key]; value == nil || value[0] != '{' {
		return o.matrix(key), nil
	}
	parts := newObject(o.values[key], coordinateKeys)
	matrix := parts.coordinates()
	if parts.err != nil {
		o.fail("%s: %w", key, parts.err)
	}
	return nil, matrix
}

func (o *object) coordinates() *dense.Sparse {
	shape, rows, columns, values := o.counts("shape"), o.counts("row"), o.counts("col"), o.vector("data", math.NaN())
	if len(shape) != 2 || len(rows) != len(values) || len(columns) != len(values) {
		o.fail(`a sparse matrix needs "shape": [rows, columns], and the lists "row", "col" and "data" of one length`)
		return nil
	}
	if slices.Max(shape) > maxSparseSide {
		o.fail("the matrix is %d×%d, and the limit for a side is %d", shape[0], shape[1], maxSparseSide)
	}
	matrix := &dense.Sparse{Rows: shape[0], Columns: shape[1], Entries: make([]dense.Entry, len(values))}
	for k, value := range values {
		matrix.Entries[k] = dense.Entry{Row: rows[k], Column: columns[k], Value: value}
	}
	return matrix
}

// counts reads a list of whole numbers.
func (o *object) counts(key string) (counts []int) {
	for _, value := range o.vector(key, math.NaN()) {
		if value != math.Trunc(value) || value < 0 || value > maxEntries {
			o.fail("%s: %v is not a whole number from 0 to %d", key, value, maxEntries)
			return nil
		}
		counts = append(counts, int(value))
	}
	return counts
}
