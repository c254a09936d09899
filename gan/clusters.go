package gan

import (
	"math"
	"slices"

	"gorgonia.org/gorgonia"

	"github.com/acvi-project/acvi/data"
	"github.com/acvi-project/acvi/device"
	"github.com/acvi-project/acvi/internal/fault"
	"github.com/acvi-project/acvi/nn"
)

// A generator is continuous, so between two kinds of image it must draw blends. Given a discrete input it need not
// (Liu et al., 2020), and k-means on thumbnails supplies one. Thumbnails and centres are whole numbers, whose products
// stay below 2²⁴: every device finds the same clusters, and a resumed run finds them again.
const (
	thumbnailLen  = 256    // at most
	clusterRounds = 20     // of Lloyd's algorithm
	clusterImages = 20_000 // that the centres are fitted to
	clusterBatch  = 1000
)

// clustered returns the set with its clusters for classes.
func clustered(d device.Device, set *data.Set, clusters int, order nn.Stream) (*data.Set, error) {
	if set.Len() < clusters {
		return nil, fault.Input("%d images cannot fill %d clusters; ask for fewer", set.Len(), clusters)
	}
	if d == nil {
		d = device.CPU(0)
		defer func() { _ = d.Close() }() // the last read has reported any failure
	}
	shuffled := func(i int) []float32 { return thumbnail(set, int(order.Order(uint64(i), uint64(set.Len())))) }
	some := make([][]float32, min(set.Len(), clusterImages))
	for i := range some {
		some[i] = shuffled(i)
	}
	k, err := newMeans(d, some[:clusters])
	for round := 0; err == nil && round < clusterRounds; round++ {
		err = k.improve(some)
	}
	if err != nil {
		return nil, err
	}
	labelled := *set
	labelled.Classes = make([]string, clusters)
	labelled.Labels, err = k.nearest(set.Len(), func(i int) []float32 { return thumbnail(set, i) })
	return &labelled, err
}

// thumbnail has the means of an image's blocks of pixels, rounded down, less 128.
func thumbnail(set *data.Set, image int) []float32 {
	block, cells := 1, set.Side
	for ; cells > 1 && cells*cells*set.Channels > thumbnailLen; cells = set.Side / block {
		block++
	}
	sums, pixels := make([]float32, cells*cells*set.Channels), set.Image(image)
	for y := range cells * block {
		for x := range cells * block {
			cell := sums[(y/block*cells+x/block)*set.Channels:]
			for channel, v := range pixels[(y*set.Side+x)*set.Channels:][:set.Channels] {
				cell[channel] += float32(v)
			}
		}
	}
	for i, sum := range sums {
		sums[i] = float32(int(sum)/(block*block) - 128)
	}
	return sums
}

// means is the state of k-means.
type means struct {
	centres          [][]float32
	program          *nn.Program
	points, at, dots *nn.Node // a batch of points, the centres, and their products
}

func newMeans(d device.Device, centres [][]float32) (k *means, err error) {
	g, length := gorgonia.NewGraph(), len(centres[0])
	k = &means{centres: slices.Clone(centres), points: nn.Input(g, "points", clusterBatch, length), at: nn.Input(g, "centres", len(centres), length)}
	k.dots = nn.MatMul(k.points, nn.Transpose(k.at))
	k.program, err = nn.Compile(d, k.dots)
	return k, err
}

// nearest returns, for each of some points, the first centre c with the least ‖c‖² − 2·point·c.
func (k *means) nearest(count int, point func(i int) []float32) ([]int, error) {
	length, squares := len(k.centres[0]), make([]float32, len(k.centres))
	for c, centre := range k.centres {
		for _, v := range centre {
			squares[c] += v * v
		}
	}
	labels, err := make([]int, count), k.program.Set(k.at, slices.Concat(k.centres...))
	batch, dots := make([]float32, clusterBatch*length), make([]float32, clusterBatch*len(squares))
	for first := 0; err == nil && first < count; first += clusterBatch {
		part := labels[first:min(first+clusterBatch, count)]
		for i := range part {
			copy(batch[i*length:], point(first+i))
		}
		if err = k.program.Set(k.points, batch); err == nil {
			k.program.Run(0)
			err = k.program.Read(dots, k.dots)
		}
		for i := range part {
			least := float32(math.Inf(1))
			for c, square := range squares {
				if distance := square - 2*dots[i*len(squares)+c]; distance < least {
					part[i], least = c, distance
				}
			}
		}
	}
	return labels, err
}

// improve moves each centre to the rounded mean of the points nearest to it, if there are any.
func (k *means) improve(points [][]float32) error {
	labels, err := k.nearest(len(points), func(i int) []float32 { return points[i] })
	sums, counts := make([][]float32, len(k.centres)), make([]float64, len(k.centres))
	for i, c := range labels {
		if counts[c]++; sums[c] == nil {
			sums[c] = make([]float32, len(points[i]))
		}
		for j, v := range points[i] {
			sums[c][j] += v
		}
	}
	for c, sum := range sums {
		for j, v := range sum {
			sum[j] = float32(math.Round(float64(v) / counts[c]))
		}
		if sum != nil {
			k.centres[c] = sum
		}
	}
	return err
}
