package problemfile

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/acvi-project/acvi/cmd/train/internal/gametree"
	"github.com/acvi-project/acvi/internal/fault"
)

const (
	maxNodes = 5_000_000
	maxDepth = 10_000 // moves on the way to a node
)

// treeReader reads the nodes of Gambit's extensive form, which come depth first. A set or an outcome is described at its
// first node; later nodes may repeat the description, or give its number alone.
type treeReader struct {
	*gambitScanner
	game     *gametree.Game
	sets     map[[2]int]*gametree.InformationSet // by player and number
	chances  map[int][]float64                   // the probabilities of chance's sets
	outcomes map[int][2]float64

	nodes    int // read or promised by a list of actions
	sums     sumRange
	forgets  string // the first lapse of recall
	warnings []string
}

func parseEFG(content []byte) (File, error) {
	r := &treeReader{
		gambitScanner: newGambitScanner(content), game: new(gametree.Game), nodes: 1,
		sets: map[[2]int]*gametree.InformationSet{}, chances: map[int][]float64{}, outcomes: map[int][2]float64{},
	}
	r.game.Players = r.header("2")
	r.optionalQuoted() // a comment
	r.node(gametree.Root(), 0)
	if r.peek() != 0 {
		if kind := r.word(); len(kind) == 1 && r.peek() == '"' {
			r.fail("the tree is complete, but more nodes follow; some node lists too few actions")
		}
		r.warnings = append(r.warnings, fmt.Sprintf("the text after the tree, from line %d, was left out", r.line))
	}
	if r.err != nil {
		return File{}, r.err
	}
	if err := r.unsolvable(); err != nil {
		return File{}, err
	}
	return File{Problem: r.game.Problem(), Tree: r.game, Warnings: r.warnings}, nil
}

// node reads a node, which is depth moves from the root, and all below it.
func (r *treeReader) node(at gametree.Position, depth int) {
	if r.peek() == 0 {
		r.fail("the file ends before the tree does")
	}
	var set *gametree.InformationSet // of a player's node
	var probabilities []float64      // of a chance node
	children := 0
	switch kind := r.word(); kind {
	case "p", "P":
		if set = r.informationSet(r.quoted(), at); set != nil {
			children = len(set.Actions)
		}
	case "c", "C":
		r.quoted()
		probabilities = r.chanceSet()
		children = len(probabilities)
	case "t", "T":
		r.quoted()
	default:
		r.fail("expected a node, which starts with p, c or t, but found %.20q", kind+r.rest[:min(20, len(r.rest))])
	}
	for player, payoff := range r.outcome() {
		if at.Payoffs[player] += payoff; math.Abs(at.Payoffs[player]) > 1e300 {
			r.fail("the payoffs on the way to this node add up to more than 1e300")
		}
	}
	switch r.nodes += children; {
	case r.nodes > maxNodes:
		r.fail("the tree has more than the limit of %d nodes", maxNodes)
	case children == 0:
		r.game.AddLeaf(at)
		r.sums.add(at.Payoffs, r.lastLine)
	case depth == maxDepth:
		r.fail("the tree is deeper than the limit of %d moves", maxDepth)
	}
	for action := 0; action < children && r.err == nil; action++ {
		child := at
		if set != nil {
			child = at.After(set, action)
		} else {
			child.Chance *= probabilities[action]
		}
		r.node(child, depth+1)
	}
}

// informationSet reads the set of a player's node at the given position. A set without a name takes that of its node.
func (r *treeReader) informationSet(node string, at gametree.Position) *gametree.InformationSet {
	player := r.word()
	if player != "1" && player != "2" {
		r.fail("expected the player, 1 or 2, but found %.20q", player)
		return nil
	}
	given := gametree.InformationSet{Player: int(player[0] - '1'), Number: r.count("a set's number", math.MaxInt32)}
	given.Name = cmp.Or(r.optionalQuoted(), node)
	listed := r.peek() == '{'
	if listed {
		given.Actions = r.names()
	}
	key := [2]int{given.Player, given.Number}
	set, known := r.sets[key]
	switch {
	case !known && len(given.Actions) == 0:
		r.fail("information set %d of player %s is new, but lists no actions", given.Number, player)
	case !known:
		set = new(given)
		r.sets[key] = set
		r.game.AddSet(set, at)
	case listed && !sameActions(given.Actions, set.Actions):
		r.fail("information set %d of player %s has the actions %.80s here, but %.80s before",
			given.Number, player, fmt.Sprintf("%q", given.Actions), fmt.Sprintf("%q", set.Actions))
	case !set.Recalls(at) && r.forgets == "":
		r.forgets = fmt.Sprintf("at line %d, player %s is in information set %d after other moves of its own than at the set's first node",
			r.lastLine, player, given.Number)
	}
	return set
}

// sameActions lets a repeated list leave names empty.
func sameActions(again, first []string) bool {
	return slices.EqualFunc(again, first, func(a, b string) bool { return a == b || a == "" || b == "" })
}

// chanceSet reads the set of a chance node, and returns its probabilities, scaled to sum 1.
func (r *treeReader) chanceSet() []float64 {
	number := r.count("a set's number", math.MaxInt32)
	earlier := r.chances[number]
	if r.optionalQuoted(); r.peek() != '{' {
		if earlier == nil {
			r.fail("chance's information set %d is new, but lists no actions", number)
		}
		return earlier
	}
	var probabilities []float64
	for r.expect('{'); r.peek() == '"' && len(probabilities) < maxNodes; {
		r.quoted()
		probabilities = append(probabilities, r.number("a probability"))
	}
	r.expect('}')
	sum := floats.Sum(probabilities)
	switch { // programs round each probability, and people write 0.33 three times
	case math.Abs(sum-1) > 0.0101:
		r.fail("chance's probabilities add up to %.9g, not to 1", sum)
		return nil
	case floats.Min(probabilities) < 0:
		r.fail("chance has the negative probability %v", floats.Min(probabilities))
	case math.Abs(sum-1) > 1e-9 && r.warnings == nil:
		r.warnings = append(r.warnings, fmt.Sprintf("line %d: chance's probabilities add up to %.9g; they, and any others like them, were scaled to 1", r.lastLine, sum))
	}
	if floats.Scale(1/sum, probabilities); earlier != nil && !floats.EqualApprox(probabilities, earlier, 1e-9) {
		r.fail("chance's information set %d had other probabilities before; give this node a number of its own", number)
	}
	r.chances[number] = probabilities
	return probabilities
}

// outcome reads the payoffs of a node, which need not be a leaf. Number 0 stands for none.
func (r *treeReader) outcome() (payoffs [2]float64) {
	number := r.count("an outcome's number", math.MaxInt32)
	earlier, known := r.outcomes[number]
	if r.optionalQuoted(); r.peek() != '{' {
		if !known && number != 0 {
			r.fail("outcome %d is new, but has no payoffs", number)
		}
		return earlier
	}
	r.expect('{')
	payoffs = r.pair()
	r.expect('}')
	if (known || number == 0) && payoffs != earlier {
		r.fail("outcome %d pays %v here, but stands for %v; give these payoffs a number of their own", number, payoffs, earlier)
	}
	r.outcomes[number] = payoffs
	return payoffs
}

// unsolvable names all that keeps a well-formed tree from having a sequence form with a value.
func (r *treeReader) unsolvable() error {
	err := r.sums.check(func(line int) string { return fmt.Sprint("at the leaf in line ", line) })
	switch {
	case r.forgets == "":
		return err
	case err == nil:
		return fault.Input("the game has imperfect recall, and only perfect recall can be solved: %s", r.forgets)
	}
	return fault.Input("%w; it also has imperfect recall: %s", err, r.forgets)
}
