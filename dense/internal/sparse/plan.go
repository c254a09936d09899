package sparse

// Plan is a square matrix A, arranged for factoring A + diag(d) with many different d.
type Plan struct {
	diagonal    []float64
	links       [][]link // each pair of nodes is listed once, at the one that is eliminated first
	supernodes  []supernode
	supernodeOf []int32
	most        int
}

// link holds A[i][other] and A[other][i], for the node i that lists it.
type link struct {
	other   int32
	out, in float64
}

// NewPlan takes a matrix of order n as the sum of what entries adds. It returns nil if the factors would hold more
// than most numbers.
func NewPlan(n, most int, entries func(add func(i, j int, value float64))) *Plan {
	p := &Plan{diagonal: make([]float64, n), links: make([][]link, n), supernodeOf: make([]int32, n), most: most}
	pairs := make([][]link, n) // at the lower number
	entries(func(i, j int, value float64) {
		switch {
		case i < j:
			pairs[i] = append(pairs[i], link{other: int32(j), out: value})
		case i > j:
			pairs[j] = append(pairs[j], link{other: int32(i), in: value})
		default:
			p.diagonal[i] += value
		}
	})
	neighbours, place := make([][]int32, n), make([]int, n)
	for i, list := range pairs {
		merged := list[:0]
		for _, l := range list {
			if k := place[l.other]; k < len(merged) && merged[k].other == l.other {
				merged[k].out += l.out
				merged[k].in += l.in
				continue
			}
			place[l.other], merged = len(merged), append(merged, l)
			neighbours[i], neighbours[l.other] = append(neighbours[i], l.other), append(neighbours[l.other], int32(i))
		}
		pairs[i] = merged
	}

	var ok bool
	if p.supernodes, ok = order(neighbours, most); !ok {
		return nil
	}
	for g, supernode := range p.supernodes {
		for _, i := range supernode.nodes {
			p.supernodeOf[i] = int32(g)
		}
	}
	for i, list := range pairs {
		for _, l := range list {
			if p.supernodeOf[i] <= p.supernodeOf[l.other] {
				p.links[i] = append(p.links[i], l)
			} else {
				p.links[l.other] = append(p.links[l.other], link{int32(i), l.in, l.out})
			}
		}
		pairs[i] = nil
	}
	return p
}

// Cost estimates the multiplications of a factorisation, and the numbers in its factors.
func (p *Plan) Cost() (work, entries float64) {
	for _, g := range p.supernodes {
		for k := range g.nodes {
			width := float64(g.width - k)
			work, entries = work+width*width, entries+2*width
		}
	}
	return work, entries
}
