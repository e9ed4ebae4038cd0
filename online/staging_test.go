package online_test

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

func TestWideDegenerateStreamsAlwaysGiveASoundModel(t *testing.T) {
	for name, rows := range degenerateStreams(wide) {
		for _, standardize := range []bool{false, true} {
			t.Run(fmt.Sprint(name, "/", standardize), func(t *testing.T) {
				options := problem.SubspaceOptions{Dim: wide, Rank: 3, Standardize: standardize}
				checkThroughout(t, checkSound, func() problem.Problem { return mustProblem(problem.NewPCA(options)) }, wide, online.MemoryAuto, rows)
			})
		}
	}
}

func TestSinglePrecisionCostsNoAccuracyAtAnyNoiseOrUnits(t *testing.T) {
	for _, noise := range []float64{1, 0.1, 0.012, 1e-3, 1e-6} { // staging ends near 0.01
		stream := synth.NewDrift(wide, 3, 2)
		stream.Noise = noise
		rows := stream.Take(5000)
		components, variances := exactPCA(rows, 3)
		for _, c := range [][2]float64{{1, 0}, {1e-40, 0}, {1e40, 0}, {1, 1e3}} {
			moved := mapped(rows, func(_, _ int, v float64) float64 { return c[0]*v + c[1] })
			e := track(t, pca(wide, 3), online.Options{Memory: online.MemoryAll}, moved).Estimate()
			what := fmt.Sprintf("at noise %g, with scale and shift %v, ", noise, c)
			atMost(t, what+"the distance from exact PCA over its own error", synth.SubspaceError(e.Components, components)/stream.Error(components), 0.02)
			atMost(t, what+"the error of the variance", math.Abs(floats.Sum(e.Variances)/(c[0]*c[0]*floats.Sum(variances))-1), 2e-3*noise*noise+1e-12)
			mean := stat.Mean(mat.Col(nil, 1, dense(moved)), nil)
			atMost(t, what+"the error of the mean", math.Abs(e.Mean[1]-mean)/(c[0]+c[1]), 1e-14)
		}
	}
}

func TestAWideSampleJustOutOfRangeIsRefused(t *testing.T) {
	rows := mapped(synth.NewDrift(wide, 3, 3).Take(500), func(_, _ int, v float64) float64 { return 0.99e60 + v*1e57 })
	tracker := track(t, pca(wide, 3), online.Options{}, rows)
	rows[0][7] = 1.01e60
	if err := tracker.Add(problem.Sample{Values: rows[0]}); !errors.Is(err, problem.ErrValue) {
		t.Errorf("got %v", err)
	}
}

// A dense sample is staged as it arrives, and a sparse one later, from the buffer.
func TestSparseSamplesGiveTheBitsOfDenseOnes(t *testing.T) {
	s := scenarios()["wide"]
	indices := make([]int32, wide)
	for j := range indices {
		indices[j] = int32(j)
	}
	tracker := track(t, s.problem(), online.Options{}, nil)
	for i, row := range s.rows {
		sample := problem.Sample{Values: row}
		if i%7 == 0 || slices.ContainsFunc(row, math.IsNaN) {
			sample.Indices = indices
		}
		check(t, tracker.Add(sample))
	}
	if !bytes.Equal(state(t, tracker), state(t, track(t, s.problem(), online.Options{}, s.rows))) {
		t.Error("the state differs")
	}
}

func TestAskingAfterAnOddSampleLeavesItAsItCame(t *testing.T) {
	s := scenarios()["wide"]
	for _, count := range []int{331, 701, 1211, 1730, 2601, 2901} {
		tracker := track(t, s.problem(), online.Options{SpikeLimit: 5}, s.rows[:count])
		before := state(t, tracker)
		if tracker.Estimate(); !bytes.Equal(state(t, tracker), before) {
			t.Errorf("asking after %d samples changed the state", count)
		}
	}
}

func TestALowSpikeLimitHoldsForWideSamples(t *testing.T) {
	rows := synth.NewDrift(wide, 3, 4).Take(1000)
	floats.Scale(8, rows[900])
	for limit, want := range map[float64]uint64{4: 1, 100: 0} {
		if got := track(t, pca(wide, 3), online.Options{SpikeLimit: limit}, rows).Estimate().Spikes; got != want {
			t.Errorf("%d spikes at a limit of %g", got, limit)
		}
	}
}
