package group

import (
	"context"
	"encoding/json"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/fleetstore"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/kafka/compacted"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
)

const (
	metadataItem  = "charter" // as stored
	featuresItem  = "features"
	mergedItem    = "merged"
	reportPrefix  = "report-"
	shorterPrefix = "shorter-"
	statePrefix   = "state-"
	// singleItem is the checkpoint of a daemon without a group.
	singleItem = "checkpoint"

	// sharedPartitions of the checkpoint topic come before those for states.
	sharedPartitions = 2
)

// metadata is what the group's first member decided for all.
type metadata struct {
	Topic string `json:"topic"`
	// Partitions is the size of the checkpoint topic. Growing it moves nothing.
	Partitions int32 `json:"partitions"`
	// Start is where partitions begin under --start latest.
	Start kafkaconn.Offsets `json:"start,omitempty"`
}

// Store is a group's checkpoint topic. It is safe for concurrent use.
type Store struct {
	topic    *compacted.Topic
	model    string
	metadata metadata
	// keys says which partition has each key of a fleet.
	keys *compacted.Register
	// features is nil until they are known.
	features atomic.Pointer[Features]

	mu     sync.Mutex
	common *compacted.View
	// merged is decoded from common, and has mergedRank.
	merged     *Merged
	mergedRank compacted.Rank
}

// openStore creates the checkpoint topic if need be, and begins the model or joins it.
// partitions is the size of the source topic.
func openStore(ctx context.Context, o Options, partitions int) (*Store, error) {
	c := o.Config
	topic, err := compacted.Create(ctx, o.Client, c.CheckpointTopic, sharedPartitions+partitions, o.Log)
	if err != nil {
		return nil, err
	}
	s, err := read(ctx, topic, c.Name)
	if err != nil {
		return nil, err
	}
	if len(s.common.Items(singleItem))+len(s.common.Items(fleetstore.Item)) > 0 {
		return nil, fmt.Errorf("in topic %q, model %q belongs to a single daemon, and cannot be split into partitions: "+
			"give the group another --name or --checkpoint-topic", c.CheckpointTopic, c.Name)
	}
	if err := s.checkNotRemoved(ctx, o.CheckNew); err != nil {
		return nil, err
	}
	agreed, err := agree[metadata](ctx, s, metadataItem, nil)
	if agreed == nil && err == nil {
		agreed, err = s.proposeMetadata(ctx, o)
	}
	if err != nil {
		return nil, err
	}
	s.adopt(*agreed)
	if agreed.Topic != c.Input.Topic {
		return nil, fmt.Errorf("the checkpoints of model %q in topic %q belong to topic %q, not %q", c.Name, c.CheckpointTopic, agreed.Topic, c.Input.Topic)
	}
	return s, nil
}

func (s *Store) adopt(agreed metadata) {
	s.metadata, s.keys = agreed, s.topic.Register(agreed.reportPartition(), s.model)
}

// proposeMetadata returns what was agreed, which is another member's proposal if that came first.
func (s *Store) proposeMetadata(ctx context.Context, o Options) (*metadata, error) {
	proposed := metadata{Topic: o.Config.Input.Topic, Partitions: int32(s.topic.Partitions()), Start: kafkaconn.Offsets{}}
	if o.Config.Input.Start == config.Latest {
		spans, err := o.Client.Spans(ctx, proposed.Topic)
		if err != nil {
			return nil, err
		}
		for partition, span := range spans {
			proposed.Start[partition] = span.End
		}
	}
	return agree(ctx, s, metadataItem, &proposed)
}

func read(ctx context.Context, topic *compacted.Topic, model string) (*Store, error) {
	s := &Store{topic: topic, model: model}
	s.common = topic.View(0, model, func(item string) bool {
		return item == metadataItem || item == featuresItem || item == mergedItem || item == singleItem || item == fleetstore.Item
	})
	return s, s.common.Refresh(ctx)
}

// agree returns an item that is written once. If there is none yet, the first
// proposal to reach the log becomes it; with none proposed, the result is nil.
func agree[T metadata | Features](ctx context.Context, s *Store, item string, proposed *T) (*T, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	data, _, err := s.common.Get(item)
	if err == nil && data == nil && proposed != nil {
		if data, err = json.Marshal(proposed); err != nil {
			return nil, err
		}
		if _, err = s.common.Claim(ctx, item, compacted.Rank{}, data); err != nil {
			return nil, err
		}
		data, _, err = s.common.Get(item)
	}
	if err != nil || data == nil && proposed == nil {
		return nil, err
	}
	agreed := new(T)
	if err := json.Unmarshal(data, agreed); err != nil {
		return nil, s.unreadable(item, err)
	}
	return agreed, nil
}

func (s *Store) unreadable(item string, cause error) error {
	return fmt.Errorf("cannot read the %s of %q in checkpoint topic %q: %w", item, s.model, s.topic.Name(), cause)
}

// Features returns the group's features, or nil. If it has none yet, a proposal
// that is not nil becomes them, unless another member's comes first.
func (s *Store) Features(ctx context.Context, proposed *Features) (*Features, error) {
	if known := s.features.Load(); known != nil {
		return known, nil
	}
	features, err := agree(ctx, s, featuresItem, proposed)
	s.features.CompareAndSwap(nil, features)
	return features, err
}

// Merged reads the newest merged state, or returns nil. The result is shared,
// and is the same pointer until there is a newer one.
func (s *Store) Merged(ctx context.Context) (*Merged, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.common.Refresh(ctx); err != nil {
		return nil, err
	}
	data, rank, err := s.common.Get(mergedItem)
	if err != nil || data == nil || s.merged != nil && rank == s.mergedRank {
		return s.merged, err
	}
	merged, err := decodeMerged(data)
	if err != nil {
		return nil, s.unreadable(mergedItem, err)
	}
	s.merged, s.mergedRank = merged, rank
	return merged, nil
}

// claim saves a merged state, and reports whether it was the first of its sequence.
func (s *Store) claim(ctx context.Context, merged *Merged) (bool, error) {
	data, err := merged.encode(s.metadata.Topic)
	if err != nil {
		return false, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	rank := compacted.Rank{2: merged.Sequence}
	won, err := s.common.Claim(ctx, mergedItem, rank, data)
	if won {
		s.merged, s.mergedRank = merged, rank
	}
	return won, err
}

// reportPartition and statePartition make do with a topic of any size.
func (m metadata) reportPartition() int32 { return min(1, max(m.Partitions-1, 0)) }

func (m metadata) statePartition(partition int32) int32 {
	if m.Partitions <= sharedPartitions {
		return m.reportPartition()
	}
	return sharedPartitions + partition%(m.Partitions-sharedPartitions)
}
