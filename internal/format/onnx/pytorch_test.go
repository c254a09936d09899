package onnx

import (
	"testing"

	"github.com/acvi-project/acvi/internal/format/onnx/pb"
)

func TestDetachIsReadFromTheExportersRemark(t *testing.T) {
	for remark, want := range map[string]string{
		"%detach : [num_users=1] = call_function[target=torch.ops.aten.detach.default](args = (%sub,), kwargs = {})":  Detach,
		"%clone : [num_users=1] = call_function[target=torch.ops.aten.clone.default](args = (%detach,), kwargs = {})": "Identity",
	} {
		content := changed(func(g *pb.GraphProto) {
			g.Node[1].OpType = "Identity"
			g.Node[1].MetadataProps = []*pb.StringStringEntryProto{{Key: "pkg.torch.onnx.fx_node", Value: remark}}
		})
		if got := must(Decode(content, nil)).Nodes[1].Op; got != want {
			t.Errorf("%s is read as %s, want %s", remark, got, want)
		}
	}
}
