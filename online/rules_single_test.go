package online_test

import (
	"context"
	"math"
	"slices"
	"testing"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

// A standardised constant has the scale 1, and so would seem as noisy as the rest, whatever their units.
func TestAConstantWithGapsIsNotShrunkTowardsTheOtherMeans(t *testing.T) {
	c := table{samples: 1000, dim: 20, rank: 2, seen: 0.6, noise: 0.5, offset: 3, standardize: true}
	rows := mapped(c.draw(1).rows, func(_, j int, v float64) float64 {
		if j == 0 {
			return 0.008 + 0*v
		}
		return 0.01 + 1e-3*v
	})
	atMost(t, "the constant's mean", math.Abs(track(t, c.problem(), online.Options{}, rows).Estimate().Mean[0]-0.008), 1e-9)
}

func TestAnItemRatedOnceIsScaledInTheOthersUnits(t *testing.T) {
	const unit = 1e-3
	p := mustProblem(problem.NewCompletion(problem.SubspaceOptions{Dim: 50, Rank: 2, Standardize: true}))
	rows := mapped(rareItem(3.5), func(_, _ int, v float64) float64 { return unit * v })
	atMost(t, "the item's scale", track(t, p, online.Options{}, rows).Estimate().Scale[49], 2*unit)
}

func TestAFitIsNotEndedByASmallBatchWithASmallGradient(t *testing.T) {
	const epsilon = 0.3
	for seed := range uint64(20) {
		data := online.NewDataset(karcher(1))
		feed(t, data, mapped(synth.Rows(synth.Gaussian(synth.NewRand(seed), 500), 1), func(_, _ int, v float64) float64 { return math.Exp(v) }))
		result, err := online.Fit(t.Context(), data, online.FitOptions{Parameters: online.Parameters{Epsilon: epsilon, MinBatch: 4}})
		check(t, err)
		_, norm := data.Evaluate(result.Point)
		atMost(t, "the gradient", norm, 1.5*epsilon)
	}
}

func TestAnAlgorithmThatGainsSteadilyIsLeftToConverge(t *testing.T) {
	const samples = 300
	result := fit(t, plainPCA(20, 3), online.FitOptions{}, synth.Spiked(samples, 20, 0))
	own := float64(result.Epoch.IFO-result.FinishIFO) / samples
	if own < 45 || float64(result.FinishIFO) > 10*samples {
		t.Errorf("the algorithm took %.0f passes, and the finish %d", own, result.FinishIFO/samples)
	}
}

func TestTheStagesOfSGDFollowTheTrueGradient(t *testing.T) {
	data := online.NewDataset(karcher(3))
	feed(t, data, synth.Matrices(300, 3, 100, 1))
	var stages []float64
	_, err := online.Fit(t.Context(), data, online.FitOptions{Restart: true, Parameters: online.Parameters{Algorithm: online.SGD, MinBatch: 4}, Observe: func(p online.Progress) {
		stages = slices.Compact(append(stages, p.Epoch.Epsilon))
	}})
	if check(t, err); len(stages) < 4 {
		t.Errorf("the stages were %v", stages)
	}
}

// The weak components' gradient is tiny beside the first one's curvature, wherever they are.
func TestASmallGradientBesideAHugeComponentDoesNotEndAFit(t *testing.T) {
	rows := synth.Spiked(300, 12, 1)
	for _, row := range rows {
		row[0] *= 1e5
	}
	components, _ := exactPCA(rows, 3)
	result := fit(t, plainPCA(12, 3), online.FitOptions{Parameters: online.Parameters{Algorithm: online.CG}}, rows)
	atMost(t, "the error", synth.SubspaceError(result.Components, components), 1e-10)
}

func TestAFitCutShortInAChallengeReturnsTheMinimumChallenged(t *testing.T) {
	c := table{samples: 300, dim: 120, rank: 2, spare: 2, seen: 0.5, skew: 6, noise: 1.2, offset: 0.6}
	for seed := range uint64(10) {
		data := online.NewDataset(c.problem())
		feed(t, data, c.draw(seed).rows)
		// A challenge shows as a leap from a point that had nearly converged.
		var minimum [][]float64
		leapt := false
		ctx, stop := context.WithCancel(t.Context())
		result, err := online.Fit(ctx, data, online.FitOptions{Observe: func(p online.Progress) {
			point := synth.Rows(slices.Clone(p.Point), c.dim)
			if leapt = minimum != nil && synth.SubspaceError(point, minimum) > 0.2; leapt {
				stop()
			} else if p.Remaining < 10 {
				minimum = point
			}
		}})
		stop()
		if check(t, err); leapt {
			atMost(t, "the distance from that minimum", synth.SubspaceError(result.Components, minimum), 0.01)
			return
		}
	}
	t.Fatal("no minimum was challenged")
}

func TestAMergeOfVeryShortMemoriesHasLimits(t *testing.T) {
	newProblem := func() problem.Problem { return pca(6, 2) }
	parts := newTeam(t, 2, newProblem, online.Options{Memory: 3}).feed(synth.NewDrift(6, 2, 1).Take(1000), nil)
	e, err := new(online.Merger).Merge(newProblem(), parts, nil)
	if check(t, err); e.Limits(0.01) == nil || !linalg.Finite(e.Limits(0.01).Residual.Upper) {
		t.Errorf("the limits are %+v", e.Limits(0.01))
	}
}
