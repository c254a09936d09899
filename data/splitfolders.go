package data

import (
	"regexp"
	"slices"
	"strings"
)

// maxSplitDepth is how many levels of folders are searched for the splits, which may lie below the classes.
const maxSplitDepth = 4

// splitByFolders divides the pictures at the outermost level whose folders are splits. It returns nil if there is none.
func (r *treeReader) splitByFolders(all pictureFiles) map[part]pictureFiles {
	for depth := 0; depth == 0 || depth < maxSplitDepth && !r.literalFolders; depth++ {
		partOf := r.splitFolders(all, depth)
		if partOf == nil {
			continue
		}
		splits, classOf := map[part]pictureFiles{}, classesInNames(partOf)
		var outside []string
		for _, p := range all {
			name := p.folder(depth)
			part, known := partOf[name]
			if !known {
				outside = append(outside, p.path)
				continue
			} else if name != "" {
				p.folders = slices.Concat(p.folders[:depth], classOf[name], p.folders[depth+1:])
			}
			splits[part] = append(splits[part], p)
		}
		r.log.skip("pictures outside the training and test folders", outside)
		return splits
	}
	return nil
}

// classesInNames returns what stays of each split's folder, as it may be a class: A of trainA beside trainB, and all
// of cat beside test.
func classesInNames(partOf map[string]part) map[string][]string {
	trainRests := map[string]bool{}
	for name := range partOf {
		if named, rest := splitNamed(name); named == trainPart {
			trainRests[rest] = true
		}
	}
	classOf := map[string][]string{}
	for name := range partOf {
		if named, rest := splitNamed(name); named == wholePart {
			classOf[name] = []string{name}
		} else if len(trainRests) > 1 && rest != "" {
			classOf[name] = []string{rest}
		}
	}
	return classOf
}

var unlabelledFolder = regexp.MustCompile(`(?i)(^|[-_ ])(extra|unlabell?ed|unsupervised|pred(ict(ions?)?)?)$`)

// splitFolders returns the split of each folder at a depth, or nil if those folders are not splits. A word such as
// "train" is not enough, since classes are called train, bullet_train and test_tube too.
func (r *treeReader) splitFolders(all pictureFiles, depth int) map[string]part {
	var (
		names       = all.folders(depth)
		exact       = map[string]part{} // the name is a split's word: train, val
		worded      = map[string]part{} // the name holds such a word: those, and seg_train, val2017
		trainRests  = map[string]bool{} // the other words of the training folders: seg, 2017
		testRests   []string            // and of the test and validation folders
		trainFolder string              // the exact one for training
	)
	for _, name := range names {
		part, rest := splitNamed(name)
		if _, ok := partWords[strings.ToLower(name)]; ok {
			if exact[name] = part; part == trainPart {
				trainFolder = name
			}
		}
		if part == trainPart {
			worded[name], trainRests[strings.ToLower(rest)] = part, true
		} else if part != wholePart {
			worded[name], testRests = part, append(testRests, strings.ToLower(rest))
		}
	}
	switch {
	case r.literalFolders && trainFolder == "":
		return nil
	case r.literalFolders, trainFolder != "" && len(exact) > 1: // train and test, but not train_masks beside them
		return exact
	case slices.ContainsFunc(testRests, func(rest string) bool { return trainRests[rest] }): // seg_train and seg_test
		return worded
	case len(worded) == len(names) && len(worded) > 1 && testRests != nil: // train1, train2 and test, and no other
		return worded
	case len(trainRests) > 0 && len(names) == len(worded)+1 && slices.ContainsFunc(names, unlabelledFolder.MatchString): // train and extra
		return worded
	case trainFolder != "": // a split if it is alone or holds classes, and else the vehicle
		inside := filter(all, func(p pictureFile) bool { return p.folder(depth) == trainFolder })
		if len(names) == 1 || len(inside.folders(depth+1)) > 1 {
			return exact
		}
		r.log.note("read the folder %q as a class, since no folder for testing lies beside it", trainFolder)
	case len(exact) > 0: // cat, dog and test: all but the last is for training
		for _, name := range append(names, "") {
			if _, isTest := exact[name]; !isTest {
				exact[name] = trainPart
			}
		}
		return exact
	}
	return nil
}
