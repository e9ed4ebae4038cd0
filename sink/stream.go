package sink

import (
	"context"
	"fmt"
	"io"

	"github.com/streamopt/streamopt/iterate"
)

// stream writes on another goroutine, because a pipe that nobody reads blocks
// in a way that a context cannot interrupt.
type stream struct {
	out io.Writer
	// busy is held during a write, so that an abandoned one is not interleaved.
	busy chan struct{}
}

// NewStream writes each iterate as a line of JSON, in one call to out, which it
// does not close. Pass os.Stdout for standard output.
func NewStream(out io.Writer) Sink { return newStream(out) }

func newStream(out io.Writer) stream { return stream{out: out, busy: make(chan struct{}, 1)} }

func (s stream) Publish(ctx context.Context, it *iterate.Iterate) error {
	return s.publishAll(ctx, []*iterate.Iterate{it})
}

func (s stream) publishAll(ctx context.Context, iterates []*iterate.Iterate) error {
	var lines []byte
	for _, it := range iterates {
		line, err := it.Encode()
		if err != nil {
			return fmt.Errorf("cannot write iterate %d: %w", it.Sequence, err)
		}
		if lines == nil { // a lone iterate, which may be huge, is not copied
			lines = line
		} else {
			lines = append(lines, line...)
		}
		lines = append(lines, '\n')
	}
	if err := s.write(ctx, lines); err != nil {
		return fmt.Errorf("cannot write iterate %d: %w", iterates[0].Sequence, err)
	}
	return nil
}

func (s stream) write(ctx context.Context, line []byte) error {
	select {
	case s.busy <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	written := make(chan error, 1)
	go func() {
		_, err := s.out.Write(line)
		<-s.busy
		written <- err
	}()
	select {
	case err := <-written:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (stream) Close() error { return nil }
