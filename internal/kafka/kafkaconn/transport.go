package kafkaconn

import (
	"context"
	"errors"
	"fmt"
	"net"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/createtopics"
	"github.com/segmentio/kafka-go/protocol/findcoordinator"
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
	if to != wholeCluster {
		return ask[kafka.Response](ctx, c, to.String(), request)
	}
	grouped, ok := request.(protocol.GroupMessage)
	if !ok {
		return askAny[kafka.Response](ctx, c, request)
	}
	coordinator, err := c.coordinator(ctx, grouped.Group())
	if err != nil {
		return nil, err
	}
	return ask[kafka.Response](ctx, c, coordinator, request)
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

func (c *Client) coordinator(ctx context.Context, group string) (string, error) {
	response, err := askAny[*findcoordinator.Response](ctx, c, &findcoordinator.Request{Key: group})
	if err != nil {
		return "", err
	}
	return joinAddress(response.Host, response.Port),
		refusal(response.ErrorCode, fmt.Sprintf("find the coordinator of group %q", group))
}

// ask sends one of kafka-go's requests to the broker at address.
func ask[Response protocol.Message](ctx context.Context, c *Client, address string, request protocol.Message) (Response, error) {
	return withBroker(ctx, c, address, func(connection *conn) (Response, error) { return roundTrip[Response](connection, request) })
}

// askKmsg is ask for one of kmsg's requests.
func askKmsg[Response kmsg.Response](ctx context.Context, c *Client, address string, request kmsg.Request) (Response, error) {
	return withBroker(ctx, c, address, func(connection *conn) (Response, error) {
		return roundTripKmsg[Response](connection, request, new([]byte))
	})
}

// newestVersion returns the newest version of a request that the broker at address takes.
func (c *Client) newestVersion(ctx context.Context, address string, key protocol.ApiKey) (int16, error) {
	return withBroker(ctx, c, address, func(connection *conn) (int16, error) { return connection.versions[key].MaxVersion, nil })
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
