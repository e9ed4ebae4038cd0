package kafkaconn

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"sync"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol"
)

const (
	// writeBytes is the size to which small records are batched.
	writeBytes = 512 << 10
	// recordOverhead and headerOverhead bound the lengths and deltas in a record.
	recordOverhead = 36
	headerOverhead = 10
	// maxRequestBytes is a broker's default socket.request.max.bytes.
	maxRequestBytes = 100 << 20
	// newLeaderGrace keeps out of the log that a new partition refuses its first write.
	newLeaderGrace = 200 * time.Millisecond
	// leaderLifetime bounds how long a writer misses a new partition.
	leaderLifetime = time.Minute
)

// Message is a record to write.
type Message struct {
	// Key chooses the partition as Java's producer does. Messages without one
	// are dealt round the partitions.
	Key []byte
	// Value is nil for a tombstone.
	Value   []byte
	Headers []Header
	// Time defaults to now.
	Time time.Time
}

// Size bounds what the message, sent alone, counts against max.message.bytes.
func (m Message) Size() int {
	size := recordBatchOverhead + recordOverhead + len(m.Key) + len(m.Value)
	for _, header := range m.Headers {
		size += headerOverhead + len(header.Key) + len(header.Value)
	}
	return size
}

// Writer writes to one topic, and waits for all in-sync replicas. Delivery is
// at least once: a write whose answer is lost is repeated. It is safe for
// concurrent use and needs no closing.
type Writer struct {
	client *Client
	name   string
	create *TopicSpec
	limit  int
	health outage

	mu       sync.Mutex
	topic    Topic
	lookedUp time.Time
	keyless  kafka.RoundRobin
}

// NewWriter prepares to write to a topic. If it is missing, now or later, it is
// created as create says; with nil, it is a [*MissingTopicError] now.
func (c *Client) NewWriter(ctx context.Context, name string, create *TopicSpec) (_ *Writer, err error) {
	w := &Writer{client: c, name: name, create: create, lookedUp: time.Now()}
	w.health = outage{log: c.log, activity: fmt.Sprintf("writing to topic %q", name), grace: newLeaderGrace}
	if create != nil {
		w.topic, err = c.EnsureTopic(ctx, name, *create)
	} else {
		w.topic, err = c.Topic(ctx, name)
	}
	if err != nil {
		return nil, err
	}
	settings, err := c.TopicSettings(ctx, name)
	if err != nil && !errors.Is(err, ErrSettingsHidden) {
		return nil, err
	}
	w.limit, _ = strconv.Atoi(settings[maxRecordSetting]) // 0 stands for unknown
	return w, nil
}

// Limit returns the topic's max.message.bytes at the start, or 0 if the cluster
// would not tell.
func (w *Writer) Limit() int { return w.limit }

// Health returns why writing is being retried, or nil.
func (w *Writer) Health() error { return w.health.err() }

// Write returns when every message is stored, in order within its partition.
// Pass many at once for throughput. After an error some may have been stored.
// One that the topic will not take gives a [*TooLargeError].
func (w *Writer) Write(ctx context.Context, messages ...Message) error {
	for partition, share := range w.deal(messages) {
		if err := w.WritePartition(ctx, int32(partition), share...); err != nil {
			return err
		}
	}
	return nil
}

func (w *Writer) deal(messages []Message) [][]Message {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.topic.Partitions() == 1 {
		return [][]Message{messages}
	}
	shares := make([][]Message, w.topic.Partitions())
	numbers := partitionNumbers[int](w.topic)
	for _, message := range messages {
		var balancer kafka.Balancer = kafka.Murmur2Balancer{}
		if message.Key == nil {
			balancer = &w.keyless
		}
		partition := balancer.Balance(kafka.Message{Key: message.Key}, numbers...)
		shares[partition] = append(shares[partition], message)
	}
	return shares
}

// WritePartition is Write to a chosen partition.
func (w *Writer) WritePartition(ctx context.Context, partition int32, messages ...Message) error {
	for len(messages) > 0 {
		count, size := w.nextRequest(messages)
		tooLarge := &TooLargeError{Topic: w.name, Bytes: size, Limit: w.limit}
		if size > maxRequestBytes && size > w.limit {
			return tooLarge // a broker would hang up without saying why
		}
		err := w.health.retry(ctx, func() error { return w.produce(ctx, partition, messages[:count]) })
		if errors.Is(err, kafka.MessageSizeTooLarge) || errors.Is(err, kafka.RecordListTooLarge) {
			err = w.writeSingly(ctx, partition, messages[:count], tooLarge)
		}
		if err != nil {
			return err
		}
		messages = messages[count:]
	}
	return nil
}

// writeSingly follows a refused request, whose limit was unknown or has been lowered.
func (w *Writer) writeSingly(ctx context.Context, partition int32, messages []Message, tooLarge *TooLargeError) error {
	if len(messages) == 1 {
		if tooLarge.Bytes <= tooLarge.Limit {
			tooLarge.Limit = 0
		}
		return tooLarge
	}
	for _, message := range messages {
		if err := w.WritePartition(ctx, partition, message); err != nil {
			return err
		}
	}
	return nil
}

// nextRequest returns how many messages to send together: at least one.
func (w *Writer) nextRequest(messages []Message) (count, size int) {
	budget := writeBytes
	if w.limit > 0 {
		budget = min(budget, w.limit)
	}
	for count, size = 1, messages[0].Size(); count < len(messages); count++ {
		more := messages[count].Size() - recordBatchOverhead
		if size+more > budget {
			break
		}
		size += more
	}
	return count, size
}

// produce tries once. After a failure the next try looks the leader up again.
func (w *Writer) produce(ctx context.Context, partition int32, messages []Message) error {
	leader, err := w.leader(ctx, partition)
	if err == nil {
		err = w.produceTo(ctx, leader, partition, messages)
	}
	if err != nil {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.lookedUp = time.Time{}
	}
	return err
}

func (w *Writer) leader(ctx context.Context, partition int32) (_ string, err error) {
	w.mu.Lock()
	topic, fresh := w.topic, time.Since(w.lookedUp) < leaderLifetime
	w.mu.Unlock()
	if fresh {
		return topic.leader(partition)
	}
	if w.create != nil {
		topic, err = w.client.lookUpOrCreate(ctx, w.name, *w.create)
	} else {
		topic, err = w.client.lookUp(ctx, w.name)
	}
	if err != nil {
		return "", err
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.topic, w.lookedUp = topic, time.Now()
	return topic.leader(partition)
}

func (w *Writer) produceTo(ctx context.Context, leader string, partition int32, messages []Message) error {
	response, err := w.client.api.Produce(ctx, &kafka.ProduceRequest{
		Addr: kafka.TCP(leader), Topic: w.name, Partition: int(partition),
		RequiredAcks: kafka.RequireAll, Records: &messageReader{messages: messages},
	})
	if err != nil {
		return unwrapCall(err)
	}
	return refused(response.Error, fmt.Sprintf("write to partition %d of topic %q", partition, w.name))
}

// messageReader starts again after its end, because a request is encoded a
// second time when its connection turns out to be closed.
type messageReader struct {
	messages []Message
	next     int
}

func (r *messageReader) ReadRecord() (*kafka.Record, error) {
	if r.next == len(r.messages) {
		r.next = 0
		return nil, io.EOF
	}
	m := r.messages[r.next]
	r.next++
	return &kafka.Record{Time: m.Time, Key: protocol.NewBytes(m.Key), Value: protocol.NewBytes(m.Value), Headers: m.Headers}, nil
}
