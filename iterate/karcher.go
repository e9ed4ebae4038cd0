package iterate

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/streamopt/streamopt/internal/option"
	"github.com/streamopt/streamopt/manifold"
)

// ScoreWindow measures the covariance of CovarianceWindow consecutive raw
// samples, each of Dim values with none missing, against a Karcher mean.
func (it *Iterate) ScoreWindow(window [][]float64) (Score, error) {
	if it.Problem != Karcher || it.CovarianceWindow < 2 {
		return Score{}, fmt.Errorf("the iterate was not learned with %s", option.CovarianceWindow)
	}
	if err := cmp.Or(it.checkShape(), checkRows("the window", window, it.CovarianceWindow, it.Dim)); err != nil {
		return Score{}, err
	}
	var covariance mat.SymDense
	stat.CovarianceMatrix(&covariance, mat.NewDense(len(window), it.Dim, slices.Concat(window...)), nil)
	return it.scoreMatrix(mat.DenseCopyOf(&covariance).RawMatrix().Data)
}

func (it *Iterate) scoreMatrix(sample []float64) (Score, error) {
	if err := cmp.Or(
		it.checkShape(),
		checkLength("the sample", len(sample), it.Dim*it.Dim),
		checkRange("the matrix", -math.MaxFloat64, math.MaxFloat64, sample...),
	); err != nil {
		return Score{}, err
	}
	matrix := it.shrink(sample)
	if err := checkSymmetric(slices.Collect(slices.Chunk(matrix, it.Dim))); err != nil {
		return Score{}, err
	}
	distance := manifold.NewSPD(it.Dim, manifold.Exponential).Distance(slices.Concat(it.Matrix...), matrix)
	if math.IsNaN(distance) || math.IsInf(distance, 0) {
		return Score{}, fmt.Errorf("the matrix is not positive definite; a mean learned with %s admits singular ones", option.Shrinkage)
	}
	score := Score{Residual: distance}
	it.Limits.judge(&score)
	return score, nil
}

func (it *Iterate) shrink(sample []float64) []float64 {
	shrunk := make([]float64, len(sample))
	for i, x := range sample {
		shrunk[i] = (1 - it.Shrinkage) * x
	}
	meanVariance := 0.0
	for i := 0; i < len(sample); i += it.Dim + 1 {
		meanVariance += sample[i] / float64(it.Dim)
	}
	for i := 0; i < len(sample); i += it.Dim + 1 {
		shrunk[i] += it.Shrinkage * meanVariance
	}
	return shrunk
}
