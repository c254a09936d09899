package onnx

import (
	"regexp"
	"strings"

	"github.com/acvi-project/acvi/internal/format/onnx/pb"
)

func metadata(entries []*pb.StringStringEntryProto, key string) string {
	for _, entry := range entries {
		if entry.Key == key {
			return entry.Value
		}
	}
	return ""
}

var stateLine = regexp.MustCompile(`(?m): (?:PARAMETER target='(.+)'|BUFFER target='(.+)' persistent=True)$`)

// stateOf reads the signature that PyTorch's newer exporter records.
func stateOf(g *pb.GraphProto) []Entry {
	signature := metadata(g.MetadataProps, "pkg.torch.export.ExportedProgram.graph_signature")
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
	return n.OpType == "Identity" && callsDetach(metadata(n.MetadataProps, "pkg.torch.onnx.fx_node"))
}

const maxModuleDepth = 64

// moduleOf finds the module "a.0.b" in the newer exporter's scopes, ['a', 'a.0', 'a.0.b', 'linear'], or in the older
// one's name for the node, /a/a.0/b/Gemm.
func moduleOf(n *pb.NodeProto) string {
	if scopes := strings.Split(metadata(n.MetadataProps, "pkg.torch.onnx.name_scopes"), "', '"); len(scopes) > 2 {
		return scopes[len(scopes)-2]
	}
	parts := strings.SplitN(n.Name, "/", maxModuleDepth)
	module := ""
	for i := 1; i < len(parts)-1 && parts[0] == ""; i++ {
		module += "." + strings.TrimPrefix(parts[i], parts[i-1]+".")
	}
	return strings.TrimPrefix(module, ".")
}
