package sink

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/iterate"
)

const (
	// contenders is how many of a model's last records are compared, since a
	// late write can put a stale iterate after the newest.
	contenders = 4
	// surveyBytes bounds the search of a partition that holds no fleet, when no name is given.
	surveyBytes = 32 << 20
)

// newest is what a topic holds at its end.
type newest struct {
	// iterates has one per model, oldest first.
	iterates []*iterate.Iterate
	topicID  kafkaconn.TopicID
	ends     kafkaconn.Offsets
}

// search looks backwards through a topic, whose uncompacted end can hold
// gigabytes, for each model's newest iterate.
type search struct {
	client *kafkaconn.Client
	topic  string
	selection
	// withForgotten also finds the iterates that a tombstone follows.
	withForgotten bool
	unreadable    func(error)

	best map[string]*iterate.Iterate
	// ofFleet is set once an iterate shows that all of a fleet is wanted. An idle
	// key's last record can be anywhere, so the whole topic must then be read.
	ofFleet bool
}

// highestSequence returns the highest that the topic holds for the model of
// that name or any key of the fleet of that name, forgotten or not; or 0.
func highestSequence(ctx context.Context, client *kafkaconn.Client, topic, name string) (highest uint64, err error) {
	s := search{client: client, topic: topic, selection: selection{name: name}, withForgotten: true, unreadable: func(error) {}}
	found, err := s.run(ctx)
	for _, it := range found.iterates {
		highest = max(highest, it.Sequence)
	}
	return highest, err
}

func (s *search) run(ctx context.Context) (newest, error) {
	topic, err := s.client.Topic(ctx, s.topic)
	if err != nil {
		return newest{}, err
	}
	spans, err := s.client.Spans(ctx, s.topic)
	if err != nil {
		return newest{}, err
	}
	s.best = map[string]*iterate.Iterate{}
	found := newest{topicID: topic.ID, ends: kafkaconn.Offsets{}}
	for partition, span := range spans {
		if err := s.partition(ctx, partition, span); err != nil {
			return newest{}, err
		}
		found.ends[partition] = span.End
	}
	found.iterates = slices.SortedFunc(maps.Values(s.best), func(a, b *iterate.Iterate) int {
		return cmp.Or(a.Time.Compare(b.Time), cmp.Compare(a.Name, b.Name))
	})
	return found, nil
}

// partition reads windows of growing size, each before the one read last.
func (s *search) partition(ctx context.Context, partition int32, span kafkaconn.Span) error {
	settled, read, singledOut := map[string]bool{}, 0, false
	for size := int64(contenders); span.End > span.Start; size *= 2 {
		window := kafkaconn.Span{Start: max(span.End-size, span.Start), End: span.End}
		tails, windowBytes, err := s.readTails(ctx, partition, window, settled)
		if err != nil {
			return err
		}
		for name, tail := range tails {
			settled[name] = s.compare(partition, tail.records) || tail.afterTombstone
			singledOut = singledOut || settled[name] && s.singlesOut(name)
			delete(tails, name) // a fleet's records and iterates need not be in memory together
		}
		read += windowBytes
		surveyed := s.name == "" && read >= surveyBytes && (s.key == "" || len(s.best) > 0)
		if !s.ofFleet && (singledOut || surveyed) {
			break
		}
		span.End = window.Start
	}
	return nil
}

// readTails returns the last few records under each name that is not yet settled.
func (s *search) readTails(ctx context.Context, partition int32, window kafkaconn.Span, settled map[string]bool,
) (tails map[string]*tail, size int, err error) {
	reader, err := s.client.NewReader(ctx, kafkaconn.ReaderOptions{
		Topic: s.topic, Partitions: []int32{partition}, Offsets: kafkaconn.Offsets{partition: window.Start},
		StopAtEnd: true, Ends: kafkaconn.Offsets{partition: window.End}, SkipLost: true,
	})
	if err != nil {
		return nil, 0, err
	}
	defer reader.Close()
	tails = map[string]*tail{}
	for {
		batch, err := reader.Next(ctx)
		if errors.Is(err, io.EOF) {
			return tails, size, nil
		} else if err != nil {
			return nil, 0, err
		}
		for _, record := range batch.Records {
			size += len(record.Value)
			if !s.concerns(record) || settled[string(record.Key)] || record.Value == nil && s.withForgotten {
				continue
			}
			if tails[string(record.Key)] == nil {
				tails[string(record.Key)] = new(tail)
			}
			tails[string(record.Key)].add(record)
		}
		batch.Release()
	}
}

// compare reports whether any of the records was an iterate.
func (s *search) compare(partition int32, records []contender) (found bool) {
	for _, record := range records {
		it, err := parseRecord(s.topic, partition, kafkaconn.Record{Offset: record.offset, Value: record.value})
		if err != nil {
			s.unreadable(err)
			continue
		}
		found = true
		if !s.admits(it) {
			continue
		}
		if best := s.best[it.Name]; best == nil || it.Sequence > best.Sequence {
			s.best[it.Name] = it
		}
		s.ofFleet = s.ofFleet || it.Key != "" && s.key == "" && it.Name != s.name
	}
	return found
}

func parseRecord(topic string, partition int32, record kafkaconn.Record) (*iterate.Iterate, error) {
	it, err := iterate.Parse(record.Value)
	if err != nil {
		return nil, fmt.Errorf("topic %q, partition %d, offset %d: %w", topic, partition, record.Offset, err)
	}
	return it, nil
}

// A tail holds those of the last few records under one name that may be its newest iterate.
type tail struct {
	records []contender
	// count numbers the records added.
	count int
	// afterTombstone is set when all that came before the records was deleted.
	afterTombstone bool
}

type contender struct {
	number int
	offset int64
	value  []byte
}

// add drops a record that the new one plainly supersedes, so that a model
// usually costs the memory and the parsing of one record.
func (t *tail) add(record kafkaconn.Record) {
	if record.Value == nil {
		*t = tail{afterTombstone: true}
		return
	}
	t.count++
	var spare []byte
	t.records = slices.DeleteFunc(t.records, func(earlier contender) bool {
		gone := t.count-earlier.number >= contenders || supersedes(record.Value, earlier.value)
		if gone {
			spare = earlier.value[:0]
		}
		return gone
	})
	t.records = append(t.records, contender{t.count, record.Offset, append(spare, record.Value...)})
}

// supersedes reports whether both messages are laid out as a sink writes them,
// are of one model, and the later has the higher sequence.
func supersedes(later, earlier []byte) bool {
	model, sequence := skim(later)
	earlierModel, earlierSequence := skim(earlier)
	return model != nil && bytes.Equal(model, earlierModel) && sequence > earlierSequence
}

// skim returns the fields that name a message's model, and its sequence, without
// parsing it. A quote within a JSON string is escaped, so no name can pass for a field.
func skim(message []byte) (model []byte, sequence uint64) {
	if !bytes.HasPrefix(message, []byte(lineStart)) || !bytes.HasSuffix(message, []byte("}")) {
		return nil, 0
	}
	model, rest, _ := bytes.Cut(message, []byte(`,"problem":`))
	_, rest, _ = bytes.Cut(rest, []byte(`,"sequence":`))
	digits, _, _ := bytes.Cut(rest, []byte(","))
	sequence, err := strconv.ParseUint(string(digits), 10, 64)
	if err != nil {
		return nil, 0
	}
	return model, sequence
}
