package optimize

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/manifold"
	"github.com/streamopt/streamopt/problem"
)

// Method is an algorithm without its batch rule.
type Method int

// The methods. SD and CG run through a [Descent].
const (
	SRG Method = iota
	SVRG
	SPIDER
	SGD
	SD
	CG
)

// Parameters are those of online.Parameters, with the defaults filled in.
type Parameters struct {
	Method Method
	// Adaptive turns the batch rule on.
	Adaptive                              bool
	Alpha1, Alpha2, Epsilon, Sigma2, Step float64
	Inner, MiniBatch, MinBatch            int
	Seed                                  uint64
}

// Selection is the samples of one gradient.
type Selection = summary.Selection[problem.Sample]

// Optimizer runs epochs.
type Optimizer struct {
	Parameters
	Progress
	Problem  problem.Problem
	Manifold manifold.Manifold
	Rand     *rand.Rand
	// Cost, if set, gives the problem's gradients on the batch in hand, faster.
	Cost summary.Cost[problem.Sample, problem.Evaluation]
	// Scaling preconditions each step.
	Scaling summary.Scaling
	// StageEpsilon is the ε of the restart scheme's stage, or 0.
	StageEpsilon float64

	// X is the iterate.
	X []float64
	*epochSpace
}

// epochSpace is what an optimiser needs during an epoch only.
type epochSpace struct {
	// previous is the iterate before X, and x0 the epoch's first.
	previous, x0 []float64
	// V is the gradient estimate at X. V0 is the snapshot's gradient at x0, and Snapshot its evaluation.
	V, V0    []float64
	Snapshot problem.Evaluation

	// pool is where mini-batches come from. It has earlier samples before the batch.
	pool    []problem.Sample
	earlier int
	mini    Selection
	// promised is the decrease that the epoch's steps would give without curvature.
	promised         float64
	correction, move []float64
}

// New returns an optimiser whose X is yet to be set.
func New(p problem.Problem, parameters Parameters) *Optimizer {
	return (&Optimizer{Parameters: parameters, epochSpace: new(epochSpace)}).Sibling(p)
}

// Sibling returns a new optimiser of p that takes turns with o in one scratch space.
func (o *Optimizer) Sibling(p problem.Problem) *Optimizer {
	s := &Optimizer{Parameters: o.Parameters, Problem: p, Manifold: p.Manifold(), epochSpace: o.epochSpace}
	s.random.Seed(s.Seed, 0x6f6e6c696e65)
	s.Beta, s.damping, s.Rand, s.X = UnknownBeta, 1, rand.New(&s.random), make([]float64, s.Manifold.Size())
	return s
}

// Reserve makes the scratch space, which a copy that is only stored never needs. Call it before an epoch.
func (o *Optimizer) Reserve() {
	for _, vector := range [...]*[]float64{&o.previous, &o.x0, &o.V, &o.V0, &o.correction, &o.move} {
		*vector = linalg.Resize(*vector, len(o.X))
	}
}

// Gradient sets dst to the mean gradient of some samples at x, and counts the work.
func (o *Optimizer) Gradient(dst, x []float64, part Selection) problem.Evaluation {
	if o.Cost == nil {
		return o.plainGradient(dst, x, part.Samples)
	}
	o.Epoch.IFO += uint64(len(part.Samples))
	return o.Cost.Gradient(dst, x, part)
}

func (o *Optimizer) plainGradient(dst, x []float64, samples []problem.Sample) problem.Evaluation {
	o.Epoch.IFO += uint64(len(samples))
	return o.Problem.Gradient(dst, x, samples)
}

// Norm is that of a tangent vector at X.
func (o *Optimizer) Norm(v []float64) float64 { return math.Sqrt(o.Manifold.Inner(o.X, v, v)) }

// draw returns a mini-batch from the pool, with replacement.
func (o *Optimizer) draw() Selection {
	o.mini.Draw(o.pool, o.earlier, o.Epoch.MiniBatch, o.Rand)
	return o.mini
}

// descend sets x = R_x(−η·v) and returns ‖v‖².
func (o *Optimizer) descend(eta float64) float64 {
	squaredNorm := o.Manifold.Inner(o.X, o.V, o.V)
	if !o.Scaling.Applies() {
		floats.ScaleTo(o.move, -eta, o.V)
		o.promised += eta * squaredNorm
	} else {
		o.Scaling.Precondition(o.move, o.X, o.V)
		o.promised += eta * o.Manifold.Inner(o.X, o.V, o.move)
		floats.Scale(-eta, o.move)
	}
	o.X, o.previous = o.previous, o.X
	o.Manifold.Retract(o.X, o.previous, o.move)
	o.steps++
	return squaredNorm
}

// TakeSnapshot sets x₀ = X and V0 = grad f_B(x₀), as every epoch begins.
func (o *Optimizer) TakeSnapshot(batch Selection) {
	o.AdoptSnapshot(batch.Samples, o.Gradient(o.V0, o.X, batch))
}

// AdoptSnapshot is TakeSnapshot for a gradient that is in V0 already.
func (o *Optimizer) AdoptSnapshot(batch []problem.Sample, e problem.Evaluation) {
	copy(o.x0, o.X)
	if e.Smoothness == 0 && o.Step == 0 {
		e.Smoothness, e.SampleSmoothness = o.measureSmoothness(batch)
	}
	squaredNorm, n := o.Manifold.Inner(o.X, o.V0, o.V0), float64(len(batch))
	o.Snapshot, o.MeasuredVariance = e, e.MeanSquare
	if n > 1 {
		o.MeasuredVariance = max(e.MeanSquare-squaredNorm, 0) * n / (n - 1)
	}
	o.MeasuredVariance = linalg.FiniteOrZero(o.MeasuredVariance)
	o.Epoch.Batch, o.Epoch.Loss, o.Epoch.GradNorm = len(batch), linalg.FiniteOrZero(e.Loss), linalg.FiniteOrZero(math.Sqrt(squaredNorm))
}

// Judge finds the snapshot's loss at the point that an epoch reached.
type Judge interface {
	LossAt(x []float64) float64
}

// InnerLoop completes the epoch, with mini-batches from a pool that has some earlier
// samples before the batch. If it diverges it is undone and, when the step
// is ours to choose, repeated with a smaller one; a given step is only undone
// when it leaves the finite numbers. It reports whether j last saw the point kept.
func (o *Optimizer) InnerLoop(pool []problem.Sample, earlier int, j Judge) (judged bool) {
	// A divergence divides the step by backOff, and each good epoch multiplies it by
	// recovery. A faster recovery takes longer steps, and repeats more epochs.
	const attempts, backOff, recovery, leastDamping = 8, 3, 1.1, 1e-6
	o.pool, o.earlier = pool, earlier
	o.Epoch.Epoch++
	for range attempts {
		o.Epoch.Step, o.promised = o.stepSize(), 0
		beta := o.solve()
		if finite := linalg.Finite(beta) && linalg.Finite(o.X...); finite && (o.Step > 0 || !o.diverged(j.LossAt(o.X))) {
			o.Beta, o.damping = beta, min(1, o.damping*recovery)
			return o.Step == 0
		}
		copy(o.X, o.x0)
		o.Epoch.Retries++
		if o.Step > 0 {
			break
		}
		o.damping = max(o.damping/backOff, leastDamping)
	}
	o.Beta = o.Epoch.GradNorm * o.Epoch.GradNorm
	return false
}

func (o *Optimizer) solve() (beta float64) {
	switch o.Method {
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
func (o *Optimizer) diverged(loss float64) bool {
	// Larger allowances repeat fewer epochs, and keep worse points.
	const shareOfPromised, shareOfLoss, timesForSGD = 0.05, 0.02, 20
	noise := min(shareOfPromised*o.promised, shareOfLoss*math.Abs(o.Snapshot.Loss))
	if o.Method == SGD { // its steps follow other samples than the snapshot's
		noise *= timesForSGD
	}
	acceptable := loss <= o.Snapshot.Loss+noise+rounding(o.Snapshot)
	return !acceptable
}

// rounding bounds the error of a computed loss.
func rounding(e problem.Evaluation) float64 { return 1e-9 * (math.Abs(e.Loss) + e.Smoothness) }
