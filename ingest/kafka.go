package ingest

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"

	"github.com/streamopt/streamopt/ingest/internal/decode"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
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
	// Registry, when its URL is set, holds the schemas of Avro, Protobuf or JSON Schema records.
	Registry Registry
}

// topicSpan places a block in its topic.
type topicSpan struct {
	topicID kafkaconn.TopicID
	// partition is that of the first record. Until the schema is settled, a
	// block has no other.
	partition int32
	// ends says where each of its partitions resumes after the block.
	ends map[int32]partitionPosition
	// batches are those that no later block points into.
	batches []*kafkaconn.Batch
	// When samples are made of several records, unread lists the partitions known
	// to have more after the block, and present adds the block's own.
	unread, present []int32
}

// partitionPosition is the next offset to read, with its leader epoch or -1.
type partitionPosition struct {
	partition int32
	offset    int64
	epoch     int32
}

// topicInput is a topic being read into a feed.
type topicInput struct {
	*feed
	reader *kafkaconn.Reader
	from   State
	// translator is nil unless the records must be translated to JSON.
	translator *translator
	// next holds the offsets after the records submitted so far.
	next map[int32]int64
	// sawTombstone keeps the notice about them to one.
	sawTombstone bool
}

// OpenKafka reads a topic's committed records from the given state, merging
// its partitions by timestamp. Tombstones are passed over. The context covers
// only the start.
func OpenKafka(ctx context.Context, cluster Cluster, topic Topic, o Options, from State) (*Source, error) {
	switch {
	case from.File != nil:
		return nil, fmt.Errorf("the checkpoint belongs to a file, not to topic %q", topic.Name)
	case from.Topic != "" && from.Topic != topic.Name:
		return nil, fmt.Errorf("the checkpoint belongs to topic %q, not %q", from.Topic, topic.Name)
	case o.Format == NPY || o.Format == Parquet:
		return nil, fmt.Errorf("%s is read from files only; streamopt produce sends such a file as records", o.Format)
	}
	o.topic = &topic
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
		Epochs: from.currentEpochs(), Latest: topic.Latest, StopAtEnd: topic.StopAtEnd, SkipLost: topic.SkipLost,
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
	in.translator, err = newTranslator(registry, &o, from.Schema)
	if err != nil {
		return nil, err
	}
	in.feed, err = newFeed(o, from.Schema, true, 0)
	if err != nil {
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
	in.from.TopicID, in.next = string(id), maps.Clone(offsets)
	state := State{Schema: in.from.Schema, Topic: name, TopicID: string(id), Offsets: offsets, Done: map[int32]int{}, Epochs: map[int32]LeaderEpoch{}}
	for partition, epoch := range in.reader.StartEpochs() {
		state.Epochs[partition] = LeaderEpoch{offsets[partition], epoch}
	}
	state.Open, state.Counts = in.from.Open, in.from.Counts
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
	err := in.readUntilSettled(ctx)
	var runs []kafkaconn.Run
	for err == nil {
		if runs, err = in.reader.NextRuns(ctx, runs, in.room()); err == nil {
			err = in.submitRuns(ctx, runs)
		}
	}
	if err == io.EOF { //nolint:errorlint // a broken connection can wrap io.EOF
		return in.finish(ctx)
	}
	return err
}

// readUntilSettled makes a block of each record, since settling holds blocks
// back, and drops them, by partition.
func (in *topicInput) readUntilSettled(ctx context.Context) error {
	defer in.reader.Favour(-1)
	var previous []byte
	for in.schema == nil {
		runs, err := in.reader.NextRuns(ctx, nil, 1)
		if err != nil {
			return err
		}
		// If every partition begins with the same header, rows must be seen before
		// so many headers have come that they are taken for bad records.
		if run := runs[0]; len(run.Records) > 0 && len(run.Records[0].Value) > 0 {
			if bytes.Equal(run.Records[0].Value, previous) {
				in.reader.Favour(run.Batch.Partition)
			}
			previous = append(previous[:0], run.Records[0].Value...)
		}
		if err := in.submitRuns(ctx, runs); err != nil {
			return err
		}
	}
	return nil
}

// submitRuns makes a block of the runs, without copying their records.
func (in *topicInput) submitRuns(ctx context.Context, runs []kafkaconn.Run) error {
	b := in.block()
	b.span.topicID, b.span.partition = runs[0].Batch.TopicID, runs[0].Batch.Partition
	for _, run := range runs {
		for i := range run.Records {
			if err := in.add(ctx, b, run.Batch.Partition, &run.Records[i]); err != nil {
				return err
			}
		}
		end := partitionPosition{partition: run.Batch.Partition}
		end.offset, end.epoch = run.After()
		b.span.ends[end.partition] = end
		if run.Last {
			b.span.batches = append(b.span.batches, run.Batch)
		}
	}
	if in.options.merges() {
		in.noteUnread(&b.span)
	}
	return in.submit(ctx, b)
}

func (in *topicInput) noteUnread(span *topicSpan) {
	for partition, end := range span.ends {
		in.next[partition], span.present = end.offset, append(span.present, partition)
	}
	for partition, end := range in.reader.Ends() {
		if in.next[partition] < end {
			span.unread = append(span.unread, partition)
		}
	}
	span.present = append(span.present, span.unread...)
}

func (in *topicInput) add(ctx context.Context, b *Block, partition int32, from *kafkaconn.Record) error {
	b.records = append(b.records, Record{
		Place: Place{Partition: partition, Offset: from.Offset}, Value: from.Value, Key: from.Key, Time: from.Time(),
		content: from.Value, fetched: from,
	})
	record := &b.records[len(b.records)-1]
	if len(in.from.Done) > 0 {
		if in.wasBegun(b.span.topicID, partition, from) {
			record.done = in.from.Done[partition]
		}
		delete(in.from.Done, partition)
	}
	switch {
	case from.Value == nil:
		record.ignored = true
		if !in.sawTombstone {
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

// wasBegun reports whether a record is the one at which the last run stopped,
// and not another that has taken its offset.
func (in *topicInput) wasBegun(id kafkaconn.TopicID, partition int32, record *kafkaconn.Record) bool {
	known, found := in.from.Epochs[partition]
	replaced := found && known.Offset == record.Offset && known.Epoch != record.Epoch
	return record.Offset == in.from.Offsets[partition] && string(id) == in.from.TopicID && !replaced
}
