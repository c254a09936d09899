// Package problemfile reads matrix games, game trees and affine problems. It tells the formats apart by content, not by name.
package problemfile

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"io/fs"
	"math"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/mat"

	"github.com/acvi-project/acvi/cmd/train/internal/gametree"
	"github.com/acvi-project/acvi/dense"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/npy"
	"github.com/acvi-project/acvi/internal/format/text"
)

const (
	maxEntries    = 100_000_000 // of a matrix
	maxSparseSide = 5_000_000
	maxTextBytes  = 1 << 30 // after unpacking
)

// File is a problem as read. The operator of a matrix game is a dense.Game.
type File struct {
	Problem dense.Problem
	// RowNames and ColumnNames name a game's strategies, if the file does.
	RowNames, ColumnNames []string
	// Tree is the game whose sequence form Problem is, if the file holds a tree.
	Tree     *gametree.Game
	Warnings []string
}

// Read reads the file at path. names applies to tables alone. All errors are input errors that name the file.
func Read(path string, names Names) (File, error) {
	file, err := read(path, names)
	if pathErr := new(fs.PathError); errors.As(err, &pathErr) {
		err = pathErr.Err
	}
	if err != nil && !strings.HasPrefix(err.Error(), strconv.Quote(path)) {
		return File{}, fault.Input("%q: %w", path, err)
	}
	return file, err
}

func read(path string, names Names) (File, error) {
	f, err := os.Open(path)
	if err != nil {
		return File{}, err
	}
	defer func() { _ = f.Close() }()
	r := bufio.NewReader(f)
	if head, _ := r.Peek(len(npy.Magic)); string(head) == npy.Magic {
		return readNPY(path)
	}
	errTooLarge := fault.Input("a text file may have at most %d MiB; save a larger matrix as .npy", maxTextBytes>>20)
	if info, err := f.Stat(); err == nil && info.Size() > maxTextBytes {
		return File{}, errTooLarge
	}
	limited := &io.LimitedReader{R: r, N: maxTextBytes + 1} // a pipe has no size
	if head, _ := r.Peek(2); string(head) == "\x1f\x8b" {
		if limited.R, err = gzip.NewReader(r); err != nil {
			return File{}, fault.Input("this gzip file is damaged: %w", err)
		}
	}
	content, guessed, err := text.ReadAll(limited)
	if limited.N == 0 {
		return File{}, errTooLarge
	}
	if err != nil {
		return File{}, explainProgram(err, path, nil)
	}
	file, err := parse(content, names)
	if guessed && (file.Tree != nil || !text.IsASCII(strings.Join(slices.Concat(file.RowNames, file.ColumnNames), ""))) {
		file.Warnings = append(file.Warnings, "the names were read as Windows-1252; if they look wrong, save the file as UTF-8")
	}
	return file, explainProgram(err, path, content)
}

var (
	// codeFence is a line that opens or closes a Markdown code block, as in text pasted from a web page.
	codeFence = regexp.MustCompile("(?m)^```\\w*$")

	startsNFG = regexp.MustCompile(`(?i)^(\s|#.*\n)*NFG[\s\pZ]+\d`)
	startsEFG = regexp.MustCompile(`(?i)^(\s|#.*\n)*EFG[\s\pZ]+\d`)
	startsAGG = regexp.MustCompile(`^\s*#B?AGG\s`)
	startsGBT = regexp.MustCompile(`^\s*(<\?xml.*?>\s*)?<gambit:`)
)

func parse(content []byte, names Names) (File, error) {
	if bytes.Contains(content, []byte("```")) {
		content = codeFence.ReplaceAll(content, nil)
	}
	head := bytes.TrimSpace(content)
	switch head = bytes.ToUpper(head[:min(len(head), 16)]); {
	case len(head) == 0:
		return File{}, fault.Input("the file is empty")
	case bytes.HasPrefix(head, []byte("%%MATRIXMARKET")):
		return parseMatrixMarket(content)
	case startsAGG.Match(content):
		return File{}, fault.Input("this is an action-graph game (.agg or .bagg), which cannot be read; " +
			"if it has two players and a constant sum, save it from Gambit as .nfg")
	case startsGBT.Match(content):
		return File{}, fault.Input("this is a Gambit workbook (.gbt); export its game as .efg or .nfg")
	case startsNFG.Match(content):
		return parseNFG(content)
	case startsEFG.Match(content):
		return parseEFG(content)
	case startsJSON.Match(content):
		return parseJSON(content)
	}
	return parseTable(content, names)
}

func readNPY(path string) (File, error) {
	array, err := npy.Open(path)
	if err != nil {
		return File{}, err
	}
	if len(array.Shape) != 2 {
		return File{}, fault.Input("the array has shape %s, but payoffs need two dimensions", npy.FormatShape(array.Shape))
	}
	if err := checkShape(array.Shape[0], array.Shape[1]); err != nil {
		return File{}, err
	}
	values, err := array.Float64s(maxEntries)
	if err != nil {
		return File{}, err
	}
	return gameOf(mat.NewDense(array.Shape[0], array.Shape[1], values)), nil
}

func gameOf(payoffs *mat.Dense) File { return File{Problem: dense.Game{Payoffs: payoffs}.Problem()} }

func checkShape(rows, columns int) error {
	if rows < 1 || columns < 1 {
		return fault.Input("the matrix is %d×%d, but needs at least one row and one column", rows, columns)
	}
	if float64(rows)*float64(columns) > maxEntries {
		return fault.Input("the matrix is %d×%d, and the limit is %d entries", rows, columns, maxEntries)
	}
	return nil
}

// ratio reads a number, or a fraction of two numbers such as -1/3, with the given reader of numbers.
func ratio(word string, number func(string) (float64, error)) (float64, error) {
	above, below, isFraction := strings.Cut(word, "/")
	if isFraction {
		numerator, errAbove := number(strings.TrimSpace(above))
		denominator, errBelow := number(strings.TrimSpace(below))
		if value := numerator / denominator; errAbove == nil && errBelow == nil && value-value == 0 {
			return value, nil
		}
	}
	return number(word)
}

// finite reads a number of a format that programs write, where the decimal mark is always a point.
func finite(word string) (float64, error) {
	value, err := strconv.ParseFloat(word, 64)
	if err != nil || math.IsNaN(value) || math.IsInf(value, 0) || strings.Contains(word, "_") {
		return 0, fault.Input("%.40q is not a finite number", word)
	}
	return value, nil
}
