package daemon

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/engine"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/fleetstore"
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
	took time.Duration
}

func (l *loop) start(ctx context.Context, task engine.Task) {
	work := func() {
		began := time.Now()
		err := l.do(ctx, task)
		l.results <- result{task, err, time.Since(began)}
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
		if r.err != nil {
			return r.err
		}
		l.shard.Advance(r.task)
		l.showRange(l.shard.OutOfRange())
		if snapshot, held := r.task.(*engine.Snapshot); held {
			l.showSnapshot(snapshot)
			// Reading gets at least half of the time, however many keys change in an interval.
			if earliest := time.Now().Add(r.took); l.nextTick.Before(earliest) {
				l.nextTick = earliest
			}
		}
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (l *loop) do(ctx context.Context, task engine.Task) error {
	switch task := task.(type) {
	case *engine.DeadLetters:
		return l.daemon.outputs.writeLetters(ctx, task.Letters)
	case *engine.Scores:
		return l.writeScores(ctx, task)
	case *engine.Save:
		return l.save(ctx, task)
	case *engine.Load:
		return l.load(ctx, task)
	case *engine.Snapshot:
		return task.Encode(time.Now(), ctx.Err)
	case *engine.SaveFleet:
		return l.saveFleet(ctx, task)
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
	return l.persist(ctx, func() error { return l.store.Save(ctx, c) })
}

// persist calls save until it succeeds, or savePauses run out.
func (l *loop) persist(ctx context.Context, save func() error) error {
	board := l.daemon.board
	for attempt := 0; ; attempt++ {
		board.Begin(monitor.Checkpoint)
		err := save()
		if errors.Is(err, fleetstore.ErrOvertaken) { // the store is sound, and no attempt can succeed
			board.Report(monitor.Checkpoint, nil)
			return fmt.Errorf("%w; to share the work, use --group", err)
		}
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
