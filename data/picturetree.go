package data

import (
	"context"
	"slices"
	"strings"
)

// A tree of pictures is read in three steps:
//
//  1. Find the splits: by folders such as train and val (splitfolders.go), or else by lists such as val.txt.
//  2. Label each split: by its class folders (classfolders.go), or by a list (labellists.go).
//  3. Decode the training split and one test split (pictures.go).
//
// Each step removes the folders that it has explained, so the next sees only the rest. Of set/train/part1/cat/1.png,
// "set" goes as a folder that holds everything, "train" as the split and "part1" as a shard, which leaves the class.
// The labels are still names at the end: classes.go numbers them over both splits.

// pictureFile is a picture's path, and those of its folders that are not explained yet, outermost first.
type pictureFile struct {
	path    string
	folders []string
}

// folder returns the name of the folder at a depth, or "" if the picture lies higher.
func (p pictureFile) folder(depth int) string {
	if depth >= len(p.folders) {
		return ""
	}
	return p.folders[depth]
}

func hasNoFolder(p pictureFile) bool { return len(p.folders) == 0 }

type pictureFiles []pictureFile

// folders lists the different folder names at a depth, in order.
func (all pictureFiles) folders(depth int) []string {
	folder := func(p pictureFile) string { return p.folder(depth) }
	return filter(mapped(uniqueBy(all, folder), folder), func(name string) bool { return name != "" })
}

func (all pictureFiles) paths() []string {
	return mapped(all, func(p pictureFile) string { return p.path })
}

func (all pictureFiles) dropOuterFolder() {
	for i := range all {
		all[i].folders = all[i].folders[1:]
	}
}

// pictureSplit is the pictures of one split, before they are decoded.
type pictureSplit struct {
	pictures pictureFiles
	labels   []string // one for each picture, or nil
	byFolder bool     // the labels are the names of folders
	classes  []string // in the order of a list's one-hot columns, or nil
}

// treeReader holds what the steps share.
type treeReader struct {
	tree
	rules
	splits      map[part]pictureFiles
	lists       []*labelList
	unpaddedIDs bool              // the lists call 007.png 7
	folderOf    map[string]string // the class folder that each label of a training list stands for
	log         split             // only its notes and skipped files
}

// readPictureTree reads pictures that lie in folders. The other files may list their labels.
func (t tree) readPictureTree(ctx context.Context, pictures, others []string, how reading) (*split, error) {
	all := make(pictureFiles, len(pictures))
	for i, name := range pictures {
		folders := strings.Split(name, "/")
		all[i] = pictureFile{name, folders[:len(folders)-1]}
	}
	for !slices.ContainsFunc(all, hasNoFolder) && len(all.folders(0)) == 1 { // as after unpacking an archive
		all.dropOuterFolder()
	}
	r := &treeReader{tree: t, rules: how.rules}
	r.findLabelLists(others, pictures)
	if r.splits = r.splitByFolders(all); r.splits == nil {
		r.splits = r.splitByLists(all)
	}
	parts := filter([]part{trainPart, testPart, validationPart}, func(p part) bool { return r.splits[p] != nil })
	if parts[0] != trainPart {
		r.log.note("no pictures are marked for training, so those such as %q are used for it", r.splits[parts[0]][0].path)
	}
	train, err := r.labelTraining(parts[0])
	if err != nil {
		return nil, err
	}
	test, err := r.chooseTest(parts[1:], train)
	if err != nil {
		return nil, err
	}
	loaded, err := r.decode(ctx, train, how)
	if err == nil && test.pictures != nil {
		loaded.heldOut, err = r.decode(ctx, test, how.matching(loaded))
	}
	if err != nil {
		return nil, err
	}
	r.log.skip("files that are not pictures of a known format", slices.DeleteFunc(others, r.isUsedList))
	loaded.takeNotes("", &r.log)
	return loaded, nil
}

// chooseTest takes the first of the splits that has labels, or else the first.
func (r *treeReader) chooseTest(parts []part, train pictureSplit) (chosen pictureSplit, err error) {
	var unused []string
	for i, part := range parts {
		test := pictureSplit{pictures: r.splits[part]}
		if i == 0 || chosen.labels == nil && train.labels != nil && !r.literalFolders {
			if test, err = r.labelTest(part, train); err != nil {
				return chosen, err
			}
		}
		if i == 0 || test.labels != nil {
			chosen, test = test, chosen
		}
		unused = append(unused, test.pictures.paths()...)
	}
	r.log.skip("pictures of a third split", unused)
	return chosen, nil
}

func (r *treeReader) decode(ctx context.Context, s pictureSplit, how reading) (*split, error) {
	loaded, err := r.encodedPictures(s.pictures.paths(), s.labels).read(ctx, how)
	if err != nil {
		return nil, err
	}
	if loaded.byFolder = s.byFolder; s.classes != nil {
		loaded.renumber(s.classes)
	}
	return loaded, nil
}
