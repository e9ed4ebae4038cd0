package daemon

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/engine"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/iterate"
)

// restore returns where a store says that its shard was. where names the store in messages.
func restore(ctx context.Context, store checkpoint.Store, where string, spec model.Spec, log *zap.Logger) (start engine.Start, err error) {
	loaded, err := store.Load(ctx)
	if err != nil {
		return start, err
	}
	saved := loaded.Checkpoint
	if saved == nil {
		log.Info("no checkpoint yet", zap.String("checkpoints", where))
		return start, nil
	}
	for _, damage := range loaded.Damaged {
		log.Error("falling back to an older checkpoint", zap.Error(damage))
	}
	if start, err = engine.Restore(spec, loaded); err != nil {
		return start, cannotResume(where, err)
	}
	log.Info("resuming", zap.String("checkpoints", where), zap.Uint64("sequence", saved.Sequence), zap.Uint64("samples", saved.Samples))
	return start, nil
}

func cannotResume(where string, cause error) error {
	return fmt.Errorf("cannot resume from %s: %w; to begin a new model, give another --name, or another --checkpoint-dir if you set one", where, cause)
}

// readInit reads the file of --init, unless the model is resumed.
func (d *Daemon) readInit(resumed bool) (err error) {
	if d.config.Init == "" {
		return nil
	} else if resumed {
		d.log.Info("--init is not used, because there is a checkpoint")
		return nil
	}
	d.init, err = iterate.ReadFile(d.config.Init)
	if err != nil {
		return fmt.Errorf("--init: %w", err)
	}
	if d.spec.Problem != iterate.Karcher {
		d.spec.Rank = cmp.Or(d.spec.Rank, d.init.Rank)
	}
	return nil
}

func (d *Daemon) newModel(spec model.Spec, schema *ingest.Schema) (*model.Model, error) {
	m, err := model.New(spec, schema.Dim)
	if err != nil {
		return nil, err
	}
	if d.init != nil {
		if err := cmp.Or(m.Init(d.init), sameFeatures(d.init.Features, schema.Features)); err != nil {
			return nil, fmt.Errorf("--init %s: %w", d.config.Init, err)
		}
	}
	d.board.SetBuffer(m.BufferSize())
	return m, nil
}

// advise logs, once in the process's life, a flag that a model's stream clearly needs.
func (d *Daemon) advise(m *model.Model) {
	if advice := d.advisor.Advise(m); advice != "" {
		d.log.Warn(advice)
	}
}

// sameFeatures passes when either side has no names.
func sameFeatures(start, input []string) error {
	if len(start) != len(input) {
		return nil
	}
	for i, name := range start {
		if name != input[i] {
			return fmt.Errorf("its feature %d is %q, but the input's is %q", i+1, name, input[i])
		}
	}
	return nil
}

// newWholeModel returns a model of the whole source, whose iterates fit the sink.
func (d *Daemon) newWholeModel(source *ingest.Source) (*model.Model, error) {
	m, err := d.newModel(d.spec, source.Schema())
	if err != nil {
		return nil, err
	}
	return m, d.checkSize(m, source.Schema(), source.State().Offsets)
}

// checkSize finds out now, and not hours later, that the sink is too small.
func (d *Daemon) checkSize(m *model.Model, schema *ingest.Schema, offsets map[int32]int64) error {
	if d.outputs.topic == nil {
		return nil
	}
	shape, err := m.Iterate(nil)
	if err != nil {
		return nil //nolint:nilerr // the first snapshot reports it, and the model may recover
	}
	shape.Name, shape.Features, shape.Offsets = d.config.Name, schema.Features, offsets
	shape.Rank = m.Rank() // the most that a rule may choose
	if isFleet(d.config) {
		shape.Key = strings.Repeat("<", ingest.MaxKeyBytes) // JSON has no longer spelling of a byte
		shape.Name = engine.IterateName(shape.Name, shape.Key)
	}
	return d.outputs.topic.Check(shape)
}
