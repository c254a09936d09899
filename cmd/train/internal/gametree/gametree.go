// Package gametree poses a two-player constant-sum game tree with perfect recall in its sequence form (von Stengel,
// 1996), and judges strategies by best responses.
//
// A sequence is the list of a player's own actions on the way to a node. With perfect recall the last one identifies
// it, so sequence 0 is the empty one and each action of each information set has the next number. A plan gives each
// sequence the product of its actions' probabilities. The expected payoff is bilinear in the two plans x and y, and
//
//	x ≥ 0,  x[0] = 1,  x[sequence that leads to a set] = Σ x[its actions]
//
// describes all of a player's plans.
package gametree

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/acvi-project/acvi/dense"
)

// Game is a tree, reduced to its information sets and leaves. Build it from the Root down.
type Game struct {
	Players [2]string
	sets    [2][]*InformationSet // a set comes after those that lead to it
	actions [2]int               // in all of a player's sets
	leaves  []Position
}

// InformationSet is the nodes that a player cannot tell apart.
type InformationSet struct {
	Player  int // 0 or 1
	Number  int // as the file has it
	Name    string
	Actions []string

	parent, first int // the sequence that leads here, and that of the first action
}

// Position is what the way to a node amounts to.
type Position struct {
	Chance    float64    // the product of chance's probabilities
	Payoffs   [2]float64 // collected so far
	sequences [2]int
}

// Root is the position before any move.
func Root() Position { return Position{Chance: 1} }

// After returns the position that an action of the set leads to.
func (p Position) After(set *InformationSet, action int) Position {
	p.sequences[set.Player] = set.first + action
	return p
}

// AddSet adds a set, whose first node is at p.
func (g *Game) AddSet(set *InformationSet, p Position) {
	set.parent, set.first = p.sequences[set.Player], g.sequences(set.Player)
	g.sets[set.Player] = append(g.sets[set.Player], set)
	g.actions[set.Player] += len(set.Actions)
}

// Recalls reports whether a node at p can belong to the set without the player forgetting anything.
func (s *InformationSet) Recalls(p Position) bool { return p.sequences[s.Player] == s.parent }

// AddLeaf ends the game at p.
func (g *Game) AddLeaf(p Position) { g.leaves = append(g.leaves, p) }

func (g *Game) sequences(player int) int { return 1 + g.actions[player] }

// PayoffRange returns the first player's least and largest payoff.
func (g *Game) PayoffRange() (low, high float64) {
	low, high = math.Inf(1), math.Inf(-1)
	for _, leaf := range g.leaves {
		low, high = min(low, leaf.Payoffs[0]), max(high, leaf.Payoffs[0])
	}
	return low, high
}

// offset is the part that all payoffs share. It changes no strategy, and would cost digits.
func (g *Game) offset() float64 {
	low, high := g.PayoffRange()
	return min(max(0, low), high)
}

// Problem returns the search for an equilibrium. Its variables are the two plans, and F(x, y) = (−Ay, Aᵀx), where A
// sums chance × the first player's payoff over the leaves of each pair of sequences.
func (g *Game) Problem() dense.Problem {
	sizes, offset := []int{g.sequences(0), g.sequences(1)}, g.offset()
	n, start := sizes[0]+sizes[1], [2]int{0, sizes[0]}
	payoffs := &dense.Sparse{Rows: n, Columns: n, Entries: make([]dense.Entry, 0, 2*len(g.leaves))}
	for _, leaf := range g.leaves {
		i, j, value := leaf.sequences[0], start[1]+leaf.sequences[1], leaf.Chance*(leaf.Payoffs[0]-offset)
		payoffs.Entries = append(payoffs.Entries, dense.Entry{Row: i, Column: j, Value: -value}, dense.Entry{Row: j, Column: i, Value: value})
	}

	plans := dense.Set{Lower: []float64{0}, SparseC: &dense.Sparse{Columns: n}}
	add := func(column int, value float64) {
		plans.SparseC.Entries = append(plans.SparseC.Entries, dense.Entry{Row: len(plans.D), Column: column, Value: value})
	}
	for player, sets := range g.sets {
		add(start[player], 1)
		plans.D = append(plans.D, 1)
		for _, set := range sets {
			add(start[player]+set.parent, -1)
			for action := range set.Actions {
				add(start[player]+set.first+action, 1)
			}
			plans.D = append(plans.D, 0)
		}
	}
	plans.SparseC.Rows = len(plans.D)
	return dense.Problem{F: dense.SparseAffine{M: payoffs}, Set: plans, Players: sizes}
}

// Outcome is a pair of strategies, and what they are worth.
type Outcome struct {
	Choices []Choice // the first player's, then the second's
	// Value is the first player's expected payoff.
	Value float64
	// Exploitability is the sum of what the two players could gain by best responses.
	Exploitability float64
}

// Choice is how a player acts in an information set.
type Choice struct {
	Player        int       `json:"player"` // 1 or 2
	PlayerName    string    `json:"player_name"`
	Set           int       `json:"infoset"`
	Name          string    `json:"name"`
	Actions       []string  `json:"actions"`
	Probabilities []float64 `json:"probabilities"`
	// Avoided says that the player's own moves never lead here. Any play is then as good, and the actions get equal shares.
	Avoided bool `json:"avoided"`
}

// Outcome turns the X of a result for g.Problem() into strategies, and plays those out on the tree.
func (g *Game) Outcome(x []float64) Outcome {
	o := Outcome{Choices: []Choice{}}
	var plans [2][]float64 // of the strategies, so they are exact even if x is not
	for player, sets := range g.sets {
		plan := make([]float64, g.sequences(player))
		plan[0] = 1
		for _, set := range sets {
			c := g.choice(set, x[set.first:][:len(set.Actions)], plan[set.parent] == 0)
			floats.ScaleTo(plan[set.first:][:len(set.Actions)], plan[set.parent], c.Probabilities)
			o.Choices = append(o.Choices, c)
		}
		plans[player], x = plan, x[len(plan):]
	}

	// gains[player][sequence] is the expected payoff, against the other's plan, of the leaves that end the sequence.
	gains, offset := [2][]float64{make([]float64, len(plans[0])), make([]float64, len(plans[1]))}, g.offset()
	for _, leaf := range g.leaves {
		i, j, value := leaf.sequences[0], leaf.sequences[1], leaf.Chance*(leaf.Payoffs[0]-offset)
		gains[0][i] += value * plans[1][j]
		gains[1][j] -= value * plans[0][i]
	}
	o.Value = offset + floats.Dot(gains[0], plans[0])
	o.Exploitability = max(0, g.bestResponse(0, gains[0])+g.bestResponse(1, gains[1]))
	return o
}

// choice scales the weights that a plan gives to the actions of a set into probabilities.
func (g *Game) choice(set *InformationSet, weights []float64, avoided bool) Choice {
	const noise = 1e-15 // of a plan, whose weights are at most 1
	c := Choice{set.Player + 1, g.Players[set.Player], set.Number, set.Name, set.Actions, slices.Clone(weights), avoided}
	for action, weight := range weights {
		if weight < noise || avoided {
			c.Probabilities[action] = 0
		}
	}
	if floats.Sum(c.Probabilities) == 0 {
		floats.AddConst(1, c.Probabilities)
	}
	sum := floats.Sum(c.Probabilities)
	for action := range weights {
		c.Probabilities[action] /= sum
	}
	return c
}

// bestResponse returns the most that the player can expect, by backward induction over gains, which it overwrites.
func (g *Game) bestResponse(player int, gains []float64) float64 {
	for _, set := range slices.Backward(g.sets[player]) {
		gains[set.parent] += floats.Max(gains[set.first:][:len(set.Actions)])
	}
	return gains[0]
}
