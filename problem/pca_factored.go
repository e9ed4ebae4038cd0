package problem

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/kernel"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

func (p *pca) Parts(s *summary.Summary) summary.Parts {
	m := p.view(s)
	return summary.Parts{Mean: m.mean, Factor: m.factor, Inverse: p.inverseScale(m)}
}

// Redirect takes for spare directions the strongest that s has outside the
// components. So a direction that s has found and they lack stays in the optimiser's point.
func (p *pca) Redirect(dst, s *summary.Summary, mean, components []float64) {
	dst.Set(s)
	m, d, split := p.view(dst), p.Dim, len(components)
	inverse := p.inverseScale(m)
	p.stack = append(p.stack[:0], p.standardized(m.factor, inverse)...)
	for j := range p.Rank {
		row := linalg.Row(p.stack, j, d)
		floats.ScaleTo(linalg.Row(m.factor, j, d), math.Sqrt(floats.Dot(row, row)), linalg.Row(components, j, d))
	}
	if spare := m.factor[split:]; len(spare) > 0 {
		rows := len(m.factor) / d
		p.mix, p.sizes = linalg.Resize(p.mix, rows*p.Rank), linalg.Resize(p.sizes, rows)
		kernel.Inner(p.mix, p.stack, components, d)
		floats.Scale(-1, p.mix)
		kernel.AddProduct(p.stack, p.mix, components, d)
		unscale(p.stack, inverse)
		linalg.Fill(p.sizes, 1)
		p.truncate(spare, p.stack, p.sizes, inverse)
	}
	unscale(m.factor[:split], inverse)
	copy(m.mean, mean)
}
