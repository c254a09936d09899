package sparse

import (
	"math"
	"math/bits"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// LU is a factorisation of S(A + diag(d))S, as a list of elimination steps. The diagonal S brings a large dᵢ down to 1,
// so that its column looks as negligible to the other rows as it is.
type LU struct {
	scale []float64 // S
	steps []step
	index []int32   // with value, the columns of L and rows of U, one after the other
	value []float64 // divided by the pivot, for U
	work  []float64

	scratch *factoring // kept for the next factorisation
}

// step eliminates with the entry at (row, column). Its part of L ends at endL, and that of U at endU.
type step struct {
	row, column int32
	endL, endU  int
	pivot       float64
}

// contribution is what the elimination of a supernode leaves for a later one: a block that is added to its front.
type contribution struct {
	*front             // rows and columns from front.done on; nil for a leaf
	from, mid, end int // for a leaf the block is −l·uᵀ, and these are the places of l and u in the LU
}

// factoring is the multifrontal method of Duff and Reid. Each supernode of the plan gathers its entries and the
// contributions of earlier ones in a small dense front, and eliminates there. A pivot that is too small is delayed to a
// later front.
type factoring struct {
	*Plan
	*LU
	d         []float64
	threshold float64
	choose    pivotRule

	contributions [][]contribution // of each supernode
	delayedNodes  [][]int32        // nodes that a supernode takes over untouched
	delayed       []int            // how many pivots a supernode takes over in all

	rowAt, columnAt []int32                 // the place of a node in the current front
	places          []int32                 // the columns of a contribution in the current front
	spare           [bits.UintSize][]*front // used fronts, by class
	seen            []int32                 // 1 + the last supernode whose front held a node
}

// Factor factors A + diag(d), without the rows and columns where d is infinite. A pivot must be at least threshold times
// the largest entry of its row, unless so many would be delayed that the factors fill up. Factor returns nil if the
// matrix is singular or the factors too large. It reuses the memory of previous, which may be nil.
func (p *Plan) Factor(d []float64, threshold float64, previous *LU) *LU {
	if previous == nil {
		previous = new(LU)
	}
	previous.steps, previous.index, previous.value = previous.steps[:0], previous.index[:0], previous.value[:0]
	return p.factor(previous, d, threshold, largestPivot)
}

// Definite reports whether the symmetric matrix A + shift·I is positive definite.
func (p *Plan) Definite(shift float64) bool {
	lu := p.factor(new(LU), slices.Repeat([]float64{shift}, len(p.diagonal)), 0, diagonalPivot)
	return lu != nil && !slices.ContainsFunc(lu.steps, func(s step) bool { return !(s.pivot > 0) })
}

func (p *Plan) factor(lu *LU, d []float64, threshold float64, choose pivotRule) *LU {
	n, count := len(d), len(p.supernodes)
	lu.scale, lu.work = slices.Grow(lu.scale[:0], n)[:n], slices.Grow(lu.work[:0], n)[:n]
	for i, di := range d {
		lu.scale[i] = 1 / math.Sqrt(max(1, di))
	}
	if lu.scratch == nil {
		lu.scratch = &factoring{
			Plan: p, LU: lu, rowAt: make([]int32, n), columnAt: make([]int32, n), seen: make([]int32, n),
			contributions: make([][]contribution, count), delayedNodes: make([][]int32, count), delayed: make([]int, count),
		}
	}
	f := lu.scratch
	f.d, f.threshold, f.choose = d, threshold, choose
	clear(f.delayed)
	clear(f.seen)
	var nodes []int32
	for g, supernode := range p.supernodes {
		nodes = append(nodes[:0], f.delayedNodes[g]...)
		for _, i := range supernode.nodes {
			if f.kept(i) {
				nodes = append(nodes, i)
			}
		}
		ok := true
		if leaf := len(f.contributions[g]) == 0; leaf && len(nodes) == 1 {
			ok = f.eliminateLeaf(nodes[0])
		} else if !leaf || len(nodes) > 0 {
			ok = f.eliminateFront(f.assemble(int32(g), nodes))
		}
		if f.contributions[g], f.delayedNodes[g] = f.contributions[g][:0], f.delayedNodes[g][:0]; !ok || len(lu.value) > 2*p.most {
			return nil
		}
	}
	return lu
}

func (f *factoring) kept(i int32) bool { return f.d[i] <= math.MaxFloat64 }

// scaled returns the value at (i, j) or (j, i) in the units of the factors.
func (f *factoring) scaled(i, j int32, value float64) float64 { return value * f.scale[i] * f.scale[j] }

// thresholdFor lowers the threshold to zero once the supernode that would take over a pivot is crowded.
func (f *factoring) thresholdFor(parent int32) float64 {
	if parent == noParent || f.delayed[parent] > 200+f.supernodes[parent].width {
		return 0
	}
	return f.threshold
}

// noParent stands for the supernode that follows a front with nothing left to pass on.
const noParent = math.MaxInt32

// eliminateLeaf handles a node that no earlier step has touched, as most are. It needs no front.
func (f *factoring) eliminateLeaf(i int32) bool {
	pivot, largest, parent := f.scaled(i, i, f.diagonal[i]+f.d[i]), 0.0, int32(noParent)
	for _, l := range f.links[i] {
		if f.kept(l.other) {
			largest, parent = max(largest, math.Abs(f.scaled(i, l.other, l.out))), min(parent, f.supernodeOf[l.other])
		}
	}
	if !stable(pivot, f.thresholdFor(parent)*largest) {
		if parent != noParent {
			f.delayedNodes[parent] = append(f.delayedNodes[parent], i)
			f.delayed[parent]++
		}
		return parent != noParent
	}
	from := len(f.value)
	for _, l := range f.links[i] {
		if f.kept(l.other) {
			f.index, f.value = append(f.index, l.other), append(f.value, f.scaled(i, l.other, l.in))
		}
	}
	mid := len(f.value)
	for _, l := range f.links[i] {
		if f.kept(l.other) {
			f.index, f.value = append(f.index, l.other), append(f.value, f.scaled(i, l.other, l.out)/pivot)
		}
	}
	f.steps = append(f.steps, step{i, i, mid, len(f.value), pivot})
	if parent != noParent {
		f.contributions[parent] = append(f.contributions[parent], contribution{nil, from, mid, len(f.value)})
	}
	return true
}

// newFront lists the rows and columns of the front of supernode g: first those that may be eliminated, then the border.
func (f *factoring) newFront(g int32, nodes []int32) *front {
	t := &front{class: bits.Len(uint(f.supernodes[g].width + f.delayed[g]))}
	if spare := &f.spare[t.class]; len(*spare) > 0 {
		t, *spare = (*spare)[len(*spare)-1], (*spare)[:len(*spare)-1]
	}
	t.rows, t.columns, t.done, t.parent = append(t.rows[:0], nodes...), append(t.columns[:0], nodes...), 0, noParent
	for _, r := range f.contributions[g] {
		if r.front != nil {
			t.rows, t.columns = append(t.rows, r.rows[r.done:r.summed]...), append(t.columns, r.columns[r.done:r.summed]...)
		}
	}
	t.summed = len(t.rows)
	border := func(i int32) {
		if f.supernodeOf[i] > g && f.seen[i] != g+1 && f.kept(i) {
			f.seen[i], t.parent = g+1, min(t.parent, f.supernodeOf[i])
			t.rows, t.columns = append(t.rows, i), append(t.columns, i)
		}
	}
	for _, i := range nodes {
		for _, l := range f.links[i] {
			border(l.other)
		}
	}
	for _, r := range f.contributions[g] {
		reached := f.index[r.from:r.mid]
		if r.front != nil {
			reached = r.rows[r.summed:]
		}
		for _, i := range reached {
			border(i)
		}
	}
	for k := range t.rows {
		f.rowAt[t.rows[k]], f.columnAt[t.columns[k]] = int32(k), int32(k)
	}
	t.values = append(t.values[:0], make([]float64, len(t.rows)*len(t.rows))...)
	return t
}

func (f *factoring) release(t *front) {
	f.spare[t.class] = append(f.spare[t.class], t)
}

// assemble sums the entries of the nodes and the contributions of supernode g in its front.
func (f *factoring) assemble(g int32, nodes []int32) *front {
	t := f.newFront(g, nodes)
	row := func(i int32) []float64 { return t.row(int(f.rowAt[i])) }
	for _, i := range nodes {
		row(i)[f.columnAt[i]] += f.scaled(i, i, f.diagonal[i]+f.d[i])
		for _, l := range f.links[i] {
			if f.kept(l.other) {
				row(i)[f.columnAt[l.other]] += f.scaled(i, l.other, l.out)
				row(l.other)[f.columnAt[i]] += f.scaled(i, l.other, l.in)
			}
		}
	}
	for _, r := range f.contributions[g] {
		columns := f.index[r.mid:r.end]
		if r.front != nil {
			columns = r.columns[r.done:]
		}
		f.places = f.places[:0]
		for _, j := range columns {
			f.places = append(f.places, f.columnAt[j])
		}
		if r.front != nil {
			for k := r.done; k < len(r.rows); k++ {
				Vector{f.places, r.row(k)[r.done:]}.AddTo(row(r.rows[k]), 1)
			}
			f.release(r.front)
			continue
		}
		u := Vector{f.places, f.value[r.mid:r.end]}
		if len(columns) > 32 && float64(len(columns)) > fullShare*float64(len(t.columns)) {
			u = Vector{Value: u.Full(len(t.columns))}
		}
		for k := r.from; k < r.mid; k++ {
			u.AddTo(row(f.index[k]), -f.value[k])
		}
	}
	return t
}

// eliminateFront takes the stable pivots of t, records their steps, and passes the rest on.
func (f *factoring) eliminateFront(t *front) bool {
	t.eliminate(f.choose, f.thresholdFor(t.parent))
	record := func(index int32, value float64) {
		if value != 0 {
			f.index, f.value = append(f.index, index), append(f.value, value)
		}
	}
	for k := range t.done {
		for i := k + 1; i < len(t.rows); i++ {
			record(t.rows[i], t.row(i)[k])
		}
		endL, row := len(f.value), t.row(k)
		for j := k + 1; j < len(row); j++ {
			record(t.columns[j], row[j])
		}
		f.steps = append(f.steps, step{t.rows[k], t.columns[k], endL, len(f.value), row[k]})
	}
	if t.parent == noParent {
		f.release(t)
		return t.done == t.summed
	}
	f.delayed[t.parent] += t.summed - t.done
	f.contributions[t.parent] = append(f.contributions[t.parent], contribution{front: t})
	return true
}

// Solve sets x to the solution for the right-hand side b, with zeros where d is infinite.
func (lu *LU) Solve(x, b []float64) {
	y, from := lu.work, 0
	floats.MulTo(y, lu.scale, b)
	for _, s := range lu.steps {
		if y[s.row] /= s.pivot; y[s.row] != 0 {
			Vector{lu.index[from:s.endL], lu.value[from:s.endL]}.AddTo(y, -y[s.row])
		}
		from = s.endU
	}
	clear(x)
	for _, s := range slices.Backward(lu.steps) {
		x[s.column] = y[s.row] - Vector{lu.index[s.endL:s.endU], lu.value[s.endL:s.endU]}.Dot(x)
	}
	floats.Mul(x, lu.scale)
}
