package problem_test

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/problem"
)

type builtIn interface {
	problem.Problem
	summary.Problem[problem.Sample, problem.Evaluation]
}

type cost = summary.Cost[problem.Sample, problem.Evaluation]

func must(p problem.Problem, err error) builtIn {
	if err != nil {
		panic(err)
	}
	return p.(builtIn)
}

// eachProblem runs check on every problem, prepared for a batch from that batch's own summary.
func eachProblem(t *testing.T, check func(t *testing.T, p builtIn, cost cost, x []float64, batch []problem.Sample)) {
	t.Helper()
	rows := synth.NewDrift(13, 2, 1).Take(90)
	for _, row := range rows {
		row[0], row[1] = 50+30*row[0], 1e9
	}
	incomplete, _ := synth.Incomplete{Samples: 90, Dim: 13, Rank: 2, Condition: 2, Oversampling: 3, Noise: 0.1}.Draw(1)
	sparse, _ := synth.Incomplete{Samples: 600, Dim: 90, Rank: 2, Condition: 2, Oversampling: 3, Noise: 0.1}.Draw(1)
	options := func(standardize, uncentered bool) problem.SubspaceOptions {
		return problem.SubspaceOptions{Dim: 13, Rank: 2, Standardize: standardize, Uncentered: uncentered}
	}
	for name, c := range map[string]struct {
		problem builtIn
		rows    [][]float64
	}{
		"pca":                     {must(problem.NewPCA(options(false, false))), rows},
		"pca, standardized":       {must(problem.NewPCA(options(true, false))), rows},
		"pca, uncentered, gaps":   {must(problem.NewPCA(options(false, true))), incomplete},
		"pca, in shards":          {must(problem.NewPCA(problem.SubspaceOptions{Dim: 700, Rank: 10})), synth.NewDrift(700, 10, 1).Take(300)},
		"completion":              {must(problem.NewCompletion(options(false, false))), incomplete},
		"completion, sparse":      {must(problem.NewCompletion(problem.SubspaceOptions{Dim: 90, Rank: 2})), sparse},
		"completion standardized": {must(problem.NewCompletion(options(true, true))), incomplete},
		"karcher":                 {must(problem.NewKarcher(problem.KarcherOptions{Order: 7})), synth.Matrices(90, 7, 50, 1)},
	} {
		t.Run(name, func(t *testing.T) {
			p, batch := c.problem, make([]problem.Sample, len(c.rows))
			for i, row := range c.rows {
				if err := p.Admit(&batch[i], problem.Sample{Values: row}); err != nil {
					t.Fatal(err)
				}
			}
			x, past, block := make([]float64, p.Manifold().Size()), p.NewSummary(), p.NewSummary()
			p.Start(x, batch, synth.NewRand(2))
			p.Prepare(batch, &past, 1, 0).Summarize(&block, x)
			p.Merge(&past, &block)
			check(t, p, p.Prepare(batch, &past, 1, 0), x, batch)
		})
	}
}

func gradient(p problem.Problem, x []float64, batch []problem.Sample) ([]float64, problem.Evaluation) {
	dst := slices.Repeat([]float64{math.NaN()}, len(x))
	return dst, p.Gradient(dst, x, batch)
}

func near(got, want, tolerance float64) bool { return math.Abs(got-want) <= tolerance*math.Abs(want) }

func TestGradientMatchesFiniteDifferences(t *testing.T) {
	eachProblem(t, func(t *testing.T, p builtIn, _ cost, x []float64, batch []problem.Sample) {
		m := p.Manifold()
		g, _ := gradient(p, x, batch)
		for i := range 5 {
			v, _ := gradient(p, x, batch[3*i:3*i+3]) // any tangent vector will do
			floats.Scale(1/math.Sqrt(m.Inner(x, v, v)), v)
			lossAt := func(step float64) float64 {
				y := make([]float64, len(x))
				m.Retract(y, x, floats.ScaleTo(make([]float64, len(x)), step, v))
				_, e := gradient(p, y, batch)
				return e.Loss
			}
			const h = 1e-5
			if got, want := m.Inner(x, g, v), (lossAt(h)-lossAt(-h))/(2*h); !near(got, want, 1e-5) {
				t.Errorf("slope %g, but the loss changes at %g", got, want)
			}
		}
	})
}

func TestABatchIsTheMeanOfItsSamples(t *testing.T) {
	eachProblem(t, func(t *testing.T, p builtIn, cost cost, x []float64, batch []problem.Sample) {
		n, mean := float64(len(batch)), make([]float64, len(x))
		var loss, meanSquare float64
		for i := range batch {
			g, e := gradient(p, x, batch[i:i+1])
			floats.AddScaled(mean, 1/n, g)
			loss, meanSquare = loss+e.Loss/n, meanSquare+p.Manifold().Inner(x, g, g)/n
		}
		g, e := gradient(p, x, batch)
		if !floats.EqualApprox(g, mean, 1e-9) || !near(e.Loss, loss, 1e-9) || !near(e.MeanSquare, meanSquare, 1e-6) {
			t.Errorf("got %+v, want loss %g and mean square %g", e, loss, meanSquare)
		}
		block := p.NewSummary()
		if got := cost.Summarize(&block, x); !near(got, loss, 1e-9) {
			t.Errorf("Summarize gives loss %g, want %g", got, loss)
		}
	})
}

func TestUnusableSamplesAreRefusedWithTheCause(t *testing.T) {
	options := problem.SubspaceOptions{Dim: 4, Rank: 1}
	pca, completion := must(problem.NewPCA(options)), must(problem.NewCompletion(options))
	karcher, nan := must(problem.NewKarcher(problem.KarcherOptions{Order: 2})), math.NaN()
	for _, c := range []struct {
		problem builtIn
		sample  problem.Sample
		cause   error
		says    string
	}{
		{pca, problem.Sample{Values: []float64{1, 2, 3}}, problem.ErrShape, "3 values, but the model has 4"},
		{pca, problem.Sample{Values: []float64{1, nan, math.Inf(-1), 4}}, problem.ErrValue, "value 3 is infinite"},
		{pca, problem.Sample{Values: []float64{nan, nan, nan, nan}}, problem.ErrValue, "every value is missing"},
		{completion, problem.Sample{Values: []float64{nan, 1e61, 0, 0}}, problem.ErrValue, "value 2 is 1e+61"},
		{completion, problem.Sample{Values: []float64{1}, Indices: []int32{4}}, problem.ErrShape, "index 4"},
		{completion, problem.Sample{Values: []float64{1, 1}, Indices: []int32{2, 2}}, problem.ErrShape, "must increase"},
		{karcher, problem.Sample{Values: []float64{2, 1, 0.9, 2}}, problem.ErrMatrix, "not symmetric: row 2, column 1"},
		{karcher, problem.Sample{Values: []float64{1, 1, 1, 1}}, problem.ErrMatrix, "KarcherOptions.Shrinkage"},
		{karcher, problem.Sample{Values: []float64{1, nan, nan, 1}}, problem.ErrValue, "missing"},
	} {
		if err := c.problem.Admit(new(problem.Sample), c.sample); !errors.Is(err, c.cause) || !strings.Contains(err.Error(), c.says) {
			t.Errorf("%v: got %v, want %q", c.sample, err, c.says)
		}
	}
}

func TestAdmitConvertsWhatItAccepts(t *testing.T) {
	options, sparse := problem.SubspaceOptions{Dim: 4, Rank: 1}, problem.Sample{Values: []float64{5, 7}, Indices: []int32{1, 3}}
	for _, c := range []struct {
		problem      builtIn
		sample, want problem.Sample
	}{
		{must(problem.NewPCA(options)), sparse, problem.Sample{Values: []float64{0, 5, 0, 7}}},
		{must(problem.NewCompletion(options)), problem.Sample{Values: []float64{math.NaN(), 5, math.NaN(), 7}}, sparse},
		{
			must(problem.NewKarcher(problem.KarcherOptions{Order: 2, Shrinkage: 0.5})),
			problem.Sample{Values: []float64{1, 1 + 1e-7, 1 - 1e-7, 1}}, problem.Sample{Values: []float64{1, 0.5, 0.5, 1}},
		},
	} {
		var got problem.Sample
		if err := c.problem.Admit(&got, c.sample); err != nil || !floats.EqualApprox(got.Values, c.want.Values, 1e-15) || !slices.Equal(got.Indices, c.want.Indices) {
			t.Errorf("%v became %v, %v", c.sample, got, err)
		}
	}
}
