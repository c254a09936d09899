package models

import (
	"io"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/models/internal/toonnx"
	"github.com/acvi-project/acvi/nn"
)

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
	content, err := g.EncodeWithMetadata(metadata)
	if err == nil {
		_, err = w.Write(content)
	}
	return err
}
