package memory

import (
	"slices"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/problem"
)

const (
	// A summary is refined at most refinements times, and until its loss falls to no less than settledLoss of what it was.
	refinements = 3
	settledLoss = 0.995
)

// A condenser makes the summary of one batch.
type condenser struct {
	batch           Batch
	result, attempt summary.Summary
	loss            float64
	point           []float64
}

func (c *condenser) begin(p summary.Merger, batch Batch) {
	if c.batch = batch; c.result.Values == nil {
		c.result, c.attempt = p.NewSummary(), p.NewSummary()
	}
}

func (c *condenser) summarize(x []float64) float64 {
	c.loss = c.batch.Summarize(&c.result, x)
	return c.loss
}

// refine summarises again from the summary's own point, of the given size, while
// that helps. It is for a batch that was summarised from far off its optimum.
func (c *condenser) refine(p summary.Locator, size int) {
	c.point = linalg.Resize(c.point, size)
	for range refinements {
		p.Point(c.point, &c.result)
		loss := c.batch.Summarize(&c.attempt, c.point)
		if helps := loss < c.loss && linalg.Finite(c.attempt.Values...); !helps {
			return
		}
		settled := loss > settledLoss*c.loss
		c.result, c.attempt, c.loss = c.attempt, c.result, loss
		if settled {
			return
		}
	}
}

// Condense summarises samples, starting from a summary of samples like them. It
// alters neither. The result has no weight if it would not be finite.
func Condense(p Problem, samples []problem.Sample, like *summary.Summary, spikeLimit float64) summary.Summary {
	copies := make([]problem.Sample, len(samples))
	for i, s := range samples {
		copies[i] = CloneSample(s)
	}
	c, past := new(condenser), p.NewSummary()
	p.Merge(&past, like)
	c.begin(p, p.Prepare(copies, &past, 1, spikeLimit))
	x := make([]float64, p.(problem.Problem).Manifold().Size())
	p.Point(x, &past)
	c.summarize(x)
	c.refine(p, len(x))
	if !linalg.Finite(c.result.Values...) {
		c.result.Reset()
	}
	return c.result
}

// CloneSample returns an independent copy.
func CloneSample(s problem.Sample) problem.Sample {
	return problem.Sample{Values: slices.Clone(s.Values), Indices: slices.Clone(s.Indices)}
}
