package report

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/acvi-project/acvi/internal/atomicfile"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/outfile"
)

const (
	// runsFile is in every report's folder from the start, and so marks the folder as a report's.
	runsFile = "runs.csv"
	// listFile names the files that the last report wrote, a line each.
	listFile = ".written"
)

// releasedFile matches the files of releases that kept no list.
var releasedFile = regexp.MustCompile(`^(((fid|is|accuracy)-(steps|gradients|time)|classes)(-\d+)?|loss(-[dg])?|violation|active|residual)\.(svg|png)$` +
	`|^(summary|metrics|certificate|runs)\.(csv|md|tex)$`)

// earlierFiles lists what an earlier report left in a folder. It refuses a folder in which one of the new files would
// replace anything else.
func earlierFiles(dir string, files map[string][]byte) (names []string, err error) {
	entries, _ := os.ReadDir(dir) // if it cannot be read, writing will say why
	_, noMarker := os.Stat(filepath.Join(dir, runsFile))
	list, noList := os.ReadFile(filepath.Join(dir, listFile))
	for _, entry := range entries {
		switch name := entry.Name(); {
		case noMarker != nil && files[name] != nil:
			return nil, fault.Input("%q is not the folder of a report, and its %s would be replaced; choose another name for the page", dir, name)
		case noMarker == nil && (slices.Contains(strings.Fields(string(list)), name) || noList != nil && releasedFile.MatchString(name)):
			names = append(names, name)
		case filepath.Ext(name) == ".pdf" && outfile.Check(filepath.Join(dir, name), outfile.PDF) == nil: // one of our figures
		case files[name] != nil && name != listFile && name != runsFile:
			return nil, fault.Input("%q has a %s that no report wrote, and it would be replaced; move it, or choose another name for the page", dir, name)
		}
	}
	return names, outfile.Check(filepath.Join(dir, runsFile), outfile.Table("run,setting,"))
}

// writeFiles also removes what an earlier report left that would now be out of date.
func writeFiles(dir string, files map[string][]byte) error {
	names := slices.Sorted(maps.Keys(files))
	files[listFile] = []byte(strings.Join(names, "\n") + "\n")
	earlier, err := earlierFiles(dir, files)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return atomicfile.Explain(dir, err)
	}
	for _, name := range earlier {
		if files[name] == nil {
			err = errors.Join(err, os.Remove(filepath.Join(dir, name)))
		}
	}
	names = slices.DeleteFunc(names, func(name string) bool { return name == runsFile })
	for _, name := range append([]string{runsFile, listFile}, names...) {
		if err := atomicfile.WriteBytes(filepath.Join(dir, name), files[name]); err != nil {
			return err
		}
	}
	return err
}
