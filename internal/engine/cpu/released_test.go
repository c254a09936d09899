package cpu

import (
	"encoding/binary"
	"hash/fnv"
	"runtime"
	"testing"

	"github.com/acvi-project/acvi/internal/engine"
	"github.com/acvi-project/acvi/internal/engine/cpu/kernel"
)

// Stored runs must go on bit for bit, so the order of every float32 sum in the DCGAN's layers is fixed.
// The checksums are those of d8bfdcd, on which AVX2, AVX-512 and NEON agree.
func TestReleasedLayersKeepTheirBits(t *testing.T) {
	for _, set := range kernel.Available() {
		if set.Name == "portable" { // it fuses products only where the compiler does
			continue
		}
		for threads := 1; threads <= 3; threads += 2 {
			b := NewWith(set, threads)
			t.Cleanup(func() { _ = b.Close() })
			for _, layer := range []struct {
				engine.Conv
				want uint64
			}{
				{square(70, 28, 1, 16, 4, 2, 1), 0x4a6ee051e4396ee1},
				{square(5, 32, 3, 40, 4, 2, 1), 0x4a9c6109843ac9d6},
				{square(33, 14, 7, 14, 4, 2, 1), 0x2c991c1cca674b4d},
				{square(40, 6, 4, 8, 4, 2, 1), 0xafe832435e8c6be3},
				{square(100, 14, 16, 32, 4, 2, 1), 0x329ae7a3f873a678},
				{square(64, 14, 20, 40, 4, 2, 0), 0x946465813bf7c954},
				{square(37, 16, 9, 18, 4, 2, 1), 0x228dea5210fced5b},
				{square(50, 7, 24, 48, 4, 2, 1), 0xfe448659bfa061ab},
				{square(7, 6, 136, 272, 4, 2, 1), 0xd20b86b37556ea6d},
				{square(300, 3, 40, 1, 3, 1, 0), 0xdffe0e7abab46bfc},
				{square(50, 4, 24, 128, 4, 1, 0), 0x42ee324c536caee9},
			} {
				c := layer.Conv
				input, output, w := random(b, c.InLen()), random(b, c.OutLen()), random(b, c.WeightLen())
				dx, y, dw := b.Alloc(c.InLen()), b.Alloc(c.OutLen()), b.Alloc(c.WeightLen())
				b.Conv(c, y, input, w)
				b.ConvTranspose(c, dx, output, w)
				b.WeightGrad(c, dw, input, output)
				if got := checksum(dx, y, dw); got != layer.want {
					t.Errorf("%s, %d threads, %+v: checksum %#x, want %#x", set.Name, threads, c, got, layer.want)
				}
			}
		}
	}
}

// The last elements of a row are rounded in Go, so here the checksum depends on the width of a vector.
func TestReleasedPassesKeepTheirBits(t *testing.T) {
	if runtime.GOARCH != "amd64" {
		t.Skip("the checksums are those of x86")
	}
	for _, set := range kernel.Available() {
		want, known := map[string]uint64{"avx512": 0x62640a6839ff8914, "avx2": 0x62640a6839ff8914}[set.Name]
		if !known {
			continue
		}
		b := NewWith(set, 5)
		t.Cleanup(func() { _ = b.Close() })
		var outputs []engine.Buffer
		for _, n := range []engine.Norm{{Groups: 2, Rows: 2450, Channels: 32, Slope: 0.2}, {Groups: 1, Rows: 4001, Channels: 22}} {
			n.Epsilon = 1e-5
			x, dy, affine := random(b, n.Len()), random(b, n.Len()+1).Slice(1, n.Len()+1), random(b, 2*n.Channels)
			stats, sums, y, dx := b.Alloc(n.StatsLen()), b.Alloc(n.StatsLen()), b.Alloc(n.Len()), b.Alloc(n.Len())
			b.NormStats(n, stats, x)
			b.Normalize(n, y, x, stats, affine)
			b.NormSums(n, sums, x, stats, affine, dy)
			b.NormGrad(n, dx, x, stats, affine, dy, sums)
			m, v, average := b.Alloc(n.Len()), b.Alloc(n.Len()), b.Alloc(n.Len())
			u := engine.Update{X: x, Grad: dx, Rate: 0.1, Y: y, Dual: dy, Penalty: 0.3, M: m, V: v,
				Beta1: 0.05, Beta2: 0.9, Epsilon: 1e-8, Average: average, AverageRate: 0.01}
			b.Update(u)
			b.Update(u)
			outputs = append(outputs, stats, sums, y, dx, x, m, v, average)
		}
		if got := checksum(outputs...); got != want {
			t.Errorf("%s: checksum %#x, want %#x", set.Name, got, want)
		}
	}
}

func checksum(buffers ...engine.Buffer) uint64 {
	hash := fnv.New64a()
	for _, buffer := range buffers {
		_ = binary.Write(hash, binary.LittleEndian, data(buffer)) // a hash takes everything
	}
	return hash.Sum64()
}
