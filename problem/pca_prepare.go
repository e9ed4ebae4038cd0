package problem

import (
	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

func (p *pca) Prepare(batch []Sample, past *summary.Summary, keep, spikeLimit float64) prepared {
	before, own := p.view(past), p.view(&p.batch)
	report := p.begin(batch, before)
	p.reference(own.seen, before, batch)
	p.measure(batch)
	gappy := !linalg.Finite(own.mean...)
	if gappy {
		p.gaps.find(batch, p.sizes, p.center)
		p.measure(batch)
	}
	report.Spikes = p.pullInSpikes(batch, p.sizes, before, spikeLimit)
	if report.Spikes > 0 {
		p.measure(batch)
	}
	if gappy {
		p.measureObserved(len(batch))
		p.fillGaps(batch, past, keep)
		p.measureFilled(batch)
		report.Repetition, report.Observed = p.gaps.repetition(len(batch), p.Dim, p.Rank), p.view(&p.observed).observed()
	}
	p.fixCost(len(batch), past, keep)
	p.takeMoments(past, keep)
	return report
}

// begin returns the batch as it is if it has no gap and no spike.
func (p *pca) begin(batch []Sample, past moments) prepared {
	p.measureStrength(past)
	p.gaps.reset()
	p.cost = pcaCost{pca: p, samples: batch}
	return prepared{Cost: &p.cost, ExactScaling: summary.Scaling{Preconditioner: p}, Observed: p.view(&p.batch).observed()}
}

// measureObserved takes the moments of the observed values from those of a batch of n with center in its gaps.
func (p *pca) measureObserved(n int) {
	own, observed := p.view(&p.batch), p.view(&p.observed)
	for j, center := range p.center {
		observed.seen[j] = 1 - p.gaps.missing[j]/float64(n)
		share, offset := max(observed.seen[j], 1/float64(n)), own.mean[j]-center
		observed.mean[j] = center + offset/share
		observed.variance[j] = max((own.variance[j]+offset*offset)/share-offset*offset/(share*share), 0)
	}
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
