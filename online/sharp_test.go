package online_test

import (
	"bytes"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

// wandering adds a random walk to every feature, which begins anew with each stream.
func wandering(step float64) func(int, []float64) {
	var level []float64
	rng := synth.NewRand(7)
	return func(i int, sample []float64) {
		if i == 0 {
			level = make([]float64, len(sample))
		}
		floats.AddScaled(level, step, synth.Gaussian(rng, len(sample)))
		floats.Add(sample, level)
	}
}

func turningRows(dim int, speed, noise float64, n int) [][]float64 {
	stream := synth.NewDrift(dim, 3, 1)
	stream.Speed, stream.Noise = speed, noise
	return stream.Take(n)
}

func TestTheLagOfASteadyTurnIsCancelledInLongBatches(t *testing.T) {
	for name, options := range map[string]problem.SubspaceOptions{"centred": {}, "uncentred": {Uncentered: true}} {
		o := story{SubspaceOptions: options, events: []event{turning(1e-4)}, from: 4000, every: 330}.tell(t)
		atMost(t, name+": the mean error", o.meanError, 0.0035)
		atMost(t, name+": the number of epochs", o.epochs, 70)
		atMost(t, name+": the number of regimes", o.regimes, 0)
	}
}

func TestAWeakComponentGetsALongerMemoryThanAStrongOne(t *testing.T) {
	o := story{events: []event{turning(1e-5), spread(100, 10, 1.5)}, from: 4000, every: 330}.tell(t)
	atMost(t, "the mean error", o.meanError, 0.005)
}

func TestAWanderingMeanLeavesTheComponentsTheirMemory(t *testing.T) {
	o := story{alter: wandering(0.03), from: 4000, every: 330}.tell(t)
	atMost(t, "the mean error", o.meanError, 0.002)
}

func TestTheSeparateHalfLivesAreGivenOnlyWhileTheyDiffer(t *testing.T) {
	rows, wander := turningRows(20, 0, 1, 5000), wandering(0.03)
	if e := track(t, pca(20, 3), online.Options{}, rows).Estimate(); e.MeanHalfLife != 0 || e.ComponentHalfLives != nil {
		t.Errorf("a still stream has the half-lives %g and %g", e.MeanHalfLife, e.ComponentHalfLives)
	}
	for i, row := range rows {
		wander(i, row)
	}
	e := track(t, pca(20, 3), online.Options{}, rows).Estimate()
	if e.MeanHalfLife < 10 || e.MeanHalfLife > 100 || len(e.ComponentHalfLives) != 3 || slices.Min(e.ComponentHalfLives) < 800 {
		t.Errorf("a wandering mean has the half-life %g, and its components %g", e.MeanHalfLife, e.ComponentHalfLives)
	}
}

func TestASharpenedModelResumesBitForBitAndKeepsItsSigns(t *testing.T) {
	for dim, standardize := range map[int]bool{8: false, 9: true, wide: false} {
		newProblem := func() problem.Problem {
			return mustProblem(problem.NewPCA(problem.SubspaceOptions{Dim: dim, Rank: 3, Standardize: standardize}))
		}
		rows := turningRows(dim, 2e-4, 0.3, 5000)
		if standardize {
			rows = withGaps(mapped(rows, func(_, j int, v float64) float64 { return (v + 50) * math.Pow(10, float64(j-4)) }), 0.02)
		}
		tracker := track(t, newProblem(), online.Options{}, rows[:500])
		last, sharpened := tracker.Estimate(), 0
		for part := range slices.Chunk(rows[500:], 170) {
			resumed := track(t, newProblem(), online.Options{}, nil)
			check(t, resumed.UnmarshalBinary(state(t, tracker)))
			tracker = resumed
			feed(t, tracker, part)
			e := tracker.Estimate()
			checkSound(t, e)
			if e.ComponentHalfLives != nil {
				sharpened++
			}
			for j, component := range e.Components {
				if along := floats.Dot(component, last.Components[j]); along < 0.5 {
					t.Errorf("dimension %d, after %d samples: component %d has the product %.2f with the one before", dim, e.Samples, j, along)
				}
			}
			last = e
		}
		if sharpened < 10 || !bytes.Equal(state(t, tracker), state(t, track(t, newProblem(), online.Options{}, rows))) {
			t.Errorf("dimension %d: %d estimates were sharpened, or restarting changed the state", dim, sharpened)
		}
	}
}

// Limits come from samples up to a batch ahead of the model, so long batches must not leave it stale.
func TestLimitsAreThoseOfTheSharpenedModel(t *testing.T) {
	for _, noise := range []float64{1, 0.05} {
		const hop, rate = 50, 0.05
		rows := turningRows(8, 1e-4, noise, 20_000)
		tracker, flagged := track(t, pca(8, 3), online.Options{}, rows[:12_000]), 0.0
		for part := range slices.Chunk(rows[12_000:], hop) {
			e := tracker.Estimate()
			limit := e.Limits(rate).Residual.Upper
			for i := range part {
				if _, outside := varianceAbout(e, part[i:i+1]); outside > limit {
					flagged++
				}
			}
			feed(t, tracker, part)
		}
		t.Log(flagged / 8000)
		atMost(t, "the error in the false-alarm rate", math.Abs(flagged/8000-rate), 0.012)
	}
}
