package journal

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/acvi-project/acvi/internal/runlog"
)

func TestJournalCutsBackToItsCheckpoint(t *testing.T) {
	const kept = `{"step":1}` + "\n" + `{"step":3}` + "\n"
	for _, tail := range []string{"", `{"step":5}` + "\n", `{"step":5,"lo`, "\x00\x00\x00\n"} {
		path := filepath.Join(t.TempDir(), runlog.MetricsFile)
		must(t, os.WriteFile(path, []byte(kept+tail), 0o666))
		j, err := Open(path, 4)
		must(t, err)
		must(t, errors.Join(j.Append(runlog.Record{Step: 5}), j.Close()))
		content, _ := os.ReadFile(path)
		if want := kept + `{"step":5,"gradients":0,"seconds":0}` + "\n"; string(content) != want {
			t.Errorf("after %q: %q", tail, content)
		}
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
