package online

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/online/internal/memory"
	"github.com/streamopt/streamopt/online/internal/optimize"
	"github.com/streamopt/streamopt/problem"
)

// FitOptions configures Fit. The zero value converges.
type FitOptions struct {
	// Parameters are as for a Tracker, but Bˢ = min(α₁σ²/βₛ, n), and Epsilon,
	// if given, is the gradient norm at which to stop.
	Parameters
	// Restart runs the paper's scheme for gradient-dominated problems: stages
	// that each halve ε, and set the batch or the step for that ε.
	Restart bool
	// StepDecay multiplies a given Step after every m steps, as the paper's
	// experiments do for SPIDER. Default 1.
	StepDecay float64
	// MaxPasses bounds the work, in gradient evaluations per sample. Default 2000, and 30 for SGD.
	MaxPasses float64
	// Plain runs the algorithm and nothing else, as does a given Step; m and b
	// then default to min(Bˢ, √n), as in the paper's experiments. Otherwise
	// Fit preconditions completion, and finishes by preconditioned conjugate
	// gradient when the algorithm stalls or leaves a weak component unconverged.
	Plain bool
	// Robust and RankRule are as for a Tracker. Both are settled first, from all
	// the samples, and Observe sees only the fit that follows.
	Robust   bool
	RankRule RankRule
	// Observe, if set, is called at the start, as epoch 0, and after every epoch.
	Observe func(Progress)
}

// Progress reports on a Fit under way.
type Progress struct {
	Epoch Epoch
	// Point is the iterate, valid during the call only.
	Point []float64
	// Remaining is how many times its target the gradient was at the epoch's start.
	Remaining float64
}

// Result is the outcome of a Fit.
type Result struct {
	Estimate
	// Converged is false if the passes ran out or the context ended first.
	Converged bool
	// Remaining is how many times its target the last gradient was.
	Remaining float64
	// FinishIFO is the part of Epoch.IFO that conjugate gradient spent finishing.
	FinishIFO uint64
}

// Fit minimises the mean cost of a dataset. When ctx ends it returns what it has.
func Fit(ctx context.Context, data *Dataset, options FitOptions) (*Result, error) {
	if data.Len() == 0 {
		return nil, errors.New("there are no samples to fit")
	}
	if err := errors.Join(options.validate(), nonNegative("max-passes", options.MaxPasses), nonNegative("step decay", options.StepDecay)); err != nil {
		return nil, err
	}
	if err := checkWrapper(data.intake.hidden, MemoryNone); err != nil {
		return nil, err
	}
	if !options.Robust && options.RankRule == RankFixed {
		return optimise(ctx, data, options), nil
	}
	refined, err := refine(ctx, data, options)
	if err != nil {
		return nil, err
	}
	result := optimise(ctx, refined.data, options)
	result.Samples = uint64(data.Len())
	result.describeRank(refined.survey)
	if options.Robust {
		result.Discounted = discountedOf(refined.discounted)
	}
	return result, nil
}

// optimise is Fit for a dataset as it stands.
func optimise(ctx context.Context, data *Dataset, options FitOptions) *Result {
	f := newFit(data, options)
	if f.Observe != nil {
		f.Observe(Progress{Point: f.opt.X, Remaining: math.Inf(1)})
	}
	budget := f.MaxPasses * float64(data.Len())
	for !f.result.Converged && float64(f.opt.Epoch.IFO) < budget && ctx.Err() == nil {
		f.advance()
	}
	f.fallBack()
	return f.conclude()
}

// fit is the finite-sum setting.
type fit struct {
	FitOptions
	opt  *optimize.Optimizer
	cost *fitCost // nil for a problem that has no summary
	// all is the samples in order, shuffled the same in the order last drawn, and batch the snapshot.
	all             []problem.Sample
	shuffled, batch optimize.Selection
	// known is the evaluation of all samples at x, if that gradient is in V0.
	known   *problem.Evaluation
	descent *optimize.Descent

	// stage is the restart scheme's ε.
	stage float64
	// mark is the least Remaining when the passes since markIFO began.
	mark    float64
	markIFO uint64
	// finishFrom is the IFO at which finishing began, or 0.
	finishFrom uint64
	contest    contest
	result     Result
}

func newFit(data *Dataset, options FitOptions) *fit {
	options.fillDefaults()
	options.Plain = options.Plain || options.Step > 0
	options.StepDecay = cmp.Or(options.StepDecay, 1)
	if options.Algorithm == SGD {
		options.MaxPasses = cmp.Or(options.MaxPasses, 30)
	}
	options.MaxPasses = cmp.Or(options.MaxPasses, 2000)
	f := &fit{FitOptions: options, opt: optimize.New(data.problem, options.forOptimizer()), all: data.samples, mark: math.Inf(1), stage: math.Inf(1)}
	f.opt.Reserve()
	if s := data.intake.builtIn; s != nil {
		f.cost = newFitCost(s, data.samples)
		f.all, f.opt.Cost = f.cost.samples, data.intake.cost(f.cost.batch)
	}
	f.shuffled = optimize.Selection{Samples: slices.Clone(f.all), Places: make([]int, len(f.all))}
	for i := range f.all {
		f.shuffled.Places[i] = i
	}
	f.opt.Problem.Start(f.opt.X, f.all, f.opt.Rand)
	if options.Algorithm.searchesLine() {
		f.descent = optimize.NewDescent(f.opt, options.Algorithm == CG)
	}
	if f.cost != nil && f.drifts() {
		f.refresh()
	}
	return f
}

func (f *fit) whole() optimize.Selection { return optimize.Selection{Samples: f.all} }

// advance takes a snapshot, and runs an epoch from it unless it shows that a phase is over.
func (f *fit) advance() {
	o := f.opt
	f.takeSnapshot()
	f.result.Remaining = f.remaining()
	if f.result.Remaining <= 1 {
		f.result.Converged = f.nextPhase()
		return
	}
	if f.stalled() {
		f.finish()
		return
	}
	if f.Restart {
		f.advanceStage()
	}
	if f.descent != nil {
		e := f.descent.Search(f.whole())
		f.known = &e
	} else {
		f.runInnerLoop()
	}
	if f.stale() {
		f.refresh()
		if f.overdue() {
			f.challenge()
		}
	}
	if f.Observe != nil {
		f.Observe(Progress{Epoch: Epoch(o.Epoch), Point: o.X, Remaining: f.result.Remaining})
	}
}

// takeSnapshot draws Bˢ samples without replacement.
func (f *fit) takeSnapshot() {
	o, n := f.opt, len(f.all)
	ceiling := float64(n)
	if f.Restart && f.descent == nil && o.Epoch.Epoch > 0 {
		ceiling = min(ceiling, o.Alpha2*o.Variance()/(f.stage*f.stage))
	}
	size := o.BatchRule(ceiling, n)
	size.Epsilon, size.Limited = cmp.Or(linalg.FiniteOrZero(f.stage), o.Epsilon), false
	if f.descent != nil {
		size.Batch = n
	}
	f.batch = f.whole()
	if samples, places := f.shuffled.Samples, f.shuffled.Places; size.Batch < n {
		for i := range size.Batch {
			j := i + o.Rand.IntN(n-i)
			samples[i], samples[j], places[i], places[j] = samples[j], samples[i], places[j], places[i]
		}
		f.batch = optimize.Selection{Samples: samples[:size.Batch], Places: places[:size.Batch]}
	}
	if size.Batch == n && f.known != nil {
		o.AdoptSnapshot(f.all, *f.known)
	} else {
		o.TakeSnapshot(f.batch)
	}
	f.known = nil
	o.Record(size)
}

func (f *fit) runInnerLoop() {
	o, draws := f.opt, float64(len(f.batch.Samples))
	if f.Algorithm == SGD {
		draws = float64(len(f.all))
	}
	root := int(math.Sqrt(float64(len(f.all))))
	if o.ShapeLoop(draws, math.Inf(1)); f.Plain && f.Algorithm != SGD {
		size := min(len(f.batch.Samples), root)
		o.Epoch.Inner, o.Epoch.MiniBatch = cmp.Or(o.Inner, size), cmp.Or(o.MiniBatch, size)
	}
	if o.InnerLoop(f.all, 0, f) && len(f.batch.Samples) == len(f.all) {
		copy(o.V0, o.V)
	} else {
		f.known = nil
	}
	if o.Step > 0 { // at 0 it would count as not given
		share := float64(o.Epoch.Inner) / float64(cmp.Or(o.Inner, root))
		o.Step = max(o.Step*math.Pow(f.StepDecay, share), 1e-300)
	}
}

// LossAt keeps its gradient, which is the next snapshot's once Bˢ has reached n.
func (f *fit) LossAt(x []float64) float64 {
	if e := f.opt.Snapshot; len(f.batch.Samples) < len(f.all) && e.Convexity > 0 && 2*e.Convexity > e.SampleSmoothness {
		return e.Loss // too well conditioned to diverge, so the check would be a pass wasted
	}
	e := f.opt.Gradient(f.opt.V, x, f.batch)
	f.known = &e
	return e.Loss
}

func (f *fit) conclude() *Result {
	o, r := f.opt, &f.result
	m := new(memory.Model)
	if f.cost != nil {
		m = f.cost.describe(slices.Clone(o.X))
	}
	m.Samples, m.HalfLife, m.Epoch = uint64(len(f.all)), math.Inf(1), o.Epoch
	m.Epoch.Samples = m.Samples
	r.Estimate = *newEstimate(m)
	r.Point, r.algorithm = slices.Clone(o.X), f.Algorithm
	if f.finishFrom > 0 {
		r.FinishIFO = o.Epoch.IFO - f.finishFrom
	}
	if !linalg.Finite(r.Remaining) {
		r.Remaining = math.MaxFloat64
	}
	return r
}
