package problem

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
)

// karcherCost is the cost of a prepared batch. Its matrices' logarithms are taken
// again and again at nearby points, so each keeps a warm start for [linalg.LogSum].
type karcherCost struct {
	karcher *karcher
	samples []Sample
	// starts holds a matrix for each of the first samples.
	starts []float64
}

// Prepare alters nothing: the logarithm already tames a spike.
func (p *karcher) Prepare(batch []Sample, _ *summary.Summary, _, _ float64) prepared {
	const mostValues, mostStarts = 8 << 20, 100_000 // 64 MiB
	size, count := p.Order*p.Order, 0
	if linalg.UsesWarmStarts(p.Order) {
		count = min(len(batch), mostValues/size, mostStarts)
	}
	p.cost = karcherCost{p, batch, linalg.Resize(p.cost.starts, count*size)}
	for i := range count {
		p.cost.starts[i*size] = math.NaN()
	}
	return prepared{Cost: &p.cost}
}

func (c *karcherCost) Gradient(dst, x []float64, part selection) Evaluation {
	return c.karcher.gradient(dst, x, part, c.starts)
}

// Summarize takes an approximate Newton step from x to the batch's mean.
func (c *karcherCost) Summarize(dst *summary.Summary, x []float64) float64 {
	p := c.karcher
	e := c.Gradient(p.step, x, selection{Samples: c.samples})
	floats.Scale(-1/e.Smoothness, p.step)
	p.geodesics.Retract(dst.Values, x, p.step)
	dst.Count(len(c.samples))
	return e.Loss
}

// warmStart returns that of sample i of the pass under way, or nil.
func (p *karcher) warmStart(i int) []float64 {
	if p.part.Places != nil {
		i = p.part.Places[i] - p.part.Earlier
	}
	if size := p.Order * p.Order; i >= 0 && i < len(p.starts)/size {
		return linalg.Row(p.starts, i, size)
	}
	return nil
}
