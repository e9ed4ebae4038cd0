package online

import (
	"slices"

	"github.com/streamopt/streamopt/internal/numeric/summary"
)

// Completion is not convex, and a fit can settle with a weak component wrong.
// So a minimum is challenged: if its residuals hold a better candidate, the fit
// descends from that too, and keeps whichever end leaves less noise.

// clearGain is the share of a minimum's noise below which another has beaten it.
const clearGain = 0.99

// contest is the state of the challenges.
type contest struct {
	// best is what the descent under way is trying to beat, or nil.
	best *minimum
	// ifo dates the last challenge.
	ifo uint64
}

// minimum is where a descent ended.
type minimum struct {
	x       []float64
	summary summary.Summary
	noise   float64
	// remaining, loss and gradNorm are as reported there.
	remaining, loss, gradNorm float64
}

// challenge follows a descent that has converged or is overdue. It reports whether another has begun.
func (f *fit) challenge() bool {
	// Below this sampling error the data are fitted exactly, or have no gaps and so no false minima.
	const negligibleError = 1e-6
	c, o := f.cost, f.opt
	if c.completer == nil || f.Plain || f.Epsilon > 0 {
		return false
	}
	f.contest.ifo = o.Epoch.IFO
	if f.fallBack() || c.completer.SamplingError() < negligibleError {
		return false
	}
	rival := make([]float64, len(o.X))
	if !c.completer.Rival(rival, o.X, o.Rand) {
		return false
	}
	f.contest.best = &minimum{slices.Clone(o.X), c.summary.Clone(), c.noise(), f.result.Remaining, o.Epoch.Loss, o.Epoch.GradNorm}
	copy(o.X, rival)
	f.finish()
	return true
}

// overdue reports that a descent has crawled for long enough to be challenged where it is.
func (f *fit) overdue() bool {
	const crawlPasses = 400 // fewer would challenge descents that are about to converge
	c := f.cost
	return f.finishFrom > 0 && c != nil && c.completer != nil && f.opt.Epoch.IFO-f.contest.ifo > crawlPasses*uint64(len(f.all))
}

// fallBack returns to the minimum last challenged unless the fit has clearly improved on it, and reports whether it did.
func (f *fit) fallBack() bool {
	best, c, o := f.contest.best, f.cost, f.opt
	f.contest.best = nil
	if best == nil || c.noise() < clearGain*best.noise {
		return false
	}
	copy(o.X, best.x)
	c.summary.Set(&best.summary)
	c.prepare()
	f.known = nil
	f.descent.Restart()
	f.result.Remaining, o.Epoch.Loss, o.Epoch.GradNorm = best.remaining, best.loss, best.gradNorm
	return true
}

// noise is the residual variance at the last refresh.
func (c *fitCost) noise() float64 {
	var e summary.Estimate
	c.problem.Estimate(&e, &c.summary)
	return e.NoiseVariance
}
