package problem

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/internal/numeric/synth"
)

func samplesOf(rows [][]float64) []Sample {
	batch := make([]Sample, len(rows))
	for i, row := range rows {
		batch[i].Values = row
	}
	return batch
}

// learned returns the summary of rows, and its point.
func learned(p *pca, rows [][]float64) (past summary.Summary, x []float64) {
	batch, block := samplesOf(rows), p.NewSummary()
	past, x = p.NewSummary(), make([]float64, p.grassmann.Size())
	p.Start(x, batch, synth.NewRand(1))
	cost := p.Prepare(batch, &past, 1, 0)
	for range 5 {
		cost.Summarize(&block, x)
		p.Point(x, &block)
	}
	p.Merge(&past, &block)
	p.Point(x, &past)
	return past, x
}

func TestAStageGivesWhatDoublePrecisionDoes(t *testing.T) {
	for name, c := range map[string]struct {
		options SubspaceOptions
		n       int
	}{
		"plain":        {SubspaceOptions{Dim: 70, Rank: 3}, 203},
		"standardized": {SubspaceOptions{Dim: 70, Rank: 3, Standardize: true}, 203},
		"a long batch": {SubspaceOptions{Dim: 64, Rank: 2}, 2500},
		"in shards":    {SubspaceOptions{Dim: 300, Rank: 10}, 700},
	} {
		t.Run(name, func(t *testing.T) {
			rows := synth.NewDrift(c.options.Dim, c.options.Rank, 1).Take(600 + c.n)
			for _, row := range rows {
				row[0], row[1] = 1e6+3*row[0], 1e9
			}
			p := newPCA(c.options)
			other, _ := learned(p, rows[:200])
			past, x := learned(p, rows[200:600])
			batch, places := samplesOf(rows[600:]), []int{0, 9, 9, 4, c.n - 1}
			part := make([]Sample, len(places))
			for i, place := range places {
				part[i] = batch[place]
			}
			agree := func(what string, compute func(single bool) []float64) {
				single, double := compute(true), compute(false)
				if apart := floats.Distance(single, double, 2) / floats.Norm(double, 2); apart > 1e-5 || apart < 1e-10 || math.IsNaN(apart) {
					t.Errorf("%s differs by %.1e, which is not the rounding of a float32", what, apart)
				}
			}
			stage := p.Stage(&past, 100)
			agree("a score", func(single bool) (all []float64) {
				scores := make([]summary.Score, len(part))
				if !single {
					p.Score(scores, &other, &past, part)
				} else if !stage.Score(scores, &other, batch, places) {
					t.Fatal("not staged")
				}
				for _, s := range scores {
					all = append(all, s.Loss, s.T2)
				}
				return all
			})
			staged, _ := stage.Prepare(batch, 1)
			costs := map[bool]summary.Cost[Sample, Evaluation]{true: staged, false: &pcaCost{pca: p, samples: batch}}
			for _, samples := range []selection{{Samples: batch}, {Samples: part, Places: places}} {
				dst := make([]float64, len(x))
				agree("a gradient", func(single bool) []float64 { costs[single].Gradient(dst, x, samples); return slices.Clone(dst) })
				agree("an evaluation", func(single bool) []float64 {
					e := costs[single].Gradient(dst, x, samples)
					return []float64{e.Loss, math.Sqrt(e.MeanSquare), e.Smoothness}
				})
			}
			agree("a summary", func(single bool) []float64 {
				block := p.NewSummary()
				loss := costs[single].Summarize(&block, x)
				return append(p.view(&block).factor, loss)
			})
		})
	}
}

func TestOnlyAnOrdinaryBatchOfNoisySamplesIsStaged(t *testing.T) {
	scale := func(by float64, rows ...[]float64) {
		for _, row := range rows {
			floats.Scale(by, row)
		}
	}
	for name, c := range map[string]struct {
		options SubspaceOptions
		noise   float64
		change  func(rows [][]float64)
		staged  bool
	}{
		"ordinary":      {noise: 1, staged: true},
		"quiet":         {noise: 0.02, staged: true},
		"too quiet":     {noise: 0.005},
		"uncentered":    {noise: 1, options: SubspaceOptions{Uncentered: true}},
		"a gap":         {noise: 1, change: func(rows [][]float64) { rows[50][3] = math.NaN() }},
		"a spike":       {noise: 1, change: func(rows [][]float64) { scale(20, rows[50]) }},
		"louder":        {noise: 1, change: func(rows [][]float64) { scale(5, rows...) }},
		"fainter":       {noise: 1, change: func(rows [][]float64) { scale(0.1, rows...) }},
		"standardized":  {noise: 1, options: SubspaceOptions{Standardize: true}, staged: true},
		"a scale leaps": {noise: 1, options: SubspaceOptions{Standardize: true}, change: func(rows [][]float64) { rows[50][3] = 100 }},
	} {
		c.options.Dim, c.options.Rank = 70, 3
		p, stream := newPCA(c.options), synth.NewDrift(70, 3, 2)
		stream.Noise = c.noise
		past, _ := learned(p, stream.Take(300))
		rows := stream.Take(300)
		if c.change != nil {
			c.change(rows)
		}
		staged := false
		if stage := p.Stage(&past, 100); stage != nil {
			_, staged = stage.Prepare(samplesOf(rows), 1)
		}
		if staged != c.staged {
			t.Errorf("%s: staged is %v", name, !c.staged)
		}
	}
}

func TestABatchOfAlmostNoRankIsSummarisedInDoublePrecision(t *testing.T) {
	p, stream := newPCA(SubspaceOptions{Dim: 70, Rank: 3}), synth.NewDrift(70, 3, 3)
	past, x := learned(p, stream.Take(300))
	stream.Noise = 1e-4
	batch, got, want := samplesOf(stream.Take(300)), p.NewSummary(), p.NewSummary()
	cost, staged := p.Stage(&past, 100).Prepare(batch, 1)
	if !staged {
		t.Fatal("not staged")
	}
	cost.Summarize(&got, x)
	if (&pcaCost{pca: p, samples: batch}).Summarize(&want, x); !slices.Equal(got.Values, want.Values) {
		t.Error("the summary shows single precision")
	}
}
