package problem

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

// A Karcher summary's values are the mean itself.

func (p *karcher) Clone() builtIn {
	c := newKarcher(p.KarcherOptions)
	c.median = p.median
	return c
}

func (p *karcher) Shape() summary.Shape {
	return summary.Shape{Problem: "karcher", Dim: p.Order, Rank: p.Order, Shrinkage: p.Shrinkage}
}

func (p *karcher) NewSummary() summary.Summary {
	return summary.Summary{Values: make([]float64, p.Order*p.Order)}
}

func (p *karcher) Holds(s *summary.Summary) bool { return len(s.Values) == p.Order*p.Order }

func (p *karcher) Admitted(s Sample) bool { return s.Indices == nil && wellFormed(s, p.Order*p.Order) }

// Merge moves along the geodesic between the two means.
func (p *karcher) Merge(dst, src *summary.Summary) {
	if src.Weight == 0 {
		return
	}
	if share := dst.Absorb(src); share == 0 {
		copy(dst.Values, src.Values)
	} else if p.spd.Geodesic(p.step, dst.Values, src.Values, 1-share); p.positive(p.step) {
		copy(dst.Values, p.step)
	}
}

// Pool finds the weighted Karcher mean of the parts' means.
func (p *karcher) Pool(parts []summary.Summary) summary.Summary {
	pooled := p.NewSummary()
	for i := range parts {
		p.Merge(&pooled, &parts[i])
	}
	x, next, sum := pooled.Values, p.NewSummary().Values, p.NewSummary().Values
	for range 100 {
		clear(sum)
		smoothness := 0.0
		for _, part := range parts {
			if share := part.Weight / pooled.Weight; share > 0 {
				smoothness += share * p.Gradient(p.step, x, []Sample{{Values: part.Values}}).Smoothness
				floats.AddScaled(sum, share, p.step)
			}
		}
		floats.Scale(-1/smoothness, sum)
		if p.geodesics.Retract(next, x, sum); !p.positive(next) || p.spd.Inner(x, sum, sum) < 1e-20 {
			break
		}
		copy(x, next)
	}
	return pooled
}

func (p *karcher) Confine(s *summary.Summary, x []float64) { copy(s.Values, x) }

func (p *karcher) Point(dst []float64, s *summary.Summary) { copy(dst, s.Values) }

func (p *karcher) Score(dst []summary.Score, s, _ *summary.Summary, batch []Sample) {
	n, logs := p.Order, &p.shards[0].logs
	linalg.Whiten(p.lower, p.whiten, s.Values, n)
	logs.Reset(p.whiten, nil, n)
	for _, sample := range batch {
		logs.Add(sample.Values, nil)
	}
	logs.Flush()
	for i := range batch {
		spectrum := linalg.Row(logs.Spectra, i, n)
		if dst[i] = (summary.Score{Loss: floats.Dot(spectrum, spectrum)}); math.IsInf(dst[i].Loss, 0) {
			dst[i].Loss = math.NaN()
		}
	}
}

func (p *karcher) Mismatch(_, _ *summary.Summary) float64 { return 0 }

func (p *karcher) Estimate(dst *summary.Estimate, s *summary.Summary) {
	dst.Matrix = append(dst.Matrix[:0], s.Values...)
}

func (p *karcher) Adopt(dst *summary.Summary, from *summary.Estimate) error {
	if len(from.Matrix) != len(dst.Values) || !p.positive(from.Matrix) {
		return fmt.Errorf("it holds no positive definite %d×%d matrix", p.Order, p.Order)
	}
	copy(dst.Values, from.Matrix)
	return nil
}
