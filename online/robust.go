package online

import (
	"errors"
	"slices"

	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/online/internal/memory"
	"github.com/streamopt/streamopt/online/internal/rank"
	"github.com/streamopt/streamopt/online/internal/robust"
	"github.com/streamopt/streamopt/problem"
)

// Discounted counts what a robust model has kept from steering it.
type Discounted struct {
	// Samples were left out, or given less than half the usual weight.
	Samples uint64
	// Cells are single values, wild or stuck, that were replaced in the other samples.
	Cells uint64
}

func discountedOf(n robust.Counts) *Discounted {
	return &Discounted{Samples: n.Dropped + n.Shrunk, Cells: n.Cells}
}

// medianer is the Karcher mean, which is made robust by its cost and not by a screen.
type medianer interface{ Median() problem.Problem }

// robustProblem returns the problem that stands for p in a robust model, and whether its samples need a screen.
func robustProblem(p problem.Problem) (_ problem.Problem, screened bool, _ error) {
	if mean, isMean := p.(medianer); isMean {
		return mean.Median(), false, nil
	}
	if _, isSubspace := builtIn(p).(rank.Resizer); !isSubspace {
		return nil, false, errors.New("only PCA, completion and a Karcher mean without a wrapper can be made robust")
	}
	return p, true, nil
}

// A gate holds a robust tracker's samples back until its screen has a block of them to judge.
type gate struct {
	screen *robust.Screen
	held   []problem.Sample
	// modelOf is one more than the epoch whose model the screen has, and 0 if it has none.
	modelOf uint64
}

func newGate(shape summary.Shape) *gate { return &gate{screen: robust.NewScreen(shape)} }

// clone returns an independent copy, or nil for nil.
func (g *gate) clone() *gate {
	if g == nil {
		return nil
	}
	c := &gate{screen: g.screen.Clone(), held: slices.Clone(g.held)}
	for i, s := range c.held {
		c.held[i] = memory.CloneSample(s)
	}
	return c
}

func (g *gate) pass(c *codec.Codec) {
	g.screen.Pass(c)
	memory.PassSamples(c, &g.held)
}

// withheld counts the accepted samples that have not reached the buffer.
func (t *Tracker) withheld() uint64 {
	if t.gate == nil {
		return t.discounted.Dropped
	}
	return t.discounted.Dropped + uint64(len(t.gate.held))
}

// hold is Add for a tracker with a gate.
func (t *Tracker) hold(sample problem.Sample) error {
	g := t.gate
	held := slices.Grow(g.held, 1)[:len(g.held)+1] // which reuses the memory of an earlier sample
	if err := t.intake.admit(&held[len(g.held)], sample); err != nil {
		return err
	}
	if g.held = held; len(held) >= robust.Block {
		t.release()
	}
	return nil
}

// release screens the samples held, and passes on those worth learning.
func (t *Tracker) release() {
	g, h := t.gate, t.history
	if epoch := t.opt.Epoch.Epoch; g.modelOf != epoch+1 && h.Current().Weight > 0 {
		var model summary.Estimate
		h.Problem.Estimate(&model, h.Current())
		g.screen.Use(&model)
		g.modelOf = epoch + 1
	}
	p, _ := h.Problem.(rank.Resizer)
	kept := g.screen.Sift(p, g.held, &t.discounted)
	g.held = g.held[:0]

	// The observer may copy the tracker, so it waits until no sample is on its way.
	observe, epochs := t.onEpoch, []Epoch(nil)
	if observe != nil {
		t.onEpoch = func(e Epoch) { epochs = append(epochs, e) }
	}
	t.passOn(kept)
	t.onEpoch = observe
	for _, e := range epochs {
		observe(e)
	}
}

// passOn buffers samples that were accepted before. One whose weight has taken it out of range is dropped.
func (t *Tracker) passOn(samples []problem.Sample) {
	for _, sample := range samples {
		if t.push(sample) != nil {
			t.discounted.Dropped++
		}
	}
}

// released returns a tracker, for reading, whose gate holds nothing.
func (t *Tracker) released() *Tracker {
	if t.gate == nil || len(t.gate.held) == 0 {
		return t
	}
	c := t.fork()
	c.buffer.own(c.buffer.held)
	c.gate = t.gate.clone()
	c.release()
	return c
}

// NeedsRobust reports whether the latest samples clearly call for Options.Robust:
// outliers hold much of their variance, all through them. It is false if that is
// set, for a Karcher mean, for over 3,072 features and with a buffer of under 256
// samples. It costs as much as adding a thousand samples, or ten times that if their tails are heavy.
func (t *Tracker) NeedsRobust() bool {
	p, isSubspace := t.intake.builtIn.(rank.Resizer)
	return isSubspace && !t.options.Robust && robust.Needed(p, t.kept())
}
