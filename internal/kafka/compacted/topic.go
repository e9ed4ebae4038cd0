// Package compacted keeps named values of any size in a compacted Kafka topic, so
// that writers who do not know of each other can neither tear nor undo one.
//
// A save is cut into pieces that fit a record. Every piece has a key of its
// own, so compaction never replaces anything:
//
//	key    MODEL/ITEM/RANK/WRITER/PIECE/PIECES    sensors/state-3/0.0.42/KX4TQ2ZB7M/1/2
//	value  format (1 byte), follows (1 byte), the piece
//
// A save counts once all its pieces are in the log. An item's value is the
// whole save of the highest rank, and among equals the one completed first.
// Saves of a lower rank are removed with tombstones, only after a higher one is
// whole; follows is 1 when its writer knew of such an earlier save.
package compacted

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
)

// Compaction never reaches the newest segment, so resuming reads all of that. A new
// topic gets segments of segmentBytes, and larger ones than largeSegmentBytes a warning.
const (
	segmentBytes      = 16 << 20
	largeSegmentBytes = 128 << 20
)

// Topic is a compacted topic that holds saves. It is safe for concurrent use.
type Topic struct {
	client *kafkaconn.Client
	topic  kafkaconn.Topic
	reads  waits

	mu sync.Mutex
	// writers has one for each partition written to, so that the success of one
	// does not hide the outage of another.
	writers map[int32]*kafkaconn.Writer
}

// Open finds an existing topic, for reading only.
func Open(ctx context.Context, client *kafkaconn.Client, name string) (*Topic, error) {
	topic, err := client.Topic(ctx, name)
	return &Topic{client: client, topic: topic}, err
}

// Create makes the topic if it is missing, and refuses one that would lose values.
func Create(ctx context.Context, client *kafkaconn.Client, name string, partitions int, log *zap.Logger) (*Topic, error) {
	topic, err := client.EnsureTopic(ctx, name, kafkaconn.TopicSpec{Partitions: partitions, Compacted: true, Tuning: map[string]string{
		"segment.bytes": strconv.Itoa(segmentBytes), "delete.retention.ms": "3600000",
	}})
	if err != nil {
		return nil, err
	}
	settings, err := client.TopicSettings(ctx, name)
	if err != nil && !errors.Is(err, kafkaconn.ErrSettingsHidden) {
		return nil, err
	}
	if policy, known := settings["cleanup.policy"]; !known {
		log.Warn("cannot check that the checkpoint topic is compacted; unless it has cleanup.policy=compact, retention will delete the model. "+
			"The check needs the right to DescribeConfigs on the topic", zap.String("topic", name))
	} else if policy != "compact" {
		return nil, fmt.Errorf("checkpoint topic %q has cleanup.policy=%s, so retention would delete checkpoints: set it to compact", name, policy)
	}
	if size, _ := strconv.Atoi(settings["segment.bytes"]); size > largeSegmentBytes {
		log.Warn("resuming reads a whole segment of the checkpoint topic; lower its segment.bytes to make that quicker",
			zap.String("topic", name), zap.Int("segment.bytes", size))
	}
	return &Topic{client: client, topic: topic, writers: map[int32]*kafkaconn.Writer{}}, nil
}

func (t *Topic) writer(ctx context.Context, partition int32) (*kafkaconn.Writer, error) {
	t.mu.Lock()
	writer := t.writers[partition]
	t.mu.Unlock()
	if writer != nil {
		return writer, nil
	}
	// The writer creates nothing: a deleted topic must not come back empty.
	writer, err := t.client.NewWriter(ctx, t.Name(), nil)
	if err != nil {
		return nil, err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.writers[partition] = cmp.Or(t.writers[partition], writer)
	return t.writers[partition], nil
}

// Name returns the topic's name.
func (t *Topic) Name() string { return t.topic.Name }

// Partitions returns how many partitions the topic had when it was opened.
func (t *Topic) Partitions() int { return t.topic.Partitions() }

// Health returns why reading or writing is held up, or nil.
func (t *Topic) Health() (err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, writer := range t.writers {
		err = cmp.Or(err, writer.Health())
	}
	return cmp.Or(err, t.reads.fault(t.Name()))
}

// span returns what a partition holds now.
func (t *Topic) span(ctx context.Context, partition int32) (kafkaconn.Span, error) {
	defer t.reads.begin(partition)()
	topic, span, err := t.client.Span(ctx, t.Name(), partition)
	if err == nil && topic.ID != t.topic.ID {
		err = fmt.Errorf("checkpoint topic %q was deleted and created again", t.Name())
	}
	return span, err
}
