package summary

// Preparer is for whoever runs epochs.
type Preparer[S, E any] interface {
	// Prepare fixes the cost of some samples: centre, scale and ridge follow from
	// them and from past, discounted by keep. It fills gaps in place, and pulls
	// in samples beyond spikeLimit times the usual size, unless that is 0.
	Prepare(samples []S, past *Summary, keep, spikeLimit float64) Batch[S, E]
}

// Batch is some samples with their cost. It lives in its problem's scratch
// space, and is good until that prepares or stages another.
type Batch[S, E any] struct {
	Cost[S, E]
	// Scaling, where set, suits mini-batches and ExactScaling full gradients. Both
	// follow from the past, and hold near its point.
	Scaling, ExactScaling Scaling
	// Observed is empty for a problem whose features cannot be missing.
	Observed Observed
	// Spikes is the number of samples that were pulled in.
	Spikes int
	// Provisional means that the cost depends on the past through a ridge, and would change with a better past.
	Provisional bool
	// Bootstrapped means that a summary is only as good as the estimate it was
	// made from, so early ones must not count in full for ever.
	Bootstrapped bool
	// Repetition, below 1, is the share of the batch's summary that only repeats
	// the past, from which its gaps were filled.
	Repetition float64
}

// Cost is what can be computed on a batch.
type Cost[S, E any] interface {
	// Gradient is the problem's, but may use what it has kept of the selected samples.
	Gradient(dst, x []float64, part Selection[S]) E
	// Summarize condenses the whole batch, seen from the point x, and returns the loss at x.
	Summarize(dst *Summary, x []float64) float64
}

// Observed holds, by feature, the moments of the values that a batch came with,
// and the share of its samples that had the feature.
type Observed struct{ Mean, Variance, Seen []float64 }

// Scaling rescales gradients so that a step of 1 is about a Newton step. The zero value does not.
type Scaling struct {
	Preconditioner
	// SampleSmoothness is Lₗ after scaling, where L is 1.
	SampleSmoothness float64
}

// Applies reports whether s rescales anything.
func (s Scaling) Applies() bool { return s.Preconditioner != nil }

// Preconditioner is the map of a Scaling.
type Preconditioner interface {
	// Precondition applies a positive semi-definite map to v, tangent at x.
	Precondition(dst, x, v []float64)
	// Rescale takes the map from s instead, and leaves the cost as it is.
	Rescale(s *Summary)
}

// Stager is a problem that works faster on a single-precision copy of a batch,
// best made as the samples arrive and are still in cache.
type Stager[S, E any] interface {
	// Stage returns an empty stage for the batch that follows past, or nil if past
	// does not suit one. It is good until past changes or a batch is prepared.
	Stage(past *Summary, spikeLimit float64) Stage[S, E]
}

// Stage is that copy. Each method first copies what it lacks of the samples
// given, so results depend on the past and the samples alone. Each reports false
// if a sample is out of the ordinary, and the work is left to the problem itself.
type Stage[S, E any] interface {
	// Admit is the problem's, for the sample at the given place in the batch.
	Admit(dst *S, sample S, place int) bool
	// Takes copies the batch so far. Prepare alters no sample of one that it takes.
	Takes(samples []S) bool
	// Score is the problem's for the samples at some places, with the past as judge.
	Score(dst []Score, s *Summary, samples []S, places []int) bool
	// Prepare is the problem's.
	Prepare(samples []S, keep float64) (Batch[S, E], bool)
}
