package online

import (
	"math"

	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/problem"
)

// Tracker keeps an estimate current over a stream. An epoch runs as soon as Bˢ
// new samples have arrived and takes them as its snapshot, so every sample
// enters exactly one. A Tracker serves one goroutine; hand others a Clone.
type Tracker struct {
	options Options
	door    door
	opt     *optimizer
	buffer  buffer
	// history is nil for a problem that has no summary.
	history *history

	samples uint64
	// due is the next epoch's batch.
	due     sizing
	batch   []problem.Sample
	onEpoch func(Epoch)
}

// NewTracker returns a tracker that has seen nothing. It takes p over.
func NewTracker(p problem.Problem, options Options) (*Tracker, error) {
	door := doorOf(p)
	if err := checkWrapper(door.hidden, options.Memory); err != nil {
		return nil, err
	}
	if door.builtIn == nil {
		options.Memory = MemoryNone
	}
	options, err := options.complete()
	if err != nil {
		return nil, err
	}
	t := &Tracker{options: options, door: door, opt: newOptimizer(p, options.Parameters), buffer: newBuffer(options.Buffer)}
	if door.builtIn != nil {
		t.history = newHistory(door.builtIn, options)
	}
	t.plan()
	return t, nil
}

// OnEpoch makes Add call observe after every epoch. A Clone does not inherit it.
func (t *Tracker) OnEpoch(observe func(Epoch)) { t.onEpoch = observe }

// Samples returns the number of samples accepted.
func (t *Tracker) Samples() uint64 { return t.samples }

// LastEpoch describes the latest epoch. It is zero before the first.
func (t *Tracker) LastEpoch() Epoch { return t.opt.epoch }

// Add copies a sample in, and runs an epoch if one is due. An error refuses the
// sample and leaves the tracker as it was.
func (t *Tracker) Add(sample problem.Sample) error {
	if h := t.history; h == nil || !h.staging.admit(&t.buffer, sample, &h.ladder.current().Summary) {
		if err := t.door.admit(t.buffer.spare(), sample); err != nil {
			return err
		}
	}
	t.buffer.commit()
	t.samples++
	if t.options.Memory == MemoryAuto && t.history.look(&t.buffer, t.samples, t.buffer.pending >= t.due.batch) {
		t.plan()
	}
	for t.buffer.pending >= t.due.batch {
		t.runEpoch(t.due.batch)
		t.plan()
		if t.onEpoch != nil {
			t.onEpoch(t.opt.epoch)
		}
	}
	return nil
}

// plan sizes the next batch.
func (t *Tracker) plan() {
	o := t.opt
	epsilon := t.epsilon()
	ceiling := o.Alpha2 * o.variance() / (epsilon * epsilon)
	switch {
	case !o.Algorithm.adaptive() && (o.Epsilon == 0 || o.Sigma2 == 0):
		ceiling = float64(t.options.Buffer)
	case o.Epsilon == 0 && !linalg.Finite(ceiling): // σ is 0, and cancels
		ceiling = t.worthwhile() * o.Alpha2 / defaultAlpha
	case math.IsNaN(ceiling):
		ceiling = 0
	}
	t.due = o.batchRule(ceiling, t.options.Buffer)
	t.due.epsilon = epsilon
}

// epsilon is ε. Unless given, it is the accuracy of a batch of worthwhile
// samples: relative to σ, so that units do not matter.
func (t *Tracker) epsilon() float64 {
	if t.opt.Epsilon > 0 {
		return t.opt.Epsilon
	}
	return math.Sqrt(defaultAlpha * t.opt.variance() / t.worthwhile())
}

// worthwhile is the largest batch that would not blur the memory in use.
func (t *Tracker) worthwhile() float64 {
	if t.options.Memory == MemoryNone {
		return 16384
	}
	learned := t.samples - uint64(t.buffer.pending)
	calm := float64(learned - min(learned, t.history.watch.since))
	// A summary that only fades keeps less than it has seen, and must not be swamped either.
	current := t.history.ladder.current()
	if t.options.Memory == MemoryAll {
		calm = min(calm, current.Weight)
	}
	// Half a sample less keeps rounding from raising the rule's ceiling by one.
	return max(math.Floor(min(current.halfLife/4, calm/2)), 1) - 0.5
}

// runEpoch learns the n oldest pending samples.
func (t *Tracker) runEpoch(n int) {
	o, h := t.opt, t.history
	remembers, window := t.options.Memory != MemoryNone, math.Inf(1)
	if remembers {
		window = h.window(o.epoch.Samples + uint64(n))
	}
	batch, pool := t.buffer.take(n, window)
	t.batch = batch
	o.scaling, o.stager = nil, nil
	if h != nil {
		if h.prepare(batch, o.epoch.Samples); len(pool) == n {
			o.stager = h.staging.stager
		}
	}
	switch {
	case h != nil && h.ladder.current().Weight == 0, h == nil && o.epoch.Epoch == 0:
		o.problem.Start(o.x, batch, o.rng)
	case remembers, o.epoch.Epoch == 0:
		h.problem.Point(o.x, &h.ladder.current().Summary)
		o.scaling = stochasticScaling(o, remembers)
	}
	o.takeSnapshot(batch)
	if remembers { // on exact data σ falls with the gradient, and batches would stay small for nothing
		least := 1e-5 * o.snapshot.Smoothness
		o.sigma2 = max(o.sigma2, finiteOrZero(least*least))
	}
	if t.due.beta == unknownBeta {
		t.due.epsilon = t.epsilon()
	}
	o.record(t.due)
	if remembers { // the summary does the averaging, so a short loop will do
		o.shapeLoop(max(float64(n)/8, min(float64(n), 16)), 4)
	} else {
		o.shapeLoop(float64(n), math.Inf(1))
	}
	if judged := o.innerLoop(pool, t); h != nil {
		if !judged {
			t.lossAt(o.x)
		}
		h.learn(batch, o.x, o.epoch.Samples)
	}
	o.epoch.Samples += uint64(n)
}

// lossAt also summarises the batch from x, since one pass gives both.
func (t *Tracker) lossAt(x []float64) float64 {
	if t.history == nil {
		return t.opt.gradient(t.opt.v, x, t.batch).Loss
	}
	return t.history.summarize(x, t.batch)
}

// Clone returns an independent copy. With a problem from outside package
// problem the two share that value, and so one goroutine.
func (t *Tracker) Clone() *Tracker {
	c := t.fork()
	c.buffer.own(c.buffer.held)
	return c
}

// fork copies all but the samples, which it shares.
func (t *Tracker) fork() *Tracker {
	c := &Tracker{options: t.options, door: t.door, buffer: t.buffer.fork(), samples: t.samples, due: t.due}
	p := t.opt.problem
	if t.history != nil {
		c.history = t.history.clone()
		c.door.builtIn = c.history.problem
		p, _ = c.history.problem.(problem.Problem)
	}
	c.opt = newOptimizer(p, t.options.Parameters)
	c.opt.progress = t.opt.progress
	copy(c.opt.x, t.opt.x)
	return c
}

// settled returns a tracker, for reading, that has learned every sample. It
// borrows t's samples until it may have to fill or move one. The bare iterate
// moves at the end of a real epoch only, once there has been one.
func (t *Tracker) settled() *Tracker {
	if t.buffer.pending == 0 || t.options.Memory == MemoryNone && t.opt.epoch.Epoch > 0 {
		return t
	}
	const shortStep = 16
	c, borrowed := t.fork(), true
	if t.options.Memory == MemoryAuto && c.history.lookNow(&c.buffer, c.samples) {
		c.plan()
	}
	for c.buffer.pending > 0 {
		n := min(c.buffer.pending, c.due.batch)
		// After an alarm, short steps let the latest samples both teach and judge.
		if c.options.Memory == MemoryAuto && c.history.watch.onTrial && n >= 2*shortStep && c.buffer.pending <= 2*watchEvery {
			n = shortStep
		}
		if borrowed && (c.history == nil || !c.history.leavesAlone(c.buffer.newest(c.buffer.pending)[:n])) {
			c.buffer.own(c.buffer.pending)
			borrowed = false
		}
		c.runEpoch(n)
		c.plan()
	}
	return c
}
