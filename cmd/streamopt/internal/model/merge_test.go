package model

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/streamopt/streamopt/internal/numeric/synth"
	"github.com/streamopt/streamopt/online"
	"github.com/streamopt/streamopt/problem"
)

// Each stream has its own mean and its own directions, whose variances fall as
// slowly as 1/k: much of what matters in the sum is weak in every part.
func TestAMergeOfUnlikeStreamsIsPooledPCA(t *testing.T) {
	const dim, rank = 60, 5
	for name, standardize := range map[string]bool{"raw": false, "standardised": true} {
		t.Run(name, func(t *testing.T) {
			spec := Spec{Rank: rank, Center: true, Standardize: standardize, Memory: online.MemoryAll, Partial: true}
			var pooled []float64
			parts := map[int]online.Part{}
			for i, size := range slices.Repeat([]int{5000}, 6) {
				samples := unlikeStream(size, dim, uint64(i))
				pooled, parts[i] = append(pooled, slices.Concat(samples...)...), partOf(t, spec, samples)
			}
			it, err := Merge(new(online.Merger), spec, dim, parts, nil)
			if err != nil {
				t.Fatal(err)
			}

			var exact mat.SymDense
			if rows := mat.NewDense(len(pooled)/dim, dim, pooled); standardize {
				stat.CorrelationMatrix(&exact, rows, nil)
			} else {
				stat.CovarianceMatrix(&exact, rows, nil)
			}
			var eigen mat.EigenSym
			eigen.Factorize(&exact, false)
			best, explained := floats.Sum(eigen.Values(nil)[dim-rank:]), 0.0
			for _, component := range it.Components {
				u := mat.NewVecDense(dim, component)
				explained += mat.Inner(u, &exact, u)
			}
			missed, misstated := 1-explained/best, floats.Sum(it.ExplainedVariance)/explained-1
			if t.Logf("misses %.3f%% of the explained variance, and misstates it by %.2f%%", 100*missed, 100*misstated); !(missed <= 0.001 && math.Abs(misstated) <= 0.005) {
				t.Error("the bars are 0.1% and 0.5%")
			}
		})
	}
}

func unlikeStream(n, dim int, seed uint64) [][]float64 {
	stream, mean := synth.NewDrift(dim, dim/2, seed+1), synth.Gaussian(synth.NewRand(seed+100), dim)
	for k := range stream.Spread {
		stream.Spread[k] = 10 / math.Sqrt(float64(k+1))
	}
	samples := stream.Take(n)
	for _, sample := range samples {
		floats.AddScaled(sample, 0.3, mean)
	}
	return samples
}

func partOf(t *testing.T, spec Spec, samples [][]float64) online.Part {
	m, err := New(spec, len(samples[0]))
	if err != nil {
		t.Fatal(err)
	}
	for _, values := range samples {
		if err := m.Add(problem.Sample{Values: values}); err != nil {
			t.Fatal(err)
		}
	}
	digest := m.Digest()
	return online.Part{Digest: digest, Weight: digest.Weight()}
}
