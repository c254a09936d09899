package fromonnx

import (
	"math"

	"github.com/acvi-project/acvi/internal/graph"
	"github.com/acvi-project/acvi/nn"
)

// resize works on one axis after the other.
func resize(c call) *value {
	c.choice("keep_aspect_ratio_policy", "stretch")
	c.among("antialias", 0)
	c.among("exclude_outside", 0)
	c.ignore("extrapolation_value") // of tf_crop_and_resize
	s := c.sampling()
	v := c.in(0)
	var scales []float64
	var sizes []int
	if c.Opset < 11 {
		scales = append(c.floats("scales"), c.numbers(1)...)
	} else {
		c.optional(1) // the region of tf_crop_and_resize
		scales, sizes = c.numbers(2), c.indices(3)
	}
	shape, axes := c.fileShape(v), c.axesOr(len(c.Inputs), c.rank(v))
	if len(scales) != len(axes) && len(sizes) != len(axes) {
		graph.Refuse("it needs a scale or a size for each of its %d axes", len(axes))
	}
	repeats := ones(len(shape)) // what is left to nn.Upsample
	for i, axis := range axes {
		s.from = c.fileShape(v)[axis]
		switch {
		case len(sizes) == len(axes):
			s.to, s.scale = sizes[i], float64(sizes[i])/float64(s.from)
		case s.asPyTorch:
			s.scale = unrounded(scales[i])
			s.to = toInt(float64(s.from) * s.scale)
			if s.to == s.from && s.mode != "cubic" || s.to == 2*s.from && s.mode == "nearest" { // its short cuts
				s.scale = math.Floor(s.scale)
			}
		default:
			s.to, s.scale = toInt(single(float64(s.from)*scales[i])), scales[i]
		}
		switch {
		case min(s.from, s.to) < 1:
			graph.Refuse("it takes an axis from %d to %d elements", s.from, s.to)
		case s.to == s.from && s.scale == 1:
		case s.mode != "nearest":
			v = c.interpolate(v, axis, s)
		default:
			indices := listed(s.to, s.nearest)
			if len(shape) == 4 && axis >= 2 && v.batchAxis <= 0 && repeatsEach(indices, s.from) {
				repeats[axis] = s.to / s.from
			} else {
				v = c.take(v, axis, indices, 0)
			}
		}
	}
	if graph.Size(repeats) == 1 {
		return v
	}
	return computed(nn.Upsample(c.node(v), nn.Size{Y: repeats[2], X: repeats[3]}), v.batchAxis)
}

// unrounded undoes the rounding to float32 of a scale such as 1/3 or 0.7: it is the simplest fraction that rounds so.
func unrounded(scale float64) float64 {
	for denominator := 1.0; denominator <= 1000; denominator++ {
		if fraction := math.Round(scale*denominator) / denominator; single(fraction) == scale {
			return fraction
		}
	}
	return scale
}

func repeatsEach(indices []int, count int) bool {
	for i, index := range indices {
		if len(indices)%count != 0 || index != i/(len(indices)/count) {
			return false
		}
	}
	return true
}

// sampling says where the elements of a resized axis come from.
type sampling struct {
	mode, coordinates, rounding string
	cubic                       float64 // Keys's a
	// PyTorch and ONNX Runtime round differently, and pick other pixels at one scale in ten. A file gets its maker's.
	asPyTorch bool

	from, to int
	scale    float64
}

// sided is the rounding before opset 11: down when an axis grows, and up when it shrinks.
const sided = "sided"

func (c call) sampling() sampling {
	s := sampling{
		mode: c.choice("mode", "nearest", "linear", "cubic"), coordinates: "asymmetric", rounding: sided,
		cubic: c.float("cubic_coeff_a", -0.75), asPyTorch: c.Producer == "pytorch",
	}
	if c.Opset >= 11 {
		s.coordinates = c.choice("coordinate_transformation_mode",
			"half_pixel", "pytorch_half_pixel", "tf_half_pixel_for_nn", "asymmetric", "align_corners")
		s.rounding = c.choice("nearest_mode", "round_prefer_floor", "round_prefer_ceil", "floor", "ceil")
	} else if s.asPyTorch {
		s.rounding = "floor"
	}
	if s.mode != "nearest" && c.isWhole(0) {
		graph.Refuse(needsFloats)
	}
	return s
}

// place returns where the i-th element of the result lies in the input, in the arithmetic of float32.
func (s sampling) place(i int) float64 {
	x := float64(i)
	scaled := func(x float64) float64 {
		if s.asPyTorch {
			return single(x * single(1/s.scale))
		}
		return single(x / single(s.scale))
	}
	switch {
	case s.coordinates == "asymmetric":
		return scaled(x)
	case s.coordinates == "tf_half_pixel_for_nn":
		return scaled(x + 0.5)
	case s.coordinates == "align_corners" || s.coordinates == "pytorch_half_pixel" && s.to == 1 && !s.asPyTorch:
		return single(x * float64(s.from-1) / float64(max(s.to-1, 1)))
	}
	return scaled(x+0.5) - 0.5
}

// nearest returns the index in the input of the i-th element of the result.
func (s sampling) nearest(i int) int {
	place := s.place(i)
	if half := math.Floor(place) + 0.5; !s.asPyTorch && math.Abs(place-half) <= 1e-6 {
		place = half
	}
	switch {
	case s.rounding == "ceil" || s.rounding == sided && s.scale < 1:
		place = math.Ceil(place)
	case s.rounding == "round_prefer_ceil":
		place = math.Floor(place + 0.5)
	case s.rounding == "round_prefer_floor":
		place = math.Ceil(place - 0.5)
	}
	return min(max(toInt(math.Floor(place)), 0), s.from-1)
}

// interpolate multiplies an axis by the matrix of the weights that each old element has in each new one.
func (c call) interpolate(v *value, axis int, s sampling) *value {
	kernel := func(d float64) float64 { return max(1-d, 0) }
	if a := s.cubic; s.mode == "cubic" {
		kernel = func(d float64) float64 { // of Keys (1981), for distances up to 2
			if d <= 1 {
				return ((a+2)*d-(a+3))*d*d + 1
			}
			return a * (((d-5)*d+8)*d - 4)
		}
	}
	matrix := c.fill([]int{s.from, s.to}, func(int) float64 { return 0 })
	for i := range s.to {
		place := s.place(i)
		below := toInt(math.Floor(place))
		for tap := below - 1; tap <= below+2; tap++ {
			matrix.known[min(max(tap, 0), s.from-1)*s.to+i] += kernel(math.Abs(place - float64(tap)))
		}
	}
	swap := graph.RowOrder(c.rank(v))
	swap[axis], swap[len(swap)-1] = len(swap)-1, axis
	return c.transpose(c.product(c.transpose(v, swap...), matrix), swap...)
}
