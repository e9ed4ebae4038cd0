package alarm

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/streamopt/streamopt/internal/codec"
)

const (
	// Bins are evenly spaced in the logarithm, from 2^−octaves to 2^octaves.
	binsPerOctave, octaves = 8, 40
	// A quantile is read off once leastBeyond values lie beyond it.
	leastBeyond = 10
	// A value over spikeFactor times the ninth decile is left out of the moments, which it would rule.
	spikeFactor = 100
)

// A histogram is the recent distribution of a positive statistic, in a few hundred bytes.
type histogram struct {
	// weights begins at the bin numbered first, and spans only those in use.
	first   int
	weights []float64
}

func (h *histogram) pass(c *codec.Codec) {
	c.Int(&h.first)
	c.Floats(&h.weights)
	c.Require(h.first+len(h.weights) <= 2*octaves*binsPerOctave+1)
}

func (h *histogram) add(value float64) {
	bin := int((min(max(math.Log2(value), -octaves), octaves) + octaves) * binsPerOctave)
	if len(h.weights) == 0 {
		h.first = bin
	}
	if bin < h.first {
		h.weights, h.first = slices.Concat(make([]float64, h.first-bin), h.weights), bin
	} else if lacking := bin + 1 - h.first - len(h.weights); lacking > 0 {
		h.weights = slices.Concat(h.weights, make([]float64, lacking))
	}
	h.weights[bin-h.first]++
}

// forget cuts the total weight to memory.
func (h *histogram) forget(memory float64) {
	if total := floats.Sum(h.weights); total > memory {
		floats.Scale(memory/total, h.weights)
	}
}

// valueAt maps a place along weights, which may be fractional, back to a value.
func (h *histogram) valueAt(place float64) float64 {
	return math.Exp2((float64(h.first)+place)/binsPerOctave - octaves)
}

// exceededBy returns the value that has the given weight above it.
func (h *histogram) exceededBy(beyond float64) float64 {
	for i, weight := range slices.Backward(h.weights) {
		if weight >= beyond {
			return h.valueAt(float64(i+1) - beyond/weight)
		}
		beyond -= weight
	}
	return h.valueAt(0)
}

// A spread describes a statistic over ordinary samples.
type spread struct {
	// upper is exceeded at the false-alarm rate.
	upper, mean, deviation float64
}

// spread takes the empirical quantile if enough values lie beyond it, and
// otherwise that of the scaled χ² with the same mean and variance (Box, 1954).
func (h *histogram) spread(falseAlarmRate float64) (s spread) {
	total := floats.Sum(h.weights)
	if total == 0 {
		return s
	}
	var count, sum, squares float64
	bound, value, ratio := spikeFactor*h.exceededBy(total/10), h.valueAt(0.5), math.Exp2(1.0/binsPerOctave)
	for _, weight := range h.weights {
		if value <= bound {
			count, sum, squares = count+weight, sum+weight*value, squares+weight*value*value
		}
		value *= ratio
	}
	s.mean = sum / count
	s.deviation = math.Sqrt(max(squares/count-s.mean*s.mean, 0))
	if falseAlarmRate*total >= leastBeyond {
		s.upper = h.exceededBy(falseAlarmRate * total)
		return s
	}
	// The cube root of a χ² is close to normal (Wilson and Hilferty, 1931).
	width := min(s.deviation/s.mean/3, 1)
	root := max(1-width*width-width*distuv.UnitNormal.Quantile(falseAlarmRate), 1)
	s.upper = s.mean * root * root * root
	return s
}
