package online_test

import (
	"testing"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

func TestABurstOfSpikesInALargeBatchIsPulledIn(t *testing.T) {
	stream := synth.NewDrift(20, 3, 1)
	rows := stream.Take(3000)
	for i := range 12 {
		rows[1500+i][0] = 1e6
	}
	e := track(t, pca(20, 3), online.Options{Parameters: online.Parameters{MinBatch: 1000}}, rows).Estimate()
	atMost(t, "the number let through", 12-float64(e.Spikes), 0)
	atMost(t, "the error", stream.Error(e.Components), 0.01)
}

func TestASpikeInTheFirstBatchSetsNoScale(t *testing.T) {
	rows := synth.NewDrift(20, 3, 1).Take(500)
	rows[10][4] = 1e6
	e := track(t, mustProblem(problem.NewPCA(problem.SubspaceOptions{Dim: 20, Rank: 3, Standardize: true})), online.Options{}, rows).Estimate()
	atMost(t, "the feature's scale", e.Scale[4], 10)
}

func TestAConstantFeatureThatMovesIsNoSpikeInAnyUnits(t *testing.T) {
	rows := mapped(synth.NewDrift(20, 3, 1).Take(1000), func(i, j int, v float64) float64 {
		if j > 0 {
			return v
		}
		return 1e6 * float64(i/999)
	})
	e := track(t, mustProblem(problem.NewPCA(problem.SubspaceOptions{Dim: 20, Rank: 3, Standardize: true})), online.Options{}, rows).Estimate()
	atMost(t, "the number of spikes", float64(e.Spikes), 0)
}
