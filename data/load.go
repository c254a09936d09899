package data

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/picture"
)

const (
	maxPixelBytes   = 4 << 30 // of one split, as it is held in memory
	maxImages       = 10_000_000
	maxSourcePixels = picture.MaxPixels // of one image before resizing
	minSourceSide   = 4
	maxSide         = 1024
	maxClasses      = 1000
	maxGivenClasses = 10_000 // with those that have no image
)

// Options adjusts Load. The zero value picks the shape that suits the images, with a side of 28 or 32.
type Options struct {
	Side     int // 4 to 1024: resize to this
	Channels int // 1 or 3: convert to this

	// OwnSide keeps the images' shorter side, within that range, if Side is 0.
	OwnSide bool

	// Edition is the Edition of a Set loaded earlier, to get the same pixels, labels and splits from the same files even
	// where Load has learned to read them better. 0 is the latest.
	Edition int
}

// Load reads the images at path, with the labels and the test split that go with them. The path is an IDX, .npy, .npz,
// CSV, Parquet or CIFAR file, or a folder or zip archive of those or of pictures. Formats are told apart by content. An
// empty path gives MNIST, and so does "mnist" if nothing has that name. See docs/data.md.
func Load(ctx context.Context, path string, options Options) (*Set, error) {
	if options.Side != 0 && (options.Side < minSourceSide || options.Side > maxSide) || !slices.Contains([]int{0, 1, 3}, options.Channels) {
		return nil, fault.Input("cannot load images with side %d and %d channels: the side is from %d to %d, with 1 or 3 channels",
			options.Side, options.Channels, minSourceSide, maxSide)
	}
	if options.Edition = cmp.Or(options.Edition, latestEdition); options.Edition < 1 || options.Edition > latestEdition {
		return nil, fault.Input("cannot read data by the rules of edition %d: this release knows 1 to %d; upgrade it", options.Edition, latestEdition)
	}
	if ctx == nil {
		ctx = context.Background()
	}
	how := reading{Options: options, rules: rulesOf(options.Edition)}
	if NamesMNIST(path) {
		return reshapedMNIST(ctx, how)
	}
	info, err := stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fault.Input("cannot read the images: %w; give a file or folder that exists, or mnist, the one data set that is built in", err)
	} else if err != nil {
		return nil, err
	}
	read := readNamedFile
	if info.IsDir() {
		read = readFolder
	}
	loaded, err := read(ctx, path, how)
	if ctx.Err() != nil {
		return nil, ctx.Err()
	} else if err != nil {
		return nil, err
	}
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	return loaded.finish(filepath.Base(path), how)
}

// NamesMNIST reports whether Load takes a path to mean the built-in MNIST.
func NamesMNIST(path string) bool {
	if !strings.EqualFold(path, "mnist") {
		return path == ""
	}
	_, err := os.Lstat(path)
	return err != nil
}
