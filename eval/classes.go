package eval

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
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
