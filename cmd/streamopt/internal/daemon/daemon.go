// Package daemon does the I/O of package engine. One loop drives each shard:
//
//	source ──blocks──▶ shard ──tasks──▶ dead letters, then the store, then the sink
//
// A single daemon runs one loop, on the whole source. A member of a consumer
// group runs one for each partition that package group gives it, and these
// publish to the group's merger in place of a sink.
package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/engine"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/group"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/monitor"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/iterate"
)

// Once the daemon is told to stop, the last save and publication have
// cleanupTimeout, and the whole process has exitTimeout.
const (
	cleanupTimeout = 3 * time.Second
	exitTimeout    = 4800 * time.Millisecond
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
	limit, cancel := outlive(ctx, exitTimeout)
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
	outputs *outputs
	spec    model.Spec
	// init and trace are nil without --init and --trace.
	init  *iterate.Iterate
	trace *trace
	// transfers holds a token for each model that is being loaded or saved.
	transfers chan struct{}
	// One of these is set: member in a group, and otherwise single.
	single *loop
	member *group.Member
	// closers are called in reverse order.
	closers []func() error
}

// Open takes the checkpoint, checks it against the settings and the source,
// and connects. It consumes no sample. Run must follow a successful Open.
func Open(ctx context.Context, c *config.Run, log *zap.Logger) (*Daemon, error) {
	d := newDaemon(c, log)
	if err := d.open(ctx); err != nil {
		return nil, errors.Join(adviseOnRemoval(err), d.close(ctx))
	}
	return d, nil
}

func newDaemon(c *config.Run, log *zap.Logger) *Daemon {
	board := monitor.NewBoard(monitor.Info{
		Name: c.Name, Problem: iterate.Problem(c.Model.Problem), Algorithm: string(c.Model.Algorithm),
		Source: describeSource(c), Sink: describeSinks(c), Version: monitor.Version(),
	})
	return &Daemon{config: c, log: log, board: board, outputs: &outputs{config: c, board: board, log: log}, transfers: make(chan struct{}, transfersAtOnce)}
}

func (d *Daemon) open(ctx context.Context) (err error) {
	d.spec, err = settings.Model(d.config.Model)
	if err := cmp.Or(checkTracePath(d.config), err); err != nil {
		return err
	}
	d.board.SetBuffer(d.spec.BufferSize())
	if d.config.Group != "" {
		d.spec.Partial = true
		return d.openMember(ctx)
	}
	return d.openSingle(ctx)
}

// sourceSpec describes the whole source.
func (d *Daemon) sourceSpec(log *zap.Logger) settings.Source {
	c := d.config
	return settings.Source{Input: c.Input, Cluster: c.Cluster, Log: log, Matrices: c.Model.Problem == config.Karcher && c.Model.CovarianceWindow == 0}
}

func (d *Daemon) serve() error {
	if d.config.HTTP.Addr == "" {
		return nil
	}
	server, err := monitor.Serve(d.board, monitor.Options{Address: d.config.HTTP.Addr, Pprof: d.config.HTTP.Pprof, Logger: d.log})
	if err != nil {
		return err
	}
	d.url, d.closers = server.URL(), append(d.closers, server.Close)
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
	cleanup, cancel := outlive(ctx, cleanupTimeout)
	defer cancel()
	context.AfterFunc(ctx, func() { d.board.SetPhase(monitor.Stopping) })

	end, err := d.work(ctx, cleanup, stop)
	if err = errors.Join(adviseOnRemoval(err), d.close(cleanup)); err != nil {
		return err
	}
	d.log.Info("stopped", zap.Uint64("samples", end.Samples), zap.Uint64("rejected", end.Rejected),
		zap.Duration("after", time.Since(started).Round(time.Millisecond)))
	return nil
}

// work returns the counts at its end; in a group, those of the last merge seen.
func (d *Daemon) work(ctx, cleanup context.Context, stop func()) (engine.Progress, error) {
	if d.member != nil {
		err := d.member.Run(ctx, stop)
		return d.member.Progress(), err
	}
	err := d.single.run(ctx, cleanup, stop)
	if err == nil {
		err = d.single.shard.CheckInput()
	}
	return d.single.shard.Progress(), err
}

func (d *Daemon) close(ctx context.Context) error {
	err := d.outputs.close(ctx)
	for _, closer := range slices.Backward(d.closers) {
		err = errors.Join(err, closer())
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
