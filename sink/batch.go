package sink

import (
	"context"

	"github.com/streamopt/streamopt/iterate"
)

// A batcher is a sink of this package.
type batcher interface {
	publishAll(ctx context.Context, iterates []*iterate.Iterate) error
}

// PublishAll delivers iterates, those of one name in order. For the sinks of this
// package that takes far fewer writes than a call of Publish for each. After an
// error some may have arrived.
func PublishAll(ctx context.Context, s Sink, iterates []*iterate.Iterate) error {
	if b, batches := s.(batcher); batches && len(iterates) > 0 {
		return b.publishAll(ctx, iterates)
	}
	for _, it := range iterates {
		if err := s.Publish(ctx, it); err != nil {
			return err
		}
	}
	return nil
}
