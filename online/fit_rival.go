package online

import (
	"slices"

	"github.com/streamopt/streamopt/internal/summary"
)

// Completion is not convex, and a fit can settle with a weak component wrong.
// So a minimum is challenged: if its residuals hold a better candidate, the fit
// descends from that too, and keeps whichever end leaves less noise.

// minimum is where a descent ended.
type minimum struct {
	x       []float64
	summary summary.Summary
	noise   float64
	// remaining, loss and gradNorm are as reported there.
	remaining, loss, gradNorm float64
}

// challenge follows a converged descent. It reports whether another has begun.
func (f *fit) challenge() bool {
	// Below this sampling error the data are fitted exactly, or have no gaps and so no false minima.
	const certain = 1e-6
	c, o := f.cost, f.opt
	if c.completer == nil || f.Plain || f.Epsilon > 0 || f.fallBack() || c.completer.SamplingError() < certain {
		return false
	}
	rival := make([]float64, len(o.x))
	if !c.completer.Rival(rival, o.x, c.samples, o.rng) {
		return false
	}
	f.best = &minimum{slices.Clone(o.x), c.summary.Clone(), c.noise(), f.result.Remaining, o.epoch.Loss, o.epoch.GradNorm}
	copy(o.x, rival)
	f.finish()
	return true
}

// fallBack returns to the minimum last challenged unless the fit has clearly improved on it, and reports whether it did.
func (f *fit) fallBack() bool {
	const clearGain = 0.99
	best, c, o := f.best, f.cost, f.opt
	f.best = nil
	if best == nil || c.noise() < clearGain*best.noise {
		return false
	}
	copy(o.x, best.x)
	c.summary.Set(&best.summary)
	c.prepare()
	f.result.Remaining, o.epoch.Loss, o.epoch.GradNorm = best.remaining, best.loss, best.gradNorm
	return true
}

// noise is the residual variance at the last refresh.
func (c *fitCost) noise() float64 {
	var e summary.Estimate
	c.problem.Estimate(&e, &c.summary)
	return e.NoiseVariance
}
