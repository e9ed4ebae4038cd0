package online_test

import (
	"cmp"
	"math"
	"testing"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

// merged deals a story of rank 2 to some trackers, and merges them at each of its estimates.
// In the outcome, noiseError compares the residual that the limits expect with that of the next samples.
func (s story) merged(t *testing.T, trackers, buffer int) (o outcome) {
	t.Helper()
	const seeds = 2
	s.Dim, s.Rank, s.every = cmp.Or(s.Dim, 16), 2, cmp.Or(s.every, 1000)
	s = s.defaults()
	newProblem := func() problem.Problem { return pca(s.Dim, s.Rank) }
	if s.completion {
		newProblem = func() problem.Problem { return completion(s.Dim, s.Rank) }
	}
	merges := 0.0
	for seed := range uint64(seeds) {
		whole, shown, truths := s.draw(seed)
		team := newTeam(t, trackers, newProblem, online.Options{Buffer: buffer})
		var merger online.Merger
		var e *online.Estimate
		for end := s.every; end <= s.samples; end += s.every {
			var err error
			e, err = merger.Merge(newProblem(), team.feed(shown[end-s.every:end], nil), e)
			if check(t, err); end < s.from {
				continue
			}
			_, outside := varianceAbout(e, whole[end:][:min(s.every, 300)])
			o.meanError, merges = o.meanError+synth.SubspaceError(e.Components, truths[end]), merges+1
			o.noiseError += math.Abs(math.Log(e.Limits(0.01).Residual.Mean / outside))
		}
		o.regimes += float64(e.Regime) / seeds
	}
	o.meanError, o.noiseError = o.meanError/merges, o.noiseError/merges
	t.Logf("%+.3g", o)
	return o
}

func TestFewStillStreamsKeepTheirMemoryOverManyMerges(t *testing.T) {
	o := story{SubspaceOptions: problem.SubspaceOptions{Dim: 6}, samples: 10_000, every: 400, from: 2000}.merged(t, 3, 0)
	atMost(t, "the mean error", o.meanError, 0.0003)
}

func TestGapsDoNotPassForACommonDrift(t *testing.T) {
	o := story{completion: true, missing: 0.6, samples: 16_000, every: 4000, from: 8000}.merged(t, 8, 0)
	atMost(t, "the mean error", o.meanError, 0.0016)
}

func TestACommonDriftIsFollowedAndSetsNoLimit(t *testing.T) {
	o := story{events: []event{turning(2e-4)}, samples: 10_000, every: 5000}.merged(t, 8, 0)
	atMost(t, "the mean error", o.meanError, 0.015)
	atMost(t, "the error in the expected residual", o.noiseError, 0.15)
}

func TestASlowDriftIsFollowedBeyondTheBuffers(t *testing.T) {
	o := story{SubspaceOptions: problem.SubspaceOptions{Dim: 6}, events: []event{turning(4e-6)}, samples: 80_000, every: 20_000, from: 40_000}.merged(t, 16, 64)
	atMost(t, "the mean error", o.meanError, 0.0007)
}

func TestADriftOfWideSamplesIsFollowedBeyondThoseInTheDigests(t *testing.T) {
	o := story{SubspaceOptions: problem.SubspaceOptions{Dim: 200}, events: []event{turning(2e-4)}, samples: 6000, every: 3000}.merged(t, 6, 0)
	atMost(t, "the mean error", o.meanError, 0.065)
}

func TestTheFirstMergeFindsARecentJump(t *testing.T) {
	o := story{events: []event{jumpAt(5300)}, samples: 6000, every: 6000}.merged(t, 20, 0)
	atMost(t, "the mean error", o.meanError, 0.01)
	atMost(t, "the error in the expected residual", o.noiseError, 0.15)
}

func TestAMergeOfCompletionsRecoversFromAJump(t *testing.T) {
	o := story{completion: true, missing: 0.6, events: []event{jumpAt(3300)}, samples: 4000, from: 4000}.merged(t, 8, 0)
	atMost(t, "the mean error", o.meanError, 0.06)
}

func TestJumpsOfAMovingStreamAreCountedAtRareMerges(t *testing.T) {
	o := story{events: []event{turning(1e-4), jumpEvery(7300)}, samples: 24_000, every: 6000}.merged(t, 4, 0)
	atMost(t, "the number missed", 3-o.regimes, 0.5)
}

func TestMergedLimitsLeaveOutFilledSamples(t *testing.T) {
	o := story{missing: 0.4, samples: 9000, every: 3000}.merged(t, 3, 0)
	atMost(t, "the error in the expected residual", o.noiseError, 0.15)
}

func TestMergedLimitsAllowForSamplesHavingBeenLearned(t *testing.T) {
	o := story{SubspaceOptions: problem.SubspaceOptions{Dim: 100}, samples: 60, every: 60, from: 60}.merged(t, 2, 0)
	atMost(t, "the error in the expected residual", o.noiseError, 0.06)
}

func TestASpikeAmongTheNewestSamplesDoesNoHarmToAMerge(t *testing.T) {
	spike := func(i int, sample []float64) {
		if i == 3990 {
			sample[3] = 1e5
		}
	}
	o := story{events: []event{jumpAt(3500)}, alter: spike, samples: 4000, from: 4000}.merged(t, 8, 0)
	atMost(t, "the mean error", o.meanError, 0.02)
}

// The jump is older than the samples in the digests, so only the trackers can date it.
func TestAnOldJumpIsDatedByTheTrackers(t *testing.T) {
	o := story{events: []event{jumpEvery(7300)}, samples: 24_000, every: 6000}.merged(t, 4, 0)
	atMost(t, "the mean error", o.meanError, 0.00074)
}
