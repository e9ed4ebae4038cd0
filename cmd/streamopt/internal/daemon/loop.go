package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/engine"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/fleetstore"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/group"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/ingest"
)

// A source is an [ingest.Source], or a test's stand-in.
type source interface {
	engine.Source
	Next(ctx context.Context) (*ingest.Block, error)
	PositionAt(items int) ingest.State
	Ends() map[int32]int64
	Health() error
}

// wiring is what differs between the loops of a single daemon and of a group.
type wiring struct {
	source source
	// store is for one model and fleetStore for a fleet. Both are nil for a run without checkpoints.
	store      checkpoint.Store
	fleetStore fleetstore.Store
	newModel   func(*ingest.Schema) (*model.Model, error)
	publish    func(context.Context, *engine.Publish) error
	log        *zap.Logger
	// partition is nil unless the loop serves one of a group's.
	partition *group.Shard
}

func (w *wiring) checkpoints() bool { return w.store != nil || w.fleetStore != nil }

// number tells the process's shards apart.
func (w *wiring) number() int32 {
	if w.partition == nil {
		return 0
	}
	return w.partition.Number
}

// A loop drives one shard: it feeds it blocks and ticks, and runs its tasks
// beside the reading.
type loop struct {
	wiring
	daemon *Daemon
	shard  *engine.Shard
	// fleet is the shard's, or nil.
	fleet   *engine.Fleet
	shown   shown
	started time.Time

	// items is the latest block, and used counts those that the shard has had.
	items    []ingest.Item
	used     int
	nextTick time.Time
	// A task that ends sends its result, and then interrupts the wait for a block.
	results   chan result
	interrupt atomic.Pointer[context.CancelFunc]
	// writing counts the running tasks that use the store or the dead-letter topic.
	writing sync.WaitGroup
}

func (d *Daemon) newLoop(start engine.Start, w wiring) *loop {
	c := d.config
	shard := engine.New(engine.Options{
		Name: c.Name, NewModel: w.newModel, NewMonitor: d.newMonitor(w.number()), Review: d.advise,
		ExactEvery: c.PublishSamples, Checkpoints: w.checkpoints(), Partial: w.partition != nil,
		StopAtRefusal: c.OnBadRecord == config.FailOnBadRecord, KeepRefused: c.DeadLetterTopic != "",
	}, start, w.source)
	const tasksAtOnce = 2 // a write and a publication
	l := &loop{wiring: w, daemon: d, shard: shard, fleet: start.Fleet, started: time.Now(), results: make(chan result, tasksAtOnce)}
	l.showStart(start)
	return l
}

// run reads until the source ends or fails, or ctx ends, and then finishes the
// shard's tasks, for which it has until cleanup ends. It calls stop, which must
// end ctx, when it fails.
func (l *loop) run(ctx, cleanup context.Context, stop func()) error {
	l.scheduleTick()
	defer l.writing.Wait() // a publication is not waited for, since a pipe may block it for good
	defer l.logUnlogged()

	var readErr, taskErr error
	for taskErr == nil {
		for task := l.shard.Ready(); task != nil; task = l.shard.Ready() {
			l.start(cleanup, task)
		}
		if l.shard.Done() {
			return errors.Join(readErr, l.shard.OutOfRange())
		}
		if len(l.results) > 0 || !l.shard.CanStep() {
			taskErr = l.advance(cleanup)
		} else if err := l.read(ctx); err != nil {
			switch {
			case errors.Is(err, ctx.Err()):
				err = nil
			case err == io.EOF: //nolint:errorlint // a broken connection can wrap io.EOF
				l.forgetIdle(time.Now())
			default:
				readErr = err
				stop()
			}
			l.shard.Stop(err)
		}
	}
	stop()
	if errors.Is(taskErr, context.Canceled) {
		taskErr = l.unfinished(context.Cause(cleanup))
	}
	return errors.Join(readErr, taskErr)
}

// read steps the shard through the rest of the block, or through the next one.
// In place of a block there may come a tick, or the result of a task.
func (l *loop) read(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if l.used == len(l.items) {
		l.items, l.used = nil, 0 // a huge block must not stay in memory while the source is idle
		wait, interrupt := context.WithDeadline(ctx, l.nextTick)
		defer interrupt()
		l.interrupt.Store(&interrupt)
		if len(l.results) > 0 { // it came too early to interrupt this wait
			return nil
		}
		block, err := l.source.Next(wait)
		if err != nil && errors.Is(err, wait.Err()) {
			return l.tickIfDue()
		} else if err != nil {
			return err
		}
		l.items = block.Items
	}
	step, err := l.shard.Step(l.items, l.used)
	l.used = step.Used
	l.showStep(step)
	if errors.As(err, new(engine.Refusal)) {
		return fmt.Errorf("%w (stopped before it, as --on-bad-record fail asks)", err)
	}
	return err
}

func (l *loop) tickIfDue() (err error) {
	if time.Now().Before(l.nextTick) {
		return nil
	}
	if l.partition != nil {
		err = l.partition.Retune(l.shard)
	}
	l.forgetIdle(l.readUpTo(time.Now()))
	l.shard.Tick()
	l.scheduleTick()
	return err
}

// scheduleTick takes an interval of 0 for never.
func (l *loop) scheduleTick() {
	l.nextTick = time.Now().Add(cmp.Or(l.daemon.config.PublishInterval, math.MaxInt64))
}

// unfinished judges a loop that ran out of time. With a checkpoint nothing
// is lost: the next start publishes its iterate and reads on from its place.
func (l *loop) unfinished(cause error) error {
	switch {
	case l.partition != nil:
		l.log.Warn("the last checkpoint may not have been saved; the next owner reads on from the one before", zap.Error(cause))
	case l.checkpoints():
		l.log.Warn("the last iterate was not published; the next start makes up for it", zap.Error(cause))
	default:
		return fmt.Errorf("the last iterate was not published: %w", cause)
	}
	return nil
}
