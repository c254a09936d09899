package data

import (
	"cmp"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"unicode"
)

type role int

const (
	unknownRole role = iota
	imagesRole
	labelsRole
)

// part is a split of a data set, in the order in which one is preferred for training.
type part int

const (
	trainPart part = iota
	wholePart
	testPart
	validationPart
)

// entry is a file or an array of a .npz, with what its name says about it.
type entry struct {
	name   string
	role   role
	part   part
	family string // the remaining words, such as "emnist digits": what goes together shares them
	series string // the family without a shard's number
	// wholeSet marks a format, or NumPy's arr_0, in which a name never stands for a class.
	wholeSet bool
}

var (
	nameWord   = regexp.MustCompile(`[\pL\pN]+`)
	joinedWord = regexp.MustCompile(`^(?:(train|test|val|valid)(x|y|images|labels|data)|(x|y)(train|test|val|valid))$`)
	formatWord = regexp.MustCompile(`^(idx\d?|u?byte|int|gz|npy|npz|csv|tsv|txt)$`)
	roleWords  = map[string]role{
		"x": imagesRole, "images": imagesRole, "image": imagesRole, "imgs": imagesRole, "img": imagesRole, "data": imagesRole,
		"y": labelsRole, "labels": labelsRole, "label": labelsRole, "targets": labelsRole, "target": labelsRole,
	}
	partWords = map[string]part{
		"train": trainPart, "training": trainPart, "test": testPart, "testing": testPart, "t10k": testPart,
		"val": validationPart, "valid": validationPart, "validation": validationPart,
	}
)

func words(name string) []string {
	var all []string
	for _, word := range nameWord.FindAllString(strings.ToLower(name), -1) {
		if halves := joinedWord.FindStringSubmatch(word); halves != nil {
			all = append(all, halves[1]+halves[3], halves[2]+halves[4])
		} else {
			all = append(all, word)
		}
	}
	return all
}

// parseName reads names such as "MNIST/raw/t10k-images.idx3-ubyte.gz", "mnist_train.csv" and "y_test".
func parseName(name string) entry {
	parsed := entry{name: name, part: wholePart}
	var family []string
	stem := parquetName.ReplaceAllString(cifarName.ReplaceAllString(name, ""), "")
	for _, word := range words(stem) {
		if role, ok := roleWords[word]; ok {
			if word != "data" || parsed.role == unknownRole {
				parsed.role = role
			}
		} else if part, ok := partWords[word]; ok {
			parsed.part = part
		} else if !formatWord.MatchString(word) {
			family = append(family, word)
		}
	}
	if stem != name { // such files hold their own labels
		parsed.role = imagesRole
	}
	parsed.family = strings.Join(family, " ")
	parsed.series, parsed.wholeSet = parsed.family, stem != name || idxName.MatchString(name) || strings.HasPrefix(name, "arr_")
	return parsed
}

var (
	shardCount  = regexp.MustCompile(`\b\d+ of (\d+)\b`)
	shardWords  = regexp.MustCompile(`\b(\d+ of \d+|(shard|part|batch|chunk) ?\d*)( [0-9a-f]{4,})*$`) // a hash may follow
	lastNumber  = regexp.MustCompile(`(^| )0*(\d+)$`)
	classNumber = regexp.MustCompile(`^\d{1,3}$|(class|digit|category|arr) \d+$`)
)

// shardOf returns the family without the words that may number a shard. It is sure if they say so, or count from the
// start: images_28 and images_64 are two sets, and 0.npy and 1.npy two classes.
func (e entry) shardOf() (series string, sure bool) {
	if at := shardWords.FindStringIndex(e.family); at != nil {
		return strings.TrimSpace(e.family[:at[0]]), true
	}
	number := lastNumber.FindStringSubmatch(e.family)
	if number == nil || e.role == unknownRole && classNumber.MatchString(e.family) && (e.part == wholePart || number[1] != "" || strings.Contains(e.name, "/")) {
		return e.family, false
	}
	return strings.TrimSuffix(e.family, number[0]), number[2] == "0" || number[2] == "1"
}

var (
	wordBreak   = regexp.MustCompile(`(\p{Ll})(\p{Lu})|(\pL)(\pN)`)
	splitAndSet = regexp.MustCompile(`^(train|training|test|testing|val|valid|validation)(set|data|images)$`)
)

// splitNamed reads the name of a folder or a value of a column, such as seg_train, trainA, val2017 or PublicTest. It
// returns the part that it names, or wholePart, and its other words.
func splitNamed(name string) (named part, rest string) {
	named = wholePart
	var others []string
	for _, word := range nameWord.FindAllString(wordBreak.ReplaceAllString(name, "$1$3 $2$4"), -1) {
		lower := splitAndSet.ReplaceAllString(strings.ToLower(word), "$1")
		if lower == "dev" || lower == "eval" || lower == "holdout" {
			lower = "val"
		}
		if part, ok := partWords[lower]; ok && named == wholePart {
			named = part
		} else {
			others = append(others, word)
		}
	}
	if rest = strings.Join(others, " "); rest != "" && leadingDigits(rest) == len(rest) {
		rest = "part" + rest // train1 and train2 are shards
	}
	return named, rest
}

// storedTransposed reports whether a file is one of EMNIST's, whose images are stored column by column.
func storedTransposed(path string) bool { return slices.Contains(words(filepath.Base(path)), "emnist") }

var (
	firstWord = regexp.MustCompile(`^([\pL\pN]+)[^\pL\pN]+`) // of several
	lastWord  = regexp.MustCompile(`[^\pL\pN]+([\pL\pN]+)$`)
)

// distinguishingWords drops the endings, and the words at either end that all names share.
func distinguishingWords(names []string) []string {
	names = mapped(names, func(name string) string {
		name = tableName.ReplaceAllString(numpyName.ReplaceAllString(name, ""), "")
		return cmp.Or(strings.TrimFunc(name, func(r rune) bool { return !unicode.In(r, unicode.L, unicode.N) }), name)
	})
	for _, end := range []*regexp.Regexp{firstWord, lastWord} {
		sharesEnd := func(name string) bool {
			word := end.FindStringSubmatch(name)
			return word != nil && strings.EqualFold(word[1], end.FindStringSubmatch(names[0])[1])
		}
		for every(names, sharesEnd) {
			names = mapped(names, func(name string) string { return end.ReplaceAllString(name, "") })
		}
	}
	return names
}

// comparePaths gives the order in which a folder is walked.
func comparePaths(a, b string) int {
	for {
		x, restOfA, aGoesOn := strings.Cut(a, "/")
		y, restOfB, bGoesOn := strings.Cut(b, "/")
		if x != y {
			return compareNaturally(x, y)
		} else if !aGoesOn || !bGoesOn {
			return len(a) - len(b)
		}
		a, b = restOfA, restOfB
	}
}

// compareNaturally orders runs of digits by value, so that "2.png" comes before "10.png".
func compareNaturally(a, b string) int {
	for x, y := a, b; ; {
		if x == "" || y == "" {
			return cmp.Or(cmp.Compare(len(x), len(y)), strings.Compare(a, b))
		}
		m, n := leadingDigits(x), leadingDigits(y)
		order := cmp.Compare(x[0], y[0])
		if m > 0 && n > 0 {
			u, v := strings.TrimLeft(x[:m], "0"), strings.TrimLeft(y[:n], "0")
			order = cmp.Or(cmp.Compare(len(u), len(v)), strings.Compare(u, v))
		}
		if order != 0 {
			return order
		}
		x, y = x[max(m, 1):], y[max(n, 1):]
	}
}

func leadingDigits(s string) int {
	n := 0
	for n < len(s) && '0' <= s[n] && s[n] <= '9' {
		n++
	}
	return n
}
