// Package compare trains methods × seeds × a grid of settings, each run in its own folder, and reports on them.
//
// The run folders are its only state. So running a comparison again continues it, and shards merge by sharing a folder.
package compare

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/acvi-project/acvi/cmd/train/internal/config"
	"github.com/acvi-project/acvi/internal/fault"
)

// maxRuns is also the most that one report holds.
const maxRuns = 1000

// Spec describes a comparison. The zero value is PI-ACVI, GDA and EG with three seeds and the default settings.
type Spec struct {
	Figure  string // one of Figures, which supplies whatever is not given
	Methods []string
	Seeds   []uint64
	Grid    []Axis

	Config   string              // a file of settings for all runs
	Settings []config.Assignment // for all runs, over the file's
}

// Axis is one setting with the values to try.
type Axis struct {
	Name   string
	Values []string
}

// Job is one run of a plan.
type Job struct {
	Name     string // its folder below the comparison's, with slashes
	Settings config.Settings
	// slot decides the shard. The seeds of a variant have consecutive slots, so that every shard gets its share of the
	// slow methods, and no method is timed on one machine alone.
	slot int
}

// variant is a method with the settings that set it apart.
type variant struct {
	method   string
	settings []config.Assignment
}

// Plan lists the runs with valid settings, seed by seed, so that a comparison cut short still covers every variant.
func (s Spec) Plan() ([]Job, error) {
	base, err := findFigure(s.Figure)
	if err != nil {
		return nil, err
	}
	variants, err := s.variants(base)
	if err != nil {
		return nil, err
	}
	seeds := s.Seeds
	if len(seeds) == 0 {
		seeds = base.seeds
	}
	if len(variants)*len(seeds) > maxRuns {
		return nil, errTooManyRuns
	}
	jobs, names := make([]Job, len(variants)*len(seeds)), map[string]string{}
	for i, v := range variants {
		assignments := slices.Concat(base.shared, s.Settings, v.settings, []config.Assignment{{Name: "method", Value: v.method}})
		slices.SortStableFunc(assignments, func(a, b config.Assignment) int { return config.Rank(a.Name) - config.Rank(b.Name) })
		resolved, err := config.Resolve(s.Config, assignments)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", v.name(), err)
		}
		identity := digest(resolved.Texts())
		if twin, found := names[identity]; found {
			return nil, fault.Input("%s and %s are the same runs; give each method and value once", twin, v.name())
		}
		names[identity] = v.name()
		for j, seed := range seeds {
			seeded := resolved.Clone()
			if err := seeded.Set("seed", strconv.FormatUint(seed, 10)); err != nil {
				return nil, err
			}
			jobs[j*len(variants)+i] = Job{fmt.Sprintf("%s/seed-%d", v.name(), seed), seeded, i*len(seeds) + j}
		}
	}
	return jobs, nil
}

var errTooManyRuns = fault.Input("methods × seeds × grid is more than the limit of %d runs; split the comparison", maxRuns)

// variants crosses the methods with the grid. A method is not repeated for a setting that it ignores.
func (s Spec) variants(base figure) ([]variant, error) {
	var variants []variant
	for _, method := range s.Methods {
		before := len(variants)
		for _, v := range base.variants {
			if v.method == method {
				variants = append(variants, v)
			}
		}
		if len(variants) == before {
			variants = append(variants, variant{method: method})
		}
	}
	if variants == nil {
		variants = base.variants
	}
	for _, axis := range s.Grid {
		var crossed []variant
		used := false
		for _, v := range variants {
			if !config.MethodUses(v.method, axis.Name) {
				crossed = append(crossed, v)
				continue
			}
			used = true
			for _, value := range axis.Values {
				more := append(slices.Clone(v.settings), config.Assignment{Name: axis.Name, Value: value})
				if crossed = append(crossed, variant{v.method, more}); len(crossed) > maxRuns {
					return nil, errTooManyRuns
				}
			}
		}
		if !used {
			return nil, fault.Input("none of the methods uses %s; leave it out of --grid, or add one that does", axis.Name)
		}
		variants = crossed
	}
	return variants, s.checkGivenOnce(variants)
}

func (s Spec) checkGivenOnce(variants []variant) error {
	for _, v := range variants {
		for i, setting := range v.settings {
			same := func(other config.Assignment) bool { return config.FlagName(other.Name) == setting.Name }
			if slices.ContainsFunc(s.Settings, same) || slices.ContainsFunc(v.settings[:i], same) {
				return fault.Input("%s is varied by --grid or --figure, and is given a second time; keep one", setting.Name)
			}
		}
	}
	return nil
}

var unsafeInName = regexp.MustCompile(`[^a-z0-9._=+-]+`)

// name is a folder name that is safe, and distinct, on any file system. It does not depend on the order of the axes.
func (v variant) name() string {
	words := make([]string, len(v.settings))
	for i, setting := range v.settings {
		words[i] = "_" + setting.Name + "=" + setting.Value
	}
	slices.Sort(words)
	name := v.method + strings.Join(words, "")
	if safe := unsafeInName.ReplaceAllString(strings.ToLower(name), "-"); safe != name || len(name) > 100 || strings.HasSuffix(name, ".") {
		return fmt.Sprintf("%.100s-%s", safe, digest(name))
	}
	return name
}

// digest is a short hash of a value's JSON.
func digest[T any](value T) string {
	encoded, _ := json.Marshal(value) // valid settings always encode
	sum := sha256.Sum256(encoded)
	return fmt.Sprintf("%x", sum[:5])
}

// DefaultDir names a folder after the runs' recipes, so that the same command, also with a larger budget or more
// seeds, finds it again.
func DefaultDir(figure string, jobs []Job) string {
	var recipes []string
	for _, job := range jobs {
		s := job.Settings.Clone()
		_, _, _ = s.Set("steps", "0"), s.Set("seed", "0"), s.Set("edition", "0") // every task has these
		recipes = append(recipes, digest(s.Own.Recipe())+s.Data)
	}
	slices.Sort(recipes)
	return filepath.Join("runs", cmp.Or(figure, "compare")+"-"+digest(slices.Compact(recipes)))
}
