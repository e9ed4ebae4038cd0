package online_test

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

// ratings is a planted table in which most items are seldom rated, and the last never.
type ratings struct {
	// seen has NaN for what nobody rated, and expected holds every rating without its noise.
	seen, expected [][]float64
}

const ratingLevel, ratingNoise = 3.5, 0.85

func drawRatings(users, items, rank int, seed uint64) ratings {
	rng := synth.NewRand(seed)
	levels, traits := synth.Gaussian(rng, items), synth.Rows(synth.Gaussian(rng, items*rank), rank)
	r := ratings{expected: synth.Rows(make([]float64, users*items), items)}
	for _, row := range r.expected {
		taste := synth.Gaussian(rng, rank)
		for j := range row {
			row[j] = ratingLevel + 0.45*levels[j] + 0.4*floats.Dot(taste, traits[j])
		}
	}
	r.seen = mapped(r.expected, func(_, j int, v float64) float64 {
		if j == items-1 || rng.Float64() > 0.6*math.Exp(-7*float64(j)/float64(items))+0.002 {
			return math.NaN()
		}
		return v + ratingNoise*rng.NormFloat64()
	})
	return r
}

// ridgeRegression returns the coefficients of design's rows for the targets that are not NaN.
func ridgeRegression(design [][]float64, target func(i int) float64, ridge float64) []float64 {
	rank := len(design[0])
	normal, right := mat.NewSymDense(rank, nil), make([]float64, rank)
	for i, row := range design {
		if v := target(i); !math.IsNaN(v) {
			normal.SymRankOne(normal, 1, mat.NewVecDense(rank, row))
			floats.AddScaled(right, v, row)
		}
	}
	for k := range rank {
		normal.SetSym(k, k, normal.At(k, k)+ridge)
	}
	var solution mat.VecDense
	if err := solution.SolveVec(normal, mat.NewVecDense(rank, right)); err != nil {
		panic(err)
	}
	return solution.RawVector().Data
}

// fill returns the ratings that a model expects, given those that were seen.
func (r ratings) fill(mean []float64, loadings [][]float64, ridge float64) [][]float64 {
	var weights []float64
	return mapped(r.seen, func(i, j int, _ float64) float64 {
		if j == 0 {
			weights = ridgeRegression(loadings, func(j int) float64 { return r.seen[i][j] - mean[j] }, ridge)
		}
		return mean[j] + floats.Dot(weights, loadings[j])
	})
}

func (r ratings) fillFrom(e *online.Estimate) [][]float64 {
	loadings := synth.Rows(make([]float64, len(e.Mean)*len(e.Variances)), len(e.Variances))
	for k, component := range e.Components {
		for j, loading := range component {
			loadings[j][k] = loading * math.Sqrt(e.Variances[k]) * e.Scale[j]
		}
	}
	return r.fill(e.Mean, loadings, ratingNoise*ratingNoise)
}

// fillByALS is alternating least squares with a ridge on both factors, about shrunken item means.
func (r ratings) fillByALS(rank int, ridge float64) [][]float64 {
	items := len(r.seen[0])
	mean := make([]float64, items)
	ones := slices.Repeat([][]float64{{1}}, len(r.seen))
	for j := range mean {
		mean[j] = ratingLevel + ridgeRegression(ones, func(i int) float64 { return r.seen[i][j] - ratingLevel }, 5)[0]
	}
	loadings, weights := synth.Rows(synth.Gaussian(synth.NewRand(1), items*rank), rank), make([][]float64, len(r.seen))
	for range 12 {
		for i := range weights {
			weights[i] = ridgeRegression(loadings, func(j int) float64 { return r.seen[i][j] - mean[j] }, ridge)
		}
		for j := range loadings {
			loadings[j] = ridgeRegression(weights, func(i int) float64 { return r.seen[i][j] - mean[j] }, ridge)
		}
	}
	return r.fill(mean, loadings, ridge)
}

// rmse is the error to expect on a new rating of any item, however rare.
func (r ratings) rmse(filled [][]float64) float64 {
	all := slices.Concat(filled...)
	return math.Hypot(ratingNoise, floats.Distance(all, slices.Concat(r.expected...), 2)/math.Sqrt(float64(len(all))))
}

func TestSeldomRatedItemsAreNotOverfitted(t *testing.T) {
	const users, items, rank = 1000, 250, 3
	r := drawRatings(users, items, rank, 1)
	als, expected := min(r.rmse(r.fillByALS(rank, 3)), r.rmse(r.fillByALS(rank, 10))), slices.Concat(r.expected...)
	for name, options := range map[string]problem.SubspaceOptions{
		"default": {Rank: rank}, "standardized": {Rank: rank, Standardize: true}, "too high a rank": {Rank: 2 * rank},
	} {
		options.Dim = items
		fitted := fit(t, mustProblem(problem.NewCompletion(options)), online.FitOptions{}, r.seen)
		if !fitted.Converged {
			t.Errorf("%s: the fit stopped at %.2g times its target", name, fitted.Remaining)
		}
		tracked := track(t, mustProblem(problem.NewCompletion(options)), online.Options{}, r.seen).Estimate()
		for e, bound := range map[*online.Estimate]float64{&fitted.Estimate: 1.01, tracked: 1.04} {
			filled := r.fillFrom(e)
			atMost(t, name+": the error over that of ALS", r.rmse(filled)/als, bound)
			all := slices.Concat(filled...)
			atMost(t, name+": the reach beyond the true ratings", max(floats.Max(all)-floats.Max(expected), floats.Min(expected)-floats.Min(all)), 1)
			atMost(t, name+": the error in the mean of the item never rated", math.Abs(e.Mean[items-1]-ratingLevel), 0.15)
		}
	}
}

func TestFitFindsTheWeakestComponent(t *testing.T) {
	for _, shape := range []synth.Incomplete{
		{Samples: 1000, Dim: 300, Rank: 2, Condition: 50, Oversampling: 3},
		{Samples: 300, Dim: 200, Rank: 4, Condition: 50, Oversampling: 2.5},
		{Samples: 800, Dim: 40, Rank: 4, Condition: 1e5, Oversampling: 4},
	} {
		for seed := range uint64(4) {
			rows, truth := shape.Draw(seed)
			p := mustProblem(problem.NewCompletion(problem.SubspaceOptions{Dim: shape.Dim, Rank: shape.Rank, Uncentered: true}))
			result := fit(t, p, online.FitOptions{}, rows)
			if err := synth.SubspaceError(result.Components, truth); err > 1e-10 || !result.Converged {
				t.Errorf("%+v, seed %d: error %.2g, converged %v", shape, seed, err, result.Converged)
			}
		}
	}
}

func TestNoLoadingRunsAwayOnASparseStream(t *testing.T) {
	for seed := range uint64(6) {
		rows, truth := synth.Incomplete{Samples: 5000, Dim: 200, Rank: 2, Condition: 2, Oversampling: 4, Noise: 0.005}.Draw(seed)
		e := track(t, completion(200, 2), online.Options{}, rows).Estimate()
		atMost(t, fmt.Sprint("the error with seed ", seed), synth.SubspaceError(e.Components, truth), 0.005)
	}
}

func TestFirstGuessesDoNotStayInALongMemory(t *testing.T) {
	c := completionCase{SubspaceOptions: problem.SubspaceOptions{Dim: 12, Rank: 3}, noise: 0.3, unit: 1, offset: 100}
	complete := mapped(c.draw(4000), func(_, j int, v float64) float64 { return v * math.Pow(1e3, float64(j%3-1)) })
	e := track(t, completion(12, 3), online.Options{}, withGaps(complete, 0.3)).Estimate()
	atMost(t, "the error of the smallest features' means", c.errorsOf(e, complete).mean, 0.15)

	c = completionCase{SubspaceOptions: problem.SubspaceOptions{Dim: 4, Rank: 2, Uncentered: true}, noise: 0.3, unit: 1, offset: 300}
	complete = c.draw(4000)
	e = track(t, mustProblem(problem.NewCompletion(c.SubspaceOptions)), online.Options{}, withGaps(complete, 0.3)).Estimate()
	atMost(t, "the error of the variance beside a large mean", c.errorsOf(e, complete).variance, 0.3)
}

func TestPoolingGivesNoLoadingToAFeatureNeverSeen(t *testing.T) {
	rows, truth := synth.Incomplete{Samples: 6000, Dim: 12, Rank: 2, Condition: 2, Oversampling: 4}.Draw(1)
	var parts []online.Part
	for part := range slices.Chunk(mapped(rows, func(_, j int, v float64) float64 { return v + 100*float64(j) }), 2000) {
		for i := range part {
			part[i] = append(slices.Clone(part[i]), math.NaN())
		}
		parts = append(parts, online.Part{Digest: track(t, completion(13, 2), online.Options{}, part).Digest(), Weight: 1})
	}
	e, err := online.Merge(completion(13, 2), parts, nil)
	check(t, err)
	for k := range truth {
		truth[k] = append(truth[k], 0)
	}
	atMost(t, "the error", synth.SubspaceError(e.Components, truth), 1e-8)
}
