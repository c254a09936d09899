package torchtest

import "github.com/acvi-project/acvi/nn"

type node = *nn.Node

func window(kernel, stride, pad, outputPad [2]int) nn.Window {
	size := func(yx [2]int) nn.Size { return nn.Size{Y: yx[0], X: yx[1]} }
	return nn.Window{Kernel: size(kernel), Stride: size(stride), Pad: size(pad), OutputPad: size(outputPad)}
}

// Layers returns the cases of the file "layers": every layer and loss of package nn, at odd shapes.
func Layers() map[string]Network {
	cases := map[string]Network{}
	for name, layer := range withParameters {
		cases[name] = func(l nn.Layers, x ...node) node { return layer(l, x[0]) }
	}
	for name, f := range ofOneInput {
		cases[name] = func(_ nn.Layers, x ...node) node { return f(x[0]) }
	}
	for name, f := range ofTwoInputs {
		cases[name] = func(_ nn.Layers, x ...node) node { return f(x[0], x[1]) }
	}
	return cases
}

var withParameters = map[string]func(l nn.Layers, x node) node{
	"linear":                          func(l nn.Layers, x node) node { return l.Linear("layer", x, 5) },
	"linear on the last of four axes": func(l nn.Layers, x node) node { return l.Linear("layer", x, 9, nn.NoBias()) },
	"conv": func(l nn.Layers, x node) node {
		return l.Conv("layer", x, 3, window([2]int{3, 2}, [2]int{2, 3}, [2]int{1, 0}, [2]int{}))
	},
	"conv 3x3":                           func(l nn.Layers, x node) node { return l.Conv("layer", x, 17, nn.Square(3, 1, 1), nn.NoBias()) },
	"conv with more padding than kernel": func(l nn.Layers, x node) node { return l.Conv("layer", x, 2, nn.Square(1, 2, 2)) },
	"conv transpose": func(l nn.Layers, x node) node {
		return l.ConvTranspose("layer", x, 3, window([2]int{3, 2}, [2]int{2, 3}, [2]int{1, 0}, [2]int{1, 2}))
	},
	"conv transpose 4x4": func(l nn.Layers, x node) node {
		return l.ConvTranspose("layer", x, 11, nn.Square(4, 2, 1), nn.NoBias())
	},
	"batch norm":                   func(l nn.Layers, x node) node { return l.BatchNorm("layer", x, nn.Epsilon(0.01), nn.Momentum(0.3)) },
	"bare batch norm in inference": func(l nn.Layers, x node) node { return l.BatchNorm("layer", x, nn.NoAffine()) },
	"batch norm of rows":           func(l nn.Layers, x node) node { return l.BatchNorm("layer", x) },
	"batch norm of sequences":      func(l nn.Layers, x node) node { return l.BatchNorm("layer", x) },
	"batch norm in inference":      func(l nn.Layers, x node) node { return l.BatchNorm("layer", x) },
	"batch norm in two parts":      func(l nn.Layers, x node) node { return nn.LeakyReLU(l.InParts(2).BatchNorm("layer", x), 0.3) },
	"group norm":                   func(l nn.Layers, x node) node { return l.GroupNorm("layer", x, 3, nn.Epsilon(0.001)) },
	"group norm of rows":           func(l nn.Layers, x node) node { return l.GroupNorm("layer", x, 2, nn.NoAffine()) },
	"embedding":                    func(l nn.Layers, x node) node { return l.Embedding("layer", x, 11, 5) },
	"embedding of images":          func(l nn.Layers, x node) node { return l.Embedding("layer", x, 4, 3) },
	"shared weights and several paths": func(l nn.Layers, x node) node {
		shared := func(x node) node { return l.Conv("layer", x, 5, nn.Square(3, 1, 1)) }
		return nn.Add(x, nn.Mul(shared(nn.ReLU(nn.Add(x, shared(x)))), nn.Sigmoid(l.Conv("gate", x, 1, nn.Square(1, 1, 0)))))
	},
	"gradient penalty": func(l nn.Layers, x node) node {
		score := l.Linear("out", nn.Flatten(nn.Tanh(l.Conv("layer", x, 2, nn.Square(3, 2, 0)))), 1)
		slope := nn.InputGradient(nn.Sum(score), x)
		return nn.Mul(slope, slope)
	},
}

var ofOneInput = map[string]func(x node) node{
	"relu":       nn.ReLU,
	"leaky relu": func(x node) node { return nn.LeakyReLU(x, 0.17) },
	"tanh":       func(x node) node { return nn.Tanh(nn.Scale(x, 3)) },
	"sigmoid":    func(x node) node { return nn.Sigmoid(nn.Scale(x, 9)) },
	"silu": func(x node) node {
		return nn.Map("SiLU", func(x ...nn.Term) nn.Term { return x[0].Mul(x[0].Sigmoid()) }, x)
	},
	"clamp and abs": func(x node) node {
		return nn.Map("fold", func(x ...nn.Term) nn.Term { return x[0].Clamp(-0.3, 0.6).Abs() }, x)
	},
	"max pool":          func(x node) node { return nn.MaxPool(x, window([2]int{3, 2}, [2]int{2, 1}, [2]int{1, 1}, [2]int{})) },
	"max pool 2":        func(x node) node { return nn.MaxPool(x, nn.Square(2, 0, 0)) },
	"avg pool":          func(x node) node { return nn.AvgPool(x, window([2]int{2, 3}, [2]int{1, 2}, [2]int{1, 1}, [2]int{})) },
	"global avg pool":   nn.GlobalAvgPool,
	"global max pool":   nn.GlobalMaxPool,
	"upsample":          func(x node) node { return nn.Upsample(x, nn.Size{Y: 2, X: 3}) },
	"concat of columns": func(x node) node { return nn.Concat(-1, x, nn.Slice(x, -1, 1, 4)) },
	"resize":            func(x node) node { return nn.Resize(x, nn.Size{Y: 3, X: 17}) },
	"flatten":           nn.Flatten,
	"reshape":           func(x node) node { return nn.Reshape(x, 5, 2, -1, 9) },
	"transpose":         func(x node) node { return nn.Slice(nn.Slice(nn.Transpose(x, 2, 0, 3, 1), 0, 1, 5), 3, 2, 5) },
	"sum":               func(x node) node { return nn.Sum(x, 0, 2) },
	"detach":            func(x node) node { return nn.Mul(x, nn.Detach(x)) },
}

var ofTwoInputs = map[string]func(a, b node) node{
	"add":      nn.Add,
	"multiply": nn.Mul,
	"subtract and divide": func(a, b node) node {
		return nn.Div(nn.Sub(a, b), nn.Map("Exp", func(x ...nn.Term) nn.Term { return x[0].Exp() }, b))
	},
	"matmul":        nn.MatMul,
	"concat":        func(a, b node) node { return nn.Concat(1, a, b, a) },
	"logistic":      func(x, t node) node { return nn.Logistic(nn.Scale(x, 40), t) },
	"hinge":         func(x, t node) node { return nn.Hinge(nn.Scale(x, 3), t) },
	"wasserstein":   nn.Wasserstein,
	"cross-entropy": func(x, t node) node { return nn.CrossEntropy(nn.Add(nn.Scale(x, 5), nn.Scalar(x.Graph(), 100)), t) },
	"squared error": nn.SquaredError,
	"weighted sum": func(x, t node) node {
		return nn.WeightedSum([]float64{0.3, -2}, nn.CrossEntropy(x, t), nn.SquaredError(x, nn.Scalar(x.Graph(), 0)))
	},
}
