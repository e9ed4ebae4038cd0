package online

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/online/internal/memory"
	"github.com/streamopt/streamopt/online/internal/optimize"
	"github.com/streamopt/streamopt/problem"
)

// fitCost keeps a built-in problem's ridge and preconditioner in step with a fit.
type fitCost struct {
	problem memory.Problem
	// batch is all the samples, prepared. Its Cost stays the same value from one preparation to the next.
	batch     memory.Batch
	completer completer // nil for the other problems
	// samples is the dataset, with copies of the samples that have gaps, which Prepare fills.
	samples, original []problem.Sample

	summary, block summary.Summary
	// epoch and ifo date the last refresh.
	epoch, ifo uint64
}

// completer is what completion offers a fit beyond its summaries.
type completer interface {
	// SamplingError is the angle by which noise leaves the prepared cost's minimum uncertain.
	SamplingError() float64
	// Rival sets dst to a start from which to beat the minimum x, if its residuals suggest one.
	Rival(dst, x []float64, rng *rand.Rand) (found bool)
}

func newFitCost(p memory.Problem, samples []problem.Sample) *fitCost {
	c := &fitCost{problem: p, samples: slices.Clone(samples), original: samples, summary: p.NewSummary(), block: p.NewSummary()}
	for i, s := range samples {
		if slices.ContainsFunc(s.Values, math.IsNaN) {
			c.samples[i].Values = slices.Clone(s.Values)
		}
	}
	c.prepare()
	c.completer, _ = c.batch.Cost.(completer)
	return c
}

func (c *fitCost) prepare() {
	c.batch = c.problem.Prepare(c.samples, &c.summary, 0, 0)
}

// summarize reports whether it could.
func (c *fitCost) summarize(x []float64) bool {
	if c.batch.Summarize(&c.block, x); !linalg.Finite(c.block.Values...) {
		return false
	}
	c.summary.Reset()
	c.problem.Merge(&c.summary, &c.block)
	return true
}

// refresh moves x on to the summary's own point, unless it must stay.
func (c *fitCost) refresh(x []float64, at optimize.Epoch, stay bool) {
	c.epoch, c.ifo = at.Epoch, at.IFO
	if !c.summarize(x) {
		return
	}
	if stay {
		c.problem.Confine(&c.summary, x)
	} else {
		c.problem.Point(x, &c.summary)
	}
	if c.batch.Provisional || c.completer != nil { // completion fits its centre, even without a ridge
		c.prepare()
	} else if c.batch.ExactScaling.Applies() {
		c.batch.ExactScaling.Rescale(&c.summary)
	}
}

// describe returns the model at x, with scores of some of its own samples. It may choose another basis for x.
func (c *fitCost) describe(x []float64) *memory.Model {
	const mostScored = 1024             // more make the limits steadier, and cost time
	if c.batch.ExactScaling.Applies() { // the summary of a mean is the point alone
		c.summarize(x)
	}
	c.summary.Count(len(c.samples))
	c.problem.Confine(&c.summary, x)
	m := new(memory.Model)
	m.Describe(c.problem, &c.summary)
	m.CheckRange(c.batch.Observed, len(c.samples))
	var part optimize.Selection
	part.Spread(c.original, 0, mostScored)
	scores := make([]summary.Score, len(part.Samples))
	c.problem.Score(scores, &c.summary, &c.summary, part.Samples)
	m.Scores = memory.FiniteScores(scores)
	return m
}
