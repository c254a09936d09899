package nn

import (
	"slices"

	"github.com/acvi-project/acvi/internal/graph"
)

// Logistic is the mean of t·softplus(−logit) + (1 − t)·softplus(logit): binary cross-entropy, from logits.
// A target t is 1 for a real or positive example, and 0 for the others. As in every loss with targets, there is one for
// each element, or a [Scalar] for all.
func Logistic(logits, targets *Node) *Node {
	return meanLoss("Logistic", true, logits, targets, func(logit, t Term) Term {
		return logit.Scale(-1).Softplus().Mul(t).Add(logit.Softplus().Mul(Number(1).Sub(t)))
	})
}

// Hinge is the mean of max(0, 1 − s·logit), where s is 1 for the target 1, and −1 for the target 0.
func Hinge(logits, targets *Node) *Node {
	return meanLoss("Hinge", true, logits, targets, func(logit, t Term) Term {
		return rectifier(0)(Number(1).Sub(logit.Mul(sign(t))))
	})
}

// Wasserstein is the mean of −s·score, with s as in Hinge. It is a distance only for a critic with a Lipschitz bound.
func Wasserstein(scores, targets *Node) *Node {
	return meanLoss("Wasserstein", true, scores, targets, func(score, t Term) Term { return score.Mul(sign(t)).Scale(-1) })
}

func sign(target Term) Term { return target.Scale(2).Shift(-1) }

// SquaredError is the mean of (prediction − target)².
func SquaredError(predictions, targets *Node) *Node {
	return meanLoss("SquaredError", false, predictions, targets, func(prediction, target Term) Term {
		miss := prediction.Sub(target)
		return miss.Mul(miss)
	})
}

// meanLoss is the mean of f over the elements. It does not broadcast, which would pair a column with a row in all ways.
func meanLoss(name string, precise bool, outputs, targets *Node, f func(output, target Term) Term) *Node {
	return compose(name, []*Node{outputs, targets}, func(in []*Node) *Node {
		outputs, targets := in[0], in[1]
		if graph.Len(targets) == 1 {
			targets = Reshape(targets)
		} else if slices.Equal(squeezed(outputs), squeezed(targets)) {
			targets = Reshape(targets, outputs.Shape()...)
		} else {
			graph.Refuse("its input has the shape %s, and its targets %s; give one target for each element, or one for all",
				shapeText(outputs), shapeText(targets))
		}
		weight := 1 / float64(graph.Len(outputs))
		return Sum(pointwise(name, func(x ...Term) Term { return f(x[0], x[1]).Scale(weight) }, precise, []*Node{outputs, targets}))
	})
}

// squeezed is the shape of x without its axes of size 1.
func squeezed(x *Node) []int {
	return slices.DeleteFunc(slices.Clone(x.Shape()), func(side int) bool { return side == 1 })
}

// CrossEntropy is the mean of −log softmax(row)[label], for logits of shape (batch, classes) and a label for each row.
// Labels are whole numbers from 0. Those from a constant or from [Program.Set] are checked, but not those that the
// device computes or copies.
func CrossEntropy(logits, labels *Node) *Node {
	description := graph.Layer{Kind: graph.KindLoss, Name: "CrossEntropy", Inputs: []*Node{logits, labels}}
	return layer(description, func(_ *graph.Layer, in []*Node) *Node {
		logits, labels := in[0], in[1]
		if logits.Dims() != 2 || graph.Len(labels) != logits.Shape()[0] {
			graph.Refuse("the logits have the shape %s, and the labels %s; they must have (batch, classes) and (batch)",
				shapeText(logits), shapeText(labels))
		}
		rows, classes := logits.Shape()[0], logits.Shape()[1]
		// With each row's largest logit taken off, no exponential overflows.
		top := graph.Max(logits, 1)
		powers := evaluate(func(x ...Term) Term { return x[0].Sub(x[1]).Exp() }, logits, top)
		chosen := evaluate(func(x ...Term) Term { return x[2].Choose(x[0].Sub(x[1]), Number(0)) }, logits, top, graph.OneHot(labels, classes))
		losses := evaluate(func(x ...Term) Term { return x[0].Log().Sub(x[1]).Scale(1 / float64(rows)) },
			graph.Sum(powers, 1), graph.Sum(chosen, 1))
		return graph.Reshape(graph.Sum(losses, 0))
	})
}

// evaluate is Map on the engine's nodes.
func evaluate(f func(x ...Term) Term, in ...*Node) *Node {
	return graph.Map(trace(f, len(in)), false, in...)
}

// WeightedSum is Σ weights[i]·losses[i].
func WeightedSum(weights []float64, losses ...*Node) *Node {
	return compose("WeightedSum", losses, func(in []*Node) *Node {
		if len(weights) != len(in) {
			graph.Refuse("it has %d weights for %d losses", len(weights), len(in))
		}
		sum := Scale(in[0], weights[0])
		for i, loss := range in[1:] {
			sum = Add(sum, Scale(loss, weights[1+i]))
		}
		return sum
	})
}
