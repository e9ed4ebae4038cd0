package problem

import (
	"cmp"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

// This file chooses how PCA works from the shape of its problem.

const (
	// From leastCostlyRank an epoch's work on the basis, which grows as rank²,
	// outweighs that on a few hundred samples.
	leastCostlyRank = 16
	// Second moments are kept up to these dimensions. Beyond the first they
	// would cost a sample several times what a factor does, and beyond the second 40 MB a summary.
	mostFeaturesPerRank, mostMomentFeatures = 64, 3072
)

// keepsMoments reports whether a tracker's summaries carry the second moments.
func (o SubspaceOptions) keepsMoments() bool {
	return !o.Plain && o.Rank >= leastCostlyRank && o.Dim <= min(mostFeaturesPerRank*o.Rank, mostMomentFeatures)
}

// pointRows is the number of rows of a point.
func (o SubspaceOptions) pointRows() int {
	if o.Plain {
		return o.Rank
	}
	spare := max(3, o.Rank/2)
	if o.keepsMoments() { // nothing is lost for want of spare directions, which only speed the steps
		spare = max(8, o.Rank/6)
	}
	return min(o.Rank+cmp.Or(o.Spare, spare), o.Dim)
}

func (p *pca) Pace() summary.Pace {
	// Larger batches spread an epoch's work over more samples. They announce a jump later, and take memory.
	const (
		leastPerRank, mostPerRank, featuresPerSparseSample, mostSamples = 16, 128, 24, 8192
		mostValues, mostCostlyValues                                    = 8 << 20, 12 << 20
		valuesPerFeature                                                = 2
		// So many steps are enough where each costs more than its samples' gradients.
		costlySteps, leastCostlyFeatures = 2, 1 << 15
	)
	pace := summary.Pace{Buffer: min(p.Dim/featuresPerSparseSample, mostSamples), LeastValues: valuesPerFeature * p.Dim, MostValues: mostValues}
	// More recent samples let a group remember less than its members do, and make copies and checkpoints larger.
	const leastRecent, mostRecent, recentValues = 64, 1024, 256 << 10
	pace.Recent = min(max(recentValues/p.Dim, leastRecent), mostRecent)
	pace.Stages = p.Dim >= fewestStagedFeatures
	if p.Dim >= leastCostlyFeatures {
		pace.MostSteps = costlySteps
	}
	if p.Rank >= leastCostlyRank {
		dense := min(mostPerRank*p.Rank, mostSamples, mostCostlyValues/p.Dim)
		pace.LeastBatch, pace.Buffer = min(leastPerRank*p.Rank, dense), max(pace.Buffer, dense)
		pace.MostSteps, pace.MostValues = costlySteps, mostCostlyValues
	}
	if p.keepsMoments() {
		pace.Moments = kernel.TriangleSize(p.Dim)
	}
	return pace
}
