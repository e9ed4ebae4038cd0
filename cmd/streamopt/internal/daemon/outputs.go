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

	"github.com/streamopt/streamopt/cmd/streamopt/internal/engine"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/monitor"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/sink"
)

const (
	// commitTimeout bounds the wait, at the end, for the last offset commit.
	commitTimeout = time.Second
	// progressLogInterval spaces the log lines that show the daemon at work.
	progressLogInterval = time.Minute
)

// A letterWriter is a [kafkaconn.DeadLetters], or a test's stand-in.
type letterWriter interface {
	Write(ctx context.Context, letters ...kafkaconn.DeadLetter) error
	Health() error
}

// outputs is everywhere that a run writes, apart from its checkpoints.
type outputs struct {
	sinks  []sink.Sink
	scores scoreOutputs
	// The rest is nil unless the run uses it.
	topic     *sink.Kafka
	client    *kafkaconn.Client
	letters   letterWriter
	committer *kafkaconn.Committer

	config *config.Run
	board  *monitor.Board
	log    *zap.Logger

	// mu guards the sinks and logged.
	mu     sync.Mutex
	logged time.Time
}

// open leaves what it has opened for close, even when it fails.
func (o *outputs) open(ctx context.Context) error {
	c := o.config
	if err := o.openKafka(ctx); err != nil {
		return err
	}
	switch path := outputPath(c); path {
	case "":
	case standardOutput:
		o.sinks = append(o.sinks, sink.NewStream(os.Stdout))
	default:
		file, err := sink.NewFile(path)
		if err != nil {
			return err
		}
		o.sinks = append(o.sinks, file)
	}
	o.logged = time.Now()
	return o.openScores(ctx)
}

const standardOutput = "-"

// outputPath says where iterates go as lines of JSON: to a file, to standardOutput, or with "" nowhere.
func outputPath(c *config.Run) string {
	if c.Output == "" && c.SinkTopic == "" {
		return standardOutput
	}
	return c.Output
}

func (o *outputs) openKafka(ctx context.Context) (err error) {
	c, cluster := o.config, settings.Cluster(o.config.Cluster)
	if c.SinkTopic != "" {
		o.topic, err = sink.NewKafka(ctx, cluster, c.SinkTopic, o.log)
		if err != nil {
			return err
		}
		o.sinks = append(o.sinks, o.topic)
	}
	if c.Input.Topic+c.DeadLetterTopic+c.Alarms.Topic+c.Alarms.ScoreTopic == "" {
		return nil
	}
	o.client, err = kafkaconn.Connect(ctx, cluster, o.log)
	if err != nil {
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
	return errors.Join(err, o.scores.health())
}

// lastSequence returns the highest sequence that consumers may have seen under
// this name, or 0. They would drop any iterate that does not count on from it.
func (o *outputs) lastSequence(ctx context.Context) (last uint64) {
	c := o.config
	if o.topic != nil {
		var err error
		if last, err = o.topic.LastSequence(ctx, c.Name); err != nil {
			if ctx.Err() == nil { // the right to write a topic does not bring the right to read it
				o.log.Warn("cannot read the sink's last sequence; if it is above this model's, consumers will drop its iterates", zap.Error(err))
			}
			return 0
		}
	}
	if info, err := os.Stat(c.Output); err == nil && info.Mode().IsRegular() {
		last = max(last, lastInFile(c))
	}
	return last
}

// lastInFile reads one line of the output for a single model, and all of it for a fleet.
func lastInFile(c *config.Run) (last uint64) {
	if !isFleet(c) {
		if it, err := iterate.ReadFile(c.Output); err == nil && it.Name == c.Name {
			return it.Sequence
		}
		return 0
	}
	models, _ := iterate.ReadModels(c.Output) // an empty file is an error there
	for _, it := range models {
		if it.FleetName() == c.Name {
			last = max(last, it.Sequence)
		}
	}
	return last
}

func (o *outputs) publish(ctx context.Context, it *iterate.Iterate) error {
	if err := o.deliver(func() error { return o.send(ctx, it) }); err != nil {
		return err
	}
	o.published(it.Offsets, zap.Uint64("sequence", it.Sequence), zap.Uint64("samples", it.Samples),
		zap.Uint64("rejected", it.Rejected), zap.Int("batch", it.Batch), zap.Float64("loss", it.Loss))
	return nil
}

// deliver does one write to the sinks, which take one at a time.
func (o *outputs) deliver(write func() error) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.board.Begin(monitor.Sink)
	err := write()
	if err != nil {
		err = fmt.Errorf("cannot publish: %w", err)
	}
	if errors.Is(err, context.Canceled) { // a rebalance is no fault of the sink
		o.board.Report(monitor.Sink, nil)
	} else {
		o.board.Report(monitor.Sink, err)
	}
	return err
}

func (o *outputs) send(ctx context.Context, iterates ...*iterate.Iterate) error {
	for _, s := range o.sinks {
		if err := sink.PublishAll(ctx, s, iterates); err != nil {
			return err
		}
	}
	o.board.Published(iterates...)
	return nil
}

// published commits the offsets that the sinks have reached, for lag monitors, and logs the fields.
func (o *outputs) published(offsets map[int32]int64, fields ...zap.Field) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.committer != nil {
		o.committer.Set(offsets)
	}
	level := zap.DebugLevel
	if time.Since(o.logged) >= progressLogInterval {
		level, o.logged = zap.InfoLevel, time.Now()
	}
	o.log.Log(level, "published", fields...)
}

func (o *outputs) writeLetters(ctx context.Context, refused []engine.Letter) error {
	letters := make([]kafkaconn.DeadLetter, len(refused))
	for i, r := range refused {
		letters[i] = kafkaconn.DeadLetter{
			Key: r.Key, Value: r.Value, Headers: r.Headers,
			Reason: string(r.Refusal.Reason), Error: r.Refusal.Message, Source: describeSource(o.config) + " " + r.Refusal.Place.String(),
		}
	}
	if err := o.letters.Write(ctx, letters...); err != nil {
		return fmt.Errorf("cannot write to the dead-letter topic: %w", err)
	}
	return nil
}

func (o *outputs) close(ctx context.Context) (err error) {
	if o.committer != nil {
		ctx, cancel := context.WithTimeout(ctx, commitTimeout)
		defer cancel()
		o.committer.Close(ctx)
	}
	if o.client != nil {
		o.client.Close()
	}
	for _, s := range o.sinks {
		err = errors.Join(err, s.Close())
	}
	return errors.Join(err, o.scores.close())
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
	switch path := outputPath(c); path {
	case "":
	case standardOutput:
		sinks = append(sinks, "standard output")
	default:
		sinks = append(sinks, "file "+path)
	}
	return strings.Join(sinks, " and ")
}
