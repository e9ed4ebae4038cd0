package robust

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
)

const (
	// normalQuartile is the median size of a standard normal value.
	normalQuartile = 0.6745
	// leastForMedians is the fewest values that say what is usual. More than mostForMedians would only cost memory.
	leastForMedians, mostForMedians = 12, 1024
)

// median reorders values. It is 0 if there are none.
func median(values []float64) float64 {
	if len(values) == 0 {
		return 0
	}
	return linalg.Nth(values, len(values)/2)
}

// medianSize is the median of the absolute values, which it leaves in their place.
func medianSize(values []float64) float64 {
	for i, v := range values {
		values[i] = math.Abs(v)
	}
	return median(values)
}

// oneIf compiles to no branch, which counting in random data would mispredict.
func oneIf(holds bool) (n int) {
	if holds {
		n = 1
	}
	return n
}

// tightCore reports whether most values lie within a distance of their median, and if so returns the median and
// their median distance from it. It overwrites values. Most have no such core, which a few of them show cheaply.
func tightCore(values []float64, within float64) (center, distance float64, found bool) {
	var few [9]float64
	for i := range few {
		few[i] = values[i*len(values)/len(few)]
	}
	center = median(few[:])
	near := 0
	for _, v := range values {
		near += oneIf(math.Abs(v-center) < within)
	}
	if 2*near <= len(values) {
		return 0, 0, false
	}
	center = median(values)
	floats.AddConst(-center, values)
	return center, medianSize(values), true
}

// deviationOf estimates the standard deviation of the healthy ones among some residuals, which it overwrites.
// Many wild ones raise even the median, so it is taken again without those that the first shows.
func deviationOf(residuals []float64) float64 {
	const mostDeviations = 3
	most := mostDeviations * medianSize(residuals) / normalQuartile
	return median(slices.DeleteFunc(residuals, func(size float64) bool { return size > most })) / normalQuartile
}
