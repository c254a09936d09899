package feasible

import (
	"iter"
	"math"
	"slices"

	"github.com/acvi-project/acvi/internal/engine"
)

// clipper projects on a spectral bound, which lowers each singular value above the radius r to r. It needs no
// decomposition, only products of matrices, which every back end does at full speed. With W of n × m, n ≤ m as a rule:
//
//	X = WWᵀ/r² − I                  n × n; an eigenvalue is positive where σ > r
//	M = I + (X + X·sign X)/2        eigenvalues max(σ²/r², 1)
//	W ← M^(−1/2)·W                  singular values min(σ, r)
//
// Both sign X and M^(−1/2) come from the Newton-Schulz iteration; see newtonSchulz.
type clipper struct {
	*Set

	identities map[int]engine.Buffer // by side
	squares    [4]engine.Buffer      // room for n × n
	copyOfW    engine.Buffer
	boxWork    [4]engine.Buffer // room for W, if any layer has a box
}

func (s *Set) shareClipper(layers []*boundedMatrix) {
	device, c := s.device, &clipper{Set: s, identities: map[int]engine.Buffer{}}
	side, size := 0, 0
	for _, m := range layers {
		m.clipper, side, size = c, max(side, m.size), max(size, m.Len)
		if c.identities[m.size] == nil {
			identity := make([]float32, m.size*m.size)
			for i := range m.size {
				identity[i*m.size+i] = 1
			}
			c.identities[m.size] = device.Alloc(len(identity))
			device.Write(c.identities[m.size], identity)
		}
	}
	for i := range c.squares {
		c.squares[i] = device.Alloc(side * side)
	}
	c.copyOfW = device.Alloc(size)
	if slices.ContainsFunc(layers, (*boundedMatrix).boxed) {
		for i := range c.boxWork {
			c.boxWork[i] = device.Alloc(size)
		}
	}
}

// maxReach is the largest factor by which one pass lowers a singular value. WWᵀ squares it, and rounds accordingly.
// Passes compose: clipping at a larger radius first does not change the result.
const maxReach = 4

// clip projects w, the elements of the layer m.
func (c *clipper) clip(m *boundedMatrix, w engine.Buffer) error {
	for {
		length, err := c.norm(w)
		if err != nil || length <= m.radius {
			return err
		}
		unit, gram := c.copyOfW.Slice(0, m.Len), c.matrix(0, m.size)
		c.scale(unit, 1/length, w)
		m.crossRows(c.device, gram, unit, unit, c.squares[1])
		top, err := c.eigenvalueBound(gram, m.size)
		sigma := length * math.Sqrt(top)
		if err != nil || sigma <= m.radius {
			return err
		}
		radius := max(m.radius, sigma/maxReach)
		weight := length / radius * (length / radius)
		factor, scale, err := c.shrinkage(gram, m.size, weight, sigma/radius*(sigma/radius))
		if err != nil {
			return err
		}
		c.scale(factor, scale*length, factor)
		m.multiplyRows(c.device, w, factor, m.size, unit)
		if radius == m.radius {
			return nil
		}
	}
}

func (c *clipper) matrix(i, n int) engine.Buffer { return c.squares[i].Slice(0, n*n) }

// multiply sets dst = a·b for n × n functions of one symmetric matrix, which commute.
func (c *clipper) multiply(dst, a, b engine.Buffer, n int) {
	c.device.Product(engine.Product{Rows: n, Cols: n, Depth: n, Symmetric: true}, dst, a, b)
}

// eigenvalueBound returns ‖G⁴‖^(1/4) in the Frobenius norm, which is from 1 to n^(1/8) times G's largest eigenvalue.
// G has trace 1, so its powers stay in range.
func (c *clipper) eigenvalueBound(g engine.Buffer, n int) (float64, error) {
	second, fourth := c.matrix(1, n), c.matrix(2, n)
	c.multiply(second, g, g, n)
	c.multiply(fourth, second, second, n)
	norm, err := c.norm(fourth)
	return math.Pow(norm, 0.25), err
}

// shrinkage returns M^(−1/2) as scale·factor, given WWᵀ/r² = weight·gram with eigenvalues up to top. It overwrites gram.
func (c *clipper) shrinkage(gram engine.Buffer, n int, weight, top float64) (factor engine.Buffer, scale float64, err error) {
	identity, x, s, t, next := c.identities[n], gram, c.matrix(1, n), c.matrix(2, n), c.matrix(3, n)
	c.device.Combine(x, weight, gram, -1, identity, 0, nil)

	// S → sign X. An eigenvalue of X that is too near zero to get there is multiplied by itself next, so the error
	// in σ/r stays near a fiftieth of this resolution.
	resolution := 1000 * c.precision.epsilon
	c.scale(s, 1/max(top-1, 1), x)
	for a, b := range newtonSchulz(resolution, c.precision.epsilon) {
		c.multiply(t, s, s, n)
		c.device.Combine(t, a, identity, -b, t, 0, nil)
		c.multiply(next, s, t, n)
		s, next = next, s
	}
	c.multiply(t, x, s, n)
	c.device.Combine(x, 0.5, x, 0.5, t, 0, nil)
	excess, err := c.norm(x)
	top = min(top, 1+excess)

	// The same iteration takes √(M/top) to I. It runs on the square, m, and z collects the factors that it applies.
	m, z := x, s
	c.device.Combine(m, 1/top, identity, 1/top, x, 0, nil)
	c.scale(z, 1, identity)
	for a, b := range newtonSchulz(1/math.Sqrt(top), c.precision.epsilon) {
		c.device.Combine(t, a, identity, -b, m, 0, nil)
		c.multiply(next, z, t, n)
		z, next = next, z
		c.multiply(next, m, t, n)
		c.multiply(m, next, t, n)
	}
	return z, 1 / math.Sqrt(top), err
}

// newtonSchulz yields the coefficients of steps s ← s·(a − b·s²) that take every s in [low, 1] to within about
// epsilon of 1. Each is the classical (3s − s³)/2 of a stretched s, such that both ends of the interval land on the
// same value (Chen and Chow, 2014). The stretch is capped, so that s = 1 is not folded so near zero as to lose digits.
func newtonSchulz(low, epsilon float64) iter.Seq2[float64, float64] {
	return func(yield func(a, b float64) bool) {
		for 1-low > 8*epsilon {
			l := max(low, 0.1)
			stretch := math.Sqrt(3 / (1 + l + l*l))
			a, b := 1.5*stretch, 0.5*stretch*stretch*stretch
			if !yield(a, b) {
				return
			}
			low *= a - b*low*low
		}
	}
}

// maxBoxSteps limits clipInBox, which needs some tens of steps where box and bound both press hard.
const maxBoxSteps = 300

// clipInBox moves w into the layer's box, to the point nearest to it that is also within the spectral bound, up to the
// iteration's error. It is Dykstra's method with Nesterov's momentum, on the multiplier U of the bound:
//
//	X = clamp(W − U);  U ← U + X − clip(U + X)
func (c *clipper) clipInBox(m *boundedMatrix, w engine.Buffer) error {
	start, u, ahead, next := c.boxWork[0].Slice(0, m.Len), c.boxWork[1].Slice(0, m.Len), c.boxWork[2].Slice(0, m.Len), c.boxWork[3].Slice(0, m.Len)
	length, err := c.norm(w)
	goal := max(100*c.precision.epsilon, 1e-9) * length
	c.scale(start, 1, w)
	c.device.Fill(u, 0)
	c.device.Fill(ahead, 0) // U, carried on by the momentum
	for step, run, last := 0, 0.0, math.Inf(1); err == nil; step++ {
		c.device.Combine(w, 1, start, -1, ahead, 0, nil)
		c.device.Clamp(w, m.lower, m.upper)
		c.device.Combine(next, 1, ahead, 1, w, 0, nil)
		if err := c.clip(m, next); err != nil {
			return err
		}
		c.device.Combine(next, 1, w, -1, next, 0, nil) // the step of U, and a bound on X's distance from the set
		var defect float64
		if defect, err = c.norm(next); defect <= goal || step == maxBoxSteps {
			break
		}
		if run++; defect > last { // the momentum has overshot
			run = 0
		}
		momentum := run / (run + 3)
		c.device.Combine(next, 1, ahead, 1, next, 0, nil)
		c.device.Combine(ahead, 1+momentum, next, -momentum, u, 0, nil)
		u, next, last = next, u, defect
	}
	return err
}
