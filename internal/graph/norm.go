package graph

import (
	"fmt"

	"github.com/acvi-project/acvi/internal/engine"
)

// BatchStats is the mean and biased variance of each channel of x, in each group: (Groups, 2, Channels).
func BatchStats(n engine.Norm, x *Node) *Node {
	return apply(op{
		name: fmt.Sprint("normStats", n), shape: []int{n.Groups, 2, n.Channels}, noGradient: 1,
		run: call(func(r *running, out engine.Buffer, in []engine.Buffer) { r.NormStats(n, out, in[0]) }),
	}, x)
}

// Normalize is batch norm, with affine = [γ, β]. stats is BatchStats of x, or else fixed.
func Normalize(n engine.Norm, x, stats, affine *Node) *Node {
	n.Slope = 1
	return normalize(n, x, stats, affine)
}

func normalize(n engine.Norm, x, stats, affine *Node) *Node {
	ofBatch := len(opOf(stats).inputs) == 1 && opOf(stats).inputs[0] == x
	return apply(op{
		name: fmt.Sprint("normalize", n), shape: x.Shape(), norm: &n,
		run: call(func(r *running, out engine.Buffer, in []engine.Buffer) { r.Normalize(n, out, in[0], in[1], in[2]) }),

		// The gradient of x includes the path through a batch's statistics, so none flows to their node.
		noGradient: 1 << 1,
		backward: func(in []*Node, _, dy *Node) []*Node {
			sums := apply(op{
				name: fmt.Sprint("normSums", n), shape: []int{n.Groups, 2 * n.Channels},
				run: call(func(r *running, out engine.Buffer, in []engine.Buffer) {
					r.NormSums(n, out, in[0], in[1], in[2], in[3])
				}),
			}, in[0], in[1], in[2], dy)
			throughStats := sums
			if !ofBatch {
				throughStats = Fill(dy.Graph(), 0, n.StatsLen())
			}
			dx := apply(op{
				name: fmt.Sprint("normGrad", n), shape: dy.Shape(),
				run: call(func(r *running, out engine.Buffer, in []engine.Buffer) {
					r.NormGrad(n, out, in[0], in[1], in[2], in[3], in[4])
				}),
			}, in[0], in[1], in[2], dy, throughStats)
			return []*Node{dx, nil, Sum(sums, 0)}
		},
	}, x, stats, affine)
}
