package feasible

import (
	"slices"
	"strings"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/projection"
)

// Class is what a method needs to know of a set. A mixture has the highest class of its parts.
type Class int

// The values of Class.
const (
	// Plain sets are rows, boxes and balls. They act on parameters, share one projection, and have a barrier.
	Plain Class = iota
	// Layerwise sets are convex, and act on the matrices that layers multiply by.
	Layerwise
	// Structured sets also choose which weights may be non-zero, and so are not convex. See Structure.
	Structured
)

// kind is a kind of set on layers. A new one is a field of projection.Set, and a file that registers it, as sparse.go does.
type kind struct {
	key     string // in a description
	class   Class
	entries func(projection.Set) int
	// compile adds the entries to the set's constraints, with addEach. It takes each one's layers from selectedWeights,
	// claims them, and records the entry's fingerprint.
	compile func(*Set, projection.Set)
}

// constraint is the part of a set that covers some layers. It shares them with boxes alone.
type constraint interface {
	// project moves the layers of x to a point from which clamping to their boxes gives the nearest feasible one.
	project(x engine.Buffer) error
	// tighten removes what rounding has left of a violation after project.
	tighten(x engine.Buffer) error
	// distance is positive outside the set.
	distance(x engine.Buffer) (float64, error)
}

// kinds are sorted by key, which is their order in a fingerprint.
var kinds []kind

func register(k kind) {
	kinds = append(kinds, k)
	slices.SortFunc(kinds, func(a, b kind) int { return strings.Compare(a.key, b.key) })
}

// ClassOf returns the class of a description, and the key of a kind that gives it, or "" for a Plain one.
func ClassOf(spec projection.Set) (class Class, key string) {
	for _, k := range kinds {
		if k.class > class && k.entries(spec) > 0 {
			class, key = k.class, k.key
		}
	}
	return class, key
}

// split returns a set's constraints of one type, and a set of the others that shares its work space.
func split[T constraint](s *Set) (chosen []T, rest *Set) {
	others := *s
	others.constraints = nil
	for _, c := range s.constraints {
		if one, is := c.(T); is {
			chosen = append(chosen, one)
		} else {
			others.constraints = append(others.constraints, c)
		}
	}
	return chosen, &others
}
