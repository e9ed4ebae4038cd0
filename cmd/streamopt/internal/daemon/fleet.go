package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/engine"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/fleetstore"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/numeric/parallel"
	"github.com/streamopt/streamopt/iterate"
)

const (
	// fleetBuffer is the default --buffer of a key. Buffered samples are most of a small model.
	fleetBuffer = 64
	// By default a fleet has at most keysInMemory models in memory, and fewer if
	// they could take more than fleetBytes. A directory takes keysOnDisk.
	keysInMemory = 150_000
	fleetBytes   = 6 << 30
	keysOnDisk   = 1_000_000
)

func isFleet(c *config.Run) bool { return len(c.Input.By) > 0 }

// restoreFleet returns where a store, which may be nil, says that its fleet was.
// where names the store in messages. The process runs that many shards.
func (d *Daemon) restoreFleet(ctx context.Context, store fleetstore.Store, where string, spec model.Spec, shards int, log *zap.Logger) (engine.Start, error) {
	c := d.config
	options := engine.FleetOptions{By: c.Input.By, Spec: spec, Init: d.init, Spread: spread}
	_, onDisk := store.(*fleetstore.File)
	options.Prepare = func(schema *ingest.Schema) (engine.Limits, error) {
		return d.prepareFleet(options.Spec, schema, onDisk, shards)
	}
	if store == nil {
		return engine.RestoreFleet(c.Name, options, nil, nil)
	}
	saved, err := store.Load(ctx)
	if err != nil {
		return engine.Start{}, err
	} else if saved == nil {
		log.Info("no checkpoint yet", zap.String("checkpoints", where))
		return engine.RestoreFleet(c.Name, options, nil, nil)
	}
	var start engine.Start
	options.Spec, err = storedSpec(store, spec)
	if err == nil {
		start, err = engine.RestoreFleet(c.Name, options, saved, store.Scan)
	}
	if err == nil && c.HTTP.Addr != "" {
		err = d.showStored(store, start.Place.Schema)
	}
	if err != nil {
		return start, cannotResume(where, err)
	}
	log.Info("resuming", zap.String("checkpoints", where), zap.Int("keys", start.Fleet.Len()), zap.Uint64("samples", saved.Samples))
	return start, nil
}

// storedSpec restores one model, so that settings which do not fit are refused at
// the start. Without --rank, new keys get the rank of the stored ones.
func storedSpec(store fleetstore.Store, spec model.Spec) (model.Spec, error) {
	var key string
	found := errors.New("found")
	if err := store.Scan(func(r engine.Record) error { key = r.Key; return found }); !errors.Is(err, found) {
		return spec, err
	}
	records, err := store.Get(key)
	if err != nil {
		return spec, err
	}
	m, err := records[0].Model(spec)
	if err != nil {
		return spec, err
	}
	return m.Spec(), nil
}

// showStored gives the board each stored key's last iterate.
func (d *Daemon) showStored(store fleetstore.Store, schema *ingest.Schema) error {
	return store.Scan(func(r engine.Record) error {
		it, err := r.Iterate(d.config.Name)
		if it != nil {
			if slices.Equal(it.Features, schema.Features) {
				it.Features = schema.Features // one copy serves all
			}
			d.board.Restored(it)
		}
		return err
	})
}

// prepareFleet tries one model of the samples' shape, and sets the limits by its size.
func (d *Daemon) prepareFleet(spec model.Spec, schema *ingest.Schema, onDisk bool, shards int) (engine.Limits, error) {
	m, err := d.newModel(spec, schema)
	if err != nil {
		return engine.Limits{}, err
	}
	fitting := min(keysInMemory, max(fleetBytes/(busyBytes(m, spec.Problem)+monitorBytes(d.config, m, schema)), 1))
	limits := engine.Limits{Keys: cmp.Or(d.config.MaxKeys, fitting), Resident: max(cmp.Or(d.config.ResidentKeys, fitting)/shards, 1)}
	if onDisk {
		limits.Keys = cmp.Or(d.config.MaxKeys, keysOnDisk)
	}
	d.board.SetKeyLimit(limits.Keys)
	return limits, d.checkSize(m, schema, nil)
}

// busyBytes estimates the memory of a model whose buffer is full.
func busyBytes(m *model.Model, problem iterate.Problem) int {
	const (
		fixedBytes = 16 << 10
		// A buffered sample comes with the equivalent of sampleOverhead values, and
		// the summaries hold about basesKept bases that are spareRank wider than the model.
		sampleOverhead, basesKept, spareRank = 8, 12, 8
		// mostObserved is a guess at the entries in a wide sample for completion.
		mostObserved = 1000
	)
	sample, basis := m.Width(), m.Width()*min(m.Rank()+spareRank, m.Width())
	switch problem {
	case iterate.Karcher:
		sample, basis = m.Rank()*m.Rank(), m.Rank()*m.Rank()
	case iterate.Completion:
		sample = min(sample, mostObserved)
	case iterate.PCA:
	}
	return fixedBytes + 8*(m.BufferSize()*(sample+sampleOverhead)+basesKept*basis)
}

type job func(number int)

func (j job) RunShard(number int) { j(number) }

// spread is an [engine.Spread] on all cores.
func spread(jobs int, do func(job int)) { parallel.Run(job(do), jobs) }

// openFleetStore is openStore for a fleet.
func (d *Daemon) openFleetStore(ctx context.Context) (store fleetstore.Store, where string, err error) {
	c := d.config
	if c.CheckpointTopic != "" {
		topic, closer, err := fleetstore.OpenTopic(ctx, settings.Cluster(c.Cluster), c.CheckpointTopic, c.Name, d.log)
		if err != nil {
			return nil, "", err
		}
		d.closers = append(d.closers, closer)
		return topic, "topic " + c.CheckpointTopic, nil
	}
	dir, where, err := d.openStore(ctx) // it holds the lock
	if dir == nil {
		return nil, "", err
	}
	if loaded, err := dir.Load(ctx); err != nil || loaded.Checkpoint != nil {
		return nil, "", cannotResume(where, errors.New("it holds a single model, which cannot be split by key"))
	}
	return fleetstore.InDirectory(where), where, nil
}

// checkNoFleet keeps a single model out of a directory that holds a fleet.
func checkNoFleet(ctx context.Context, dir string) error {
	saved, err := fleetstore.InDirectory(dir).Load(ctx)
	if saved == nil {
		return err
	}
	by, _, err := engine.DescribeFleet(saved)
	return cannotResume(dir, cmp.Or(err, fmt.Errorf("it holds a model for each key, made with --by %s", strings.Join(by, ","))))
}
