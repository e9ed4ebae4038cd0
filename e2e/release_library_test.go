package e2e

import (
	"testing"

	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

// What a program stored with the MarshalBinary methods of package online.
func TestReleasedTrackersAndDigestsOpenWholeAndContinue(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		stream  string
		problem func() (problem.Problem, error)
	}{
		"pca": {"narrow.csv", func() (problem.Problem, error) {
			return problem.NewPCA(problem.SubspaceOptions{Dim: 6, Rank: 2, Spare: 1})
		}},
		"pca-wide": {"wide.csv", func() (problem.Problem, error) {
			return problem.NewPCA(problem.SubspaceOptions{Dim: 64, Rank: 2, Standardize: true})
		}},
		"completion": {"wide-gaps.csv", func() (problem.Problem, error) {
			return problem.NewCompletion(problem.SubspaceOptions{Dim: 64, Rank: 2})
		}},
		"karcher": {"matrices.csv", func() (problem.Problem, error) {
			return problem.NewKarcher(problem.KarcherOptions{Order: 3})
		}},
	} {
		t.Run(name, func(t *testing.T) {
			stream, path := readStream(t, c.stream), "release-1/library/"+name
			saved := jsonFixture[struct {
				Estimate *online.Estimate
				Weight   float64
			}](t, path+".json.gz")
			read, unread := stream.rows[:saved.Estimate.Samples+1], stream.rows[saved.Estimate.Samples+1:]
			p, err := c.problem()
			noError(t, err)

			digest := new(online.Digest)
			noError(t, digest.UnmarshalBinary(fixture(t, path+".digest.gz")))
			merged, err := online.Merge(p, []online.Part{{Digest: digest, Weight: digest.Weight()}}, nil)
			noError(t, err)
			if digest.Samples() != saved.Estimate.Samples || digest.Weight() != saved.Weight || merged.Epoch != saved.Estimate.Epoch {
				t.Errorf("the digest has %d samples of weight %g, and %+v", digest.Samples(), digest.Weight(), merged.Epoch)
			}
			expectModelNear(t, "the saved one", asIterate(merged), asIterate(saved.Estimate), sameEstimate)
			again, err := digest.MarshalBinary()
			noError(t, err)
			for i := len(read) - releasedBuffer; i < len(read) && name != "karcher"; i++ {
				expectBuffered(t, again, read[i:i+1]) // one by one, as a digest has an order of its own
			}

			tracker, err := online.NewTracker(p, online.Options{Buffer: releasedBuffer, Memory: online.MemoryAll})
			noError(t, err)
			noError(t, tracker.UnmarshalBinary(fixture(t, path+".tracker.gz")))
			expectWithinRounding(t, asIterate(tracker.Estimate()), asIterate(saved.Estimate))
			if tracker.LastEpoch() != saved.Estimate.Epoch {
				t.Errorf("the last epoch is %+v, want %+v", tracker.LastEpoch(), saved.Estimate.Epoch)
			}
			for _, row := range unread {
				noError(t, tracker.Add(problem.Sample{Values: cells(t, row)}))
			}
			if want := saved.Estimate.Samples + uint64(len(unread)); tracker.Samples() != want {
				t.Errorf("%d samples, want %d", tracker.Samples(), want)
			}
			expectModelNear(t, "the truth", asIterate(tracker.Estimate()), stream.truth, samplingError)
		})
	}
}

func asIterate(e *online.Estimate) *iterate.Iterate {
	return &iterate.Iterate{
		Samples: e.Samples, Mean: e.Mean, Scale: e.Scale, Components: e.Components, ExplainedVariance: e.Variances, Matrix: e.Matrix,
	}
}
