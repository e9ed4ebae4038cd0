package daemon

import (
	"context"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/engine"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/fleetstore"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/trace"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/ingest"
)

// openSingle makes the one loop of a daemon without a group.
func (d *Daemon) openSingle(ctx context.Context) error {
	w, resume := wiring{log: d.log}, d.resumeModel
	if isFleet(d.config) {
		resume = d.resumeFleet
	}
	start, err := resume(ctx, &w)
	if err != nil {
		return err
	}
	// The source comes before the outputs, so that a mistyped topic creates none.
	spec := d.sourceSpec(d.log)
	spec.NoResume = !w.checkpoints()
	source, err := settings.OpenSource(ctx, spec, start.Place)
	if err != nil {
		return err
	}
	d.closers = append(d.closers, source.Close)
	w.source, w.newModel = source, func(*ingest.Schema) (*model.Model, error) { return d.newWholeModel(source) }
	if err := d.outputs.open(ctx); err != nil {
		return err
	}
	fresh := start.Newest.Sequence == 0
	if w.checkpoints() && fresh {
		if err := d.beginNewModel(ctx, &w); err != nil {
			return err
		}
	}
	if start.Fleet == nil || fresh { // for a fleet it takes reading the whole sink
		start.Published = d.outputs.lastSequence(ctx)
	}
	if start.Fleet == nil {
		if err := d.readInit(start.Model != nil); err != nil {
			return err
		}
	}
	d.trace, err = trace.Open(d.config.Trace, start.Model != nil, d.log, d.config.Input.File, d.config.Init, d.config.Output)
	if err != nil {
		return err
	}
	d.closers = append(d.closers, d.trace.Close)
	d.single = d.newLoop(start, w)
	switch {
	case start.Model != nil:
		return d.checkSize(start.Model, start.Place.Schema, source.State().Offsets)
	case d.config.Input.Topic != "" && d.config.Input.Start == config.Latest && (start.Fleet == nil || fresh):
		return d.single.pin(ctx)
	}
	return nil
}

// resumeModel wires the store and the sink of a single model, and serves the dashboard while it loads that.
func (d *Daemon) resumeModel(ctx context.Context, w *wiring) (start engine.Start, err error) {
	store, where, err := d.openStore(ctx)
	if _, inDir := store.(*checkpoint.Dir); inDir {
		err = checkNoFleet(ctx, where)
	}
	if err == nil {
		err = d.serve()
	}
	w.store, w.publish = store, func(ctx context.Context, p *engine.Publish) error { return d.outputs.publish(ctx, p.Iterate) }
	if err != nil || store == nil {
		return start, err
	}
	start, err = restore(ctx, store, where, d.spec, d.log)
	if start.Iterate != nil {
		d.board.Restored(start.Iterate)
	}
	return start, err
}

// resumeFleet is resumeModel for a fleet.
func (d *Daemon) resumeFleet(ctx context.Context, w *wiring) (engine.Start, error) {
	store, where, err := d.openFleetStore(ctx)
	if err == nil {
		err = d.serve()
	}
	if err != nil {
		return engine.Start{}, err
	}
	w.fleetStore, w.publish = store, func(ctx context.Context, p *engine.Publish) error { return d.outputs.publishFleet(ctx, p, ctx.Err) }
	return d.restoreFleet(ctx, store, where, d.spec, 1, d.log)
}

// pin saves the place at which the loop begins, before the daemon says that it is ready.
func (l *loop) pin(ctx context.Context) error {
	l.shard.Pin()
	for task := l.shard.Ready(); task != nil; task = l.shard.Ready() {
		if err := l.do(ctx, task); err != nil {
			return err
		}
		l.shard.Advance(task)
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
func (d *Daemon) beginNewModel(ctx context.Context, w *wiring) error {
	var some, all bool
	if topic, inTopic := w.store.(*checkpoint.Topic); inTopic {
		some, all = topic.Removed()
	} else if topic, inTopic := w.fleetStore.(*fleetstore.Topic); inTopic {
		some, all = topic.Removed()
	}
	if some {
		if err := d.checkModelIsNew(ctx, all); err != nil {
			return err
		}
	}
	d.log.Info("beginning a new model", zap.String("name", d.config.Name))
	return nil
}
