package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/checkpoint"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/monitor"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/iterate"
)

// Once the daemon is told to stop, the last save and publication have grace,
// and the whole of it has lastResort.
const (
	grace      = 3 * time.Second
	lastResort = 4800 * time.Millisecond
)

// Run opens a daemon and runs it, for a process that exits afterwards: it
// abandons one that is stuck in a system call when it should stop.
func Run(ctx context.Context, c *config.Run, log *zap.Logger) error {
	done := make(chan error, 1)
	go func() {
		d, err := Open(ctx, c, log)
		if err == nil {
			err = d.Run(ctx)
		}
		done <- err
	}()
	limit, cancel := outlive(ctx, lastResort)
	defer cancel()
	select {
	case err := <-done:
		return err
	case <-limit.Done():
		return fmt.Errorf("a disk or a pipe does not answer: %w", context.Cause(limit))
	}
}

// Daemon is a run that is ready to start.
type Daemon struct {
	config  *config.Run
	log     *zap.Logger
	board   *monitor.Board
	url     string
	models  *models
	outputs *outputs
	// One of these is set: instance in a group, and otherwise worker.
	worker   *worker
	instance *instance
	// closers are closed in reverse order.
	closers []io.Closer
}

// Open takes the checkpoint, checks it against the settings and the source,
// and connects. It consumes no sample. Run must follow a successful Open.
func Open(ctx context.Context, c *config.Run, log *zap.Logger) (*Daemon, error) {
	board := monitor.NewBoard(monitor.Info{
		Name: c.Name, Problem: iterate.Problem(c.Model.Problem), Algorithm: string(c.Model.Algorithm),
		Source: describeSource(c), Sink: describeSinks(c), Version: monitor.Version(),
	})
	d := &Daemon{config: c, log: log, board: board, outputs: &outputs{board: board, log: log}}
	if err := d.open(ctx); err != nil {
		return nil, errors.Join(adviseOnRemoval(err), d.close(ctx))
	}
	return d, nil
}

func (d *Daemon) open(ctx context.Context) (err error) {
	c := d.config
	if d.models, err = newModels(c, d.board, d.log); err != nil {
		return err
	}
	if c.Group != "" {
		return d.openInstance(ctx)
	}
	store, where, err := d.openStore(ctx)
	if err != nil {
		return err
	}
	if err := d.serve(); err != nil {
		return err
	}
	d.worker = d.newWorker(store, d.log)
	d.worker.recorder.publish, d.worker.newModel, d.worker.onTick = d.outputs.publish, d.newModel, d.models.flushTrace
	if err := d.worker.restore(ctx, d.models.spec, where); err != nil {
		return err
	}
	// The source comes before the outputs, so that a mistyped topic creates none.
	if err := d.openSource(ctx); err != nil {
		return err
	}
	return d.openOutputs(ctx)
}

func (d *Daemon) newWorker(store checkpoint.Store, log *zap.Logger) *worker {
	c := d.config
	return &worker{
		schedule: schedule{c.PublishInterval, c.PublishSamples},
		refusals: newRefusals(c, d.board, log),
		recorder: &recorder{name: c.Name, store: store, board: d.board, log: log},
		board:    d.board,
	}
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
	d.closers = append(d.closers, store)
	return store, where, nil
}

func (d *Daemon) serve() error {
	if d.config.HTTP.Addr == "" {
		return nil
	}
	server, err := monitor.Serve(d.board, monitor.Options{Address: d.config.HTTP.Addr, Pprof: d.config.HTTP.Pprof, Logger: d.log})
	if err != nil {
		return err
	}
	d.url, d.closers = server.URL(), append(d.closers, server)
	d.log.Info("serving the dashboard", zap.String("url", d.url))
	return nil
}

// Board returns what the daemon says about itself.
func (d *Daemon) Board() *monitor.Board { return d.board }

// URL returns the dashboard's address, or nothing without --http.
func (d *Daemon) URL() string { return d.url }

// Run works until the source ends or ctx does; then it saves, publishes and
// releases everything. Being stopped is not an error.
func (d *Daemon) Run(ctx context.Context) error {
	started := time.Now()
	d.board.SetPhase(monitor.Running)
	d.log.Info("running", zap.String("name", d.config.Name),
		zap.String("source", describeSource(d.config)), zap.String("sink", describeSinks(d.config)))

	ctx, stop := context.WithCancel(ctx)
	defer stop()
	windUp, cancel := outlive(ctx, grace)
	defer cancel()
	context.AfterFunc(ctx, func() { d.board.SetPhase(monitor.Stopping) })

	samples, rejected, err := d.work(ctx, windUp, stop)
	if err = errors.Join(adviseOnRemoval(err), d.close(windUp)); err != nil {
		return err
	}
	d.log.Info("stopped", zap.Uint64("samples", samples), zap.Uint64("rejected", rejected),
		zap.Duration("after", time.Since(started).Round(time.Millisecond)))
	return nil
}

// work returns the counts at its end; in a group, those of the last merge seen.
func (d *Daemon) work(ctx, windUp context.Context, stop func()) (samples, rejected uint64, err error) {
	if w := d.worker; w != nil {
		err = w.run(ctx, windUp, stop)
		return w.samples(), w.rejected, err
	}
	err = d.instance.run(ctx, stop)
	if merged := d.instance.merged.Load(); merged != nil {
		samples, rejected = merged.Samples, merged.Rejected
	}
	return samples, rejected, err
}

func (d *Daemon) close(ctx context.Context) error {
	err := d.outputs.close(ctx)
	for _, closer := range slices.Backward(d.closers) {
		err = errors.Join(err, closer.Close())
	}
	return err
}

// outlive returns a context that ends some time after ctx does.
func outlive(ctx context.Context, by time.Duration) (context.Context, context.CancelFunc) {
	later, cancel := context.WithCancelCause(context.WithoutCancel(ctx))
	forget := context.AfterFunc(ctx, func() {
		select {
		case <-time.After(by):
			cancel(fmt.Errorf("gave up %s after being told to stop", by))
		case <-later.Done():
		}
	})
	return later, func() { forget(); cancel(nil) }
}
