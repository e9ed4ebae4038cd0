package online_test

import (
	"fmt"
	"math"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

// sensors returns n readings near a subspace, with a third of a unit of noise and a level for each feature.
func sensors(n, dim, rank int, seed uint64) [][]float64 {
	rng := synth.NewRand(seed)
	basis, levels := synth.Basis(rng, dim, rank), synth.Gaussian(rng, dim)
	rows := synth.Rows(synth.Gaussian(rng, n*dim), dim)
	for _, row := range rows {
		weights := synth.Gaussian(rng, rank)
		for j := range weights {
			weights[j] *= 6 - 3*float64(j)/float64(rank)
		}
		for j := range row {
			row[j] = 0.3*row[j] + 30*levels[j]
		}
		kernel.AddProduct(row, weights, basis, dim)
	}
	return rows
}

// exactModel is what gonum makes of the complete samples.
type exactModel struct {
	components                 [][]float64
	variances, mean, deviation []float64
}

func exactModelOf(rows [][]float64, o problem.SubspaceOptions) (m exactModel) {
	for j, all := 0, dense(rows); j < o.Dim; j++ {
		mean, deviation := stat.PopMeanStdDev(mat.Col(nil, j, all), nil)
		m.mean, m.deviation = append(m.mean, mean), append(m.deviation, deviation)
	}
	if o.Standardize {
		rows = mapped(rows, func(_, j int, v float64) float64 { return v / m.deviation[j] })
	}
	if o.Uncentered { // with their mirror images, the samples' covariance is their second moment
		rows = append(mapped(rows, func(_, _ int, v float64) float64 { return -v }), rows...)
	}
	m.components, m.variances = exactPCA(rows, o.Rank)
	return m
}

// check compares e with m. Moments may be off by the given share of a deviation, or of their size.
func (m exactModel) check(t *testing.T, e *online.Estimate, o problem.SubspaceOptions, subspace, moments float64) {
	t.Helper()
	checkSound(t, e)
	atMost(t, "the subspace error", synth.SubspaceError(e.Components, m.components), subspace)
	for j, variance := range m.variances {
		atMost(t, fmt.Sprint("the error of variance ", j), math.Abs(e.Variances[j]/variance-1), 2*moments)
	}
	for j, deviation := range m.deviation {
		if !o.Uncentered {
			atMost(t, fmt.Sprint("the error of mean ", j), math.Abs(e.Mean[j]-m.mean[j])/deviation, moments)
		}
		if o.Standardize {
			atMost(t, fmt.Sprint("the error of scale ", j), math.Abs(e.Scale[j]/deviation-1), moments)
		}
	}
}

func TestPCAMatchesTheExactModelAtEveryShape(t *testing.T) {
	shapes := [][2]int{{2, 1}, {3, 1}, {3, 2}, {4, 2}, {5, 4}, {6, 2}, {8, 5}, {8, 7}, {12, 5}, {24, 12}, {wide, 3}}
	for seed, shape := range shapes {
		unit := math.Pow(1e8, float64(seed%3-1))
		rows := mapped(sensors(6000, shape[0], shape[1], uint64(seed)), func(_, _ int, v float64) float64 { return unit * v })
		for _, standardize := range []bool{false, true} {
			o := problem.SubspaceOptions{Dim: shape[0], Rank: shape[1], Standardize: standardize}
			for _, share := range []float64{0, 0.4} {
				t.Run(fmt.Sprintf("dim %d, rank %d, standardize %t, gaps %g", o.Dim, o.Rank, standardize, share), func(t *testing.T) {
					t.Parallel()
					checkEveryMemory(t, exactModelOf(rows, o), o, withGaps(rows, share))
				})
			}
		}
	}
}

func checkEveryMemory(t *testing.T, want exactModel, o problem.SubspaceOptions, rows [][]float64) {
	plain := o
	plain.Plain = true
	for _, memory := range []online.Memory{online.MemoryAuto, online.MemoryAll, 2000} {
		t.Run(memory.String(), func(t *testing.T) {
			want.check(t, track(t, mustProblem(problem.NewPCA(o)), online.Options{Memory: memory}, rows).Estimate(), o, 0.02, 0.1)
		})
	}
	t.Run("none", func(t *testing.T) { // its moments are those of the last few hundred samples
		want.check(t, track(t, mustProblem(problem.NewPCA(plain)), online.Options{Memory: online.MemoryNone}, rows).Estimate(), o, 0.02, 0.2)
	})
	t.Run("fit", func(t *testing.T) {
		result := fit(t, mustProblem(problem.NewPCA(plain)), online.FitOptions{}, rows)
		if want.check(t, &result.Estimate, o, 0.002, 0.05); !result.Converged {
			t.Error("it did not converge")
		}
	})
}

// Real features follow no low-rank model exactly, differ in their units, and go missing in stretches.
func TestPCAWithGapsOnAwkwardFeatures(t *testing.T) {
	const n, dim = 8000, 7
	rng := synth.NewRand(5)
	mixing, rows := synth.Basis(rng, dim, dim), synth.Rows(make([]float64, n*dim), dim)
	for _, row := range rows {
		weights := synth.Gaussian(rng, dim)
		for j := range weights {
			weights[j] *= math.Pow(0.55, float64(j))
		}
		kernel.AddProduct(row, weights, mixing, dim)
	}
	rows = mapped(rows, func(_, j int, v float64) float64 { return (v + 3) * [dim]float64{1, 1, 0.01, 30, 1000, 1, 4}[j] })
	gaps := map[string]func(row, column int) bool{
		"at random":           func(i, j int) bool { return rng.Float64() < 0.4 && j != i%dim },
		"a sensor that dies":  func(i, j int) bool { return j == 3 && i > n/4 },
		"one that joins late": func(i, j int) bool { return j == 3 && i < n/4 },
		"one read seldom":     func(i, j int) bool { return j == 3 && i%5 != 0 },
		"each in turn":        func(i, j int) bool { return j == i/150%dim },
	}
	for _, name := range []string{"at random", "a sensor that dies", "one that joins late", "one read seldom", "each in turn"} {
		gappy := mapped(rows, func(i, j int, v float64) float64 {
			if gaps[name](i, j) {
				return math.NaN()
			}
			return v
		})
		for _, o := range []problem.SubspaceOptions{{}, {Standardize: true}, {Standardize: true, Uncentered: true}} {
			o.Dim, o.Rank = dim, 2
			t.Run(fmt.Sprintf("%s, standardize %t, uncentered %t", name, o.Standardize, o.Uncentered), func(t *testing.T) {
				want := exactModelOf(rows, o)
				for _, memory := range []online.Memory{online.MemoryAll, 2000} {
					want.check(t, track(t, mustProblem(problem.NewPCA(o)), online.Options{Memory: memory}, gappy).Estimate(), o, 0.01, 0.1)
				}
				o.Plain = true
				want.check(t, &fit(t, mustProblem(problem.NewPCA(o)), online.FitOptions{}, gappy).Estimate, o, 0.01, 0.1)
			})
		}
	}
}

func TestGapsLeaveExactDataAndConstantsExact(t *testing.T) {
	stream := synth.NewDrift(6, 2, 1)
	stream.Noise = 0
	rows, truth := stream.Take(4000), stream.Truth()
	for i := range rows {
		rows[i] = append(rows[i], 7.5)
	}
	for i := range truth {
		truth[i] = append(truth[i], 0)
	}
	gappy := withGaps(rows, 0.3)
	for name, e := range map[string]*online.Estimate{
		"tracker": track(t, pca(7, 2), online.Options{}, gappy).Estimate(), "fit": &fit(t, plainPCA(7, 2), online.FitOptions{}, gappy).Estimate,
	} {
		atMost(t, name+": the error", synth.SubspaceError(e.Components, truth), 1e-8)
		atMost(t, name+": the error of the constant", math.Abs(e.Mean[6]-7.5), 1e-12)
	}
	standardized := mustProblem(problem.NewPCA(problem.SubspaceOptions{Dim: 7, Rank: 2, Standardize: true}))
	if e := track(t, standardized, online.Options{}, gappy).Estimate(); e.Scale[6] != 1 || math.Abs(e.Components[0][6]) > 1e-12 {
		t.Errorf("the constant has a scale of %g and a loading of %g", e.Scale[6], e.Components[0][6])
	}
}

func TestANarrowStreamWithGapsIsFollowedThroughAJump(t *testing.T) {
	for seed := range uint64(4) {
		stream := synth.NewDrift(6, 2, seed)
		stream.Noise = 0.1
		tracker := track(t, pca(6, 2), online.Options{}, withGaps(stream.Take(3000), 0.4))
		stream.Jump()
		feed(t, tracker, withGaps(stream.Take(600), 0.4))
		e := tracker.Estimate()
		if atMost(t, "the error", stream.Error(e.Components), 0.005); e.Regime != 1 {
			t.Errorf("seed %d: regime %d", seed, e.Regime)
		}
	}
}
