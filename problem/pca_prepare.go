package problem

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/linalg"
	"github.com/streamopt/streamopt/internal/summary"
)

func (p *pca) Prepare(batch []Sample, past *summary.Summary, keep, spikeLimit float64) (report summary.Preparation) {
	before, own := p.view(past), p.view(&p.batch)
	p.measureStrength(before)
	if p.prepareStaged(batch, past, keep) {
		return report
	}
	p.reference(own.seen, before, batch)
	p.measure(batch)
	if report.Provisional = !linalg.Finite(own.mean...); report.Provisional {
		p.fillGaps(batch, before)
		p.measure(batch)
	}
	if report.Spikes = p.pullInSpikes(batch, p.sizes, before, spikeLimit); report.Spikes > 0 {
		p.measure(batch)
	}
	p.fixCost(len(batch), past, keep)
	return report
}

// fixCost centres and scales the cost by the running moments, the measured batch of n included.
func (p *pca) fixCost(n int, past *summary.Summary, keep float64) {
	own, running := p.view(&p.batch), p.view(&p.merged)
	copy(p.merged.Values, past.Values[:3*p.Dim])
	weight := keep * past.Weight
	shift := floats.SubTo(p.unit, own.mean, running.mean)
	mergeMoments(running, own, weight/(weight+float64(n)), shift, shift)
	copy(p.center, p.origin(running))
	p.rescales, p.size = false, 0
	for j, center := range p.center {
		inverse := p.inverseOf(running.mean[j], running.variance[j])
		if center != 0 && constant(center, running.variance[j]) {
			inverse = 0
		}
		p.inverse[j], p.rescales = inverse, p.rescales || inverse != 1
		offset := own.mean[j] - center
		p.size += (own.variance[j] + offset*offset) * inverse * inverse
	}
}

// measure takes the batch's moments, and each sample's squared distance from the reference.
func (p *pca) measure(batch []Sample) {
	p.sizes = linalg.Resize(p.sizes, len(batch))
	p.pass.over(p, measure, p.batch.Values[:2*p.Dim], batch)
	p.view(&p.batch).fromSums(p.center, len(batch))
}

// fromSums turns the sums of n values of x − center, and of their squares, into moments in place.
func (m moments) fromSums(center []float64, n int) {
	share := 1 / float64(n)
	for j, origin := range center {
		offset := m.mean[j] * share
		m.mean[j], m.variance[j] = origin+offset, max(m.variance[j]*share-offset*offset, 0)
	}
}

// fillGaps replaces each missing value by its expectation given the sample's
// other values, taking past as a factor model with equal noise on all features.
func (p *pca) fillGaps(batch []Sample, past moments) {
	inverse := p.inverseScale(past)
	factor := p.standardizedFactor(past, p.rows, inverse)
	noise, origin := p.evenRidge(p.noiseBeside(factor, past, inverse)), p.center
	if p.Uncentered {
		origin = p.zeros
	}
	p.selectGaps(batch, func(i int) float64 { return p.sizes[i] })
	for i, f := range p.regression.solve(fitting{basis: factor, center: origin, inverse: inverse, ridge: noise}, p.gappy) {
		sample := p.gappy[i]
		for j, v := range sample.Values {
			if !math.IsNaN(v) {
				continue
			}
			if v = origin[j]; past.seen[j] == 0 {
				v = p.center[j]
			}
			for row, w := range f.weights {
				v += w * past.factor[row*p.Dim+j]
			}
			if usable := math.Abs(v) <= maxMagnitude; !usable {
				v = p.center[j]
			}
			sample.Values[j] = v
		}
	}
}
