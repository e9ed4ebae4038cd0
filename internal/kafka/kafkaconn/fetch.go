package kafkaconn

import (
	"context"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	// fetchByID is the first version of Fetch that names a topic by its ID, so
	// that one created again under the same name is never read at the old offsets.
	fetchByID = 13
	// fetchBytes bounds a response, except that a broker always sends the
	// first record batch whole.
	fetchBytes    = 2 << 20
	readCommitted = 1
)

// fetchRequest asks one broker for records at the given cursors.
type fetchRequest struct {
	topic   Topic
	cursors []*cursor
	// wait is how long the broker holds the request if it has nothing.
	wait time.Duration
	// partitionBytes bounds each partition's part of the response.
	partitionBytes int32
}

// fetched is a broker's answer for one partition.
type fetched = kmsg.FetchResponseTopicPartition

// message leaves the rest to kmsg's defaults: a consumer, without a fetch session.
func (r fetchRequest) message() *kmsg.FetchRequest {
	topic := kmsg.FetchRequestTopic{Topic: r.topic.Name, TopicID: r.topic.rawID, Partitions: make([]kmsg.FetchRequestTopicPartition, len(r.cursors))}
	for i, c := range r.cursors {
		asked := &topic.Partitions[i]
		asked.Default()
		asked.Partition, asked.FetchOffset, asked.PartitionMaxBytes = c.partition, c.next, r.partitionBytes
	}
	request := kmsg.NewPtrFetchRequest()
	request.Version, request.Topics, request.IsolationLevel = fetchByID, []kmsg.FetchRequestTopic{topic}, readCommitted
	request.MaxWaitMillis, request.MinBytes, request.MaxBytes = int32(r.wait.Milliseconds()), 1, fetchBytes
	if r.topic.ID == "" {
		request.Version = fetchByID - 1
	}
	return request
}

// fetchFrom makes one request. The answers point into the frame.
func (c *Client) fetchFrom(ctx context.Context, leader string, request fetchRequest, into *frame) ([]fetched, error) {
	response, err := withBroker(ctx, c, leader, func(connection *conn) (*kmsg.FetchResponse, error) {
		return roundTripKmsg[*kmsg.FetchResponse](connection, request.message(), &into.bytes)
	})
	switch {
	case err != nil:
		return nil, err
	case response.ErrorCode != 0:
		return nil, refusal(response.ErrorCode, fmt.Sprintf("read topic %q", request.topic.Name))
	case len(response.Topics) == 0: // as when the broker throttles
		return nil, nil
	}
	return response.Topics[0].Partitions, nil
}
