package group

import (
	"context"
	"fmt"
	"slices"

	"github.com/streamopt/streamopt/internal/kafka/compacted"
)

// checkNotRemoved keeps a model from being begun a second time after
// retention has taken its metadata, which is its oldest record.
func (s *Store) checkNotRemoved(ctx context.Context, checkNew func(ctx context.Context, emptied bool) error) error {
	removed, emptied := s.common.Removed()
	if stored, _, err := s.common.Get(metadataItem); stored != nil || err != nil || !removed {
		return err
	}
	objection := s.checkNoTrace(ctx)
	if objection == nil {
		objection = checkNew(ctx, emptied)
	}
	// The traces may be those of an instance that began the model just now.
	if err := s.common.Refresh(ctx); err != nil {
		return err
	}
	if stored, _, err := s.common.Get(metadataItem); stored != nil || err != nil {
		return err
	}
	return objection
}

// checkNoTrace fails if any partition of the topic holds a record of the model.
func (s *Store) checkNoTrace(ctx context.Context) error {
	for partition := range int32(s.topic.Partitions()) {
		keys := s.topic.View(partition, s.model, func(string) bool { return false })
		if err := keys.Refresh(ctx); err != nil {
			return err
		}
		if slices.Contains(keys.Models(), s.model) {
			return fmt.Errorf("topic %q holds only a part of the checkpoints of %q: %w", s.topic.Name(), s.model, compacted.ErrIncomplete)
		}
	}
	return nil
}
