package group

import (
	"context"
	"fmt"
	"time"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/engine"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/fleetstore"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/kafka/compacted"
)

// FleetPartition is the store of one partition's keys.
type FleetPartition struct {
	*fleetstore.Topic
	number int32
	keys   *compacted.Register
}

// FleetPartition returns the store of a partition of the source topic, in a group that keeps a model for each key.
func (s *Store) FleetPartition(number int32) *FleetPartition {
	item := fmt.Sprint(fleetstore.Item, "-", number)
	return &FleetPartition{fleetstore.InTopic(s.topic, s.metadata.statePartition(number), s.model, item), number, s.keys}
}

// Save implements [fleetstore.Store]. Once forgotten keys are gone, any partition may have them.
func (p *FleetPartition) Save(ctx context.Context, changes *engine.Changes) error {
	if err := p.Topic.Save(ctx, changes); err != nil || len(changes.Forgotten) == 0 {
		return err
	}
	return p.keys.Release(ctx, p.number, changes.Forgotten, changes.Floor)
}

// Claim asks the group for a Load's new keys. A key belongs to the first partition
// that asks, so no two partitions ever publish under one name.
func (s *Shard) Claim(ctx context.Context, load *engine.Load) error {
	refused, floor, err := s.generation.member.store.keys.Claim(ctx, s.Number, load.New, load.MaxKeys)
	load.Floor, load.Refused = floor, make(map[string]*ingest.Refusal, len(refused))
	for key, holder := range refused {
		if holder == compacted.Full {
			load.Refused[key] = engine.RefuseFurtherKey(key, load.MaxKeys)
			continue
		}
		load.Refused[key] = &ingest.Refusal{Reason: engine.KeyElsewhere, Message: fmt.Sprintf(
			"key %q has its model in partition %d, but this record is in partition %d: the topic is not partitioned by this key, or has grown. "+
				"A group needs each key in one partition; a daemon without --group does not", key, holder, s.Number)}
	}
	return err
}

// AwaitLease holds a publication back while the partition may have another owner,
// whose iterates it would hide in a compacted sink. It fails if ctx, which must end
// with the generation, ends meanwhile; the next owner then publishes what was saved.
func (s *Shard) AwaitLease(ctx context.Context) error {
	const poll = 50 * time.Millisecond
	for s.generation.assignment.Lapsed() {
		select {
		case <-time.After(poll):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// Owned counts the partitions that the member has in this generation.
func (s *Shard) Owned() int { return len(s.generation.assignment.Partitions) }

// beginFleet makes the keys of a new fleet count on from what the sink holds.
func (m *Member) beginFleet(ctx context.Context) error {
	if !m.fleet() || m.Merged().Samples > 0 {
		return nil
	}
	return m.store.keys.Release(ctx, 0, nil, m.options.LastSequence(ctx))
}

func (m *Member) fleet() bool { return len(m.options.Config.Input.By) > 0 }
