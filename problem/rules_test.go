package problem

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/internal/numeric/synth"
)

func TestAFallInTheNoiseDiscountsOnlyAYoungSummary(t *testing.T) {
	p := newCompletion(SubspaceOptions{Dim: 6, Rank: 2})
	summarize := func(samples int, noise float64) summary.Summary {
		s := p.NewSummary()
		s.Count(samples)
		*p.view(&s).noise = noise
		return s
	}
	for samples, want := range map[int]float64{100: 25, 1000: 1000} {
		past, batch := summarize(samples, 8), summarize(50, 1)
		if p.discountFalseStart(&past, &batch); past.Weight != want {
			t.Errorf("%d samples count as %g, want %g", samples, past.Weight, want)
		}
	}
}

// The other rules are there for speed, so their tests count work and not errors.

func TestFewSamplesWithManyEntriesPayForAnInverse(t *testing.T) {
	const rank, samples = 4, 640
	for observed, want := range map[int]int{rank: samples, 2 * rank: 98, 100 * rank: 11} {
		var u uncertainty
		u.reset(make([]float64, rank))
		included := 0
		for range samples {
			if u.selects(observed) {
				included++
			}
		}
		if included < want-1 || included > want+1 {
			t.Errorf("%d of %d samples with %d entries are included, want about %d", included, samples, observed, want)
		}
	}
}

func TestOnlyDenseBatchesAreSpreadOverAllFeatures(t *testing.T) {
	const dim, rank = 60, 2
	rng := synth.NewRand(1)
	f := fitting{basis: synth.Basis(rng, dim, rank), center: make([]float64, dim), inverse: slices.Repeat([]float64{1}, dim), ridge: []float64{0.1, 0.1}}
	for _, c := range []struct {
		samples, entries int
		masked           bool
	}{{32, 30, true}, {32, 5, false}, {2, 30, false}} {
		batch := make([]Sample, c.samples)
		for i := range batch {
			batch[i].Values = synth.Gaussian(rng, c.entries)
			for j := range c.entries {
				batch[i].Indices = append(batch[i].Indices, int32(2*j))
			}
		}
		var r regression
		if r.solve(f, batch); len(r.pairs) > 0 != c.masked {
			t.Errorf("%+v took the other way", c)
		}
	}
}

func TestAKarcherPassLeavesEachMatrixAStartForTheNext(t *testing.T) {
	const order, samples = 8, 16
	if !linalg.UsesWarmStarts(order) {
		t.Skip("this processor decomposes one matrix at a time")
	}
	p, batch := newKarcher(KarcherOptions{Order: order}), make([]Sample, samples)
	for i, matrix := range synth.Matrices(samples, order, 20, 1) {
		batch[i].Values = matrix
	}
	x, want, got := make([]float64, order*order), make([]float64, order*order), make([]float64, order*order)
	p.Start(x, batch, nil)
	p.Gradient(want, x, []Sample{batch[5], batch[2]})
	cost := p.Prepare(batch, nil, 1, 0)
	cost.Gradient(got, x, selection{Samples: batch})

	// A matrix that has its start is not read again.
	unreadable := Sample{Values: slices.Repeat([]float64{math.NaN()}, order*order)}
	cost.Gradient(got, x, selection{Samples: []Sample{unreadable, unreadable}, Places: []int{5, 2}})
	if !floats.EqualApprox(got, want, 1e-10) {
		t.Errorf("from the starts the gradient is %v, want %v", got[:order], want[:order])
	}
}
