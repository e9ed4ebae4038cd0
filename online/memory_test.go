package online_test

import (
	"math"
	"testing"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

// Each story here is the kind of stream that some rule exists for. Its bounds
// lie between the figures with that rule and without it.

func TestALongMemoryRestartsAfterAJumpAndIsTrustedAtOnce(t *testing.T) {
	o := story{events: []event{jumpAt(4000, 4400, 8000, 8700)}}.tell(t)
	atMost(t, "the usual error", o.usualError, 0.0045)
	atMost(t, "the number of epochs", o.epochs, 90)
}

func TestEstimatesBetweenEpochsFollowAJump(t *testing.T) {
	o := story{events: []event{jumpEvery(3030)}, every: 70}.tell(t)
	atMost(t, "the mean error", o.meanError, 0.057)
}

func TestJumpsInQuickSuccessionAreCounted(t *testing.T) {
	o := story{events: []event{jumpEvery(530)}, samples: 6000, every: 37}.tell(t)
	atMost(t, "the number missed", 11-o.regimes, 3)
	atMost(t, "the number of retries", o.retries, 4)
}

func TestAJumpOfWeakComponentsIsFoundFromSeveralChecks(t *testing.T) {
	o := story{events: []event{spread(2, 1.5, 1), jumpEvery(4030)}}.tell(t)
	atMost(t, "the mean error", o.meanError, 0.22)
	atMost(t, "the number missed", 2-o.regimes, 0.5)
}

func TestAJumpOfAFastStreamLeavesItsMemoryShort(t *testing.T) {
	o := story{events: []event{turning(1e-3), noise(0.05), jumpEvery(2030)}, samples: 6000}.tell(t)
	atMost(t, "the number of regimes", o.regimes, 2.5)
	atMost(t, "the mean error", o.meanError, 0.06)
}

func TestAJumpToASmallerScaleIsFoundThoughTheLossFalls(t *testing.T) {
	o := story{events: []event{jumpAt(4030)}, alter: scaled(4030, math.MaxInt, 0.1), from: 4100}.tell(t)
	atMost(t, "the usual error", o.usualError, 0.002)
	atMost(t, "the number of epochs", o.epochs, 52)
}

func TestANewAmplitudeIsANewRegime(t *testing.T) {
	o := story{alter: scaled(4030, 8060, 3)}.tell(t)
	atMost(t, "the error in the variances", o.varianceError, 0.28)
	atMost(t, "the number missed", 2-o.regimes, 0.5)
}

func TestVariancesFollowASignalThatGrowsOverTheSameNoise(t *testing.T) {
	growing := func(i int, s *synth.Drift) {
		gain := math.Exp(float64(i) / 6000)
		s.Spread = []float64{6 * gain, 4 * gain, 3 * gain}
	}
	atMost(t, "the error in the variances", story{events: []event{growing}}.tell(t).varianceError, 0.55)
}

func TestBurstsOfNoiseAreNoRegimes(t *testing.T) {
	bursts := []event{noise(1), between(2800, 3000, noise(5)), between(5800, 6000, noise(5)), between(8800, 9000, noise(5))}
	atMost(t, "the number of regimes", story{events: bursts}.tell(t).regimes, 2)
}

func TestAHugeBurstIsForgotten(t *testing.T) {
	atMost(t, "the usual error", story{alter: scaled(3000, 3100, 1e6), from: 5000}.tell(t).usualError, 0.002)
}

func TestTheMemoryGrowsWhenATurnStops(t *testing.T) {
	o := story{events: []event{turning(0), between(0, 3000, turning(1e-3))}, samples: 20_000, from: 6000}.tell(t)
	atMost(t, "the mean error", o.meanError, 0.0013)
}

func TestASteadyTurnGetsTheHalfLifeAndTheStepThatSuitIt(t *testing.T) {
	o := story{events: []event{turning(1e-4)}}.tell(t)
	atMost(t, "the mean error", o.meanError, 0.01)
	atMost(t, "the number of retries", o.retries, 10)
	atMost(t, "the number of gradients", o.gradients, 24_000)
}

func TestTheFirstBatchOfAWeakSignalIsRefined(t *testing.T) {
	o := story{SubspaceOptions: problem.SubspaceOptions{Dim: 100}, events: []event{spread(4, 3, 2)}, samples: 100, every: 100, from: 100}.tell(t)
	atMost(t, "the error", o.meanError, 0.48)
}

func TestSGDIsNotSlowedByTheNoiseOfItsOwnSteps(t *testing.T) {
	plain := mustProblem(problem.NewPCA(problem.SubspaceOptions{Dim: 20, Rank: 3, Plain: true}))
	options := online.Options{Memory: online.MemoryNone, Parameters: online.Parameters{Algorithm: online.SGD}}
	atMost(t, "the number of retries", float64(track(t, plain, options, synth.NewDrift(20, 3, 1).Take(6000)).LastEpoch().Retries), 1)
}

func TestCompletionRecoversFromAJump(t *testing.T) {
	o := story{completion: true, missing: 0.5, events: []event{jumpEvery(2030)}, samples: 6000}.tell(t)
	atMost(t, "the usual error", o.usualError, 0.023)
}

func TestCompletionUnderALongMemoryForgetsItsFirstGuesses(t *testing.T) {
	s := story{completion: true, memory: online.MemoryAll, missing: 0.85, events: []event{spread(30, 4, 2), noise(0.1)}, samples: 8000, every: 500}
	s.Dim = 60
	atMost(t, "the usual error", s.tell(t).usualError, 0.003)
}

func TestGapsDoNotSlowTheRecoveryFromAJump(t *testing.T) {
	o := story{missing: 0.3, events: []event{jumpEvery(2030)}, samples: 6000}.tell(t)
	atMost(t, "the mean error", o.meanError, 0.065)
}

func TestMostlyMissingValuesGiveTheRightNoise(t *testing.T) {
	o := story{missing: 0.7, events: []event{noise(0.3)}, samples: 4000}.tell(t)
	atMost(t, "the error in the noise", o.noiseError, 0.08)
}

func TestTheBareIterateGetsTheNoiseOfSamplesWithGaps(t *testing.T) {
	o := story{SubspaceOptions: problem.SubspaceOptions{Plain: true}, memory: online.MemoryNone, missing: 0.3, samples: 3000}.tell(t)
	atMost(t, "the error in the noise", o.noiseError, 0.15)
}

func TestTheOldRegimeFillsNoGapsAfterAJump(t *testing.T) {
	s := story{missing: 0.4, events: []event{noise(0.3), jumpEvery(3030)}, samples: 6000}
	s.Dim = 6
	atMost(t, "the mean error", s.tell(t).meanError, 0.01)
}

// A short memory learns a glitch too, so only its length tells it from a jump.
func TestAJumpOfAFastStreamMustLastToBeCounted(t *testing.T) {
	for seed := range uint64(3) {
		stream := synth.NewDrift(20, 3, seed)
		stream.Speed = 1e-3
		tracker := track(t, pca(20, 3), online.Options{}, stream.Take(3000))
		stream.Jump()
		early := regimesWhile(t, tracker, stream.Take(190), 10)
		if late := regimesWhile(t, tracker, stream.Take(200), 10); early != 0 || late != 1 {
			t.Errorf("seed %d: %d changes in the first 190 samples, and %d in the next 200", seed, early, late)
		}
	}
}
