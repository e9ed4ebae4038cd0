package online

import (
	"cmp"

	"github.com/streamopt/streamopt/online/internal/memory"
	"github.com/streamopt/streamopt/online/internal/optimize"
	"github.com/streamopt/streamopt/problem"
)

// Sibling returns a tracker that has seen nothing, with t's problem and options.
// The two share their scratch space, which is most of a small tracker's memory,
// and so one goroutine. Sharing changes no result.
func (t *Tracker) Sibling() *Tracker {
	s := &Tracker{
		given: t.given, options: t.options, pace: t.pace, intake: t.intake, stages: t.freshStages(),
		opt: t.opt.Sibling(t.opt.Problem), buffer: buffer{capacity: t.options.Buffer},
	}
	if t.history != nil {
		s.history = t.history.Sibling()
	}
	_ = s.startAtRank(1) // which every limit allows
	s.plan()
	return s
}

// Clone returns an independent copy. With a problem from outside package
// problem the two share that value, and so one goroutine.
func (t *Tracker) Clone() *Tracker {
	c := t.fork()
	c.buffer.own(c.buffer.held)
	c.detachStages()
	if c.history != nil {
		c.history.Detach()
		c.intake.builtIn = c.history.Problem
	}
	forked := c.opt
	c.opt = optimize.New(c.unwrapped(), t.options.forOptimizer())
	c.opt.Progress, c.opt.X = forked.Progress, forked.X
	return c
}

// fork copies all but the samples and the scratch space, which it shares.
func (t *Tracker) fork() *Tracker {
	c := *t
	c.stages = t.forkStages()
	c.buffer, c.onEpoch = bufferOf(t.kept(), t.buffer.pending, t.buffer.capacity), nil
	if t.history != nil {
		c.history = t.history.Fork()
	}
	c.opt = t.opt.Sibling(t.unwrapped())
	c.opt.Progress = t.opt.Progress
	copy(c.opt.X, t.opt.X)
	return &c
}

// unwrapped returns the problem without any wrapper, which is to see the tracker's own epochs only.
func (t *Tracker) unwrapped() problem.Problem {
	if t.history == nil {
		return t.opt.Problem
	}
	p, _ := t.history.Problem.(problem.Problem)
	return p
}

// kept returns the buffered samples that may yet be needed. Without a memory,
// steps draw from all of them. With one, only a Digest looks at those already learned.
func (t *Tracker) kept() []problem.Sample {
	b := &t.buffer
	return b.newest(max(b.pending, min(b.held, cmp.Or(t.pace.Recent, b.held))), nil)
}

// settled returns a tracker, for reading, that has learned every sample. It
// borrows t's samples until it may have to fill or move one. The bare iterate
// moves at the end of a real epoch only, once there has been one.
func (t *Tracker) settled() *Tracker {
	if t.buffer.pending == 0 || t.options.Memory == MemoryNone && t.opt.Epoch.Epoch > 0 {
		return t
	}
	const shortStep = 16 // shorter ones follow a jump sooner, and cost more epochs
	c, borrowed := t.fork(), true
	if c.survey != nil && !c.survey.Young() { // the next real epoch might take a change of rank back
		c.survey = nil
	}
	if t.options.Memory == MemoryAuto {
		c.history.Last = true
		c.check(true)
	}
	for c.buffer.pending > 0 {
		n := cmp.Or(c.ready(), c.buffer.pending)
		// After an alarm, short steps let the latest samples both teach and judge.
		if c.options.Memory == MemoryAuto && c.history.Alarmed() && n >= 2*shortStep && max(c.buffer.pending, c.leastBatch()) <= 2*memory.CheckEvery {
			n = shortStep
		}
		if borrowed && (c.history == nil || !c.history.LeavesAlone(c.buffer.waiting()[:n])) {
			c.buffer.own(c.buffer.pending)
			borrowed = false
		}
		c.runEpoch(n)
		c.plan()
	}
	return c
}
