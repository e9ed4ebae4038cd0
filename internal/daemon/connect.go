package daemon

import (
	"context"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/input"
	"github.com/streamopt/streamopt/internal/model"
	"github.com/streamopt/streamopt/internal/status"
)

// openSource opens the source at the worker's place.
func (d *Daemon) openSource(ctx context.Context) error {
	c, w := d.config, d.worker
	source, err := input.Open(ctx, input.Spec{
		Input: c.Input, Cluster: c.Cluster, Log: d.log,
		Matrices: c.Model.Problem == config.Karcher && c.Model.CovarianceWindow == 0,
		NoResume: w.recorder.store == nil,
	}, w.place)
	if err != nil {
		return err
	}
	d.closers = append(d.closers, source)
	w.source = source
	d.board.Probe(status.Source, source.Health)
	if c.Input.Topic != "" {
		w.consumed.Store(new(source.State().Offsets))
		d.board.TrackLag(w.lag)
	}
	return nil
}

// openOutputs connects the recorder, and readies a resumed model for it.
func (d *Daemon) openOutputs(ctx context.Context) error {
	c, w := d.config, d.worker
	if err := d.outputs.open(ctx, c); err != nil {
		return err
	}
	w.recorder.writeLetters = d.outputs.letters.Write
	published, err := d.outputs.lastSequence(ctx, c)
	if err != nil {
		// The right to write a topic does not bring the right to read it.
		d.log.Warn("cannot read the sink's last sequence; if it is above this model's, consumers will drop its iterates", zap.Error(err))
	}
	w.rejoin(published)

	if err := d.models.prepare(w.model != nil); err != nil {
		return err
	}
	d.closers = append(d.closers, d.models)
	switch {
	case w.model != nil:
		d.models.observe(w.model)
		return d.checkSize(w.model, w.place.Schema)
	case c.Input.Topic != "" && c.Input.Start == config.Latest:
		return w.pin(ctx)
	default:
		return nil
	}
}

func (d *Daemon) newModel(schema *ingest.Schema) (*model.Model, error) {
	m, err := d.models.create(schema)
	if err != nil {
		return nil, err
	}
	return m, d.checkSize(m, schema)
}

// checkSize finds out now, and not hours later, that the sink is too small.
func (d *Daemon) checkSize(m *model.Model, schema *ingest.Schema) error {
	if d.outputs.topic == nil {
		return nil
	}
	shape := m.Iterate(nil)
	shape.Name, shape.Features, shape.Offsets = d.config.Name, schema.Features, d.worker.source.State().Offsets
	return d.outputs.topic.Check(shape)
}
