package kafkaconn

import (
	"context"
	"time"

	"github.com/segmentio/kafka-go/protocol/metadata"
)

// KeepAsking sends requests on a single connection until done, and returns the
// first failure, which the Client's methods would hide by connecting again.
func (c *Client) KeepAsking(ctx context.Context, done func() bool) error {
	connection, err := c.config.dial(ctx, c.brokers()[0])
	if err != nil {
		return err
	}
	defer connection.close()
	return connection.use(ctx, func(connection *conn) (err error) {
		for err == nil && !done() && sleep(ctx, 50*time.Millisecond) {
			_, err = roundTrip[*metadata.Response](connection, &metadata.Request{TopicNames: []string{}})
		}
		return err
	})
}
