package online_test

import (
	"context"
	"math"
	"slices"
	"testing"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/manifold"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

func plainPCA(dim, rank int) problem.Problem {
	return mustProblem(problem.NewPCA(problem.SubspaceOptions{Dim: dim, Rank: rank, Plain: true}))
}

func fit(tb testing.TB, p problem.Problem, options online.FitOptions, rows [][]float64) *online.Result {
	tb.Helper()
	data := online.NewDataset(p)
	feed(tb, data, rows)
	result, err := online.Fit(tb.Context(), data, options)
	check(tb, err)
	checkSound(tb, &result.Estimate)
	return result
}

// fitCase is a problem with a measure of the squared distance from its solution.
type fitCase struct {
	problem func(manifold.Geometry) problem.Problem
	rows    [][]float64
	error   func(*online.Estimate) float64
}

func fitCases() map[string]fitCase {
	rows := synth.NewDrift(15, 3, 1).Take(600)
	components, _ := exactPCA(rows, 3)
	incomplete, truth := synth.Incomplete{Samples: 400, Dim: 20, Rank: 2, Condition: 1.5, Oversampling: 6}.Draw(1)
	// Matrices and their inverses have the mean I.
	matrices := synth.Matrices(150, 2, 20, 1)
	for _, m := range matrices {
		det := m[0]*m[3] - m[1]*m[2]
		matrices = append(matrices, []float64{m[3] / det, -m[1] / det, -m[2] / det, m[0] / det})
	}
	return map[string]fitCase{
		"pca": {func(g manifold.Geometry) problem.Problem {
			return mustProblem(problem.NewPCA(problem.SubspaceOptions{Dim: 15, Rank: 3, Plain: true, Geometry: g}))
		}, rows, func(e *online.Estimate) float64 { return synth.SubspaceError(e.Components, components) }},
		"completion": {func(g manifold.Geometry) problem.Problem {
			return mustProblem(problem.NewCompletion(problem.SubspaceOptions{Dim: 20, Rank: 2, Uncentered: true, Plain: true, Geometry: g}))
		}, incomplete, func(e *online.Estimate) float64 { return synth.SubspaceError(e.Components, truth) }},
		"karcher": {func(g manifold.Geometry) problem.Problem {
			return mustProblem(problem.NewKarcher(problem.KarcherOptions{Order: 2, Geometry: g}))
		}, matrices, func(e *online.Estimate) float64 {
			return math.Pow(manifold.NewSPD(2, manifold.Retraction).Distance([]float64{1, 0, 0, 1}, slices.Concat(e.Matrix...)), 2)
		}},
	}
}

func TestEveryAlgorithmSolvesEveryProblem(t *testing.T) {
	for name, c := range fitCases() {
		for algorithm := online.AbaSRG; algorithm <= online.CG; algorithm++ {
			for variant, options := range map[string]online.FitOptions{
				"default": {}, "plain": {Plain: true}, "restart": {Plain: true, Restart: true}, "exponential": {Plain: true},
			} {
				t.Run(name+"/"+algorithm.String()+"/"+variant, func(t *testing.T) {
					geometry, bound := manifold.Retraction, 1e-12
					if variant == "exponential" {
						geometry = manifold.Exponential
					}
					if options.Algorithm = algorithm; algorithm == online.SGD {
						bound = 0.02
					}
					result := fit(t, c.problem(geometry), options, c.rows)
					if atMost(t, "the error", c.error(&result.Estimate), bound); !result.Converged && algorithm != online.SGD {
						t.Errorf("stopped at %.2g times the target", result.Remaining)
					}
				})
			}
		}
	}
}

func TestFiniteBatchesFollowTheRuleWithoutReplacement(t *testing.T) {
	rows := synth.NewDrift(paperDim, paperRank, 2).Take(2000)
	recorded, first := &recorder{Problem: paperPCA()}, 0
	var sizes []int
	fit(t, recorded, online.FitOptions{Parameters: online.Parameters{MinBatch: 10}, Observe: func(p online.Progress) {
		e := p.Epoch
		if e.Epoch == 0 {
			return
		}
		if want := max(10, min(math.Ceil(4*e.Sigma2/e.Beta), 2000)); e.Batch != int(want) && e.Epoch < 8 {
			t.Errorf("%+v: want a batch of %g", e, want)
		}
		distinct := map[float64]bool{}
		for i := 0; e.Batch < 2000 && i < e.Batch; i++ {
			distinct[recorded.batches[first].At(i, 0)] = true
		}
		if e.Batch < 2000 && len(distinct) != e.Batch {
			t.Errorf("a snapshot of %d holds %d different samples", e.Batch, len(distinct))
		}
		sizes, first = append(sizes, e.Batch), len(recorded.batches)
	}}, rows)
	if sizes[0] != 10 || sizes[len(sizes)-1] != 2000 {
		t.Errorf("batches of %v", sizes)
	}
}

func TestRestartHalvesEpsilonDownToTheOneGiven(t *testing.T) {
	c := fitCases()["pca"]
	data := online.NewDataset(c.problem(manifold.Retraction))
	feed(t, data, c.rows)
	var stages []float64 // after the 0 of the start
	result, err := online.Fit(t.Context(), data, online.FitOptions{Restart: true, Parameters: online.Parameters{Epsilon: 1e-3}, Observe: func(p online.Progress) {
		stages = slices.Compact(append(stages, p.Epoch.Epsilon))
	}})
	check(t, err)
	for i := 2; i < len(stages); i++ {
		if fraction, exponent := math.Frexp(stages[i-1] / stages[i]); fraction != 0.5 || exponent < 2 {
			t.Fatalf("ε went from %g to %g", stages[i-1], stages[i])
		}
	}
	if _, norm := data.Evaluate(result.Point); norm > 1e-3 || norm < 1e-6 || len(stages) < 5 {
		t.Errorf("a gradient of %g after stages %v", norm, stages)
	}
}

func TestFitConvergesWhereGradientStepsCrawl(t *testing.T) {
	incomplete, truth := synth.Incomplete{Samples: 1500, Dim: 40, Rank: 4, Condition: 200, Oversampling: 5}.Draw(3)
	shifted := mapped(incomplete, func(_, j int, v float64) float64 { return v + float64(j) })
	atMost(t, "completion's error", synth.SubspaceError(fit(t, completion(40, 4), online.FitOptions{}, shifted).Components, truth), 1e-10)

	noise := synth.Rows(synth.Gaussian(synth.NewRand(4), 3000*40), 40) // no gap after any component
	components, _ := exactPCA(noise, 5)
	atMost(t, "PCA's error", synth.SubspaceError(fit(t, plainPCA(40, 5), online.FitOptions{}, noise).Components, components), 1e-9)
}

func TestFitSaysWhenItStopsShort(t *testing.T) {
	c := fitCases()["pca"]
	if r := fit(t, c.problem(manifold.Retraction), online.FitOptions{MaxPasses: 1}, c.rows); r.Converged || r.Remaining <= 1 {
		t.Errorf("one pass left %g of the target", r.Remaining)
	}
	data := online.NewDataset(c.problem(manifold.Retraction))
	if _, err := online.Fit(t.Context(), data, online.FitOptions{}); err == nil {
		t.Error("an empty dataset was fitted")
	}
	feed(t, data, c.rows)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	r, err := online.Fit(ctx, data, online.FitOptions{Observe: func(p online.Progress) {
		if p.Epoch.Epoch == 2 {
			cancel()
		}
	}})
	if check(t, err); r.Converged || r.Epoch.Epoch != 2 {
		t.Errorf("a cancelled fit went on to epoch %d", r.Epoch.Epoch)
	}
}
