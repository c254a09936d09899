package nn

import (
	"cmp"
	"errors"
	"slices"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/graph"
)

// Model holds a network's parameters as one flat vector, their gradient, and batch norm's running statistics.
//
// It starts empty, and grows as its [Layers] are used. Any number of graphs may use it, with different batch sizes and
// modes. The first Compile of one of them moves it to the device; after that it takes no new parameters.
type Model struct {
	stream    Stream
	deviation float64

	weights, gradient, statistics vector
	device                        engine.Backend
	scale                         lossScale
	asParameters                  [1]gorgonia.ValueGrad

	measurements []measurement // every use of batch norm on a batch's own statistics
	dropouts     uint64        // so far
	recorder                   //nolint:unused // graph.RecordOf reaches it
}

type recorder = graph.Recorder //nolint:unused // the alias keeps the field unexported

// noteGraph records a graph, in which sets and densities then look for the model's layers.
func (m *Model) noteGraph(g *gorgonia.ExprGraph) {
	if r := graph.RecordOf(m); !slices.Contains(r.Graphs, g) {
		r.Graphs = append(r.Graphs, g)
	}
}

var errNoModel = fault.Input("there is no model; make one with nn.NewModel")

// NewModel returns an empty model. The stream draws its first weights, as PyTorch does by default, and its dropout.
func NewModel(stream Stream) *Model { return NewNormalModel(stream, 0) }

// NewNormalModel is NewModel, but the weights of convolutions and linear layers start normal with this deviation, as in
// the DCGAN paper. 0 keeps PyTorch's default.
func NewNormalModel(stream Stream, deviation float64) *Model {
	m := &Model{stream: stream, deviation: deviation}
	for _, v := range []*vector{&m.weights, &m.gradient, &m.statistics} {
		v.home.On = func(b engine.Backend) (engine.Buffer, error) { return m.bufferOn(b, v) }
	}
	m.scale.home.On, m.asParameters[0] = m.lossScaleOn, m
	*graph.RecordOf(m) = graph.Record{Weights: &m.weights.home, Statistics: &m.statistics.home}
	return m
}

func (m *Model) check() error {
	if m == nil || m.asParameters[0] != m {
		return errNoModel
	}
	return nil
}

// MoveTo puts the model on a device, which Compile does too. A model moves once.
func (m *Model) MoveTo(d device.Device) error {
	b, err := engine.Of(d)
	if err = cmp.Or(m.check(), err); err != nil || m.device == b {
		return err
	}
	if m.device != nil {
		return fault.Input("the model is on %s, and cannot be used on another device; copy its weights to a new model", m.device.Name())
	}
	for _, v := range []*vector{&m.weights, &m.statistics} {
		if v.length > 0 {
			v.buffer = b.Alloc(v.length)
			b.Write(v.buffer, m.drawn(v))
		}
		v.host = nil
	}
	m.device = b
	return b.Sync()
}

// bufferOn returns a vector's memory. Only a model that is trained gets any for its gradient.
func (m *Model) bufferOn(b engine.Backend, v *vector) (engine.Buffer, error) {
	if err := m.MoveTo(b); err != nil {
		return nil, err
	}
	if v.buffer == nil && v.length > 0 {
		v.buffer = b.Alloc(v.length)
	}
	return v.buffer, nil
}

// Device returns where the model is, and nil before it has moved.
func (m *Model) Device() device.Device {
	if m == nil || m.device == nil {
		return nil
	}
	return m.device
}

// Buffers returns the flat vectors on the device, for solvers. A model without batch norm has nil for its statistics.
func (m *Model) Buffers() (weights, statistics device.Buffer, err error) {
	if m.Device() == nil || m.weights.length == 0 {
		return nil, nil, fault.Input("the model has no parameters on a device; build its network, and call nn.Compile first")
	}
	return m.weights.buffer, m.statistics.buffer, nil
}

// GradientBuffer returns the flat gradient on the device, for solvers.
func (m *Model) GradientBuffer() (device.Buffer, error) {
	if _, _, err := m.Buffers(); err != nil {
		return nil, err
	}
	return m.bufferOn(m.device, &m.gradient)
}

// Parameters is the argument for the Step of a solver of package optim: the model alone.
func (m *Model) Parameters() []gorgonia.ValueGrad {
	if m.check() != nil {
		return nil
	}
	return m.asParameters[:]
}

// Value implements gorgonia.ValueGrad. It is nil, as the weights need not be in host memory; see Get.
func (*Model) Value() gorgonia.Value { return nil }

// Grad implements gorgonia.ValueGrad. It fails, as the gradient need not be in host memory; see GetGradient.
func (*Model) Grad() (gorgonia.Value, error) {
	return nil, errors.New("the gradient of an nn.Model is on its device; step it with a solver of package optim")
}

// Len is the number of parameters.
func (m *Model) Len() int {
	if m == nil {
		return 0
	}
	return m.weights.length
}

// Tensors lists the parameters, in the order of their first use.
func (m *Model) Tensors() []Tensor {
	if m == nil {
		return nil
	}
	return m.weights.list()
}

// Statistics lists the running means and variances of batch norm, likewise.
func (m *Model) Statistics() []Tensor {
	if m == nil {
		return nil
	}
	statistics := m.statistics.list()
	for i, t := range statistics {
		statistics[i].RunningMean = slices.Contains(graph.RecordOf(m).Norms, t.Name)
	}
	return statistics
}

func (m *Model) locate(name string) (*vector, Tensor, error) {
	if err := m.check(); err != nil {
		return nil, Tensor{}, err
	}
	var names []string
	for _, v := range []*vector{&m.weights, &m.statistics} {
		if t, found := v.find(name); found {
			return v, t, nil
		}
		for _, t := range v.tensors {
			names = append(names, t.Name)
		}
	}
	return nil, Tensor{}, fault.Input("the model has no tensor %q; it has %q", name, names)
}

// Get copies a parameter or a statistic, in PyTorch's layout.
func (m *Model) Get(name string) ([]float32, error) {
	v, t, err := m.locate(name)
	if err != nil {
		return nil, err
	}
	return m.readTensor(v, t)
}

// GetGradient copies the gradient of a parameter, as the last run of a [Model.Gradient] left it.
func (m *Model) GetGradient(name string) ([]float32, error) {
	v, t, err := m.locate(name)
	if err != nil {
		return nil, err
	}
	if v != &m.weights || m.gradient.buffer == nil {
		return nil, fault.Input("%q has no gradient; only parameters have one, once Model.Gradient is compiled", name)
	}
	return m.readTensor(&m.gradient, t)
}

func (m *Model) readTensor(v *vector, t Tensor) ([]float32, error) {
	flat, err := m.read(v, t.Offset, t.Len)
	return t.toPyTorch(flat), err
}

// Set replaces a parameter or a statistic by values in PyTorch's layout.
func (m *Model) Set(name string, values []float32) error {
	v, t, err := m.locate(name)
	if err != nil {
		return err
	}
	if len(values) != t.Len {
		return fault.Input("%q has the shape %s, which %d values do not fill", name, graph.Text(t.Shape), len(values))
	}
	m.write(v, t.Offset, t.fromPyTorch(values))
	return nil
}

// Weights copies the flat vector of all parameters; see [Tensor.Place].
func (m *Model) Weights() ([]float32, error) {
	if err := m.check(); err != nil {
		return nil, err
	}
	return m.read(&m.weights, 0, m.weights.length)
}

// SetWeights replaces the flat vector of all parameters.
func (m *Model) SetWeights(flat []float32) error {
	if err := m.check(); err != nil {
		return err
	}
	if len(flat) != m.weights.length {
		return fault.Input("the model has %d parameters, not %d", m.weights.length, len(flat))
	}
	m.write(&m.weights, 0, flat)
	return nil
}

// declare adds a tensor to a vector, or returns the one of that name.
func (m *Model) declare(v *vector, t Tensor) Tensor {
	graph.CheckShape(t.Shape)
	if holder, known, err := m.locate(t.Name); err == nil {
		if holder != v || !slices.Equal(known.Shape, t.Shape) {
			graph.Refuse("%q has the shape %s from an earlier use, and needs %s here; give each layer its own name",
				t.Name, graph.Text(known.Shape), graph.Text(t.Shape))
		}
		return known
	}
	if m.device != nil {
		graph.Refuse("%q is new, but the model is already on its device; use all layers before the first Compile", t.Name)
	}
	t.Shape, t.Offset, t.Len = slices.Clone(t.Shape), v.length, graph.Size(t.Shape)
	if t.Len > maxParameters-v.length {
		graph.Refuse("with %q of shape %s, the model passes the limit of %d parameters", t.Name, graph.Text(t.Shape), maxParameters)
	}
	v.tensors, v.length = append(v.tensors, t), v.length+t.Len
	m.gradient.length = m.weights.length
	return t
}

// maxParameters is 2 GiB of weights. With a solver's state they take about eight times that.
const maxParameters = 1 << 29
