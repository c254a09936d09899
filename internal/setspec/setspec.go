// Package setspec puts a projection.Set together from the settings of a run.
package setspec

import (
	"slices"
	"strings"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/safetensors"
	"github.com/acvi-project/acvi/projection"
)

// WithProjection applies the setting "projection" of a run to a set. "exact" always holds, "greedy" unless the set asks
// for the exact projection, and "auto" changes nothing.
func WithProjection(spec projection.Set, choice string) projection.Set {
	if choice == "exact" {
		spec.Exact, spec.Greedy = true, false
	}
	spec.Greedy = spec.Greedy || choice == "greedy" && !spec.Exact
	return spec
}

// Gather adds random rows, and what a file holds for the network, to the set that a user gave. The file may be "".
// Additions come last, so errors count the user's own as written.
func Gather(given projection.Set, choice string, randomRows int, path, network string, all []string) (projection.Set, error) {
	spec := WithProjection(given, choice)
	if randomRows > 0 {
		spec.Random = append(slices.Clip(spec.Random), projection.Random{Rows: randomRows})
	}
	if path == "" {
		return spec, nil
	}
	file, err := FromFile(path, network, all...)
	spec.Inequalities = slices.Concat(spec.Inequalities, file.Inequalities)
	spec.Equalities = slices.Concat(spec.Equalities, file.Equalities)
	return spec, err
}

// FromFile describes what a safetensors file holds for one network among all, such as G: inequalities G.A·θ ≤ G.b and
// equalities G.C·θ = G.d. A network that the file does not mention is unconstrained. Only the header is read.
func FromFile(path, network string, all ...string) (projection.Set, error) {
	var set projection.Set
	file, err := safetensors.Open(path)
	if err != nil {
		return set, err
	}
	defer func() { _ = file.Close() }() // only read
	has := func(name string) bool {
		_, found := file.Lookup(name)
		return found
	}
	var known, needed []string
	for _, name := range all {
		known, needed = append(known, name+".A", name+".b", name+".C", name+".d"), append(needed, name+".A and "+name+".b")
	}
	for _, t := range file.Tensors {
		// A misspelt name would leave a network unconstrained without a word.
		if i := slices.IndexFunc(known, func(name string) bool { return strings.EqualFold(name, t.Name) }); i >= 0 && known[i] != t.Name {
			return set, fault.Input("%q has a tensor %q; rename it to %q", path, t.Name, known[i])
		}
	}
	if !slices.ContainsFunc(known, has) {
		return set, fault.Input("%q holds no constraints; it needs the tensors %s, "+
			"as `train export --with-constraints` writes them", path, strings.Join(needed, ", or "))
	}
	pair := func(a, b string) []projection.Linear {
		if !has(network+a) && !has(network+b) {
			return nil
		}
		if info, found := file.Lookup(network + a); found && len(info.Shape) == 2 && info.Shape[0] == 0 {
			return nil // the export of an unconstrained network
		}
		return []projection.Linear{{File: path, TensorA: network + a, TensorB: network + b}}
	}
	set.Inequalities, set.Equalities = pair(".A", ".b"), pair(".C", ".d")
	return set, nil
}
