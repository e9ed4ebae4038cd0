package group

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"github.com/streamopt/streamopt/ingest"
)

// featuresPoll is how often a partition looks whether the features are settled.
// That costs no request, since it is Merged that reads the topic.
const featuresPoll = 25 * time.Millisecond

// Features is what the topic's first records settled. It never changes.
type Features struct {
	// Partition is where the first sample came from.
	Partition int32    `json:"partition"`
	Width     int      `json:"width"`
	Names     []string `json:"names,omitempty"`
	// FirstIndex is what LIBSVM indices count from, or nil for another format.
	// It is for instances of a release that does not know Start.
	FirstIndex *int `json:"first_index,omitempty"`
	Rank       int  `json:"rank"`
	// Settings are the flags that give the model its meaning.
	Settings Settings `json:"terms"`
	// Start is nil in a model that such a release began.
	Start *Start `json:"start,omitempty"`
}

// Start is the point just before the group's first sample, from which the
// partitions are read on separately.
type Start struct {
	// State holds the schema, and the offset of each partition that there was.
	State ingest.State `json:"state"`
	// Rejected counts each partition's refusals up to there.
	Rejected map[int32]uint64 `json:"rejected,omitempty"`
}

// settleFeatures has the daemon read the whole topic up to its first sample, as one
// daemon does, and tells the group what it found and where it stopped. So records
// of all partitions decide on the features together, and every partition is then
// decoded alike. The owner of partition 0 calls it.
func (m *Member) settleFeatures(ctx context.Context) error {
	if known, err := m.store.Features(ctx, nil); known != nil || err != nil {
		return err
	}
	features, err := m.options.FindFeatures(ctx, ingest.State{Offsets: m.store.metadata.Start})
	if err != nil {
		return err
	}
	schema := features.Start.State.Schema
	features.Width, features.Names, features.Settings = schema.Dim, schema.Features, modelSettings(m.options.Config)
	if schema.Format == ingest.LIBSVM {
		features.FirstIndex = new(1)
		if schema.ZeroBased() {
			features.FirstIndex = new(0)
		}
	}
	_, err = m.store.Features(ctx, features)
	return err
}

// awaitFeatures returns the features once a call of Merged or Features has found them.
func (s *Store) awaitFeatures(ctx context.Context) (*Features, error) {
	for {
		if features, err := s.Features(ctx, nil); features != nil || err != nil {
			return features, err
		}
		select {
		case <-time.After(featuresPoll):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// beginning returns where a partition without a checkpoint begins, and how many
// of its records were rejected before that.
func (s *Store) beginning(ctx context.Context, features *Features, partition int32) (from ingest.State, rejected uint64, err error) {
	start := features.Start
	if start == nil {
		start = new(Start)
		start.State.Schema, err = s.recoverSchema(ctx, features)
	}
	all := start.State
	from.Schema = all.Schema
	if len(all.Offsets) > 0 && partition == slices.Min(slices.Collect(maps.Keys(all.Offsets))) { // one takes them all
		from.Counts = all.Counts
	}
	if offset, known := all.Offsets[partition]; known {
		from.TopicID, from.Offsets = all.TopicID, map[int32]int64{partition: offset}
		from.Done = map[int32]int{partition: all.Done[partition]}
		from.Epochs = all.Epochs // those of other partitions have no offset, and do not count
	} else if offset, pinned := s.metadata.Start[partition]; pinned {
		from.Offsets = map[int32]int64{partition: offset}
	}
	return from, start.Rejected[partition], err
}

// recoverSchema serves features that were stored without a Start. The schema is
// in the checkpoint of the partition that set them. If that has none yet, their
// number and names have to do.
func (s *Store) recoverSchema(ctx context.Context, features *Features) (*ingest.Schema, error) {
	loaded, err := s.Partition(features.Partition).Load(ctx)
	if err != nil || loaded.Checkpoint == nil {
		return &ingest.Schema{Dim: features.Width, Features: features.Names}, err
	}
	var state ingest.State
	err = json.Unmarshal(loaded.Checkpoint.Source, &state)
	return state.Schema, err
}
