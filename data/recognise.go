package data

import (
	_ "embed"
	"hash/crc32"
)

// digitFilter is a Bloom filter of the 70,000 MNIST images. It lets through about 3% of other images.
// `go test ./data -run TestDigitFilter -update` writes it.
//
//go:embed digits.bloom
var digitFilter string

const digitFilterBits = 1 << 19

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// filterBits returns the positions in the filter that stand for an image.
func filterBits(image []uint8) (bits [5]uint32) {
	first, step := crc32.ChecksumIEEE(image), crc32.Checksum(image, castagnoli)|1
	for i := range bits {
		bits[i] = (first + uint32(i)*step) % digitFilterBits
	}
	return bits
}

// IsMNIST reports whether every image is one of the 70,000 real MNIST digits, in any order and whatever the files were
// called. Fashion-MNIST, which uses the same file names, is not; nor are generated digits.
func (s *Set) IsMNIST() bool {
	if s.Len() == 0 || s.Side != 28 || s.Channels != 1 {
		return false
	}
	for i := range s.Len() {
		for _, bit := range filterBits(s.Image(i)) {
			if digitFilter[bit/8]>>(bit%8)&1 == 0 {
				return false
			}
		}
	}
	return true
}

const fashionHash = "a5dd3c18d3f5d975e9f41909bdb4a60ca8b1d3a9b79e3fcab9535c000609b729"

// recognise names the well-known training sets, by content.
func recognise(set *Set) {
	switch {
	case set.Len() != 60000:
	case set.IsMNIST():
		set.Name = "MNIST"
	case set.Hash() == fashionHash:
		set.Name, set.ClassOrder = "Fashion-MNIST", AsGiven
		set.Classes = []string{"T-shirt/top", "Trouser", "Pullover", "Dress", "Coat", "Sandal", "Shirt", "Sneaker", "Bag", "Ankle boot"}
	}
}
