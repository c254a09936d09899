package scoring

import (
	"os"
	"path/filepath"

	"github.com/acvi-project/acvi/internal/cachedir"
	"github.com/acvi-project/acvi/internal/notes"
)

// cacheEntry is a file that can be computed again. A cache that cannot be used only costs time.
type cacheEntry struct{ kind, name string }

func (e cacheEntry) path() (string, error) {
	dir, err := cachedir.Path(e.kind)
	return filepath.Join(dir, e.name), err
}

func (e cacheEntry) store(write func(path string) error, note notes.Func) {
	path, err := e.path()
	if err == nil {
		err = os.MkdirAll(filepath.Dir(path), 0o777)
	}
	if err == nil {
		err = write(path)
	}
	if err != nil {
		note.Warnf("the %s cannot be cached, and will be computed again next time: %v", e.kind, err)
	}
}
