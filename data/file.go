package data

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/internal/format/npy"
	"github.com/acvi-project/acvi/internal/format/parquet"
	"github.com/acvi-project/acvi/internal/format/picture"
	"github.com/acvi-project/acvi/internal/format/text"
)

type format int

const (
	tableFormat format = iota
	idxFormat
	npyFormat
	zipFormat
	parquetFormat
	cifarFormat
	pictureFormat
)

// file is a data file whose format has been told from its first bytes.
type file struct {
	path       string
	name       string // the path, quoted
	size       int64
	stored     func() (io.ReadCloser, error)
	zipped     bool // a member of a zip archive
	gzipped    bool
	head       []byte // the first bytes, unpacked
	format     format
	recordSize int // of a CIFAR file
	// doubtfulLabel is a label whose letters depend on a guessed code page, or "".
	doubtfulLabel string
}

// open finds a file and tells its format. If that cannot be read, it returns the file as well as the error.
func (t tree) open(name string) (*file, error) {
	f, err := t.file(name)
	if err != nil {
		return nil, err
	}
	err = f.readHead()
	if err == nil && bytes.HasPrefix(f.head, []byte("\x1f\x8b")) {
		f.gzipped = true
		err = f.readHead()
	}
	if err != nil {
		return nil, f.unreadable(err)
	}
	return f, f.identify(f.head)
}

func (f *file) unreadable(err error) error {
	if errors.Is(err, os.ErrPermission) {
		return fault.Input("%w", err)
	}
	return fault.Input("%s is damaged or cut off (%w); download it again", f.name, err)
}

func (f *file) readHead() error {
	r, err := f.open()
	if err != nil {
		return err
	}
	defer func() { _ = r.Close() }() // only read
	f.head, err = io.ReadAll(io.LimitReader(r, 512))
	return err
}

// open returns the unpacked content.
func (f *file) open() (io.ReadCloser, error) {
	stored, err := f.stored()
	if err != nil || !f.gzipped {
		return stored, err
	}
	unpacked, err := gzip.NewReader(stored)
	if err != nil {
		return nil, errors.Join(err, stored.Close())
	}
	return struct {
		io.Reader
		io.Closer
	}{unpacked, stored}, nil
}

var webPage = regexp.MustCompile(`(?i)^\x{feff}?\s*<(!doctype|!--|\?xml|html|head|body|meta|script|title|h1)`)

func (f *file) identify(head []byte) error {
	has := func(at int, magic string) bool { return len(head) >= at && bytes.HasPrefix(head[at:], []byte(magic)) }
	if len(head) == 0 {
		return fault.Input("%s is empty; download or save it again", f.name)
	}
	isZip := has(0, "PK\x03\x04") || has(0, "PK\x05\x06")
	switch f.recordSize = f.cifarRecordSize(head); {
	case webPage.Match(head):
		return fault.Input("%s is an HTML page, not data: the download saved an error or sign-in page; download it again from the direct link", f.name)
	case has(0, "version https://git-lfs"):
		return fault.Input("%s is a Git LFS pointer, not data; run `git lfs pull`", f.name)
	case has(0, npy.Magic):
		f.format = npyFormat
	case (isZip || has(0, parquet.Magic+"\x15")) && (f.gzipped || f.zipped):
		return fault.Input("%s is an archive or a Parquet file inside another archive; unpack the outer one", f.name)
	case isZip:
		f.format = zipFormat
	case has(0, parquet.Magic+"\x15"):
		f.format = parquetFormat
	case picture.Is(head) && !f.gzipped:
		f.format = pictureFormat
	case f.recordSize > 0:
		f.format = cifarFormat
	case has(4, "ftyp"):
		return fault.Input("%s is a HEIC or AVIF picture or a video, which cannot be read; convert it to PNG or JPEG", f.name)
	case has(0, "\x00\x00") && !has(0, "\x00\x00\xfe\xff") && (!cifarName.MatchString(f.path) || !has(2, "\x00")):
		f.format = idxFormat
	case has(257, "ustar"):
		return fault.Input("%s is a tar archive; unpack it and give the folder", f.name)
	case has(0, "ARROW1"), has(0, "\xff\xff\xff\xff") && strings.HasSuffix(f.path, ".arrow"):
		return fault.Input("%s is an Arrow file, as in Hugging Face's cache; write the data set with to_parquet", f.name)
	case has(128, "DICM"):
		return fault.Input("%s is a DICOM file; convert it to PNG", f.name)
	case text.Binary(head) != "":
		return fault.Input("%s is %s; unpack it, or write its arrays with numpy.savez", f.name, text.Binary(head))
	case has(0, "\x80") && len(head) > 1 && head[1] <= 5:
		return fault.Input("%s is a Python pickle; load it in Python and write the arrays with numpy.savez (of CIFAR, the binary version can be read)", f.name)
	case idxName.MatchString(f.path) || numpyName.MatchString(f.path) || pictureName.MatchString(f.path) || parquetName.MatchString(f.path):
		return fault.Input("%s is not what its name says: it starts with %q; download or save it again", f.name, head[:min(len(head), 16)])
	case text.HoldsZeros(head):
		return fault.Input("%s is binary data in no known format, or a CIFAR batch that is cut off or not named .bin; download it again, or write the images with numpy.save", f.name)
	}
	return nil
}

func (f *file) readImages(ctx context.Context, how reading) (loaded *split, err error) {
	switch f.format {
	case tableFormat:
		return readTable(ctx, f, how)
	case parquetFormat:
		err = f.withParquetTable(func(t *parquetTable) error {
			loaded, err = t.read(ctx, how)
			return err
		})
		return loaded, err
	case cifarFormat:
		return readCIFAR(ctx, f, how)
	case pictureFormat:
		if f.zipped {
			return nil, fault.Input("%s is a picture, not what its name says; rename it", f.name)
		}
		single := tree{root: filepath.Dir(f.path)}.encodedPictures([]string{filepath.Base(f.path)}, nil)
		single.name = f.name
		return single.read(ctx, how)
	case zipFormat:
		loaded, err = readZip(ctx, f, how)
	default:
		var array *npy.Array
		if array, err = f.array(); err == nil {
			loaded, err = readImageArray(ctx, array, f.format == idxFormat && storedTransposed(f.path), how)
		}
	}
	if err == nil && storedTransposed(f.path) && !loaded.stored.transposed {
		loaded.note("left the images as they are: EMNIST's IDX and CSV files are transposed, but a converted copy may be upright; look with `train data --out`")
	}
	return loaded, err
}

// readLabels gives the images the labels in this file.
func (f *file) readLabels(images *split, imagesName string, r rules) (err error) {
	switch f.format {
	case tableFormat:
		images.labelNames, err = readLabelTable(f, images.Len(), imagesName)
		return err
	case zipFormat:
		return images.readNPZLabels(f.path, imagesName, r)
	}
	array, err := f.array()
	if err != nil {
		return err
	}
	return images.readLabels(array, imagesName, r)
}

// pictureContent reads a whole picture file.
func (t tree) pictureContent(name string) ([]byte, error) {
	f, err := t.file(name)
	if err != nil {
		return nil, err
	} else if f.size > maxPictureBytes {
		return nil, fault.Input("%s is larger than the limit of %d MiB for a picture; shrink it first", f.name, maxPictureBytes>>20)
	}
	r, err := f.stored()
	if err != nil {
		return nil, f.unreadable(err)
	}
	defer func() { _ = r.Close() }() // only read
	var content bytes.Buffer
	if _, err = io.CopyN(&content, r, 512); err == nil && picture.Is(content.Bytes()) {
		content.Grow(int(f.size))
		_, err = content.ReadFrom(r)
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, f.unreadable(err)
	} else if picture.Is(content.Bytes()) {
		return content.Bytes(), nil
	}
	return content.Bytes(), f.identify(content.Bytes())
}

// codePageWarning returns "" unless a label was read by a guess.
func (f *file) codePageWarning() string {
	if f.doubtfulLabel == "" {
		return ""
	}
	return fmt.Sprintf("warning: %s is not UTF-8 and was read as Windows-1252; if the label %q looks wrong, save the file as UTF-8", f.name, f.doubtfulLabel)
}

// wrap puts the file's name before an error from its text.
func (f *file) wrap(err error) error {
	if !fault.IsInput(err) {
		return f.unreadable(err)
	}
	if strings.HasPrefix(err.Error(), f.name) {
		return err
	}
	return fmt.Errorf("%s: %w", f.name, err)
}
