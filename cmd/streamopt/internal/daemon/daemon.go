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
	"strings"
	"sync"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sync/semaphore"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/group"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/monitor"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/trace"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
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
	advisor model.Advisor
	// init and trace are nil without --init and --trace.
	init  *iterate.Iterate
	trace *trace.File
	// transfers counts the models that are being loaded or saved.
	transfers *semaphore.Weighted
	// closers are called in reverse order.
	closers []func() error

	// single is the loop of a daemon without a group. The rest is for a group's member.
	single *loop
	member *group.Member
	client *kafkaconn.Client
	mu     sync.Mutex
	loops  map[*loop]bool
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
	d := &Daemon{config: c, log: log, transfers: semaphore.NewWeighted(transfersAtOnce), loops: map[*loop]bool{}}
	d.board = monitor.NewBoard(monitor.Info{
		Name: c.Name, Problem: iterate.Problem(c.Model.Problem), Algorithm: string(c.Model.Algorithm),
		Source: describeSource(c), Sink: describeSinks(c), Version: monitor.Version(),
		By: strings.Join(c.Input.By, ","), Served: c.HTTP.Addr != "", Scoring: c.Alarms.On,
	}, d.probe)
	d.outputs = &outputs{config: c, board: d.board, log: log}
	return d
}

func (d *Daemon) open(ctx context.Context) (err error) {
	d.spec, err = settings.Model(d.config.Model)
	if err != nil {
		return err
	}
	if isFleet(d.config) {
		d.spec.Buffer = cmp.Or(d.spec.Buffer, max(fleetBuffer, d.spec.MinBatch))
		if err := d.readInit(false); err != nil { // it serves every new key, after a restart too
			return err
		}
	}
	d.board.SetBuffer(d.spec.BufferSize())
	if d.config.Group != "" {
		d.spec.Partial = !isFleet(d.config)
		return d.openMember(ctx)
	}
	return d.openSingle(ctx)
}

// sourceSpec describes the whole source.
func (d *Daemon) sourceSpec(log *zap.Logger) settings.Source {
	c := d.config
	return settings.Source{
		Input: c.Input, Cluster: c.Cluster, Log: log,
		Matrices: c.Model.Problem == config.Karcher && c.Model.CovarianceWindow == 0, Completion: c.Model.Problem == config.Completion,
	}
}

func (d *Daemon) serve() error {
	if d.config.HTTP.Addr == "" {
		return nil
	}
	server, err := monitor.Serve(d.board, d.config.HTTP, d.log)
	if err != nil {
		return err
	}
	d.url, d.closers = server.URL(), append(d.closers, server.Close)
	d.log.Info("serving the dashboard", zap.String("url", d.url))
	return nil
}

// probe finds the lag and the faults of a daemon that is open. Any goroutine may call it.
func (d *Daemon) probe() (p monitor.Probe) {
	if d.member != nil {
		p = d.probeMember()
	} else {
		p.Lag, p.Faults = d.single.lag(), map[monitor.Part]error{monitor.Source: d.single.source.Health()}
	}
	p.Faults[monitor.Sink] = d.outputs.health()
	return p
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
	cleanup, cancel := cleanupContext(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { d.board.SetPhase(monitor.Stopping) })

	samples, rejected, err := d.work(ctx, cleanup, stop)
	if err = errors.Join(adviseOnRemoval(err), d.close(cleanup)); err != nil {
		return err
	}
	d.log.Info("stopped", zap.Uint64("samples", samples), zap.Uint64("rejected", rejected),
		zap.Duration("after", time.Since(started).Round(time.Millisecond)))
	return nil
}

// work returns the counts at its end; in a group, those of the last merge seen.
func (d *Daemon) work(ctx, cleanup context.Context, stop func()) (samples, rejected uint64, err error) {
	if d.member != nil {
		err = d.member.Run(ctx, stop)
		return d.member.Merged().Samples, d.member.Merged().Rejected, err
	}
	if err = d.single.run(ctx, cleanup, stop); err != nil {
		return 0, 0, err
	}
	end := d.single.shard.Progress()
	return end.Samples, end.Rejected, d.single.shard.CheckInput()
}

func (d *Daemon) close(ctx context.Context) error {
	err := d.outputs.close(ctx)
	for _, closer := range slices.Backward(d.closers) {
		err = errors.Join(err, closer())
	}
	return err
}

func cleanupContext(ctx context.Context) (context.Context, context.CancelFunc) {
	return outlive(ctx, cleanupTimeout)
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
