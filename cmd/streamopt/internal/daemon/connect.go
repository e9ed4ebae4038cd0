package daemon

import (
	"context"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/monitor"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/ingest"
)

func sourceSpec(c *config.Run, log *zap.Logger) settings.Source {
	return settings.Source{
		Input: c.Input, Cluster: c.Cluster, Log: log,
		Matrices: c.Model.Problem == config.Karcher && c.Model.CovarianceWindow == 0,
	}
}

// openSource opens the source at the worker's place.
func (d *Daemon) openSource(ctx context.Context) error {
	c, w := d.config, d.worker
	spec := sourceSpec(c, d.log)
	spec.NoResume = w.recorder.store == nil
	source, err := settings.OpenSource(ctx, spec, w.place)
	if err != nil {
		return err
	}
	d.closers = append(d.closers, source)
	w.source = source
	d.board.Probe(monitor.Source, source.Health)
	if c.Input.Topic != "" {
		d.board.TrackLag(w.trackLag().lag)
	}
	return nil
}

// openOutputs connects the recorder, and readies a resumed model for it.
func (d *Daemon) openOutputs(ctx context.Context) error {
	c, w := d.config, d.worker
	if err := d.outputs.open(ctx, c); err != nil {
		return err
	}
	if err := d.checkRemoval(ctx); err != nil {
		return err
	}
	if r := w.recorder; r.store != nil && r.sequence == 0 {
		d.log.Info("beginning a new model", zap.String("name", c.Name))
	}
	w.recorder.writeLetters = d.outputs.letters.Write
	w.rejoin(d.outputs.lastSequenceOrZero(ctx, c))

	if err := d.models.prepare(w.model != nil); err != nil {
		return err
	}
	d.closers = append(d.closers, d.models)
	switch {
	case w.model != nil:
		d.models.observe(w.model)
		return d.checkSize(w.model, w.place.Schema, w.source.State().Offsets)
	case c.Input.Topic != "" && c.Input.Start == config.Latest:
		return w.pin(ctx)
	default:
		return nil
	}
}

// checkRemoval lets a new model begin in a checkpoint topic that has lost
// records only if the model's own checkpoint was not among them.
func (d *Daemon) checkRemoval(ctx context.Context) error {
	r := d.worker.recorder
	if topic, inTopic := r.store.(*checkpoint.Topic); inTopic && r.sequence == 0 {
		if some, all := topic.Removed(); some {
			return d.checkModelIsNew(ctx, all)
		}
	}
	return nil
}

func (d *Daemon) newModel(schema *ingest.Schema) (*model.Model, error) {
	m, err := d.models.create(schema)
	if err != nil {
		return nil, err
	}
	return m, d.checkSize(m, schema, d.worker.source.State().Offsets)
}

// checkSize finds out now, and not hours later, that the sink is too small.
func (d *Daemon) checkSize(m *model.Model, schema *ingest.Schema, offsets map[int32]int64) error {
	if d.outputs.topic == nil {
		return nil
	}
	shape := m.Iterate(nil)
	shape.Name, shape.Features, shape.Offsets = d.config.Name, schema.Features, offsets
	return d.outputs.topic.Check(shape)
}
