package robust

import (
	"math"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/online/internal/rank"
	"github.com/streamopt/streamopt/problem"
)

// Needed reports whether outliers hold much of the variance of some samples, all
// through them. A single fault or a jump does not count. It alters no sample.
func Needed(p rank.Resizer, samples []problem.Sample) bool {
	// In leastDirty of as many stretches, what a screen removes must have leastShare of the variance of what it keeps.
	const stretches, leastDirty, leastShare = 4, 3, 0.25
	// These bound the work. Fewer values are enough for wide samples, and the widest are not looked at.
	const mostSamples, mostValues, mostFeatures = 1024, 256 << 10, 3072
	shape := p.Shape()
	if len(samples) < stretches*Block || shape.Dim > mostFeatures {
		return false
	}
	samples = samples[max(len(samples)-min(max(mostValues/shape.Dim, stretches*Block), mostSamples), 0):]
	const leastKurtosis = 4 // a normal distribution has 3, and most healthy streams are spared the screen
	if kurtosis(shape, samples) < leastKurtosis {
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

// kurtosis is the mean of the features', each weighted by its squared variance unless the model standardises.
func kurtosis(shape summary.Shape, samples []problem.Sample) float64 {
	type sums struct{ count, mean, squares, fourths float64 }
	all := make([]sums, shape.Dim)
	for _, sample := range samples {
		for i, v := range sample.Values {
			if s := &all[featureOf(sample, i)]; !math.IsNaN(v) {
				s.count, s.mean = s.count+1, s.mean+v
			}
		}
	}
	for j := range all {
		all[j].mean /= all[j].count
	}
	for _, sample := range samples {
		for i, v := range sample.Values {
			if s := &all[featureOf(sample, i)]; !math.IsNaN(v) {
				square := (v - s.mean) * (v - s.mean)
				s.squares, s.fourths = s.squares+square, s.fourths+square*square
			}
		}
	}
	var fourths, squares float64
	for _, s := range all {
		if s.squares == 0 {
			continue
		}
		unit := 1.0
		if shape.Standardize {
			unit = s.squares * s.squares / (s.count * s.count)
		}
		fourths, squares = fourths+s.fourths/unit, squares+s.squares*s.squares/s.count/unit
	}
	return linalg.FiniteOrZero(fourths / squares)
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
