package onnx

import (
	"cmp"
	"encoding/binary"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/onnx/pb"
)

// Encode returns the content of a file that holds the graph and its tensors.
func (g *Graph) Encode() ([]byte, error) {
	to := &pb.GraphProto{Name: "network", Input: encodePorts(g.Inputs), Output: encodePorts(g.Outputs)}
	for _, name := range slices.Sorted(maps.Keys(g.Tensors)) {
		to.Initializer = append(to.Initializer, g.Tensors[name].encode(name))
	}
	for _, n := range g.Nodes {
		node := &pb.NodeProto{OpType: n.Op, Name: n.Name, Input: n.Inputs, Output: n.Outputs}
		for _, name := range slices.Sorted(maps.Keys(n.Attributes)) {
			node.Attribute = append(node.Attribute, n.Attributes[name].encode(name))
		}
		to.Node = append(to.Node, node)
	}
	model := &pb.ModelProto{
		IrVersion: 8, ProducerName: g.Producer, Graph: to, OpsetImport: []*pb.OperatorSetIdProto{{Version: int64(g.Opset)}},
	}
	for _, key := range slices.Sorted(maps.Keys(g.Metadata)) {
		model.MetadataProps = append(model.MetadataProps, &pb.StringStringEntryProto{Key: key, Value: g.Metadata[key]})
	}
	if size := proto.Size(model); size > MaxBytes {
		return nil, fault.Input("the file would have %d bytes, and the limit is %d", size, MaxBytes)
	}
	return proto.Marshal(model)
}

func encodePorts(ports []Port) (infos []*pb.ValueInfoProto) {
	for _, p := range ports {
		kind := &pb.TypeProto_Tensor{ElemType: int32(cmp.Or(p.Type, Float)), Shape: &pb.TensorShapeProto{}}
		for _, side := range p.Shape {
			axis := &pb.TensorShapeProto_Dimension{DimValue: new(int64(side))}
			if side == Free {
				axis = &pb.TensorShapeProto_Dimension{DimParam: "batch"}
			}
			kind.Shape.Dim = append(kind.Shape.Dim, axis)
		}
		infos = append(infos, &pb.ValueInfoProto{Name: p.Name, Type: &pb.TypeProto{TensorType: kind}})
	}
	return infos
}

func (t *Tensor) encode(name string) *pb.TensorProto {
	to := &pb.TensorProto{Name: name, Dims: converted[int64](t.Shape), DataType: int32(Float)}
	if t.Ints != nil {
		to.DataType, to.Int64Data = int32(Int64), t.Ints
	}
	to.RawData, _ = binary.Append(nil, le, t.Floats) // floats have a fixed size
	return to
}

func (a Attribute) encode(name string) *pb.AttributeProto {
	to := &pb.AttributeProto{Name: name}
	switch {
	case a.Tensor != nil:
		to.Type, to.T = pb.AttributeProto_TENSOR, a.Tensor.encode("")
	case a.Text != "":
		to.Type, to.S = pb.AttributeProto_STRING, []byte(a.Text)
	case !a.IsList && len(a.Floats) == 1:
		to.Type, to.F = pb.AttributeProto_FLOAT, &a.Floats[0]
	case !a.IsList && len(a.Ints) == 1:
		to.Type, to.I = pb.AttributeProto_INT, &a.Ints[0]
	case a.Floats != nil:
		to.Type, to.Floats = pb.AttributeProto_FLOATS, a.Floats
	default:
		to.Type, to.Ints = pb.AttributeProto_INTS, a.Ints
	}
	return to
}
