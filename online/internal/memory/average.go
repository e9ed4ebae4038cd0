package memory

import (
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

// An average holds, under one half-life, the mean of the samples and their regression on
// their coordinates in a frame U. Unlike a summary it takes in a batch by addition.
type average struct {
	// age is the weighted mean of the samples' ages.
	weight, age float64
	// products is Σ (U·z)·(x − mean)ᵀ, with a row for each component. Both are in the samples' units.
	mean, products []float64
}

func (a *average) clone() average {
	return average{a.weight, a.age, slices.Clone(a.mean), slices.Clone(a.products)}
}

// add takes in a batch of n samples, with its mean and products.
func (a *average) add(n float64, mean, products []float64, halfLife float64) {
	keep := summary.Keep(int(n), halfLife)
	a.weight = keep*a.weight + n
	share := n / a.weight
	a.age = (1-share)*(a.age+n) + share*n/2
	for j, value := range mean {
		a.mean[j] += share * (value - a.mean[j])
	}
	floats.AddScaledTo(a.products, products, keep, a.products)
}

// A frame is orthonormal rows U in standardised units, with scratch space to compute about them.
type frame struct {
	rank, dim int
	// inverse holds the factors that standardise the features.
	rows, inverse []float64
	wide, small   []float64
}

// use makes f stand for some rows, which it shares.
func (f *frame) use(rows, inverse []float64) {
	f.rank, f.dim, f.rows = len(rows)/len(inverse), len(inverse), rows
	f.inverse, f.wide = append(f.inverse[:0], inverse...), linalg.Resize(f.wide, len(rows))
}

// addProducts adds to dst the products of samples that have the given weight, and the covariance FᵀF.
func (f *frame) addProducts(dst, factor []float64, weight float64) {
	f.small = linalg.Resize(f.small, f.rank*len(factor)/f.dim)
	linalg.ScaleColumns(f.wide, f.rows, f.inverse)
	kernel.Inner(f.small, f.wide, factor, f.dim)
	floats.Scale(weight, f.small)
	kernel.AddProduct(dst, f.small, factor, f.dim)
}

// tilt sets dst to the T, orthogonal to U, for which U + T spans the subspace of the
// products G. That is (G·Uᵀ)⁻¹·G − U: the regression of the residuals on the coordinates.
func (f *frame) tilt(dst, products []float64) {
	const roundingError = 1e-14 // as a ridge, it leaves a component without variance where it is
	f.small = linalg.Resize(f.small, f.rank*f.rank)
	linalg.ScaleColumns(f.wide, products, f.inverse)
	kernel.Inner(f.small, f.wide, f.rows, f.dim)
	ridge := roundingError*linalg.Trace(f.small, f.rank) + leastVariance
	linalg.AddDiagonal(f.small, f.rank, ridge)
	floats.AddScaled(f.wide, ridge, f.rows)
	linalg.Invert(f.small, f.rank)
	floats.ScaleTo(dst, -1, f.rows)
	kernel.AddProduct(dst, f.small, f.wide, f.dim)
}

// residual returns the squared distance of a − b from the subspace.
func (f *frame) residual(a, b []float64) float64 {
	apart := floats.SubTo(f.wide[:f.dim], a, b)
	whole := kernel.MultiplySquares(apart, f.inverse)
	f.small = linalg.Resize(f.small, f.rank)
	kernel.Inner(f.small, f.rows, apart, f.dim)
	return whole - floats.Dot(f.small, f.small)
}

// moveTo makes the rows a basis of the span of to, which it overwrites. Of all those it takes
// the nearest to a factor's first rows, in order, and sets turn to the rotation from to's own.
func (f *frame) moveTo(to, factor, turn []float64) {
	f.small = linalg.Resize(f.small, f.rank)
	linalg.Basis(to, f.small, f.dim)
	linalg.ScaleColumns(f.wide, factor[:len(f.wide)], f.inverse)
	kernel.Inner(turn, f.wide, to, f.dim)
	linalg.Basis(turn, f.small, f.rank)
	kernel.Product(f.rows, turn, to, f.dim)
}
