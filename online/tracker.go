package online

import (
	"cmp"
	"math"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/online/internal/memory"
	"github.com/streamopt/streamopt/online/internal/optimize"
	"github.com/streamopt/streamopt/problem"
)

// Tracker keeps an estimate current over a stream. An epoch runs as soon as Bˢ
// new samples have arrived and takes them as its snapshot, so every sample
// enters exactly one. A Tracker serves one goroutine; hand others a Clone.
type Tracker struct {
	// options are the given ones with the defaults for the problem, whose rank may change.
	given, options Options
	pace           summary.Pace
	intake         intake
	opt            *optimize.Optimizer
	buffer         buffer
	// history is nil for a problem that has no summary.
	history *memory.History
	stages

	// samples counts those that have reached the buffer.
	samples uint64
	// due is the next epoch's batch.
	due     optimize.Sizing
	onEpoch func(Epoch)
}

// NewTracker returns a tracker that has seen nothing. It takes p over.
func NewTracker(p problem.Problem, options Options) (*Tracker, error) {
	p, stages, err := newStages(p, options)
	if err != nil {
		return nil, err
	}
	intake := intakeOf(p)
	if err := checkWrapper(intake.hidden, options.Memory); err != nil {
		return nil, err
	}
	if intake.builtIn == nil {
		options.Memory = MemoryNone
	}
	given, pace := options, options.allowed(summary.PaceOf(intake.builtIn))
	options, err = options.complete(pace)
	if err != nil {
		return nil, err
	}
	t := &Tracker{given: given, options: options, pace: pace, intake: intake, stages: stages, opt: optimize.New(p, options.forOptimizer()), buffer: buffer{capacity: options.Buffer}}
	if intake.builtIn != nil {
		t.history = memory.New(intake.builtIn, memory.Kind(options.Memory), options.SpikeLimit, options.Buffer)
	}
	t.plan()
	return t, nil
}

// OnEpoch makes Add call observe after every epoch. A Clone does not inherit it.
func (t *Tracker) OnEpoch(observe func(Epoch)) { t.onEpoch = observe }

// Samples returns the number of samples accepted.
func (t *Tracker) Samples() uint64 { return t.samples + t.withheld() }

// LastEpoch describes the latest epoch. It is zero before the first.
func (t *Tracker) LastEpoch() Epoch { return Epoch(t.opt.Epoch) }

// Add copies a sample in, and runs an epoch if one is due. An error refuses the
// sample and leaves the tracker as it was.
func (t *Tracker) Add(sample problem.Sample) error {
	if t.gate != nil {
		return t.hold(sample)
	}
	return t.push(sample)
}

// push is Add for a sample that needs no screen, or has passed it.
func (t *Tracker) push(sample problem.Sample) error {
	if h := t.history; !t.pace.Stages || !h.Stages(t.buffer.waiting()) || !h.AdmitStaged(t.buffer.spare(), sample, t.buffer.pending) {
		if err := t.intake.admit(t.buffer.spare(), sample); err != nil {
			return err
		}
	}
	t.buffer.commit()
	t.samples++
	n := t.ready()
	if t.options.Memory == MemoryAuto && (t.history.Observe() || n > 0) && t.check(n > 0) {
		n = t.ready()
	}
	for ; n > 0; n = t.ready() {
		values := t.buffer.pendingValues
		if t.runEpoch(n); t.buffer.held*(values/n) >= t.pace.MostValues {
			t.buffer.recycle(len(t.kept()))
		}
		t.plan()
		if t.onEpoch != nil {
			t.onEpoch(t.LastEpoch())
		}
	}
	return nil
}

// plan sizes the next batch.
func (t *Tracker) plan() {
	o := t.opt
	epsilon := t.epsilon()
	ceiling := o.Alpha2 * o.Variance() / (epsilon * epsilon)
	switch {
	case !o.Adaptive && (o.Epsilon == 0 || o.Sigma2 == 0):
		ceiling = float64(t.options.Buffer)
	case o.Epsilon == 0 && !linalg.Finite(ceiling): // σ is 0, and cancels
		ceiling = t.worthwhile() * o.Alpha2 / defaultAlpha
	case math.IsNaN(ceiling):
		ceiling = 0
	}
	t.due = o.BatchRule(ceiling, t.options.Buffer)
	t.due.Epsilon = epsilon
}

// epsilon is ε. Unless given, it is the accuracy of a batch of worthwhile
// samples: relative to σ, so that units do not matter.
func (t *Tracker) epsilon() float64 {
	if t.opt.Epsilon > 0 {
		return t.opt.Epsilon
	}
	return math.Sqrt(defaultAlpha * t.opt.Variance() / t.worthwhile())
}

// worthwhile is the largest batch that would not blur the memory in use.
func (t *Tracker) worthwhile() float64 {
	if t.options.Memory == MemoryNone {
		const largestBareBatch = 16384 // which makes ε = σ/64; the buffer usually binds first
		return largestBareBatch
	}
	// Half a sample less keeps rounding from raising the rule's ceiling by one.
	return t.history.LargestBatch(t.samples-uint64(t.buffer.pending)) - 0.5
}

// runEpoch learns the n oldest pending samples.
func (t *Tracker) runEpoch(n int) {
	o, h := t.opt, t.history
	remembers := t.options.Memory != MemoryNone
	samples := t.buffer.take(n)
	pool := samples
	if !remembers { // otherwise the summary stands for the earlier samples
		pool = t.buffer.taken()
	}
	if t.survey != nil {
		t.survey.Hold(samples)
	}
	var batch memory.Batch
	var judge optimize.Judge = h
	if h != nil {
		batch = h.Prepare(samples, o.Epoch.Samples)
	} else {
		judge = gradientJudge{o, samples}
	}
	o.Reserve()
	o.Cost, o.Scaling = t.intake.cost(batch), summary.Scaling{}
	switch {
	case h != nil && h.Current().Weight == 0, h == nil && o.Epoch.Epoch == 0:
		o.Problem.Start(o.X, samples, o.Rand)
	case remembers, o.Epoch.Epoch == 0:
		h.Problem.Point(o.X, h.Current())
		if remembers && o.Step == 0 {
			o.Scaling = batch.Scaling
		}
	}
	o.TakeSnapshot(optimize.Selection{Samples: samples})
	t.shapeEpoch(float64(n), remembers)
	if judged := o.InnerLoop(pool, len(pool)-n, judge); h != nil {
		if !judged {
			h.LossAt(o.X)
		}
		h.Learn(o.X, o.Epoch.Samples)
	}
	o.Epoch.Samples += uint64(n)
	if t.survey != nil {
		t.followRank(samples)
	}
}

// shapeEpoch follows a snapshot of n samples.
func (t *Tracker) shapeEpoch(n float64, remembers bool) {
	o := t.opt
	if remembers { // on exact data σ falls with the gradient, and batches would stay small for nothing
		const leastDeviation = 1e-5 // as a share of the curvature; a higher one would enlarge noisy streams' batches too
		least := leastDeviation * o.Snapshot.Smoothness
		o.MeasuredVariance = max(o.MeasuredVariance, linalg.FiniteOrZero(least*least))
	}
	if t.due.Beta == optimize.UnknownBeta {
		t.due.Epsilon = t.epsilon()
	}
	o.Record(t.due)
	if remembers { // the summary does the averaging, so a short loop will do
		// More draws or steps help a weak signal and completion, and cost time.
		const samplesPerDraw, leastDraws, mostSteps = 8, 16, 4
		const mostCostlyDraws = 256 // whose gradients cost about as much as the rest of a costly step
		draws := n / samplesPerDraw
		if t.pace.MostSteps > 0 {
			draws = min(draws, mostCostlyDraws)
		}
		o.ShapeLoop(max(draws, min(n, leastDraws)), float64(cmp.Or(t.pace.MostSteps, mostSteps)))
	} else {
		o.ShapeLoop(n, math.Inf(1))
	}
}

// gradientJudge finds a batch's loss for a problem that has no summary.
type gradientJudge struct {
	opt     *optimize.Optimizer
	samples []problem.Sample
}

func (j gradientJudge) LossAt(x []float64) float64 {
	return j.opt.Gradient(j.opt.V, x, optimize.Selection{Samples: j.samples}).Loss
}
