package online

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/problem"
)

// fitCost keeps a built-in problem's ridge and preconditioner in step with a fit.
type fitCost struct {
	problem   summarizer
	scaling   summary.Preconditioner // nil if the problem has none
	completer completer              // nil for the other problems
	// samples is the dataset, with copies of the samples that have gaps, which Prepare fills.
	samples, original []problem.Sample

	summary, block summary.Summary
	provisional    bool
	// epoch and ifo date the last refresh.
	epoch, ifo uint64
}

// completer is what completion offers a fit beyond its summaries.
type completer interface {
	// ForExactGradients returns a better preconditioner than mini-batches could bear.
	ForExactGradients() summary.Preconditioner
	// SamplingError is the angle by which noise leaves the prepared cost's minimum uncertain.
	SamplingError() float64
	// Rival sets dst to a start from which to beat the minimum x, if its residuals suggest one.
	Rival(dst, x []float64, batch []problem.Sample, rng *rand.Rand) (found bool)
}

func newFitCost(p summarizer, samples []problem.Sample) *fitCost {
	c := &fitCost{problem: p, samples: slices.Clone(samples), original: samples, summary: p.NewSummary(), block: p.NewSummary()}
	c.scaling, _ = p.(summary.Preconditioner)
	c.completer, _ = p.(completer)
	if c.completer != nil {
		c.scaling = c.completer.ForExactGradients()
	}
	for i, s := range samples {
		if slices.ContainsFunc(s.Values, math.IsNaN) {
			c.samples[i].Values = slices.Clone(s.Values)
		}
	}
	c.prepare()
	return c
}

func (c *fitCost) prepare() {
	c.provisional = c.problem.Prepare(c.samples, &c.summary, 0, 0).Provisional
}

// summarize reports whether it could.
func (c *fitCost) summarize(x []float64, samples []problem.Sample) bool {
	if c.problem.Summarize(&c.block, x, samples); !linalg.Finite(c.block.Values...) {
		return false
	}
	c.summary.Reset()
	c.problem.Merge(&c.summary, &c.block)
	return true
}

// refresh moves x on to the summary's own point, unless it must stay.
func (c *fitCost) refresh(x []float64, at Epoch, stay bool) {
	if c.epoch, c.ifo = at.Epoch, at.IFO; !c.summarize(x, c.samples) {
		return
	}
	if stay {
		c.problem.Confine(&c.summary, x)
	} else {
		c.problem.Point(x, &c.summary)
	}
	if c.provisional || c.completer != nil { // completion fits its centre, even without a ridge
		c.prepare()
	} else if c.scaling != nil {
		c.scaling.Rescale(&c.summary)
	}
}

// describe fills in the model at x, with limits from some of its own samples.
func (c *fitCost) describe(e *Estimate, x []float64) {
	const scored = 1024
	samples := c.samples
	if c.scaling == nil { // the summary of a mean is the point alone
		samples = samples[:1]
	}
	c.summarize(x, samples)
	c.summary.Count(len(c.samples))
	c.problem.Confine(&c.summary, x)
	var extent extent
	extent.addBatch(c.problem, len(c.samples))
	e.outOfRange = extent.breach(e.describe(c.problem, &c.summary, nil), c.problem.Shape().Center)
	var part selection
	part.spread(c.original, 0, scored)
	e.scores = scoreAll(c.problem, &c.summary, part.samples)
}
