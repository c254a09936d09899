package training

import (
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/safetensors"
	"github.com/acvi-project/acvi/optim"
)

// ExportOptions adjusts Export.
type ExportOptions struct {
	// Constraints adds each player's linear constraints under its name: A·θ ≤ b, and C·θ = d if there are any. Columns
	// follow PyTorch's parameters(). A matrix of signs is int8.
	Constraints bool
	// Metadata goes into the file's header, beside the problem's.
	Metadata map[string]string
}

// Export writes the delivered players as safetensors: the state_dict of each, in PyTorch's names and layouts, and among
// several with a prefix such as "G.".
func (t *Trainer) Export(w io.Writer, o ExportOptions) error {
	if w == nil {
		return fault.Input("there is nothing to export to; pass a file or another writer")
	}
	var tensors []safetensors.Tensor
	for i, p := range slices.Backward(t.players) {
		d, err := t.Deliver(i)
		if err != nil {
			return err
		}
		dict, err := d.stateDict()
		if err != nil {
			return err
		}
		if tensors = append(tensors, dict...); !o.Constraints {
			continue
		}
		inequalities, equalities, err := p.solver.Rows()
		if err != nil {
			return err
		}
		tensors = append(tensors, matrixTensors(p.Name+".A", p.Name+".b", inequalities, d.Model.Len())...)
		if len(equalities.Bound) > 0 {
			tensors = append(tensors, matrixTensors(p.Name+".C", p.Name+".d", equalities, d.Model.Len())...)
		}
	}
	header := map[string]string{"format": "pt", "acvi_export": "1"}
	maps.Copy(header, t.problem.Metadata)
	maps.Copy(header, o.Metadata)
	return safetensors.Write(w, tensors, header)
}

// ExportONNX writes the delivered last player, for any batch size, with the problem's metadata.
func (t *Trainer) ExportONNX(w io.Writer) error {
	d, err := t.Deliver(len(t.players) - 1)
	if err != nil {
		return err
	}
	return d.Network.WriteONNXWithMetadata(w, d.Model, t.problem.Metadata)
}

func (d *Delivered) stateDict() (dict []safetensors.Tensor, err error) {
	for _, t := range slices.Concat(d.Model.Tensors(), d.Model.Statistics()) {
		values, err := d.get(t.Name)
		if err != nil {
			return nil, err
		}
		dict = append(dict, safetensors.Of(d.prefix+t.Name, t.Shape, values))
		if layer, isLast := strings.CutSuffix(t.Name, ".running_var"); isLast { // a frozen batch norm has the count too
			dict = append(dict, safetensors.Of(d.prefix+layer+".num_batches_tracked", nil, []int64{int64(d.player.CalibrationBatches)}))
		}
	}
	return dict, nil
}

func matrixTensors(matrixName, boundName string, m optim.Rows, columns int) []safetensors.Tensor {
	stream := streamRows[float32]
	if m.Signs {
		stream = streamRows[int8]
	}
	return []safetensors.Tensor{stream(matrixName, m, columns), safetensors.Of(boundName, []int{len(m.Bound)}, m.Bound)}
}

func streamRows[T int8 | float32](name string, m optim.Rows, columns int) safetensors.Tensor {
	return safetensors.Streamed(name, []int{len(m.Bound), columns}, func(emit func([]T) error) error {
		row, converted := make([]float32, columns), make([]T, columns)
		for i := range m.Bound {
			if err := m.Row(i, row); err != nil {
				return err
			}
			for j, v := range row {
				converted[j] = T(v)
			}
			if err := emit(converted); err != nil {
				return err
			}
		}
		return nil
	})
}
