package kafkaconn

import (
	"context"
	"fmt"

	"github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol/listoffsets"
)

// Offsets holds, per partition, the next offset to read.
type Offsets = map[int32]int64

const readCommitted = 1

// Span is the range of offsets that a partition holds. End is the offset after
// the last one that no open transaction covers.
type Span struct{ Start, End int64 }

// Spans returns what each partition of a topic holds.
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

// listSpans asks once.
func (c *Client) listSpans(ctx context.Context, topic Topic, partitions []int32) (map[int32]Span, error) {
	byLeader := map[string][]int32{}
	for _, partition := range partitions {
		if partition < 0 || int(partition) >= topic.Partitions() {
			return nil, permanent(fmt.Errorf("topic %q has no partition %d", topic.Name, partition))
		}
		leader, err := topic.leader(partition)
		if err != nil {
			return nil, err
		}
		byLeader[leader] = append(byLeader[leader], partition)
	}
	spans := make(map[int32]Span, len(partitions))
	for leader, led := range byLeader {
		starts, err := c.listOffsets(ctx, leader, topic.Name, led, kafka.FirstOffset)
		if err != nil {
			return nil, err
		}
		ends, err := c.listOffsets(ctx, leader, topic.Name, led, kafka.LastOffset)
		if err != nil {
			return nil, err
		}
		for _, partition := range led {
			spans[partition] = Span{starts[partition], ends[partition]}
		}
	}
	return spans, nil
}

func (c *Client) listOffsets(ctx context.Context, leader, topic string, partitions []int32, which int64) (Offsets, error) {
	asked := listoffsets.RequestTopic{Topic: topic}
	for _, partition := range partitions {
		asked.Partitions = append(asked.Partitions,
			listoffsets.RequestPartition{Partition: partition, CurrentLeaderEpoch: -1, Timestamp: which})
	}
	response, err := ask[*listoffsets.Response](ctx, c, leader,
		&listoffsets.Request{ReplicaID: -1, IsolationLevel: readCommitted, Topics: []listoffsets.RequestTopic{asked}})
	if err != nil {
		return nil, err
	}
	offsets := make(Offsets, len(partitions))
	for _, answered := range response.Topics {
		for _, partition := range answered.Partitions {
			action := fmt.Sprintf("list the offsets of partition %d of topic %q", partition.Partition, topic)
			if err := refusal(partition.ErrorCode, action, ""); err != nil {
				return nil, err
			}
			offsets[partition.Partition] = partition.Offset
		}
	}
	if len(offsets) != len(partitions) {
		return nil, errMalformed
	}
	return offsets, nil
}
