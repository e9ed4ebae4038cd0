package daemon

import (
	"cmp"
	"context"
	"io"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/engine"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/group"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/monitor"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
)

// openMember checks the settings against the group's model. It does not join yet.
func (d *Daemon) openMember(ctx context.Context) (err error) {
	if err := d.serve(); err != nil {
		return err
	}
	d.client, err = kafkaconn.Connect(ctx, settings.Cluster(d.config.Cluster), d.log)
	if err != nil {
		return err
	}
	d.closers = append(d.closers, func() error { d.client.Close(); return nil })
	// The source comes first, so that a mistyped topic creates none.
	topic, err := d.client.Topic(ctx, d.config.Input.Topic)
	if err != nil {
		return err
	}
	if err := d.outputs.open(ctx); err != nil {
		return err
	}
	d.member, err = group.NewMember(ctx, topic, group.Options{
		Config: d.config, Spec: d.spec, Client: d.client, Board: d.board, Log: d.log, RunShard: d.runShard, FindFeatures: d.findFeatures,
		LastSequence: d.outputs.lastSequence, Publish: d.outputs.publish, Cleanup: cleanupContext, CheckNew: d.checkModelIsNew,
	})
	if err != nil || isFleet(d.config) {
		return err
	}
	if err := d.readInit(d.member.Merged().Samples > 0); err != nil {
		return err
	}
	if d.init != nil {
		d.init.Samples /= uint64(topic.Partitions()) // every partition brings its share
	}
	return nil
}

// runShard resumes a partition from its checkpoint, and runs its loop.
func (d *Daemon) runShard(ctx, cleanup context.Context, shard *group.Shard) error {
	log := d.log.With(zap.Int32("partition", shard.Number))
	release, err := d.beginTransfer(ctx)
	if err != nil {
		return err
	}
	w := wiring{partition: shard, log: log}
	var start engine.Start
	if where := "topic " + d.config.CheckpointTopic; shard.Fleet != nil {
		start, err = d.restoreFleet(ctx, shard.Fleet, where, shard.Spec, shard.Owned(), log)
		w.fleetStore, w.publish = shard.Fleet, func(cleanup context.Context, p *engine.Publish) error {
			if err := d.outputs.publishFleet(cleanup, p, func() error { return shard.AwaitLease(ctx) }); err != nil {
				return err
			}
			return shard.Report(cleanup, p)
		}
	} else {
		start, err = restore(ctx, shard.Store, where, shard.Spec, log)
		w.store, w.publish = shard.Store, shard.Report
		w.newModel = func(schema *ingest.Schema) (*model.Model, error) { return d.newModel(shard.Spec, schema) }
	}
	defer d.showRevoked(shard.Number, start.Fleet)
	if err == nil && start.Model == nil && start.Newest.Samples == 0 {
		err = shard.Begin(ctx, &start.State)
	}
	release()
	if err != nil {
		return err
	}
	source, err := d.openPartitions(ctx, []int32{shard.Number}, start.Place, log)
	if err != nil {
		return err
	}
	defer source.Close()
	w.source = source
	return d.runInGroup(ctx, cleanup, d.newLoop(start, w))
}

// findFeatures runs a loop on the whole topic whose input ends before the first
// sample. It fails unless a model can be made of that sample, and published.
func (d *Daemon) findFeatures(ctx context.Context, from ingest.State) (*group.Features, error) {
	source, err := d.openPartitions(ctx, nil, from, d.log)
	if err != nil {
		return nil, err
	}
	defer source.Close()
	var trial *model.Model
	l := d.newLoop(engine.Start{}, wiring{source: source, log: d.log, newModel: func(*ingest.Schema) (_ *model.Model, err error) {
		trial, err = d.newWholeModel(source)
		return nil, cmp.Or(err, io.EOF)
	}})
	err = d.runInGroup(ctx, ctx, l)
	if err = cmp.Or(ctx.Err(), err); err != nil {
		return nil, err
	} else if trial == nil {
		return nil, l.shard.CheckInput()
	}
	start := &group.Start{State: source.StateAt(l.used), Rejected: l.shown.rejected}
	if start.State.Open != nil { // open samples may mix the partitions' readings, so each reads its own again
		start = new(group.Start)
	}
	start.State.Schema = source.Schema()
	return &group.Features{Partition: l.items[l.used].Record.Place.Partition, Rank: trial.Rank(), Start: start}, nil
}

// openPartitions opens some of the topic's partitions; nil means all.
func (d *Daemon) openPartitions(ctx context.Context, partitions []int32, from ingest.State, log *zap.Logger) (source *ingest.Source, err error) {
	spec := d.sourceSpec(log)
	spec.Partitions, spec.Input.Start = partitions, ""
	err = d.client.Reconnect(ctx, func(brokers []string) (err error) {
		spec.Cluster.Brokers = brokers
		source, err = settings.OpenSource(ctx, spec, from)
		return err
	})
	return source, err
}

// runInGroup runs a loop that ends alone if it fails, and that probeMember sees meanwhile.
func (d *Daemon) runInGroup(ctx, cleanup context.Context, l *loop) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	d.mu.Lock()
	d.loops[l] = true
	d.mu.Unlock()
	defer func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		delete(d.loops, l)
	}()
	return l.run(ctx, cleanup, stop)
}

func (d *Daemon) probeMember() monitor.Probe {
	p := d.member.Probe()
	d.mu.Lock()
	defer d.mu.Unlock()
	for l := range d.loops {
		p.Faults[monitor.Source] = cmp.Or(p.Faults[monitor.Source], l.source.Health())
		for partition, records := range l.lag() {
			if _, owned := p.Lag[partition]; owned { // findFeatures reads the others too
				p.Lag[partition] = records
			}
		}
	}
	return p
}
