package daemon

import (
	"cmp"
	"context"
	"io"
	"sync"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/engine"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/group"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/monitor"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/iterate"
)

// A host is the [group.Host] of a daemon: it runs a loop for each shard.
type host struct {
	daemon *Daemon
	client *kafkaconn.Client
	// running has each running loop as a key.
	running sync.Map
}

// openMember checks the settings against the group's model. It does not join yet.
func (d *Daemon) openMember(ctx context.Context) error {
	if err := d.serve(); err != nil {
		return err
	}
	client, err := kafkaconn.Connect(ctx, settings.Cluster(d.config.Cluster), d.log)
	if err != nil {
		return err
	}
	d.closers = append(d.closers, func() error { client.Close(); return nil })
	// The source comes first, so that a mistyped topic creates none.
	topic, err := client.Topic(ctx, d.config.Input.Topic)
	if err != nil {
		return err
	}
	if err := d.outputs.open(ctx); err != nil {
		return err
	}
	h := &host{daemon: d, client: client}
	d.member, err = group.NewMember(ctx, topic, group.MemberOptions{
		Config: d.config, Spec: d.spec, Client: client, Host: h, Board: d.board, Log: d.log, CheckNew: d.checkModelIsNew,
	})
	if err != nil {
		return err
	}
	if err := d.readInit(d.member.Progress().Samples > 0); err != nil {
		return err
	}
	if d.init != nil {
		d.init.Samples /= uint64(topic.Partitions()) // every partition brings its share
	}
	d.board.TrackLag(h.lag)
	d.board.Probe(monitor.Source, h.health)
	return nil
}

// RunShard resumes a partition from its checkpoint, and runs its loop.
func (h *host) RunShard(ctx, cleanup context.Context, shard *group.Shard) error {
	d, log := h.daemon, h.daemon.log.With(zap.Int32("partition", shard.Number))
	release, err := d.beginTransfer(ctx)
	if err != nil {
		return err
	}
	start, err := restore(ctx, shard.Store, "topic "+d.config.CheckpointTopic, shard.Spec, log)
	if err == nil && start.Model == nil {
		err = shard.Begin(ctx, &start.State)
	}
	if release(); err != nil {
		return err
	}
	source, err := h.openSource(ctx, []int32{shard.Number}, start.Place, log)
	if err != nil {
		return err
	}
	defer source.Close()
	return h.run(ctx, cleanup, d.newLoop(start, wiring{
		source: source, store: shard.Store, partition: shard, publish: shard.Report, log: log,
		newModel: func(schema *ingest.Schema) (*model.Model, error) { return d.newModel(shard.Spec, schema) },
	}))
}

// FindFeatures runs a loop on the whole topic whose input ends before the first
// sample. It fails unless a model can be made of that sample, and published.
func (h *host) FindFeatures(ctx context.Context, from ingest.State) (*group.Features, error) {
	d := h.daemon
	source, err := h.openSource(ctx, nil, from, d.log)
	if err != nil {
		return nil, err
	}
	defer source.Close()
	var trial *model.Model
	l := d.newLoop(engine.Start{}, wiring{source: source, log: d.log, newModel: func(*ingest.Schema) (_ *model.Model, err error) {
		trial, err = d.newWholeModel(source)
		return nil, cmp.Or(err, io.EOF)
	}})
	err = h.run(ctx, ctx, l)
	if err = cmp.Or(ctx.Err(), err); err != nil {
		return nil, err
	} else if trial == nil {
		return nil, l.shard.CheckInput()
	}
	start := &group.Start{State: source.StateAt(l.used), Rejected: l.observer.rejected}
	start.State.Schema = source.Schema()
	return &group.Features{Partition: l.items[l.used].Record.Place.Partition, Rank: trial.Rank(), Start: start}, nil
}

func (h *host) LastSequence(ctx context.Context) uint64 { return h.daemon.outputs.lastSequence(ctx) }

func (h *host) Publish(ctx context.Context, it *iterate.Iterate) error {
	return h.daemon.outputs.publish(ctx, it)
}

func (*host) Cleanup(ctx context.Context) (context.Context, context.CancelFunc) {
	return outlive(ctx, cleanupTimeout)
}

// openSource opens some of the topic's partitions; nil means all.
func (h *host) openSource(ctx context.Context, partitions []int32, from ingest.State, log *zap.Logger) (source *ingest.Source, err error) {
	spec := h.daemon.sourceSpec(log)
	spec.Partitions, spec.Input.Start = partitions, ""
	err = h.client.Reconnect(ctx, func(brokers []string) (err error) {
		spec.Cluster.Brokers = brokers
		source, err = settings.OpenSource(ctx, spec, from)
		return err
	})
	return source, err
}

func (h *host) run(ctx, cleanup context.Context, l *loop) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	h.running.Store(l, nil)
	defer h.running.Delete(l)
	return l.run(ctx, cleanup, stop)
}

// lag has an entry for each partition owned.
func (h *host) lag() map[int32]int64 {
	lag := map[int32]int64{}
	for _, partition := range h.daemon.member.Partitions() {
		lag[partition] = 0
	}
	for l := range h.running.Range {
		for partition, records := range l.(*loop).observer.lag() {
			if _, owned := lag[partition]; owned {
				lag[partition] = records
			}
		}
	}
	return lag
}

func (h *host) health() error {
	err := h.daemon.member.Health()
	for l := range h.running.Range {
		err = cmp.Or(err, l.(*loop).source.Health())
	}
	return err
}
