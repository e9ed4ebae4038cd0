package online_test

import (
	"cmp"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

// A story is a stream whose truth is known, and a model to follow it. Zero values take the defaults below.
type story struct {
	problem.SubspaceOptions
	memory     online.Memory
	completion bool
	// Estimates are taken every so many samples, from the given one on.
	samples, every, from int
	// events set up the stream before sample i.
	events []event
	// alter may change sample i, and missing is the share of the values that are then hidden.
	alter   func(i int, sample []float64)
	missing float64
}

type event func(i int, stream *synth.Drift)

func turning(speed float64) event { return func(_ int, s *synth.Drift) { s.Speed = speed } }
func noise(level float64) event   { return func(_ int, s *synth.Drift) { s.Noise = level } }
func jumpEvery(n int) event       { return func(_ int, s *synth.Drift) { s.JumpEvery = n } }

func spread(deviations ...float64) event {
	return func(_ int, s *synth.Drift) { s.Spread = deviations }
}

// jumpAt makes quarter turns, so every second one returns to the first subspace.
func jumpAt(places ...int) event {
	return func(i int, s *synth.Drift) {
		if slices.Contains(places, i) {
			s.Jump()
		}
	}
}

// between applies an event to the samples in [from, to).
func between(from, to int, e event) event {
	return func(i int, s *synth.Drift) {
		if i >= from && i < to {
			e(i, s)
		}
	}
}

// scaled multiplies the samples in [from, to).
func scaled(from, to int, gain float64) func(int, []float64) {
	return func(i int, sample []float64) {
		if i >= from && i < to {
			floats.Scale(gain, sample)
		}
	}
}

func (s story) defaults() story {
	s.Dim, s.Rank = cmp.Or(s.Dim, 20), cmp.Or(s.Rank, 3)
	s.samples, s.every, s.from = cmp.Or(s.samples, 12_000), cmp.Or(s.every, 150), cmp.Or(s.from, 1000)
	return s
}

// An outcome holds means over the estimates of a story, and over three seeds.
type outcome struct {
	// meanError is that of the subspace, and usualError its geometric mean, which the moments after a jump do not rule.
	meanError, usualError float64
	// varianceError and noiseError are the sizes of the logarithms of the model's variances over those of the next samples.
	varianceError, noiseError float64
	// The counts are those at the end.
	regimes, epochs, gradients, retries float64
}

func (s story) tell(t *testing.T) (o outcome) {
	t.Helper()
	const seeds = 3
	s = s.defaults()
	newProblem := problem.NewPCA
	if s.completion {
		newProblem = problem.NewCompletion
	}
	estimates := 0.0
	for seed := range uint64(seeds) {
		whole, shown, truths := s.draw(seed)
		tracker := track(t, mustProblem(newProblem(s.SubspaceOptions)), online.Options{Memory: s.memory}, nil)
		var e *online.Estimate
		for end := s.every; end <= s.samples; end += s.every {
			if feed(t, tracker, shown[end-s.every:end]); end < s.from {
				continue
			}
			e = tracker.Estimate()
			checkSound(t, e)
			miss := synth.SubspaceError(e.Components, truths[end])
			inside, outside := varianceAbout(e, whole[end:end+s.every])
			o.meanError, o.usualError, estimates = o.meanError+miss, o.usualError+math.Log(miss+1e-22), estimates+1
			o.varianceError += math.Abs(math.Log(floats.Sum(e.Variances) / inside))
			o.noiseError += math.Abs(math.Log(e.NoiseVariance * float64(s.Dim-s.Rank) / outside))
		}
		o.regimes, o.epochs = o.regimes+float64(e.Regime), o.epochs+float64(e.Epoch.Epoch)
		o.gradients, o.retries = o.gradients+float64(e.Epoch.IFO), o.retries+float64(e.Epoch.Retries)
	}
	o = outcome{
		o.meanError / estimates, math.Exp(o.usualError / estimates), o.varianceError / estimates, o.noiseError / estimates,
		o.regimes / seeds, o.epochs / seeds, o.gradients / seeds, o.retries / seeds,
	}
	t.Logf("%+.3g", o)
	return o
}

// draw returns the samples without and with their gaps, and the true subspace at each estimate.
func (s story) draw(seed uint64) (whole, shown [][]float64, truths map[int][][]float64) {
	stream, truths := synth.NewDrift(s.Dim, s.Rank, seed), map[int][][]float64{}
	for i := range s.samples + s.every {
		for _, happen := range s.events {
			happen(i, stream)
		}
		if whole = append(whole, stream.Take(1)[0]); s.alter != nil {
			s.alter(i, whole[i])
		}
		if (i+1)%s.every == 0 {
			truths[i+1] = stream.Truth()
		}
	}
	if s.missing == 0 {
		return whole, whole, truths
	}
	return whole, withGaps(whole, s.missing), truths
}

// varianceAbout returns the mean squares of some samples inside and outside a model's subspace.
func varianceAbout(e *online.Estimate, samples [][]float64) (inside, outside float64) {
	z, total := make([]float64, len(e.Mean)), 0.0
	for _, sample := range samples {
		floats.Div(floats.SubTo(z, sample, e.Mean), e.Scale)
		total += floats.Dot(z, z)
		for _, component := range e.Components {
			inside += math.Pow(floats.Dot(component, z), 2)
		}
	}
	return inside / float64(len(samples)), (total - inside) / float64(len(samples))
}
