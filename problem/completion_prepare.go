package problem

import (
	"cmp"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

// prior is what the past says about the sizes of noise, weights, loadings and
// means. Every ridge is the noise variance over the variance of the thing it
// shrinks, which makes the estimate a posterior mean and leaves nothing to tune.
type prior struct {
	// noise is the residual variance, in standardised units.
	noise float64
	// By row: the variance of the weights without noise, the ridges on the weights
	// and on the loadings, and the exposure at which those two ridges hold.
	variance, ridge, loadings, exposure []float64
	// level is the mean of the features' means, in the samples' units, and means
	// the number of observations that it is worth to each.
	level float64
	means []float64
}

// energy is the mean square that the fitted weights of row k should have, after shrinking.
func (p *prior) energy(k int) float64 {
	return p.variance[k] * p.exposure[k] / (p.exposure[k] + p.ridge[k])
}

func (p *completion) Prepare(batch []Sample, past *summary.Summary, keep, spikeLimit float64) prepared {
	p.batch.Count(len(batch))
	before, own := p.view(past), p.view(&p.batch)
	p.reference(own.seen, before, batch)
	p.measure(batch)
	spikes := p.pullInSpikes(batch, p.sizes, before, spikeLimit)
	if spikes > 0 {
		p.measure(batch)
	}
	p.measureStrength(before)

	remembered, n := keep*past.Weight, float64(len(batch))
	for j := range p.center {
		// The past mean is the model's own, which unlike the mean of the
		// observed values lies in the subspace when the data are exact.
		p.center[j] = before.mean[j]
		if before.seen[j] == 0 {
			p.center[j] = own.mean[j]
		}
		p.counts[j] = remembered*before.seen[j] + n*own.seen[j]
	}
	p.setScale(before, own)
	if p.Standardize && remembered > 0 {
		p.allowForWaking(own, n)
	}
	if p.Uncentered {
		clear(p.center)
	}
	p.weight = remembered + n
	p.density = max(floats.Sum(p.counts)/p.weight, 1e-3) / float64(p.Dim)
	p.peak = max(floats.Max(p.counts)/p.weight, p.density)
	if p.Plain {
		copy(p.prior.variance, p.strength)
	} else {
		p.prior.noise = *before.noise
		noise := cmp.Or(p.prior.noise, p.pooledVariance(n))
		p.setRidges(before, noise)
		p.poolMeans(before, noise)
	}
	p.cost = completionCost{p, batch}
	p.forMiniBatches, p.forExactGradients = curvatureScaling{p, p.density * p.weight}, curvatureScaling{p, 1}
	return prepared{
		Cost: &p.cost, Observed: own.observed(), Spikes: spikes, Provisional: !p.Plain, Bootstrapped: true,
		Scaling:      summary.Scaling{Preconditioner: &p.forMiniBatches, SampleSmoothness: math.Sqrt(float64(p.Rank) / p.density)},
		ExactScaling: summary.Scaling{Preconditioner: &p.forExactGradients},
	}
}

// setScale standardises by the past, and by the batch where a feature was constant in the past.
func (p *completion) setScale(past, own moments) {
	copy(p.inverse, p.inverseScale(own))
	if !p.Standardize || past.samples == 0 {
		return
	}
	for j, inverse := range p.inverseScale(past) {
		if past.rare(j) || !constant(past.mean[j], past.variance[j]) {
			p.inverse[j] = inverse
		}
	}
}

// allowForWaking widens the scale of a feature that the batch alone gives more
// variance than the past did. In the past's units a quiet feature that wakes
// would decide every sample's weights, and so throw all the others out.
func (p *completion) allowForWaking(own moments, n float64) {
	for j, seen := range own.seen {
		apart := own.mean[j] - p.center[j]
		if variance := n * seen / p.counts[j] * (own.variance[j] + apart*apart); seen > 0 && !constant(p.center[j], variance) {
			p.inverse[j] = min(p.inverse[j], 1/math.Sqrt(variance))
		}
	}
}

// pooledVariance is that of the batch's n samples about each feature's own mean, in
// standardised units. Until there is a model, all of it counts as noise.
func (p *completion) pooledVariance(n float64) float64 {
	own := p.view(&p.batch)
	var squares, freedom float64
	for j, seen := range own.seen {
		squares += n * seen * own.variance[j] * p.inverse[j] * p.inverse[j]
		freedom += max(n*seen-1, 0)
	}
	return squares / max(freedom, 1)
}

// setRidges derives the priors on weights and loadings from the past.
func (p *completion) setRidges(past moments, noise float64) {
	const (
		// The ridge on the weights is bounded, relative to the density. At the most, a
		// component that is lost in the noise still gets weights by which to recover.
		// The least is too small to show, and leaves a sample with fewer entries than weights a solution.
		mostRidge, leastRidge = 5, 1e-11
	)
	prior := &p.prior
	p.measureExposure(prior.exposure, p.standardizedFactor(past, p.rows, p.inverseScale(past)))
	for k, strength := range p.strength {
		if strength == 0 {
			prior.variance[k], prior.ridge[k], prior.loadings[k], prior.exposure[k] = 0, p.density, noise*float64(p.Dim), p.density
			continue
		}
		prior.exposure[k] = prior.exposure[k]/strength + leastExposure*p.density
		variance := max(strength-prior.noise, prior.noise/(mostRidge*max(prior.exposure[k], p.density)), negligible*strength)
		prior.variance[k], prior.ridge[k] = variance, max(prior.noise/variance, leastRidge*p.density)
		// A loading's variance is their mean square over the observed entries.
		prior.loadings[k] = prior.noise * p.density * float64(p.Dim) / prior.exposure[k]
	}
}

// poolMeans derives the prior on the features' means from those means, each weighted by its count.
func (p *completion) poolMeans(past moments, noise float64) {
	// A mean that lies further from the level than so many standard errors widens
	// its own prior by the excess, and so is left nearly where it is.
	const plausibleErrors = 3
	own, entries := p.view(&p.batch), max(floats.Sum(p.counts), 1e-300)
	level, spread := floats.Dot(p.counts, p.center)/entries, 0.0
	for j, count := range p.counts {
		if count > 0 { // shrinking has taken about the means' sampling variance out of their spread
			apart := p.center[j] - level
			spread += (count*apart*apart + noise/(p.inverse[j]*p.inverse[j])) / entries
		}
	}
	p.prior.level = level
	for j, count := range p.counts {
		apart, scatter := p.center[j]-level, noise/(p.inverse[j]*p.inverse[j])
		if count >= reliableCount {
			scatter = min(scatter, max(past.variance[j], own.variance[j]))
		}
		excess := apart*apart - plausibleErrors*plausibleErrors*(spread+scatter/max(count, 1))
		p.prior.means[j] = predictive(count/p.weight) * scatter / max(spread+max(excess, 0), 1e-300)
	}
}

// predictive says how far a feature that is seen in the given share of the
// samples is modelled in order to predict it, and not to describe it. It falls
// from 1 to 0 as the last tenth of its gaps close, so complete samples get their exact PCA.
func predictive(seen float64) float64 { return max(min(10*(1-seen), 1), 0) }

// measure takes the moments of the observed values, and each sample's squared distance from the reference.
func (p *completion) measure(batch []Sample) {
	clear(p.batch.Values)
	own := p.view(&p.batch)
	p.sizes = linalg.Resize(p.sizes, len(batch))
	for i, sample := range batch {
		size := 0.0
		for n, j := range sample.Indices {
			v := sample.Values[n] - p.center[j]
			own.seen[j]++
			own.mean[j] += v
			own.variance[j] += v * v
			size += v * v * p.inverse[j] * p.inverse[j]
		}
		p.sizes[i] = size
	}
	for j, count := range own.seen {
		offset := own.mean[j] / max(count, 1)
		own.mean[j], own.variance[j] = p.center[j]+offset, max(own.variance[j]/max(count, 1)-offset*offset, 0)
		own.seen[j] /= float64(len(batch))
	}
}
