package problemfile

import (
	"bytes"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/acvi-project/acvi/internal/fault"
)

// programHead is how much of a file is searched for the signs of a format.
const programHead = 1 << 20

var (
	// mpsRows is the section ROWS with its first row, in fixed or free MPS.
	mpsRows = regexp.MustCompile(`(?im)^[ \t]*ROWS\s*(\n\*.*\s*)*\n\s*[NLGE][ \t]+\S`)
	// lpObjective is the first word of CPLEX's or lp_solve's format, after any comments.
	lpObjective = regexp.MustCompile(`(?i)^(\s|\\.*|//.*|/\*(?s:.*?)\*/)*(min|max)(imi[sz]e|imum)?\b`)
	// lpBody tells such a file from a table whose first name is "min" or "max".
	lpBody = regexp.MustCompile(`(?im)^\s*(subject\s+to|such\s+that|s\.?t\.?|bounds|end)\s*(:|$)|[a-z_]\w*\s*[<>]=?\s*[-+]?[\d.]`)

	packedEnding = regexp.MustCompile(`\.(gz|bz2|xz|zip)$`)
)

// programFormat names the format of a linear or quadratic program, by content or else by ending. It is "" for other files.
func programFormat(path string, content []byte) string {
	head := content[:min(len(content), programHead)]
	switch {
	case mpsRows.Match(head):
		for _, section := range []string{"QUADOBJ", "QMATRIX", "QSECTION"} {
			if bytes.Contains(content, []byte(section)) {
				return "QPS"
			}
		}
		return "MPS"
	case lpObjective.Match(head) && lpBody.Match(head):
		return "LP"
	}
	return map[string]string{".mps": "MPS", ".qps": "QPS", ".lp": "LP"}[filepath.Ext(packedEnding.ReplaceAllString(strings.ToLower(path), ""))]
}

// explainProgram replaces the error of a file that could not be read, if that holds a program.
func explainProgram(err error, path string, content []byte) error {
	if err == nil {
		return nil
	}
	if format := programFormat(path, content); format != "" {
		return fault.Input("this is a program in the %s format, which cannot be read; write it as JSON, with the whole Hessian as M, "+
			"the costs as q, and A, b, C, d, lower and upper (docs/dense.md)", format)
	}
	return err
}
