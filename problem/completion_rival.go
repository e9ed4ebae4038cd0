package problem

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/linalg"
)

// Rival looks for evidence that x, a minimum of the prepared cost, is only a
// local one. It takes out the row that does least to relate features to each
// other, and finds the strongest direction in what the other rows leave. If that
// direction is another one and explains more, dst becomes x with it in the row's place.
func (p *completion) Rival(dst, x []float64, batch []Sample, rng *rand.Rand) (found bool) {
	const (
		iterations = 30
		// The rival must explain this many times as much as the row, and have no
		// greater squared cosine with it than sameDirection.
		margin, sameDirection = 1.2, 0.8
	)
	d := p.Dim
	f, _ := p.fittingAt(x)
	weakest := p.leastShared(x)
	copy(dst, x)
	row := linalg.Row(dst, weakest, d)
	clear(row)
	f.basis = dst
	residuals := p.residualsOf(f, batch)

	incumbent, rival, image := slices.Clone(linalg.Row(x, weakest, d)), make([]float64, d), make([]float64, d)
	for j, count := range p.counts {
		incumbent[j] *= math.Sqrt(count)
		rival[j] = rng.NormFloat64()
	}
	floats.Scale(1/floats.Norm(incumbent, 2), incumbent)
	for range iterations {
		crossProduct(image, rival, residuals)
		// Half a step keeps a negative eigenvalue of the same size from competing.
		floats.AddScaled(image, floats.Norm(image, 2)/floats.Norm(rival, 2)/2, rival)
		floats.ScaleTo(rival, 1/floats.Norm(image, 2), image)
	}
	explained := func(v []float64) float64 {
		crossProduct(image, v, residuals)
		return floats.Dot(image, v)
	}
	cosine := floats.Dot(rival, incumbent)
	if better := explained(rival) > margin*max(explained(incumbent), 0) && cosine*cosine < sameDirection; !better {
		return false
	}
	for j, count := range p.counts {
		row[j] = rival[j] / math.Sqrt(max(count, p.density*p.weight))
	}
	p.makeBasis(dst)
	return true
}

// leastShared returns the row of x, the point last fitted, that accounts for the
// least covariance between different features. One that rests on a single feature has none.
func (p *completion) leastShared(x []float64) int {
	shared := make([]float64, p.rows)
	for k, exposure := range p.exposure {
		alone := 0.0
		for j, exposed := range linalg.Row(p.exposed, k, p.Dim) {
			alone += math.Pow(exposed*x[k*p.Dim+j], 2)
		}
		shared[k] = p.prior.variance[k] * math.Sqrt(max(exposure*exposure-alone, 0))
	}
	return floats.MinIdx(shared)
}

// residualsOf returns what f leaves of each sample, divided by the root of each feature's count.
func (p *completion) residualsOf(f fitting, batch []Sample) []Sample {
	residuals := make([]Sample, len(batch))
	for i, fit := range p.regression.solve(f, batch) {
		r := Sample{Values: make([]float64, len(batch[i].Values)), Indices: batch[i].Indices}
		for n, j := range r.Indices {
			z := (batch[i].Values[n] - f.center[j]) * f.inverse[j]
			for k, w := range fit.weights {
				z -= w * f.basis[k*p.Dim+int(j)]
			}
			r.Values[n] = z / math.Sqrt(p.counts[j])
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
