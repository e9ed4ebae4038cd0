package ingest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"

	"github.com/streamopt/streamopt/ingest/internal/avro"
	"github.com/streamopt/streamopt/ingest/internal/decode"
	"github.com/streamopt/streamopt/internal/kafkaconn"
)

// Cluster says how to reach Kafka: the brokers, TLS and SASL. It is the same
// type as sink.Cluster, whose documentation lists the fields.
type Cluster = kafkaconn.Config

// Secret is a string that prints and marshals as a placeholder.
type Secret = kafkaconn.Secret

// RecordHeader is a Kafka record's header: a Key string and a Value []byte.
type RecordHeader = kafkaconn.Header

// Headers decodes the headers of a Kafka record.
func (r *Record) Headers() []RecordHeader {
	if r.fetched == nil {
		return nil
	}
	return r.fetched.Headers()
}

// Topic says what to read from Kafka.
type Topic struct {
	Name string
	// Partitions restricts reading. Nil means all, including those added later.
	Partitions []int32
	// Latest starts at the end when there is nothing to resume.
	Latest bool
	// StopAtEnd ends the input at the end offsets seen at the start.
	StopAtEnd bool
	// SkipLost logs records lost to retention or deletion and reads on. By
	// default such a loss is an error.
	SkipLost bool
	// Registry, when its URL is set, makes the records Avro.
	Registry Registry
}

// topicSpan places a block in its topic.
type topicSpan struct {
	topicID   kafkaconn.TopicID
	partition int32
	next      int64
	// batch is set in the last block that points into it.
	batch *kafkaconn.Batch
}

// topicInput is a topic being read into a feed.
type topicInput struct {
	*feed
	reader *kafkaconn.Reader
	from   State
	// translator is nil unless the records are Avro.
	translator *avro.Translator
	// sawTombstone keeps the notice about them to one.
	sawTombstone bool
}

// OpenKafka reads a topic's committed records from the given state. Tombstones
// are passed over. The context covers only the start.
func OpenKafka(ctx context.Context, cluster Cluster, topic Topic, o Options, from State) (*Source, error) {
	switch {
	case from.File != nil:
		return nil, fmt.Errorf("the checkpoint belongs to a file, not to topic %q", topic.Name)
	case from.Topic != "" && from.Topic != topic.Name:
		return nil, fmt.Errorf("the checkpoint belongs to topic %q, not %q", from.Topic, topic.Name)
	case o.Format == NPY:
		return nil, errors.New("npy is read from files only; streamopt produce sends such a file as records")
	}
	in, err := newTopicInput(topic.Registry, o, from)
	if err != nil {
		return nil, err
	}
	client, err := kafkaconn.Connect(ctx, cluster, o.Logger)
	if err != nil {
		return nil, err
	}
	in.reader, err = client.NewReader(ctx, kafkaconn.ReaderOptions{
		Topic: topic.Name, Partitions: topic.Partitions, Offsets: from.Offsets, TopicID: kafkaconn.TopicID(from.TopicID),
		Latest: topic.Latest, StopAtEnd: topic.StopAtEnd, SkipLost: topic.SkipLost,
	})
	if err != nil {
		client.Close()
		return nil, err
	}
	s := start(in.feed, in.startState(topic.Name), in.read)
	s.topic = in
	s.release = func() error {
		<-in.stopped
		in.reader.Close()
		client.Close()
		if in.translator != nil {
			in.translator.Close()
		}
		return nil
	}
	return s, nil
}

func newTopicInput(registry Registry, o Options, from State) (in *topicInput, err error) {
	in = &topicInput{from: from.clone()}
	if in.translator, err = newTranslator(registry, &o, from.Schema); err != nil {
		return nil, err
	}
	if in.feed, err = newFeed(o, from.Schema, true, 0); err != nil {
		return nil, err
	}
	if in.translator != nil {
		in.settled = in.learnNames
	}
	return in, nil
}

func (in *topicInput) startState(name string) State {
	id, offsets := in.reader.Start()
	maps.DeleteFunc(in.from.Done, func(partition int32, _ int) bool {
		return offsets[partition] != in.from.Offsets[partition] || (in.from.TopicID != "" && in.from.TopicID != string(id))
	})
	in.from.TopicID = string(id)
	state := State{Schema: in.from.Schema, Topic: name, TopicID: string(id), Offsets: offsets, Done: map[int32]int{}}
	maps.Copy(state.Done, in.from.Done)
	return state
}

// Ends returns each partition's end offset as last seen, for measuring lag. It
// is nil for a file. Any goroutine may call it.
func (s *Source) Ends() map[int32]int64 {
	if s.topic == nil {
		return nil
	}
	return s.topic.reader.Ends()
}

// Health returns why reading is held up just now, or nil. Any goroutine may
// call it.
func (s *Source) Health() error {
	if s.topic == nil {
		return nil
	}
	if t := s.topic.translator; t != nil {
		return cmp.Or(t.Health(), s.topic.reader.Health())
	}
	return s.topic.reader.Health()
}

func (in *topicInput) read(ctx context.Context) error {
	if in.schema != nil && in.translator != nil {
		if err := in.learnNames(ctx); err != nil {
			return err
		}
	}
	for {
		batch, err := in.reader.Next(ctx)
		if errors.Is(err, io.EOF) {
			return in.finish(ctx)
		}
		if err == nil {
			err = in.submitBatch(ctx, batch)
		}
		if err != nil {
			return err
		}
	}
}

// submitBatch cuts a batch into blocks, without copying its records.
func (in *topicInput) submitBatch(ctx context.Context, batch *kafkaconn.Batch) error {
	for rest, last := batch.Records, false; !last; {
		b, n := in.block(), min(in.room(), len(rest))
		b.span = topicSpan{topicID: batch.TopicID, partition: batch.Partition, next: batch.Next, batch: batch}
		for i := range rest[:n] {
			if err := in.add(ctx, b, &rest[i]); err != nil {
				return err
			}
		}
		if rest, last = rest[n:], n == len(rest); !last {
			b.span.next, b.span.batch = rest[0].Offset, nil
		}
		if err := in.submit(ctx, b); err != nil {
			return err
		}
	}
	return nil
}

func (in *topicInput) add(ctx context.Context, b *Block, from *kafkaconn.Record) error {
	partition := b.span.partition
	b.records = append(b.records, Record{
		Place: Place{Partition: partition, Offset: from.Offset}, Value: from.Value, Key: from.Key, Time: from.Time(),
		content: from.Value, fetched: from,
	})
	record := &b.records[len(b.records)-1]
	if len(in.from.Done) > 0 {
		if from.Offset == in.from.Offsets[partition] && string(b.span.topicID) == in.from.TopicID {
			record.done = in.from.Done[partition]
		}
		delete(in.from.Done, partition)
	}
	switch {
	case from.Value == nil:
		if record.ignored = true; !in.sawTombstone {
			in.sawTombstone = true
			in.log.Info("passing over tombstones, the first at " + record.Place.String())
		}
	case len(from.Value) > decode.MaxRecordBytes:
		record.refusal = decode.Oversized()
	case in.translator != nil:
		return in.translate(ctx, b, record)
	}
	return nil
}
