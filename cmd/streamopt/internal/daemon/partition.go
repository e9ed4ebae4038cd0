package daemon

import (
	"context"
	"errors"
	"fmt"
	"math"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/group"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/internal/kafka/compacted"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/online"
)

// A partition runs a worker on one partition of the topic. Its iterates go to
// the merger, as reports, in place of a sink.
type partition struct {
	term   *term
	number int32
	log    *zap.Logger
	store  *group.Partition
	models models
	worker *worker
}

func (t *term) runPartition(ctx context.Context, number int32) error {
	p := &partition{term: t, number: number, log: t.log.With(zap.Int32("partition", number))}
	if err := p.run(ctx); err != nil {
		return fmt.Errorf("partition %d: %w", number, err)
	}
	return nil
}

func (p *partition) run(ctx context.Context) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	if err := p.open(ctx); err != nil {
		return err
	}
	w := p.worker
	defer w.source.Close()
	p.term.noteWorker(p.number, w.trackLag())
	var failure error
	w.onTick = func() {
		if failure = errors.Join(failure, p.retune()); failure != nil {
			stop()
		}
	}
	return errors.Join(w.run(ctx, p.term.windUp, stop), failure)
}

func (p *partition) open(ctx context.Context) error {
	t, c := p.term, p.term.config
	features, err := t.store.AwaitFeatures(ctx)
	if err != nil {
		return err
	}
	if err := checkLastingTerms(c, features); err != nil {
		return err
	}
	p.store, p.models = t.store.Partition(p.number), *t.models
	p.models.log, p.models.limitNoted = p.log, p.number != 0 // once is enough for the whole group
	p.models.spec.Memory, p.models.spec.Rank = p.memory(), features.Rank

	w := t.newWorker(p.store, p.log)
	w.recorder.report, w.recorder.turns, w.recorder.writeLetters = p.report, t.transfers, t.outputs.letters.Write
	w.newModel, p.worker = p.models.create, w
	if err := p.restore(ctx, features); err != nil {
		return err
	}
	w.source, err = t.openPartitions(ctx, []int32{p.number}, w.place, p.log)
	return err
}

// restore puts the worker at the partition's checkpoint, or else at its beginning.
func (p *partition) restore(ctx context.Context, features *group.Features) (err error) {
	t, w := p.term, p.worker
	release, err := t.transfers.take(ctx)
	if err != nil {
		return err
	}
	defer release()

	// A checkpoint is saved before it is merged, so one merged by now must be found.
	merged := t.merged.Load()
	if err := w.restore(ctx, p.models.spec, "topic "+t.config.CheckpointTopic); err != nil {
		return err
	}
	switch {
	case w.model != nil:
		p.models.observe(w.model)
	case merged != nil && merged.Ledger[p.number].Samples > 0:
		return fmt.Errorf("topic %q holds no checkpoint of it, although %d of its samples were merged: %w",
			t.config.CheckpointTopic, merged.Ledger[p.number].Samples, compacted.ErrIncomplete)
	case w.place.Offsets == nil:
		w.place, w.rejected, err = t.store.Beginning(ctx, features, p.number)
	}
	return err
}

// report runs in the recorder, once s is saved. it is nil while s has no sample.
func (p *partition) report(ctx context.Context, s *state, it *iterate.Iterate) error {
	r := group.Report{Position: group.Position{Samples: s.samples(), Rejected: s.rejected, Offset: s.place.Offsets[p.number], Latest: s.latest}}
	if it != nil {
		r.Sequence, r.Digest = it.Sequence, s.model.Digest()
		if it.HalfLife != nil {
			r.HalfLife = new(max(*it.HalfLife, float64(it.Batch)) * float64(max(it.CovarianceWindow, 1)))
		}
	}
	if r.Offset > 0 {
		p.term.noteSaved(p.number, r.Offset)
	}
	return p.store.Report(ctx, r)
}

// memory returns the partition's part of --memory, by its share of the samples.
func (p *partition) memory() online.Memory {
	memory, share := p.term.models.spec.Memory, 0.0
	if merged := p.term.merged.Load(); merged != nil && memory >= 1 {
		share = merged.Ledger.Shares()[p.number]
	}
	return group.PartitionMemory(memory, share, p.term.assignment.Topic.Partitions())
}

// retune follows a marked change in the partition's share.
func (p *partition) retune() error {
	const marked = 0.25
	w, memory := p.worker, p.memory()
	if memory < 1 || math.Abs(math.Log(float64(memory/p.models.spec.Memory))) < marked {
		return nil
	}
	if p.models.spec.Memory = memory; w.model == nil {
		return nil
	}
	stored, err := w.model.MarshalBinary()
	if err != nil {
		return err
	}
	retuned, err := model.Restore(p.models.spec, stored)
	if err == nil {
		w.model = retuned
		p.models.observe(retuned)
	}
	return err
}
