package online

import (
	"cmp"
	"math"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/online/internal/optimize"
)

// When a fit has converged, and what it does when its algorithm cannot get there alone.

const (
	// A fit stops at a step of leastTolerance, or of shareOfSamplingError if that is more. Lower ones cost passes.
	leastTolerance, shareOfSamplingError = 1e-8, 1e-3
	// The algorithm has stalled once stallPasses gain less than a factor of leastGain. More
	// passes leave more of the work to it, and delay the finish on ill-conditioned data.
	stallPasses, leastGain = 30, 10
	// A refresh restarts conjugate gradient, so it waits for finishRefreshPasses. More leave the cost further behind the point.
	finishRefreshPasses = 10
)

// tolerance is the length of a Newton-like step, in radians for a subspace, at
// which Fit has converged. Noisy completion settles slowly, in directions that
// its data hardly determine, and stops far within their sampling error.
func (f *fit) tolerance() float64 {
	if f.cost == nil || f.cost.completer == nil {
		return leastTolerance
	}
	return max(leastTolerance, shareOfSamplingError*f.cost.completer.SamplingError())
}

// bound is the root mean square norm of the full gradient, given the snapshot's.
func (f *fit) bound() float64 {
	o := f.opt
	unseen := 1/float64(len(f.batch.Samples)) - 1/float64(len(f.all))
	return math.Sqrt(o.Manifold.Inner(o.X, o.V0, o.V0) + o.MeasuredVariance*unseen)
}

// remaining is how many times its target the gradient is.
func (f *fit) remaining() float64 {
	o, bound := f.opt, f.bound()
	switch {
	case bound == 0:
		return 0
	case o.Epsilon > 0:
		return bound / o.Epsilon
	case o.Scaling.Applies() && o.Epoch.GradNorm > 0:
		o.Scaling.Precondition(o.V, o.X, o.V0)
		return o.Norm(o.V) * bound / o.Epoch.GradNorm / f.tolerance()
	default:
		return bound / cmp.Or(o.Snapshot.Smoothness, 1/o.Step) / f.tolerance()
	}
}

// advanceStage is Algorithm 3, and its form for R-SD and R-SGD: once a stage has
// reached its ε, the next begins afresh with half of it. R-SGD's step follows ε².
func (f *fit) advanceStage() {
	o, reached := f.opt, f.bound()
	if f.Algorithm == SGD { // its small snapshot cannot tell
		o.Gradient(o.V, o.X, f.whole())
		reached = o.Norm(o.V)
	}
	if reached <= f.stage {
		f.stage, o.Beta = cmp.Or(linalg.FiniteOrZero(f.stage), reached)/2, optimize.UnknownBeta
	}
	o.Epoch.Epsilon, o.StageEpsilon = f.stage, f.stage
}

// stalled reports that many passes have gained too little for the algorithm to finish the job.
func (f *fit) stalled() bool {
	ifo := f.opt.Epoch.IFO
	if f.Plain || f.finishFrom > 0 || f.Algorithm == SGD {
		return false
	}
	if f.result.Remaining < f.mark/leastGain {
		f.mark, f.markIFO = f.result.Remaining, ifo
	}
	return float64(ifo-f.markIFO) > stallPasses*float64(len(f.all))
}

// nextPhase follows a small gradient, and reports whether that was the end. It
// was not if the cost has yet to catch up with x, or if a weak component may
// hide behind a strong one's scale.
func (f *fit) nextPhase() (converged bool) {
	switch c := f.cost; {
	case c == nil:
		return true
	case !f.Plain && c.batch.ExactScaling.Applies() && !f.opt.Scaling.Applies() && f.Epsilon == 0:
		f.finish()
	case f.drifts() && c.epoch != f.opt.Epoch.Epoch:
		f.refresh()
	default:
		// A challenge that fails may lead back to a descent that had not converged.
		return !f.challenge() && f.result.Remaining <= 1
	}
	return false
}

// finish hands over to preconditioned conjugate gradient.
func (f *fit) finish() {
	f.finishFrom, f.descent, f.Restart = cmp.Or(f.finishFrom, f.opt.Epoch.IFO), optimize.NewDescent(f.opt, true), false
	if f.cost != nil {
		f.refresh()
	}
}

// drifts reports whether the cost or its preconditioner follow x.
func (f *fit) drifts() bool {
	return f.cost.batch.Provisional || !f.Plain && f.cost.batch.Scaling.Applies()
}

// stale reports that enough has been done since the last refresh to pay for another.
func (f *fit) stale() bool {
	if f.cost == nil || !f.drifts() {
		return false
	}
	return f.finishFrom == 0 || f.opt.Epoch.IFO-f.cost.ifo >= finishRefreshPasses*uint64(len(f.all))
}

// refresh derives the cost and the preconditioner from a summary at x.
func (f *fit) refresh() {
	o := f.opt
	f.cost.refresh(o.X, o.Epoch, f.Plain)
	f.known = nil
	if f.finishFrom > 0 {
		o.Scaling = f.cost.batch.ExactScaling
	} else if !f.Plain {
		o.Scaling = f.cost.batch.Scaling
	}
	if f.descent != nil {
		f.descent.Restart()
	}
}
