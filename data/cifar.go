package data

import (
	"context"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/acvi-project/acvi/internal/format/npy"
	"github.com/acvi-project/acvi/internal/format/text"
)

// cifarImage is how CIFAR's binary files store an image, after its label. CIFAR-100 puts a coarse label before that.
var cifarImage = layout{height: 32, width: 32, channels: 3, planar: true}

// cifarRecordSize returns the bytes for each image, or 0 if the file is not one of CIFAR's. They have no header.
func (f *file) cifarRecordSize(head []byte) int {
	isIDX := len(head) > 4 && head[0] == 0 && head[1] == 0 && idxTypes[head[2]].Size > 0 && head[3] <= 4 && head[4] == 0
	isText := !slices.ContainsFunc(head, func(b byte) bool { return b > '~' || b < ' ' && !strings.ContainsRune("\t\r\n", rune(b)) })
	if f.gzipped || !cifarName.MatchString(f.path) || isIDX || isText || head[0] >= 100 {
		return 0
	}
	for _, size := range []int{1 + cifarImage.size(), 2 + cifarImage.size()} {
		if f.size%int64(size) == 0 {
			return size
		}
	}
	return 0
}

func readCIFAR(ctx context.Context, f *file, how reading) (*split, error) {
	count, start := int(f.size)/f.recordSize, f.recordSize-cifarImage.size()
	records := npy.Array{Name: f.name, Shape: []int{count, f.recordSize}, Type: npy.Type{Kind: 'u', Size: 1}, Open: f.open}
	var labels []string
	loaded, err := buildSplit(ctx, f.name, count, cifarImage, how, func(visit func([]uint8) error) error {
		labels = nil
		return records.ScanBytes(f.recordSize, func(record []byte) error {
			labels = append(labels, strconv.Itoa(int(record[start-1])))
			return visit(record[start:])
		})
	})
	if err != nil {
		return nil, err
	}
	loaded.labelNames = labels
	loaded.note("read CIFAR's binary records: a label and three planes of 32×32")
	return loaded, nil
}

// cifarClasses returns the names of the classes, one a line in a file beside the batch, or nil.
func (t tree) cifarClasses(batch string) []string {
	for _, name := range []string{"batches.meta.txt", "fine_label_names.txt"} {
		f, err := t.open(path.Join(path.Dir(batch), name))
		if err != nil || f.gzipped || f.size > 1<<16 {
			continue
		}
		var names []string
		if f.eachRow(func(_ *text.Table, words []string) error {
			names = append(names, strings.Join(words, " "))
			return nil
		}) == nil {
			return names
		}
	}
	return nil
}
