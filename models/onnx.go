package models

import (
	"fmt"
	"io"
	"path/filepath"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/onnx"
	"github.com/acvi-project/acvi/models/internal/fromonnx"
	"github.com/acvi-project/acvi/models/internal/toonnx"
	"github.com/acvi-project/acvi/nn"
)

// Imported is the network of an ONNX file, such as torch.onnx.export writes. A model that it is applied to starts
// from the file's weights and statistics, under their names in PyTorch. The batch may have any size, and examples any
// shape that holds as many values as the file's. Batch norm and dropout follow the mode of the layers.
type Imported struct {
	// Network computes the file's first output. Its Features are what the Head reads, if it has one.
	Network *Network
	// Ending is "Sigmoid", "Softmax" or "LogSoftmax" if that is the last step of the first output, and else empty.
	// A softmax counts only if it is over all the outputs of one example.
	Ending string
	// Head describes the linear layer that gives the first output or its logits. It is empty if none does.
	Head string
	// Bytes says that the file's input has the type uint8. The network takes the same numbers, 0 to 255, as floats.
	Bytes bool
	// Corrected says that Logits is not what it was in edition 1, which mistook some sigmoids and softmaxes for endings.
	Corrected bool
	// Files are the paths of the file and of its external data.
	Files []string
	// Notes are what a user should know before training it.
	Notes []string

	module *fromonnx.Module
}

// ReadONNX imports a file. A second input makes the network conditional: the file may want class numbers or one-hot
// rows there, and is always given labels as class numbers.
func ReadONNX(path string) (*Imported, error) { return ONNXOptions{}.Read(path) }

// ONNXOptions adjust ReadONNX.
type ONNXOptions struct {
	// Input is the shape of one example, for a file that leaves some of its axes open.
	Input []int
	// WithoutMean leaves out a mean over the batch at the end of the first output, as a critic may have.
	WithoutMean bool
	// Edition is that of a stored run, whose parameters must stay the same; see fit.Config. 0 is the latest.
	Edition int
}

// OpenInputError is wrapped by the error for a file that needs ONNXOptions.Input. It has the input's Name, and the Shape
// of one example, with −1 for each open axis.
type OpenInputError = fromonnx.OpenInputError

// Read is ReadONNX with these options.
func (o ONNXOptions) Read(path string) (*Imported, error) {
	g, err := onnx.Read(path)
	var m *fromonnx.Module
	if err == nil {
		m, err = fromonnx.Options(o).New(g)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot import %q: %w", path, err)
	}
	imported := &Imported{
		Network: networkOf(m, false), Ending: m.Ending, Head: m.Head, Bytes: m.Bytes, Corrected: m.Misread,
		Files: []string{path}, Notes: m.Notes, module: m,
	}
	for _, name := range g.External {
		imported.Files = append(imported.Files, filepath.Join(filepath.Dir(path), filepath.FromSlash(name)))
	}
	if err := imported.Network.Err(); err != nil {
		return nil, fmt.Errorf("cannot import %q: %w", path, err)
	}
	if m.Untrainable != nil {
		m.Untrainable = fmt.Errorf("cannot train %q: %w", path, m.Untrainable)
	}
	return imported, nil
}

func networkOf(m *fromonnx.Module, logits bool) *Network {
	n := NewConditional(m.Input, m.Classes, func(l nn.Layers, x, labels *nn.Node) *nn.Node {
		return m.Apply(l, x, labels, logits).Outputs[0]
	})
	if m.Classes == 0 {
		n.features = func(l nn.Layers, x *nn.Node) *nn.Node { return m.Apply(l, x, nil, logits).Features }
	}
	return n
}

var errNotImported = fault.Input("there is no imported network; read one with models.ReadONNX")

// Logits is the network without its Ending, as the losses of package nn want it. It has the same parameters.
func (i *Imported) Logits() *Network {
	switch {
	case i == nil || i.module == nil:
		return &Network{err: errNotImported}
	case i.module.Ending == "":
		return i.Network
	}
	return networkOf(i.module, true)
}

// Outputs is ForwardGiven for all outputs of the file. With logits, each lacks its final sigmoid or softmax.
func (i *Imported) Outputs(l nn.Layers, x, labels *nn.Node, logits bool) []*nn.Node {
	if i == nil || i.module == nil {
		return nil
	}
	return i.module.Apply(l, x, labels, logits).Outputs
}

// Trainable returns an error if the exporter has folded batch norm or other parameters away. Such a network still
// computes what the module did in eval mode, but it trains differently, and load_state_dict would not take the result.
func (i *Imported) Trainable() error {
	if i == nil || i.module == nil {
		return errNotImported
	}
	return i.module.Untrainable
}

// WriteONNX writes the network in inference, with a model's weights and statistics, as one file for any batch size.
// Its input is "input", with "labels" as int64 if it is conditional, and its output is "output".
func (n *Network) WriteONNX(w io.Writer, model *nn.Model) error {
	return n.WriteONNXWithMetadata(w, model, nil)
}

// WriteONNXWithMetadata is WriteONNX, with entries for the file's metadata_props.
func (n *Network) WriteONNXWithMetadata(w io.Writer, model *nn.Model, metadata map[string]string) error {
	if w == nil {
		return fault.Input("there is nothing to export to; pass a file or another writer")
	}
	g, err := toonnx.Graph(func(g *gorgonia.ExprGraph, batch int) (x, labels, output *nn.Node) {
		x, labels = n.NewInput(g, "input", batch), n.NewLabels(g, "labels", batch)
		return x, labels, n.ForwardGiven(model.Layers(nn.Inference), x, labels)
	}, model)
	if err != nil {
		return err
	}
	g.Metadata = metadata
	content, err := g.Encode()
	if err == nil {
		_, err = w.Write(content)
	}
	return err
}
