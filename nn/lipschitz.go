package nn

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/formula"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/graph"
	"github.com/acvi-project/acvi/internal/singular"
)

// ErrNoBound is wrapped by the error of Lipschitz for a network with a layer that has no finite bound that it knows,
// such as the product of two different activations. The error names that layer.
var ErrNoBound = errors.New("no Lipschitz bound is known")

// Lipschitz returns a number L with ‖f(a) − f(b)‖ ≤ L·‖a − b‖ in the L2 norm, where f maps the Input to the output,
// with the weights as they are now and any other inputs held fixed. Build the network in the mode Inference.
//
// L is the product of the layers' bounds along each path, added up over the paths. It holds in exact arithmetic, and is
// computed in float64. It is valid, not tight. A convolution counts √(windows over a pixel) times the norm of its
// reshaped kernel, and batch norm its largest |γ|/√(variance + ε).
func Lipschitz(d device.Device, input, output *Node) (float64, error) {
	if err := cmp.Or(Err(input), Err(output)); err != nil {
		return 0, err
	}
	if !input.IsVar() {
		return 0, fault.Input("a Lipschitz bound is for an Input, and %s is none", input.Name())
	}
	output = resolve(output)
	b := bounder{bounds: map[*Node]float64{input: 1}, fixed: map[*Node][]float64{}, order: map[*Node]int{}}
	varying, err := b.readWeights(d, output)
	if err != nil {
		return 0, err
	}
	for i, n := range varying {
		b.order[n] = i + 1
		if b.bounds[n] = b.bound(graph.LayerOf(n), n); !isFinite(b.bounds[n]) {
			b.bounds[n] = b.activationBound(n)
		}
	}
	if !isFinite(b.bounds[output]) {
		return 0, fmt.Errorf("%w for %s", ErrNoBound, b.culprit(output))
	}
	return b.bounds[output], nil
}

func isFinite(bound float64) bool { return bound <= math.MaxFloat64 }

// culprit describes the first step on the way to a node that has no bound, and the parameter that was last before it.
func (b *bounder) culprit(n *Node) string {
	l := graph.LayerOf(n)
	for _, x := range l.Inputs {
		if !isFinite(b.bounds[x]) {
			return b.culprit(x)
		}
	}
	place := "before the first layer"
	for _, x := range graph.Layers(n) {
		if earlier := graph.LayerOf(x); earlier.Kind == graph.KindParameter {
			place = fmt.Sprintf("after %q", earlier.Name)
		}
	}
	return fmt.Sprintf("the %s of shape %s %s", cmp.Or(l.Name, string(l.Kind)), shapeText(n), place)
}

// bounder goes through a network from its input to its output.
type bounder struct {
	bounds map[*Node]float64   // of the nodes that vary with the input
	fixed  map[*Node][]float64 // the values, row by row, of the weights that those read
	order  map[*Node]int       // of the nodes that vary, from the input on
}

func (b *bounder) varies(n *Node) bool { _, varies := b.bounds[n]; return varies }

// readWeights returns the layers that vary with the input. It computes what they read that depends on no input at all.
func (b *bounder) readWeights(d device.Device, output *Node) (varying []*Node, err error) {
	isFixed := map[*Node]bool{}
	var weights []*Node
	for _, n := range graph.Layers(output) {
		l := graph.LayerOf(n)
		isFixed[n] = l.Kind != graph.KindRandom && !slices.ContainsFunc(l.Inputs, func(x *Node) bool { return !isFixed[x] })
		if slices.ContainsFunc(l.Inputs, b.varies) {
			varying, b.bounds[n] = append(varying, n), 0
		}
		for _, x := range l.Inputs {
			if isFixed[x] && !isFixed[n] {
				weights = append(weights, x)
			}
		}
	}
	if len(weights) == 0 {
		return varying, nil
	}
	p, err := Compile(d, weights...)
	if err != nil {
		return nil, err
	}
	p.Run(0)
	for _, n := range weights {
		values := make([]float32, graph.Len(n))
		if err := p.Read(values, n); err != nil {
			return nil, err
		}
		b.fixed[n] = make([]float64, len(values))
		for i, v := range values {
			b.fixed[n][i] = float64(v)
		}
	}
	return varying, nil
}

// bound returns the Lipschitz bound of a node, given those of its inputs.
func (b *bounder) bound(l *graph.Layer, n *Node) float64 {
	switch l.Kind {
	case graph.KindMap:
		return b.mapBound(l, n)
	case graph.KindConcat:
		sum := 0.0
		for _, x := range l.Inputs {
			sum = math.Hypot(sum, b.bounds[x])
		}
		return sum
	case graph.KindMatMul:
		for i, w := range l.Inputs {
			if b.fixed[w] != nil {
				return b.bounds[l.Inputs[1-i]] * singular.Largest(mat.NewDense(w.Shape()[0], w.Shape()[1], b.fixed[w]))
			}
		}
		return math.Inf(1)
	}
	if slices.ContainsFunc(l.Inputs[1:], func(w *Node) bool { return b.fixed[w] == nil }) {
		return math.Inf(1)
	}
	return b.bounds[l.Inputs[0]] * b.gain(l, n)
}

// gain bounds a layer in its first input, when the others are fixed.
func (b *bounder) gain(l *graph.Layer, n *Node) float64 {
	growth := float64(graph.Len(n)) / float64(graph.Len(l.Inputs[0]))
	switch l.Kind {
	case graph.KindReshape, graph.KindTranspose, graph.KindSlice, graph.KindDetach:
		return 1
	case graph.KindUpsample:
		return math.Sqrt(growth)
	case graph.KindSum: // Cauchy-Schwarz
		return math.Sqrt(1 / growth)
	case graph.KindMaxPool:
		return math.Sqrt(overlap(l.Conv))
	case graph.KindAvgPool:
		return math.Sqrt(overlap(l.Conv) / float64(l.Conv.Kernel.Area()))
	case graph.KindConv, graph.KindConvTranspose:
		return convBound(l.Conv, b.fixed[l.Inputs[1]])
	case graph.KindGroupNorm: // its Jacobian is a contraction over √(variance + ε)
		return 1 / math.Sqrt(l.Number)
	case graph.KindBatchNorm:
		if len(l.Inputs) == 5 { // in inference
			largest, variances := 0.0, b.fixed[l.Inputs[4]]
			for c, gamma := range b.fixed[l.Inputs[1]] {
				largest = max(largest, math.Abs(gamma)/math.Sqrt(variances[c]+l.Number))
			}
			return largest
		}
	}
	return math.Inf(1)
}

// overlap is the most windows that hold one pixel.
func overlap(c engine.Conv) float64 {
	along := func(kernel, stride, windows int) int { return min((kernel+stride-1)/stride, windows) }
	return float64(along(c.Kernel.Y, c.Stride.Y, c.Out.Y) * along(c.Kernel.X, c.Stride.X, c.Out.X))
}

// convBound bounds a convolution with the kernel w[output][input][tap], and so its transpose too. There are two ways to
// write it as copies of pixels followed by one matrix, and copying each pixel at most k times has the norm √k:
//
//	an output pixel is W[output × input·tap] times its window, and an input pixel lies in at most overlap windows;
//	an input pixel of the transpose is W[input × output·tap] times output pixels, of which each serves at most all taps.
func convBound(c engine.Conv, w []float64) float64 {
	taps := c.Kernel.Area()
	byOutput := mat.NewDense(c.OutChannels, c.InChannels*taps, w)
	byInput := mat.NewDense(c.InChannels, c.OutChannels*taps, nil)
	for i, v := range w {
		byInput.Set(i/taps%c.InChannels, i/taps/c.InChannels*taps+i%taps, v)
	}
	return min(math.Sqrt(overlap(c))*singular.Largest(byOutput), math.Sqrt(float64(taps))*singular.Largest(byInput))
}

// mapBound adds up, over the inputs that vary, the steepest slope times the input's bound. An input that is repeated
// k times grows by √k.
func (b *bounder) mapBound(l *graph.Layer, n *Node) (sum float64) {
	ranges := make([]formula.Interval, len(l.Inputs))
	for i, x := range l.Inputs {
		if x != nil {
			ranges[i] = b.rangeOf(x)
		}
	}
	for i, x := range l.Inputs {
		if b.varies(x) {
			sum += l.Term.Steepest(i, ranges) * math.Sqrt(float64(graph.Len(n)/graph.Len(x))) * b.bounds[x]
		}
	}
	return sum
}

// maxActivation is the most element-wise steps that are bounded as one function.
const maxActivation = 16

// activationBound bounds element-wise steps that have no bounds one by one, as the two of x·σ(x). It takes in earlier
// steps until they are together a function of one node that varies.
func (b *bounder) activationBound(n *Node) float64 {
	term, inputs := formula.In(0), []*Node{n} // a step that has been taken in leaves nil
	latest := 0
	for range maxActivation {
		step := graph.LayerOf(inputs[latest])
		if step == nil || step.Kind != graph.KindMap || graph.Len(inputs[latest]) != graph.Len(n) {
			break
		}
		inner := step.Term.Replace(func(part *formula.Term) *formula.Term {
			if part.Op != formula.Input {
				return nil
			}
			if !slices.Contains(inputs, step.Inputs[part.Input]) {
				inputs = append(inputs, step.Inputs[part.Input])
			}
			return formula.In(slices.Index(inputs, step.Inputs[part.Input]))
		})
		term, inputs[latest] = term.Replace(func(part *formula.Term) *formula.Term {
			if part.Op == formula.Input && part.Input == latest {
				return inner
			}
			return nil
		}), nil
		varying := slices.DeleteFunc(slices.Clone(inputs), func(x *Node) bool { return !b.varies(x) })
		if len(varying) == 0 {
			return 0
		}
		latest = slices.Index(inputs, slices.MaxFunc(varying, func(x, y *Node) int { return b.order[x] - b.order[y] }))
		if len(varying) == 1 && isFinite(b.bounds[varying[0]]) {
			if bound := b.mapBound(&graph.Layer{Term: term, Inputs: inputs}, n); isFinite(bound) {
				return bound
			}
		}
	}
	return math.Inf(1)
}

// rangeOf encloses the elements of a node.
func (b *bounder) rangeOf(n *Node) formula.Interval {
	if values := b.fixed[n]; values != nil {
		return formula.Interval{Lo: slices.Min(values), Hi: slices.Max(values)}
	}
	l := graph.LayerOf(n)
	switch {
	case l == nil:
	case l.Kind == graph.KindReshape:
		return b.rangeOf(l.Inputs[0])
	case l.Kind == graph.KindEmbedding:
		return b.rangeOf(l.Inputs[1])
	case l.Kind == graph.KindMap && len(l.Inputs) == 1:
		return l.Term.Range(b.rangeOf(l.Inputs[0]))
	}
	return formula.Everything
}
