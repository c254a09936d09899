package sparse

import (
	"math"
	"slices"
)

// supernode is a set of nodes that are eliminated together.
type supernode struct {
	nodes []int32
	width int // the nodes and their neighbours at that time
}

// ordering finds a sequence of elimination that makes little fill, by the approximate minimum degree method of Amestoy,
// Davis and Duff. Eliminating a node joins its neighbours in a clique, which is kept as a list under the node's number.
type ordering struct {
	neighbours  [][]int32 // of each node: those that share no clique with it
	cliques     [][]int32 // of each node
	members     [][]int32 // of each clique; nil once a later one contains it
	gone        []bool
	supernodes  []supernode
	supernodeOf []int // of each clique, the supernode that made it; −1 for a single node that followed no other

	degree  []int
	buckets [][]int32 // nodes by degree; an entry is stale if the degree has changed since
	least   int       // no bucket below it has a node

	round   int
	inside  []int // the last round in which a node was in the new clique
	counted []int // the last round in which outside was computed for a clique
	outside []int // the members of a clique that are not in the new one
}

// order returns the supernodes in the order of their elimination, or false if the factors would have more than most
// entries. It overwrites neighbours.
func order(neighbours [][]int32, most int) (supernodes []supernode, ok bool) {
	n := len(neighbours)
	o := &ordering{
		neighbours: neighbours, cliques: make([][]int32, n), members: make([][]int32, n), gone: make([]bool, n),
		supernodeOf: make([]int, n), degree: make([]int, n), buckets: make([][]int32, n+1),
		inside: make([]int, n), counted: make([]int, n), outside: make([]int, n),
	}
	var denseRows []int32 // they go last anyway, and updating them would take quadratic time
	for i, list := range neighbours {
		if o.gone[i] = float64(len(list)) > 10*math.Sqrt(float64(n)); o.gone[i] {
			denseRows = append(denseRows, int32(i))
		}
	}
	for i := n - 1; i >= 0; i-- {
		neighbours[i] = slices.DeleteFunc(neighbours[i], func(j int32) bool { return o.gone[j] })
		o.setDegree(int32(i), len(neighbours[i]))
	}
	entries := len(denseRows) * len(denseRows)
	for left := n - len(denseRows); left > 0 && entries <= most; {
		pivot := o.next()
		g := o.eliminate(pivot, left)
		entries, left = entries+len(g.nodes)*(2*g.width-len(g.nodes)), left-len(g.nodes)
		g.width += len(denseRows)
		o.add(pivot, g)
	}
	supernodes = slices.DeleteFunc(o.supernodes, func(g supernode) bool { return g.nodes == nil })
	return append(supernodes, supernode{denseRows, len(denseRows)}), entries <= most
}

// add appends the pivot's supernode. It takes in each supernode that it follows, where computing with a few more
// zeros costs less than handing the numbers from one to the other.
func (o *ordering) add(pivot int32, g supernode) {
	for _, c := range o.cliques[pivot] {
		if o.supernodeOf[c] < 0 {
			continue
		}
		earlier := &o.supernodes[o.supernodeOf[c]]
		count := len(earlier.nodes)
		border := earlier.width - count
		if count*(g.width*g.width-border*border) < 3*border*border+400 {
			g.nodes, g.width, earlier.nodes = append(earlier.nodes, g.nodes...), g.width+count, nil
		}
	}
	if o.supernodeOf[pivot] = len(o.supernodes); len(g.nodes) == 1 && len(o.cliques[pivot]) == 0 {
		o.supernodeOf[pivot] = -1
	}
	o.supernodes = append(o.supernodes, g)
}

func (o *ordering) setDegree(i int32, degree int) {
	o.degree[i], o.least = degree, min(o.least, degree)
	o.buckets[degree] = append(o.buckets[degree], i)
}

// next returns a node of least degree.
func (o *ordering) next() int32 {
	for {
		bucket := o.buckets[o.least]
		if len(bucket) == 0 {
			o.least++
			continue
		}
		i := bucket[len(bucket)-1]
		if o.buckets[o.least] = bucket[:len(bucket)-1]; !o.gone[i] && o.degree[i] == o.least {
			return i
		}
	}
}

// eliminate removes the pivot, one of left nodes, and with it each neighbour that is linked to nothing beyond the new
// clique.
func (o *ordering) eliminate(pivot int32, left int) supernode {
	clique := o.merge(pivot)
	for _, i := range clique {
		for _, c := range o.cliques[i] {
			if o.counted[c] != o.round {
				o.counted[c], o.outside[c] = o.round, len(o.members[c])
			}
			o.outside[c]--
		}
	}
	g := supernode{nodes: []int32{pivot}, width: 1 + len(clique)}
	beyond := make([]int, 0, len(clique))
	for _, i := range clique {
		if count := o.prune(i); count > 0 {
			clique[len(beyond)] = i
			beyond = append(beyond, count)
		} else {
			g.nodes, o.gone[i] = append(g.nodes, i), true
		}
	}
	clique = clique[:len(beyond)]
	for k, i := range clique {
		o.cliques[i] = append(o.cliques[i], pivot)
		if degree := min(min(beyond[k], o.degree[i])+len(clique), left-len(g.nodes)) - 1; degree != o.degree[i] {
			o.setDegree(i, degree)
		}
	}
	o.members[pivot] = clique
	return g
}

// merge returns all nodes that are linked to the pivot, and drops the pivot's cliques, which they cover.
func (o *ordering) merge(pivot int32) (clique []int32) {
	o.round++
	o.gone[pivot], o.inside[pivot] = true, o.round
	add := func(nodes []int32) {
		for _, i := range nodes {
			if o.inside[i] != o.round {
				o.inside[i], clique = o.round, append(clique, i)
			}
		}
	}
	add(o.neighbours[pivot])
	for _, c := range o.cliques[pivot] {
		add(o.members[c])
		o.members[c] = nil
	}
	return clique
}

// prune drops the links of node i that the new clique covers, and bounds the number of nodes that the others reach.
func (o *ordering) prune(i int32) (beyond int) {
	kept := o.cliques[i][:0]
	for _, c := range o.cliques[i] {
		if o.outside[c] > 0 {
			kept, beyond = append(kept, c), beyond+o.outside[c]
		} else {
			o.members[c] = nil
		}
	}
	o.cliques[i] = kept
	o.neighbours[i] = slices.DeleteFunc(o.neighbours[i], func(j int32) bool { return o.inside[j] == o.round })
	return beyond + len(o.neighbours[i])
}
