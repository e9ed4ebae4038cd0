package daemon

import (
	"context"
	"io"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/group"
	"github.com/streamopt/streamopt/ingest"
)

// settleFeatures reads the whole topic up to its first sample, as one daemon
// does, and tells the group what it found and where it stopped. So records of
// all partitions decide on the features together, and every partition is then
// decoded alike. The owner of partition 0 calls it.
func (t *term) settleFeatures(ctx context.Context) error {
	if features, err := t.store.Features(ctx, nil); features != nil || err != nil {
		return err
	}
	source, err := t.openPartitions(ctx, nil, ingest.State{Offsets: t.store.Start()}, t.log)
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
				start := &group.Start{State: w.source.StateAt(i), Rejected: rejected}
				start.State.Schema = w.source.Schema()
				features = &group.Features{Partition: partition, Start: start}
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
