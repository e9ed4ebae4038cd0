package daemon

import (
	"context"
	"fmt"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/engine"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/monitor"
)

const (
	// transfersAtOnce bounds the memory of loading and saving, which takes several
	// copies of a model, and which all partitions want at the same moment.
	transfersAtOnce = 4
	// longestTransfer is when a transfer stops counting against that bound. It is then
	// probably waiting for a leader, and must not keep the others waiting too.
	longestTransfer = 5 * time.Second
)

// savePauses separate the attempts at one checkpoint. They ride out a hiccup;
// a lasting fault ends the run, which loses nothing and gets noticed.
var savePauses = []time.Duration{100 * time.Millisecond, 400 * time.Millisecond, time.Second}

type result struct {
	task engine.Task
	err  error
}

func (l *loop) start(ctx context.Context, task engine.Task) {
	work := func() {
		l.results <- result{task, l.do(ctx, task)}
		if interrupt := l.interrupt.Load(); interrupt != nil {
			(*interrupt)()
		}
	}
	if _, publishes := task.(*engine.Publish); publishes {
		go work()
	} else {
		l.writing.Go(work)
	}
}

// advance waits for a task to end, and tells the shard if it succeeded.
func (l *loop) advance(ctx context.Context) error {
	select {
	case r := <-l.results:
		if r.err == nil {
			l.shard.Advance(r.task)
			l.showRange(l.shard.OutOfRange())
		}
		return r.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (l *loop) do(ctx context.Context, task engine.Task) error {
	switch task := task.(type) {
	case *engine.DeadLetters:
		return l.daemon.outputs.writeLetters(ctx, task.Letters)
	case *engine.Save:
		return l.save(ctx, task)
	default:
		return l.publish(ctx, task.(*engine.Publish))
	}
}

func (l *loop) save(ctx context.Context, task *engine.Save) error {
	release, err := l.daemon.beginTransfer(ctx)
	if err != nil {
		return err
	}
	defer release()
	c, err := task.Encode(time.Now())
	if c == nil {
		return err
	}
	board := l.daemon.board
	for attempt := 0; ; attempt++ {
		board.Begin(monitor.Checkpoint)
		err := l.store.Save(ctx, c)
		board.Report(monitor.Checkpoint, err)
		if err == nil {
			board.Saved()
			return nil
		}
		if attempt < len(savePauses) {
			l.log.Warn("cannot save the checkpoint; trying again", zap.Error(err))
			select {
			case <-time.After(savePauses[attempt]):
				continue
			case <-ctx.Done():
			}
		}
		return fmt.Errorf("cannot save the checkpoint: %w", err)
	}
}

// beginTransfer waits for room to load or save a model. The transfer counts until
// release is called or longestTransfer has passed.
func (d *Daemon) beginTransfer(ctx context.Context) (release func(), err error) {
	if err := d.transfers.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	end := sync.OnceFunc(func() { d.transfers.Release(1) })
	expiry := time.AfterFunc(longestTransfer, end)
	return func() {
		expiry.Stop()
		end()
	}, nil
}
