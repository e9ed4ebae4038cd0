package group

import (
	"context"
	"fmt"
	"strings"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/fleetstore"
	"github.com/streamopt/streamopt/internal/kafka/compacted"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
)

// Read opens a checkpoint topic without writing to it. The model's name may be
// empty if the topic holds only one.
func Read(ctx context.Context, client *kafkaconn.Client, name, model string) (*Store, error) {
	topic, err := compacted.Open(ctx, client, name)
	if err != nil {
		return nil, err
	}
	s, err := read(ctx, topic, model)
	if err != nil {
		return nil, err
	}
	switch models := s.common.Models(); {
	case len(s.common.Items("")) > 0:
	case len(models) == 0:
		return nil, fmt.Errorf("topic %q holds no checkpoint", name)
	case model == "" && len(models) == 1 && models[0] != "":
		return Read(ctx, client, name, models[0])
	default:
		return nil, fmt.Errorf("topic %q holds the checkpoints of %q: choose one with --name", name, models)
	}
	agreed, err := agree[metadata](ctx, s, metadataItem, nil)
	if agreed != nil {
		s.adopt(*agreed)
	}
	return s, err
}

// Single returns the checkpoint of a daemon without a group, or nil.
func (s *Store) Single() (*checkpoint.Checkpoint, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	data, _, err := s.common.Get(singleItem)
	if data == nil {
		return nil, err
	}
	return checkpoint.Decode(data)
}

// SingleFleet returns the store of a daemon without a group that keeps a model for each key, or nil.
func (s *Store) SingleFleet() *fleetstore.Topic {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.common.Items(fleetstore.Item)) == 0 {
		return nil
	}
	return fleetstore.InTopic(s.topic, 0, s.model, fleetstore.Item)
}

// By returns the fields by which the group keeps a model for each key, or nil.
func (s *Store) By(ctx context.Context) ([]string, error) {
	features, err := s.Features(ctx, nil)
	if features == nil || features.Settings["by"] == "" {
		return nil, err
	}
	return strings.Split(features.Settings["by"], ","), nil
}

// KeyPartitions returns the partition that has each key of such a group.
func (s *Store) KeyPartitions(ctx context.Context) (map[string]int32, error) {
	return s.keys.Holders(ctx)
}
