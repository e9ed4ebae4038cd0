package robust

import (
	"math"

	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/online/internal/memory"
	"github.com/streamopt/streamopt/online/internal/rank"
	"github.com/streamopt/streamopt/problem"
)

// Sifted is Sift for copies of the samples, which it returns as p admits them.
func (s *Screen) Sifted(p rank.Resizer, samples []problem.Sample, counts *Counts) []problem.Sample {
	return admitted(p, s.Sift(p, cloneSamples(samples), counts), counts)
}

func cloneSamples(samples []problem.Sample) []problem.Sample {
	copies := make([]problem.Sample, len(samples))
	for i, sample := range samples {
		copies[i] = memory.CloneSample(sample)
	}
	return copies
}

// admitted passes repaired samples through Admit, in place. One whose weight has taken it out of range is dropped.
func admitted(p summary.Admitter[problem.Sample], samples []problem.Sample, counts *Counts) []problem.Sample {
	kept, spare := samples[:0], problem.Sample{}
	for _, sample := range samples {
		if p.Admit(&spare, sample) != nil {
			counts.Dropped++
			continue
		}
		kept, spare = append(kept, spare), sample
	}
	return kept
}

// siftWithoutModel judges a block by its medians, which no outlier can have bent, and what
// is left by a rough model of that. The medians alone miss what a strong component dwarfs.
func (s *Screen) siftWithoutModel(p rank.Resizer, block []problem.Sample, counts *Counts) []problem.Sample {
	first := s.Sibling()
	first.useMedians(block)
	kept := first.sift(block, counts)
	if len(kept) < Block/2 {
		return kept
	}
	model := first.sphericalModel(p, kept)
	if model == nil {
		return kept
	}
	second := s.Sibling()
	second.Use(model)
	kept = second.sift(kept, counts)
	s.features = first.features // which has seen every value as it came
	return kept
}

// sphericalModel is PCA of the samples that s has just kept, with none further from the medians than the median one. An outlier then
// stays out of the strong components. It shows in the residual, or in the leverage of a component of its own.
func (s *Screen) sphericalModel(p rank.Resizer, kept []problem.Sample) *summary.Estimate {
	// More components see past more strong ones to the outliers, and leave the residual less to go by.
	const mostComponents, valuesPerComponent, spare = 8, 3, 2
	var part summary.Selection[problem.Sample]
	part.Spread(kept, 0, mostForMedians)
	samples, values := cloneSamples(part.Samples), 0
	for i, sample := range samples {
		values += len(sample.Values)
		if size := s.measures[part.Places[i]].residual; size > s.rows.residual.median && !s.hasImplicitZeros(sample) {
			rescale(sample, s.model.center, math.Sqrt(s.rows.residual.median/size))
		}
	}
	rough := p.Resized(min(max(values/len(samples)/valuesPerComponent, 1), mostComponents), spare)
	made := memory.Condense(rough, admitted(rough, samples, new(Counts)), new(rough.NewSummary()), 0)
	if made.Weight == 0 {
		return nil
	}
	ordered, model := rough.NewSummary(), new(summary.Estimate)
	rough.Merge(&ordered, &made)
	rough.Estimate(model, &ordered)
	return model
}
