package nn

import (
	"math"
	"slices"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/graph"
)

// Tensor is one named part of a model's flat vector of weights, or of its vector of statistics.
type Tensor struct {
	Name        string // in PyTorch, such as "conv1.weight" or "norm1.running_mean"
	Shape       []int  // in PyTorch
	Offset, Len int
	// Transposed marks the weight of a transposed convolution, whose output channels are axis 1.
	Transposed bool
	// RunningMean marks the statistic that a batch norm keeps as its mean, as opposed to a buffer of the same name.
	RunningMean bool

	start distribution
	given []float32 // starting values, in place of drawn ones
}

// Place returns where PyTorch's k-th element of the tensor lies within it in the flat vector.
// A weight is [outputs][inputs][y][x] in PyTorch, and [y][x][inputs][outputs] here.
func (t Tensor) Place(k int) int {
	if len(t.Shape) < 2 {
		return k
	}
	outputs, inputs := max(t.Shape[0], 1), max(t.Shape[1], 1)
	taps := max(t.Len/outputs/inputs, 1)
	out, in, tap := k/taps/inputs, k/taps%inputs, k%taps
	return (tap*inputs+in)*outputs + out
}

// toPyTorch returns the tensor's part of a flat vector, row by row.
func (t Tensor) toPyTorch(flat []float32) []float32 {
	values := make([]float32, t.Len)
	eachPlace(t.Shape, graph.WeightOrder(len(t.Shape)), func(k, place int) { values[k] = flat[place] })
	return values
}

func (t Tensor) fromPyTorch(values []float32) []float32 {
	flat := make([]float32, t.Len)
	eachPlace(t.Shape, graph.WeightOrder(len(t.Shape)), func(k, place int) { flat[place] = values[k] })
	return flat
}

// distribution is what a tensor starts as: uniform in centre ± spread, or normal with that deviation.
type distribution struct {
	centre, spread float64
	normal         bool
}

// byFanIn is PyTorch's default for a weight and its bias: within 1/√fan-in, where the fan-in is all axes but the first.
func byFanIn(weight []int) distribution {
	graph.CheckShape(weight)
	return distribution{spread: 1 / math.Sqrt(float64(graph.Size(weight[1:])))}
}

// draw fills the tensor's part of a flat vector. Each element has the number of the stream that is its place there.
func (t Tensor) draw(flat []float32, stream Stream, deviation float64) {
	if t.given != nil {
		copy(flat[t.Offset:], t.fromPyTorch(t.given))
		return
	}
	d := t.start
	if deviation > 0 && len(t.Shape) > 1 && !d.normal {
		d = distribution{spread: deviation, normal: true}
	}
	for i := t.Offset; i < t.Offset+t.Len; i++ {
		if d.normal {
			flat[i] = float32(d.spread * stream.Normal(uint64(i)))
		} else {
			flat[i] = float32(d.centre + d.spread*(2*stream.Uniform(uint64(i))-1))
		}
	}
}

// vector is tensors side by side: in host memory while the model may still grow, and then on its device.
type vector struct {
	home    graph.Vector
	tensors []Tensor
	length  int

	host   []float32 // the first values, as far as they are drawn
	buffer engine.Buffer
}

func (v *vector) find(name string) (Tensor, bool) {
	if i := slices.IndexFunc(v.tensors, func(t Tensor) bool { return t.Name == name }); i >= 0 {
		return v.tensors[i], true
	}
	return Tensor{}, false
}

func (v *vector) list() []Tensor {
	tensors := slices.Clone(v.tensors)
	for i := range tensors {
		tensors[i].Shape = slices.Clone(tensors[i].Shape)
	}
	return tensors
}

// drawn returns the values in host memory, with those of new tensors drawn.
func (m *Model) drawn(v *vector) []float32 {
	done := len(v.host)
	v.host = append(v.host, make([]float32, v.length-done)...)
	for _, t := range v.tensors {
		if t.Offset >= done {
			t.draw(v.host, m.stream, m.deviation)
		}
	}
	return v.host
}

// read copies length elements from offset on.
func (m *Model) read(v *vector, offset, length int) ([]float32, error) {
	if m.device == nil {
		return slices.Clone(m.drawn(v)[offset:][:length]), nil
	}
	values := make([]float32, length)
	if length == 0 || v.buffer == nil {
		return values, nil
	}
	return values, m.device.Read(values, v.buffer.Slice(offset, offset+length))
}

func (m *Model) write(v *vector, offset int, values []float32) {
	switch {
	case len(values) == 0:
	case m.device != nil:
		m.device.Write(v.buffer.Slice(offset, offset+len(values)), values)
	case len(values) == v.length:
		v.host = slices.Clone(values)
	default:
		copy(m.drawn(v)[offset:], values)
	}
}
