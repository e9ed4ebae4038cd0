package daemon

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
)

var errGoalReached = errors.New("the group has read to the end")

// A term is an instance's work between two rebalances: a worker for each of
// its partitions, and the merger if partition 0 is among them.
type term struct {
	*instance
	assignment *kafkaconn.Assignment
	transfers  turns
	// windUp outlives the term, for the last saves.
	windUp context.Context
	// drained is closed when every worker has ended.
	drained chan struct{}
	// settler is the worker of settleFeatures, while that reads the topic.
	settler atomic.Pointer[worker]

	mu      sync.Mutex
	workers map[int32]*worker
	// saved holds the offsets that are not yet committed.
	saved kafkaconn.Offsets
}

// serveTerm returns nil once ctx has ended and the partitions are saved.
// stopping returns an error if the whole instance is ending.
func (in *instance) serveTerm(ctx context.Context, a *kafkaconn.Assignment, stopping func() error) error {
	if err := in.setGoal(ctx, a.Topic); err != nil {
		return unlessEnded(ctx, err)
	}
	in.log.Info("took partitions", zap.Int32s("partitions", a.Partitions), zap.Int32("generation", a.Generation),
		zap.Bool("publishing", slices.Contains(a.Partitions, 0)))
	ctx, end := context.WithCancel(ctx)
	defer end()
	windUp, cancel := outlive(ctx, grace)
	defer cancel()
	t := &term{
		instance: in, assignment: a, transfers: make(turns, transfersAtOnce),
		windUp: windUp, drained: make(chan struct{}), workers: map[int32]*worker{}, saved: kafkaconn.Offsets{},
	}
	in.term.Store(t)
	defer in.term.Store(nil)

	var failure error
	go func() {
		defer close(t.drained)
		failure = t.runPartitions(ctx, end)
	}()
	var committing sync.WaitGroup
	committing.Go(func() { t.commitUntil(ctx) })

	p := &publisher{term: t}
	err := unlessEnded(ctx, p.run(ctx))
	end()
	<-t.drained
	if err == nil && (stopping() != nil || failure != nil) {
		err = p.finish()
	}
	committing.Wait()
	t.commit()
	// Where the topic has gone from under a partition, the member knows what follows.
	if failure != nil && !errors.As(failure, new(*kafkaconn.LostError)) && a.Outdated(windUp) {
		failure = nil
	}
	return cmp.Or(failure, err)
}

// openPartitions opens the source on some of the topic's partitions; nil means all.
func (t *term) openPartitions(ctx context.Context, partitions []int32, from ingest.State, log *zap.Logger) (source *ingest.Source, err error) {
	spec := sourceSpec(t.config, log)
	spec.Partitions, spec.Input.Start = partitions, ""
	err = t.client.Reconnect(ctx, func(brokers []string) (err error) {
		spec.Cluster.Brokers = brokers
		source, err = settings.OpenSource(ctx, spec, from)
		return err
	})
	return source, err
}

// unlessEnded drops an error that only says that ctx has ended.
func unlessEnded(ctx context.Context, err error) error {
	if errors.Is(err, ctx.Err()) {
		return nil
	}
	return err
}

// runPartitions calls end when one of them fails.
func (t *term) runPartitions(ctx context.Context, end func()) error {
	var running errgroup.Group
	start := func(work func() error) {
		running.Go(func() error {
			err := unlessEnded(ctx, work())
			if err != nil {
				end()
			}
			return err
		})
	}
	for _, number := range t.assignment.Partitions {
		if number == 0 {
			start(func() error { return t.settleFeatures(ctx) })
		}
		start(func() error { return t.runPartition(ctx, number) })
	}
	return running.Wait()
}

func (t *term) commitUntil(ctx context.Context) {
	ticker := time.NewTicker(max(t.config.PublishInterval, time.Second))
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			t.commit()
		case <-ctx.Done():
			return
		}
	}
}

// commit serves lag monitors only, so it neither fails nor holds a rebalance up for long.
func (t *term) commit() {
	t.mu.Lock()
	offsets := t.saved
	t.saved = kafkaconn.Offsets{}
	t.mu.Unlock()
	if len(offsets) == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(t.windUp, commitPatience)
	defer cancel()
	if err := t.assignment.Commit(ctx, offsets); err != nil {
		t.log.Debug("offsets were not committed; only lag monitors are affected", zap.Error(err))
		t.mu.Lock()
		defer t.mu.Unlock()
		maps.Copy(offsets, t.saved)
		t.saved = offsets
	}
}

func (t *term) noteSaved(partition int32, offset int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.saved[partition] = offset
}

func (t *term) noteWorker(partition int32, w *worker) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.workers[partition] = w
}

// lag has an entry for each partition owned. Like health it takes the nil term of a rebalance.
func (t *term) lag() map[int32]int64 {
	lag := map[int32]int64{}
	if t == nil {
		return lag
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	var unsettled map[int32]int64
	if settler := t.settler.Load(); settler != nil {
		unsettled = settler.lag()
	}
	for _, partition := range t.assignment.Partitions {
		lag[partition] = unsettled[partition]
		if w := t.workers[partition]; w != nil {
			maps.Copy(lag, w.lag())
		}
	}
	return lag
}

func (t *term) health() (err error) {
	if t == nil {
		return nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if settler := t.settler.Load(); settler != nil {
		err = settler.source.Health()
	}
	for _, w := range t.workers {
		err = cmp.Or(err, w.source.Health())
	}
	return err
}
