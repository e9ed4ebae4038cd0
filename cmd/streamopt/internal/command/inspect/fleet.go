package inspect

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/engine"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/fleetstore"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/group"
	"github.com/streamopt/streamopt/config"
)

var errNoFleet = errors.New("--key chooses among the models of run --by, but this checkpoint has one model")

// Fleet is what a report adds for the checkpoint of a model for each key.
type Fleet struct {
	By []string `json:"by,omitempty"`
	// Keys lists them all, unless the report is about one Key.
	Keys []string `json:"keys,omitempty"`
	Key  string   `json:"key,omitempty"`
}

// readFleet describes a stored fleet or, unless key is empty, the model of that
// key. It returns nil if the store is empty.
func readFleet(ctx context.Context, store fleetstore.Store, key string) (*Report, error) {
	c, err := store.Load(ctx)
	if c == nil || err != nil {
		return nil, err
	}
	fleet := Fleet{Key: key}
	fleet.By, _, err = engine.DescribeFleet(c)
	if err != nil {
		return nil, err
	}
	c.Model = nil
	if key == "" {
		err = store.Scan(func(r engine.Record) error { fleet.Keys = append(fleet.Keys, r.Key); return nil })
		slices.Sort(fleet.Keys)
	} else {
		var records []engine.Record
		if records, err = store.Get(key); err == nil {
			err = records[0].Describe(c)
		}
	}
	if err != nil {
		return nil, err
	}
	r, err := NewReport(c)
	if err == nil {
		r.Fleet = fleet
	}
	return r, err
}

// readTopicFleet is readFleet for a checkpoint topic. It returns nil unless that holds a fleet.
func readTopicFleet(ctx context.Context, store *group.Store, c *config.Inspect) (*Report, error) {
	if single := store.SingleFleet(); single != nil {
		return readFleet(ctx, single, c.Key)
	}
	by, err := store.By(ctx)
	if by == nil {
		return nil, err
	}
	partitions, err := store.KeyPartitions(ctx)
	if err != nil {
		return nil, err
	}
	partition, found := partitions[c.Key]
	if c.Partition != nil {
		partition, found = *c.Partition, true
	}
	var r *Report
	switch {
	case found:
		r, err = readFleet(ctx, store.FleetPartition(partition), c.Key)
	case c.Key != "":
		err = fmt.Errorf("%w of key %q", fleetstore.ErrNoKey, c.Key)
	default:
		r, err = readMerged(ctx, store, c)
	}
	if r == nil && err == nil {
		err = fmt.Errorf("topic %q holds no checkpoint of partition %d", c.CheckpointTopic, partition)
	} else if err == nil && !found {
		r.Fleet = Fleet{By: by, Keys: slices.Sorted(maps.Keys(partitions))}
	}
	return r, err
}

func (f *Fleet) writeKeys(row func(label, value string)) {
	switch {
	case f.Key != "":
		row("key", strconv.Quote(f.Key))
	case f.By != nil:
		row("keys", fmt.Sprintf("%d by %s: %s", len(f.Keys), strings.Join(f.By, ","), abridge(f.Keys)))
	}
}
