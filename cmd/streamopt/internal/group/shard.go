package group

import (
	"context"
	"fmt"
	"math"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/engine"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/internal/kafka/compacted"
	"github.com/streamopt/streamopt/online"
)

// retuneThreshold is the change in the logarithm of a partition's half-life at which
// its model is rebuilt. A lower one follows the shares more closely, and rebuilds more often.
const retuneThreshold = 0.25

// A Shard is a partition that the member owns, as the daemon needs it to run an [engine.Shard].
type Shard struct {
	Number int32
	Store  *Partition
	// Fleet is nil unless the group keeps a model for each key. Store then only takes the reports.
	Fleet *FleetPartition
	// Spec has the group's rank, and the partition's part of the memory.
	Spec model.Spec

	generation *generation
	features   *Features
	// merged is how many of its samples had been merged before its checkpoint was loaded.
	merged uint64
}

func (g *generation) runShard(ctx context.Context, number int32) error {
	m := g.member
	features, err := m.store.awaitFeatures(ctx)
	if err != nil {
		return err
	}
	if err := checkModelSettings(m.options.Config, features); err != nil {
		return err
	}
	s := &Shard{Number: number, Store: m.store.Partition(number), Spec: m.options.Spec, generation: g, features: features}
	s.Spec.Rank = features.Rank
	if m.fleet() {
		s.Fleet = m.store.FleetPartition(number)
	} else {
		s.Spec.Memory = s.memory()
	}
	s.merged = m.Merged().Ledger[number].Samples
	return m.options.RunShard(ctx, g.cleanup, s)
}

// Begin completes the state of a partition whose store holds no model.
func (s *Shard) Begin(ctx context.Context, state *engine.State) (err error) {
	store := s.generation.member.store
	if s.merged > 0 { // a checkpoint is saved before it is merged, so there was one
		return fmt.Errorf("topic %q holds no checkpoint of it, although %d of its samples were merged: %w", store.topic.Name(), s.merged, compacted.ErrIncomplete)
	}
	if state.Place.Offsets == nil {
		state.Place, state.Rejected, err = store.beginning(ctx, s.features, s.Number)
	}
	return err
}

// Report publishes a saved state to the merger.
func (s *Shard) Report(ctx context.Context, p *engine.Publish) error {
	position := Position{Samples: p.Samples, Rejected: p.Rejected, Offset: p.Offsets[s.Number], SetAside: p.SetAside, Latest: p.Latest}
	r := Report{Position: position, Sequence: p.Snapshot, Digest: p.Digest}
	if it := p.Iterate; it != nil {
		r.Sequence = it.Sequence
		if it.HalfLife != nil {
			r.HalfLife = new(max(*it.HalfLife, float64(it.Batch)) * float64(max(it.CovarianceWindow, 1)))
		}
	}
	if r.Offset > 0 {
		s.generation.noteSaved(s.Number, r.Offset)
	}
	return s.Store.Report(ctx, r)
}

// Retune makes the model follow a marked change in the partition's share of the samples.
func (s *Shard) Retune(shard *engine.Shard) error {
	memory := s.memory()
	if s.Fleet != nil || memory < 1 || math.Abs(math.Log(float64(memory/s.Spec.Memory))) < retuneThreshold {
		return nil
	}
	s.Spec.Memory = memory
	return shard.Retune(s.Spec)
}

func (s *Shard) memory() online.Memory {
	m, share := s.generation.member, 0.0
	if m.options.Spec.Memory >= 1 {
		share = m.Merged().Ledger.Shares()[s.Number]
	}
	return PartitionMemory(m.options.Spec.Memory, share, s.generation.assignment.Topic.Partitions())
}
