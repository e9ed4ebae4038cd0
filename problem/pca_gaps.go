package problem

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

// PCA treats gaps by the EM algorithm. A missing value becomes its expectation
// given the sample's other values, and the variance that this expectation
// leaves out is added to the batch's covariance. Without that variance the
// model would grow ever surer of its own guesses, and run away with them.

const (
	// A model under which the observed values are this many times further out
	// than expected, in squares, is of another regime and fills nothing.
	mostDistance = 4
	// fillSpare is the number of spare directions with which gaps are filled
	// when the problem carries none. What the model lacks biases the fills.
	fillSpare = 12
	// EM on one batch stops after mostRounds, and not while a round takes the
	// noise below settledNoise of what it was.
	mostRounds   = 100
	settledNoise = 0.97
	// mostRepetition bounds a batch's Repetition. A higher bound
	// forgets a wrong start sooner, and makes the estimate noisier.
	mostRepetition = 0.9
)

// gaps describes the missing cells of the prepared batch.
type gaps struct {
	samples []gappySample
	cells   []int32
	// missing counts the gaps of each feature.
	missing []float64
	// variance is what the fills leave out of each feature's variance, and
	// factor is S for the covariance SᵀS that they leave out. Both are means
	// over the batch, in the samples' units.
	variance, factor []float64

	conditional conditional
	model       gaussian
}

func (g *gaps) reset() { g.samples, g.factor = g.samples[:0], g.factor[:0] }

// find lists the gaps of the samples whose size is NaN, and puts center in them for now.
func (g *gaps) find(batch []Sample, sizes, center []float64) {
	g.cells, g.missing = g.cells[:0], linalg.Resize(g.missing, len(center))
	clear(g.missing)
	for i, sample := range batch {
		if !math.IsNaN(sizes[i]) {
			continue
		}
		from := len(g.cells)
		for j := nextGap(sample.Values, 0); j < len(center); j = nextGap(sample.Values, j+1) {
			g.cells, sample.Values[j] = append(g.cells, int32(j)), center[j]
			g.missing[j]++
		}
		g.samples = append(g.samples, gappySample{sample.Values, g.cells[from:]})
	}
}

// nextGap returns the first missing value from the given one on, or len(values).
func nextGap(values []float64, from int) int {
	return kernel.NextOutside(values, from, math.MaxFloat64)
}

// repetition is the share of a batch of n that only repeats the model that
// filled it. A sample says something new about a subspace with the values that
// it has beyond the rank.
func (g *gaps) repetition(n, dim, rank int) float64 {
	lost := 0
	for _, s := range g.samples {
		lost += min(len(s.missing), dim-rank)
	}
	return min(float64(lost)/float64(n*(dim-rank)), mostRepetition)
}

// fillGaps fills the gaps of a batch that follows past, whose weight is to be discounted by keep.
func (p *pca) fillGaps(batch []Sample, past *summary.Summary, keep float64) {
	n := float64(len(batch))
	sums := p.expect(past, p.view(&p.observed), n)
	cells := float64(len(p.gaps.samples)*p.Dim - len(p.gaps.cells))
	if fits := sums.distance <= mostDistance*cells; !fits {
		keep = 0
	}
	if keep *= 1 - p.gaps.repetition(len(batch), p.Dim, p.Rank); keep*past.Weight < n {
		p.refill(batch, past, keep)
	}
}

// refill runs EM on a batch that outweighs the past, which is then no guide to it.
func (p *pca) refill(batch []Sample, past *summary.Summary, keep float64) {
	if p.filler == nil {
		options := p.SubspaceOptions
		if options.Plain {
			options.Plain, options.Spare = false, fillSpare
		}
		p.filler = newPCA(options)
		p.filler.gaps = p.gaps
	}
	f, observed, n := p.filler, p.view(&p.observed), float64(len(batch))
	prior, model, block := f.NewSummary(), f.NewSummary(), f.NewSummary()
	if f.Merge(&prior, past); keep*past.Weight == 0 {
		f.uncorrelated(&prior, observed)
		f.expect(&prior, observed, n)
	}
	x := make([]float64, f.rows*f.Dim)
	f.Point(x, &prior)
	prior.Discount(keep)
	copy(f.view(&f.batch).seen, p.view(&p.batch).seen)
	// A small batch gets fewer rounds, since EM would go on to overfit it.
	for range min(2*int(math.Sqrt(n)), mostRounds) {
		copy(f.center, observed.mean)
		f.measureFilled(batch)
		f.fixCost(len(batch), &prior, 1)
		(&pcaCost{pca: f, samples: batch}).Summarize(&block, x)
		if !linalg.Finite(block.Values...) {
			return
		}
		model.Set(&prior)
		f.Merge(&model, &block)
		f.Point(x, &model)
		before := p.gaps.model.noise
		moved, noise := f.expect(&model, observed, n).moved, p.gaps.model.noise
		// A fill from k directions fitted to n samples is off by a variance of noise·k/n anyway.
		if noise > settledNoise*before && moved/float64(len(p.gaps.cells)) <= noise*float64(f.rows)/n {
			return
		}
	}
}

// measureFilled is measure for a batch whose gaps have been filled.
func (p *pca) measureFilled(batch []Sample) {
	p.measure(batch)
	floats.Add(p.view(&p.batch).variance, p.gaps.variance)
}

// expect is the E-step under s, for a batch of n with the given observed moments.
func (p *pca) expect(s *summary.Summary, observed moments, n float64) *conditionalSums {
	g := p.gaps
	p.fillingModel(&g.model, s, observed)
	sums := g.conditional.fill(g.model, g.samples)
	g.variance = linalg.Resize(g.variance, p.Dim)
	for j, inverse := range g.model.inverse {
		g.variance[j] = max(g.model.noise*sums.diagonal[j]+g.missing[j]*g.model.excess[j], 0) / (n * inverse * inverse)
	}
	p.factorUncertainty(sums.products, g.model.noise/n)
	return sums
}

// factorUncertainty sets the factor of scale·D from Y = G·D. It is the Nyström
// factor (Y·Gᵀ)^(−½)·Y, which is exact on the model's components.
func (p *pca) factorUncertainty(products []float64, scale float64) {
	const ridge = 1e-9 // of each diagonal entry; gaps in fewer features than the rank make Y·Gᵀ singular
	g, rank := p.gaps, len(products)/p.Dim
	g.factor = linalg.Resize(g.factor, len(products))
	if rank == 0 {
		return
	}
	p.gram, p.mix = linalg.Resize(p.gram, rank*rank), linalg.Resize(p.mix, rank*rank)
	kernel.Inner(p.gram, products, g.model.loadings, p.Dim)
	linalg.Symmetrize(p.gram, rank)
	p.eigen.Decompose(p.gram, rank)
	for j, value := range p.eigen.Values {
		weight := 0.0
		if value > ridge*ridge*p.eigen.Values[0] {
			weight = math.Sqrt(scale / (value + 1e-14*p.eigen.Values[0]))
		}
		floats.ScaleTo(linalg.Row(p.mix, j, rank), weight, linalg.Row(p.eigen.Vectors, j, rank))
	}
	kernel.Product(g.factor, p.mix, products, p.Dim)
	unscale(g.factor, g.model.inverse)
}

// uncertaintyAlong returns the fills' variance along the rows of x, in the
// cost's units. Unless product is nil, it adds scale·x·SᵀS to it.
func (p *pca) uncertaintyAlong(x, product []float64, scale float64) float64 {
	factor := p.gaps.factor
	if len(factor) == 0 {
		return 0
	}
	p.scaled, p.mix = linalg.Resize(p.scaled, len(factor)), linalg.Resize(p.mix, p.rows*len(factor)/p.Dim)
	linalg.ScaleColumns(p.scaled, factor, p.inverse)
	kernel.Inner(p.mix, x, p.scaled, p.Dim)
	along := floats.Dot(p.mix, p.mix)
	if product != nil {
		floats.Scale(scale, p.mix)
		kernel.AddProduct(product, p.mix, p.scaled, p.Dim)
	}
	return along
}

// uncertainty is the whole variance that the fills leave out, in the cost's units.
func (p *pca) uncertainty() (sum float64) {
	if len(p.gaps.samples) == 0 {
		return 0
	}
	for j, variance := range p.gaps.variance {
		sum += variance * p.inverse[j] * p.inverse[j]
	}
	return sum
}

// addUncertainty makes the factor of the filled batch that of its expected covariance.
func (p *pca) addUncertainty(factor []float64) {
	if len(p.gaps.factor) == 0 {
		return
	}
	p.stack = append(append(p.stack[:0], factor...), p.gaps.factor...)
	p.coords = linalg.Resize(p.coords, len(p.stack)/p.Dim)
	linalg.Fill(p.coords, 1)
	p.truncate(factor, p.stack, p.coords, p.inverseScale(p.view(&p.merged)))
}
