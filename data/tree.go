package data

import (
	"archive/zip"
	"context"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/acvi-project/acvi/internal/fault"
)

// tree is a folder or a zip archive. Its files go by their relative paths, with slashes.
type tree struct {
	root    string
	members map[string]*zip.File // nil for a folder
	size    int64                // of the archive
}

func (t tree) path(name string) string { return filepath.Join(t.root, name) }

// file finds a file, and reads nothing of it yet.
func (t tree) file(name string) (*file, error) {
	f := &file{path: t.path(name)}
	f.name = fmt.Sprintf("%q", f.path)
	if member, zipped := t.members[name]; zipped {
		if member.Flags&1 != 0 || member.Method != zip.Store && member.Method != zip.Deflate {
			return nil, fault.Input("%s is encrypted, or packed by another method than deflate; unpack the archive and give the folder", f.name)
		}
		f.size, f.stored, f.zipped = int64(member.UncompressedSize64), member.Open, true
		return f, nil
	}
	info, err := stat(f.path)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, fault.Input("%s is not a regular file; save the data to one, since it is read more than once", f.name)
	}
	f.size, f.stored = info.Size(), func() (io.ReadCloser, error) { return os.Open(f.path) }
	return f, nil
}

// danglingLink is the error for a link whose target is missing.
type danglingLink struct{ path, target string }

func (d danglingLink) Error() string {
	return fmt.Sprintf("%q is a link whose target %q is missing; restore the target or remove the link", d.path, d.target)
}

func stat(path string) (fs.FileInfo, error) {
	info, err := os.Stat(path)
	if err == nil {
		return info, nil
	}
	if target, notLink := os.Readlink(path); notLink == nil && os.IsNotExist(err) {
		err = danglingLink{path, target}
	}
	return nil, fault.Input("%w", err)
}

// zipTree lists an archive in the order of a folder, and refuses one that expands hugely.
func zipTree(f *file, archive *zip.Reader) (tree, []string, error) {
	t := tree{root: f.path, members: map[string]*zip.File{}, size: f.size}
	unpacked := 0.0
	for _, member := range archive.File {
		name := strings.TrimPrefix(strings.ReplaceAll(member.Name, `\`, "/"), "./") // as Windows and tar write them
		if !strings.HasSuffix(name, "/") && !slices.ContainsFunc(strings.Split(name, "/"), isHidden) {
			t.members[name] = member
			unpacked += float64(member.UncompressedSize64)
		}
	}
	if limit := maxUnpacked(f.size); unpacked > float64(limit) {
		return t, nil, fault.Input("%s expands to %.0f MiB, past the limit of %d MiB for a file of its size; if it is sound, unpack it and give the folder",
			f.name, unpacked/(1<<20), limit>>20)
	}
	return t, slices.SortedFunc(maps.Keys(t.members), comparePaths), nil
}

func isHidden(name string) bool {
	return strings.HasPrefix(name, ".") || name == "__MACOSX" || name == "Thumbs.db" || name == "desktop.ini"
}

// walk appends the files below a folder to names, in natural order. It follows symbolic links, except those that lead
// back to one of the ancestors.
func (t tree) walk(ctx context.Context, names []string, prefix string, ancestors []fs.FileInfo) ([]string, error) {
	dir := t.path(prefix)
	self, err := stat(dir)
	if err != nil || slices.ContainsFunc(ancestors, func(ancestor fs.FileInfo) bool { return os.SameFile(ancestor, self) }) {
		return names, err
	}
	children, err := os.ReadDir(dir)
	if err != nil {
		return nil, fault.Input("%w", err)
	}
	slices.SortFunc(children, func(a, b fs.DirEntry) int { return compareNaturally(a.Name(), b.Name()) })
	for _, child := range children {
		name, isDir := prefix+child.Name(), child.IsDir()
		if child.Type()&fs.ModeSymlink != 0 {
			target, err := os.Stat(t.path(name))
			isDir = err == nil && target.IsDir()
		}
		switch {
		case isHidden(child.Name()):
		case isDir:
			if names, err = t.walk(ctx, names, name+"/", append(ancestors, self)); err != nil {
				return nil, err
			}
		default:
			names = append(names, name)
		}
	}
	if len(names) > maxImages {
		return nil, fault.Input("%q holds more than the limit of %d files; give the folder of one data set", t.root, maxImages)
	}
	return names, ctx.Err()
}

// maxUnpacked is what a zip or Parquet file of the given size may expand to, in bytes.
func maxUnpacked(size int64) int64 { return 256<<20 + 100*size }
