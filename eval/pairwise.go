package eval

import (
	"math"
	"sync/atomic"

	"gonum.org/v1/gonum/stat"
)

// neighbours is the k of the balls that stand for a set's support.
const neighbours = 5

// manifold is a set of features with what the pairwise metrics need from its own pairs.
type manifold struct {
	points
	lifts      []float64 // restore the origin o that was taken off: (a+o)·(b+o) = a·b + lift(a) + lift(b)
	radii      []float64 // squared distance to the k-th nearest other point
	selfKernel []float64 // mean kernel with the other points
}

// cubic is KID's kernel (x·y/dim + 1)³.
func cubic(dot, perDim float64) float64 {
	base := dot*perDim + 1
	return base * base * base
}

func newManifold(features []float32, origin []float64, cores corePool) (manifold, error) {
	m := manifold{points: centre(features, origin)}
	n, perDim := m.len(), 1/float64(m.dim)
	m.lifts, m.radii, m.selfKernel = make([]float64, n), make([]float64, n), make([]float64, n)
	var halfSquare float64
	for _, v := range origin {
		halfSquare += v * v / 2
	}
	for i := range n {
		m.lifts[i] = dot64(m.row(i), origin) + halfSquare
	}
	return m, cores.eachRow(m.points, m.points, func(i int, dots []float32) {
		var (
			nearest [neighbours]float64 // ascending
			kernel  float64
		)
		for k := range nearest {
			nearest[k] = math.Inf(1)
		}
		for j, dot := range dots {
			if j == i {
				continue
			}
			kernel += cubic(float64(dot)+m.lifts[i]+m.lifts[j], perDim)
			if distance := squaredDistance(m.squares[i], m.squares[j], dot); distance < nearest[neighbours-1] {
				k := neighbours - 1
				for ; k > 0 && nearest[k-1] > distance; k-- {
					nearest[k] = nearest[k-1]
				}
				nearest[k] = distance
			}
		}
		m.radii[i], m.selfKernel[i] = nearest[neighbours-1], kernel/float64(n-1)
	})
}

func squaredDistance(squareA, squareB float64, dot float32) float64 {
	return squareA + squareB - 2*float64(dot)
}

type pairwiseScores struct{ kid, precision, recall, density, coverage Estimate }

// comparePairs visits every pair of a sample and a real point once.
//
// KID (Bińkowski et al., 2018) is the unbiased estimate of the squared maximum mean discrepancy. With an open ball
// around each point that reaches its k-th neighbour, precision is the share of samples in some real ball and recall
// the share of real points in some sample's ball (Kynkäänniemi et al., 2019); density is the mean number of real
// balls around a sample over k, and coverage the share of real balls that hold a sample (Naeem et al., 2020).
func comparePairs(samples, reals manifold, cores corePool) (pairwiseScores, error) {
	n, perDim := samples.len(), 1/float64(samples.dim)
	kernelTerms, precise, dense := make([]float64, n), make([]float64, n), make([]float64, n)
	recalled, covered := make(reach, reals.len()), make(reach, reals.len())
	err := cores.eachRow(samples.points, reals.points, func(i int, dots []float32) {
		var kernel, balls float64
		for j, dot := range dots {
			kernel += cubic(float64(dot)+samples.lifts[i]+reals.lifts[j], perDim)
			distance := squaredDistance(samples.squares[i], reals.squares[j], dot)
			if distance < reals.radii[j] {
				balls++
				covered.add(j, i)
			}
			if distance < samples.radii[i] {
				recalled.add(j, i)
			}
		}
		kernelTerms[i] = 2 * (samples.selfKernel[i] - kernel/float64(reals.len()))
		precise[i], dense[i] = min(balls, 1), balls/neighbours
	})
	// The terms are the samples' influences; their mean counts the pairs of samples twice.
	kid := meanOf(kernelTerms)
	kid.Value += stat.Mean(reals.selfKernel, nil) - stat.Mean(samples.selfKernel, nil)
	return pairwiseScores{kid, meanOf(precise), recalled.share(n), meanOf(dense), covered.share(n)}, err
}

// reach records, for each real point, how many samples reach it and one that did.
type reach []struct{ count, sample atomic.Int32 }

func (r reach) add(point, sample int) {
	r[point].count.Add(1)
	r[point].sample.Store(int32(sample))
}

// share returns the share of points reached. Its error is the jackknife's: without a sample, the points that it
// alone reaches are lost.
func (r reach) share(samples int) Estimate {
	reached, influence := 0, make([]float64, samples)
	for i := range r {
		count := r[i].count.Load()
		if count > 0 {
			reached++
		}
		if count == 1 {
			influence[r[i].sample.Load()] += float64(samples) / float64(len(r))
		}
	}
	share := meanOf(influence)
	share.Value = float64(reached) / float64(len(r))
	return share
}
