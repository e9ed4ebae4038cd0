package kafkaconn

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"

	"github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/createtopics"
	"github.com/segmentio/kafka-go/protocol/findcoordinator"
	"github.com/segmentio/kafka-go/protocol/listoffsets"
	"github.com/segmentio/kafka-go/protocol/offsetcommit"
	"github.com/segmentio/kafka-go/protocol/produce"
)

// brokerTimeoutMillis bounds a broker's own wait for its peers. It is below
// silenceLimit, so that the broker's reason arrives before we hang up.
const brokerTimeoutMillis = 10_000

// wholeCluster is the address of a request that names no broker.
var wholeCluster = kafka.TCP("cluster")

// RoundTrip implements [kafka.RoundTripper], so that kafka-go's Client runs
// over these connections. It tries once. A request addressed to wholeCluster
// goes to its group's coordinator if it has a group. Otherwise it may go to
// several brokers, so it must be safe to repeat.
func (c *Client) RoundTrip(ctx context.Context, to net.Addr, request kafka.Request) (kafka.Response, error) {
	replaceDefaults(request)
	address := to.String()
	if to == wholeCluster {
		grouped, ok := request.(protocol.GroupMessage)
		if !ok {
			return askAny[kafka.Response](ctx, c, request)
		}
		var err error
		if address, err = c.coordinator(ctx, grouped.Group()); err != nil {
			return nil, err
		}
	}
	response, err := ask[kafka.Response](ctx, c, address, request)
	if listed, ok := response.(*listoffsets.Response); ok {
		return labelOffsets(request.(*listoffsets.Request), listed)
	}
	return response, err
}

// replaceDefaults sets the fields that kafka-go's Client gives no say in.
func replaceDefaults(request kafka.Request) {
	switch request := request.(type) {
	case *produce.Request:
		request.Timeout = brokerTimeoutMillis
	case *createtopics.Request:
		request.TimeoutMs = brokerTimeoutMillis
	case *offsetcommit.Request:
		// kafka-go would keep offsets for a day, and claim that they are of epoch 0.
		request.RetentionTimeMs = -1
		for _, topic := range request.Topics {
			for i := range topic.Partitions {
				topic.Partitions[i].CommittedLeaderEpoch = unknownEpoch
			}
		}
	}
}

// labelOffsets copies the request's timestamps into the response, by which
// kafka-go's Client tells a first offset from a last. That Client would also
// report offset 0 for a partition that the broker left out.
func labelOffsets(request *listoffsets.Request, response *listoffsets.Response) (kafka.Response, error) {
	type place struct {
		topic     string
		partition int32
	}
	asked, answered := map[place]bool{}, map[place]bool{}
	for _, topic := range request.Topics {
		for _, partition := range topic.Partitions {
			asked[place{topic.Topic, partition.Partition}] = true
		}
	}
	for _, topic := range response.Topics {
		for _, partition := range topic.Partitions {
			answered[place{topic.Topic, partition.Partition}] = true
		}
	}
	if !maps.Equal(asked, answered) {
		return nil, errMalformed
	}
	return new(listoffsets.Response).Merge([]protocol.Message{request}, []any{response})
}

func (c *Client) coordinator(ctx context.Context, group string) (string, error) {
	response, err := askAny[*findcoordinator.Response](ctx, c, &findcoordinator.Request{Key: group})
	if err != nil {
		return "", err
	}
	return joinAddress(response.Host, response.Port),
		refusal(response.ErrorCode, fmt.Sprintf("find the coordinator of group %q", group), "")
}

// ask sends one request to the broker at address.
func ask[Response protocol.Message](ctx context.Context, c *Client, address string, request protocol.Message) (response Response, err error) {
	err = c.withBroker(ctx, address, func(connection *conn) (err error) {
		response, err = roundTrip[Response](connection, request)
		return err
	})
	return response, err
}

// askAny sends one request to whichever broker answers.
func askAny[Response protocol.Message](ctx context.Context, c *Client, request protocol.Message) (Response, error) {
	return withAnyBroker(ctx, c, func(connection *conn) (Response, error) { return roundTrip[Response](connection, request) })
}

// unwrapCall drops the name of the method with which kafka-go's Client
// prefixes an error of RoundTrip, since users read these errors.
func unwrapCall(err error) error {
	if cause := errors.Unwrap(err); cause != nil {
		return cause
	}
	return err
}
