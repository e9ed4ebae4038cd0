package inspect

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/group"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
)

// Partition is one partition's part in a group's merged model.
type Partition struct {
	Partition int32  `json:"partition"`
	Samples   uint64 `json:"samples"`
	Rejected  uint64 `json:"rejected"`
	Offset    int64  `json:"offset"`
	// Share is its part of the merged model's weight.
	Share float64 `json:"share"`
}

// readTopic describes what a checkpoint topic holds: a single daemon's
// checkpoint, a group's merged state, or the checkpoint of one of its partitions.
func readTopic(ctx context.Context, c *config.Inspect, log *zap.Logger) (*Report, error) {
	client, err := kafkaconn.Connect(ctx, settings.Cluster(c.Cluster), log)
	if err != nil {
		return nil, err
	}
	defer client.Close()
	store, err := group.Read(ctx, client, c.CheckpointTopic, c.Name)
	if err != nil {
		return nil, err
	}
	if fleet, err := readTopicFleet(ctx, store, c); fleet != nil || err != nil {
		return fleet, err
	}
	if c.Partition != nil {
		return readPartition(ctx, store, c)
	}
	if single, err := store.Single(); err != nil {
		return nil, err
	} else if single != nil {
		return NewReport(single)
	}
	return readMerged(ctx, store, c)
}

func readMerged(ctx context.Context, store *group.Store, c *config.Inspect) (*Report, error) {
	merged, err := store.Merged(ctx)
	if err != nil {
		return nil, err
	} else if merged == nil {
		return nil, fmt.Errorf("topic %q holds no checkpoint yet", c.CheckpointTopic)
	}
	return newGroupReport(merged)
}

func readPartition(ctx context.Context, store *group.Store, c *config.Inspect) (*Report, error) {
	loaded, err := store.Partition(*c.Partition).Load(ctx)
	if err != nil {
		return nil, err
	} else if loaded.Checkpoint == nil {
		return nil, fmt.Errorf("topic %q holds no checkpoint of partition %d", c.CheckpointTopic, *c.Partition)
	}
	return NewReport(loaded.Checkpoint)
}

func newGroupReport(merged *group.Merged) (*Report, error) {
	r, err := NewReport(&merged.Checkpoint)
	if err != nil {
		return nil, err
	}
	shares := merged.Ledger.Shares()
	for _, number := range slices.Sorted(maps.Keys(merged.Ledger)) {
		entry := merged.Ledger[number]
		r.Partitions = append(r.Partitions, Partition{number, entry.Samples, entry.Rejected, entry.Offset, shares[number]})
	}
	return r, nil
}

func writePartitions(b *strings.Builder, partitions []Partition) {
	if len(partitions) > 0 {
		fmt.Fprintf(b, "\n%9s %14s %10s %14s %7s\n", "partition", "samples", "refused", "offset", "share")
	}
	for _, p := range partitions {
		fmt.Fprintf(b, "%9d %14d %10d %14d %6.1f%%\n", p.Partition, p.Samples, p.Rejected, p.Offset, 100*p.Share)
	}
}
