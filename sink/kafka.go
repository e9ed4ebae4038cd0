package sink

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/internal/option"
	"github.com/streamopt/streamopt/iterate"
)

const (
	// createdLimit is the max.message.bytes of a topic created here. It stays
	// below the 100 MB that brokers and librdkafka accept by default.
	createdLimit = 90 << 20
	// createdSegmentBytes bounds the end of the topic that compaction never reaches,
	// all of which a subscriber to many models must read.
	createdSegmentBytes = 128 << 20
	// numberBytes is the longest number in a message, with its comma.
	numberBytes = len("-2.2250738585072014e-308,")
	// headBytes covers every field of fixed size, and offsetBytes one partition.
	headBytes   = 4 << 10
	offsetBytes = len(`"2147483647":9223372036854775807,`)
)

// OAuthBearer is the SASL mechanism that logs in with a token. It uses these
// further fields of [Cluster]:
//
//	OAuthTokenFile        string   // read for each login
//	OAuthTokenURL         string   // or an OIDC token endpoint, with the next five
//	OAuthClientID         string
//	OAuthClientSecret     Secret
//	OAuthClientSecretFile string   // in place of OAuthClientSecret
//	OAuthScope            string   // separated by spaces
//	OAuthCAFile           string   // PEM, in place of the system's authorities
//	OAuthExtensions       []string // KEY=VALUE
const OAuthBearer = kafkaconn.OAuthBearer

// Kafka publishes to a topic, keyed by the iterate's name, and waits for all
// in-sync replicas. Publish rides out an outage, backing off and logging.
type Kafka struct {
	client *kafkaconn.Client
	writer *kafkaconn.Writer
	topic  string
}

// NewKafka connects, and creates the topic, compacted, if it is missing. A nil
// logger discards.
func NewKafka(ctx context.Context, cluster Cluster, topic string, log *zap.Logger) (*Kafka, error) {
	client, err := kafkaconn.Connect(ctx, cluster, log)
	if err != nil {
		return nil, err
	}
	writer, err := client.NewWriter(ctx, topic, &kafkaconn.TopicSpec{
		Compacted: true, MaxRecordBytes: createdLimit, Tuning: map[string]string{"segment.bytes": strconv.Itoa(createdSegmentBytes)},
	})
	if err != nil {
		client.Close()
		return nil, err
	}
	return &Kafka{client: client, writer: writer, topic: topic}, nil
}

// Check says, with the setting to change, if the topic could refuse an iterate
// shaped like this one, whatever its numbers. It reads only Name, Key, Problem,
// Dim, Rank, Features and Offsets, so call it as soon as those are known. It
// passes when the cluster does not reveal the topic's limit.
func (k *Kafka) Check(shape *iterate.Iterate) error {
	if size, limit := largestSize(shape), k.writer.Limit(); limit > 0 && size > limit {
		return k.tooLarge(shape, limit)
	}
	return nil
}

// Publish implements [Sink].
func (k *Kafka) Publish(ctx context.Context, it *iterate.Iterate) error {
	return k.publishAll(ctx, []*iterate.Iterate{it})
}

func (k *Kafka) publishAll(ctx context.Context, iterates []*iterate.Iterate) error {
	messages := make([]kafkaconn.Message, len(iterates))
	for i, it := range iterates {
		value, err := it.Encode()
		if err != nil {
			return err
		}
		messages[i] = kafkaconn.Message{Key: []byte(it.Name), Value: value}
	}
	err := k.writer.Write(ctx, messages...)
	if refused, ok := errors.AsType[*kafkaconn.TooLargeError](err); ok {
		return k.tooLarge(iterates[0], refused.Limit)
	}
	return err
}

// Remove writes a tombstone for each name, so that compaction drops its iterates.
func (k *Kafka) Remove(ctx context.Context, names ...string) error {
	tombstones := make([]kafkaconn.Message, len(names))
	for i, name := range names {
		tombstones[i].Key = []byte(name)
	}
	return k.writer.Write(ctx, tombstones...)
}

// LastSequence returns the sequence of the newest iterate of that name in the
// topic, or 0; for the name of a fleet, the highest of all its keys. A model
// started afresh must count on from it, or subscribers drop its iterates as stale.
func (k *Kafka) LastSequence(ctx context.Context, name string) (uint64, error) {
	return highestSequence(ctx, k.client, k.topic, name)
}

// Health returns why Publish is retrying, or nil. It is safe for concurrent use.
func (k *Kafka) Health() error { return k.writer.Health() }

// Close implements [Sink].
func (k *Kafka) Close() error {
	k.client.Close()
	return nil
}

func (k *Kafka) tooLarge(shape *iterate.Iterate, limit int) error {
	size, allowed := largestSize(shape), "allows"
	if limit > 0 {
		allowed = fmt.Sprintf("allows (%d)", limit)
	}
	settings := fmt.Sprintf("the topic's max.message.bytes to %d or more", size)
	if size > createdLimit {
		settings += " (and the brokers' socket.request.max.bytes above that)"
	}
	return fmt.Errorf("an iterate of dimension %d and rank %d can take %d bytes, more than topic %q %s: "+
		"set %s, lower %s, or publish to a file with %s", shape.Dim, shape.Rank, size, k.topic, allowed, settings, option.Rank, option.Output)
}

// largestSize bounds the record of any iterate with the same shape.
func largestSize(shape *iterate.Iterate) int {
	rows := shape.Rank
	if shape.Problem == iterate.Karcher {
		rows = shape.Dim
	}
	// Each row has brackets, two variances and a half-life; the mean, the scale and the spectrum are three rows more.
	numbers := (rows + 3) * (shape.Dim + 4)
	names, _ := json.Marshal([][]string{shape.Features, {shape.Name, shape.Key}}) // strings always marshal
	return kafkaconn.Message{Key: []byte(shape.Name)}.Size() + headBytes +
		numbers*numberBytes + len(names) + len(shape.Offsets)*offsetBytes
}
