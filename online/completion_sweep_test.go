package online_test

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

// completionCase is a planted stream, and how it is given to the model.
type completionCase struct {
	problem.SubspaceOptions
	gaps, noise float64
	// unit multiplies every feature, and offset is the size of their means before that.
	unit, offset float64
}

// draw returns the complete samples. Under Standardize each feature has a unit of its own.
func (c completionCase) draw(n int) [][]float64 {
	rng := synth.NewRand(uint64(100*c.Dim + c.Rank))
	basis, offsets := synth.Rows(synth.Basis(rng, c.Dim, c.Rank), c.Dim), synth.Gaussian(rng, c.Dim)
	rows := synth.Rows(synth.Gaussian(rng, n*c.Dim), c.Dim)
	for _, row := range rows {
		floats.Scale(c.noise, row)
		floats.AddScaled(row, c.offset, offsets)
		for k, direction := range basis {
			floats.AddScaled(row, (6-3*float64(k)/float64(c.Rank))*rng.NormFloat64(), direction)
		}
		floats.Scale(c.unit, row)
		for j := 0; c.Standardize && j < c.Dim; j++ {
			row[j] *= math.Pow(1e4, float64(j%3-1))
		}
	}
	return rows
}

// completionErrors says how far a model is from exact PCA of the complete samples.
type completionErrors struct {
	// subspace sums squared sines, mean is in deviations, and variance and noise are logarithms of ratios.
	subspace, mean, variance, noise float64
}

// errorsOf compares in e's own scale, whose error counts as one of variance.
func (c completionCase) errorsOf(e *online.Estimate, complete [][]float64) (errs completionErrors) {
	z := dense(complete)
	for j := range c.Dim {
		column := mat.Col(nil, j, z)
		mean, deviation := stat.PopMeanStdDev(column, nil)
		if c.Uncentered {
			mean = 0
		}
		errs.mean = max(errs.mean, math.Abs(e.Mean[j]-mean)/deviation)
		if c.Standardize {
			errs.variance = max(errs.variance, math.Abs(math.Log(e.Scale[j]/deviation)))
		}
		floats.AddConst(-mean, column)
		z.SetCol(j, floats.ScaleTo(column, 1/e.Scale[j]/math.Sqrt(float64(len(complete))), column))
	}
	var svd mat.SVD
	var vectors mat.Dense
	svd.Factorize(z, mat.SVDThinV)
	svd.VTo(&vectors)
	variances := svd.Values(nil)
	floats.Mul(variances, variances)
	var components [][]float64
	for k, variance := range e.Variances {
		components = append(components, mat.Col(nil, k, &vectors))
		errs.variance = max(errs.variance, math.Abs(math.Log(variance/variances[k])))
	}
	errs.subspace = synth.SubspaceError(e.Components, components)
	if c.noise > 0 {
		errs.noise = math.Abs(math.Log(e.NoiseVariance / stat.Mean(variances[c.Rank:], nil)))
	}
	return errs
}

func (c completionCase) check(t *testing.T, name string, e *online.Estimate, complete [][]float64, bounds completionErrors) {
	t.Helper()
	checkSound(t, e)
	got := c.errorsOf(e, complete)
	if within := got.subspace <= bounds.subspace && got.mean <= bounds.mean && got.variance <= bounds.variance && got.noise <= bounds.noise; !within {
		t.Errorf("%s: errors %+.2g, want at most %+.2g", name, got, bounds)
	}
}

func completionCases() (cases []completionCase) {
	for _, shape := range [][2]int{{2, 1}, {3, 1}, {3, 2}, {5, 4}, {8, 5}, {24, 3}} {
		plain := problem.SubspaceOptions{Dim: shape[0], Rank: shape[1]}
		standardized, uncentered := plain, plain
		standardized.Standardize, uncentered.Uncentered = true, true
		cases = append(cases,
			completionCase{plain, 0, 0.3, 1, 100},
			completionCase{plain, 0.1, 0, 1e-20, 1e3},
			completionCase{plain, 0.3, 0.3, 1e20, 1e6},
			completionCase{standardized, 0.2, 0.3, 1, 100},
			completionCase{uncentered, 0.2, 0.3, 1, 0},
		)
	}
	return append(cases, completionCase{problem.SubspaceOptions{Dim: 40, Rank: 2}, 0.8, 0.3, 1, 100})
}

func TestCompletionAgreesWithExactPCA(t *testing.T) {
	for _, c := range completionCases() {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			complete, rng := c.draw(2500), synth.NewRand(1)
			rows := mapped(complete, func(_, _ int, v float64) float64 {
				if rng.Float64() < c.gaps {
					return math.NaN()
				}
				return v
			})
			newProblem := func() problem.Problem { return mustProblem(problem.NewCompletion(c.SubspaceOptions)) }

			bounds := completionErrors{subspace: 0.01, mean: 0.1, variance: 0.1, noise: 0.3}
			switch {
			case c.gaps == 0:
				bounds = completionErrors{1e-12, 1e-9, 1e-4, 0.05}
			case c.noise == 0:
				bounds.subspace = 1e-10
			}
			result := fit(t, newProblem(), online.FitOptions{}, rows)
			c.check(t, "fit", &result.Estimate, complete, bounds)
			if !result.Converged {
				t.Errorf("the fit stopped at %.2g times its target", result.Remaining)
			}

			// A memory holds only some of the samples, and the bare iterate one batch.
			// That runs too few epochs here for its noise, which is refined once in each, to settle.
			for _, memory := range []online.Memory{online.MemoryAuto, online.MemoryAll, 300, online.MemoryNone} {
				bounds = completionErrors{subspace: 0.02, mean: 0.2, variance: 0.3, noise: 0.5}
				if memory == online.MemoryNone {
					bounds = completionErrors{subspace: 0.1, mean: 0.4, variance: 0.7, noise: math.Inf(1)}
				} else if c.noise == 0 {
					bounds.subspace = 1e-6
				}
				e := track(t, newProblem(), online.Options{Memory: memory}, rows).Estimate()
				if e.HalfLife > 0 { // on exact data it may be so short that three standard errors of a variance are more
					effectiveSamples := 2 * e.HalfLife / math.Ln2
					bounds.variance = max(bounds.variance, 3*math.Sqrt(2/effectiveSamples))
				}
				c.check(t, fmt.Sprint("memory ", memory), e, complete, bounds)
			}
		})
	}
}

func TestCompletionRefusesARankThatLeavesNothingToComplete(t *testing.T) {
	for dim := 2; dim <= 4; dim++ {
		if _, err := problem.NewCompletion(problem.SubspaceOptions{Dim: dim, Rank: dim}); err == nil || !strings.Contains(err.Error(), "must be smaller than the dimension") {
			t.Errorf("rank %d of %d gave %v", dim, dim, err)
		}
	}
}
