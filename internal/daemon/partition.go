package daemon

import (
	"context"
	"errors"
	"fmt"
	"math"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/group"
	"github.com/streamopt/streamopt/internal/input"
	"github.com/streamopt/streamopt/internal/model"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/online"
)

// errRealign asks for a partition to be read again, by the group's feature names.
var errRealign = errors.New("the partition's features must be chosen by name")

// A partition runs a worker on one partition of the topic. Its iterates go to
// the merger, as reports, in place of a sink.
type partition struct {
	term   *term
	number int32
	log    *zap.Logger
	store  *group.Partition
	models models
	worker *worker
	// names is set when the features are chosen by the group's names.
	names []string
	// announced is what the merger last heard while there was no sample.
	announced progress
}

func (t *term) runPartition(ctx context.Context, number int32) error {
	p := &partition{term: t, number: number, log: t.log.With(zap.Int32("partition", number))}
	err := p.run(ctx)
	if errors.Is(err, errRealign) {
		err = p.run(ctx)
	}
	if err = unlessEnded(ctx, err); err != nil {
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
	p.term.noteWorker(p.number, w)
	var failure error
	w.onTick = func() {
		if failure = errors.Join(failure, p.announce(ctx), p.retune()); failure != nil {
			stop()
		}
	}
	if err := errors.Join(w.run(ctx, p.term.windUp, stop), unlessEnded(ctx, failure)); err != nil {
		return err
	}
	return unlessEnded(p.term.windUp, p.announce(p.term.windUp))
}

func (p *partition) open(ctx context.Context) (err error) {
	t, c := p.term, p.term.config
	if err := t.transfers.Acquire(ctx, 1); err != nil {
		return err
	}
	defer t.transfers.Release(1)

	p.store, p.models = t.store.Partition(p.number), *t.models
	p.models.log, p.models.limitNoted = p.log, p.number != 0 // once is enough for the whole group
	p.models.spec.Memory = p.memory()
	w := t.newWorker(p.store, p.log)
	w.recorder.report, w.recorder.turns, w.recorder.writeLetters = p.report, t.transfers, t.outputs.letters.Write
	w.newModel = func(schema *ingest.Schema) (*model.Model, error) { return p.newModel(ctx, schema) }
	if err := w.restore(ctx, p.models.spec, "topic "+c.CheckpointTopic); err != nil {
		return err
	}
	if w.model != nil {
		p.models.observe(w.model)
	} else if offset, pinned := t.store.Start(p.number); pinned {
		w.place.Offsets = map[int32]int64{p.number: offset}
	}
	spec := sourceSpec(c, p.log)
	spec.Partitions, spec.Features, spec.Input.Start = []int32{p.number}, p.names, ""
	if w.source, err = input.Open(ctx, spec, w.place); err != nil {
		return err
	}
	w.consumed.Store(new(w.source.State().Offsets))
	p.worker = w
	return nil
}

// newModel lets the group's first sample settle the features, and holds every
// other partition to them.
func (p *partition) newModel(ctx context.Context, schema *ingest.Schema) (*model.Model, error) {
	t := p.term
	features, err := t.store.Features(ctx, nil)
	if err == nil && features == nil {
		features, err = p.propose(ctx, schema)
	}
	if err != nil {
		return nil, err
	}
	if err := checkLastingTerms(t.config, features); err != nil {
		return nil, err
	}
	if ours, theirs := firstIndex(schema), features.FirstIndex; ours != nil && theirs != nil && *ours != *theirs {
		return nil, fmt.Errorf("its indices seem to count from %d, and those of partition %d from %d; "+
			"if all count from 0, give --zero-based and begin a new model with another --name", *ours, features.Partition, *theirs)
	}
	difference, reordered := features.Difference(schema.Dim, schema.Features), features.Reordered(schema.Features)
	if reordered && p.names == nil && (difference == "" || t.config.Input.Dim == features.Width) {
		p.names = features.Names
		return nil, errRealign
	}
	if difference != "" || reordered {
		return nil, fmt.Errorf("compared with partition %d, which set the group's features, it %s; "+
			"give --dim %d to read it by the group's features and skip what does not fit", features.Partition, difference, features.Width)
	}
	p.models.spec.Rank = features.Rank
	return p.models.create(schema)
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

// propose offers only features that a model can be made of, and published with.
func (p *partition) propose(ctx context.Context, schema *ingest.Schema) (*group.Features, error) {
	trial, err := p.models.create(schema)
	if err != nil {
		return nil, err
	}
	offsets := map[int32]int64{}
	for partition := range int32(p.term.partitions) {
		offsets[partition] = 0
	}
	if err := p.term.checkSize(trial, schema, offsets); err != nil {
		return nil, err
	}
	return p.term.store.Features(ctx, &group.Features{
		Partition: p.number, Width: schema.Dim, Names: schema.Features, FirstIndex: firstIndex(schema),
		Rank: trial.Iterate(nil).Rank, Terms: lastingTerms(p.term.config),
	})
}

// report runs in the recorder, once s is saved.
func (p *partition) report(ctx context.Context, s *state, it *iterate.Iterate) error {
	r := group.Report{Position: p.position(s), Sequence: it.Sequence, Digest: s.model.Digest()}
	if it.HalfLife != nil {
		r.HalfLife = new(max(*it.HalfLife, float64(it.Batch)) * float64(max(it.CovarianceWindow, 1)))
	}
	p.term.noteSaved(p.number, r.Offset)
	return p.store.Report(ctx, r)
}

func (p *partition) position(s *state) group.Position {
	return group.Position{Samples: s.samples(), Rejected: s.rejected, Offset: s.place.Offsets[p.number], Latest: s.latest}
}

// announce reports a partition without samples, of which nothing is saved.
func (p *partition) announce(ctx context.Context) error {
	w := p.worker
	if w.samples() > 0 || w.place.Offsets == nil || w.progress().equal(p.announced) {
		return nil
	}
	p.announced = w.progress()
	return p.store.Report(ctx, group.Report{Position: p.position(&w.state)})
}

// memory returns the partition's part of --memory, by its share of the samples.
func (p *partition) memory() online.Memory {
	memory, share := p.term.models.spec.Memory, 0.0
	if merged := p.term.merged.Load(); merged != nil && memory >= 1 {
		share = merged.Ledger.Shares()[p.number]
	}
	return group.PartitionMemory(memory, share, p.term.partitions)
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
