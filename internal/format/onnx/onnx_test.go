package onnx

import (
	"bytes"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/onnx/pb"
)

func small() *Graph {
	return &Graph{
		Producer: "test", Opset: 17,
		Inputs: []Port{{Name: "x", Shape: []int{Free, 2}}}, Outputs: []Port{{Name: "y", Shape: []int{Free}, Type: Int64}},
		Tensors: map[string]*Tensor{"w": {Shape: []int{2}, Floats: []float32{1, -2}, Type: Float}},
		Nodes: []*Node{
			{Op: "A", Name: "a", Inputs: []string{"x", "w"}, Outputs: []string{"h"}, Attributes: map[string]Attribute{
				"zero": {Ints: []int64{0}}, "half": {Floats: []float32{0.5}}, "list": {Ints: []int64{3}, IsList: true},
			}},
			{Op: "B", Name: "/up/up.0/fc/B", Module: "up.0.fc", Inputs: []string{"h", ""}, Outputs: []string{"y"}, Attributes: map[string]Attribute{}},
		},
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func write(t *testing.T, path string, content []byte) string {
	t.Helper()
	if err := os.WriteFile(path, content, 0o666); err != nil {
		t.Fatal(err)
	}
	return path
}

// changed returns the file of the small graph after a change.
func changed(change func(g *pb.GraphProto)) []byte {
	var model pb.ModelProto
	must(0, proto.Unmarshal(must(small().Encode()), &model))
	change(model.Graph)
	return must(proto.Marshal(&model))
}

func external(location, offset string) []byte {
	return changed(func(g *pb.GraphProto) {
		w := g.Initializer[0]
		w.RawData, w.DataLocation = nil, pb.TensorProto_EXTERNAL
		w.ExternalData = []*pb.StringStringEntryProto{{Key: "location", Value: location}, {Key: "offset", Value: offset}}
	})
}

func TestFilesReadBack(t *testing.T) {
	dir, beside := t.TempDir(), small()
	write(t, filepath.Join(dir, "M.onnx.data"), append([]byte("abc"), beside.Tensors["w"].encode("").RawData...))
	beside.External = []string{"M.onnx.data"}
	unsorted := changed(func(g *pb.GraphProto) {
		slices.Reverse(g.Node)
		g.Node = append(g.Node, &pb.NodeProto{OpType: "Idle", Input: []string{"h"}, Output: []string{"unread"}})
	})
	for content, want := range map[string]*Graph{
		string(must(small().Encode())): small(), string(unsorted): small(), string(external("./M.onnx.data", "3")): beside,
	} {
		if got, err := Read(write(t, filepath.Join(dir, "M.onnx"), []byte(content))); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("read %+v (%v), want %+v", got, err, want)
		}
	}
}

func TestBadFilesAreRefused(t *testing.T) {
	above := t.TempDir()
	dir, other := filepath.Join(above, "model"), write(t, filepath.Join(above, "other"), make([]byte, 8))
	must(0, os.Mkdir(dir, 0o777))
	write(t, filepath.Join(dir, "short"), make([]byte, 8))
	var nested []byte // a graph in an attribute in a node in a graph, and so on
	for _, field := range slices.Concat(slices.Repeat([]protowire.Number{6, 5, 1}, 1000), []protowire.Number{7}) {
		nested = protowire.AppendBytes(protowire.AppendTag(nil, field, protowire.BytesType), nested)
	}
	type refusal struct {
		want    string
		content []byte
	}
	cases := []refusal{
		{"not an ONNX file", nil},
		{"cut short", must(small().Encode())[:40]},
		{"torch.save", []byte("PK\x03\x04")},
		{"not an ONNX file", nested},
		{"fields", bytes.Repeat([]byte{0x42, 0}, maxFields+1)},
		{"cycle", changed(func(g *pb.GraphProto) { g.Node[0].Input[0] = "y" })},
		{"nothing computes", changed(func(g *pb.GraphProto) { g.Node[0].Input[0] = "q" })},
		{"two sources", changed(func(g *pb.GraphProto) { g.Node[1].Output[0] = "h" })},
		{"the limit is", changed(func(g *pb.GraphProto) { g.Node = slices.Repeat(g.Node[:1], MaxNodes+1) })},
		{"past the limits", changed(func(g *pb.GraphProto) { g.Initializer[0].Dims = []int64{1 << 20, 1 << 20} })},
		{"no name", changed(func(g *pb.GraphProto) { g.Initializer[0].Name = "" })},
		{"needs 3", changed(func(g *pb.GraphProto) { g.Initializer[0].Dims[0] = 3 })},
		{"FLOAT16", changed(func(g *pb.GraphProto) { g.Initializer[0].DataType = int32(pb.TensorProto_FLOAT16) })},
		{"outside", external("../other", "0")},
		{"outside", external(`..\data`, "0")},
		{"outside", external(other, "0")},
		{"missing", external("gone", "0")},
		{"does not hold", external("short", "1")},
		{"does not hold", external("short", "-1")},
	}
	if os.Symlink(other, filepath.Join(dir, "link")) == nil {
		cases = append(cases, refusal{"outside", external("link", "0")})
	}
	for _, c := range cases {
		if _, err := Read(write(t, filepath.Join(dir, "M.onnx"), c.content)); !fault.IsInput(err) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("want an error with %q, got %v", c.want, err)
		}
	}
}
