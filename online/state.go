package online

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/problem"
)

// trackerVersion leads the stored state, whose layout is the order of the calls
// in this file. Version 2 adds to the end of version 1.
const trackerVersion = 2

// stateVersion leads a digest.
const stateVersion = 1

// stored is a tracker's state, free of its problem and options.
type stored struct {
	shape    summary.Shape
	samples  uint64
	progress progress
	x        []float64
	buffered []problem.Sample
	pending  int
	history  history
}

// MarshalBinary returns the whole state, buffered samples included. Its size
// does not grow with the stream. Every later release reads it.
func (t *Tracker) MarshalBinary() ([]byte, error) { return t.AppendBinary(nil) }

// AppendBinary appends to data what MarshalBinary returns.
func (t *Tracker) AppendBinary(data []byte) ([]byte, error) {
	s := stored{samples: t.samples, progress: t.opt.progress, x: t.opt.x, buffered: t.buffer.newest(t.buffer.held), pending: t.buffer.pending}
	size := 1024 + 8*len(s.x)
	if t.history != nil {
		s.shape, s.history = t.history.problem.Shape(), *t.history
		size += 16*keptScores + 8*(len(s.history.ladder.rungs)+5)*(len(s.history.block.Values)+16)
	}
	for _, sample := range s.buffered {
		size += 24 + 8*len(sample.Values) + 4*len(sample.Indices)
	}
	c := codec.NewWriter(slices.Grow(data, size))
	err := s.pass(c)
	return c.Encoded(), err
}

// UnmarshalBinary makes a new tracker continue from a stored state. With the
// same options it continues bit for bit. Other options apply from now on, but
// another problem, dimension, rank, centring or scaling is refused.
func (t *Tracker) UnmarshalBinary(data []byte) error {
	var s stored
	c := codec.NewReader(data)
	if err := s.pass(c); err != nil {
		return err
	}
	if err := c.Finish(); err != nil {
		return err
	}
	var shape summary.Shape
	if t.history != nil {
		shape = t.history.problem.Shape()
	}
	if err := sameShape(s.shape, shape); err != nil {
		return err
	}
	if !s.fits(t) {
		return codec.ErrDamaged
	}
	t.samples, t.opt.progress = s.samples, s.progress
	t.buffer = newBuffer(max(t.options.Buffer, s.pending+1))
	for _, sample := range s.buffered {
		*t.buffer.spare() = sample
		t.buffer.commit()
	}
	t.buffer.pending = s.pending
	if copy(t.opt.x, s.x); t.history != nil && !t.history.restore(&s.history) {
		t.history.problem.Point(t.opt.x, &t.history.ladder.current().Summary)
	}
	t.plan()
	return nil
}

func sameShape(stored, wanted summary.Shape) error {
	differs := func(what, was, is string) error {
		if was == is {
			return nil
		}
		return fmt.Errorf("the stored model has %s %s, not %s", what, was, is)
	}
	if err := differs("problem", fmt.Sprintf("%q", stored.Problem), fmt.Sprintf("%q", wanted.Problem)); err != nil {
		return err
	}
	return errors.Join(
		differs("dimension", fmt.Sprint(stored.Dim), fmt.Sprint(wanted.Dim)),
		differs("rank", fmt.Sprint(stored.Rank), fmt.Sprint(wanted.Rank)),
		differs("center", fmt.Sprint(stored.Center), fmt.Sprint(wanted.Center)),
		differs("standardize", fmt.Sprint(stored.Standardize), fmt.Sprint(wanted.Standardize)),
	)
}

// fits reports whether t can run on s without indexing out of range or meeting a NaN.
func (s *stored) fits(t *Tracker) bool {
	if s.pending > len(s.buffered) || s.progress.epoch.Samples+uint64(s.pending) != s.samples || !linalg.Finite(s.x...) {
		return false
	}
	if t.history == nil {
		return len(s.x) == len(t.opt.x)
	}
	p, h := t.history.problem, &s.history
	l, size := &h.ladder, len(h.watch.challenger.Values)
	holds := func(s *summary.Summary) bool { return len(s.Values) == size && p.Holds(s) }
	return !slices.ContainsFunc(s.buffered, func(sample problem.Sample) bool { return !p.Admitted(sample) }) &&
		!slices.ContainsFunc(l.rungs, func(r rung) bool { return !holds(&r.Summary) }) && holds(&h.watch.challenger) && holds(&h.watch.before) &&
		max(l.chosen, slices.Max(l.picks[:]), h.watch.incumbent) < len(l.rungs) && !l.current().asleep && !l.rungs[len(l.rungs)-1].asleep &&
		h.log.next < keptScores && len(h.log.scores) <= keptScores &&
		(l.current().Weight == 0 || describes(p, &h.estimate))
}

// describes reports whether e has the sizes of p's estimates.
func describes(p summarizer, e *summary.Estimate) bool {
	s := p.NewSummary()
	return p.Adopt(&s, e) == nil
}

// restore takes over a stored history, and reports whether its memory was the
// same. If not, every new rung starts from the summary that was in use.
func (h *history) restore(from *history) (same bool) {
	h.staging.end()
	h.log, h.spikes, h.regimeFrom, h.estimate = from.log, from.spikes, from.regimeFrom, from.estimate
	h.extent = from.extent
	if len(h.extent.low) == 0 && from.ladder.current().Weight > 0 { // version 1 kept none
		h.extent.addEstimate(&h.estimate)
	}
	if from.memory == h.memory && len(from.ladder.rungs) == len(h.ladder.rungs) && len(from.watch.challenger.Values) == len(h.block.Values) {
		for i := range from.ladder.rungs {
			from.ladder.rungs[i].halfLife = h.ladder.rungs[i].halfLife
		}
		h.ladder, h.watch = from.ladder, from.watch
		return true
	}
	converted := h.problem.NewSummary()
	h.problem.Merge(&converted, &from.ladder.current().Summary)
	h.ladder.restart(&converted)
	h.watch.regimes = from.watch.regimes
	return false
}

func (s *stored) pass(c *codec.Codec) error {
	if err := c.Version(trackerVersion); err != nil {
		return err
	}
	passShape(c, &s.shape)
	c.Uint(&s.samples)
	s.progress.pass(c)
	c.Floats(&s.x)
	c.Int(&s.pending)
	passSamples(c, &s.buffered)
	if s.shape.Problem != "" {
		s.history.pass(c, s.shape.Dim)
	}
	return nil
}

func passShape(c *codec.Codec, s *summary.Shape) {
	c.String(&s.Problem)
	c.Int(&s.Dim, &s.Rank)
	c.Bool(&s.Center, &s.Standardize)
}

func (p *progress) pass(c *codec.Codec) {
	random, _ := p.random.MarshalBinary() // it cannot fail
	c.Bytes(&random)
	c.Require(p.random.UnmarshalBinary(random) == nil)
	p.epoch.pass(c)
	c.Float(&p.beta, &p.sigma2, &p.damping)
	c.Uint(&p.steps)
	c.Require(linalg.Finite(p.beta, p.sigma2, p.damping))
}

func (e *Epoch) pass(c *codec.Codec) {
	c.Uint(&e.Epoch, &e.Samples, &e.IFO, &e.Retries)
	c.Int(&e.Batch, &e.Inner, &e.MiniBatch)
	c.Float(&e.Beta, &e.Sigma2, &e.Epsilon, &e.Step, &e.GradNorm, &e.Loss)
	c.Bool(&e.BufferLimited)
}

// passList passes a list whose items take at least 16 bytes each.
func passList[T problem.Sample | rung | summary.Score](c *codec.Codec, list *[]T, pass func(*T)) {
	if n := c.Length(len(*list), 16); c.Reading() {
		*list = make([]T, n)
	}
	for i := range *list {
		pass(&(*list)[i])
	}
}

func passSamples(c *codec.Codec, samples *[]problem.Sample) {
	passList(c, samples, func(s *problem.Sample) {
		c.Floats(&s.Values)
		c.Indices(&s.Indices)
	})
}

func passSummary(c *codec.Codec, s *summary.Summary) {
	c.Float(&s.Weight, &s.SquaredWeight)
	c.Floats(&s.Values)
	c.Require(min(s.Weight, s.SquaredWeight) >= 0 && s.Weight+s.SquaredWeight <= math.MaxFloat64 && linalg.Finite(s.Values...))
}

func passScores(c *codec.Codec, scores *[]summary.Score) {
	passList(c, scores, func(s *summary.Score) { c.Float(&s.Loss, &s.T2) })
}

func (h *history) pass(c *codec.Codec, dim int) {
	l, w, e := &h.ladder, &h.watch, &h.estimate
	c.Float((*float64)(&h.memory))
	c.Uint(&h.spikes, &h.regimeFrom)

	passList(c, &l.rungs, func(r *rung) {
		passSummary(c, &r.Summary)
		c.Bool(&r.asleep)
		for i := range r.excess {
			c.Float(&r.excess[i].sum, &r.excess[i].squares)
		}
	})
	c.Int(&l.chosen)
	c.Float(&l.usualLoss)
	for i := range horizons {
		c.Int(&l.picks[i])
		c.Float(&l.regret[i])
	}

	c.Float(&w.level, &w.variance, &w.looks, &w.suspicion)
	c.Int(&w.unseen, &w.incumbent)
	c.Uint(&w.since, &w.regimes, &w.trialFrom)
	c.Bool(&w.onTrial)
	passSummary(c, &w.challenger)

	passScores(c, &h.log.scores)
	c.Int(&h.log.next)

	for _, values := range []*[]float64{&e.Mean, &e.Scale, &e.Components, &e.Variance, &e.Matrix} {
		c.Floats(values)
	}
	c.Float(&e.TotalVariance, &e.NoiseVariance)

	if c.Before(2) { // a trial under way goes on against its incumbent alone
		w.before, w.lossBefore = w.challenger.Clone(), math.MaxFloat64
		return
	}
	passSummary(c, &w.before)
	c.Float(&w.lossBefore, &w.lossAfter)
	h.extent.pass(c, dim)
}
