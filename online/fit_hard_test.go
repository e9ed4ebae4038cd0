package online_test

import (
	"math"
	"testing"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

func fitIncomplete(t *testing.T, shape synth.Incomplete, seed uint64) (miss, passes float64) {
	t.Helper()
	rows, truth := shape.Draw(seed)
	p := mustProblem(problem.NewCompletion(problem.SubspaceOptions{Dim: shape.Dim, Rank: shape.Rank, Uncentered: true}))
	result := fit(t, p, online.FitOptions{}, rows)
	return synth.SubspaceError(result.Components, truth), float64(result.Epoch.IFO) / float64(shape.Samples)
}

// Its ridges must keep up with it, and a minimum is challenged only if it may be false.
func TestACompletionFitWastesNoPasses(t *testing.T) {
	const seeds = 8
	for shape, bound := range map[synth.Incomplete]float64{
		{Samples: 200, Dim: 100, Rank: 3, Condition: 50, Oversampling: 2.2}:           165,
		{Samples: 300, Dim: 40, Rank: 3, Condition: 10, Oversampling: 3, Noise: 0.01}: 40,
	} {
		total := 0.0
		for seed := range uint64(seeds) {
			_, passes := fitIncomplete(t, shape, seed)
			total += passes
		}
		atMost(t, "the mean number of passes", total/seeds, bound)
	}
}

func TestAKarcherFitTakesFewStepsOfTheRightLength(t *testing.T) {
	result := fit(t, karcher(4), online.FitOptions{}, synth.Matrices(2000, 4, 10, 1))
	atMost(t, "the number of passes", float64(result.Epoch.IFO)/2000, 10)
}

func TestFitFindsTheComponentsBehindAHugeOne(t *testing.T) {
	rows := synth.Spiked(1000, 30, 1)
	for _, row := range rows {
		row[0] *= 1e6
	}
	components, _ := exactPCA(rows, 4)
	atMost(t, "the error", synth.SubspaceError(fit(t, plainPCA(30, 4), online.FitOptions{}, rows).Components, components), 1e-10)
}

func TestComponentsBeyondTheTrueRankGetAboutTheNoise(t *testing.T) {
	fitted := fit(t, completion(250, 5), online.FitOptions{}, drawRatings(1000, 250, 3, 1).seen)
	atMost(t, "the fit's fourth variance over the noise", fitted.Variances[3]/fitted.NoiseVariance, 1.5)
	atMost(t, "the error in the fit's noise", math.Abs(fitted.NoiseVariance/ratingNoise/ratingNoise-1), 0.07)
	tracked := track(t, completion(250, 6), online.Options{}, drawRatings(3000, 250, 3, 1).seen).Estimate()
	atMost(t, "the tracker's last variance over the noise", tracked.Variances[5]/tracked.NoiseVariance, 2)
}

// rareItem returns ratings in which the last item, which nobody else rated, has the given ones from the last users.
func rareItem(given ...float64) [][]float64 {
	rows := drawRatings(1000, 50, 2, 2).seen
	for i, v := range given {
		rows[len(rows)-1-100*i][49] = v
	}
	return rows
}

func TestTwoCloseValuesSetNoScale(t *testing.T) {
	p := mustProblem(problem.NewCompletion(problem.SubspaceOptions{Dim: 50, Rank: 2, Standardize: true}))
	e := track(t, p, online.Options{}, rareItem(3.5, 3.501)).Estimate()
	atMost(t, "the inverse of the item's scale", 1/e.Scale[49], 2)
}

func TestARareFeatureOfAnotherLevelKeepsItsMean(t *testing.T) {
	e := fit(t, completion(50, 2), online.FitOptions{}, rareItem(30, 31))
	atMost(t, "the error in the item's mean", math.Abs(e.Mean[49]-30.5), 3)
}

// With the first two seeds a feature decides its samples' weights and hides a false minimum. With the last the descent crawls.
func TestFitEscapesOnVeryFewEntries(t *testing.T) {
	for seed, shape := range map[uint64]synth.Incomplete{
		6:  {Samples: 600, Dim: 100, Rank: 2, Condition: 2, Oversampling: 2},
		11: {Samples: 600, Dim: 100, Rank: 2, Condition: 2, Oversampling: 2},
		3:  {Samples: 300, Dim: 200, Rank: 2, Condition: 50, Oversampling: 2},
	} {
		if miss, passes := fitIncomplete(t, shape, seed); miss > 1e-8 || passes >= 2000 {
			t.Errorf("seed %d: an error of %.2g after %.0f passes", seed, miss, passes)
		}
	}
}
