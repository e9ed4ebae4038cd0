package robust

import (
	"math"

	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
)

const (
	// A sample is an outlier if the cube root of a distance, which is about normal (Wilson and
	// Hilferty, 1931), is outlierDeviations above its median, and the distance at least leastRatio
	// times its own. Lower bounds catch milder outliers, and cut off more of a healthy tail.
	outlierDeviations, leastRatio = 5, 2
	// Spreads are means over about spreadBlocks blocks, and the weight of the tails over tailMemory samples.
	spreadBlocks, tailMemory = 8, 2048
	// Samples are weighted once leastTailShare of the variation in their residuals comes from a
	// factor on the whole sample. A lower share reweights mild tails too, and healthy data by chance.
	leastTailShare = 0.4
	// mostWeight bounds the weight of a quiet sample, whose median one has 1.
	mostWeight = 4
)

// measure describes a mended sample.
type measure struct {
	// residual is the mean square of the residuals over their degrees of freedom, and leverage is T².
	// The residual is NaN for a sample that has no value to judge.
	residual, leverage float64
	freedom, replaced  int
}

func (m *model) measure(squares float64, coords []float64, observed, replaced int) measure {
	freedom := max(observed-replaced-m.rank(), 1)
	if observed == 0 {
		squares = math.NaN()
	}
	return measure{squares/float64(freedom) + m.resolution, m.leverage(coords), freedom, replaced}
}

// distance describes how far samples usually are, by one of the two measures.
type distance struct {
	// median is that of the last block, and spread the standard deviation of the cube root, relative to its median.
	median, spread float64
}

// learn takes a block's values, which it reorders, into the spread with the given weight.
func (d *distance) learn(values []float64, weight float64) {
	half := len(values) / 2
	d.median = nth(values, half)
	if d.median == 0 {
		return
	}
	// The upper side is the one that matters, and the lower one still holds when a quarter are outliers.
	above := math.Cbrt(nth(values[half:], (len(values)-half)/2)/d.median) - 1
	below := 1 - math.Cbrt(nth(values[:half], half/2)/d.median)
	const mostSkew = 2.5
	d.spread += weight * (min(above, mostSkew*below)/normalQuartile - d.spread)
}

// exceeds reports whether a sum of so many squares is too large. It varies at least as a χ² does.
func (d *distance) exceeds(value float64, squares int) bool {
	if large := d.median > 0 && value > leastRatio*d.median; !large {
		return false
	}
	root := 1 + outlierDeviations*max(d.spread, math.Sqrt(2/(9*float64(squares))))
	return value > root*root*root*d.median
}

// rows is what is usual in whole samples.
type rows struct {
	// The residual shows an outlier that leaves the subspace. The leverage shows
	// one that lies in it, or whose direction the model has already learned.
	residual, leverage distance
	rank               int
	blocks             float64
	// The logarithm of the residual has this variance within a block, and this
	// covariance with that of the leverage. For normal samples the two are independent,
	// whatever the spectrum. A random factor on the whole sample, which is what
	// heavy tails are, adds the variance of its logarithm to both.
	variance, covariance, tailSamples float64
}

func (r *rows) known() bool { return r.blocks > 0 }

func (r *rows) pass(c *codec.Codec) {
	c.Int(&r.rank)
	for _, v := range []*float64{&r.residual.median, &r.residual.spread, &r.leverage.median, &r.leverage.spread, &r.blocks, &r.variance, &r.covariance, &r.tailSamples} {
		c.Float(v)
		c.Require(linalg.Finite(*v))
	}
}

// learn takes what is usual from a block, unless it is too short to tell.
func (r *rows) learn(block []measure, rank int, scratch *[]float64) {
	residuals := linalg.Resize(*scratch, 2*len(block))
	*scratch = residuals
	residuals, leverages := residuals[:0], residuals[len(block):][:0]
	for _, m := range block {
		if linalg.Finite(m.residual, m.leverage) {
			residuals, leverages = append(residuals, m.residual), append(leverages, m.leverage)
		}
	}
	if len(residuals) < leastForMedians || r.known() && 2*len(block) < Block {
		return
	}
	r.rank = rank
	r.blocks = min(r.blocks+1, spreadBlocks)
	r.residual.learn(residuals, 1/r.blocks)
	r.leverage.learn(leverages, 1/r.blocks)
	r.learnTails(block)
}

func (r *rows) learnTails(block []measure) {
	var n, x, y, xx, xy float64
	for _, m := range block {
		if a, b := roughLog(m.residual), roughLog(m.leverage); m.residual > 0 && m.leverage > 0 && !r.outlying(m) {
			n, x, y, xx, xy = n+1, x+a, y+b, xx+a*a, xy+a*b
		}
	}
	if n >= leastForMedians {
		r.tailSamples = min(r.tailSamples+n, max(tailMemory, n))
		r.variance += (xx - x*x/n - n*r.variance) / r.tailSamples
		r.covariance += (xy - x*y/n - n*r.covariance) / r.tailSamples
	}
}

// roughLog is the binary logarithm of a positive number to within 0.09, read from its bits.
func roughLog(v float64) float64 { return float64(int64(math.Float64bits(v)))/(1<<52) - 1023 }

func (r *rows) outlying(m measure) bool {
	return r.residual.exceeds(m.residual, m.freedom) || r.leverage.exceeds(m.leverage, max(r.rank, 1))
}

// weight undoes the factor on a sample, as far as its residual tells it: the
// regression of the factor's logarithm on the residual's has the slope covariance/variance.
func (r *rows) weight(m measure) float64 {
	// The logarithm of a leverage has a variance of up to leverageVariance, which sets what chance can fake.
	const standardErrors, leverageVariance = 2.5, 10
	chance := standardErrors * math.Sqrt(leverageVariance*r.variance/r.tailSamples)
	if heavy := r.covariance > max(chance, leastTailShare*r.variance) && m.residual > 0 && r.residual.median > 0; !heavy {
		return 1
	}
	return min(math.Pow(r.residual.median/m.residual, min(r.covariance/r.variance, 1)), mostWeight)
}
