package robust

import (
	"math"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/problem"
)

const (
	// Samples are weighted once leastTailShare of the variation in their residuals comes from a
	// factor on the whole sample. A lower share reweights mild tails too, and healthy data by chance.
	leastTailShare = 0.4
	// tailMemory is the number of samples that this is judged from.
	tailMemory = 2048
	// mostWeight bounds the weight of a quiet sample, where the median one has 1.
	mostWeight = 4
)

// tails says how heavy they are. For normal samples, residual and leverage are
// independent, whatever the spectrum. A random factor on the whole sample, which is
// what the tails of a t distribution come from, makes them vary together.
type tails struct {
	// Over so many samples, the logarithm of the residual has had this variance
	// within a block, and this covariance with the logarithm of the leverage.
	samples, variance, covariance float64
}

// learn takes the measures of the samples that a block has kept, and their median residual.
func (t *tails) learn(kept []measure, median float64) {
	// A block with a jump in it has two levels, which are no tails. So samples further than this factor from the median are left out.
	const widest = 8
	var n, x, y, xx, xy float64
	for _, m := range kept {
		if widest*m.residual > median && m.residual < widest*median && m.leverage > 0 {
			a, b := roughLog(m.residual), roughLog(m.leverage)
			n, x, y, xx, xy = n+1, x+a, y+b, xx+a*a, xy+a*b
		}
	}
	if n >= leastForMedians {
		t.samples = min(t.samples+n, max(tailMemory, n))
		t.variance += (xx - x*x/n - n*t.variance) / t.samples
		t.covariance += (xy - x*y/n - n*t.covariance) / t.samples
	}
}

// roughLog is the binary logarithm of a positive number to within 0.09, read from its bits.
func roughLog(v float64) float64 { return float64(int64(math.Float64bits(v)))/(1<<52) - 1023 }

// slope is that of the regression of the factor's logarithm on the residual's, or 0 if the tails are not clearly heavy.
func (t *tails) slope() float64 {
	// The logarithm of a leverage has a variance of up to leverageVariance, which sets what chance can fake.
	const standardErrors, leverageVariance = 2.5, 10
	chance := standardErrors * math.Sqrt(leverageVariance*t.variance/t.samples)
	if heavy := t.variance > 0 && t.covariance > max(chance, leastTailShare*t.variance); !heavy {
		return 0
	}
	return min(t.covariance/t.variance, 1)
}

// reweigh undoes each sample's factor, as far as its residual tells it, and returns the number that then count for
// less than half. A sample gets the weight w in the cost by moving to √w times its distance from the centre.
func (s *Screen) reweigh(kept []problem.Sample, measures []measure) (shrunk uint64) {
	slope, median := s.rows.tails.slope(), s.rows.residual.median
	if slope == 0 || median == 0 {
		return 0
	}
	s.scaled = linalg.Resize(s.scaled, len(kept))
	weights := s.scaled
	for i, m := range measures {
		if weights[i] = 1; m.residual > 0 && !s.hasImplicitZeros(kept[i]) {
			weights[i] = min(math.Pow(median/m.residual, slope), mostWeight)
		}
	}
	center := s.weightedCenter(kept, weights)
	for i, sample := range kept {
		if weights[i] < 0.5 {
			shrunk++
		}
		if weights[i] != 1 {
			rescale(sample, center, math.Sqrt(weights[i]))
		}
	}
	return shrunk
}

// rescale multiplies a sample's distance from a center, in the features that have one.
func rescale(sample problem.Sample, center []float64, factor float64) {
	for i, v := range sample.Values {
		if c := center[featureOf(sample, i)]; !math.IsNaN(c) {
			sample.Values[i] = c + factor*(v-c)
		}
	}
}

// weightedCenter is the model's, or the samples' own weighted mean in a feature that has enough of them.
// After a change of level the model lags, and moving samples towards it would spread them along the change.
func (s *Screen) weightedCenter(samples []problem.Sample, weights []float64) []float64 {
	dim := s.shape.Dim
	s.sorted = linalg.Resize(s.sorted, 2*dim)
	clear(s.sorted)
	center, total := s.sorted[:dim], s.sorted[dim:]
	for i, sample := range samples {
		if s.hasImplicitZeros(sample) {
			continue
		}
		for n, v := range sample.Values {
			if j := featureOf(sample, n); !math.IsNaN(v) {
				center[j] += weights[i] * (v - s.model.center[j])
				total[j] += weights[i]
			}
		}
	}
	for j, usual := range s.model.center {
		if center[j] = usual + center[j]/total[j]; total[j] < Block/2 {
			center[j] = usual
		}
	}
	return center
}
