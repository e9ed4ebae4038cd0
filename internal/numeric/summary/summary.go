// Package summary is the private contract between the built-in problems and
// the tracker: how a problem condenses samples into a value of fixed size that
// can be discounted, merged and scored.
package summary

import "slices"

// Summary stands for a weighted set of samples. Its problem gives Values their meaning.
type Summary struct {
	// Weight and SquaredWeight sum the samples' weights and their squares.
	Weight, SquaredWeight float64
	Values                []float64
}

// Clone returns an independent copy.
func (s *Summary) Clone() Summary {
	return Summary{s.Weight, s.SquaredWeight, slices.Clone(s.Values)}
}

// Set makes s, of the same shape, equal to from.
func (s *Summary) Set(from *Summary) {
	s.Weight, s.SquaredWeight = from.Weight, from.SquaredWeight
	copy(s.Values, from.Values)
}

// Reset makes s stand for no samples.
func (s *Summary) Reset() {
	s.Weight, s.SquaredWeight = 0, 0
	clear(s.Values)
}

// Discount multiplies every sample's weight by keep.
func (s *Summary) Discount(keep float64) {
	s.Weight *= keep
	s.SquaredWeight *= keep * keep
}

// Absorb adds the weights of other, and returns the share that was there before.
func (s *Summary) Absorb(other *Summary) (share float64) {
	before := s.Weight
	s.Weight += other.Weight
	s.SquaredWeight += other.SquaredWeight
	if before == 0 {
		return 0
	}
	return before / s.Weight
}

// Count makes s stand for n samples of weight 1.
func (s *Summary) Count(n int) { s.Weight, s.SquaredWeight = float64(n), float64(n) }

// EffectiveSamples is the number of equally weighted samples that would be as informative.
func (s *Summary) EffectiveSamples() float64 {
	if s.SquaredWeight == 0 {
		return 0
	}
	return s.Weight * s.Weight / s.SquaredWeight
}

// Score says how badly a summary explains a sample. Both are NaN for a sample that says nothing.
type Score struct {
	// Loss is the squared residual, or the squared distance.
	Loss float64
	// T2 is Hotelling's statistic, where the problem has one.
	T2 float64
}

// Estimate is a summary in the user's terms. Fields that a problem has no use for stay empty.
type Estimate struct {
	Mean, Scale []float64
	// Components holds one row for each value of Variance.
	Components, Variance []float64
	TotalVariance        float64
	NoiseVariance        float64
	Matrix               []float64
}

// Clone returns an independent copy.
func (e *Estimate) Clone() Estimate {
	c := *e
	for _, values := range []*[]float64{&c.Mean, &c.Scale, &c.Components, &c.Variance, &c.Matrix} {
		*values = slices.Clone(*values)
	}
	return c
}

// Preparation reports on Prepare.
type Preparation struct {
	// Spikes is the number of samples that were pulled in.
	Spikes int
	// Provisional means that the cost depends on the past summary, through
	// a ridge, and would change with a better one.
	Provisional bool
	// Bootstrapped means that a summary is only as good as the estimate it was
	// made from, so early ones must not count in full for ever.
	Bootstrapped bool
	// Repetition, below 1, is the share of the batch's summary that only repeats
	// the past, from which its gaps were filled.
	Repetition float64
}

// Summarizer is a problem over samples of type S that keeps summaries. All of
// its lasting state is in those: Prepare derives the rest anew for each batch.
type Summarizer[S any] interface {
	// Clone returns the same problem with scratch space of its own.
	Clone() Summarizer[S]
	// Shape describes the settings that a stored summary depends on.
	Shape() Shape
	// Admit checks a sample and copies it to dst, reusing dst's memory.
	Admit(dst *S, sample S) error
	// NewSummary returns a summary of no samples.
	NewSummary() Summary
	// Admitted and Holds check what was stored: that Admit could have made a
	// sample, and that a summary has a size that Merge takes.
	Admitted(sample S) bool
	Holds(s *Summary) bool

	// Prepare fixes the cost for a new batch: centre, scale and ridge follow from
	// the batch and from past, discounted by keep. It fills gaps in place, and
	// pulls in samples beyond spikeLimit times the usual size, unless that is 0.
	Prepare(batch []S, past *Summary, keep, spikeLimit float64) Preparation
	// Summarize condenses the prepared batch, seen from the point x, and returns the loss at x.
	Summarize(dst *Summary, x []float64, batch []S) float64
	// Merge adds src to dst.
	Merge(dst, src *Summary)
	// Pool merges the summaries of several streams at once.
	Pool(parts []Summary) Summary
	// Confine makes s's estimate the point x. It may choose another basis for x.
	Confine(s *Summary, x []float64)
	// Point sets dst to s's estimate as a point of the manifold.
	Point(dst []float64, s *Summary)

	// Score rates s on samples it has not seen, in the units of judge.
	Score(dst []Score, s, judge *Summary, batch []S)
	// Mismatch, from 0 to 1, says how far the spread of s is from that of other.
	Mismatch(s, other *Summary) float64

	// Estimate describes s, continuing the signs and order of dst's components.
	Estimate(dst *Estimate, s *Summary)
	// Adopt is the inverse of Estimate. It leaves dst's weights alone.
	Adopt(dst *Summary, from *Estimate) error
}

// Stager is a Summarizer that works faster on a batch that it has been shown
// beforehand, best as the samples arrive and are still in cache. Its results
// depend on the past and the samples alone, not on when it was shown them.
type Stager[S any] interface {
	// BeginStage starts a batch that follows past, and reports whether past allows staging.
	BeginStage(past *Summary, spikeLimit float64) bool
	// Stage is shown the batch so far, which may have grown or been cut short since the
	// last call. It reports whether all of it is staged; Prepare then alters none of it.
	Stage(batch []S) bool
	// AdmitStaged is Admit and Stage in one pass, for the sample at the given place
	// in the batch. If it reports false, the sample is left to those two.
	AdmitStaged(dst *S, sample S, place int) bool
	// Select says that part, until the next call, holds the staged samples at the given places.
	// Before Prepare, Score then reads the stage for it, taking past as the judge; after, Gradient does.
	Select(part []S, places []int)
}

// Preconditioner is a Summarizer that can rescale gradients so that a step of
// 1 is about a Newton step. The scaling comes from the summary last given to
// Prepare, and holds near that summary's Point.
type Preconditioner interface {
	// Rescale takes the scaling from s instead, and leaves the cost as it is.
	Rescale(s *Summary)
	// Precondition applies a positive semi-definite map to v, tangent at x.
	Precondition(dst, x, v []float64)
	// ScaledSampleSmoothness is Lₗ after scaling, where L is 1. It is 0 if the
	// scaling is safe for exact gradients only.
	ScaledSampleSmoothness() float64
}

// Observer is a Summarizer whose features can be missing.
type Observer interface {
	// Observed returns the moments of the values that the prepared batch came
	// with, and the share of its samples that had each. They are for reading, until the next Prepare.
	Observed() (mean, variance, seen []float64)
}

// Shape names a problem and the settings that cannot change under a model.
type Shape struct {
	Problem             string
	Dim, Rank           int
	Center, Standardize bool
}
