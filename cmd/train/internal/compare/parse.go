package compare

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/acvi-project/acvi/cmd/train/internal/config"
	"github.com/acvi-project/acvi/internal/fault"
)

// SplitList splits at commas, except inside the brackets of a set of constraints, and drops empty items.
func SplitList(text string) []string {
	var items []string
	depth, start := 0, 0
	for i, c := range text + "," {
		switch {
		case c == '{' || c == '[':
			depth++
		case c == '}' || c == ']':
			depth--
		case c == ',' && (depth == 0 || i == len(text)):
			if item := strings.TrimSpace(text[start:i]); item != "" {
				items = append(items, item)
			}
			start = i + 1
		}
	}
	return items
}

// ParseSeeds reads a list of seeds and ranges, such as "0-3,7".
func ParseSeeds(text string) ([]uint64, error) {
	var seeds []uint64
	for _, item := range SplitList(text) {
		from, to, isRange := strings.Cut(strings.Replace(item, "..", "-", 1), "-")
		if !isRange {
			to = from
		}
		first, firstErr := strconv.ParseUint(from, 10, 64)
		last, lastErr := strconv.ParseUint(to, 10, 64)
		if firstErr != nil || lastErr != nil || last < first {
			return nil, fault.Input("%q is neither a seed nor a range of them; write, for example, 1,2,5 or 0-3", item)
		}
		if last-first >= uint64(maxRuns-len(seeds)) {
			return nil, errTooManyRuns
		}
		for i := range last - first + 1 {
			if slices.Contains(seeds, first+i) {
				return nil, fault.Input("seed %d is given twice; keep one", first+i)
			}
			seeds = append(seeds, first+i)
		}
	}
	return seeds, nil
}

// ParseAxis reads NAME=A,B,C. Plan checks the name and the values.
func ParseAxis(text string) (Axis, error) {
	name, values, _ := strings.Cut(text, "=")
	axis := Axis{config.FlagName(name), SplitList(values)}
	switch {
	case axis.Name == "" || axis.Values == nil:
		return axis, fault.Input("--grid %q is not a setting with values; write, for example, --grid warmup=100,500", text)
	case axis.Name == "method" || axis.Name == "seed" || axis.Name == "device":
		return axis, fault.Input("list these with --%ss, not with --grid", axis.Name)
	case axis.Name == "out":
		return axis, fault.Input("out cannot be varied: all runs go below the one folder that --out names")
	}
	return axis, nil
}

// Shard is one of Count parts of a plan. The zero value is the whole.
type Shard struct{ Index, Count int }

// ParseShard reads I/N. Shard 0 is shard N, so job arrays may count from 0 or from 1.
func ParseShard(text string) (Shard, error) {
	i, n, _ := strings.Cut(text, "/")
	index, indexErr := strconv.Atoi(i)
	count, countErr := strconv.Atoi(n)
	if indexErr != nil || countErr != nil || count < 1 || index < 0 || index > count {
		return Shard{}, fault.Input("--shard %q is not I/N with I from 1 to N (or from 0 to N-1), such as 2/8", text)
	}
	return Shard{index, count}, nil
}

func (s Shard) String() string { return fmt.Sprintf("%d/%d", s.Index, s.Count) }

func (s Shard) holds(job Job) bool { return s.Count == 0 || (job.slot+1)%s.Count == s.Index%s.Count }
