package merge

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/streamopt/streamopt/online/internal/memory"
)

const (
	// A step must be stepStandardErrors beyond chance. That is many, since it was picked as the best of all places.
	stepStandardErrors = 6
	// leastBesideStep values are needed on each side of a step. Fewer find it sooner, and take a wild value for one.
	leastBesideStep = 8
)

// A step is a sudden rise in a series of values.
type step struct {
	// place is that of the first high value.
	place     int
	low, high float64
	// variance is that of the values about their level.
	variance float64
}

// findStep looks for the strongest step. gradual gives the rise that is no step, for each place.
func findStep(values []float64, gradual func(place int) float64) (s step, found bool) {
	n := bestSplit(values)
	if n == 0 {
		return s, false
	}
	near := values[:min(len(values), 2*n+memory.CheckEvery)]
	s = step{place: n, low: stat.Mean(near[:n], nil), high: stat.Mean(near[n:], nil)}
	count := float64(len(near))
	explained := (s.high - s.low) * (s.high - s.low) * float64(n*(len(near)-n)) / count
	total := stat.Variance(near, nil) * (count - 1)
	s.variance = (total - explained) / (count - 2)
	return s, s.high-s.low > gradual(n) && explained > stepStandardErrors*stepStandardErrors*s.variance
}

// bestSplit returns the place that best parts lower values from higher ones after them, or 0.
func bestSplit(values []float64) (place int) {
	total, sum, best := floats.Sum(values), 0.0, 0.0
	for i, v := range values {
		sum += v
		left, right := float64(i+1), float64(len(values)-i-1)
		if strength := ((total-sum)/right - sum/left) * math.Sqrt(left*right); min(left, right) >= leastBesideStep && strength > best {
			place, best = i+1, strength
		}
	}
	return place
}

// placeIn returns the likeliest place of the step in a part of its series.
// Chance moves it from the expected place by about the root of that.
func (s step) placeIn(values []float64, expected int) (place int) {
	evidence, best := 0.0, math.Inf(-1)
	for i := range len(values) + 1 {
		if posterior := evidence - math.Abs(float64(i-expected))/math.Sqrt(float64(expected+1)); posterior > best {
			place, best = i, posterior
		}
		if i < len(values) {
			evidence += ((s.low+s.high)/2 - values[i]) * (s.high - s.low) / max(s.variance, 1e-12)
		}
	}
	return place
}
