package kafkaconn

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"sync"

	"github.com/segmentio/kafka-go"
)

// Offsets holds, per partition, the next offset to read.
type Offsets = map[int32]int64

const readCommitted = 1

// Span is the range of offsets that a partition holds. End is the offset after
// the last one that no open transaction covers.
type Span struct{ Start, End int64 }

// Spans returns what each partition of a topic holds. It waits for every
// leader; if ctx ends first, the error comes with the spans of the last attempt.
func (c *Client) Spans(ctx context.Context, name string) (map[int32]Span, error) {
	_, spans, err := c.survey(ctx, name, nil)
	return spans, err
}

// Span returns what one partition holds, and the topic that it is part of.
func (c *Client) Span(ctx context.Context, name string, partition int32) (Topic, Span, error) {
	topic, spans, err := c.survey(ctx, name, []int32{partition})
	return topic, spans[partition], err
}

// survey describes a topic and the given partitions of it; nil means all.
func (c *Client) survey(ctx context.Context, name string, partitions []int32) (topic Topic, spans map[int32]Span, err error) {
	err = c.retry(ctx, fmt.Sprintf("listing the offsets of topic %q", name), func() (err error) {
		if topic, err = c.Topic(ctx, name); err != nil {
			return err
		}
		wanted := partitions
		if wanted == nil {
			wanted = topic.allPartitions()
		}
		spans, err = c.listSpans(ctx, topic, wanted)
		return err
	})
	return topic, spans, err
}

// listSpans asks every leader once. A partition that has no leader, or whose
// leader fails, is left out: the error comes with the spans of the others.
func (c *Client) listSpans(ctx context.Context, topic Topic, partitions []int32) (map[int32]Span, error) {
	var failure error
	byLeader := map[string][]int32{}
	for _, partition := range partitions {
		if partition < 0 || int(partition) >= topic.Partitions() {
			return nil, permanent(fmt.Errorf("topic %q has no partition %d", topic.Name, partition))
		}
		leader, err := topic.leader(partition)
		if err != nil {
			failure = cmp.Or(failure, err)
			continue
		}
		byLeader[leader] = append(byLeader[leader], partition)
	}
	spans := make(map[int32]Span, len(partitions))
	var mu sync.Mutex
	var leaders sync.WaitGroup
	for leader, led := range byLeader {
		leaders.Go(func() {
			got, err := c.listSpansAt(ctx, leader, topic.Name, led)
			mu.Lock()
			defer mu.Unlock()
			maps.Copy(spans, got)
			failure = graver(failure, err)
		})
	}
	leaders.Wait()
	return spans, failure
}

// listSpansAt makes two requests, since one may name a partition only once.
func (c *Client) listSpansAt(ctx context.Context, leader, topic string, partitions []int32) (map[int32]Span, error) {
	starts, startErr := c.listOffsets(ctx, leader, topic, partitions, kafka.FirstOffset)
	if len(starts) == 0 {
		return nil, startErr
	}
	ends, endErr := c.listOffsets(ctx, leader, topic, partitions, kafka.LastOffset)
	spans := make(map[int32]Span, len(ends))
	for partition, end := range ends {
		if start, found := starts[partition]; found {
			spans[partition] = Span{start, end}
		}
	}
	return spans, graver(startErr, endErr)
}

func (c *Client) listOffsets(ctx context.Context, leader, topic string, partitions []int32, which int64) (Offsets, error) {
	asked := make([]kafka.OffsetRequest, len(partitions))
	for i, partition := range partitions {
		asked[i] = kafka.OffsetRequest{Partition: int(partition), Timestamp: which}
	}
	response, err := c.api.ListOffsets(ctx, &kafka.ListOffsetsRequest{
		Addr: kafka.TCP(leader), IsolationLevel: kafka.ReadCommitted, Topics: map[string][]kafka.OffsetRequest{topic: asked},
	})
	if err != nil {
		return nil, unwrapCall(err)
	}
	offsets := make(Offsets, len(partitions))
	for _, answer := range response.Topics[topic] {
		if answer.Error != nil {
			err = graver(err, refused(answer.Error, fmt.Sprintf("list the offsets of partition %d of topic %q", answer.Partition, topic)))
			continue
		}
		// The offset that was not asked for is -1.
		offsets[int32(answer.Partition)] = max(answer.FirstOffset, answer.LastOffset)
	}
	return offsets, err
}
