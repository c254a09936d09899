package eval

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/lapack/lapack64"
	"gonum.org/v1/gonum/mat"
)

var errEigen = errors.New("eval: the eigendecomposition of a feature covariance did not converge")

// covarianceRoot returns R, [dim][dim], so that RRᵀ is the covariance. It is Cholesky's factor with pivoting, whose
// columns past the rank are zero.
func covarianceRoot(covariance *mat.SymDense) []float64 {
	dim := covariance.SymmetricDim()
	upper, pivots := mat.DenseCopyOf(covariance).RawMatrix(), make([]int, dim)
	factor, rank, _ := lapack64.Pstrf(blas64.Symmetric{N: dim, Stride: dim, Data: upper.Data, Uplo: blas.Upper}, pivots, -1, make([]float64, 2*dim))
	root := make([]float64, dim*dim)
	for k := range rank {
		for j := k; j < dim; j++ {
			root[pivots[j]*dim+k] = factor.Data[k*dim+j]
		}
	}
	return root
}

// root returns R without its last columns of zeros.
func (r *Reference) root() *mat.Dense {
	dim, rank := len(r.stats.Mean), 1
	for i, v := range r.stats.Root {
		if v != 0 {
			rank = max(rank, i%dim+1)
		}
	}
	return mat.NewDense(dim, dim, r.stats.Root).Slice(0, dim, 0, rank).(*mat.Dense)
}

// maxErrorFeatures is the most features for which FID gets a standard error. It takes eigenvectors, which would be
// minutes of work for Inception's 2,048.
const maxErrorFeatures = 512

// frechet is the Fréchet distance (Heusel et al., 2017) between the samples' N(μ, Σ) and the reference's N(μᵣ, RRᵀ):
//
//	‖μ − μᵣ‖² + tr Σ + tr RRᵀ − 2 tr (RᵀΣR)^½
//
// RᵀΣR has the eigenvalues of the usual product of the covariances, but is symmetric, so they are real.
type frechet struct {
	mean, offset []float64 // μ and μ − μᵣ
	root         *mat.Dense
	traces       float64
	product      *mat.SymDense // RᵀΣR
}

func (r *Reference) frechet(samples Embedding) frechet {
	sums := newMoments(samples.Dim)
	sums.add(samples)
	mean, covariance := sums.gaussian()
	var half, product mat.Dense
	root := r.root()
	half.Mul(mat.DenseCopyOf(covariance), root)
	product.Mul(root.T(), &half)
	return frechet{
		mean:    mean,
		offset:  floats.SubTo(make([]float64, samples.Dim), mean, r.stats.Mean),
		root:    root,
		traces:  covariance.Trace() + floats.Dot(r.stats.Root, r.stats.Root),
		product: mat.NewSymDense(root.RawMatrix().Cols, product.RawMatrix().Data),
	}
}

func (f frechet) distance() (float64, error) {
	var eigen mat.EigenSym
	if !eigen.Factorize(f.product, false) {
		return 0, errEigen
	}
	distance := floats.Dot(f.offset, f.offset) + f.traces
	for _, value := range eigen.Values(nil) {
		distance -= 2 * math.Sqrt(max(value, 0))
	}
	return max(distance, 0), nil
}

// standardError is by the delta method. A sample at c = x − μ has the influence
//
//	2(μ − μᵣ)ᵀc + ‖c‖² − ‖(RᵀΣR)^(−¼) Rᵀc‖²
//
// where the inverse leaves out the directions in which the samples do not vary.
func (f frechet) standardError(samples Embedding, cores corePool) (float64, error) {
	if samples.Dim > maxErrorFeatures {
		return 0, nil
	}
	var eigen mat.EigenSym
	if !eigen.Factorize(f.product, true) {
		return 0, errEigen
	}
	var vectors, axes mat.Dense
	eigen.VectorsTo(&vectors)
	axes.Mul(f.root, &vectors)
	values, dim := eigen.Values(nil), samples.Dim
	whitening := make([]float32, len(values)*dim)
	for k, value := range values {
		if value > 1e-14*values[len(values)-1] && value > 0 {
			for j := range dim {
				whitening[k*dim+j] = float32(axes.At(j, k) / math.Sqrt(math.Sqrt(value)))
			}
		}
	}
	centred := centre(samples.Features, f.mean)
	influence := make([]float64, samples.Len())
	err := cores.eachRow(centred, newPoints(whitening, dim), func(i int, whitened []float32) {
		influence[i] = 2*dot64(centred.row(i), f.offset) + centred.squares[i] - sumOfSquares(whitened)
	})
	return meanOf(influence).Error, err
}

// momentBlock rows are transposed at a time, so that they stay in cache.
const momentBlock = 200

// moments accumulates a mean and a covariance in float64. Rows are taken relative to the first, which avoids
// cancellation, and in fixed blocks, so the result does not depend on how they arrive.
type moments struct {
	dim, count int
	origin     []float64
	sums       []float64
	products   []float64 // upper triangle of [dim][dim]
	block      []float64 // [dim][momentBlock]
	waiting    int
}

func newMoments(dim int) *moments {
	return &moments{
		dim: dim, origin: make([]float64, dim), sums: make([]float64, dim),
		products: make([]float64, dim*dim), block: make([]float64, dim*momentBlock),
	}
}

func (m *moments) add(e Embedding) {
	for i := range e.Len() {
		for j, v := range e.feature(i) {
			if m.count == 0 {
				m.origin[j] = float64(v)
			}
			shifted := float64(v) - m.origin[j]
			m.sums[j] += shifted
			m.block[j*momentBlock+m.waiting] = shifted
		}
		m.count++
		if m.waiting++; m.waiting == momentBlock {
			m.flush()
		}
	}
}

func (m *moments) flush() {
	inParallel(m.dim, func(i int) {
		column := m.block[i*momentBlock:][:m.waiting]
		for j := i; j < m.dim; j++ {
			m.products[i*m.dim+j] += floats.Dot(column, m.block[j*momentBlock:][:m.waiting])
		}
	})
	m.waiting = 0
}

// gaussian returns the mean and the unbiased covariance.
func (m *moments) gaussian() ([]float64, *mat.SymDense) {
	m.flush()
	n := float64(m.count)
	mean, covariance := make([]float64, m.dim), mat.NewSymDense(m.dim, nil)
	for i := range m.dim {
		mean[i] = m.origin[i] + m.sums[i]/n
		for j := i; j < m.dim; j++ {
			covariance.SetSym(i, j, (m.products[i*m.dim+j]-m.sums[i]*m.sums[j]/n)/(n-1))
		}
	}
	return mean, covariance
}
