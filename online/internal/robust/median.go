package robust

import (
	"math"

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
