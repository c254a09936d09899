package onnx

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/onnx/pb"
)

// Read reads a file, and its external data.
func Read(path string) (*Graph, error) {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, fault.Input("%w", errors.Unwrap(err))
	case !info.Mode().IsRegular():
		return nil, fault.Input("it is not a plain file")
	case info.Size() > MaxBytes:
		return nil, fault.Input("it has %d bytes, and the limit is %d", info.Size(), MaxBytes)
	}
	content, err := os.ReadFile(path)
	if err != nil {
		return nil, fault.Input("%w", err)
	}
	// A root lets no name and no symbolic link lead out of the folder.
	folder, err := os.OpenRoot(filepath.Dir(path))
	if err != nil {
		return nil, fault.Input("%w", err)
	}
	defer func() { _ = folder.Close() }() // only read
	return Decode(content, folder.FS())
}

// Decode is Read for the content of a file, whose external data are in folder.
func Decode(content []byte, folder fs.FS) (*Graph, error) {
	var model pb.ModelProto
	budget := maxFields
	if !fits(content, model.ProtoReflect().Descriptor(), &budget) {
		return nil, fault.Input("it has more than %d fields", maxFields)
	}
	if proto.Unmarshal(content, &model) != nil || len(model.GetGraph().GetOutput()) == 0 {
		return nil, notONNX(content)
	}
	from := model.GetGraph()
	if count := max(len(from.Node), len(from.Initializer), len(from.Input), len(from.Output)); count > MaxNodes {
		return nil, fault.Input("it has %d nodes or tensors, and the limit is %d", count, MaxNodes)
	}
	g := &Graph{Producer: model.ProducerName, Tensors: map[string]*Tensor{}, State: stateOf(from)}
	for _, set := range model.OpsetImport {
		if isStandard(set.Domain) {
			g.Opset = int(set.Version)
		}
	}
	d := decoder{folder: folder}
	if err := d.graph(g, from); err != nil {
		return nil, err
	}
	g.External = d.external
	return g, g.Prune()
}

func isStandard(domain string) bool { return domain == "" || domain == "ai.onnx" }

func notONNX(content []byte) error {
	switch {
	case bytes.HasPrefix(content, []byte("PK")), bytes.HasPrefix(content, []byte("\x80\x02")):
		return fault.Input("it looks like a file of torch.save, not ONNX; write the module with torch.onnx.export")
	case bytes.HasPrefix(content, []byte("version https://git-lfs")):
		return fault.Input("it is only a pointer of Git LFS; fetch the file with git lfs pull")
	}
	return fault.Input("it is not an ONNX file, or it is cut short; write it again with torch.onnx.export")
}

// A field of two bytes can become a structure of hundreds, so fields are counted before they are decoded.
const maxFields = 1 << 21

// fits takes the fields of a message off a budget. What is malformed passes, and is left to the decoder.
func fits(message []byte, kind protoreflect.MessageDescriptor, budget *int) bool {
	for len(message) > 0 && *budget >= 0 {
		number, wire, length := protowire.ConsumeField(message)
		if length < 0 {
			break
		}
		*budget--
		if field := kind.Fields().ByNumber(number); field != nil && wire == protowire.BytesType {
			_, _, tag := protowire.ConsumeTag(message)
			content, _ := protowire.ConsumeBytes(message[tag:])
			if field.Message() != nil {
				fits(content, field.Message(), budget)
			} else if field.IsList() && field.Kind() == protoreflect.Int64Kind {
				*budget -= len(content) // a packed number can be one byte
			}
		}
		message = message[length:]
	}
	return *budget >= 0
}

type decoder struct {
	folder   fs.FS
	external []string
	values   int // so far
}

func (d *decoder) graph(g *Graph, from *pb.GraphProto) (err error) {
	if len(from.SparseInitializer) > 0 {
		return fault.Input("it has sparse tensors, which are not supported; store them dense")
	}
	for _, t := range from.Initializer {
		if t.Name == "" { // which is how a node leaves an input out
			return fault.Input("one of its tensors has no name")
		}
		if g.Tensors[t.Name], err = d.tensor(t); err != nil {
			return fmt.Errorf("tensor %q: %w", t.Name, err)
		}
	}
	for _, input := range from.Input {
		if g.Tensors[input.Name] == nil { // older files list their weights as inputs too
			g.Inputs = append(g.Inputs, portOf(input))
		}
	}
	for _, output := range from.Output {
		g.Outputs = append(g.Outputs, portOf(output))
	}
	for i, n := range from.Node {
		node := &Node{
			Op: n.OpType, Name: cmp.Or(n.Name, fmt.Sprint("number ", i)), Module: moduleOf(n),
			Inputs: n.Input, Outputs: n.Output, Attributes: map[string]Attribute{},
		}
		if !isStandard(n.Domain) {
			node.Op = n.Domain + "." + n.OpType
		} else if isDetach(n) {
			node.Op = Detach
		}
		for _, a := range n.Attribute {
			if node.Attributes[a.Name], err = d.attribute(a); err != nil {
				return fmt.Errorf("node %q: %w", node.Name, err)
			}
		}
		g.Nodes = append(g.Nodes, node)
	}
	return nil
}

func portOf(info *pb.ValueInfoProto) Port {
	kind := info.GetType().GetTensorType()
	p := Port{Name: info.Name}
	if dataType := int(kind.GetElemType()); dataType == Uint8 {
		p.Type = Uint8
	} else if IsWhole(dataType) {
		p.Type = Int64
	}
	for _, axis := range kind.GetShape().GetDim() {
		p.Shape = append(p.Shape, cmp.Or(int(min(max(axis.GetDimValue(), 0), MaxValues+1)), Free))
	}
	return p
}

func (d *decoder) attribute(a *pb.AttributeProto) (Attribute, error) {
	switch a.Type {
	case pb.AttributeProto_INT:
		return Attribute{Ints: []int64{a.GetI()}}, nil
	case pb.AttributeProto_FLOAT:
		return Attribute{Floats: []float32{a.GetF()}}, nil
	case pb.AttributeProto_TENSOR:
		t, err := d.tensor(a.T)
		return Attribute{Tensor: t}, err
	default: // the graphs of If and Loop are left unread
		return Attribute{Ints: a.Ints, Floats: a.Floats, IsList: true, Text: string(a.S)}, nil
	}
}
