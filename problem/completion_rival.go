package problem

import (
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
)

// Rival looks for evidence that x, where a descent of the prepared cost has
// settled, is only a local minimum, and if so sets dst to a better start.
//
// It sets aside the features that decide their samples' weights, since no
// residual can show them wrong, and the weakest row. That row becomes the strongest
// direction in what is then left unexplained, and those features are fitted to
// weights that they had no part in.
func (p *completionCost) Rival(dst, x []float64, rng *rand.Rand) (found bool) {
	batch := p.samples
	f, _ := p.fittingAt(x)
	decisive := p.decisiveFeatures(x)
	copy(dst, x)
	for j := range decisive {
		for i := int(j); i < len(dst); i += p.Dim {
			dst[i] = 0
		}
	}
	row := linalg.Row(dst, p.rows-1, p.Dim)
	incumbent := slices.Clone(row)
	clear(row)
	f.basis = dst
	if differs := strongestDirection(row, incumbent, p.residualsOf(f, batch, decisive), rng); !differs && len(decisive) == 0 {
		return false
	}
	p.refit(f, batch, decisive)
	p.makeBasis(dst)
	return true
}

// decisiveFeatures returns those whose leverage in x is so far above the average that they decide their samples' weights.
func (p *completion) decisiveFeatures(x []float64) map[int32]bool {
	const timesAverage = 8 // a lower one challenges more minima, each at the cost of a descent
	bound, features := timesAverage*float64(p.rows)/float64(p.Dim), map[int32]bool{}
	for j := range p.Dim {
		leverage := 0.0
		for i := j; i < len(x); i += p.Dim {
			leverage += x[i] * x[i]
		}
		if leverage > bound {
			features[int32(j)] = true
		}
	}
	return features
}

// strongestDirection sets dst to the leading component of the residuals, by
// power iteration, and reports whether that is another direction than the incumbent.
func strongestDirection(dst, incumbent []float64, residuals []Sample, rng *rand.Rand) (differs bool) {
	// A rival has no greater squared cosine with the incumbent than sameDirection. A higher one
	// challenges more minima, and more iterations tell closer components apart.
	const iterations, sameDirection = 30, 0.8
	normalize := func(v []float64) { floats.Scale(1/max(floats.Norm(v, 2), 1e-300), v) }
	image := make([]float64, len(dst))
	for j := range dst {
		dst[j] = rng.NormFloat64()
	}
	for range iterations {
		crossProduct(image, dst, residuals)
		copy(dst, image)
		normalize(dst)
	}
	normalize(incumbent)
	cosine := floats.Dot(dst, incumbent)
	return cosine*cosine < sameDirection
}

// refit sets the given features' loadings in f's basis by least squares on the weights that it gives.
func (p *completion) refit(f fitting, batch []Sample, features map[int32]bool) {
	k := p.rows
	equations := map[int32][]float64{} // the normal matrix, and then the right-hand side
	for j := range features {
		equations[j] = make([]float64, (k+1)*k)
	}
	for i, fit := range p.regression.solve(f, batch) {
		for n, j := range batch[i].Indices {
			if sums := equations[j]; sums != nil {
				kernel.AddProduct(sums[:k*k], fit.weights, fit.weights, k)
				floats.AddScaled(sums[k*k:], (batch[i].Values[n]-f.center[j])*f.inverse[j], fit.weights)
			}
		}
	}
	for j, sums := range equations {
		linalg.FactorGram(sums[:k*k], k)
		linalg.SolveGram(sums[:k*k], sums[k*k:])
		for row, loading := range sums[k*k:] {
			f.basis[row*p.Dim+int(j)] = loading
		}
	}
}

// residualsOf returns what f leaves of each sample, and 0 for the excepted features.
func (p *completion) residualsOf(f fitting, batch []Sample, except map[int32]bool) []Sample {
	residuals := make([]Sample, len(batch))
	for i, fit := range p.regression.solve(f, batch) {
		r := Sample{Values: make([]float64, len(batch[i].Values)), Indices: batch[i].Indices}
		for n, j := range r.Indices {
			if except[j] {
				continue
			}
			z := (batch[i].Values[n] - f.center[j]) * f.inverse[j]
			for k, w := range fit.weights {
				z -= w * f.basis[k*p.Dim+int(j)]
			}
			r.Values[n] = z
		}
		residuals[i] = r
	}
	return residuals
}

// crossProduct sets dst to (Σ r·rᵀ)·v over the samples r, without the diagonal.
// Gaps thin out every other entry more than that one, so it would rule.
func crossProduct(dst, v []float64, samples []Sample) {
	clear(dst)
	for _, r := range samples {
		along := 0.0
		for n, j := range r.Indices {
			along += r.Values[n] * v[j]
		}
		for n, j := range r.Indices {
			dst[j] += r.Values[n] * (along - r.Values[n]*v[j])
		}
	}
}
