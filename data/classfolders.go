package data

import (
	"path"
	"regexp"
	"slices"
	"strconv"

	"github.com/acvi-project/acvi/internal/fault"
)

var (
	imagesFolder     = regexp.MustCompile(`(?i)^(images?|imgs?|jpegimages)$`)
	annotationFolder = regexp.MustCompile(`(?i)^(masks?|labels?|annotations?|segmentations?(class|object)?|trimaps?|ground[-_ ]?truths?|gt|depths?|thumb(nail)?s)$`)
	shardFolder      = regexp.MustCompile(`(?i)^(shard|part|batch|chunk|fold|images?|imgs?|data)[-_ ]?\d+$`)
	paddedNumber     = regexp.MustCompile(`^\d{4,}$`)
	numberedFile     = regexp.MustCompile(`^\D*(\d+)\D*$`)
)

// labelTraining labels a split by the outermost folders that tell its pictures apart and are not shards, or by a list.
func (r *treeReader) labelTraining(of part) (pictureSplit, error) {
	pictures := r.splits[of]
	if r.headedLists {
		of = trainPart
	}
	if r.hasStyleGANList() {
		return r.labelByLists(pictures, trainPart), nil
	}
	for {
		pictures = r.withoutAnnotations(pictures)
		loose, nested := partition(pictures, hasNoFolder)
		switch {
		case nested == nil:
			return r.labelByLists(pictures, of), nil
		case 10*len(loose) > len(pictures):
			return pictureSplit{}, fault.Input("%q lies beside class folders such as %q, so it has no class; move it into one of them or away",
				r.path(loose[0].path), nested[0].folders[0])
		}
		r.log.skip("pictures that lie beside the folders, and so have no class", loose.paths())
		pictures = nested
		if names := pictures.folders(0); r.literalFolders || len(names) > 1 && !areShards(pictures, names) {
			return r.reconcile(labelByFolders(pictures, 0), of), nil
		} else if len(names) > 1 {
			r.log.note("read the folders %s as shards, not as classes", firstFew(names))
		}
		pictures.dropOuterFolder()
	}
}

// labelTest labels a split by the folders at the depth where the training classes' names are, or else by a list.
func (r *treeReader) labelTest(of part, train pictureSplit) (pictureSplit, error) {
	if r.literalFolders || r.hasStyleGANList() {
		return r.labelTraining(of)
	}
	pictures, isClass := r.withoutAnnotations(r.splits[of]), map[string]bool{}
	if train.labels == nil {
		return pictureSplit{pictures: pictures}, nil
	}
	for _, label := range train.labels {
		isClass[label] = true
	}
	list, _ := r.lookUp(r.lists, r.splits[of][0].path, of)
	bothListed := list != nil && !train.byFolder && !r.headedLists
	for depth := 0; !bothListed && pictures.folders(depth) != nil; depth++ {
		if slices.ContainsFunc(pictures.folders(depth), func(name string) bool { return isClass[name] }) {
			loose, nested := partition(pictures, func(p pictureFile) bool { return p.folder(depth) == "" })
			r.log.skip("test pictures that lie beside the folders, and so have no class", loose.paths())
			return labelByFolders(nested, depth), nil
		}
	}
	test := r.labelByLists(pictures, of)
	if folders := mapped(test.labels, func(label string) string { return r.folderOf[label] }); test.labels != nil && !slices.Contains(folders, "") {
		test = pictureSplit{pictures: pictures, labels: folders, byFolder: true}
	}
	return test, nil
}

func labelByFolders(pictures pictureFiles, depth int) pictureSplit {
	labels := mapped(pictures, func(p pictureFile) string { return p.folder(depth) })
	return pictureSplit{pictures: pictures, labels: labels, byFolder: true}
}

// withoutAnnotations skips the masks and the like that lie beside a folder of images.
func (r *treeReader) withoutAnnotations(pictures pictureFiles) pictureFiles {
	if r.literalFolders || !slices.ContainsFunc(pictures.folders(0), imagesFolder.MatchString) {
		return pictures
	}
	annotations, pictures := partition(pictures, func(p pictureFile) bool { return annotationFolder.MatchString(p.folder(0)) })
	r.log.skip("pictures that annotate the images", annotations.paths())
	return pictures
}

// areShards recognises folders such as part1 and part2, and folders such as 00000 and 01000 through which the numbers
// of the files run on. Numbered classes start their files' numbers again, or mix them.
func areShards(pictures pictureFiles, names []string) bool {
	if !every(names, paddedNumber.MatchString) {
		return every(names, shardFolder.MatchString)
	}
	last := -1
	for _, p := range pictures {
		digits := numberedFile.FindStringSubmatch(path.Base(p.path))
		if digits == nil {
			return false
		}
		number, err := strconv.Atoi(digits[1])
		if err != nil || number <= last {
			return false
		}
		last = number
	}
	return true
}
