package eval

import (
	"math"
	"math/bits"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mathext/prng"
)

// inceptionScore is exp of the mean KL(p(y|x) ‖ p(y)) (Salimans et al., 2016). A sample's influence on that mean,
// its effect on p(y) included, is its own divergence.
func inceptionScore(e Embedding) Estimate {
	if e.Classes == 0 {
		return Estimate{}
	}
	if e.Splits > 1 {
		return splitScore(e)
	}
	n := e.Len()
	logP, marginal := make([]float64, len(e.Logits)), make([]float64, e.Classes)
	for i, logit := range e.Logits {
		logP[i] = float64(logit)
	}
	for row := range slices.Chunk(logP, e.Classes) {
		floats.AddConst(-floats.LogSumExp(row), row)
		for class, l := range row {
			marginal[class] += math.Exp(l) / float64(n)
		}
	}
	divergences := make([]float64, n)
	for i, l := range logP {
		if share := marginal[i%e.Classes]; share > 0 {
			divergences[i/e.Classes] += math.Exp(l) * (l - math.Log(share))
		}
	}
	mean := meanOf(divergences)
	score := math.Exp(mean.Value)
	return Estimate{Value: score, Error: score * mean.Error, Samples: n}
}

func predictions(e Embedding) []int {
	classes := make([]int, 0, e.Len())
	for row := range slices.Chunk(e.Logits, max(e.Classes, 1)) {
		classes = append(classes, slices.Index(row, slices.Max(row)))
	}
	return classes
}

// classAccuracy is the share of the images whose predicted class is their label.
func classAccuracy(e Embedding) Estimate {
	hits := make([]float64, e.Len())
	for i, class := range predictions(e) {
		if class == e.Labels[i] {
			hits[i] = 1
		}
	}
	return meanOf(hits)
}

func sharesOf(counts []int) []float64 {
	shares := make([]float64, len(counts))
	for class, count := range counts {
		shares[class] = float64(count)
	}
	floats.Scale(1/floats.Sum(shares), shares)
	return shares
}

// classBalance returns the histogram p of the predicted classes, its entropy in bits, and its total variation
// distance ½Σ|p − q| from the training set's q.
func classBalance(e Embedding, training []float64) (shares []float64, entropy, distance Estimate) {
	classes, counts := predictions(e), make([]int, e.Classes)
	for _, class := range classes {
		counts[class]++
	}
	shares = sharesOf(counts)
	surprise, side := make([]float64, len(classes)), make([]float64, len(classes))
	for i, class := range classes {
		surprise[i] = math.Log2(float64(len(classes)) / float64(counts[class]))
		side[i] = math.Copysign(0.5, shares[class]-training[class])
	}
	distance = meanOf(side)
	distance.Value = floats.Distance(shares, training, 1) / 2
	return shares, meanOf(surprise), distance
}

// splitScore is the mean Inception score of equal parts of the shuffled samples, as torch-fidelity gives it.
func splitScore(e Embedding) Estimate {
	order, scores := numpyPermutation(e.Len(), 2020), make([]float64, e.Splits)
	for part := range scores {
		rows := order[part*len(order)/e.Splits : (part+1)*len(order)/e.Splits]
		piece := Embedding{Dim: 1, Classes: e.Classes, Features: make([]float32, len(rows))}
		for _, i := range rows {
			piece.Logits = append(piece.Logits, e.Logits[i*e.Classes:][:e.Classes]...)
		}
		scores[part] = inceptionScore(piece).Value
	}
	mean := meanOf(scores)
	mean.Samples = e.Len()
	return mean
}

// numpyPermutation is numpy.random.RandomState(seed).permutation(n): Fisher-Yates from the end, on the Mersenne
// Twister, with each place drawn by masking and rejection.
func numpyPermutation(n int, seed uint64) []int {
	twister, order := prng.NewMT19937(), make([]int, n)
	twister.Seed(seed)
	for i := range order {
		order[i] = i
	}
	for i := n - 1; i > 0; i-- {
		j := i + 1
		for j > i {
			j = int(twister.Uint32() & (1<<bits.Len(uint(i)) - 1))
		}
		order[i], order[j] = order[j], order[i]
	}
	return order
}
