package online

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/problem"
)

const (
	keptScores  = 4096
	leastScores = 16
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

// scoreLog is a ring of the latest scores.
type scoreLog struct {
	scores []summary.Score
	next   int
}

func (l *scoreLog) add(scores []summary.Score) {
	for _, s := range scores {
		switch {
		case !linalg.Finite(s.Loss, s.T2):
		case len(l.scores) < keptScores:
			l.scores = append(l.scores, s)
		default:
			l.scores[l.next] = s
			l.next = (l.next + 1) % keptScores
		}
	}
}

// mature leaves out the scores of a model that had seen few samples, until they have passed anyway.
func (l *scoreLog) mature() []summary.Score {
	n := len(l.scores)
	return l.scores[min(n/3, keptScores-n):]
}

// scoreAll returns the finite scores of samples under s.
func scoreAll(p summarizer, s *summary.Summary, samples []problem.Sample) []summary.Score {
	scores := make([]summary.Score, len(samples))
	p.Score(scores, s, s, samples)
	return finiteScores(scores)
}

func finiteScores(scores []summary.Score) []summary.Score {
	return slices.DeleteFunc(scores, func(s summary.Score) bool { return !linalg.Finite(s.Loss, s.T2) })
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

// limitOf takes the empirical quantile when ten values lie beyond it. Otherwise
// it takes that of the scaled χ² with the same mean and variance (Box, 1954), in
// Wilson and Hilferty's cube-root form.
func limitOf(values []float64, falseAlarmRate float64) Limit {
	slices.Sort(values)
	ordinary := values
	for bound := 100 * values[len(values)*9/10]; bound > 0 && ordinary[len(ordinary)-1] > bound; {
		ordinary = ordinary[:len(ordinary)-1] // one spike must not set the moments
	}
	mean, std := stat.MeanStdDev(ordinary, nil)
	limit := Limit{Mean: finiteOrZero(mean), Std: finiteOrZero(std)}
	if falseAlarmRate*float64(len(values)) >= 10 {
		limit.Upper = stat.Quantile(1-falseAlarmRate, stat.Empirical, values, nil)
	} else if limit.Mean > 0 {
		spread := min(limit.Std/limit.Mean/3, 1)
		root := max(1-spread*spread-spread*distuv.UnitNormal.Quantile(falseAlarmRate), 0)
		limit.Upper = finiteOrZero(limit.Mean * root * root * root)
	}
	return limit
}
