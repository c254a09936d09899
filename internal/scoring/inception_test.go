package scoring

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/acvi-project/acvi/internal/fault"
)

func TestWeightsAreFoundOrDownloadedWithTheirHashChecked(t *testing.T) {
	torch, served, requests, notes := t.TempDir(), "other", 0, ""
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { requests++; fmt.Fprint(w, served) }))
	defer server.Close()
	t.Setenv("ACVI_CACHE", t.TempDir())
	t.Setenv("ACVI_INCEPTION_URL", "")
	t.Setenv("TORCH_HOME", torch)
	weights := published{[]string{"a.pth", "b.pth"}, server.URL, fmt.Sprintf("%x", sha256.Sum256([]byte("weights")))}
	find := func(given string) (string, error) {
		return weights.find(t.Context(), given, func(line string) { notes += line })
	}

	if _, err := find(""); !fault.IsInput(err) || !strings.Contains(err.Error(), "SHA-256") {
		t.Errorf("a wrong download: %v", err)
	}
	served = "weights"
	for range 2 {
		path, err := find("")
		if content, _ := os.ReadFile(path); err != nil || string(content) != served || requests != 2 {
			t.Errorf("got %q after %d requests, error %v", content, requests, err)
		}
	}
	theirs := filepath.Join(torch, "hub", "checkpoints", "b.pth")
	if _, err := find(theirs); !fault.IsInput(err) {
		t.Errorf("a missing file: %v", err)
	}
	if err := os.MkdirAll(filepath.Dir(theirs), 0o700); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(theirs, []byte("made up"), 0o600); err != nil {
		t.Fatal(err)
	}
	if path, err := find(""); path != theirs || err != nil || !strings.Contains(notes, "not the published") {
		t.Errorf("got %s with the notes %q, error %v", path, notes, err)
	}
}
