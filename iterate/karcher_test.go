package iterate

import (
	"math"
	"testing"
)

func TestMatrixScoreIsTheRiemannianDistance(t *testing.T) {
	// The mean is AAᵀ and the sample A·diag(e³, e⁻⁴)·Aᵀ, with A = [1 0; 2 1].
	it := meanOf([]float64{1, 2}, []float64{2, 5})
	it.Limits = &Limits{Residual: 4, ResidualMean: 2, ResidualStd: 0.5}
	a, b := math.Exp(3), math.Exp(-4)
	score := must(it.Score([]float64{a, 2 * a, 2 * a, 4*a + b}))
	expectNear(t, "the distance and its z-score", []float64{score.Residual, score.Z}, []float64{5, 6}, 1e-9)
	if !score.Anomaly || must(it.Score([]float64{1, 2, 2, 5})).Anomaly {
		t.Error("the alarm does not follow the limit")
	}
}

func TestShrinkageAdmitsASingularMatrix(t *testing.T) {
	it := meanOf([]float64{3, 0}, []float64{0, 1})
	singular := []float64{4, 0, 0, 0}
	_, err := it.Score(singular)
	expectError(t, err, "not positive definite")
	it.Shrinkage = 0.5
	expectNear(t, "the distance", []float64{must(it.Score(singular)).Residual}, []float64{0}, 1e-12)
}

func TestWindowIsScoredByItsCovariance(t *testing.T) {
	it := meanOf([]float64{1, 1.5}, []float64{1.5, 3})
	window := [][]float64{{9, 0}, {10, 0}, {11, 3}}
	_, err := it.ScoreWindow(window)
	expectError(t, err, "a CovarianceWindow")
	it.CovarianceWindow = 3
	expectNear(t, "the distance", []float64{must(it.ScoreWindow(window)).Residual}, []float64{0}, 1e-12)
	_, err = it.ScoreWindow(window[:2])
	expectError(t, err, "2 rows, not 3")
}

func TestUnusableMatricesAreRefused(t *testing.T) {
	for want, sample := range map[string][]float64{
		"2 values, not 4":       {1, 1},
		"holds NaN":             {1, math.NaN(), 0, 1},
		"not symmetric":         {1, 0.5, 0, 1},
		"not positive definite": {1, 2, 2, 1},
	} {
		_, err := meanOf([]float64{1, 0}, []float64{0, 1}).Score(sample)
		expectError(t, err, want)
	}
}
