package problem

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/kernel"
	"github.com/streamopt/streamopt/internal/linalg"
	"github.com/streamopt/streamopt/internal/summary"
)

// Score gives the residual Q and Hotelling's T² at the published rank, as
// package iterate defines them.
func (p *subspace) Score(dst []summary.Score, s, judge *summary.Summary, batch []Sample) {
	m, units := p.view(s), p.view(judge)
	origin, inverse := p.origin(m), p.inverseScale(units)
	complete := len(batch) > 0 && batch[0].Indices == nil
	if complete {
		p.scoreComplete(dst, m, inverse, batch)
	}
	var factor, noise []float64
	for i, sample := range batch {
		if complete && !math.IsNaN(dst[i].Loss) {
			continue
		}
		if factor == nil {
			noise = p.evenRidge(p.noiseBeside(p.standardizedFactor(units, p.Rank, inverse), units, inverse))
			factor = p.standardizedFactor(m, p.Rank, inverse)
		}
		misfit, size := p.regression.solve(factor, sample, origin, inverse, noise)
		dst[i] = summary.Score{Loss: math.NaN(), T2: math.NaN()}
		if observed := len(p.regression.features); observed > 0 {
			dst[i] = summary.Score{Loss: misfit * float64(p.Dim) / float64(observed), T2: size}
		}
	}
}

// scoreComplete scores dense samples, and gives NaN for those with gaps.
func (p *subspace) scoreComplete(dst []summary.Score, m moments, inverse []float64, batch []Sample) {
	r, d, n, origin := p.Rank, p.Dim, len(batch), p.origin(m)
	p.sizes, p.small, p.coords = linalg.Resize(p.sizes, r), linalg.Resize(p.small, r), linalg.Resize(p.coords, (r+1)*n)
	rows := p.standardizedFactor(m, r, inverse)
	for j := range r {
		p.sizes[j] = floats.Dot(linalg.Row(rows, j, d), linalg.Row(rows, j, d))
	}
	if p.Standardize {
		// In another summary's units the rows are no longer orthogonal.
		linalg.Orthonormalize(rows, p.small, d)
		linalg.ScaleColumns(rows, rows, inverse)
	}
	values, totals := p.valuesOf(batch), p.coords[r*n:]
	kernel.Project(p.coords, n, rows, values)
	kernel.Distances(totals, values, origin, inverse)
	kernel.Inner(p.small, rows, origin, d)
	for i, total := range totals {
		explained, t2 := 0.0, 0.0
		for j, variance := range p.sizes {
			if variance == 0 {
				continue
			}
			y := p.coords[j*n+i] - p.small[j]
			if y *= y; !p.Standardize {
				y /= variance
			}
			explained += y
			t2 += y / variance
		}
		// The difference cannot resolve less than rounding error.
		dst[i] = summary.Score{Loss: max(total-explained, 1e-14*total), T2: t2}
	}
}

// Mismatch compares the total variances, or each feature's when standardising.
func (p *subspace) Mismatch(s, other *summary.Summary) float64 {
	apart := func(a, b float64) float64 {
		if a+b == 0 {
			return 0
		}
		relative := (a - b) / (a + b)
		return relative * relative
	}
	a, b := p.view(s), p.view(other)
	if !p.Standardize {
		return apart(floats.Sum(a.variance), floats.Sum(b.variance))
	}
	sum := 0.0
	for j := range a.variance {
		sum += apart(a.variance[j], b.variance[j])
	}
	return sum / float64(p.Dim)
}
