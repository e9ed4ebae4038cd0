package robust

import (
	"math"
	"slices"

	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/problem"
)

const (
	// A feature's scale is the mean size of its last scaleMemory residuals, each clipped at
	// clipDeviations. More memory makes it steadier, and slower to follow the feature.
	scaleMemory, clipDeviations = 100, 2.5
	// meanNormalSize is the mean size of a standard normal value.
	meanNormalSize = 0.798
	// No scale counts as less than leastScale times the median of them all. A
	// quieter feature's faults can do no harm until they are of that size.
	leastScale = 0.5

	// A feature is stuck from its stuckRun-th equal value in a row, if it has seldom repeated
	// one before: in under seldomRepeats of its readings, of which there were at least leastReadings.
	stuckRun, seldomRepeats, leastReadings = 4, 0.05, 48
	// A feature that repeats over oftenRepeats of its readings is a switch, a code or a
	// count of rare events. Its every change would look wild, so it is not judged by itself.
	oftenRepeats = 0.45
	// repeatMemory is the number of readings that those shares are of.
	repeatMemory = 2048
)

// feature is what is usual in one of them.
type feature struct {
	// scale is the standard deviation of its residual, from weight of them.
	scale, weight float64
	// run counts the times that the last value has come again, and repeats all such among some readings.
	run, repeats, readings float64

	// The block under way has count residuals. Their sizes add up to sum when
	// clipped at clip, which cut an excess off so many of them.
	count, sum, clip, excess, clipped float64
}

type features struct {
	all []feature
	// last holds each one's latest value, or NaN, and complete counts the block's samples that had them all.
	last     []float64
	complete float64
	// calm means that no feature has a run, so that a sample of new values needs no closer look.
	calm bool
	// precision is the inverse of the scale by which a value is judged, or 0 if it is not.
	precision []float64
}

func newFeatures(dim int) features {
	return features{all: make([]feature, dim), last: slices.Repeat([]float64{math.NaN()}, dim), precision: make([]float64, dim)}
}

func (f *features) clone() features {
	return features{all: slices.Clone(f.all), last: slices.Clone(f.last), precision: make([]float64, len(f.all))}
}

func (f *features) pass(c *codec.Codec, dim int) {
	codec.List(c, &f.all, func(one *feature) {
		c.Float(&one.scale, &one.weight, &one.run, &one.repeats, &one.readings)
		c.Require(linalg.Finite(one.scale, one.weight, one.run, one.repeats, one.readings) && min(one.scale, one.weight) >= 0)
	})
	c.Floats(&f.last)
	c.Require(len(f.all) == dim && len(f.last) == dim)
}

// seed starts the scales from some residuals of each feature. One with few takes the median of them all.
func (f *features) seed(residuals [][]float64) {
	pooled := 0.0
	if slices.ContainsFunc(residuals, func(own []float64) bool { return len(own) < leastForMedians }) {
		pooled = deviationOf(slices.Concat(residuals...))
	}
	for j, own := range residuals {
		one := &f.all[j]
		if len(own) >= leastForMedians {
			one.scale, one.weight = deviationOf(own), float64(len(own))/learnEvery
			continue
		}
		one.scale, one.weight = pooled, 1
	}
}

// setLimits begins a block. No scale counts as less than the root of resolution.
func (f *features) setLimits(resolution float64, scratch *[]float64) {
	scales := (*scratch)[:0]
	for j := range f.all {
		if one := &f.all[j]; one.varies() {
			scales = append(scales, one.scale)
		}
	}
	least := max(leastScale*median(scales), math.Sqrt(resolution))
	for j := range f.all {
		one := &f.all[j]
		f.precision[j], one.clip = 0, math.Inf(1)
		if scale := max(one.scale, least); one.varies() && scale > 1e-75 {
			f.precision[j], one.clip = 1/scale, clipDeviations*scale
		}
	}
	*scratch = scales
}

func (f *feature) varies() bool { return f.repeats <= oftenRepeats*f.readings }

// sticks reports whether one more equal value shows the feature to be stuck. It has had some readings more than it has counted.
func (f *feature) sticks(uncounted float64) bool {
	readings := f.readings + uncounted - f.run
	return f.run+2 >= stuckRun && readings >= leastReadings && f.repeats-f.run < seldomRepeats*readings
}

// findStuck takes note of a sample's values, and appends the places of the stuck ones to dst, unless they are among ignored.
func (f *features) findStuck(dst []int, sample problem.Sample, ignored []int) []int {
	if len(sample.Values) == len(f.last) && len(ignored) == 0 && f.calm && allDiffer(sample.Values, f.last) {
		copy(f.last, sample.Values)
		f.complete++
		return dst
	}
	f.calm = len(sample.Values) == len(f.last)
	for i, v := range sample.Values {
		j := featureOf(sample, i)
		one := &f.all[j]
		switch {
		case math.IsNaN(v):
		case v != f.last[j]:
			f.last[j], one.run = v, 0
			one.readings++
		case one.sticks(f.complete):
			if _, found := slices.BinarySearch(ignored, i); !found {
				dst = append(dst, i)
			}
		default:
			one.run++
			one.repeats++
			one.readings++
		}
		if one.run > 0 {
			f.calm = false
		}
	}
	return dst
}

func allDiffer(a, b []float64) bool {
	b = b[:len(a)]
	for i, v := range a {
		if v == b[i] {
			return false
		}
	}
	return true
}

// note adds a row's residuals to the block's sums. A value that has only come again says nothing new.
func (f *features) note(r *row) {
	for i, residual := range r.residual {
		if one := &f.all[featureOf(r.sample, i)]; residual != 0 && one.run == 0 {
			size := math.Abs(residual)
			if size > one.clip {
				one.excess, one.clipped, size = one.excess+size-one.clip, one.clipped+1, one.clip
			}
			one.sum += size
			one.count++
		}
	}
}

// learn ends a block.
func (f *features) learn() {
	for j := range f.all {
		one := &f.all[j]
		if 3*one.clipped > 2*one.count && one.count >= leastForMedians { // no fault but a change, which is to pass whole
			one.sum, one.weight = one.sum+one.excess, 0
		}
		if one.count > 0 {
			one.weight = min(one.weight+one.count, max(scaleMemory, one.count))
			one.scale += (one.sum/meanNormalSize - one.count*one.scale) / one.weight
			one.scale, one.count, one.sum, one.excess, one.clipped = max(one.scale, 0), 0, 0, 0, 0
		}
		if one.readings += f.complete; one.readings > repeatMemory {
			one.repeats, one.readings = one.repeats*repeatMemory/one.readings, repeatMemory
		}
	}
	f.complete, f.calm = 0, false
}
