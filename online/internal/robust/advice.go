package robust

import (
	"math"

	"github.com/streamopt/streamopt/online/internal/rank"
	"github.com/streamopt/streamopt/problem"
)

// Needed reports whether outliers hold much of the variance of some samples, all
// through them. A single fault or a jump does not count. It alters no sample.
func Needed(p rank.Resizer, samples []problem.Sample) bool {
	// In leastDirty of as many stretches, what a screen removes must have leastShare of the variance of what it keeps.
	const stretches, leastDirty, leastShare = 4, 3, 0.25
	if len(samples) < stretches*Block {
		return false
	}
	dirty := 0
	for i := range stretches {
		before, after := sizesAroundSifting(p, samples[i*len(samples)/stretches:(i+1)*len(samples)/stretches])
		if before > (1+leastShare)*after {
			dirty++
		}
		if clean := i + 1 - dirty; clean > stretches-leastDirty {
			return false
		}
	}
	return true
}

// sizesAroundSifting returns the mean squared distance of some samples from their medians, and that of what a screen keeps.
func sizesAroundSifting(p rank.Resizer, samples []problem.Sample) (before, after float64) {
	s := NewScreen(p.Shape())
	kept := s.Sifted(p, samples, new(Counts))
	// Losing many samples means two states of the stream, and not outliers.
	const mostDropped = 0.2
	if float64(len(samples)-len(kept)) > mostDropped*float64(len(samples)) {
		return 0, 0
	}
	s.useMedians(samples)
	return s.model.meanSize(samples), s.model.meanSize(kept)
}

func (m *model) meanSize(samples []problem.Sample) (size float64) {
	for _, sample := range samples {
		for i, v := range sample.Values {
			if j := featureOf(sample, i); !math.IsNaN(v) {
				z := (v - m.mean[j]) * m.inverse[j]
				size += z * z
			}
		}
	}
	return size / float64(len(samples))
}
