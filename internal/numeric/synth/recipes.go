package synth

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
)

// The three synthetic recipes of Han and Gao's experiments.

// Spiked returns n samples with independent normal features whose standard
// deviations are 20, 10, 5, 3, 2 and then 1.
func Spiked(n, dim int, seed uint64) [][]float64 {
	rows := Rows(Gaussian(NewRand(seed), n*dim), dim)
	spread := []float64{20, 10, 5, 3, 2}[:min(5, dim)]
	for _, row := range rows {
		floats.Mul(row[:len(spread)], spread)
	}
	return rows
}

// Incomplete describes a matrix of low rank with most entries missing.
type Incomplete struct {
	Samples, Dim, Rank int
	// Condition is the ratio of the largest singular value to the smallest.
	Condition float64
	// Oversampling is the number of observed entries per degree of freedom.
	Oversampling float64
	Noise        float64
}

// Draw returns the samples, with NaN for what is missing, and the true subspace.
func (c Incomplete) Draw(seed uint64) (rows, truth [][]float64) {
	rng := NewRand(seed)
	basis := Basis(rng, c.Dim, c.Rank)
	observed := c.Oversampling * float64((c.Samples+c.Dim-c.Rank)*c.Rank) / float64(c.Samples*c.Dim)
	rows = Rows(make([]float64, c.Samples*c.Dim), c.Dim)
	for _, row := range rows {
		weights := Gaussian(rng, c.Rank)
		for j := range weights {
			weights[j] *= math.Pow(c.Condition, -float64(j)/float64(max(c.Rank-1, 1)))
		}
		kernel.Product(row, weights, basis, c.Dim)
		for i := range row {
			if row[i] += c.Noise * rng.NormFloat64(); rng.Float64() > observed {
				row[i] = math.NaN()
			}
		}
	}
	return rows, Rows(basis, c.Dim)
}

// Matrices returns n positive definite matrices of the given condition number,
// flattened by rows.
func Matrices(n, order int, condition float64, seed uint64) [][]float64 {
	rng := NewRand(seed)
	rows := Rows(make([]float64, n*order*order), order*order)
	for _, row := range rows {
		conditioned(row, order, condition, rng)
	}
	return rows
}

// conditioned draws W·Wᵀ for uniform W, then maps its spectrum affinely onto [1/condition, 1].
func conditioned(dst []float64, order int, condition float64, rng *rand.Rand) {
	w := make([]float64, order*order)
	for i := range w {
		w[i] = rng.Float64() - rng.Float64()
	}
	kernel.Gram(dst, w, order)
	var eigen linalg.Eigen
	eigen.Decompose(dst, order)
	top, bottom := eigen.Values[0], eigen.Values[order-1]
	eigen.Apply(dst, func(v float64) float64 { return 1/condition + (1-1/condition)*(v-bottom)/(top-bottom) })
	linalg.Symmetrize(dst, order)
}
