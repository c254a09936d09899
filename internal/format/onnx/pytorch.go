package onnx

import (
	"regexp"
	"strings"

	pb "github.com/advancedclimatesystems/gonnx/onnx"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
)

// The numbers of metadata_props, which ONNX gained after the library's types were generated.
const nodeMetadata, graphMetadata protowire.Number = 9, 16

func metadata(message proto.Message, field protowire.Number, key string) (value string) {
	eachField(message.ProtoReflect().GetUnknown(), func(number protowire.Number, content []byte) bool {
		var entry pb.StringStringEntryProto
		if number == field && proto.Unmarshal(content, &entry) == nil && entry.Key == key {
			value = entry.Value
		}
		return value == ""
	})
	return value
}

var stateLine = regexp.MustCompile(`(?m): (?:PARAMETER target='(.+)'|BUFFER target='(.+)' persistent=True)$`)

// stateOf reads the signature that PyTorch's newer exporter records.
func stateOf(g *pb.GraphProto) []Entry {
	signature := metadata(g, graphMetadata, "pkg.torch.export.ExportedProgram.graph_signature")
	if signature == "" {
		return nil
	}
	state := []Entry{}
	for _, line := range stateLine.FindAllStringSubmatch(signature, MaxNodes) {
		state = append(state, Entry{Name: line[1] + line[2], IsBuffer: line[2] != ""})
	}
	return state
}

var callsDetach = regexp.MustCompile(`= call_function\[target=torch\.ops\.aten\.detach(_|_copy)?\.`).MatchString

// isDetach reads the call that the newer exporter records: %y : [num_users=1] = call_function[target=…](args = …).
func isDetach(n *pb.NodeProto) bool {
	return n.OpType == "Identity" && callsDetach(metadata(n, nodeMetadata, "pkg.torch.onnx.fx_node"))
}

// moduleOf finds the module "a.0.b" in the newer exporter's scopes, ['a', 'a.0', 'a.0.b', 'linear'], or in the older
// one's name for the node, /a/a.0/b/Gemm.
func moduleOf(n *pb.NodeProto) string {
	if scopes := strings.Split(metadata(n, nodeMetadata, "pkg.torch.onnx.name_scopes"), "', '"); len(scopes) > 2 {
		return scopes[len(scopes)-2]
	}
	parts := strings.SplitN(n.Name, "/", 2*maxDepth)
	module := ""
	for i := 1; i < len(parts)-1 && parts[0] == ""; i++ {
		module += "." + strings.TrimPrefix(parts[i], parts[i-1]+".")
	}
	return strings.TrimPrefix(module, ".")
}
