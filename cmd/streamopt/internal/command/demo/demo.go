// Package demo runs a broker, a few simulated machines and the daemon in one
// process, and shows how well the daemon follows one that moves and notices a
// fault in another. The parts talk over TCP, as they would across hosts.
package demo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"
	"golang.org/x/term"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/daemon"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/logging"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/monitor"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/kafka/broker"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
)

const (
	sampleTopic  = "samples"
	iterateTopic = "iterates"
	// retainedBytes keeps a demo that is left running from filling the memory.
	retainedBytes = 32 << 20

	// A tick sends the samples that are due. Frames and rows are whole ticks.
	tick       = 50 * time.Millisecond
	frameTicks = 5
	rowTicks   = 20
	// The daemon publishes often, so that what is shown is fresh.
	publishInterval = 100 * time.Millisecond
	// fleetBuffer is a single model's default, where a key's would leave the batch size little room to move.
	fleetBuffer = 1024
)

type demo struct {
	plant  *plant
	writer *kafkaconn.Writer
	board  *monitor.Board
	screen *screen
	// view is nil when standard output is not a terminal.
	view *view
}

// Run plays the demo until its duration is over or ctx ends.
func Run(ctx context.Context, c *config.Demo) error {
	d := &demo{plant: newPlant(c), screen: &screen{out: os.Stdout, log: os.Stderr}}
	log := d.logger(c.Run.Log)

	kafka, err := broker.Start(broker.Options{Logger: log, Topics: []broker.Topic{
		{Name: sampleTopic, RetentionBytes: retainedBytes},
		{Name: iterateTopic, RetentionBytes: retainedBytes},
	}})
	if err != nil {
		return err
	}
	defer kafka.Close()
	client, err := kafkaconn.Connect(ctx, kafkaconn.Config{Brokers: []string{kafka.Addr()}}, log)
	if err != nil {
		return err
	}
	defer client.Close()
	d.writer, err = client.NewWriter(ctx, sampleTopic, nil)
	if err != nil {
		return err
	}

	checkpoints, err := os.MkdirTemp("", "streamopt-demo-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(checkpoints) }()
	tracker, err := daemon.Open(ctx, runSettings(c, kafka.Addr(), checkpoints), log)
	if err != nil {
		return err
	}
	d.board = tracker.Board()
	d.board.Feature(d.plant.key)
	d.introduce(c, kafka.Addr(), tracker.URL())

	ctx, stop := context.WithCancel(ctx)
	defer stop()
	var daemonGroup errgroup.Group
	daemonGroup.Go(func() error { defer stop(); return tracker.Run(ctx) })
	if err = d.play(ctx, c.Duration); errors.Is(err, ctx.Err()) {
		err = nil
	}
	stop()
	return errors.Join(err, daemonGroup.Wait())
}

func runSettings(demo *config.Demo, broker, checkpoints string) *config.Run {
	c := demo.Run
	if demo.Machines > 1 {
		c.Input.By, c.Alarms.On = []string{keyField}, true
		c.Model.Buffer = cmp.Or(c.Model.Buffer, max(fleetBuffer, c.Model.MinBatch))
	}
	c.Name, c.Cluster.Brokers, c.CheckpointDir = "demo", []string{broker}, checkpoints
	c.Input.Topic, c.SinkTopic, c.PublishInterval = sampleTopic, iterateTopic, publishInterval
	// A machine too slow for --rate should show a growing lag, not stop.
	c.Input.OnDataLoss = config.ContinueOnDataLoss
	return &c
}

// logger keeps routine messages from breaking up the charts.
func (d *demo) logger(c config.Log) *zap.Logger {
	if logging.IsTerminal(os.Stderr) && c.Level == config.LogInfo {
		c.Level = config.LogWarn
	}
	return logging.NewTo(d.screen, logging.IsTerminal(os.Stderr), c)
}

func (d *demo) introduce(c *config.Demo, broker, url string) {
	heading := []string{
		fmt.Sprintf("Tracking %d components of %d features with %s", c.Run.Model.Rank, c.Dim, c.Run.Model.Algorithm),
		fmt.Sprintf("Kafka      %s, topics %q in and %q out", broker, sampleTopic, iterateTopic),
	}
	if faulty, sensor := d.plant.faulty(); faulty != nil {
		heading = append(heading, fmt.Sprintf("Machines   %d: %s moves, as shown below; %s of %s fails at %s",
			c.Machines, d.plant.key, faulty.features[sensor], faulty.key, faultStart))
	}
	if url != "" {
		heading = append(heading, "Dashboard  "+url)
	}
	if logging.IsTerminal(os.Stdout) {
		d.view = newView(heading, c.Run.Model.Rank, d.board.Snapshot().Buffer)
	} else {
		fmt.Print(strings.Join(heading, "\n") + "\n\n" + tableHeading())
	}
}

// play counts ticks instead of reading the clock, so that a stalled machine
// slows the stream down and no backlog builds up.
func (d *demo) play(ctx context.Context, duration time.Duration) error {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	started := time.Now()
	for ticks := 0; ; ticks++ {
		err := d.writer.Write(ctx, d.plant.until(time.Duration(ticks+1)*tick)...)
		last := duration > 0 && time.Since(started) >= duration
		if err == nil && (last || ticks%frameTicks == 0) {
			// A row is taken late in its second, clear of a change of act.
			err = d.show(time.Since(started), last || ticks%rowTicks == rowTicks-frameTicks)
		}
		if err != nil || last {
			return err
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return nil
		}
	}
}

func (d *demo) show(clock time.Duration, rowDue bool) error {
	now := d.board.Snapshot()
	if now.Latest == nil {
		return nil
	}
	f := frame{
		clock: clock, motion: d.plant.motion(), miss: d.plant.Error(now.Latest.Components),
		iterate: now.Latest, rate: now.Rate, lag: now.TotalLag(),
	}
	switch {
	case d.view != nil:
		d.view.add(f)
		return d.screen.draw(d.view.lines(terminalSize()))
	case rowDue:
		_, err := fmt.Print(f.tableRow())
		return err
	default:
		return nil
	}
}

func terminalSize() (width, height int) {
	width, height, err := term.GetSize(int(os.Stdout.Fd()))
	if err != nil || width == 0 {
		return 80, 24
	}
	return width, height
}
