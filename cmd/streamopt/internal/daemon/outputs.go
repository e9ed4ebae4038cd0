package daemon

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/monitor"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/sink"
)

const (
	// commitPatience bounds the wait, at the end, for the last offset commit.
	commitPatience = time.Second
	// progressEvery spaces the log lines that show the daemon at work.
	progressEvery = time.Minute
)

// outputs is everywhere that a run writes, apart from its checkpoints.
type outputs struct {
	sinks []sink.Sink
	// The rest is nil unless the run uses it.
	topic   *sink.Kafka
	client  *kafkaconn.Client
	letters *kafkaconn.DeadLetters
	// mu guards committer from a publication that ends after it was given up.
	mu        sync.Mutex
	committer *kafkaconn.Committer

	board  *monitor.Board
	log    *zap.Logger
	logged time.Time
}

// open leaves what it has opened for close, even when it fails.
func (o *outputs) open(ctx context.Context, c *config.Run) error {
	if err := o.openKafka(ctx, c); err != nil {
		return err
	}
	switch {
	case c.Output == "-" || c.Output == "" && c.SinkTopic == "":
		o.sinks = append(o.sinks, sink.NewStream(os.Stdout))
	case c.Output != "":
		file, err := sink.NewFile(c.Output)
		if err != nil {
			return err
		}
		o.sinks = append(o.sinks, file)
	}
	o.logged = time.Now()
	o.board.Probe(monitor.Sink, o.health)
	return nil
}

func (o *outputs) openKafka(ctx context.Context, c *config.Run) (err error) {
	settings := settings.Cluster(c.Cluster)
	if c.SinkTopic != "" {
		if o.topic, err = sink.NewKafka(ctx, settings, c.SinkTopic, o.log); err != nil {
			return err
		}
		o.sinks = append(o.sinks, o.topic)
	}
	if c.Input.Topic == "" && c.DeadLetterTopic == "" {
		return nil
	}
	if o.client, err = kafkaconn.Connect(ctx, settings, o.log); err != nil {
		return err
	}
	if c.Input.Topic != "" && c.Group == "" { // a group commits under its own name
		o.committer = o.client.NewCommitter(monitoringGroup(c), c.Input.Topic)
	}
	if c.DeadLetterTopic != "" {
		o.letters, err = o.client.NewDeadLetters(ctx, c.DeadLetterTopic)
	}
	return err
}

// monitoringGroup is the consumer group under which a daemon without --group commits its offsets.
func monitoringGroup(c *config.Run) string { return "streamopt-" + c.Name }

func (o *outputs) health() (err error) {
	if o.topic != nil {
		err = o.topic.Health()
	}
	if err == nil && o.letters != nil {
		err = o.letters.Health()
	}
	return err
}

// lastSequence returns the highest sequence that consumers may have seen under
// this name. They would drop any iterate that does not count on from it.
func (o *outputs) lastSequence(ctx context.Context, c *config.Run) (last uint64, err error) {
	if o.topic != nil {
		if last, err = o.topic.LastSequence(ctx, c.Name); err != nil {
			return 0, err
		}
	}
	if info, err := os.Stat(c.Output); err == nil && info.Mode().IsRegular() {
		if it, err := iterate.ReadFile(c.Output); err == nil && it.Name == c.Name {
			last = max(last, it.Sequence)
		}
	}
	return last, nil
}

func (o *outputs) lastSequenceOrZero(ctx context.Context, c *config.Run) uint64 {
	last, err := o.lastSequence(ctx, c)
	if err != nil && ctx.Err() == nil {
		// The right to write a topic does not bring the right to read it.
		o.log.Warn("cannot read the sink's last sequence; if it is above this model's, consumers will drop its iterates", zap.Error(err))
	}
	return last
}

// publish delivers an iterate and then commits its offsets, for lag monitors.
func (o *outputs) publish(ctx context.Context, it *iterate.Iterate) (err error) {
	o.board.Begin(monitor.Sink)
	defer func() { o.board.Report(monitor.Sink, err) }()
	for _, s := range o.sinks {
		if err := s.Publish(ctx, it); err != nil {
			return fmt.Errorf("cannot publish: %w", err)
		}
	}
	o.board.Published(it)
	o.commit(it.Offsets)

	level := zap.DebugLevel
	if time.Since(o.logged) >= progressEvery {
		level, o.logged = zap.InfoLevel, time.Now()
	}
	o.log.Log(level, "published", zap.Uint64("sequence", it.Sequence), zap.Uint64("samples", it.Samples),
		zap.Uint64("rejected", it.Rejected), zap.Int("batch", it.Batch), zap.Float64("loss", it.Loss))
	return nil
}

func (o *outputs) commit(offsets map[int32]int64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.committer != nil {
		o.committer.Set(offsets)
	}
}

func (o *outputs) close(ctx context.Context) (err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.committer != nil {
		ctx, cancel := context.WithTimeout(ctx, commitPatience)
		defer cancel()
		o.committer.Close(ctx)
		o.committer = nil
	}
	if o.client != nil {
		o.client.Close()
	}
	for _, s := range o.sinks {
		err = errors.Join(err, s.Close())
	}
	return err
}

func describeSource(c *config.Run) string {
	switch c.Input.File {
	case "":
		return "topic " + c.Input.Topic
	case "-":
		return "standard input"
	default:
		return "file " + c.Input.File
	}
}

func describeSinks(c *config.Run) string {
	var sinks []string
	if c.SinkTopic != "" {
		sinks = append(sinks, "topic "+c.SinkTopic)
	}
	if c.Output != "" && c.Output != "-" {
		sinks = append(sinks, "file "+c.Output)
	} else if c.Output == "-" || c.SinkTopic == "" {
		sinks = append(sinks, "standard output")
	}
	return strings.Join(sinks, " and ")
}
