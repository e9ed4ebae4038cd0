package online_test

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func mustProblem(p problem.Problem, err error) problem.Problem {
	if err != nil {
		panic(err)
	}
	return p
}

func pca(dim, rank int) problem.Problem {
	return mustProblem(problem.NewPCA(problem.SubspaceOptions{Dim: dim, Rank: rank}))
}

func completion(dim, rank int) problem.Problem {
	return mustProblem(problem.NewCompletion(problem.SubspaceOptions{Dim: dim, Rank: rank}))
}

func karcher(order int) problem.Problem {
	return mustProblem(problem.NewKarcher(problem.KarcherOptions{Order: order}))
}

// track feeds rows to a new tracker.
func track(tb testing.TB, p problem.Problem, options online.Options, rows [][]float64) *online.Tracker {
	tb.Helper()
	tracker, err := online.NewTracker(p, options)
	check(tb, err)
	feed(tb, tracker, rows)
	return tracker
}

func feed(tb testing.TB, to interface{ Add(problem.Sample) error }, rows [][]float64) {
	tb.Helper()
	for _, row := range rows {
		check(tb, to.Add(problem.Sample{Values: row}))
	}
}

func state(tb testing.TB, tracker *online.Tracker) []byte {
	tb.Helper()
	data, err := tracker.MarshalBinary()
	check(tb, err)
	return data
}

func dense(rows [][]float64) *mat.Dense {
	return mat.NewDense(len(rows), len(rows[0]), slices.Concat(rows...))
}

// exactPCA is gonum's, by an SVD of the centred samples.
func exactPCA(rows [][]float64, rank int) (components [][]float64, variances []float64) {
	var pc stat.PC
	var vectors mat.Dense
	pc.PrincipalComponents(dense(rows), nil)
	pc.VectorsTo(&vectors)
	for j := range rank {
		components = append(components, mat.Col(nil, j, &vectors))
	}
	variances = pc.VarsTo(nil)[:rank]
	floats.Scale(1-1/float64(len(rows)), variances)
	return components, variances
}

// mapped returns a copy of rows with f applied to each value.
func mapped(rows [][]float64, f func(row, column int, v float64) float64) [][]float64 {
	out := synth.Rows(slices.Concat(rows...), len(rows[0]))
	for i, row := range out {
		for j, v := range row {
			row[j] = f(i, j, v)
		}
	}
	return out
}

// withGaps hides each value with the given probability.
func withGaps(rows [][]float64, share float64) [][]float64 {
	rng := synth.NewRand(99)
	return mapped(rows, func(i, j int, v float64) float64 {
		if rng.Float64() < share && j != i%len(rows[0]) {
			return math.NaN()
		}
		return v
	})
}

// checkSound fails unless e is well formed, and within the range of its data.
func checkSound(tb testing.TB, e *online.Estimate) {
	tb.Helper()
	checkWellFormed(tb, e)
	if err := e.Validate(); err != nil {
		tb.Fatalf("after %d samples: %v", e.Samples, err)
	}
}

// checkWellFormed fails unless e is finite, with orthonormal components in order.
func checkWellFormed(tb testing.TB, e *online.Estimate) {
	tb.Helper()
	all := slices.Concat(e.Mean, e.Scale, e.Variances, slices.Concat(e.Components...), slices.Concat(e.Matrix...),
		[]float64{e.TotalVariance, e.NoiseVariance, e.Epoch.Beta, e.Epoch.Sigma2, e.Epoch.Epsilon, e.Epoch.Step, e.Epoch.GradNorm, e.Epoch.Loss})
	if l := e.Limits(0.01); l != nil {
		all = append(all, l.Residual.Upper, l.Residual.Mean, l.Residual.Std, l.T2.Upper)
	}
	if !linalg.Finite(all...) {
		tb.Fatalf("after %d samples, something is not finite: %v", e.Samples, all)
	}
	for i, a := range e.Components {
		for j, b := range e.Components[:i+1] {
			if want := float64((j + 1) / (i + 1)); math.Abs(floats.Dot(a, b)-want) > 1e-10 {
				tb.Fatalf("after %d samples, components %d and %d have product %g", e.Samples, i, j, floats.Dot(a, b))
			}
		}
		if e.Variances[i] < 0 || i > 0 && e.Variances[i] > e.Variances[i-1] {
			tb.Fatalf("after %d samples, the variances are %v", e.Samples, e.Variances)
		}
	}
}

func atMost(tb testing.TB, what string, got, bound float64) {
	tb.Helper()
	if holds := got <= bound; !holds {
		tb.Errorf("%s is %.3g, want at most %.3g", what, got, bound)
	}
}

// wide is a dimension at which PCA stages its batches in single precision.
const wide = 70

// scenario is a problem with a stream for it.
type scenario struct {
	problem func() problem.Problem
	rows    [][]float64
}

// scenarios covers each problem, on streams that raise alarms and hold gaps and spikes.
func scenarios() map[string]scenario {
	stream := synth.NewDrift(20, 3, 1)
	stream.JumpEvery = 1700
	rows := stream.Take(3000)
	floats.Scale(1e6, rows[700])
	matrices := synth.Matrices(1500, 3, 10, 1)
	for _, m := range matrices[1100:] {
		floats.Scale(50, m)
	}
	standardized := func(dim int) func() problem.Problem {
		return func() problem.Problem {
			return mustProblem(problem.NewPCA(problem.SubspaceOptions{Dim: dim, Rank: 3, Standardize: true}))
		}
	}
	// Most of its batches are staged, and the others are not, each for a reason of its own.
	stream = synth.NewDrift(wide, 3, 1)
	stream.JumpEvery = 1700
	broad := stream.Take(3000)
	floats.Scale(1e6, broad[700])
	floats.Scale(30, broad[2600])
	broad[330][5], broad[1210][0], broad[2900][9] = math.NaN(), math.NaN(), math.NaN()
	return map[string]scenario{
		"pca":                {func() problem.Problem { return pca(20, 3) }, rows},
		"standardized":       {standardized(20), withGaps(rows, 0.05)},
		"wide":               {func() problem.Problem { return pca(wide, 3) }, broad},
		"wide, standardized": {standardized(wide), broad},
		"high rank":          {func() problem.Problem { return pca(wide, 16) }, broad},
		"completion":         {func() problem.Problem { return completion(20, 3) }, withGaps(rows, 0.4)},
		"karcher":            {func() problem.Problem { return karcher(3) }, matrices},
	}
}
