package robust

import "math"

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
	return nth(values, len(values)/2)
}

// medianSize is the median of the absolute values, which it leaves in their place.
func medianSize(values []float64) float64 {
	for i, v := range values {
		values[i] = math.Abs(v)
	}
	return median(values)
}

// nth moves the value that sorting would put at place n there, with no larger one
// before it and no smaller one after, and returns it. This is Hoare's selection,
// which takes linear time where sorting would cost more than all else in a screen.
func nth(values []float64, n int) float64 {
	for low, high := 0, len(values)-1; low < high; {
		a, b, c := values[low], values[(low+high)/2], values[high]
		pivot := max(min(a, b), min(max(a, b), c))
		i, j := low, high
		for i <= j {
			for values[i] < pivot {
				i++
			}
			for values[j] > pivot {
				j--
			}
			if i <= j {
				values[i], values[j] = values[j], values[i]
				i, j = i+1, j-1
			}
		}
		if j < n {
			low = i
		}
		if n < i {
			high = j
		}
	}
	return values[n]
}

// oneIf compiles to no branch, which counting in random data would mispredict.
func oneIf(holds bool) (n int) {
	if holds {
		n = 1
	}
	return n
}
