package problemfile

import (
	"bytes"
	"compress/gzip"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestProgramsAreRefusedByName(t *testing.T) {
	const mps = "* a remark\nNAME diet\nROWS\n* another\n N price\n G iron\nCOLUMNS\n beans price 2 iron 1\nRHS\n rhs iron 3\n"
	for _, c := range []struct{ name, content, want string }{
		{"p", mps + "ENDATA\n", "MPS"},
		{"p.mps", strings.ReplaceAll(mps, "\n", "\r\n") + "QMATRIX\r\n beans beans 2\r\nENDATA\r\n", "QPS"},
		{"p.txt", "\\ a remark\nMaximize\n obj: 3 x + 2 y\nSubject To\n c1: x + y <= 4\nEnd\n", "LP"},
		{"p.txt", "/* the objective */\nmin: 2x + 3y;\nc1: x + y >= 2;\n", "LP"},
		{"P.QPS.gz", "NAME cut\nRO", "QPS"},
		{"p.csv", "min,max\n1,2\n3\n", ""},
	} {
		var packed bytes.Buffer
		w := gzip.NewWriter(&packed)
		if _, err := w.Write([]byte(c.content)); err != nil || w.Close() != nil {
			t.Fatal(err)
		}
		for _, content := range [][]byte{[]byte(c.content), packed.Bytes()} {
			path := filepath.Join(t.TempDir(), c.name)
			if err := os.WriteFile(path, content, 0o600); err != nil {
				t.Fatal(err)
			}
			_, err := Read(path, DetectNames)
			if err == nil || strings.Contains(err.Error(), "program in the "+c.want) != (c.want != "") {
				t.Errorf("%q is not refused as %q: %v", c.content, c.want, err)
			}
		}
	}
}
