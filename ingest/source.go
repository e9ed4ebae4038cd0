package ingest

import (
	"cmp"
	"context"
	"errors"
	"io"
)

// Source delivers the items of one input in order. Its methods are for one
// goroutine, unless they say otherwise.
type Source struct {
	feed    *feed
	state   State  // before current
	current *Block // last returned by Next
	pending *Block // next in order, but still being decoded
	stop    context.CancelFunc
	release func() error
	topic   *topicInput // nil for a file
	// reshaping is nil if the rows are the items.
	reshaping *reshaping
	closedAll bool
}

var errClosed = errors.New("the source is closed")

// start runs read, which hands blocks to the feed, until it returns or the
// Source is closed.
func start(f *feed, state State, read func(context.Context) error) *Source {
	ctx, stop := context.WithCancel(context.Background())
	s := &Source{feed: f, state: state, stop: stop}
	s.state.Open = nil // reshaping keeps them
	if state.Open != nil && (state.Schema == nil || !state.Open.state.Valid(state.Schema.Dim)) {
		state.Open, read = nil, func(context.Context) error { return errors.New("the saved open samples do not fit the saved features") }
	}
	if f.options.reshapes() && !f.options.rowsOnly {
		s.reshaping = newReshaping(f.options, state)
	}
	go f.run(ctx, read)
	return s
}

// Next waits for the next block and recycles the previous one. It returns
// [io.EOF] at the end of the input. If ctx ends first it returns ctx.Err(),
// nothing is lost, and Next may be called again; any other error is final.
func (s *Source) Next(ctx context.Context) (*Block, error) {
	if s.current != nil {
		s.state.advance(s.current, len(s.current.Items))
		if s.reshaping != nil {
			s.reshaping.leave(s.current)
		}
		s.feed.recycle(s.current)
		s.current = nil
	}
	if s.stop == nil {
		return nil, errClosed
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if s.pending == nil {
		select {
		case s.pending = <-s.feed.ordered:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	if s.pending == nil {
		return s.end()
	}
	select {
	case <-s.pending.decoded:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	s.current, s.pending = s.pending, nil
	s.current.counts = s.state.Counts
	if s.reshaping != nil {
		s.current.schema = cmp.Or(s.current.schema, s.state.Schema) // a saved open sample may close
		s.reshaping.apply(s.current)
	}
	return s.current, nil
}

// end returns the samples that the end of the input closes, and then the error.
func (s *Source) end() (*Block, error) {
	if s.feed.err != nil || s.reshaping == nil || !s.feed.options.merges() || s.state.Schema == nil || s.closedAll {
		return nil, cmp.Or(s.feed.err, io.EOF)
	}
	b := s.feed.block()
	b.schema, b.closing = s.state.Schema, true
	s.reshaping.apply(b)
	s.current, s.closedAll = b, !b.more
	return b, nil
}

// Schema describes the samples. It is nil until Next has returned one, unless
// the Source was resumed.
func (s *Source) Schema() *Schema {
	if s.current != nil && s.current.schema != nil {
		return s.current.schema
	}
	return s.state.Schema
}

// Counts returns those of [Source.State], at no cost.
func (s *Source) Counts() Counts {
	if s.current != nil {
		return s.current.counts
	}
	return s.state.Counts
}

// State returns the point after everything that Next has returned.
func (s *Source) State() State {
	if s.current == nil {
		return s.StateAt(0)
	}
	return s.StateAt(len(s.current.Items))
}

// StateAt returns the point after the first n items of the block that the
// latest call of Next returned.
func (s *Source) StateAt(n int) State {
	state := s.PositionAt(n)
	if s.reshaping != nil {
		state.Open = s.reshaping.openAt(s.current, n)
	}
	return state
}

// PositionAt is StateAt without the open samples, which take time to copy. It
// is for showing progress, and not for resuming.
func (s *Source) PositionAt(n int) State {
	state := s.state.clone()
	if s.current != nil {
		state.advance(s.current, n)
	}
	return state
}

// Close stops reading. It does not wait for a pipe to deliver.
func (s *Source) Close() error {
	if s.stop == nil {
		return nil
	}
	s.stop()
	s.stop = nil
	return s.release()
}
