package problem

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

func (p *subspace) Estimate(dst *summary.Estimate, s *summary.Summary) {
	m, r, d := p.view(s), p.Rank, p.Dim
	inverse := p.inverseScale(m)
	factor := p.standardizedFactor(m, r, inverse)
	dst.Mean, dst.Scale = append(dst.Mean[:0], p.origin(m)...), append(dst.Scale[:0], p.ones...)
	if p.Standardize {
		floats.Div(dst.Scale, inverse)
	}
	dst.Variance = linalg.Resize(dst.Variance, r)
	for j := range r {
		dst.Variance[j] = floats.Dot(linalg.Row(factor, j, d), linalg.Row(factor, j, d))
		dst.Variance[j] = min(dst.Variance[j], dst.Variance[max(j-1, 0)]) // against rounding among equals
	}
	dst.TotalVariance = max(p.totalVariance(m, inverse), floats.Sum(dst.Variance))
	dst.NoiseVariance = p.noiseBeside(factor, m, inverse)

	p.stack = append(p.stack[:0], factor...)
	continues := len(dst.Components) == r*d
	for j, variance := range dst.Variance {
		if continues && variance == 0 {
			copy(linalg.Row(p.stack, j, d), linalg.Row(dst.Components, j, d))
		}
	}
	p.makeBasis(p.stack)
	if continues {
		p.steady(p.stack, dst.Components, dst.Variance, s.EffectiveSamples())
	}
	for j := range r {
		row, along := linalg.Row(p.stack, j, d), 0.0
		if continues {
			along = floats.Dot(row, linalg.Row(dst.Components, j, d))
		}
		if along == 0 { // scikit-learn's convention: the largest loading is positive
			along = floats.Max(row) + floats.Min(row)
		}
		if along < 0 {
			floats.Scale(-1, row)
		}
	}
	dst.Components = append(dst.Components[:0], p.stack...)
}

// steady stops components from trading places by chance. Among variances that
// so few samples cannot tell apart, any rotation is as good as another, and it
// chooses one near the previous components. The others stay exact eigenvectors.
func (p *subspace) steady(components, previous, variance []float64, samples float64) {
	// The difference of two equal sample variances has a relative standard deviation of 2/√n.
	// A wider tolerance swaps less often, and leaves more components short of being eigenvectors.
	const standardDeviations, mostTolerance = 6, 0.5
	tolerance := min(2*standardDeviations/math.Sqrt(samples), mostTolerance)
	for from, to := 0, 1; from < len(variance); from, to = to, to+1 {
		for to < len(variance) && variance[to-1]-variance[to] < tolerance*variance[to-1] {
			to++
		}
		if to-from > 1 {
			p.steadyGroup(components[from*p.Dim:to*p.Dim], previous[from*p.Dim:to*p.Dim], variance[from:to], tolerance)
		}
	}
}

// steadyGroup diagonalises Λ + Σⱼ κⱼ·ρⱼρⱼᵀ, where ρⱼ is previous component j and
// the κⱼ widen every gap to the tolerance. So an order changes only once it is
// wrong by half the tolerance, and nothing jumps when a group forms or splits.
func (p *subspace) steadyGroup(components, previous, variance []float64, tolerance float64) {
	n := len(variance)
	p.mix, p.gram = linalg.Resize(p.mix, n*n), linalg.Resize(p.gram, n*n)
	kernel.Inner(p.mix, components, previous, p.Dim)
	kappa := 0.0
	for j := n - 1; j >= 0; j-- {
		if j < n-1 {
			kappa += tolerance*variance[j] - (variance[j] - variance[j+1])
		}
		for i := range n {
			p.mix[i*n+j] *= math.Sqrt(max(kappa, 0))
		}
	}
	kernel.Gram(p.gram, p.mix, n)
	for j, v := range variance {
		p.gram[j*n+j] += v
	}
	p.eigen.Decompose(p.gram, n)
	p.coords = append(p.coords[:0], components...)
	kernel.Product(components, p.eigen.Vectors, p.coords, p.Dim)
}

func (p *subspace) Adopt(dst *summary.Summary, from *summary.Estimate) error {
	r, d := p.Rank, p.Dim
	if len(from.Variance) != r || len(from.Components) != r*d || len(from.Mean) != d || len(from.Scale) != d {
		return fmt.Errorf("it has rank %d and dimension %d, but the model has %d and %d", len(from.Variance), len(from.Mean), r, d)
	}
	clear(dst.Values)
	m := p.view(dst)
	copy(m.mean, from.Mean)
	linalg.Fill(m.seen, 1)
	linalg.Fill(m.variance, from.NoiseVariance)
	for j, variance := range from.Variance {
		for i, loading := range linalg.Row(from.Components, j, d) {
			m.factor[j*d+i] = math.Sqrt(variance) * loading * from.Scale[i]
			m.variance[i] += max(variance-from.NoiseVariance, 0) * loading * loading
		}
	}
	for i, scale := range from.Scale {
		if scale != 1 {
			m.variance[i] = scale * scale
		}
	}
	if p.name == completionName {
		*m.noise = from.NoiseVariance
	}
	p.momentsFromFactor(dst)
	return nil
}
