package online

import (
	"fmt"
	"slices"

	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/internal/numeric/linalg"
	"github.com/streamopt/streamopt/internal/numeric/summary"
	"github.com/streamopt/streamopt/online/internal/memory"
	"github.com/streamopt/streamopt/online/internal/optimize"
	"github.com/streamopt/streamopt/problem"
)

// trackerVersion leads the stored state, whose layout is the order of the calls
// in stored.pass. Version 2 adds to the end of version 1.
const trackerVersion = 2

// stored is a tracker's state, free of its problem and options.
type stored struct {
	shape    summary.Shape
	samples  uint64
	progress optimize.Progress
	x        []float64
	buffered []problem.Sample
	pending  int
	history  memory.History
	stages   stages
}

// MarshalBinary returns the whole state, buffered samples included. Its size
// does not grow with the stream. Every later release reads it.
func (t *Tracker) MarshalBinary() ([]byte, error) { return t.AppendBinary(nil) }

// AppendBinary appends to data what MarshalBinary returns.
func (t *Tracker) AppendBinary(data []byte) ([]byte, error) {
	s := stored{samples: t.samples, progress: t.opt.Progress, x: t.opt.X, buffered: t.kept(), pending: t.buffer.pending, stages: t.stages}
	size := 1024 + 8*len(s.x)
	if t.history != nil {
		s.shape, s.history = t.history.Problem.Shape(), *t.history
		size += t.history.StoredSize()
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
// another problem, dimension, rank, centring or scaling is refused. Under a
// RankRule, any rank up to the problem's is taken.
func (t *Tracker) UnmarshalBinary(data []byte) error {
	var s stored
	c := codec.NewReader(data)
	if err := s.pass(c); err != nil {
		return err
	}
	if err := c.Finish(); err != nil {
		return err
	}
	if err := t.startAtRank(s.shape.Rank); err != nil {
		return fmt.Errorf("the stored model does not fit: %w", err)
	}
	var shape summary.Shape
	if t.history != nil {
		shape = t.history.Problem.Shape()
	}
	if err := s.shape.Check(shape); err != nil {
		return err
	}
	if !s.fits(t) {
		return codec.ErrDamaged
	}
	t.samples, t.opt.Progress = s.samples, s.progress
	t.buffer = bufferOf(s.buffered, s.pending, max(t.options.Buffer, s.pending+1))
	if copy(t.opt.X, s.x); t.history != nil && !t.history.Restore(&s.history) {
		t.history.Problem.Point(t.opt.X, t.history.Current())
	}
	t.plan()
	return t.restoreStages(s.stages)
}

// fits reports whether t can run on s without indexing out of range or meeting a NaN.
func (s *stored) fits(t *Tracker) bool {
	if s.pending > len(s.buffered) || s.progress.Epoch.Samples+uint64(s.pending) != s.samples || !linalg.Finite(s.x...) {
		return false
	}
	if t.history == nil {
		return len(s.x) == len(t.opt.X)
	}
	p := t.history.Problem
	return s.history.Fits(p) && !slices.ContainsFunc(s.buffered, func(sample problem.Sample) bool { return !p.Admitted(sample) })
}

func (s *stored) pass(c *codec.Codec) error {
	if err := c.Version(trackerVersion); err != nil {
		return err
	}
	s.shape.Pass(c)
	c.Uint(&s.samples)
	s.progress.Pass(c)
	c.Floats(&s.x)
	c.Int(&s.pending)
	memory.PassSamples(c, &s.buffered)
	if s.shape.Problem != "" {
		s.history.Pass(c, s.shape.Dim)
	}
	if s.shape.Problem != "" && !c.Before(2) {
		s.stages.pass(c, s.shape)
	}
	return nil
}
