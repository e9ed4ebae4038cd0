package group

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/fleetstore"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
)

// commitTimeout is short, since commits serve lag monitors only and must not hold up a rebalance.
const commitTimeout = time.Second

// A generation is a member's work between two rebalances: a shard for each of its
// partitions, and the merger if partition 0 is among them.
type generation struct {
	member     *Member
	assignment *kafkaconn.Assignment
	// cleanup outlives the generation, for the last saves.
	cleanup context.Context

	mu sync.Mutex
	// saved holds the offsets of the partitions' checkpoints, and committed the last that Kafka took.
	saved, committed kafkaconn.Offsets
}

// runGeneration returns nil once ctx has ended and the partitions are saved.
// stopping returns an error if the whole member is ending.
func (m *Member) runGeneration(ctx context.Context, a *kafkaconn.Assignment, stopping func() error) error {
	if err := m.findEnds(ctx, a.Topic); err != nil {
		return unlessEnded(ctx, err)
	}
	merges := slices.Contains(a.Partitions, 0)
	m.options.Log.Info("took partitions", zap.Int32s("partitions", a.Partitions), zap.Int32("generation", a.Generation), zap.Bool("publishing", merges))
	m.assignment.Store(a)
	defer m.assignment.Store(nil)
	ctx, end := context.WithCancel(ctx)
	defer end()
	cleanup, cancel := m.options.Cleanup(ctx)
	defer cancel()
	g := &generation{member: m, assignment: a, cleanup: cleanup, saved: kafkaconn.Offsets{}}

	var failure error
	drained := make(chan struct{})
	go func() {
		defer close(drained)
		failure = g.runShards(ctx, end)
	}()
	var committing sync.WaitGroup
	committing.Go(func() { g.commitUntil(ctx) })

	p := &publisher{member: m, cleanup: cleanup}
	err := unlessEnded(ctx, p.run(ctx, merges, drained))
	end()
	<-drained
	if err == nil && merges && (stopping() != nil || failure != nil) {
		err = p.finish()
	}
	committing.Wait()
	g.commit()
	// Where the topic has gone from under a partition, joining again decides what follows.
	if failure != nil && !errors.As(failure, new(*kafkaconn.LostError)) && a.Outdated(cleanup) {
		failure = nil
	}
	return cmp.Or(failure, err)
}

// runShards calls end when one of them fails.
func (g *generation) runShards(ctx context.Context, end func()) error {
	var running errgroup.Group
	endOnFailure := func(err error) error {
		if err = unlessEnded(ctx, err); err != nil {
			end()
		}
		return err
	}
	for _, number := range g.assignment.Partitions {
		if number == 0 {
			running.Go(func() error { return endOnFailure(g.member.settleFeatures(ctx)) })
		}
		running.Go(func() error {
			err := g.runShard(ctx, number)
			// A former owner may save once more, late. Then the partition resumes from that.
			for errors.Is(err, fleetstore.ErrOvertaken) {
				g.member.options.Log.Warn("another instance has saved the partition; resuming from its checkpoint", zap.Int32("partition", number))
				err = g.runShard(ctx, number)
			}
			if err != nil {
				return endOnFailure(fmt.Errorf("partition %d: %w", number, err))
			}
			return nil
		})
	}
	return running.Wait()
}

func (g *generation) noteSaved(partition int32, offset int64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.saved[partition] = offset
}

func (g *generation) commitUntil(ctx context.Context) {
	for ticks := time.Tick(max(g.member.options.Config.PublishInterval, time.Second)); ; g.commit() {
		select {
		case <-ticks:
		case <-ctx.Done():
			return
		}
	}
}

func (g *generation) commit() {
	g.mu.Lock()
	offsets := maps.Clone(g.saved)
	g.mu.Unlock()
	if maps.Equal(offsets, g.committed) {
		return
	}
	ctx, cancel := context.WithTimeout(g.cleanup, commitTimeout)
	defer cancel()
	if err := g.assignment.Commit(ctx, offsets); err != nil {
		g.member.options.Log.Debug("offsets were not committed; only lag monitors are affected", zap.Error(err))
		return
	}
	g.committed = offsets
}
