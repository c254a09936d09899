package data

// An edition is a fixed way to read data. A change that gives other pixels, labels or splits for input that an earlier
// edition could read needs a new edition, and a rule that keeps the earlier decision. Reading more needs neither.
const latestEdition = 3

// rules are the decisions that earlier editions took differently. The zero value is the latest edition.
type rules struct {
	// Edition 1.
	firstRangeFits   bool // values take the first usual range that holds them, in each split by itself
	picturesAsStored bool // no EXIF turn, 65535 is white, transparent is black, and a grid is one image
	fewFormats       bool // folders are searched only for IDX, NumPy, CSV, PNG and JPEG
	literalFolders   bool // a split is a top folder named exactly so, and the folder below it is the class
	literalNames     bool // one file is one split: none is a shard or a class, and no column names a split
	anyShape         bool // an array that can be read as images or labels is, whatever else it looks like
	labelledTestOnly bool // beside labelled training images, a test split without labels is dropped

	// Editions 1 and 2. Under them, fit.Split also holds out images without regard to their classes.
	headedLists    bool // a list has known headings, lies above its pictures, and neither splits them nor beats folders
	literalLabels  bool // equal labels are one class in all files, whatever each names them, and gaps in numbers close
	keepStatistics bool // the arrays mu and sigma of a .npz may be images
}

func rulesOf(edition int) rules {
	first, second := edition <= 1, edition <= 2
	return rules{
		firstRangeFits: first, picturesAsStored: first, fewFormats: first, literalFolders: first, literalNames: first, anyShape: first, labelledTestOnly: first,
		headedLists: second, literalLabels: second, keepStatistics: second,
	}
}
