package sink

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/iterate"
)

const (
	// contenders is how many of a model's last records are compared, since a
	// late write can put a stale iterate after the newest.
	contenders = 4
	// surveyBytes bounds the search of a partition when no name is given.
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
	client      *kafkaconn.Client
	topic, name string
	unreadable  func(error)
	best        map[string]*iterate.Iterate
}

// findNewest finds the model of that name, or with "" those near the end.
func findNewest(ctx context.Context, client *kafkaconn.Client, name, model string, unreadable func(error)) (newest, error) {
	topic, err := client.Topic(ctx, name)
	if err != nil {
		return newest{}, err
	}
	spans, err := client.Spans(ctx, name)
	if err != nil {
		return newest{}, err
	}
	s := search{client: client, topic: name, name: model, unreadable: unreadable, best: map[string]*iterate.Iterate{}}
	found := newest{topicID: topic.ID, ends: kafkaconn.Offsets{}}
	for partition, span := range spans {
		if err := s.partition(ctx, partition, span); err != nil {
			return newest{}, err
		}
		found.ends[partition] = span.End
	}
	found.iterates = slices.SortedFunc(maps.Values(s.best), func(a, b *iterate.Iterate) int { return a.Time.Compare(b.Time) })
	return found, nil
}

// partition reads windows of growing size, each before the one read last.
func (s *search) partition(ctx context.Context, partition int32, span kafkaconn.Span) error {
	settled, read := map[string]bool{}, 0
	for size := int64(contenders); span.End > span.Start; size *= 2 {
		window := kafkaconn.Span{Start: max(span.End-size, span.Start), End: span.End}
		tails, windowBytes, err := s.readTails(ctx, partition, window, settled)
		if err != nil {
			return err
		}
		for key, tail := range tails {
			settled[key] = s.compare(partition, tail)
		}
		if read += windowBytes; s.name == "" && read >= surveyBytes || s.name != "" && settled[s.name] {
			break
		}
		span.End = window.Start
	}
	return nil
}

// readTails returns the last few records of each key that is not yet settled.
func (s *search) readTails(ctx context.Context, partition int32, window kafkaconn.Span, settled map[string]bool,
) (tails map[string][]kafkaconn.Record, size int, err error) {
	reader, err := s.client.NewReader(ctx, kafkaconn.ReaderOptions{
		Topic: s.topic, Partitions: []int32{partition}, Offsets: kafkaconn.Offsets{partition: window.Start},
		StopAtEnd: true, Ends: kafkaconn.Offsets{partition: window.End}, SkipLost: true,
	})
	if err != nil {
		return nil, 0, err
	}
	defer reader.Close()
	tails = map[string][]kafkaconn.Record{}
	for {
		batch, err := reader.Next(ctx)
		if errors.Is(err, io.EOF) {
			return tails, size, nil
		} else if err != nil {
			return nil, 0, err
		}
		for _, record := range batch.Records {
			size += len(record.Value)
			if key := string(record.Key); concerns(record, s.name) && !settled[key] {
				if len(tails[key]) == contenders {
					tails[key] = slices.Delete(tails[key], 0, 1)
				}
				tails[key] = append(tails[key], kafkaconn.Record{Offset: record.Offset, Value: bytes.Clone(record.Value)})
			}
		}
		batch.Release()
	}
}

// compare reports whether any of the records was an iterate.
func (s *search) compare(partition int32, records []kafkaconn.Record) (found bool) {
	for _, record := range records {
		it, err := parseRecord(s.topic, partition, record)
		if err != nil {
			s.unreadable(err)
			continue
		}
		if s.name != "" && it.Name != s.name {
			continue
		}
		if best := s.best[it.Name]; best == nil || it.Sequence > best.Sequence {
			s.best[it.Name] = it
		}
		found = true
	}
	return found
}

// concerns tells by the key alone whether a record is worth parsing.
func concerns(record kafkaconn.Record, name string) bool {
	return record.Value != nil && (name == "" || record.Key == nil || string(record.Key) == name)
}

func parseRecord(topic string, partition int32, record kafkaconn.Record) (*iterate.Iterate, error) {
	it, err := iterate.Parse(record.Value)
	if err != nil {
		return nil, fmt.Errorf("topic %q, partition %d, offset %d: %w", topic, partition, record.Offset, err)
	}
	return it, nil
}
