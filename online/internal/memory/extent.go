package memory

import (
	"fmt"
	"math"
	"slices"

	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

const (
	// A feature is held to its range once it has leastReadings, counted with a
	// half-life of readingsHalfLife samples. One that is seldom or no longer
	// seen follows the others, and may rightly leave the range that it had.
	leastReadings, readingsHalfLife = 16, 256
	// roundingSlack is the share of a value, or of the widest range, that counts as rounding error.
	roundingSlack = 1e-6
	// leastVariance is where variances underflow, and count as none.
	leastVariance = 1e-150
)

// extent is the range of each feature's observed values: the span of every
// batch's mean ± its standard deviation. Nothing that a model fills in enters
// it, so it shows a model that has come to feed on itself.
type extent struct {
	// low exceeds high for a feature that has not been seen.
	low, high []float64
	readings  []float64
}

func (x *extent) clone() extent {
	return extent{slices.Clone(x.low), slices.Clone(x.high), slices.Clone(x.readings)}
}

func (x *extent) allocate(dim int) {
	if len(x.low) == 0 {
		x.low, x.high, x.readings = slices.Repeat([]float64{1}, dim), make([]float64, dim), make([]float64, dim)
	}
}

func (x *extent) widen(feature int, mean, variance float64) {
	low, high := mean-math.Sqrt(variance), mean+math.Sqrt(variance)
	if x.low[feature] <= x.high[feature] {
		low, high = min(low, x.low[feature]), max(high, x.high[feature])
	}
	x.low[feature], x.high[feature] = low, high
}

// addBatch takes in a batch of n samples.
func (x *extent) addBatch(observed summary.Observed, n int) {
	mean, variance, seen := observed.Mean, observed.Variance, observed.Seen
	x.allocate(len(mean))
	kept := summary.Keep(n, readingsHalfLife)
	for j, share := range seen {
		x.readings[j] = kept*x.readings[j] + share*float64(n)
		if share > 0 {
			x.widen(j, mean[j], variance[j])
		}
	}
}

// addEstimate takes a model at its word for samples that are no longer at hand.
func (x *extent) addEstimate(e *summary.Estimate) {
	x.allocate(len(e.Mean))
	for j, mean := range e.Mean {
		x.widen(j, mean, (explainedVariance(e, j)+e.NoiseVariance)*e.Scale[j]*e.Scale[j])
	}
}

// explainedVariance is what the components give a feature, in the model's units.
func explainedVariance(e *summary.Estimate, feature int) (sum float64) {
	for i, variance := range e.Variance {
		loading := e.Components[i*len(e.Mean)+feature]
		sum += variance * loading * loading
	}
	return sum
}

// breach describes a mean that is further outside its range than the range is wide,
// or a scale or spread more than twice as wide as the ranges. It is empty for a sound model.
func (x *extent) breach(e *summary.Estimate, centered bool) string {
	widest := 0.0
	for j, high := range x.high {
		widest = max(widest, (high-x.low[j])/e.Scale[j])
	}
	explained, allowed := 0.0, 0.0
	for j, readings := range x.readings {
		low, high, scale := x.low[j], x.high[j], e.Scale[j]
		if low > high {
			continue
		}
		size := max(math.Abs(low), math.Abs(high))
		width := high - low + roundingSlack*(size+widest*scale)
		reach := width / scale
		if !centered {
			reach += size / scale
		}
		if allowed += 4 * reach * reach; readings < leastReadings || low == high {
			continue
		}
		explained += explainedVariance(e, j)
		if within := e.Mean[j] >= low-width && e.Mean[j] <= high+width; centered && !within {
			return fmt.Sprintf("the mean of feature %d is %.6g, but its values lie around %.6g to %.6g", j+1, e.Mean[j], low, high)
		}
		if within := scale == 1 || scale <= 2*width; !within {
			return fmt.Sprintf("the scale of feature %d is %.6g, but its values lie around %.6g to %.6g", j+1, scale, low, high)
		}
	}
	if within := explained <= allowed+leastVariance; !within {
		return fmt.Sprintf("the components have a variance of %.6g, but the values' ranges allow at most %.6g", explained, allowed)
	}
	return ""
}

func (x *extent) pass(c *codec.Codec, dim int) {
	for _, values := range []*[]float64{&x.low, &x.high, &x.readings} {
		c.Floats(values)
		c.Require(len(*values) == len(x.low) && linalg.Finite(*values...))
	}
	c.Require(len(x.low) == 0 || len(x.low) == dim)
}
