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
	// Spreads are means over about spreadBlocks blocks.
	spreadBlocks = 8
)

// measure describes a mended sample.
type measure struct {
	// residual is the mean square of the residuals over their degrees of freedom, and leverage is T².
	// The residual is NaN for a sample that has no value to judge.
	residual, leverage float64
	freedom, replaced  int
}

func (m *model) measure(squares float64, observed, replaced int) measure {
	freedom := max(observed-replaced-m.rank(), 1)
	if observed == 0 {
		squares = math.NaN()
	}
	return measure{residual: squares/float64(freedom) + m.resolution, freedom: freedom, replaced: replaced}
}

// measureLeverage completes the measures of a block from its coordinates. A component that
// outliers have made owes its variance to them, so none counts as having much more than most samples give it.
func (s *Screen) measureLeverage() {
	const mostOverMedian = 3 // a lower bound would alter the variances of healthy components by chance
	n := len(s.measures)
	for k, variance := range s.model.variance {
		coords := linalg.Row(s.coords, k, n)
		origin := 0.0
		if n >= Block/2 {
			s.sorted = append(s.sorted[:0], coords...)
			// A core that lies further from the mean is not what a few outliers leave, but a component that moves slowly.
			center, distance, found := tightCore(s.sorted, normalQuartile*math.Sqrt(variance/mostOverMedian))
			if found && mostOverMedian*center*center < variance {
				deviation := distance / normalQuartile
				origin, variance = center, min(variance, mostOverMedian*max(deviation*deviation, s.model.noise))
			}
		}
		precision := 1 / variance
		for i, w := range coords {
			s.measures[i].leverage += (w - origin) * (w - origin) * precision
		}
	}
}

// distance describes how far samples usually are, by one of the two measures.
type distance struct {
	// median is that of the last block, and spread the standard deviation of the cube root, relative to its median.
	median, spread float64
}

// learn takes a block's values, which it reorders, into the spread with the given weight.
func (d *distance) learn(values []float64, weight float64) {
	half := len(values) / 2
	d.median = linalg.Nth(values, half)
	if d.median == 0 {
		return
	}
	// The upper side is the one that matters, and the lower one still holds when a quarter are outliers.
	above := math.Cbrt(linalg.Nth(values[half:], (len(values)-half)/2)/d.median) - 1
	below := 1 - math.Cbrt(linalg.Nth(values[:half], half/2)/d.median)
	const mostSkew = 2.5
	d.spread += weight * (min(above, mostSkew*below)/normalQuartile - d.spread)
}

// exceeds reports whether a sum of so many squares is too large. It varies at least as a χ² does.
func (d *distance) exceeds(value float64, squares int) bool {
	if large := d.median > 0 && value > leastRatio*d.median; !large {
		return false
	}
	root := 1 + outlierDeviations*max(d.spread, chiSquaredSpread(squares))
	return value > root*root*root*d.median
}

// chiSquaredSpread is that of a sum of so many normal squares.
func chiSquaredSpread(squares int) float64 { return math.Sqrt(2 / (9 * float64(squares))) }

// rows is what is usual in whole samples.
type rows struct {
	// The residual shows an outlier that leaves the subspace. The leverage shows
	// one that lies in it, or whose direction the model has already learned.
	residual, leverage distance
	rank               int
	blocks             float64
	tails              tails
}

func (r *rows) known() bool { return r.blocks > 0 }

func (r *rows) pass(c *codec.Codec) {
	c.Int(&r.rank)
	for _, v := range []*float64{&r.residual.median, &r.residual.spread, &r.leverage.median, &r.leverage.spread, &r.blocks, &r.tails.samples, &r.tails.variance, &r.tails.covariance} {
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
	// A leverage is about χ² by construction. Outliers that have a component of their own would widen its spread until they pass.
	const mostOverChiSquared = 1.3
	r.leverage.spread = min(r.leverage.spread, mostOverChiSquared*chiSquaredSpread(max(rank, 1)))
}

func (r *rows) outlying(m measure) bool {
	return r.residual.exceeds(m.residual, m.freedom) || r.leverage.exceeds(m.leverage, max(r.rank, 1))
}
