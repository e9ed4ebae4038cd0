package daemon

import (
	"context"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/engine"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/trace"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/ingest"
)

// openSingle makes the one loop of a daemon without a group.
func (d *Daemon) openSingle(ctx context.Context) error {
	store, where, err := d.openStore(ctx)
	if err != nil {
		return err
	}
	if err := d.serve(); err != nil {
		return err
	}
	var start engine.Start
	if store != nil {
		if start, err = restore(ctx, store, where, d.spec, d.log); err != nil {
			return err
		}
		d.board.Restored(start.Iterate)
	}
	// The source comes before the outputs, so that a mistyped topic creates none.
	spec := d.sourceSpec(d.log)
	spec.NoResume = store == nil
	source, err := settings.OpenSource(ctx, spec, start.Place)
	if err != nil {
		return err
	}
	d.closers = append(d.closers, source.Close)
	if err := d.outputs.open(ctx); err != nil {
		return err
	}
	if store != nil && start.Newest.Sequence == 0 {
		if err := d.beginNewModel(ctx, store); err != nil {
			return err
		}
	}
	start.Published = d.outputs.lastSequence(ctx)
	if err := d.readInit(start.Model != nil); err != nil {
		return err
	}
	d.trace, err = trace.Open(d.config.Trace, start.Model != nil, d.log, d.config.Input.File, d.config.Init, d.config.Output)
	if err != nil {
		return err
	}
	d.closers = append(d.closers, d.trace.Close)
	return d.connectSingle(ctx, start, store, source)
}

func (d *Daemon) connectSingle(ctx context.Context, start engine.Start, store checkpoint.Store, source *ingest.Source) error {
	d.single = d.newLoop(start, wiring{
		source: source, store: store, log: d.log,
		newModel: func(*ingest.Schema) (*model.Model, error) { return d.newWholeModel(source) },
		publish:  func(ctx context.Context, p *engine.Publish) error { return d.outputs.publish(ctx, p.Iterate) },
	})
	switch {
	case start.Model != nil:
		return d.checkSize(start.Model, start.Place.Schema, source.State().Offsets)
	case d.config.Input.Topic != "" && d.config.Input.Start == config.Latest:
		// The place is saved before the daemon says that it is ready.
		d.single.shard.Pin()
		save := d.single.shard.Ready()
		if err := d.single.do(ctx, save); err != nil {
			return err
		}
		d.single.shard.Advance(save)
	}
	return nil
}

// openStore returns nil for a file that is read without checkpoints.
func (d *Daemon) openStore(ctx context.Context) (store checkpoint.Store, where string, err error) {
	c := d.config
	switch {
	case c.CheckpointTopic != "":
		where = "topic " + c.CheckpointTopic
		store, err = checkpoint.OpenTopic(ctx, settings.Cluster(c.Cluster), c.CheckpointTopic, c.Name, d.log)
	case c.CheckpointDir == "" && c.Input.Topic == "":
		return nil, "", nil
	default:
		if where, err = settings.CheckpointDir(c.CheckpointDir, c.Name); err == nil {
			store, err = checkpoint.OpenDir(where)
		}
	}
	if err != nil {
		return nil, "", err
	}
	d.closers = append(d.closers, store.Close)
	return store, where, nil
}

// beginNewModel lets a new model begin in a checkpoint topic that has lost
// records only if the model's own checkpoint was not among them.
func (d *Daemon) beginNewModel(ctx context.Context, store checkpoint.Store) error {
	if topic, inTopic := store.(*checkpoint.Topic); inTopic {
		if some, all := topic.Removed(); some {
			if err := d.checkModelIsNew(ctx, all); err != nil {
				return err
			}
		}
	}
	d.log.Info("beginning a new model", zap.String("name", d.config.Name))
	return nil
}
