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

// documents returns bags of a few words, each on one of four topics, as sparse samples and as rows.
func documents(n, dim, words int) (samples []problem.Sample, rows [][]float64) {
	rng := synth.NewRand(3)
	for range n {
		row, topic := make([]float64, dim), rng.IntN(1+rng.IntN(4))
		for range words / 2 {
			row[5*topic+rng.IntN(5)]++
			row[rng.IntN(dim)]++
		}
		s := problem.Sample{Indices: []int32{}}
		for j, v := range row {
			if v != 0 {
				s.Values, s.Indices = append(s.Values, v), append(s.Indices, int32(j))
			}
		}
		samples, rows = append(samples, s), append(rows, row)
	}
	return samples, rows
}

func feedSamples(tb testing.TB, to interface{ Add(problem.Sample) error }, samples []problem.Sample) {
	tb.Helper()
	for _, s := range samples {
		check(tb, to.Add(s))
	}
}

func TestSparseSamplesGiveTheModelOfTheirDenseTwins(t *testing.T) {
	const dim = 3100
	samples, rows := documents(600, dim, 12)
	samples[5], rows[5] = problem.Sample{Indices: []int32{}}, make([]float64, dim)
	samples[200] = problem.Sample{Values: rows[200]}
	samples[300].Values[0], rows[300][samples[300].Indices[0]] = math.NaN(), math.NaN()
	for _, o := range []problem.SubspaceOptions{{}, {Uncentered: true}, {Standardize: true}} {
		o.Dim, o.Rank = dim, 3
		options := online.Options{Parameters: online.Parameters{MinBatch: 128}, Buffer: 128, Memory: online.MemoryAll}
		tracker := track(t, mustProblem(problem.NewPCA(o)), options, nil)
		feedSamples(t, tracker, samples)
		got, want := tracker.Estimate(), track(t, mustProblem(problem.NewPCA(o)), options, rows).Estimate()
		checkSound(t, got)
		bound := 1e-12
		if !o.Uncentered && !o.Standardize { // the dense twins are staged, which centres them a batch late
			bound = 1e-4
		}
		atMost(t, "the distance between the subspaces", synth.SubspaceError(got.Components, want.Components), bound)
		atMost(t, "the distance between the means", floats.Distance(got.Mean, want.Mean, 2), bound)
		atMost(t, "the difference between the limits", math.Abs(got.Limits(0.01).Residual.Upper/want.Limits(0.01).Residual.Upper-1), 100*bound)
	}
}

func TestSparseBatchesHoldTwoValuesAFeatureAndResumeBitForBit(t *testing.T) {
	const dim = 3100
	samples, _ := documents(3600, dim, 8)
	whole, cut := track(t, pca(dim, 3), online.Options{}, nil), track(t, pca(dim, 3), online.Options{}, nil)
	whole.OnEpoch(func(e online.Epoch) { atMost(t, "the features over a batch's words", 2*dim/(8*float64(e.Batch)), 1) })
	feedSamples(t, whole, samples)
	for part := range slices.Chunk(samples, 470) {
		feedSamples(t, cut, part)
		saved := state(t, cut)
		cut = track(t, pca(dim, 3), online.Options{}, nil)
		check(t, cut.UnmarshalBinary(saved))
	}
	if whole.LastEpoch().Epoch < 3 || !bytes.Equal(state(t, cut), state(t, whole)) {
		t.Errorf("the states differ, or %d epochs are too few to tell", whole.LastEpoch().Epoch)
	}

	data := online.NewDataset(pca(dim, 3))
	feedSamples(t, data, samples)
	fitted, err := online.Fit(t.Context(), data, online.FitOptions{})
	check(t, err)
	atMost(t, "the distance from the fit", synth.SubspaceError(whole.Estimate().Components, fitted.Components), 1e-3)

	halves := []online.Part{}
	for half := range slices.Chunk(samples, 1800) {
		tracker := track(t, pca(dim, 3), online.Options{}, nil)
		feedSamples(t, tracker, half)
		halves = append(halves, online.Part{Digest: tracker.Digest(), Weight: 1800})
	}
	merged, err := online.Merge(pca(dim, 3), halves, nil)
	check(t, err)
	atMost(t, "the distance of a merge from the fit", synth.SubspaceError(merged.Components, fitted.Components), 5e-3)
}

func TestWideSamplesEndABatchBeforeTheyFillMemory(t *testing.T) {
	const dim = 1 << 17 // so that 64 samples are 64 MiB
	tracker, row := track(t, pca(dim, 1), online.Options{}, nil), make([]float64, dim)
	for i := range 260 {
		row[0], row[1+i] = float64(i%7), 0.1
		feed(t, tracker, [][]float64{row})
		row[1+i] = 0
	}
	if e := tracker.LastEpoch(); e.Epoch != 4 || !e.BufferLimited {
		t.Errorf("the last epoch is %+v, want the fourth of 64 samples, limited", e)
	}
}
