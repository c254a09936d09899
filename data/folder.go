package data

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"slices"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/picture"
)

var (
	idxName     = regexp.MustCompile(`(?i)[-._](idx\d?([-._](u?byte|int))?|ubyte)(\.gz)?$`)
	parquetName = regexp.MustCompile(`(?i)(\.(snappy|zstd|gz))?\.(parquet|pq)$`)
	cifarName   = regexp.MustCompile(`(?i)\.bin$`)
	numpyName   = regexp.MustCompile(`(?i)\.(npy(\.gz)?|npz)$`)
	tableName   = regexp.MustCompile(`(?i)\.[ct]sv(\.gz)?$`)
	zipName     = regexp.MustCompile(`(?i)\.zip$`)
	pictureName = regexp.MustCompile(`(?i)\.(png|jpe?g|jpe|jfif|bmp|gif|tiff?|webp|p[bgpn]m)$`)
	pngOrJPEG   = regexp.MustCompile(`(?i)\.(png|jpe?g)$`)
)

// fileKinds is in order of preference, for a folder that has one data set in several forms.
func (r rules) fileKinds() []*regexp.Regexp {
	if r.fewFormats {
		return []*regexp.Regexp{idxName, numpyName, tableName}
	}
	return []*regexp.Regexp{idxName, parquetName, cifarName, numpyName, tableName, zipName}
}

func (r rules) isPicture(name string) bool {
	if r.fewFormats {
		return pngOrJPEG.MatchString(filepath.Ext(name))
	}
	return pictureName.MatchString(filepath.Ext(name))
}

func readFolder(ctx context.Context, root string, how reading) (*split, error) {
	folder := tree{root: root}
	names, err := folder.walk(ctx, nil, "", nil)
	if err != nil {
		return nil, err
	}
	return folder.read(ctx, names, how)
}

// read reads the one data set among the named files.
func (t tree) read(ctx context.Context, names []string, how reading) (*split, error) {
	pictures, others := partition(names, how.isPicture)
	for _, kind := range how.fileKinds() {
		files := matching(others, kind, how.rules)
		if len(files) == 0 || !t.holdsImages(kind, files, len(pictures)) {
			continue
		}
		loaded, err := files.read(t.root, "name one of them", how, func(images entry, how reading) (*split, error) {
			return t.readLabelled(ctx, files, images, how)
		})
		if err == nil {
			loaded.skip("pictures beside the data", pictures)
		}
		return loaded, err
	}
	if len(pictures) == 0 {
		return nil, t.explainNoImages(others)
	}
	return t.readPictureTree(ctx, pictures, others, how)
}

// holdsImages tells whether the files of one kind are the data, and do not merely describe or accompany it.
func (t tree) holdsImages(kind *regexp.Regexp, files catalogue, pictures int) bool {
	switch kind {
	case idxName:
		return true
	case zipName:
		return pictures == 0
	case cifarName, parquetName:
		return slices.ContainsFunc(files, func(e entry) bool {
			f, err := t.open(e.name)
			if kind == cifarName {
				return err == nil && f.format == cifarFormat
			}
			if err != nil { // to be reported, unless the file only lies among pictures
				return pictures == 0 || e.part == trainPart
			}
			return !errors.Is(f.checkParquetTable(), errNoPictureColumn)
		})
	}
	return pictures <= len(files)
}

// explainNoImages names the cause that the largest of the first files shows, if any.
func (t tree) explainNoImages(names []string) error {
	var cause error
	largest := int64(0)
	for _, name := range names[:min(len(names), 32)] {
		f, err := t.open(name)
		if errors.As(err, new(danglingLink)) {
			return err
		}
		if f != nil && f.size > largest {
			if largest, cause = f.size, err; err == nil && f.format == parquetFormat {
				cause = f.checkParquetTable()
			}
		}
	}
	const holdsNone = "%q holds no IDX, .npy, .npz, CSV, Parquet, CIFAR or picture files (" + picture.Formats + ")"
	switch {
	case len(names) == 0:
		return fault.Input("%q holds no files; give the folder or file with the images", t.root)
	case cause != nil:
		return fault.Input(holdsNone+" to read: %w", t.root, cause)
	}
	return fault.Input(holdsNone+", only such as %s; unpack or convert the data, or give another folder", t.root, firstFew(names))
}

// readNamedFile reads one file, with the labels and the test split that its neighbours' names point to.
func readNamedFile(ctx context.Context, path string, how reading) (*split, error) {
	folder, name := tree{root: filepath.Dir(path)}, filepath.Base(path)
	var files catalogue
	if kind, known := find(how.fileKinds(), func(kind *regexp.Regexp) bool { return kind.MatchString(path) }); known {
		neighbours, _ := os.ReadDir(folder.root) // a folder that cannot be listed has none
		neighbours = filter(neighbours, func(e os.DirEntry) bool { return !e.IsDir() && !isHidden(e.Name()) })
		files = matching(mapped(neighbours, os.DirEntry.Name), kind, how.rules)
	}
	images, listed := find(files, func(e entry) bool { return e.name == name })
	if !listed {
		images = parseName(name)
	}
	if images.role == labelsRole {
		files = nil // if it holds images after all, it is not its own labels
	}
	read := func(images entry, how reading) (*split, error) { return folder.readLabelled(ctx, files, images, how) }
	loaded, err := read(images, how)
	if err != nil {
		return nil, err
	}
	loaded.separate()
	if shards := files.shards(images.series, images.part); len(shards) > 1 {
		loaded.note("read one of %d shards; give their folder to read them all", len(shards))
	}
	if heldOut, err := files.holdOut(folder.root, loaded, images, how, read); err != nil {
		loaded.note("no test split is used: %v", err)
	} else if heldOut != nil {
		loaded.note("the test split is %s", firstFew(heldOut.names()))
	}
	return loaded, nil
}

func (t tree) readLabelled(ctx context.Context, files catalogue, images entry, how reading) (*split, error) {
	imagesFile, err := t.open(images.name)
	if err != nil {
		return nil, err
	}
	loaded, err := imagesFile.readImages(ctx, how)
	if err != nil {
		return nil, err
	}
	if imagesFile.format == cifarFormat {
		loaded.classNames = t.cifarClasses(images.name)
	}
	labelsFile := imagesFile
	if labels, ok := files.labelsOf(images); ok && loaded.labelNames == nil {
		if labelsFile, err = t.open(labels.name); err != nil {
			return nil, err
		}
		if err := labelsFile.readLabels(loaded, imagesFile.name, how.rules); err != nil {
			return nil, err
		}
	}
	loaded.addNotes("", labelsFile.codePageWarning())
	return loaded, nil
}

// matching catalogues the names of one kind, with unpacked files before their gzipped copies.
func matching(names []string, kind *regexp.Regexp, r rules) catalogue {
	names = filter(names, kind.MatchString)
	slices.SortStableFunc(names, func(a, b string) int { return cmp.Compare(len(a), len(b)) })
	return newCatalogue(names, r)
}
