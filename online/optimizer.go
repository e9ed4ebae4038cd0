package online

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/manifold"
	"github.com/streamopt/streamopt/problem"
)

// progress is the optimiser's lasting state, besides its point.
type progress struct {
	random rand.PCG
	// epoch is the one under way, or the last.
	epoch Epoch
	// beta and sigma2 size the next batch.
	beta, sigma2 float64
	// damping, at most 1, shrinks the estimated step after a divergence.
	damping float64
	steps   uint64
}

// optimizer runs epochs. Its callers choose the snapshot and the pool that
// mini-batches come from, which is all that differs between a stream and a finite sum.
type optimizer struct {
	Parameters
	progress
	problem  problem.Problem
	manifold manifold.Manifold
	rng      *rand.Rand
	// scaling, if set, preconditions each step.
	scaling summary.Preconditioner

	// x is the iterate, previous the one before, and x0 the epoch's first.
	x, previous, x0 []float64
	// v is the gradient estimate at x, and v0 the snapshot's at x0.
	v, v0            []float64
	correction, move []float64

	snapshot problem.Evaluation
	pool     []problem.Sample
	mini     selection
	// stager, if set, has been shown the pool.
	stager summary.Stager[problem.Sample]
	// stageEpsilon is the ε of the restart scheme's stage, or 0.
	stageEpsilon float64
	// promised is the decrease that the epoch's steps would give without curvature.
	promised float64
}

func newOptimizer(p problem.Problem, parameters Parameters) *optimizer {
	o := &optimizer{Parameters: parameters, problem: p, manifold: p.Manifold()}
	o.random.Seed(parameters.Seed, 0x6f6e6c696e65)
	o.beta, o.damping, o.rng = unknownBeta, 1, rand.New(&o.random)
	for _, vector := range []*[]float64{&o.x, &o.previous, &o.x0, &o.v, &o.v0, &o.correction, &o.move} {
		*vector = make([]float64, o.manifold.Size())
	}
	return o
}

func (o *optimizer) gradient(dst, x []float64, batch []problem.Sample) problem.Evaluation {
	o.epoch.IFO += uint64(len(batch))
	return o.problem.Gradient(dst, x, batch)
}

// draw returns a mini-batch from the pool, with replacement.
func (o *optimizer) draw() []problem.Sample {
	if o.mini.draw(o.pool, o.epoch.MiniBatch, o.rng); o.stager != nil {
		o.stager.Select(o.mini.samples, o.mini.places)
	}
	return o.mini.samples
}

// descend sets x = R_x(−η·v) and returns ‖v‖².
func (o *optimizer) descend(eta float64) float64 {
	squaredNorm := o.manifold.Inner(o.x, o.v, o.v)
	if o.scaling == nil {
		floats.ScaleTo(o.move, -eta, o.v)
		o.promised += eta * squaredNorm
	} else {
		o.scaling.Precondition(o.move, o.x, o.v)
		o.promised += eta * o.manifold.Inner(o.x, o.v, o.move)
		floats.Scale(-eta, o.move)
	}
	o.x, o.previous = o.previous, o.x
	o.manifold.Retract(o.x, o.previous, o.move)
	o.steps++
	return squaredNorm
}

// takeSnapshot sets x0 = x and v0 = grad f_B(x0), as every epoch begins.
func (o *optimizer) takeSnapshot(batch []problem.Sample) {
	o.adoptSnapshot(batch, o.gradient(o.v0, o.x, batch))
}

// adoptSnapshot is takeSnapshot for a gradient that is in v0 already.
func (o *optimizer) adoptSnapshot(batch []problem.Sample, e problem.Evaluation) {
	copy(o.x0, o.x)
	if e.Smoothness == 0 && o.Step == 0 {
		e.Smoothness, e.SampleSmoothness = o.measureSmoothness(batch)
	}
	squaredNorm, n := o.manifold.Inner(o.x, o.v0, o.v0), float64(len(batch))
	o.snapshot, o.sigma2 = e, e.MeanSquare
	if n > 1 {
		o.sigma2 = max(e.MeanSquare-squaredNorm, 0) * n / (n - 1)
	}
	o.sigma2 = finiteOrZero(o.sigma2)
	o.epoch.Batch, o.epoch.Loss, o.epoch.GradNorm = len(batch), finiteOrZero(e.Loss), finiteOrZero(math.Sqrt(squaredNorm))
}

func finiteOrZero(v float64) float64 {
	if linalg.Finite(v) {
		return v
	}
	return 0
}

// judge finds the snapshot's loss at the point that an epoch reached.
type judge interface {
	lossAt(x []float64) float64
}

// innerLoop completes the epoch. If it diverges it is undone and, when the step
// is ours to choose, repeated with a smaller one; a given step is only undone
// when it leaves the finite numbers. It reports whether j last saw the point kept.
func (o *optimizer) innerLoop(pool []problem.Sample, j judge) (judged bool) {
	const attempts = 8
	o.pool = pool
	o.epoch.Epoch++
	for range attempts {
		o.epoch.Step, o.promised = o.stepSize(), 0
		beta := o.solve()
		if finite := linalg.Finite(beta) && linalg.Finite(o.x...); finite && (o.Step > 0 || !o.diverged(j.lossAt(o.x))) {
			o.beta, o.damping = beta, min(1, o.damping*1.1)
			return o.Step == 0
		}
		copy(o.x, o.x0)
		o.epoch.Retries++
		if o.Step > 0 {
			break
		}
		o.damping = max(o.damping/3, 1e-6)
	}
	o.beta = o.epoch.GradNorm * o.epoch.GradNorm
	return false
}

func (o *optimizer) solve() (beta float64) {
	switch o.Algorithm.estimator() {
	case SVRG:
		return o.svrg()
	case SPIDER:
		return o.spider()
	case SGD:
		return o.sgd()
	default:
		return o.srg()
	}
}

// diverged reports whether the snapshot's loss rose by more than sampling noise and rounding explain.
func (o *optimizer) diverged(loss float64) bool {
	noise := min(0.05*o.promised, 0.02*math.Abs(o.snapshot.Loss))
	if o.Algorithm == SGD { // its steps follow other samples than the snapshot's
		noise *= 20
	}
	acceptable := loss <= o.snapshot.Loss+noise+rounding(o.snapshot)
	return !acceptable
}

// rounding bounds the error of a computed loss.
func rounding(e problem.Evaluation) float64 { return 1e-9 * (math.Abs(e.Loss) + e.Smoothness) }
