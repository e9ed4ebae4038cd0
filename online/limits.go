package online

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

const (
	// Limits wait for leastScores. Fewer give them sooner, and less reliably.
	leastScores = 16
	// A quantile is read from the scores once leastBeyond lie beyond it. That assumes no distribution, but is noisier.
	leastBeyond = 10
	// A score over spikeScore times the ninth decile is left out of the moments, which it would rule.
	spikeScore = 100
)

// Limit describes a statistic over ordinary samples.
type Limit struct {
	// Upper is exceeded at the false-alarm rate asked for.
	Upper     float64
	Mean, Std float64
}

// Limits are control limits. They come from how recent samples scored before
// they were learned, which is how a consumer's samples will score.
type Limits struct {
	// Residual is for Q, a sample's squared distance from the subspace, or for
	// a matrix's distance from the Karcher mean.
	Residual Limit
	// T2 is for Hotelling's statistic. It is zero for a Karcher mean.
	T2 Limit
}

// limitsOf returns the limits that some scores give, or nil if they are too few.
func limitsOf(scores []summary.Score, isDistance bool, falseAlarmRate float64) *Limits {
	if len(scores) < leastScores {
		return nil
	}
	residuals, t2 := make([]float64, len(scores)), make([]float64, len(scores))
	for i, s := range scores {
		if residuals[i], t2[i] = s.Loss, s.T2; isDistance {
			residuals[i] = math.Sqrt(s.Loss)
		}
	}
	return &Limits{Residual: limitOf(residuals, falseAlarmRate), T2: limitOf(t2, falseAlarmRate)}
}

// limitOf takes the empirical quantile when enough values lie beyond it. Otherwise
// it takes that of the scaled χ² with the same mean and variance (Box, 1954), in
// Wilson and Hilferty's cube-root form.
func limitOf(values []float64, falseAlarmRate float64) Limit {
	bound := spikeScore * linalg.Nth(values, len(values)*9/10)
	ordinary := slices.DeleteFunc(slices.Clone(values), func(v float64) bool { return bound > 0 && v > bound })
	mean, std := stat.MeanStdDev(ordinary, nil)
	limit := Limit{Mean: linalg.FiniteOrZero(mean), Std: linalg.FiniteOrZero(std)}
	if falseAlarmRate*float64(len(values)) >= leastBeyond {
		limit.Upper = linalg.Nth(values, max(int(math.Ceil((1-falseAlarmRate)*float64(len(values))))-1, 0))
	} else if limit.Mean > 0 {
		spread := min(limit.Std/limit.Mean/3, 1)
		root := max(1-spread*spread-spread*distuv.UnitNormal.Quantile(falseAlarmRate), 0)
		limit.Upper = linalg.FiniteOrZero(limit.Mean * root * root * root)
	}
	return limit
}
