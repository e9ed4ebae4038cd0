package daemon

import (
	"context"
	"fmt"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/engine"
)

// A fleet's iterates are encoded and sent in batches of at most batchIterates, and of about batchNumbers numbers.
const (
	batchIterates = 1000
	batchNumbers  = 1 << 18
)

func (l *loop) load(ctx context.Context, task *engine.Load) error {
	if len(task.New) > 0 {
		if err := l.partition.Claim(ctx, task); err != nil {
			return err
		}
	}
	if len(task.Stored) == 0 {
		return nil
	}
	records, err := l.fleetStore.Get(task.Stored...)
	if err == nil {
		err = task.Decode(records)
	}
	if err != nil {
		return fmt.Errorf("cannot load from the checkpoint: %w", err)
	}
	return nil
}

func (l *loop) saveFleet(ctx context.Context, task *engine.SaveFleet) error {
	if task.Changes == nil {
		return nil
	}
	release, err := l.daemon.beginTransfer(ctx)
	if err != nil {
		return err
	}
	defer release()
	return l.persist(ctx, func() error { return l.fleetStore.Save(ctx, task.Changes) })
}

// forgetIdle has the next snapshot drop the keys that --forget-after asks for. A key
// counts as idle only up to the time to which the source has been read, so neither
// a backlog, an outage nor a stopped daemon makes the fleet forget busy keys.
func (l *loop) forgetIdle(readUpTo time.Time) {
	if after := l.daemon.config.ForgetAfter; after > 0 && l.fleet != nil && !readUpTo.IsZero() {
		l.fleet.Forget(readUpTo.Add(-after))
	}
}

// readUpTo returns the time before which the source holds nothing unread, or the zero
// time. A pipe cannot tell, and is given one --forget-after to deliver what waited.
func (l *loop) readUpTo(now time.Time) time.Time {
	c, latest := l.daemon.config, l.shard.Latest()
	if l.caughtUp() || c.Input.Topic == "" && now.Sub(l.started) >= c.ForgetAfter {
		return now
	}
	if latest.After(now) { // the producer's clock is wrong
		return time.Time{}
	}
	return latest
}

// caughtUp reports that a topic is known to hold nothing unread.
func (l *loop) caughtUp() bool {
	lag := l.lag()
	for _, records := range lag {
		if records > 0 {
			return false
		}
	}
	return len(lag) > 0 && l.source.Health() == nil
}

// publishFleet brings the sinks up to a snapshot. It calls permit before each
// batch, and gives up on an error. A group's loops may call it at once.
func (o *outputs) publishFleet(ctx context.Context, p *engine.Publish, permit func() error) error {
	deliver := func(write func() error) error {
		return o.deliver(func() error {
			if err := permit(); err != nil {
				return err
			}
			return write()
		})
	}
	for keys := range slices.Chunk(p.Forgotten, batchIterates) {
		if err := deliver(func() error { return o.remove(ctx, keys) }); err != nil {
			return err
		}
	}
	if len(p.Iterates) > 0 {
		numbers := p.Iterates[0].Dim * (p.Iterates[0].Rank + 2)
		for batch := range slices.Chunk(p.Iterates, min(max(batchNumbers/numbers, 1), batchIterates)) {
			if err := deliver(func() error { return o.send(ctx, batch...) }); err != nil {
				return err
			}
		}
	}
	o.published(p.Offsets, zap.Int("iterates", len(p.Iterates)), zap.Int("forgotten", len(p.Forgotten)),
		zap.Uint64("samples", p.Samples), zap.Uint64("rejected", p.Rejected))
	return nil
}

// remove writes tombstones to the sink topic. A file has no way to take an iterate back.
func (o *outputs) remove(ctx context.Context, keys []string) error {
	if o.topic != nil {
		names := make([]string, len(keys))
		for i, key := range keys {
			names[i] = engine.IterateName(o.config.Name, key)
		}
		if err := o.topic.Remove(ctx, names...); err != nil {
			return err
		}
	}
	o.board.Forgotten(keys...)
	return nil
}
