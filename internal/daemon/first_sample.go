package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/group"
)

// settleFeatures reads the whole topic up to its first sample, as one daemon
// does, and tells the group what it found and where it stopped. So records of
// all partitions decide on the features together, and every partition is then
// decoded alike. The owner of partition 0 calls it.
func (t *term) settleFeatures(ctx context.Context) error {
	for {
		if features, err := t.store.Features(ctx, nil); features != nil || err != nil {
			return err
		}
		if err := t.settleFromAvailable(ctx); !errors.Is(err, context.Canceled) || ctx.Err() != nil {
			return err
		}
	}
}

// settleFromAvailable leaves out the partitions without a leader. It is
// cancelled when that set changes before the first sample is found.
func (t *term) settleFromAvailable(ctx context.Context) error {
	var watching sync.WaitGroup
	defer watching.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var partitions []int32
	// Under --stop-at-end, finding no sample must mean that there is none.
	if available := t.available(ctx); len(available) < t.assignment.Topic.Partitions() && !t.config.Input.StopAtEnd {
		partitions = available // nil if there is none, which waits for all
		watching.Go(func() {
			defer cancel()
			for ctx.Err() == nil && slices.Equal(t.available(ctx), available) {
				select {
				case <-time.After(slowestPoll):
				case <-ctx.Done():
				}
			}
		})
	}
	opened := t.opening.Begin(fmt.Sprintf("a partition of topic %q", t.config.Input.Topic))
	source, err := t.openPartitions(ctx, partitions, ingest.State{Offsets: t.store.Start()}, t.log)
	opened()
	if err != nil {
		return err
	}
	defer source.Close()
	w := t.newWorker(nil, t.log)
	w.source = source
	t.settler.Store(w.trackLag())
	defer t.settler.Store(nil)

	features, err := t.findFirstSample(ctx, w)
	if err != nil {
		return err
	}
	return t.propose(ctx, features)
}

// available lists the partitions whose leader answers.
func (t *term) available(ctx context.Context) []int32 {
	return slices.Sorted(maps.Keys(t.client.AvailableSpans(ctx, t.config.Input.Topic)))
}

// findFirstSample refuses the records before the first sample, and returns the
// features with their Start and Partition set.
func (t *term) findFirstSample(ctx context.Context, w *worker) (*group.Features, error) {
	defer w.refusals.logUnlogged()
	rejected := map[int32]uint64{}
	for {
		block, err := w.source.Next(ctx)
		if err == io.EOF { //nolint:errorlint // a broken connection can wrap io.EOF
			return nil, w.verdict(progress{}, true)
		} else if err != nil {
			return nil, err
		}
		var features *group.Features
		for i := range block.Items {
			item := &block.Items[i]
			partition := item.Record.Place.Partition
			if item.Refusal == nil {
				features = &group.Features{Partition: partition, Start: &group.Start{State: stateBefore(w.source, i, item), Rejected: rejected}}
				break
			}
			if err := w.refusals.refuse(item.Record, item.Refusal); err != nil {
				return nil, err
			}
			rejected[partition]++
			w.rejected++
		}
		w.report(0)
		if err := t.writeLetters(ctx, w.refusals); err != nil || features != nil {
			return features, err
		}
	}
}

// stateBefore returns the point just before item, which is number i of the
// source's current block. It lies past any title or header that precedes it.
func stateBefore(source *ingest.Source, i int, item *ingest.Item) ingest.State {
	state, place := source.StateAt(i), item.Record.Place
	state.Schema, state.Offsets[place.Partition] = source.Schema(), place.Offset
	return state
}

func (t *term) writeLetters(ctx context.Context, r *refusals) error {
	if letters := r.take(); len(letters) > 0 {
		return t.outputs.letters.Write(ctx, letters...)
	}
	return nil
}

// propose completes the features, and offers them only if a model can be made
// of them, and published.
func (t *term) propose(ctx context.Context, features *group.Features) error {
	schema, models := features.Start.State.Schema, *t.models
	trial, err := models.create(schema)
	if err != nil {
		return err
	}
	if err := t.checkSize(trial, schema, features.Start.State.Offsets); err != nil {
		return err
	}
	features.Width, features.Names, features.FirstIndex = schema.Dim, schema.Features, firstIndex(schema)
	features.Rank, features.Terms = trial.Iterate(nil).Rank, lastingTerms(t.config)
	_, err = t.store.Features(ctx, features)
	return err
}

func firstIndex(schema *ingest.Schema) *int {
	switch {
	case schema.Format != ingest.LIBSVM:
		return nil
	case schema.ZeroBased():
		return new(0)
	default:
		return new(1)
	}
}
