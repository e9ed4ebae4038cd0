package kafkaconn

import (
	"context"
	"fmt"

	"github.com/segmentio/kafka-go/protocol"
)

// Epochs holds, per partition, the leader epoch of the last record read. Every
// new leader raises the epoch and stamps it on what it writes, so an offset and
// an epoch name one record even in a log that was cut and has grown again
// (KIP-320).
type Epochs = map[int32]int32

// kafka-go has no OffsetForLeaderEpoch, but encodes any request declared its way.
func init() { protocol.Register(&epochRequest{}, &epochResponse{}) } //nolint:gochecknoinits // it must precede every use of the protocol

// Version 2, of Kafka 2.1, is the first that consumers may send.
const oldestEpochRequest = 2

type epochRequest struct {
	ReplicaID int32               `kafka:"min=v3,max=v3"`
	Topics    []epochRequestTopic `kafka:"min=v2,max=v3"`
}

type epochRequestTopic struct {
	Topic      string          `kafka:"min=v2,max=v3"`
	Partitions []epochQuestion `kafka:"min=v2,max=v3"`
}

type epochQuestion struct {
	Partition          int32 `kafka:"min=v2,max=v3"`
	CurrentLeaderEpoch int32 `kafka:"min=v2,max=v3"`
	LeaderEpoch        int32 `kafka:"min=v2,max=v3"`
}

type epochResponse struct {
	ThrottleTimeMs int32                `kafka:"min=v2,max=v3"`
	Topics         []epochResponseTopic `kafka:"min=v2,max=v3"`
}

type epochResponseTopic struct {
	Topic      string        `kafka:"min=v2,max=v3"`
	Partitions []epochAnswer `kafka:"min=v2,max=v3"`
}

type epochAnswer struct {
	ErrorCode   int16 `kafka:"min=v2,max=v3"`
	Partition   int32 `kafka:"min=v2,max=v3"`
	LeaderEpoch int32 `kafka:"min=v2,max=v3"`
	EndOffset   int64 `kafka:"min=v2,max=v3"`
}

func (*epochRequest) ApiKey() protocol.ApiKey  { return protocol.OffsetForLeaderEpoch } //nolint:revive // kafka-go's name
func (*epochResponse) ApiKey() protocol.ApiKey { return protocol.OffsetForLeaderEpoch } //nolint:revive // kafka-go's name

// unknownEnd is the end of an epoch about which the leader can say nothing.
const unknownEnd = -1

// listEpochEnds asks each leader once for the offset at which the given epoch
// ends in its log. The error comes with the answers of those that did not fail.
func (c *Client) listEpochEnds(ctx context.Context, topic Topic, epochs Epochs) (ends Offsets, failure error) {
	byLeader := map[string][]epochQuestion{}
	for partition, epoch := range epochs {
		leader, err := topic.leader(partition)
		if err != nil {
			failure = graver(failure, err)
			continue
		}
		byLeader[leader] = append(byLeader[leader], epochQuestion{partition, unknownEpoch, epoch})
	}
	ends = Offsets{}
	for leader, questions := range byLeader {
		answers, err := c.askEpochEnds(ctx, leader, topic.Name, questions)
		failure = graver(failure, err)
		for _, answer := range answers {
			if answer.ErrorCode == 0 {
				ends[answer.Partition] = answer.EndOffset
			}
			action := fmt.Sprintf("check the leader epoch of partition %d of topic %q", answer.Partition, topic.Name)
			failure = graver(failure, refusal(answer.ErrorCode, action, ""))
		}
	}
	if failure == nil && len(ends) != len(epochs) {
		failure = errMalformed
	}
	return ends, failure
}

// askEpochEnds answers unknownEnd for a broker that does not take the request.
func (c *Client) askEpochEnds(ctx context.Context, leader, topic string, questions []epochQuestion) (answers []epochAnswer, err error) {
	err = c.withBroker(ctx, leader, func(connection *conn) error {
		if connection.newest[protocol.OffsetForLeaderEpoch] < oldestEpochRequest {
			for _, question := range questions {
				answers = append(answers, epochAnswer{Partition: question.Partition, EndOffset: unknownEnd})
			}
			return nil
		}
		response, err := roundTrip[*epochResponse](connection, &epochRequest{ReplicaID: -1, Topics: []epochRequestTopic{{topic, questions}}})
		if err != nil {
			return err
		}
		for _, answered := range response.Topics {
			answers = append(answers, answered.Partitions...)
		}
		return nil
	})
	return answers, err
}
