package problem

import (
	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/parallel"
)

// fitting is the least-squares problem min ‖z − wᵀ·basis‖² + Σ ridgeⱼ·wⱼ² over
// the observed entries of z = (sample − center)∘inverse.
type fitting struct {
	basis, center, inverse, ridge []float64
	// products, unless empty, receives Σ w·residualᵀ, and residuals Σ residual.
	products, residuals []float64
	// probes, unless empty, has a row for each of basis, to multiply each residual by.
	probes []float64
	// uncertainty, unless nil, receives what the samples leave unknown about
	// their weights. It needs a positive ridge.
	uncertainty *uncertainty
}

// fit is one sample's solution.
type fit struct {
	// probed holds the residual's products with the probes, if there are any.
	weights, probed []float64
	// misfit is the squared norm of the residual, and size that of z.
	misfit, size float64
	observed     int
}

// regression solves a fitting for many samples, at a cost that follows the
// number of observed entries.
type regression struct {
	batch           []Sample
	fits            []fit
	weights, probed []float64
	// pairs is empty unless the samples are to be masked.
	pairs  []float64
	count  int
	shards [parallel.MaxShards]solver
}

// solve returns a fit for each sample, valid until the next call.
func (r *regression) solve(f fitting, batch []Sample) []fit {
	const (
		// Vector instructions over all features beat gathering once one in mostFeaturesPerEntry is observed,
		// if leastMaskedBatch samples share the cost of the pairs, and those fit the cache.
		mostFeaturesPerEntry, leastMaskedBatch, mostPairValues = 6, 4, 1 << 18
		// sampleOverhead is in operations. A higher one shares smaller batches among the processors.
		sampleOverhead = 16 << 10
	)
	dim, rank, entries := len(f.center), len(f.basis)/len(f.center), 0
	r.batch, r.fits, r.weights = batch, linalg.Resize(r.fits, len(batch)), linalg.Resize(r.weights, len(batch)*rank)
	probes := len(f.probes) / dim
	r.probed = linalg.Resize(r.probed, len(batch)*probes)
	for i := range batch {
		r.fits[i] = fit{weights: linalg.Row(r.weights, i, rank), probed: linalg.Row(r.probed, i, probes)}
		entries += len(batch[i].Values)
	}
	r.pairs = r.pairs[:0]
	if mostFeaturesPerEntry*entries >= len(batch)*dim && len(batch) >= leastMaskedBatch && rank*len(f.basis) <= 2*mostPairValues {
		r.multiplyPairs(f.basis, dim)
	}
	r.count = parallel.Shards(len(batch), sampleOverhead+4*rank*rank*entries/max(len(batch), 1))
	for i := range r.count {
		r.shards[i].begin(f, i > 0)
	}
	parallel.Run(r, r.count)
	for i := 1; i < r.count; i++ {
		floats.Add(f.products, r.shards[i].products)
		floats.Add(f.residuals, r.shards[i].residuals)
		if f.uncertainty != nil {
			f.uncertainty.add(r.shards[i].uncertainty)
		}
	}
	return r.fits
}

// multiplyPairs lists the entrywise products of basis rows i ≥ j. Times a
// sample's mask, they are the lower triangle of its normal equations.
func (r *regression) multiplyPairs(basis []float64, dim int) {
	for i := range len(basis) / dim {
		from := len(r.pairs)
		r.pairs = append(r.pairs, basis[:(i+1)*dim]...)
		linalg.ScaleColumns(r.pairs[from:], r.pairs[from:], linalg.Row(basis, i, dim))
	}
}

func (r *regression) RunShard(shard int) {
	const tile = kernel.Systems
	s := &r.shards[shard]
	from, to := parallel.Bounds(len(r.batch), shard, r.count)
	for i := from; i < to && len(r.pairs) == 0; i++ {
		s.solveGathered(&r.fits[i], r.batch[i])
	}
	for i := from; i < to && len(r.pairs) > 0; i += tile {
		end := min(i+tile, to)
		s.solveMasked(r.fits[i:end], r.weights[i*s.rank:end*s.rank], r.batch[i:end], r.pairs)
	}
}
