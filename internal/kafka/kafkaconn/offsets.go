package kafkaconn

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/listoffsets"
	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	// availablePatience is how long AvailableSpans waits for a silent leader.
	availablePatience = 2 * time.Second
	// unknownEnd is the end of an epoch about which the leader can say nothing.
	unknownEnd = -1
	// epochRequestVersion is the newest version of OffsetForLeaderEpoch to send.
	epochRequestVersion = 3
	// notAReplica is the replica ID with which a consumer asks.
	notAReplica = -1
)

// Offsets holds, per partition, the next offset to read.
type Offsets = map[int32]int64

// Epochs holds, per partition, the leader epoch of the last record read. Every
// new leader raises the epoch and stamps it on what it writes, so an offset and
// an epoch name one record even in a log that was cut and has grown again
// (KIP-320).
type Epochs = map[int32]int32

// Span is the range of offsets that a partition holds. End is the offset after
// the last one that no open transaction covers.
type Span struct{ Start, End int64 }

// Spans returns what each partition of a topic holds. It waits for every
// leader; if ctx ends first, the error comes with the spans of the last attempt.
func (c *Client) Spans(ctx context.Context, name string) (map[int32]Span, error) {
	_, spans, err := c.awaitSpans(ctx, name, partitionNumbers)
	return spans, err
}

// Span returns what one partition holds, and the topic that it is part of.
func (c *Client) Span(ctx context.Context, name string, partition int32) (Topic, Span, error) {
	topic, spans, err := c.awaitSpans(ctx, name, func(Topic) []int32 { return []int32{partition} })
	return topic, spans[partition], err
}

func (c *Client) awaitSpans(ctx context.Context, name string, choose func(Topic) []int32) (topic Topic, spans map[int32]Span, err error) {
	err = c.retry(ctx, fmt.Sprintf("listing the offsets of topic %q", name), func() (err error) {
		topic, err = c.Topic(ctx, name)
		if err == nil {
			spans, err = c.listSpans(ctx, topic, choose(topic))
		}
		return err
	})
	return topic, spans, err
}

// AvailableSpans is Spans without the waiting: it leaves out each partition
// whose leader does not answer just now, and all of a missing topic.
func (c *Client) AvailableSpans(ctx context.Context, name string) map[int32]Span {
	ctx, cancel := context.WithTimeout(ctx, availablePatience)
	defer cancel()
	topic, err := c.lookUp(ctx, name)
	if err != nil {
		return nil
	}
	spans, _ := c.listSpans(ctx, topic, partitionNumbers[int32](topic)) // whoever reads those partitions reports their fault
	return spans
}

// askLeaders asks the leaders of the partitions, all at once, and gathers their
// answers. A partition that has no leader, or whose leader fails, is left out:
// the error comes with the answers for the others.
func askLeaders[Answer any](topic Topic, partitions []int32, ask func(leader string, led []int32) (map[int32]Answer, error)) (map[int32]Answer, error) {
	var failure error
	byLeader := map[string][]int32{}
	for _, partition := range partitions {
		if leader, err := topic.leader(partition); err == nil {
			byLeader[leader] = append(byLeader[leader], partition)
		} else {
			failure = cmp.Or(failure, err)
		}
	}
	answers := make(map[int32]Answer, len(partitions))
	var mu sync.Mutex
	var leaders sync.WaitGroup
	for leader, led := range byLeader {
		leaders.Go(func() {
			got, err := ask(leader, led)
			if err == nil && slices.ContainsFunc(led, func(partition int32) bool { _, found := got[partition]; return !found }) {
				err = errMalformed
			}
			mu.Lock()
			defer mu.Unlock()
			maps.Copy(answers, got)
			failure = graver(failure, err)
		})
	}
	leaders.Wait()
	return answers, failure
}

// listSpans asks each leader twice, since a request may name a partition only once.
func (c *Client) listSpans(ctx context.Context, topic Topic, partitions []int32) (map[int32]Span, error) {
	for _, partition := range partitions {
		if partition < 0 || int(partition) >= topic.Partitions() {
			return nil, permanent(fmt.Errorf("topic %q has no partition %d", topic.Name, partition))
		}
	}
	return askLeaders(topic, partitions, func(leader string, led []int32) (map[int32]Span, error) {
		starts, startErr := c.listOffsets(ctx, leader, topic.Name, led, kafka.FirstOffset)
		if len(starts) == 0 {
			return nil, startErr
		}
		ends, endErr := c.listOffsets(ctx, leader, topic.Name, led, kafka.LastOffset)
		spans := make(map[int32]Span, len(led))
		for _, partition := range led {
			start, hasStart := starts[partition]
			if end, hasEnd := ends[partition]; hasStart && hasEnd {
				spans[partition] = Span{start, end}
			}
		}
		return spans, graver(startErr, endErr)
	})
}

// listOffsets does without kafka-go's Client, which would report offset 0 for a
// partition that the broker left out.
func (c *Client) listOffsets(ctx context.Context, leader, topic string, partitions []int32, which int64) (Offsets, error) {
	asked := listoffsets.RequestTopic{Topic: topic}
	for _, partition := range partitions {
		asked.Partitions = append(asked.Partitions, listoffsets.RequestPartition{Partition: partition, CurrentLeaderEpoch: unknownEpoch, Timestamp: which})
	}
	response, err := ask[*listoffsets.Response](ctx, c, leader,
		&listoffsets.Request{ReplicaID: notAReplica, IsolationLevel: readCommitted, Topics: []listoffsets.RequestTopic{asked}})
	if err != nil || len(response.Topics) != 1 {
		return nil, err
	}
	offsets := make(Offsets, len(partitions))
	for _, answer := range response.Topics[0].Partitions {
		if answer.ErrorCode == 0 {
			offsets[answer.Partition] = answer.Offset
		} else {
			err = graver(err, refusal(answer.ErrorCode, fmt.Sprintf("list the offsets of partition %d of topic %q", answer.Partition, topic)))
		}
	}
	return offsets, err
}

// listEpochEnds asks for the offset at which each of the given epochs ends in
// its leader's log. That is unknownEnd if the broker does not take the request.
func (c *Client) listEpochEnds(ctx context.Context, topic Topic, epochs Epochs) (Offsets, error) {
	return askLeaders(topic, slices.Collect(maps.Keys(epochs)), func(leader string, led []int32) (Offsets, error) {
		asked, ends := kmsg.OffsetForLeaderEpochRequestTopic{Topic: topic.Name}, make(Offsets, len(led))
		for _, partition := range led {
			asked.Partitions = append(asked.Partitions,
				kmsg.OffsetForLeaderEpochRequestTopicPartition{Partition: partition, CurrentLeaderEpoch: unknownEpoch, LeaderEpoch: epochs[partition]})
		}
		if newest, err := c.newestVersion(ctx, leader, protocol.OffsetForLeaderEpoch); err != nil {
			return nil, err
		} else if newest < oldestSafe[protocol.OffsetForLeaderEpoch] {
			for _, partition := range led {
				ends[partition] = unknownEnd
			}
			return ends, nil
		}
		response, err := askKmsg[*kmsg.OffsetForLeaderEpochResponse](ctx, c, leader,
			&kmsg.OffsetForLeaderEpochRequest{Version: epochRequestVersion, ReplicaID: notAReplica, Topics: []kmsg.OffsetForLeaderEpochRequestTopic{asked}})
		if err != nil || len(response.Topics) != 1 {
			return nil, err
		}
		for _, answer := range response.Topics[0].Partitions {
			if answer.ErrorCode == 0 {
				ends[answer.Partition] = answer.EndOffset
			} else {
				err = graver(err, refusal(answer.ErrorCode, fmt.Sprintf("check the leader epoch of partition %d of topic %q", answer.Partition, topic.Name)))
			}
		}
		return ends, err
	})
}
